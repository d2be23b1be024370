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
from timing3body.plugin.component import BinaryThreeBody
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
        named = (entries.get("BINARY") or [""])[0].upper().split()[:1]
        if named != [BINARY_NAME]:
            return build(builder, parfile, *args, **kwargs)

        entries, suffixes = _in_our_spelling(entries)
        shared, builder.all_components = builder.all_components, _components_with_ours(suffixes)
        try:
            return build(builder, entries, *args, **kwargs)
        finally:
            builder.all_components = shared

    build_any.reads_threebody = True  # type: ignore[attr-defined]
    ModelBuilder.__call__ = build_any


def _in_our_spelling(entries: Mapping[str, list[str]]) -> tuple[dict[str, list[str]], list[str]]:
    lines = [
        Line(keyword, tuple(text.partition("#")[0].split()))
        for keyword, texts in entries.items()
        for text in texts
    ]
    # This refuses what we do not model; PINT would only warn, and drop it.
    system = read_system(lines, "par file", [])
    errors = {
        "".join(split_keyword(line.keyword) or line.keyword): float(exact_number(line.fields[-1]))
        for line in lines
        if is_orbital(line.keyword)
        and line.fields[1:] not in ((), ("0",), ("1",))
        and is_number(line.fields[-1])
    }
    spelled = {keyword: texts for keyword, texts in entries.items() if not is_orbital(keyword)}
    spelled |= {line.keyword: [" ".join(line.fields)] for line in system_lines(system, errors)}
    return spelled, [companion.suffix for companion in system.companions]


def _components_with_ours(suffixes: list[str]) -> Any:
    registry = AllComponents()
    registry.components = {
        name: component
        for name, component in registry.components.items()
        if not component.category.startswith("pulsar_system")
    }
    registry.components[BinaryThreeBody.__name__] = BinaryThreeBody(suffixes)
    return registry
