"""The two-body problem in regular elements. Every function accepts complex-stepped arrays."""

import numpy as np

from timing3body.numerics import Array, complex_step


def eccentric_longitude(longitude: Array, h: Array, k: Array) -> Array:
    """Solve Kepler's equation λ = F − k sin F + h cos F."""
    mean, sin_part, cos_part = np.broadcast_arrays(longitude.real, h.real, k.real)
    if np.iscomplexobj(longitude):  # the rows of a stepped array share their real part
        mean, sin_part, cos_part = mean[:1], sin_part[:1], cos_part[:1]
    # Danby's starting value, from which Newton's method converges for any e < 1.
    lead = np.sign(cos_part * np.sin(mean) - sin_part * np.cos(mean))
    angle = mean + 0.85 * np.hypot(sin_part, cos_part) * lead
    for _ in range(60):
        sin, cos = np.sin(angle), np.cos(angle)
        slope = 1 - cos_part * cos - sin_part * sin
        change = (mean - angle + cos_part * sin - sin_part * cos) / slope
        angle = angle + change
        if not np.any(np.abs(change) > 1e-10):
            break
    sin, cos = np.sin(angle), np.cos(angle)
    # One more step carries the derivatives.
    return angle + (longitude - angle + k * sin - h * cos) / (1 - cos_part * cos - sin_part * sin)  # type: ignore[no-any-return]


def plane_state(longitude: Array, h: Array, k: Array) -> tuple[Array, Array, Array, Array]:
    """Position (in a) and velocity (in na) along the node and at right angles to it."""
    angle = eccentric_longitude(longitude, h, k)
    sin, cos = complex_step.sin_cos(angle)
    beta = 1 / (1 + complex_step.sqrt(1 - h * h - k * k))
    along, across, mixed = 1 - beta * h * h, 1 - beta * k * k, beta * h * k
    radius = 1 - k * cos - h * sin
    return (
        along * cos + mixed * sin - k,
        across * sin + mixed * cos - h,
        (mixed * cos - along * sin) / radius,
        (across * cos - mixed * sin) / radius,
    )


def plane_elements(
    x: Array, y: Array, vx: Array, vy: Array, mu: Array
) -> tuple[Array, Array, Array, Array]:
    """Semi-major axis, mean longitude, h and k of a prograde state in its plane."""
    radius = np.sqrt(x * x + y * y)
    momentum = x * vy - y * vx
    a = 1 / (2 / radius - (vx * vx + vy * vy) / mu)
    k = vy * momentum / mu - x / radius
    h = -vx * momentum / mu - y / radius
    root = np.sqrt(1 - h * h - k * k)
    beta = 1 / (1 + root)
    cos = k + ((1 - beta * k * k) * x - beta * h * k * y) / (a * root)
    sin = h + ((1 - beta * h * h) * y - beta * h * k * x) / (a * root)
    return a, complex_step.arctan2(sin, cos) - k * sin + h * cos, h, k


def with_gravity_scaled(
    longitude: Array, h: Array, k: Array, factor: Array
) -> tuple[Array, Array, Array, Array]:
    """The elements of the same position and velocity about a centre `factor` times as heavy.

    The first result is the new semi-major axis over the old one.
    """
    return plane_elements(*plane_state(longitude, h, k), factor)


def sky_axes(inclination: Array, node: Array) -> Array:
    """Unit vectors to the node, past it and along the normal: (3, 3, …). Malhotra 1993, eq. 8."""
    (sin_i, cos_i), (sin, cos) = complex_step.sin_cos(inclination), complex_step.sin_cos(node)
    return np.array(
        [
            [cos, sin, 0 * cos],
            [-sin * cos_i, cos * cos_i, sin_i],
            [sin * sin_i, -cos * sin_i, cos_i],
        ]
    )
