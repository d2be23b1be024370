"""Clock corrections, from the site's clock to Terrestrial Time."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from pint.observatory import bipm_default, find_clock_file
from pint.observatory.clock_file import ClockFile, GlobalClockFile

from fitters.inputs.options import Settings
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.parfile import ParFile
from timing3body.text import exact_number, is_number

UNCORRECTED, ATOMIC = "UNCORR", "TT(TAI)"
_GPS_FILE = "gps2utc.clk"
_FEW_ROWS = 5
_TT_MINUS_TAI = 32.184


def choose_timescale(
    par: ParFile, settings: Settings, notes: list[str], warnings: list[str]
) -> str:
    """UNCORR, TT(TAI) or TT(BIPMyyyy)."""
    line = par.find("CLK", "CLOCK")
    given = line.word.upper() if line else "TT(BIPM)"
    if settings.no_clock or given == UNCORRECTED:
        warnings.append(
            "Clock corrections are skipped. Site clocks wander by up to microseconds, "
            "which can bias the fit."
        )
        return UNCORRECTED
    if line is None or given == "TT(BIPM)":
        folder = settings.clock_dir or os.environ.get("PINT_CLOCK_OVERRIDE")
        files = Path(folder).glob("tai2tt_bipm[0-9][0-9][0-9][0-9].clk") if folder else ()
        newest = max((file.stem[7:].upper() for file in files), default=None)
        choice = f"the newest at hand, TT({newest})" if newest else f"PINT's TT({bipm_default})"
        notes.append(f"The par file names no version of TT; using {choice}.")
        return f"TT({newest or bipm_default})"
    if given == ATOMIC or re.fullmatch(r"TT\(BIPM(\d\d){1,2}\)", given):
        return given
    if re.fullmatch(r"TAI|PTB|AT1|UTC(\(\w+\))?|TT\(UTC\(\w+\)\)", given):
        notes.append(f"CLK {given} is taken as TT(TAI), which keeps the rate of UTC.")
        return ATOMIC
    raise line.error(f"CLK {line.word} is not known; expected TT(TAI), TT(BIPMyyyy) or UNCORR")


@dataclass(frozen=True)
class Link:
    """One file in the chain of corrections. It is parsed only if the cache cannot answer."""

    name: str
    path: Path
    format: str
    options: dict[str, Any]

    @cached_property
    def table(self) -> "_Corrections":
        status = self.path.stat()
        options = tuple(sorted(self.options.items()))
        return _read(self.path, self.format, options, status.st_mtime_ns, status.st_size)

    @property
    def file(self) -> Any:
        return self.table.file

    @property
    def is_bipm(self) -> bool:
        return self.name.startswith("tai2tt")

    def _closing_row(self) -> tuple[float, float] | None:
        """The MJD and correction (s) of a last row far ahead, which tempo2 uses and PINT drops."""
        if self.format != "tempo2" or self.is_bipm:
            return None
        date, correction = _rows(self.path)[-1]
        return (date, correction) if date > self.file.time.mjd[-1] + 1e-6 else None

    def evaluate(self, mjd: Array, where: Sequence[str], warnings: list[str]) -> Array:
        known, values = self.file.time.mjd, self.file.clock.to_value("s")
        if not known.size:
            raise InputError(f"{self.path}: this clock file holds no corrections; replace it")
        if doubtful := self.table.doubtful:
            count = sum(int(np.sum((first < mjd) & (mjd < last))) for first, last in doubtful)
            warnings.append(
                f"{self.name} has rows out of order, from MJD {doubtful[0][0]:.1f}. They are left "
                f"out, which may change the corrections of {count} TOAs."
            )
        early, late = mjd < known[0], mjd > known[-1]
        if self.is_bipm and (early | late).any():
            days = max(known[0] - mjd.min(), mjd.max() - known[-1])
            warnings.append(
                f"{(early | late).sum()} TOAs lie up to {days:.1f} days outside {self.name} (MJD "
                f"{known[0]:.0f} to {known[-1]:.0f}), and take its nearest value."
            )
        elif late.any() and (end := self._closing_row()) is not None:
            warnings.append(
                f"{late.sum()} TOAs come after MJD {known[-1]:.0f}, the last measurement in "
                f"{self.name}; its closing row at MJD {end[0]:.0f} is used, as in tempo2."
            )
            known, values, late = np.append(known, end[0]), np.append(values, end[1]), mjd > end[0]
        if self.name == _GPS_FILE and early.any():
            # The sites of that time were not tied to GPS, so no newer file can exist.
            warnings.append(
                f"{early.sum()} TOAs come before {_GPS_FILE} begins, and take its first value."
            )
            early[:] = False
        if (
            not self.options.get("valid_beyond_ends")
            and (outside := np.flatnonzero(early | late)).size
        ):
            raise InputError(
                f"{where[outside[0]]}: MJD {mjd[outside[0]]:.2f} lies outside the clock file "
                f"{self.name} (MJD {known[0]:.1f} to {known[-1]:.1f}). Pass --clock-dir "
                "with a file that covers it, or --no-clock to go without"
            )
        constant = _TT_MINUS_TAI if self.is_bipm else 0.0
        return np.interp(mjd, known, values - constant)  # type: ignore[no-any-return]


class _Corrections(NamedTuple):
    """`doubtful` has the first and the last MJD of each stretch whose rows were out of order."""

    file: Any  # PINT's
    doubtful: tuple[tuple[float, float], ...] = ()


@lru_cache(16)  # the pulsars of a survey share their files
def _read(path: Path, format: str, options: Any, *version: int) -> _Corrections:
    try:
        return _Corrections(ClockFile.read(path, format, friendly_name=path.name, **dict(options)))
    except (ValueError, IndexError, OSError) as error:
        if format == "tempo2" and isinstance(error, ValueError) and (found := _in_order(path)):
            return found
        raise InputError(f"{path}: not a clock file in {format} format ({error})") from None


def _rows(path: Path) -> Array:
    """The MJD and the correction (s) of each row of a file in tempo2's format."""
    words = (line.split()[:2] for line in path.read_text("latin-1").splitlines())
    rows = [row for row in words if len(row) == 2 and all(map(is_number, row))]
    return np.reshape([[float(exact_number(word)) for word in row] for row in rows], (-1, 2))


def _in_order(path: Path) -> _Corrections | None:
    """Without the rows that a later one goes back before. None unless they are few."""
    mjd, seconds = _rows(path).T
    earliest_after = np.minimum.accumulate(mjd[::-1])[::-1]
    if not 0 < (stray := mjd > earliest_after).sum() <= max(_FEW_ROWS, 0.01 * mjd.size):
        return None
    ends = {earliest_after[row]: mjd[row] for row in np.flatnonzero(stray)}
    return _Corrections(ClockFile(mjd[~stray], seconds[~stray] * u.s), tuple(ends.items()))


def clock_chain(
    site: Any,
    timescale: str,
    settings: Settings,
    notes: list[str],
    *,
    utc: bool = False,
) -> list[Link]:
    """The clock files that lead from PINT's observatory `site` to the `timescale`, in order.

    With `utc`, the times need no correction to UTC.
    """
    if timescale == UNCORRECTED or site.timescale.lower() == "tdb":
        return []
    files: list[dict[str, Any]] = [
        {"format": site.clock_fmt, "bogus_last_correction": site.bogus_last_correction}
        | (entry if isinstance(entry, dict) else {"name": entry})
        | {"clock_dir": site.clock_dir}
        for entry in getattr(site, "clock_files", ())
        if entry
    ]
    if site.apply_gps2utc:
        files.append({"name": _GPS_FILE, "format": "tempo2"})
    if utc:
        files = []
    if timescale != ATOMIC:
        version = timescale[3:-1].lower()
        padded = version <= "bipm2019"  # these end in a made-up entry
        name = f"tai2tt_{version}.clk"
        files.append({"name": name, "format": "tempo2", "bogus_last_correction": padded})
        files[-1]["valid_beyond_ends"] = True
    return [find_link(settings, notes, **entry) for entry in files]


def find_link(
    settings: Settings,
    notes: list[str],
    name: str,
    format: str,
    clock_dir: Any = None,
    **options: Any,
) -> Link:
    """From our folder if there is one, which PINT cannot use without a download; else PINT's."""
    folder = settings.clock_dir or os.environ.get("PINT_CLOCK_OVERRIDE")
    if folder and not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder of clock files; check the path")
    if folder and (path := Path(folder) / name).is_file():
        return Link(name, path, format, options)
    try:
        file = find_clock_file(name, format, clock_dir=clock_dir, **options)
        if isinstance(file, GlobalClockFile) and not settings.is_offline:
            with suppress(OSError):  # an old copy serves for the dates that it covers
                file.update()
    except (OSError, RuntimeError, ValueError):
        place = f"not in {folder}" if folder else "not on this machine"
        reason = "downloads are off" if settings.is_offline else "could not be downloaded"
        raise InputError(
            f"the clock file {name} is {place}, and {reason}. Pass --clock-dir with a folder "
            "that holds it, or --no-clock to go without corrections"
        ) from None
    if folder:
        notes.append(f"{name} is not in {folder}; using the copy in PINT's repository.")
    path = Path(file.f if isinstance(file, GlobalClockFile) else file.filename)
    return Link(name, path, format, options)
