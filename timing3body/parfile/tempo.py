"""TEMPO's units, fit flags and angles in PINT's conventions, after its inpar.f and newsrc.f."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from timing3body.constants import DAY, YEAR_DAYS
from timing3body.parfile.dialect import PINT, TEMPO2, Dialect
from timing3body.parfile.lines import Line, find
from timing3body.parfile.orbit import is_in_use
from timing3body.parfile.tempo_scale import as_meant

# TEMPO rounds the constant of the wind's delay, so its density counts for a little less.
WIND_FACTOR = Decimal("0.9961")
_RATES = ("PBDOT", "XPBDOT", "XDOT", "A1DOT", "EDOT")  # in 1e-12
_SMALL_TERMS = ("DR", "DTH", "DTHETA", "A0", "B0")  # in 1e-6
_LARGEST_RATE = Decimal("1e-7")  # that tempo2 and PINT take as it stands
# DR and DTH are of order v²/c², and A0 and B0 of order P v/c. The double pulsar's are 1e-5.
_LARGEST_SMALL_TERM = Decimal("1e-3")
_OLD_DAY_ZERO = Decimal("39999.5")


def respelled(lines: Sequence[Line], notes: list[str]) -> list[Line]:
    """The forms that only TEMPO reads, as the other programs write them."""
    lines = [line for line in lines if (line.keyword, line.fields[:1]) != ("COORD", ("J2000",))]
    lines = [_with_colons(_with_modern_date(line, notes)) for line in lines]
    lines = _with_series_flags(lines, "F", "F1", notes)
    return _with_series_flags(lines, "DM", "DM", notes)


def _with_colons(line: Line) -> Line:
    """TEMPO takes 172011.5 for 17:20:11.5."""
    if line.keyword in ("RAJ", "RA", "DECJ", "DEC") and (
        packed := re.fullmatch(r"([+-]?\d\d?)(\d\d)(\d\d(?:\.\d*)?)", line.word)
    ):
        return replace(line, fields=(":".join(packed.groups()), *line.fields[1:]))
    return line


def _with_modern_date(line: Line, notes: list[str]) -> Line:
    if not re.fullmatch(r"T0(_\d)?", line.keyword) or not 0 < line.number < _OLD_DAY_ZERO:
        return line
    if line.is_change:
        return line
    mjd = line.number + _OLD_DAY_ZERO
    notes.append(f"As in TEMPO, {line.keyword} {line.word} counts from JD 2440000: MJD {mjd}.")
    return replace(line, fields=(str(mjd), *line.fields[1:]))


def _with_series_flags(lines: list[Line], prefix: str, first: str, notes: list[str]) -> list[Line]:
    """The flag n on `first` fits n terms of its series, and a flag on one term frees lower ones.

    A derivative of the spin that has a line of its own keeps that line's flag.
    """
    if (head := find(lines, first)) is None:
        return lines
    names = [first, *(f"{prefix}{order}" for order in range(1 + (first == "F1"), 13))]
    given = {line.keyword: line for line in lines if line.keyword in names}
    count = max(
        (names.index(k) + 1 for k, x in given.items() if x.free and not x.is_change), default=0
    )
    changed = {}
    if re.fullmatch("[2-9]", flag := "".join(head.fields[1:2])):
        count = max(count, int(flag))
        changed[first] = replace(head, fields=(head.word, "1", *head.fields[2:]))
    for name in names[:count]:
        if (line := given.get(name)) is None:
            changed[name] = Line(name, ("0", "1"), head.where)
        elif prefix == "DM" and not (line.free or line.is_change or name in changed):
            changed[name] = replace(line, fields=(line.word, "1"))
    if changed:
        notes.append(f"As in TEMPO, the fit flags of this series free {', '.join(changed)}.")
    added = [line for name, line in changed.items() if name not in given]
    return [*(changed.get(line.keyword, line) for line in lines), *added]


def in_pints_units(
    lines: Sequence[Line], dialect: Dialect, notes: list[str], warnings: list[str]
) -> list[Line]:
    """Convert what is in TEMPO's units. Files of other programs often keep a few such lines."""
    binary = find(lines, "BINARY")
    model = binary.word if binary else ""
    result = []
    for line in lines:
        is_tempos = dialect.tempo_units and not line.is_change
        if line.keyword in _SMALL_TERMS and line.number:
            line = _small_term(line, is_tempos, dialect.par, model, notes)
        elif is_tempos and line.keyword in _RATES and 0 < abs(line.number) <= _LARGEST_RATE:
            warnings.append(
                f"{line.where}: {line.keyword} {line.word} is read in TEMPO's unit of 1e-12, and "
                "is then too small to matter. If it is a plain rate, multiply it by 1e12."
            )
            line = line.with_value(f"{line.number.scaleb(-12):e}")
        elif is_tempos and line.keyword == "NE_SW" and line.number:
            density = (line.number * WIND_FACTOR).normalize()
            notes.append(f"TEMPO's solar wind of {line.word} is NE_SW {density:f} in PINT.")
            line = line.with_value(f"{density:f}")
        result.append(line)
    if dialect.tempo_units and model == "DDK":
        return _with_iau_angles(result, notes)
    if dialect.tempo_units and model == "ELL1H" and find(result, "H4"):
        notes.append("Unlike TEMPO, which stops at the fourth, we sum seven harmonics for H4.")
    return _with_turning_ellipse(result, dialect, notes, warnings) if model == "ELL1" else result


def _with_turning_ellipse(
    lines: list[Line], dialect: Dialect, notes: list[str], warnings: list[str]
) -> list[Line]:
    """Only TEMPO's ELL1 obeys OMDOT and EDOT, and only without EPS1DOT and EPS2DOT."""
    rates = [line for line in lines if line.keyword in ("OMDOT", "EDOT") and is_in_use(line)]
    if not rates or find(lines, "BINARY2"):
        return lines
    names = " and ".join(line.keyword for line in rates)
    shape = (float(line.number) for line in lines if line.keyword in ("EPS1", "EPS2"))
    eccentricity = math.hypot(*shape)
    has_own_rates = any(line.keyword in ("EPS1DOT", "EPS2DOT") for line in lines)
    if not dialect.tempo_units or has_own_rates or not eccentricity:
        warnings.append(
            f"{rates[0].where}: a fit of BINARY ELL1 leaves out {names}. To apply that, use "
            "BINARY ELL1k, or EPS1DOT and EPS2DOT."
        )
        return lines
    notes.append(
        f"TEMPO's BINARY ELL1 with {names} is read as ELL1k. Unlike TEMPO, that keeps the delay "
        "of -1.5 A1 EPS1, which changes with EPS1."
    )
    per_year = Decimal(YEAR_DAYS * DAY / eccentricity)
    converted = {
        line: line.with_value(f"{as_meant('EDOT', line.number) * per_year:.15g}", "LNEDOT")
        for line in lines
        if line.keyword == "EDOT"
    }
    return [x.with_value("ELL1K") if x.keyword == "BINARY" else converted.get(x, x) for x in lines]


def _small_term(
    line: Line, is_tempos: bool, dialect: str | None, model: str, notes: list[str]
) -> Line:
    is_large = abs(line.number) > _LARGEST_SMALL_TERM
    # Of tempo2's binary models only T2 reads these, and not under the name DTHETA.
    is_plain = dialect == PINT or (dialect == TEMPO2 and model == "T2" and line.keyword != "DTHETA")
    if is_tempos or (is_large and not is_plain):
        notes.append(f"{line.keyword} {line.word} is read in TEMPO's unit of 1e-6.")
        return line.with_value(f"{line.number.scaleb(-6):e}")
    if abs(line.number) >= 1 and line.keyword.startswith("D"):
        raise line.error(
            f"{line.keyword} is {line.word}, which no orbit can have. If it is in TEMPO's unit "
            "of 1e-6, pass --dialect TEMPO"
        )
    return line


def _with_iau_angles(lines: list[Line], notes: list[str]) -> list[Line]:
    """Since 2016 TEMPO's DDK counts KIN and KOM as tempo2's T2 does, and not as PINT's DDK."""
    notes.append("TEMPO's BINARY DDK is read as T2, which counts KIN and KOM in the same way.")
    has_motion = find(lines, "K96") is not None  # TEMPO does not look at its value
    if not has_motion:
        notes.append("As in TEMPO, without K96 the proper motion does not change the orbit.")
    kept = [
        line.with_value("T2") if line.keyword == "BINARY" else line
        for line in lines
        if line.keyword not in ("K96", "SINI")
    ]
    return [*kept, *[Line("K96", ("N",))] * (not has_motion)]
