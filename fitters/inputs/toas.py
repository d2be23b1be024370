"""Arrival times as a TOA file gives them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from timing3body.constants import DAY
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.parfile import ParFile

SIMULATED_MARK = "Simulated by timing3body"


@dataclass(frozen=True, eq=False, kw_only=True)
class RawTOAs:
    """Site arrival times, before any clock correction. The MJD is `day` + `fraction`."""

    source: str
    name: Array
    day: Array
    fraction: Array
    error: Array  # s
    frequency: Array  # MHz
    site: Array
    flags: Sequence[dict[str, str]]
    where: Sequence[str]  # each TOA's file and line
    time_offset: Array  # s, to be added
    phase_offset: Array  # turns, to be added
    dm_offset: Array  # pc/cm³, on top of the model's DM
    pulse_number: Array | None = None
    simulated: bool = False
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def at(cls, mjd: Array, error: float, site: str, frequencies: Sequence[float]) -> "RawTOAs":
        """TOAs at each `mjd` from one `site`, with an `error` in seconds.

        They take the radio `frequencies` (MHz) in turn.
        """
        if not mjd.size:
            raise InputError("no epoch is left; lengthen the span, or shorten the gap")
        if not len(frequencies) or not all(frequency > 0 for frequency in frequencies):
            raise InputError(f"expected positive radio frequencies in MHz; got {frequencies}")
        day, fraction = np.divmod(mjd, 1.0)
        nothing = np.zeros(mjd.size)
        return cls(
            source="simulated TOAs",
            name=np.full(mjd.size, "toa"),
            day=day,
            fraction=fraction,
            error=np.full(mjd.size, error),
            frequency=np.resize(np.array(frequencies, float), mjd.size),
            site=np.full(mjd.size, site),
            flags=[{} for _ in mjd],
            where=[f"simulated TOA {number + 1}" for number in range(mjd.size)],
            time_offset=nothing,
            phase_offset=nothing,
            dm_offset=nothing,
        )

    @property
    def mjd(self) -> Array:
        return self.day + self.fraction

    def shifted(self, seconds: Array) -> "RawTOAs":
        """The same TOAs, each later by its number of `seconds`."""
        carry, fraction = np.divmod(self.fraction + np.asarray(seconds, float) / DAY, 1.0)
        return replace(self, day=self.day + carry, fraction=fraction)

    def text(self, comment: str) -> str:
        """A FORMAT 1 file. Offsets are not written: simulated TOAs have none."""
        lines = [f"C {comment}", "FORMAT 1"]
        for row in range(self.day.size):
            flags = dict(self.flags[row])
            if self.pulse_number is not None:
                flags["pn"] = f"{self.pulse_number[row]:.0f}"
            frequency = self.frequency[row] if np.isfinite(self.frequency[row]) else 0.0
            decimals = f"{self.fraction[row]:.17f}"[1:]
            fields = [
                f"{self.name[row]} {frequency:.6f} {self.day[row]:.0f}{decimals}",
                f"{self.error[row] * 1e6:.9g} {self.site[row]}",
                *(f"-{key} {value}" for key, value in flags.items()),
            ]
            lines.append(" ".join(fields))
        return "\n".join(lines) + "\n"


def input_files(par: ParFile, others: Iterable[Path]) -> tuple[Path, ...]:
    """The files behind a result; a preset has none."""
    return tuple(path for path in (Path(par.source), *others) if path.is_file())
