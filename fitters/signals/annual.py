"""What repeats each year: errors of astrometry or of the ephemeris, and the solar wind."""

import math

import erfa
import numpy as np

from fitters.data.parameters import Range
from fitters.signals.scaled_columns import ScaledColumns
from timing3body.numerics import Array
from timing3body.sky import Sky

SIDEREAL_YEAR = 365.25636  # days
LONE_HARMONICS = 4  # each of these may be strong on its own, and may drift
_HARMONICS = 12  # down to a month; sharper annual features are left to the solar wind
_J2000, _SUN_AT_J2000 = 51544.5, math.radians(280.46)
_CLOSEST = math.radians(0.27)  # the Sun's limb


def harmonic(mjd: Array, order: int, *, drifting: bool = False) -> Array:
    """Two columns: the cosine and the sine of `order` cycles a year, at the dates `mjd`.

    If `drifting`, both are multiplied by the time from the middle of the span, over its rms spread.
    """
    days = np.asarray(mjd - (mjd.min() + mjd.max()) / 2, float)
    phase = math.tau * order * days / SIDEREAL_YEAR
    growth = days / days.std() if drifting else 1.0
    return np.column_stack([growth * np.cos(phase), growth * np.sin(phase)])


def annual_terms(name: str, mjd: Array, order: int, sizes: Range) -> ScaledColumns:
    """A Gaussian process for an annual signal whose main harmonic has `order` cycles a year.

    That harmonic, its linear drift, and the other harmonics together each have their own rms,
    within the range `sizes` (s).
    """
    others = [harmonic(mjd, k) / k for k in range(1, _HARMONICS + 1) if k != order]
    groups = {
        name: harmonic(mjd, order),
        f"{name}: drift": harmonic(mjd, order, drifting=True),
        f"{name}: other harmonics": np.hstack(others),
    }
    return ScaledColumns(name, groups, sizes, [k / SIDEREAL_YEAR for k in range(1, _HARMONICS + 1)])


def ecliptic_place(sky: Sky) -> tuple[float, float]:
    """The pulsar's ecliptic longitude and latitude, in radians."""
    place = math.radians(sky.longitude), math.radians(sky.latitude)
    longitude, latitude = place if sky.ecliptic else erfa.eqec06(erfa.DJ00, 0.0, *place)
    return float(longitude), float(latitude)


def wind_column(mjd: Array, longitude: Array | float, latitude: Array | float) -> Array:
    """The solar wind's relative electron column towards an ecliptic position (radians).

    The density falls as 1/r². The result has the dates `mjd` along its last axis, and is 1 at a
    solar elongation of 90°.
    """
    mean = _SUN_AT_J2000 + math.tau * np.asarray(mjd - _J2000, float) / SIDEREAL_YEAR
    sun = mean + 2 * 0.0167 * np.sin(mean - math.radians(282.94))
    elongation = np.arccos(np.cos(latitude) * np.cos(sun - longitude)).clip(_CLOSEST, 3.14)
    return np.asarray((np.pi - elongation) / np.sin(elongation) / (np.pi / 2))


def solar_wind(name: str, mjd: Array, delay: Array, sizes: Range) -> ScaledColumns:
    """A Gaussian process for a solar wind whose delay at each TOA is proportional to `delay`.

    It has a steady part, and one that is interpolated linearly between yearly values. The rms of
    each lies within `sizes` (s).
    """
    years = np.asarray(mjd - mjd.min(), float) / SIDEREAL_YEAR
    changes = (1 - np.abs(years[:, None] - np.arange(years.max() + 1))).clip(0)
    steady = (delay / delay.std())[:, None]
    return ScaledColumns(name, {"WIND": steady, "WIND_CHANGE": steady * changes}, sizes)
