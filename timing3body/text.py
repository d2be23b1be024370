"""The one place where users' text files are decoded, and their numbers read."""

import logging
import math
import re
from decimal import Decimal
from functools import cache
from os import PathLike
from pathlib import Path

from timing3body.errors import InputError

MAX_FILE_BYTES = 2**31

# Of the encodings with one byte to a character, only the Western ones: a file of numbers has too
# few letters to tell the others by, and its µ or its no-break space would become another character.
_WESTERN = ["cp1252", "latin_1"]
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
# The exponent is bounded, so that a number is finite.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD](-\d{1,3}|\+?0*\d{1,2}))?", re.ASCII)
# What word processors and web pages put in place of a space or a minus sign.
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
# What becomes of the signs that carry meaning, where UTF-8 is joined to a Western file.
_GARBLED = re.compile(
    "|".join(s.encode().decode("cp1252") for s in "\u00a0\u202f\u2212\ufeff\u200b")
)


def read_lines(path: str | PathLike[str]) -> list[str]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    from charset_normalizer import from_bytes  # not at the top, which --help imports

    file = Path(path)
    try:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{file}: larger than the limit of {MAX_FILE_BYTES // 2**30} GiB")
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; check the path") from None
    # Our files are not prose, so no reading is to be rejected, or preferred, for its language.
    matches = from_bytes(
        raw,
        cp_isolation=_UNICODE + _WESTERN,
        threshold=math.inf,
        language_threshold=math.inf,
        preemptive_behaviour=False,
    )
    # Bytes are valid UTF-8 hardly ever by chance, however odd their signs look in prose.
    texts = (each for each in matches if _is_text(str(each)))
    if (match := min(texts, key=lambda each: each.encoding != "utf_8", default=None)) is None:
        raise InputError(f"{file}: not a text file; unpack it, or save it as plain text in UTF-8")
    text = str(match)
    if match.encoding in _WESTERN:
        if garbled := _GARBLED.search(text):
            number = len(_split(text[: garbled.start()]))
            raise InputError(
                f"{file}, line {number}: this line is in UTF-8, and others are in another "
                "encoding; save the whole file in UTF-8"
            )
        _report_western(str(file))
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return _split(text)


def _is_text(text: str) -> bool:
    """Each of our formats is mostly ASCII, and has no null character."""
    return "\0" not in text and len(text.encode("ascii", "ignore")) >= len(text) // 4


def _split(text: str) -> list[str]:
    return re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n")


@cache
def _report_western(name: str) -> None:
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
