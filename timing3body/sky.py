"""The delay from the pulsar's motion across our line of sight (Kopeikin 1995, 1996).

That line turns with the proper motion and the parallax, and so picks up a little of the pulsar's
offset in the plane of the sky. Axes are east and north; a node runs from east towards north.
"""

import math
from dataclasses import dataclass

import erfa
import numpy as np

from timing3body.constants import YEAR_DAYS
from timing3body.numerics import Array

_MILLIARCSECOND = math.radians(1 / 3.6e6)
_AU = erfa.AULT  # light-seconds
_OBLIQUITY = math.radians(84381.406 / 3600)  # IERS 2010


@dataclass(frozen=True, kw_only=True)
class Sky:
    """The system's place at the MJD `epoch`, in degrees: equatorial, or else `ecliptic`.

    The proper motion is in mas a year, and the parallax in mas.
    """

    longitude: float
    latitude: float
    epoch: float
    motion_east: float = 0.0
    motion_north: float = 0.0
    parallax: float = 0.0
    ecliptic: bool = False

    @property
    def keywords(self) -> tuple[str, str, str]:
        """Those of the two proper motions and the parallax, in which the delay is linear."""
        return ("PMELONG", "PMELAT", "PX") if self.ecliptic else ("PMRA", "PMDEC", "PX")

    @property
    def values(self) -> Array:
        return np.array([self.motion_east, self.motion_north, self.parallax])

    def sightline(self, mjd: Array, observer: Array | None) -> "Sightline":
        """At barycentric times `mjd`. With no `observer`, the Earth's centre stands in."""
        days = np.asarray(mjd - self.epoch, float)
        if observer is None:
            observer = erfa.ufunc.epv00(erfa.DJM0 + self.epoch, days)[1]["p"] * _AU
        return Sightline(self, days / YEAR_DAYS, self._axes() @ observer.T / _AU)

    def turn_in(self, days: float) -> Array:
        """How far the line of sight moves east and north in so many `days`, in radians."""
        return self.values[:2] * _MILLIARCSECOND * days / YEAR_DAYS

    def _axes(self) -> Array:
        """East and north, along the ICRS axes."""
        (sin, cos), (up, level) = (
            (math.sin(angle), math.cos(angle))
            for angle in map(math.radians, (self.longitude, self.latitude))
        )
        axes = np.array([[-sin, cos, 0.0], [-up * cos, -up * sin, level]])
        return axes @ erfa.rx(_OBLIQUITY, np.eye(3)) if self.ecliptic else axes


@dataclass(frozen=True, eq=False)
class Sightline:
    """`observer` is east and north of the solar system's barycentre, in au, at each of `years`.

    Each `offset` is the pulsar's from its own barycentre, in light-seconds, of shape (2, times).
    """

    sky: Sky
    years: Array
    observer: Array

    def delay(self, offset: Array) -> Array:
        """In seconds."""
        return self.by_astrometry(offset) @ self.sky.values

    def by_astrometry(self, offset: Array) -> Array:
        """A column for each of `Sky.keywords`: seconds of delay for each of its units."""
        parallax = (offset * (offset / (2 * _AU) - self.observer)).sum(axis=0)
        return _MILLIARCSECOND * np.column_stack([*(offset * self.years), parallax])  # type: ignore[no-any-return]

    def by_offset(self, offset: Array) -> Array:
        """The derivative of the delay by the `offset`."""
        drift = np.outer(self.sky.values[:2], self.years)
        return _MILLIARCSECOND * (drift + self.sky.parallax * (offset / _AU - self.observer))  # type: ignore[no-any-return]
