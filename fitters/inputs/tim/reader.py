"""Read a TOA file, with its commands and the files that it includes."""

from dataclasses import replace
from decimal import Decimal
from os import PathLike
from pathlib import Path

import numpy as np

from fitters.inputs.options import Settings
from fitters.inputs.sites import with_site_names
from fitters.inputs.tim import dialects
from fitters.inputs.tim.columns import build_toas
from fitters.inputs.tim.scan import Scan, scan_file
from fitters.inputs.toas import SIMULATED_MARK, TDB_MARK, UNDISPERSED_MARK, RawTOAs
from timing3body.errors import InputError
from timing3body.parfile import ParFile
from timing3body.parfile.dialect import PINT, TEMPO, TEMPO2, dialect_named
from timing3body.parfile.tempo2 import differences_in_span
from timing3body.remarks import Kind, Remark, routine
from timing3body.text import exact_number, is_number, read_lines


def read_tim(path: str | PathLike[str], settings: Settings, par: ParFile | None = None) -> RawTOAs:
    """Read the TOA file at `path`, and those that it includes, as `settings` say.

    `par` gives the dialect, the time scale at the barycentre, NDDM, MODE, START and FINISH.
    """
    toas, found = _in_dialect(Path(path), settings, par)
    # The files that we write say in which scale they are, and whether dispersion is removed.
    in_tdb, is_undispersed = (
        any(mark in comment for comment in found.comments)
        for mark in (TDB_MARK, TDB_MARK + UNDISPERSED_MARK)
    )
    if is_undispersed or (par and par.dialect.toas == TEMPO2 and not in_tdb):
        toas = dialects.free_of_dispersion(toas, par)
    if par and par.dialect.toas == TEMPO2 and not in_tdb:
        unlike = differences_in_span(par.timing, float(toas.mjd.min()), float(toas.mjd.max()))
        toas = replace(toas, notes=(*toas.notes, *unlike))
    return with_options(toas, settings, par, weighted=found.weighted, in_tdb=in_tdb)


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
    toas = with_site_names(toas, settings, par)
    if settings.pulse_numbers is not None:
        toas = _with_pulse_numbers(toas, Path(settings.pulse_numbers), par)
    if par is not None:
        toas = dialects.without_dm_flags(dialects.within_dates(toas, par), par)
        if par.dialect.scale == "TCB" and not in_tdb:
            toas = dialects.barycentric_in_tdb(toas)
        if weighted is None and (mode := par.find("MODE")):
            weighted = mode.number != 0
    return dialects.equally_weighted(toas) if weighted is False else toas


def applies_dm_column(par: ParFile | None) -> bool:
    """Whether TEMPO would apply the TOAs' DM corrections, which NDDM switches on."""
    return par is None or bool((switch := par.find("NDDM")) and switch.number)


def _in_dialect(path: Path, settings: Settings, par: ParFile | None) -> tuple[RawTOAs, Scan]:
    """Read the TOA file as TEMPO, tempo2 or PINT would. Returns the TOAs and the scanned text.

    The dialect comes from `settings`, or else from `par`, or else from the format of the TOAs. In
    the last case a warning says what another program would read differently.
    """

    def scan(dialect: str, *, is_guess: bool = False) -> Scan:
        return scan_file(path, dialect, is_guess=is_guess, period=_spin_period(par))

    def build(found: Scan) -> RawTOAs:
        if not found.rows:
            raise InputError(" ".join([f"{path}: no TOAs found; check the file.", *found.warnings]))
        nddm = applies_dm_column(par)
        return build_toas(
            str(path), found.rows, found.states, found.where, found.dialect, nddm=nddm
        )

    name, reason = (par.dialect.toas, par.dialect.reason) if par else (None, "")
    if settings.dialect is not None:
        name, reason = dialect_named(settings.dialect), "as asked"
    found = scan(name or TEMPO2, is_guess=name is None)
    if name is None:
        reason = "from the format of the TOAs"
        if not any(row.form == "free" for row in found.rows):
            found = scan(TEMPO, is_guess=True)
    toas, warnings = build(found), list[str]()
    if name is None and found.may_differ:
        other: RawTOAs | InputError
        for rival in (TEMPO if found.dialect == TEMPO2 else TEMPO2, PINT):
            try:
                other = build(scan(rival, is_guess=True))
            except InputError as error:
                other = error
            if changed := dialects.differences(toas, other):
                warnings.append(
                    Remark(
                        Kind.UNCLEAR_DIALECT,
                        f"{path} is read as {found.dialect} does; in {rival} the "
                        f"{' and '.join(changed)} would differ. The dialect is unclear: pass "
                        "--dialect.",
                    )
                )
    if found.dialect == TEMPO and par:
        warnings += dialects.unlike_tempo(toas, par, found.states)
    toas = replace(
        toas,
        simulated=any(SIMULATED_MARK in comment for comment in found.comments),
        files=tuple(found.files),
        notes=(*toas.notes, routine(f"Dialect: {found.dialect}, {reason} (--dialect overrides).")),
        warnings=(*toas.warnings, *warnings, *found.warnings),
    )
    return toas, found


def _spin_period(par: ParFile | None) -> Decimal | None:
    return 1 / spin.number if par and (spin := par.find("F0")) else None


def _with_pulse_numbers(toas: RawTOAs, path: Path, par: ParFile | None) -> RawTOAs:
    """The `toas` with the pulse numbers in the file at `path`, one on each line.

    The file may number all TOAs, or only those between a flagged START and FINISH of `par`.
    """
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
