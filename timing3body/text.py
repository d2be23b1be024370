"""The one place where users' text files are decoded, and their numbers read."""

import codecs
import logging
import re
from decimal import Decimal
from functools import cache
from os import PathLike
from pathlib import Path

from timing3body.errors import InputError

MAX_FILE_BYTES = 2**31

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The exponent is bounded, so that a number is finite.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD](-\d{1,3}|\+?0*\d{1,2}))?", re.ASCII)
# What word processors and web pages put in place of a space or a minus sign.
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}


def read_lines(path: str | PathLike[str]) -> list[str]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or Latin-1, with any line ending."""
    file = Path(path)
    try:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{file}: larger than the limit of {MAX_FILE_BYTES // 2**30} GiB")
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; check the path") from None
    text = _decode(raw, str(file))
    if text is None or "\0" in text:
        raise InputError(f"{file}: not a text file; unpack it, or export it as plain text")
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n")


def _decode(raw: bytes, name: str) -> str | None:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or b"\0" in raw:
            return None
    _report_latin_1(name)
    return "".join(map(_decode_line, raw.splitlines(keepends=True)))


def _decode_line(raw: bytes) -> str:
    """Line by line, since joined files can mix the two encodings."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


@cache
def _report_latin_1(name: str) -> None:
    logging.getLogger("timing3body").warning(
        "note: %s is not UTF-8, and is read as Latin-1; names in other scripts will look wrong.",
        name,
    )


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def exact_number(text: str) -> Decimal:
    """A finite decimal number with all its digits; Fortran's D exponent is allowed."""
    if not is_number(text):
        raise ValueError(f"{text!r} is not a number")
    return Decimal(text.upper().replace("D", "E"))
