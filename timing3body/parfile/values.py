"""Check each field of the timing model's lines, and the physical range of each value."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import takewhile

from timing3body.parfile.lines import Line
from timing3body.text import is_number

_ANGLES = {"RAJ": (0, 24), "RA": (0, 24), "DECJ": (-90, 90), "DEC": (-90, 90)}
_NUMBERS = re.compile(
    r"F\d+|DM\d*|PM(RA|DEC|ELONG|ELAT|LAMBDA|BETA)|PX|ELONG|ELAT|LAMBDA|BETA|(P|POS|DM)EPOCH|NE_SW"
    r"|FD\d+|DMX_\d+|GL(EP|PH|F0|F1|F2|F0D|TD)_\d+|TN(RED|DM)(AMP|GAM|C)|TZRMJD"
)
_RANGES = {
    "ELAT|BETA": (-90, 90, "degrees from -90 to 90"),
    "ELONG|LAMBDA": (-360, 360, "degrees up to 360"),
    "F0": (1e-12, 1e4, "a positive spin frequency in Hz, under 10,000"),
}
_FLAGS = ("0", "1", "2")
_PAIRS = (
    *((f"TN{kind}AMP", f"TN{kind}GAM") for kind in ("RED", "DM", "CHROM", "SW")),
    ("RNAMP", "RNIDX"),
)


def check_values(lines: Sequence[Line]) -> None:
    """Raises at the first line that no program could have meant as it would be read."""
    for line in lines:
        if line.keyword in _ANGLES:
            _check_angle(line)
            _check_rest(line)
        elif _NUMBERS.fullmatch(line.keyword):
            _check_range(line, line.number)
            _check_rest(line)


def check_power_laws(lines: Sequence[Line]) -> None:
    given = {line.keyword: line for line in lines}
    for amplitude, index in _PAIRS:
        if amplitude in given and index not in given:
            raise given[amplitude].error(f"{amplitude} stands alone; add its index, {index}")


def _check_angle(line: Line) -> None:
    (low, high), parts = _ANGLES[line.keyword], line.word.split(":")
    form = "hh:mm:ss.s" if high == 24 else "dd:mm:ss.s"
    value = line.sexagesimal
    # A rounded 59.996 s is often written as 60.
    if (
        not low <= value <= high
        or len(parts) > 3
        or any(not 0 <= float(p) <= 60 for p in parts[1:])
    ):
        raise line.error(f"{line.keyword} is {line.word!r}; expected {form}, from {low} to {high}")
    after = line.fields[1] if line.fields[1:] else "0"
    if len(parts) == 1 and "." not in line.word and after.isdigit() and after not in _FLAGS:
        raise line.error(f"{line.keyword} has spaces in its value; write it as {form}")


def _check_range(line: Line, value: Decimal) -> None:
    for pattern, (low, high, expected) in _RANGES.items():
        if re.fullmatch(pattern, line.keyword) and not low <= value <= high:
            raise line.error(f"{line.keyword} is {line.word}; expected {expected}")


def _check_rest(line: Line) -> None:
    """After the value come a fit flag, an error, or both. A word starts a comment."""
    numbers = list(takewhile(is_number, line.fields[1:]))
    # Some published files have a second error after the first, which no program reads.
    is_spaced = len(numbers) > 2 and "." not in line.word
    if is_spaced or (len(numbers) > 1 and numbers[0] not in _FLAGS):
        raise line.error(
            f"{line.keyword} is followed by {' '.join(line.fields)!r}; expected a value without "
            "spaces, then a fit flag of 0 or 1, then an error"
        )
