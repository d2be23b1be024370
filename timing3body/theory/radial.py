"""A constant radial acceleration of a companion (Iorio & Giudice 2006), outward positive.

Any consistent units will do.
"""

from typing import NamedTuple

import numpy as np

from timing3body.numerics import Array


class RadialRates(NamedTuple):
    """Secular rates. Those of the anomaly and the longitude are less the mean osculating n."""

    periastron: float
    anomaly: float
    longitude: float


class RadialShifts(NamedTuple):
    a: Array
    ecc: Array
    periastron: Array
    anomaly: Array  # less the integral of the osculating n


def radial_rates(acceleration: float, n: float, a: float, ecc: float) -> RadialRates:
    """The orbit-averaged rates under a constant outward `acceleration`, in the unit of `n`.

    The orbit has the mean motion `n`, the semi-major axis `a` and the eccentricity `ecc`. These are
    eqs. 16 and 17 of Iorio & Giudice 2006, and their sum, which eq. 19 expands in the eccentricity.
    """
    periastron, anomaly = acceleration * (1 - ecc**2) ** 0.5 / (n * a), -3 * acceleration / (n * a)
    return RadialRates(periastron, anomaly, periastron + anomaly)


def radial_shifts(
    acceleration: float, n: float, a: float, ecc: float, start: float, anomaly: Array
) -> RadialShifts:
    """The changes of the elements as the eccentric anomaly goes from `start` to `anomaly`.

    Angles are in radians, `ecc` must be positive, and the other arguments are as for
    `radial_rates`. These are eqs. 12 to 15 of Iorio & Giudice 2006.
    """
    size, square = acceleration / (n**2 * a), 1 - ecc**2
    turn, cos = anomaly - start, np.cos(anomaly) - np.cos(start)
    sin, twice = np.sin(anomaly) - np.sin(start), np.sin(2 * anomaly) - np.sin(2 * start)
    return RadialShifts(
        -2 * ecc * size * a * cos,
        -square * size * cos,
        square**0.5 * size * (turn - sin / ecc),
        size * (-3 * turn - ecc**2 * twice / 2 + (4 * ecc + square / ecc) * sin),
    )
