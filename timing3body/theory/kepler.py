"""The two-body problem in regular elements: h = e sin ω, k = e cos ω and the mean longitude λ.

The formulas are those of Broucke & Cefola 1972 (Celest. Mech. 5, 303). Every function accepts
complex-stepped arrays, and the dual numbers of a kernel too.
"""

from typing import Any

import numpy as np

from timing3body.numerics import Array, complex_step
from timing3body.numerics.dual import Dual
from timing3body.numerics.kernels import kernel
from timing3body.numerics.tracing import Buffer, Value, Variable, at_most, choose, loop


def _solve_kepler(longitude: Any, h: Any, k: Any) -> tuple[Any, Any]:
    """Newton's method on F − λ, inside a kernel."""
    mean_sin, mean_cos = longitude.sin(), longitude.cos()
    e_sin, e_cos = k * mean_sin - h * mean_cos, k * mean_cos + h * mean_sin
    e = np.sqrt(h * h + k * k)
    # From the second start, which is Danby's (1987), the method converges for any e < 1.
    offset = Variable(choose(e < 0.3, e_sin / (1 - e_cos), (0.85 * e).copysign(e_sin)))
    with at_most(60) as stop_if:
        sin, cos = offset.value.sin(), offset.value.cos()
        change = (e_sin * cos + e_cos * sin - offset.value) / (1 - e_cos * cos + e_sin * sin)
        offset.value += change
        stop_if(abs(change) < 1e-8)
    sin, cos = sin + change * cos, cos - change * sin
    return mean_sin * cos + mean_cos * sin, mean_cos * cos - mean_sin * sin


@kernel
def _solve_each(elements: Buffer, count: Value, out: Buffer) -> None:
    for n in loop(count):
        out[n], out[count + n] = _solve_kepler(*(elements[row * count + n] for row in range(3)))


def eccentric_sin_cos(longitude: Any, h: Any, k: Any) -> tuple[Any, Any]:
    """sin F and cos F, where F solves Kepler's equation λ = F − k sin F + h cos F."""
    if isinstance(longitude, Dual):
        sin, cos = _solve_kepler(longitude.real, h.real, k.real)
    else:
        stepped = np.iscomplexobj(longitude)
        rows = slice(1) if stepped else ...  # those of a stepped array share their real part
        parts = np.broadcast_arrays(longitude.real, h.real, k.real)
        elements = np.array([part[rows] for part in parts], float, order="C")
        sin, cos = out = np.empty((2, *elements.shape[1:]))
        _solve_each(elements, out[0].size, out)
        if not stepped:
            return out[0], out[1]
    # One more step, from which the values have cancelled, carries the derivatives.
    change = (longitude - longitude.real) + (k - k.real) * sin - (h - h.real) * cos
    change = change / (1 - k.real * cos - h.real * sin)
    return sin + change * cos, cos - change * sin


def plane_state(longitude: Array, h: Array, k: Array) -> tuple[Array, Array, Array, Array]:
    """Position (in a) and velocity (in na) along the node and at right angles to it."""
    sin, cos = eccentric_sin_cos(longitude, h, k)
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


def space_elements(position: Array, velocity: Array, mu: Any) -> tuple[Any, ...]:
    """n, a sin i, h, k, the mean longitude, the inclination and the node.

    The first axis of the position and of the velocity runs over x, y and z.
    """
    (x, y, z), (vx, vy, vz) = position, velocity
    east, north, away = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx  # angular momentum
    across = np.sqrt(east * east + north * north)
    cos, sin = -north / across, east / across  # of the node
    sin_i = across / np.sqrt(across * across + away * away)
    a, longitude, h, k = plane_elements(
        x * cos + y * sin, z / sin_i, vx * cos + vy * sin, vz / sin_i, mu
    )
    angles = np.arctan2(across, away), np.arctan2(sin, cos)
    return np.sqrt(mu / (a * a * a)), a * sin_i, h, k, longitude, *angles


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
