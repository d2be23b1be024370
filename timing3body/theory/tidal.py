"""A binary on a parabola around a much heavier body.

Lengths are in (m/M)^⅓ r_p and times in √(r_p³/GM), with r_p the closest approach and m the binary's
mass. The parabola lies in the x–y plane, and passes +x at time zero, moving towards +y.
"""

import math

import numpy as np

from timing3body.numerics import Array

FREE_SOLUTIONS = (
    "argument of periapsis",
    "time of periapsis",
    "periapsis distance",
    "eccentricity",
    "turn about the apsidal line",
    "turn about the latus rectum",
)


def time_at(distance: float) -> float:
    """The time at which the outgoing parabola is `distance` times r_p from the heavy body.

    This is Barker's equation, the parabola's counterpart of Kepler's.
    """
    slope = math.sqrt(distance - 1)
    return math.sqrt(2) / 3 * slope * (3 + slope**2)


def parabola(time: Array) -> tuple[Array, Array]:
    """The position (in r_p) and the velocity at each `time`, both of shape (3, times)."""
    slope = _half_anomaly_tangent(time)
    position = np.array([1 - slope**2, 2 * slope, 0 * slope])
    return position, math.sqrt(2) * np.array([-slope, 1 + 0 * slope, 0 * slope]) / (1 + slope**2)


def tidal_acceleration(time: Array, separation: Array) -> Array:
    """The tide at each `time` on the binary's `separation`, of shape (3, times).

    It is the difference of the heavy body's Newtonian attraction on the two stars, to first order
    in their separation. The binary's own gravity adds −r/|r|³.
    """
    position = parabola(time)[0]
    distance = np.linalg.norm(position, axis=0)
    along = (separation * position).sum(axis=0) / distance**2
    return (3 * along * position - separation) / distance**3  # type: ignore[no-any-return]


def free_solutions(time: Array) -> Array:
    """The six motions under the tide alone, of shape (6, 3, times), as FREE_SOLUTIONS names them.

    Each is the difference between two neighbouring Keplerian orbits.
    """
    (position, velocity), nothing = parabola(time), np.zeros_like(time)
    x, y, _ = position
    universal = math.sqrt(2) * _half_anomaly_tangent(time)
    lag = -(universal**3 / 6 + universal**5 / 120) / (1 + universal**2 / 2)
    opened = [
        -universal * lag - universal**4 / 24,
        math.sqrt(2) * (lag + universal / 4 + universal**3 / 6),
        nothing,
    ]
    turned = [[-y, x, nothing], math.sqrt(2) * velocity, position - 1.5 * time * velocity]
    return np.array([*turned, opened, [nothing, nothing, y], [nothing, nothing, x]])


def _half_anomaly_tangent(time: Array) -> Array:
    return 2 * np.sinh(np.arcsinh(3 * time / math.sqrt(8)) / 3)  # type: ignore[no-any-return]
