"""From TCB, which tempo2 assumes, to TDB (Irwin & Fukushima 1999; IAU 2006 Resolution B3)."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.parameters import definition_of
from timing3body.parfile.conventions import selector_of
from timing3body.parfile.dialect import TEMPO2
from timing3body.parfile.lines import Line, find
from timing3body.remarks import Kind, Remark, routine
from timing3body.text import exact_number, is_number

_K = 1 + Decimal("1.55051979176e-8")  # TCB seconds in a TDB second
_T0, _TDB0 = Decimal("43144.0003725"), Decimal("-6.55e-5")  # an MJD, and TDB − TCB then, in seconds
_SCALES = ("TDB", "TCB")
_EPOCH = re.compile(r"(\w*EPOCH|GLEP|PWEP|EXPEP|EXPDIPEP)(_\d+)?")


def tdb_minus_tcb(mjd: Array) -> Array:
    """Seconds to add to each `mjd` in TCB, by the same rule as for a par file's epochs."""
    return (mjd - float(_T0)) * float((1 / _K - 1) * 86400) + float(_TDB0)


def in_tdb(lines: Sequence[Line], scale: str, notes: list[str]) -> list[Line]:
    """The `lines` of a file whose time `scale` is TDB or TCB."""
    kept = [line for line in lines if line.keyword not in ("UNITS", "EPHVER", "TEMPO1")]
    if scale == "TCB":
        notes.append(routine("Converted from TCB; all results are in TDB."))
        dilation = find(lines, "DILATEFREQ")
        is_dilated = dilation is None or dilation.word[0] in "1yY"
        kept = [_converted(line, is_dilated=is_dilated) for line in kept]
    return [*kept, Line("UNITS", ("TDB",))]


def scale_of(lines: Sequence[Line], units: str | None, asked: str | None, notes: list[str]) -> str:
    """TDB or TCB. `units` overrides the file, and the dialect `asked` for what it implies."""
    stated = find(lines, "UNITS")
    if units is not None:
        if units.upper() not in _SCALES:
            raise InputError(f"the units are {units!r}; expected TDB or TCB")
        if stated and stated.word != units.upper():
            notes.append(f"The par file says UNITS {stated.word}, and is read as {units.upper()}.")
        return units.upper()
    if stated:
        if stated.word not in (*_SCALES, "SI"):
            raise stated.error(f"UNITS is {stated.word!r}; expected TDB or TCB")
        return "TCB" if stated.word == "SI" else stated.word
    version, binary = find(lines, "EPHVER"), find(lines, "BINARY")
    if asked not in (None, TEMPO2):
        tempo2 = False
    elif version:
        named = version.word.upper()
        tempo2 = named == "TEMPO2" or (named != "TEMPO1" and version.number >= 5)
    else:
        tempo2 = asked == TEMPO2 or bool(binary and binary.word == "T2")
    if tempo2 and not find(lines, "TEMPO1"):
        notes.append(
            Remark(
                Kind.ASSUMED_UNITS,
                "No UNITS in this tempo2 file: TCB is assumed, as tempo2 does (else --units TDB).",
            )
        )
        return "TCB"
    notes.append(
        Remark(
            Kind.ASSUMED_UNITS,
            "No UNITS in the par file: TDB is assumed, as TEMPO and PINT do (else --units TCB).",
        )
    )
    return "TDB"


def _places_of_seconds(line: Line) -> tuple[int, ...]:
    """Which fields are offsets in time, which can be many seconds. IFUNC's dates are the site's."""
    if line.keyword == "JUMP":
        return (len(selector_of(line)),)
    if re.fullmatch(r"WAVE\d+", line.keyword):
        return 0, 1
    return (1,) if re.fullmatch(r"IFUNC\d+", line.keyword) else ()


def _converted(line: Line, *, is_dilated: bool) -> Line:
    """Only these parameters can be measured well enough for 1.6e-8 of them to matter."""
    keyword, row = line.keyword, definition_of(line.keyword)
    if places := _places_of_seconds(line):
        fields = (
            f"{exact_number(field) / _K:.18g}" if place in places and is_number(field) else field
            for place, field in enumerate(line.fields)
        )
        return replace(line, fields=tuple(fields))
    if _EPOCH.fullmatch(keyword) or (row and row.unit == "MJD"):
        value = (line.number - _T0) / _K + _T0 + _TDB0 / 86400
    elif frequency := re.fullmatch(r"F(?:B|B?(\d+))(_\d+)?", keyword):  # FB is FB0
        value = line.number * _K ** (int(frequency[1] or 0) + 1)
    elif glitch := re.fullmatch(r"GLF(\d)D?_\d+", keyword):
        value = line.number * _K ** (int(glitch[1]) + 1)
    elif keyword.startswith("GLTD_"):
        value = line.number / _K
    elif row and row.tcb_power:
        value = line.number * _K**row.tcb_power
    elif keyword == "DM" and not is_dilated:  # the radio frequency is then in TDB's hertz already
        value = line.number / _K
    elif keyword in ("DM", "WAVE_OM"):
        value = line.number * _K
    else:
        return line
    return line.with_value(f"{value:.22g}")
