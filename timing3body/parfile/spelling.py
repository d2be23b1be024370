"""Other programs' ways to write the timing model, in the form that PINT reads."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from timing3body.parfile.dm_model import NODES
from timing3body.parfile.lines import Line, find
from timing3body.parfile.tempo2 import UNLIKE
from timing3body.text import is_number

_WORDS = ("BINARY", "BINARY2", "UNITS", "EPHEM", "CLK", "CLOCK", "ECL", "TIMEEPH", "T2CMETHOD")
_NAMES = ("PSR", "PSRJ", "PSRB", "TZRSITE")
_RENAMED = {"P": "P0", "PDOT": "P1", "F": "F0", "WEIGHT": "MODE"}
_RENAMED |= {"TZRFREQ": "TZRFRQ", "NE1AU": "NE_SW", "SOLARN0": "NE_SW", "NHARM": "NHARMS"}
_RENAMED |= {"ECCDOT": "EDOT", "DM0": "DM"}
# No pulsar slows down this fast, so a larger P1 is in TEMPO's unit of 10⁻¹⁵.
_LARGEST_P1 = Decimal("1e-8")


def respell(lines: Sequence[Line], notes: list[str]) -> list[Line]:
    plain = list({_meaning(line): line for line in map(_plain, lines)}.values())
    return _dm_as_taylor(_spin_as_frequency(plain, notes), notes)


def _meaning(line: Line) -> object:
    """The same for lines that repeat each other, however they write their numbers."""
    if line.fields and is_number(line.word) and line.keyword not in (*NODES, "TNBANDNOISE"):
        return line.keyword, float(line.number), line.free
    return line.keyword, line.fields


def _plain(line: Line) -> Line:
    keyword, fields = _RENAMED.get(line.keyword, line.keyword), line.fields
    keyword = re.sub(r"^DM0+(?=[1-9]\d*$)", "DM", keyword)  # TEMPO writes DM001
    if keyword in _WORDS:
        fields = tuple(field.upper() for field in fields)
    elif keyword not in _NAMES:
        # The word after a flag is a label, however much it looks like a number.
        label = 2 if fields and re.match(r"-[A-Za-z]", fields[0]) else 0
        numbers = (
            re.sub("[dD]", "E", field) if is_number(field) else field for field in fields[label:]
        )
        fields = (*fields[:label], *numbers)
    return replace(line, keyword=keyword, fields=fields)


def _spin_as_frequency(lines: list[Line], notes: list[str]) -> list[Line]:
    periods = [find(lines, f"P{order}") for order in range(3)]
    if not any(periods):
        return lines
    frequency = find(lines, "F0")
    if (first := periods[0] or frequency) is None:
        raise next(filter(None, periods)).error("a period derivative needs P0 or F0; add one")
    if first.number <= 0:
        raise first.error(f"{first.keyword} is {first.word}; expected a positive number")
    p0 = first.number if periods[0] else 1 / first.number
    p1, p2 = (line.number if line else Decimal(0) for line in periods[1:])
    if abs(p1) > _LARGEST_P1:
        notes.append("P1 is taken in TEMPO's unit of 1e-15.")
        p1 *= Decimal("1e-15")
    values = (1 / p0, -p1 / p0**2, 2 * p1**2 / p0**3 - p2 / p0**2)
    converted = {}
    for order, (line, value) in enumerate(zip(periods, values, strict=True)):
        if line and find(lines, f"F{order}"):
            raise line.error(f"both P{order} and F{order} are given; keep one of them")
        if line:
            converted[line.keyword] = line.with_value(f"{value:.21g}", f"F{order}")
    return [converted.get(line.keyword, line) for line in lines]


def _dm_as_taylor(lines: list[Line], notes: list[str]) -> list[Line]:
    """tempo2's DM_SERIES POLY leaves out the factorials."""
    series = find(lines, "DM_SERIES")
    if series is None or series.word.upper() != "POLY":
        return lines
    notes.append(f"{UNLIKE}we give DM_SERIES POLY as a Taylor series: DMn is n! times the file's.")
    return [
        line.with_value(line.number * math.factorial(int(line.keyword[2:])))
        if re.fullmatch(r"DM\d\d?", line.keyword)
        else line
        for line in lines
        if line is not series
    ]
