"""Read a TOA file, with its commands and the files that it includes."""

import math
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np

from fitters.inputs.options import Settings
from fitters.inputs.tim.columns import State, build_toas
from fitters.inputs.tim.lines import Fields, fixed_format, free_format, loose_princeton
from fitters.inputs.toas import SIMULATED_MARK, RawTOAs
from fitters.observations.limits import MAX_INCLUDE_DEPTH, MAX_INCLUDED_FILES, MAX_TOAS
from timing3body.errors import InputError
from timing3body.text import exact_number, is_number, read_lines

_CUMULATIVE = ("TIME", "PHASE")
_LEVELS = ("EFAC", "EQUAD", "EMIN", "EMAX", "EFLOOR", "FMIN", "FMAX", "SIGMA", "GLOBAL_EFAC")
_OTHERS = ("FORMAT", "MODE", "INCLUDE", "JUMP", "INFO", "SKIP", "NOSKIP", "END", "TRACK")
_NOT_MODELLED = ("DITHER", "SIM", "PHA1", "PHA2", "ZAWGT", "ESET", "SEARCH", "T2EFAC", "T2EQUAD")
COMMANDS = frozenset(_CUMULATIVE + _LEVELS + _OTHERS + _NOT_MODELLED)


def read_tim(path: str | PathLike[str], settings: Settings) -> RawTOAs:
    """Read the TOA file at `path`, and those that it includes, as `settings` say."""
    reader = _Reader()
    reader.read(Path(path), (), free=False)
    warnings = []
    if reader.hidden:
        warnings.append(
            f"{len(reader.hidden)} TOA lines start with a capital C, and are comments as in TEMPO "
            f"and tempo2 (the first: {reader.hidden[0]}). Indent them if they are data."
        )
    if not reader.rows:
        raise InputError(" ".join([f"{path}: no TOAs found; check the file.", *warnings]))
    toas = build_toas(str(path), reader.rows, reader.states, reader.where)
    sites = {code.lower(): name for code, name in (settings.sites or {}).items()}
    codes, inverse = np.unique(toas.site, return_inverse=True)
    toas = replace(
        toas,
        site=np.array([sites.get(code.lower(), code) for code in codes])[inverse],
        simulated=reader.simulated,
        files=tuple(reader.files),
        warnings=(*toas.warnings, *warnings),
    )
    if unused := sorted(sites.keys() - {code.lower() for code in codes}):
        raise InputError(f"{path}: no TOA has the site {unused[0]!r}; it has {', '.join(codes)}")
    if not reader.weighted:
        common = math.sqrt(np.mean(toas.error**2))
        note = f"MODE 0: all TOAs have equal weight, with the rms error of {common * 1e6:.3g} µs."
        toas = replace(toas, error=np.full(toas.day.size, common), notes=(*toas.notes, note))
    if settings.pulse_numbers is not None:
        toas = _with_pulse_numbers(toas, Path(settings.pulse_numbers))
    return toas


@dataclass
class _Reader:
    rows: list[Fields] = field(default_factory=list)
    states: list[State] = field(default_factory=list)
    where: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    hidden: list[str] = field(default_factory=list)
    state: State = field(default_factory=State)
    jumps: int = 0
    skipping: bool = False
    weighted: bool = True
    simulated: bool = False

    def read(self, path: Path, parents: tuple[Path, ...], *, free: bool) -> None:
        """`free` says that FORMAT 1 is in force; an included file inherits it."""
        self.files.append(path)
        name = str(path)
        for number, line in enumerate(read_lines(path), 1):
            words = line.split()
            if not words:
                continue
            command, where = words[0].upper(), f"{name}, line {number}"
            if self.skipping:
                self.skipping = command != "NOSKIP"
                continue
            if line[0] == "C" or words[0][0] == "#" or words[0] in ("C", "CC"):
                self.simulated |= SIMULATED_MARK in line
                if words[0][0] == "C" and words[0] not in ("C", "CC") and free_format(words):
                    self.hidden.append(where)
                continue
            if "#" in line:
                words = words[: next((i for i, w in enumerate(words) if w[0] == "#"), len(words))]
            if free:
                toa = free_format(words) or fixed_format(line)
            else:
                toa = fixed_format(line) or loose_princeton(words) or free_format(words)
            if toa is not None:
                self._add(toa, where)
            elif command == "END":
                return
            elif command == "FORMAT":
                free = words[1:2] == ["1"]
            elif command == "INCLUDE":
                self._include(path, " ".join(words[1:]), parents, where, free=free)
            elif command in COMMANDS:
                self._obey(command, words[1:], where)
            elif command not in ("C", "CC"):
                raise InputError(
                    f"{where}: neither a TOA nor a command: {line.strip()[:60]!r}. "
                    "Expected a name, "
                    "a frequency, an MJD, an error and a site; a comment starts with C or #"
                )

    def _add(self, toa: Fields, where: str) -> None:
        if len(self.rows) == MAX_TOAS:
            raise InputError(f"{where}: more than the limit of {MAX_TOAS:,} TOAs; average them")
        self.rows.append(toa)
        self.states.append(self.state)
        self.where.append(where)

    def _include(
        self, path: Path, name: str, parents: tuple[Path, ...], where: str, *, free: bool
    ) -> None:
        target = path.parent / name.strip("\"'")
        chain = (*parents, path.resolve())
        if not target.is_file():
            raise InputError(f"{where}: INCLUDE finds no file {target}; check the path")
        if target.resolve() in chain:
            raise InputError(f"{where}: INCLUDE {name} forms a loop; remove it")
        if len(chain) > MAX_INCLUDE_DEPTH or len(self.files) > MAX_INCLUDED_FILES:
            raise InputError(
                f"{where}: INCLUDE goes past the limit of {MAX_INCLUDE_DEPTH} levels or "
                f"{MAX_INCLUDED_FILES:,} files; join the files"
            )
        self.read(target, chain, free=free)
        self.skipping = False

    def _obey(self, command: str, arguments: list[str], where: str) -> None:
        if command in _NOT_MODELLED:
            raise InputError(f"{where}: the command {command} is not supported; remove it")
        if command in ("SKIP", "NOSKIP"):
            self.skipping = command == "SKIP"
        elif command == "JUMP":
            self.jumps += not self.state.jump
            self.state = self.state._replace(jump=0 if self.state.jump else self.jumps)
        elif command == "INFO":
            self.state = self.state._replace(info="".join(arguments[:1]))
        elif not arguments or not is_number(arguments[0]):
            raise InputError(f"{where}: {command} needs a number after it")
        elif command == "MODE":
            self.weighted = exact_number(arguments[0]) != 0
        elif command != "TRACK":  # pulses are always tracked where that is safe
            key, value = command.lower(), exact_number(arguments[0])
            if command in _CUMULATIVE:
                value += getattr(self.state, key)
            self.state = self.state._replace(**{key: value})  # type: ignore[arg-type]


def _with_pulse_numbers(toas: RawTOAs, path: Path) -> RawTOAs:
    numbers = []
    for number, line in enumerate(read_lines(path), 1):
        if word := line.partition("#")[0].strip():
            if not is_number(word) or float(value := exact_number(word)) % 1 != 0:
                raise InputError(f"{path}, line {number}: expected a whole number; got {word!r}")
            numbers.append(float(value))
    if len(numbers) != toas.day.size:
        raise InputError(
            f"{path}: {len(numbers)} pulse numbers for the {toas.day.size} TOAs that "
            f"{toas.source} keeps; give one for each, in the same order"
        )
    return replace(toas, pulse_number=np.array(numbers), files=(*toas.files, path))
