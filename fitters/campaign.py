"""When a pulsar is observed, and how well."""

import math
from dataclasses import dataclass

import numpy as np

from fitters.limits import MAX_TOAS
from timing3body.constants import YEAR_DAYS
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.parfile import ParFile

_EQUINOX_MJD = 51625.2  # the mean Sun passes ecliptic longitude 0 in March 2000
_OBLIQUITY = math.radians(23.4393)


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """One TOA of error `sigma` (s) every `cadence` days, from MJD `start` to `end`.

    Each epoch strays by up to `jitter` days. Each year, `gap` days around the MJD `gap_centre`
    have no TOAs.
    """

    sigma: float
    cadence: float
    start: float
    end: float
    jitter: float = 0.0
    gap: float = 0.0
    gap_centre: float = _EQUINOX_MJD
    name: str = ""

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise InputError(
                f"a campaign ends at MJD {self.end:.1f}, before its start {self.start:.1f}"
            )
        if self.gap >= YEAR_DAYS:
            raise InputError(f"the yearly gap is {self.gap:g} days; expected less than a year")
        if (count := (self.end - self.start) / self.cadence) > MAX_TOAS:
            raise InputError(
                f"this cadence and span make {count:.3g} TOAs, and the limit is {MAX_TOAS:,}; "
                "average them: a longer cadence with a smaller sigma is equivalent"
            )

    def epochs(self, rng: np.random.Generator) -> Array:
        count = math.floor((self.end - self.start) / self.cadence + 1e-9) + 1
        mjd = self.start + self.cadence * np.arange(count)
        mjd = np.sort(mjd + rng.uniform(-self.jitter, self.jitter, count))
        from_centre = (mjd - self.gap_centre + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2
        return mjd[np.abs(from_centre) >= self.gap / 2]  # type: ignore[no-any-return]


def solar_conjunction(par: ParFile) -> float:
    """An MJD at which the Sun passes the pulsar, to about two days."""
    right_ascension, declination = par.find("RAJ", "RA"), par.find("DECJ", "DEC")
    longitude = 0.0
    if line := par.find("ELONG", "LAMBDA"):
        longitude = math.radians(line.number)
    elif right_ascension and declination:
        ra, dec = (
            math.radians(15 * right_ascension.sexagesimal),
            math.radians(declination.sexagesimal),
        )
        north = math.sin(ra) * math.cos(_OBLIQUITY) + math.tan(dec) * math.sin(_OBLIQUITY)
        longitude = math.atan2(north, math.cos(ra))
    return _EQUINOX_MJD + longitude / (2 * math.pi) * YEAR_DAYS
