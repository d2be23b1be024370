"""TEMPO's unit of 10⁻¹² for PBDOT, A1DOT and EDOT, which PINT recognises by a value's size."""

from decimal import Decimal

from timing3body.parameters import definition_of

_THRESHOLD = Decimal("1e-7")


def _is_scaled(keyword: str, number: Decimal) -> bool:
    row = definition_of(keyword)
    return row is not None and row.tempo_scale and abs(number) > _THRESHOLD


def as_meant(keyword: str, written: Decimal) -> Decimal:
    """A par file's number for `keyword`, in the unit of the table of parameters."""
    return written.scaleb(-12) if _is_scaled(keyword, written) else written


def as_written(keyword: str, text: str) -> str:
    """The text that `as_meant` reads as the number in `text`."""
    number = Decimal(text)
    return f"{number.scaleb(12):e}" if number.is_finite() and _is_scaled(keyword, number) else text
