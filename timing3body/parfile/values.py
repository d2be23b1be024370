"""Check each field of the timing model's lines, and the physical range of each value."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import takewhile

from timing3body.parfile.conventions import DATE, selector_of
from timing3body.parfile.keywords import KNOWN, stem
from timing3body.parfile.lines import Line
from timing3body.parfile.orbit import is_orbital
from timing3body.text import exact_number, is_number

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
_SELECTIVE = re.compile(r"(DM|FD\d+)?JUMP|FDJUMP(\d+|DM)|(T2|DM)?(EFAC|EQUAD)|(TN)?ECORR|TNE[FQ]")
# After these comes a second value, or no fit flag.
_PAIRED = re.compile(r"WAVE\d+|IFUNC\d+|DMOFF|_[DC]M")
_OTHER_COLUMNS = ("CHI2R", "CHI2", "PSR", "PSRJ", "PSRB", "TZRSITE", "INFO", "TNBANDNOISE")
# An exponent that stands apart from its number, as in 1.2 E-15 or 1.2 x 10^-15.
_EXPONENT = re.compile(r"[eEdD] ?[+-]?\d+( .*)?|[x×*] ?10.*")
# An error that is a whole number goes with a rounded value, as in OM 250 12 or PMRA -8.5 3.
_DIGIT_GROUPS = (
    r"[\d:]*\.\d{3} \d+",  # 66.562 63
    r"[\d:]*\.\d{3,5} (\d{3,}|\d\d+[eEdD][+-]?\d+)",  # 66.56262 73148, 1.143 341e-19
    r"[1-9]\d? (0\d\d|\d{3}\.\d*)",  # 1 000, 1 400.5
)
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
        elif _NUMBERS.fullmatch(line.keyword):
            _check_range(line, line.number)
        if _PAIRED.fullmatch(line.keyword):
            _check_pair(line)
        elif _SELECTIVE.fullmatch(line.keyword):
            _check_columns(line, line.fields[len(selector_of(line)) :])
        elif line.keyword not in _OTHER_COLUMNS and (
            stem(line.keyword) in KNOWN or is_orbital(line.keyword)
        ):
            _check_columns(line, line.fields)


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


def _check_columns(line: Line, fields: Sequence[str]) -> None:
    """After the value in `fields` come a fit flag, an error, or both. A word starts a comment."""
    if not fields or not (is_number(fields[0]) or line.keyword in _ANGLES):
        return
    value, rest = fields[0], list(takewhile(is_number, fields[1:]))
    after = fields[1 + len(rest) :]
    is_split = (
        (len(rest) > 1 and rest[0] not in _FLAGS)
        # Some published files have a second error after the first, which no program reads.
        or (len(rest) > 2 and ("." not in value or rest[1].isdigit()))
        or (len(rest) == 1 and rest[0] not in _FLAGS and _continues(value, rest[0]))
        or (DATE.fullmatch(line.keyword) and re.match(r"\d\d \d{3}\b", " ".join(fields)))
        or any(error.startswith("-") and exact_number(error) for error in rest)
        or (after and _EXPONENT.fullmatch(" ".join(after[:2])))
    )
    if is_split:
        raise line.error(
            f"{line.keyword} is followed by {' '.join(line.fields)!r}; expected a value without "
            "spaces, then a fit flag of 0 or 1, then an error"
        )


def _continues(value: str, second: str) -> bool:
    """Whether `second` is the next group of digits of `value`, and not its error."""
    together = f"{value.lstrip('+-')} {second}"
    return any(re.fullmatch(pattern, together) for pattern in _DIGIT_GROUPS)


def _check_pair(line: Line) -> None:
    """Two values, and at most an error or a flag."""
    count = len(list(takewhile(is_number, line.fields)))
    if not 2 <= count <= 3:
        raise line.error(
            f"{line.keyword} is followed by {' '.join(line.fields)!r}; expected two numbers "
            "without spaces in them, and at most an error after those"
        )
