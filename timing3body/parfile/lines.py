"""A par file as keywords and fields."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

from timing3body.errors import InputError
from timing3body.text import exact_number


@dataclass(frozen=True)
class Line:
    """One parameter. `where` names its file and line, for messages."""

    keyword: str
    fields: tuple[str, ...]
    where: str = ""

    def __str__(self) -> str:
        return f"{self.keyword:<11} {' '.join(self.fields)}".rstrip()

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}" if self.where else problem)

    @property
    def word(self) -> str:
        if not self.fields:
            raise self.error(f"{self.keyword} has no value; give one, or remove the line")
        return self.fields[0]

    @property
    def number(self) -> Decimal:
        word = self.word
        try:
            return exact_number(word)
        except ValueError:
            hint = ", with a decimal point" if "," in word else ""
            raise self.error(f"{self.keyword} is {word!r}; expected a number{hint}") from None

    @property
    def sexagesimal(self) -> float:
        """Hours or degrees, from a value such as -11:34:54.7."""
        try:
            parts = [abs(float(exact_number(part))) for part in self.word.split(":")]
        except ValueError:
            raise self.error(f"{self.keyword} is {self.word!r}; expected dd:mm:ss.s") from None
        size = sum(part / 60**place for place, part in enumerate(parts))
        return -size if self.word.startswith("-") else size

    @property
    def free(self) -> bool:
        return self.fields[1:2] in (("1",), ("2",))

    @property
    def is_change(self) -> bool:
        """Whether the user gave this line apart from the file, as with --set."""
        return self.where.startswith("the change ")

    def with_value(self, value: object, keyword: str | None = None) -> "Line":
        """The line with a new value. Its flag stays, and its uncertainty goes."""
        flag = ("1",) if self.free else ()
        return replace(self, keyword=keyword or self.keyword, fields=(str(value), *flag))


def parse_lines(text: Iterable[str], source: str) -> Iterator[Line]:
    for number, line in enumerate(text, 1):
        words = re.split(r"#|\s!|\s//", line, maxsplit=1)[0].split()
        if words and words[0].upper() not in ("C", "CC"):
            yield Line(words[0].upper(), tuple(words[1:]), f"{source}, line {number}")


def find(lines: Iterable[Line], *keywords: str) -> Line | None:
    """The one line with any of these spellings."""
    found = [line for line in lines if line.keyword in keywords]
    for repeat in found[1:]:
        if repeat.fields[:1] != found[0].fields[:1]:
            raise repeat.error(
                f"{repeat.keyword} contradicts {found[0].keyword} on "
                f"{found[0].where.rpartition(', ')[2]}; keep one of them"
            )
    return found[0] if found else None
