"""A whole par file: the orbits that we model, and the rest, which is PINT's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from timing3body.errors import InputError
from timing3body.orbits import orbits_of
from timing3body.parfile import foreign
from timing3body.parfile.lines import Line, find
from timing3body.parfile.orbit import (
    is_orbital,
    read_system,
    system_lines,
)
from timing3body.system import System


@dataclass(frozen=True)
class ParFile:
    """`system` is None where the file has no orbit, or one ordinary binary that PINT keeps.

    `mean_elements` marks the fixed orbits of another program, which do not osculate.
    """

    source: str
    timing: tuple[Line, ...]
    system: System | None
    notes: tuple[str, ...] = ()
    mean_elements: bool = False

    @property
    def pulsar(self) -> str:
        names = (find(self.timing, keyword) for keyword in ("PSR", "PSRB", "PSRJ"))
        return next((line.word for line in names if line), Path(self.source).stem)

    def find(self, *keywords: str) -> Line | None:
        return find(self.timing, *keywords)

    def frees(self, *keywords: str) -> bool:
        return any(line.free for line in self.timing if line.keyword in keywords)

    def require_system(self) -> System:
        """The orbits, reading an ordinary binary as one companion if it is plain Keplerian."""
        if self.system is not None:
            return self.system
        if self.find("BINARY") is None:
            raise InputError(f"{self.source}: no BINARY line, so there is no orbit to compute")
        system = checked_system(foreign.in_our_keywords(self.timing), self.source, [])
        # A lone orbit has a Shapiro delay only if its file says so.
        return (
            replace(system, relativity="delays")
            if self.find("M2") and self.find("SINI", "KIN")
            else system
        )

    def with_system(self, system: System) -> "ParFile":
        """The file with these orbits, which are taken as they stand."""
        timing = tuple(line for line in self.timing if not is_orbital(line.keyword))
        return replace(self, timing=timing, system=system, mean_elements=False)

    def text(self, errors: Mapping[str, float] | None = None) -> str:
        orbit = system_lines(self.system, errors) if self.system else ()
        return "".join(f"{line}\n" for line in (*self.timing, *orbit))


def checked_system(lines: Sequence[Line], source: str, notes: list[str]) -> System:
    system = read_system(lines, source, notes)
    try:
        system.check_separate()
        orbits_of(system)
    except InputError as error:
        where = next((line.where for line in lines if line.keyword == error.keyword), source)
        raise type(error)(f"{where}: {error}") from None
    return system
