"""Hand the par files that name us, and only those, to our component.

PINT's registry is global, and PB_2 and its kin already belong to BINARY2. Registered there, we
would change how other files are read, and which model `allow_T2` guesses.
"""

from collections.abc import Mapping
from functools import wraps
from typing import Any

from pint.models.model_builder import ModelBuilder, parse_parfile
from pint.models.timing_model import AllComponents

from timing3body.parfile.lines import Line
from timing3body.parfile.orbit import (
    BINARY_NAME,
    is_orbital,
    read_system,
    split_keyword,
    system_lines,
)
from timing3body.parfile.pint_binary import joins, without_pints_binary
from timing3body.parfile.tempo_scale import as_meant
from timing3body.parfile.values import check_values
from timing3body.plugin.component import BinaryThreeBody, BinaryThreeBody2
from timing3body.system import System
from timing3body.text import exact_number, is_number


def install() -> None:
    build = ModelBuilder.__call__
    if getattr(build, "reads_threebody", False):
        return

    @wraps(build)
    def build_any(builder: Any, parfile: Any, *args: Any, **kwargs: Any) -> Any:
        position = parfile.tell() if hasattr(parfile, "seek") else None
        entries = parfile if isinstance(parfile, Mapping) else parse_parfile(parfile)
        if position is not None:
            parfile.seek(position)
        tags = [tag for tag in ("BINARY", "BINARY2") if _names_us(entries, tag)]
        if not tags:
            return build(builder, parfile, *args, **kwargs)

        entries, system = _in_our_spelling(entries, tags[0])
        shared = builder.all_components
        builder.all_components = _components_with_ours(system, tags[0])
        try:
            return build(builder, entries, *args, **kwargs)
        finally:
            builder.all_components = shared

    build_any.reads_threebody = True  # type: ignore[attr-defined]
    ModelBuilder.__call__ = build_any


def _names_us(entries: Mapping[str, list[str]], tag: str) -> bool:
    return (entries.get(tag) or [""])[0].upper().split()[:1] == [BINARY_NAME]


def _in_our_spelling(
    entries: Mapping[str, list[str]], tag: str
) -> tuple[dict[str, list[str]], System]:
    is_ours = is_orbital if tag == "BINARY" else joins
    lines = [
        Line(keyword, tuple(text.partition("#")[0].split()))
        for keyword, texts in entries.items()
        for text in texts
    ]
    check_values([line for line in lines if is_ours(line.keyword)])
    # This refuses what we do not model; PINT would only warn, and drop it.
    system = read_system(lines if tag == "BINARY" else without_pints_binary(lines), "par file", [])
    errors = {
        "".join(split_keyword(line.keyword) or line.keyword): _error(line)
        for line in lines
        if is_ours(line.keyword)
        and line.fields[1:] not in ((), ("0",), ("1",))
        and is_number(line.fields[-1])
    }
    spelled = {keyword: texts for keyword, texts in entries.items() if not is_ours(keyword)}
    for line in system_lines(system, errors, tag=tag):
        # Our parameters hold the numbers as they are meant, with no unit of 1e-12.
        fields = (
            str(as_meant(line.keyword, exact_number(field)))
            if place != 1 and is_number(field)
            else field
            for place, field in enumerate(line.fields)
        )
        spelled[line.keyword] = [" ".join(fields)]
    return spelled, system


def _error(line: Line) -> float:
    return float(as_meant(line.keyword, exact_number(line.fields[-1])))


def _components_with_ours(system: System, tag: str) -> Any:
    kind = BinaryThreeBody if tag == "BINARY" else BinaryThreeBody2
    ours = kind([companion.suffix for companion in system.companions])
    ours.add_missing(system)
    registry = AllComponents()
    registry.components = {
        name: component
        for name, component in registry.components.items()
        if not component.category.startswith(kind.category)
    }
    registry.components[kind.__name__] = ours
    return registry
