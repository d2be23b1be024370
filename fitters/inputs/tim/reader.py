"""Read a TOA file, with its commands and the files that it includes."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fitters.data.limits import MAX_INCLUDE_DEPTH, MAX_INCLUDED_FILES, MAX_TOAS
from fitters.inputs.options import Settings
from fitters.inputs.tim import dialects, rules
from fitters.inputs.tim.columns import State, build_toas
from fitters.inputs.tim.lines import Fields, fixed_format, free_format, is_flag, loose_princeton
from fitters.inputs.toas import SIMULATED_MARK, TDB_MARK, UNDISPERSED_MARK, RawTOAs
from timing3body.errors import InputError
from timing3body.parfile import ParFile
from timing3body.parfile.dialect import PINT, TEMPO, TEMPO2, dialect_named
from timing3body.text import exact_number, is_number, read_lines

COMMANDS = frozenset(rules.OBEYED_COMMANDS + rules.IGNORED_COMMANDS + rules.REFUSED_COMMANDS)
# In tempo2 each file starts these afresh, and they end with it.
_LOCAL = ("time", "efac", "equad", "efloor", "eset", "sigma", "emin", "emax", "fmin", "fmax")


def read_tim(path: str | PathLike[str], settings: Settings, par: ParFile | None = None) -> RawTOAs:
    """Read the TOA file at `path`, and those that it includes, as `settings` say.

    `par` gives the dialect, the time scale at the barycentre, NDDM, MODE, START and FINISH.
    """
    reader = _Reader()
    reader.read(Path(path), (), free=False)
    warnings = []
    if reader.hidden:
        warnings.append(
            f"{len(reader.hidden)} TOA lines start with a capital C, and are comments as in TEMPO "
            f"and tempo2 (the first: {reader.hidden[0]}). Indent them if they are data."
        )
    if reader.stray:
        warnings.append(
            f"{len(reader.stray)} lines hold flags but no TOA, and are skipped as in tempo2 (the "
            f"first: {reader.stray[0]}). To apply such a flag, move it to its TOA's line."
        )
    if not reader.rows:
        raise InputError(" ".join([f"{path}: no TOAs found; check the file.", *warnings]))
    toas = _in_dialect(str(path), reader, settings, par)
    toas = replace(
        toas,
        simulated=reader.simulated,
        files=tuple(reader.files),
        warnings=(*toas.warnings, *warnings),
    )
    # The files that we write say which they are.
    if reader.undispersed or (par and par.dialect.toas == TEMPO2 and not reader.in_tdb):
        toas = dialects.free_of_dispersion(toas, par)
    return with_options(toas, settings, par, weighted=reader.weighted, in_tdb=reader.in_tdb)


def with_options(
    toas: RawTOAs,
    settings: Settings,
    par: ParFile | None,
    *,
    weighted: bool | None = None,
    in_tdb: bool = False,
) -> RawTOAs:
    """Apply the sites and pulse numbers of `settings`, and the dates, scale and MODE of `par`.

    `weighted` is the TOA file's own MODE, and `in_tdb` says that its barycentric times are TDB.
    """
    sites = {code.lower(): name for code, name in (settings.sites or {}).items()}
    codes, inverse = np.unique(toas.site, return_inverse=True)
    named = np.array([sites.get(code.lower(), code) for code in codes])
    toas = replace(toas, site=named[inverse], site_names=sites)
    in_use = {code.lower() for code in (*codes, *_selected_sites(par))}
    if unused := sorted(sites.keys() - in_use):
        raise InputError(
            f"{toas.source}: no TOA has the site {unused[0]!r}; it has {', '.join(codes)}"
        )
    if settings.pulse_numbers is not None:
        toas = _with_pulse_numbers(toas, Path(settings.pulse_numbers), par)
    if par is not None:
        toas = dialects.within_dates(toas, par)
        if par.dialect.scale == "TCB" and not in_tdb:
            toas = dialects.barycentric_in_tdb(toas)
        if weighted is None and (mode := par.find("MODE")):
            weighted = mode.number != 0
    return dialects.equally_weighted(toas) if weighted is False else toas


def applies_dm_column(par: ParFile | None) -> bool:
    """Whether TEMPO would apply the TOAs' DM corrections, which NDDM switches on."""
    return par is None or bool((switch := par.find("NDDM")) and switch.number)


def _selected_sites(par: ParFile | None) -> list[str]:
    lines = par.timing if par else ()
    return [x.fields[1] for x in lines if len(x.fields) > 1 and x.word.lower() == "tel"]


def _in_dialect(source: str, reader: "_Reader", settings: Settings, par: ParFile | None) -> RawTOAs:
    nddm = applies_dm_column(par)

    def read_as(dialect: str) -> RawTOAs:
        states = reader.local_states if dialect == TEMPO2 else reader.states
        return build_toas(source, reader.rows, states, reader.where, dialect, nddm=nddm)

    name, reason = (par.dialect.toas, par.dialect.reason) if par else (None, "")
    if settings.dialect is not None:
        name, reason = dialect_named(settings.dialect), "as asked"
    unclear, free = name is None, any(row.form == "free" for row in reader.rows)
    if name is None:
        name, reason = TEMPO2 if free else TEMPO, "from the format of the TOAs"
    toas, warnings = read_as(name), []
    if unclear and reader.may_differ():
        other: RawTOAs | InputError
        for rival in (TEMPO if free else TEMPO2, PINT):
            try:
                other = read_as(rival)
            except InputError as error:
                other = error
            if changed := dialects.differences(toas, other):
                warnings.append(
                    f"{source} is read as {name} does; in {rival} the {' and '.join(changed)} "
                    "would differ. The dialect is unclear: pass --dialect."
                )
    note = f"Dialect: {name}, {reason} (--dialect overrides)."
    return replace(toas, notes=(*toas.notes, note), warnings=(*toas.warnings, *warnings))


@dataclass
class _Reader:
    rows: list[Fields] = field(default_factory=list)
    states: list[State] = field(default_factory=list)
    where: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    hidden: list[str] = field(default_factory=list)
    stray: list[str] = field(default_factory=list)
    state: State = field(default_factory=State)
    local_states: list[State] = field(default_factory=list)  # as tempo2 has them
    local: State = field(default_factory=State)
    in_tdb: bool = False
    undispersed: bool = False
    jumps: int = 0
    skipping: bool = False
    weighted: bool | None = None
    simulated: bool = False

    def may_differ(self) -> bool:
        """Whether the file holds anything on which the programs disagree."""
        plain = State()
        return any(
            getattr(state, key) != getattr(plain, key)
            for state in {*self.states, *self.local_states}
            for key in _LOCAL
        ) or any(row.dm or row.form == "itoa" or "dm" in row.flags for row in self.rows)

    def _set(self, **values: Any) -> None:
        self.state, self.local = self.state._replace(**values), self.local._replace(**values)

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
                self.in_tdb |= TDB_MARK in line
                self.undispersed |= TDB_MARK + UNDISPERSED_MARK in line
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
            elif is_flag(words[0]):
                self.stray.append(f"{where}, {line.strip()[:60]!r}")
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
        self.local_states.append(self.local)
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
        outer = {key: getattr(self.local, key) for key in _LOCAL}
        self.local = self.local._replace(**{key: getattr(State(), key) for key in _LOCAL})
        self.read(target, chain, free=free)
        self.local = self.local._replace(**outer)
        self.skipping = False

    def _obey(self, command: str, arguments: list[str], where: str) -> None:
        if command in rules.REFUSED_COMMANDS:
            raise InputError(f"{where}: the command {command} is not supported; remove it")
        if command in rules.IGNORED_COMMANDS:
            return
        if command in ("SKIP", "NOSKIP"):
            self.skipping = command == "SKIP"
        elif command == "JUMP":
            self.jumps += not self.state.jump
            self._set(jump=0 if self.state.jump else self.jumps)
        elif command == "INFO":
            self._set(info="".join(arguments[:1]))
        elif not arguments or not is_number(arguments[0]):
            raise InputError(f"{where}: {command} needs a number after it")
        elif command == "MODE":
            self.weighted = exact_number(arguments[0]) != 0
        elif command in rules.CUMULATIVE:
            key, value = command.lower(), exact_number(arguments[0])
            self.state, self.local = (
                state._replace(**{key: getattr(state, key) + value})
                for state in (self.state, self.local)
            )
        else:
            self._set(**{command.lower(): exact_number(arguments[0])})


def _with_pulse_numbers(toas: RawTOAs, path: Path, par: ParFile | None) -> RawTOAs:
    numbers = []
    for number, line in enumerate(read_lines(path), 1):
        if word := line.partition("#")[0].strip():
            if not is_number(word) or float(value := exact_number(word)) % 1 != 0:
                raise InputError(f"{path}, line {number}: expected a whole number; got {word!r}")
            numbers.append(float(value))
    if len(numbers) != toas.day.size and par is not None:
        toas = dialects.within_dates(toas, par)
    if len(numbers) != toas.day.size:
        raise InputError(
            f"{path}: {len(numbers)} pulse numbers for the {toas.day.size} TOAs that "
            f"{toas.source} keeps; give one for each, in the same order"
        )
    return replace(toas, pulse_number=np.array(numbers), files=(*toas.files, path))
