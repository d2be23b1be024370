"""A whole par file: the orbits that we model, and the rest, which is PINT's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import resources
from os import PathLike, fspath
from pathlib import Path

from timing3body.errors import InputError
from timing3body.orbits import orbits_of
from timing3body.parfile.lines import Line, find, parse_lines
from timing3body.parfile.orbit import BINARY_NAME, is_orbital, read_system, system_lines
from timing3body.system import System
from timing3body.text import read_lines

_PRESET_FOLDER = resources.files("timing3body") / "systems"
PRESETS = tuple(
    sorted(f.name.removesuffix(".par") for f in _PRESET_FOLDER.iterdir() if f.name.endswith(".par"))
)


@dataclass(frozen=True)
class ParFile:
    """`system` is None where the file has no orbit, or one ordinary binary that PINT keeps."""

    source: str
    timing: tuple[Line, ...]
    system: System | None
    notes: tuple[str, ...] = ()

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
        return _checked(read_system(self.timing, self.source), self.source)

    def with_system(self, system: System) -> "ParFile":
        timing = tuple(line for line in self.timing if not is_orbital(line.keyword))
        return replace(self, timing=timing, system=system)

    def text(self, errors: Mapping[str, float] | None = None) -> str:
        orbit = system_lines(self.system, errors) if self.system else ()
        return "".join(f"{line}\n" for line in (*self.timing, *orbit))


def read_par(par: ParFile | str | PathLike[str]) -> ParFile:
    """Read a par file, or the preset of that name."""
    if isinstance(par, ParFile):
        return par
    name = fspath(par)
    if not Path(name).is_file():
        if name.lower() in PRESETS:
            preset = _PRESET_FOLDER / f"{name.lower()}.par"
            return parse_par(preset.read_text("utf-8").splitlines(), name)
        if not Path(name).exists():
            raise InputError(f"{name}: no such file, and no such preset ({', '.join(PRESETS)})")
    return parse_par(read_lines(name), name)


def parse_par(text: Iterable[str], source: str) -> ParFile:
    lines = tuple(parse_lines(text, source))
    binary = find(lines, "BINARY")
    if binary is None or binary.word.upper() != BINARY_NAME:
        return ParFile(source, lines, None)
    return ParFile(source, lines, None).with_system(_checked(read_system(lines, source), source))


def _checked(system: System, source: str) -> System:
    try:
        system.check_separate()
        orbits_of(system)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    return system
