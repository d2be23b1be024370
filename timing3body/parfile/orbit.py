"""The keywords of BINARY THREEBODY, to and from a System."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from timing3body.errors import InputError
from timing3body.parameters import (
    PARAMETERS,
    SETTINGS,
    TERM_ROLES,
    definition_of,
    is_date,
    keywords_in,
    role_of,
    stem,
)
from timing3body.parfile.elements import standard_elements
from timing3body.parfile.lines import Line, find
from timing3body.parfile.sky import sky_of
from timing3body.parfile.tempo_scale import as_meant, as_written
from timing3body.system import MAX_COMPANIONS, Companion, System

BINARY_NAME = "THREEBODY"
SYSTEM_LINES = ("BINARY", *(row.keyword for row in SETTINGS), "OSCEPOCH", *keywords_in("system"))
SUFFIXES = ("", *(f"_{number}" for number in range(2, MAX_COMPANIONS + 1)))

# A slip cannot be told from another keyword if a term's name is short: F1 is no slip for FB1.
_OURS = (
    *SYSTEM_LINES,
    *(n for n in keywords_in("companion") if role_of(n) not in TERM_ROLES or len(n) > 4),
)
_SLOWEST_EPS_RATE = Decimal("1e-10")
_LOOKALIKES = ("PSR", "POSEPOCH", "CMEPOCH", "SWEPOCH")
_YES_OR_NO: dict[str, Any] = dict.fromkeys(("Y", "YES", "T", "TRUE", "1"), True)
_YES_OR_NO |= dict.fromkeys(("N", "NO", "F", "FALSE", "0"), False)
# Orbital keywords of other binary models. Each would change the delay.
_UNMODELLED = re.compile(
    r"(XPBDOT|XOMDOT|OM2DOT|A1DOT2|X2DOT|XDOT\d|E2DOT|EDOT\d|LNEDOT|FB[1-9]\d+"
    r"|MTOT|MP|K(IN|OM)IAU|SHAPMAX|DR|DTH(ETA)?|A0|B0|AFAC|K96"
    r"|ORBPX|ORBWAVE\w*|ORBIFUNC\w*|T0X|A1X|XR[12]|BP|BPP|BPJ\w+|BINARY2)(_\d+)?"
)


def suffix_of(keyword: str) -> str:
    """Ours for any of TEMPO's: both PB and PB_1 have none."""
    number = keyword.partition("_")[2]
    return f"_{int(number)}" if number.isdecimal() and int(number) != 1 else ""


def split_keyword(keyword: str) -> tuple[str, str] | None:
    """A companion's keyword as our stem and suffix; None for any other keyword."""
    name, underscore, number = keyword.partition("_")
    if underscore and not number.isdecimal():
        return None
    if name in ("FB", "FB0"):  # which becomes PB
        return "FB0", suffix_of(keyword)
    row = definition_of(name)
    return (row.keyword, suffix_of(keyword)) if row and row.scope == "companion" else None


def is_orbital(keyword: str) -> bool:
    return (
        keyword in (*SYSTEM_LINES, "PLAN")
        or split_keyword(keyword) is not None
        or _UNMODELLED.fullmatch(keyword) is not None
    )


def is_in_use(line: Line) -> bool:
    """Whether a line does anything: programs write out many terms as an unflagged zero."""
    try:
        return line.free or line.number != 0
    except InputError:
        return True


def read_system(lines: Sequence[Line], source: str, notes: list[str]) -> System:
    """The orbits among `lines`, whose file is `source`. `notes` gets what was assumed."""
    _refuse_unmodelled(lines)
    epoch_line = find(lines, "OSCEPOCH") or find(lines, "PEPOCH")
    if epoch_line is None:
        raise InputError(f"{source}: no OSCEPOCH or PEPOCH; add the MJD at which the elements hold")
    epoch = float(epoch_line.number)

    orbits: dict[str, dict[str, Line]] = {}
    for line in lines:
        if parts := split_keyword(line.keyword):
            name, suffix = parts
            if suffix not in SUFFIXES:
                raise line.error(f"{line.keyword}: companions are numbered 1 to {MAX_COMPANIONS}")
            earlier = orbits.setdefault(suffix, {}).setdefault(name, line)
            find([earlier, line], earlier.keyword, line.keyword)
    if not orbits:
        raise InputError(f"{source}: the binary model has no orbit; add PB, A1, ECC, OM and T0")

    used = {suffix: _with_terms_as_meant(orbit, notes) for suffix, orbit in orbits.items()}
    orbits = {suffix: standard_elements(own, suffix, notes) for suffix, own in used.items() if own}
    shared = {name: found for name in keywords_in("system") if (found := find(lines, name))}
    free = {name for name, line in shared.items() if line.free}
    free |= {
        name + suffix for suffix, orbit in orbits.items() for name in orbit if orbit[name].free
    }
    companions = tuple(_companion(orbit, suffix, epoch) for suffix, orbit in orbits.items())
    options = _settings(lines)
    options |= {name.lower(): float(line.number) for name, line in shared.items()}
    kopeikin = options.pop("kopeikin", False)
    try:
        system = System(companions=companions, epoch=epoch, free=frozenset(free), **options)
        if not kopeikin:
            return system
        if system.coplanar and len(companions) > 1:
            notes.append("KOPEIKIN Y needs orbits in three dimensions, so COPLANAR is N.")
        return replace(system.with_tilts(), kopeikin=True, sky=sky_of(lines))
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None


def _with_terms_as_meant(orbit: Mapping[str, Line], notes: list[str]) -> dict[str, Line]:
    kept = {}
    for name, line in orbit.items():
        if name in PARAMETERS and role_of(name) in TERM_ROLES:
            if not is_in_use(line):
                continue
            if name in ("EPS1DOT", "EPS2DOT") and 0 < abs(line.number) < _SLOWEST_EPS_RATE:
                notes.append(
                    f"{line.keyword} is read in PINT's unit of 1e-12 / s, and is then too small to "
                    "matter. If it is in 1 / s, multiply it by 1e12."
                )
            line = line.with_value(as_meant(name, line.number))
        kept[name] = line
    return kept


def _refuse_unmodelled(lines: Sequence[Line]) -> None:
    for line in lines:
        if (
            _UNMODELLED.fullmatch(line.keyword)
            and not split_keyword(line.keyword)
            and is_in_use(line)
        ):
            raise line.error(
                f"{line.keyword} would change the delay, and BINARY {BINARY_NAME} does not model "
                "it; remove it"
            )
        if not is_orbital(line.keyword) and line.keyword not in _LOOKALIKES:
            # Without PINT nothing else would notice a slip of the pen.
            for meant in get_close_matches(stem(line.keyword), _OURS, 1, 0.8):
                raise line.error(f"{line.keyword} is no keyword; is it a slip for {meant}?")


def _settings(lines: Sequence[Line]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for setting in SETTINGS:
        if (line := find(lines, setting.keyword)) is None:
            continue
        meanings = {word.upper(): word for word in setting.choices} or _YES_OR_NO
        if line.word.upper() not in meanings:
            expected = ", ".join(setting.choices) or "Y or N"
            raise line.error(f"{line.keyword} is {line.word!r}; expected {expected}")
        settings[line.keyword.lower()] = meanings[line.word.upper()]
    return settings


def _companion(orbit: Mapping[str, Line], suffix: str, epoch: float) -> Companion:
    first = next(iter(orbit.values()))
    values: dict[str, Any] = {
        name.lower(): float(line.number - Decimal(epoch if is_date(name) else 0))
        for name, line in orbit.items()
    }
    try:
        return Companion(suffix=suffix, **values)
    except InputError as error:
        raise type(error)(str(orbit.get(stem(error.keyword), first).error(str(error)))) from None


def value_texts(system: System) -> dict[str, str]:
    """Each numerical keyword's value with all its digits."""
    texts = {keyword: repr(float(number)) for keyword, number in system.values().items()}
    for companion in system.companions:
        for name, days in companion.given().items():
            if is_date(name):
                text = f"{Decimal(system.epoch) + Decimal(days):.15f}".rstrip("0")
                texts[name + companion.suffix] = text + "0" if text.endswith(".") else text
    return texts


def system_lines(
    system: System, errors: Mapping[str, float] | None = None, *, tag: str = "BINARY"
) -> Iterator[Line]:
    """A system's lines, with `errors` by keyword. `tag` is BINARY2 beside PINT's binary."""
    yield Line(tag, (BINARY_NAME,))
    for setting in SETTINGS:
        choice = getattr(system, setting.keyword.lower())
        if setting.keyword == "KOPEIKIN" and not choice:
            continue
        yield Line(setting.keyword, (choice if setting.choices else "Y" if choice else "N",))
    yield Line("OSCEPOCH", (repr(float(system.epoch)),))
    texts = value_texts(system)
    for keyword in sorted(texts, key=lambda keyword: PARAMETERS[stem(keyword)].scope != "system"):
        fields = [as_written(keyword, texts[keyword])]
        error = (errors or {}).get(keyword, 0.0)
        if 0 < error < float("inf"):
            fields += [str(int(keyword in system.free)), as_written(keyword, f"{error:.6g}")]
        elif keyword in system.free:
            fields.append("1")
        yield Line(keyword, tuple(fields))
