"""The delay from a sum of ellipses whose elements are given at each time."""

import math

from timing3body.numerics import Array
from timing3body.numerics.jit import inlined, kernel

# The rows of one companion in an array of elements.
X, LONGITUDE, H, K = range(4)
ROWS = 4

# Newton's method on the emission time stops at this change of orbital phase; its square is lost.
_SETTLED_PHASE = 1e-7


@inlined
def _solve_kepler(longitude: float, h: float, k: float) -> tuple[float, float]:
    """sin F and cos F of the eccentric longitude."""
    mean_sin, mean_cos = math.sin(longitude), math.cos(longitude)
    e_sin, e_cos = k * mean_sin - h * mean_cos, k * mean_cos + h * mean_sin
    e = math.sqrt(h * h + k * k)
    offset = e_sin / (1 - e_cos) if e < 0.3 else math.copysign(0.85 * e, e_sin)
    sin, cos = 0.0, 1.0
    for _ in range(60):
        sin, cos = math.sin(offset), math.cos(offset)
        change = (e_sin * cos + e_cos * sin - offset) / (1 - e_cos * cos + e_sin * sin)
        offset += change
        if abs(change) < 1e-8:
            sin, cos = sin + change * cos, cos - change * sin
            break
    return mean_sin * cos + mean_cos * sin, mean_cos * cos - mean_sin * sin


@kernel("the Keplerian delay")
def sum_ellipses(elements: Array, n: Array, delay: Array, rate: Array, partials: Array) -> None:
    """Solve Δ = z(t − Δ), moving each companion along the ellipse that it has at t.

    `elements` is (companions, ROWS, times); `partials`, of the same shape, receives ∂Δ/∂element.
    """
    for time in range(delay.size):
        total, velocity = 0.0, 0.0
        for _ in range(30):
            z, velocity = 0.0, 0.0
            for j in range(n.size):
                x, h, k = elements[j, X, time], elements[j, H, time], elements[j, K, time]
                sin, cos = _solve_kepler(elements[j, LONGITUDE, time] - n[j] * total, h, k)
                root = math.sqrt(1 - h * h - k * k)
                beta = 1 / (1 + root)
                e_sin = k * sin - h * cos
                y = sin - h - beta * k * e_sin
                by_longitude = (cos - beta * k * (k * cos + h * sin)) / (1 - k * cos - h * sin)
                by_shape = beta * beta / root * k * e_sin
                partials[j, X, time] = y
                partials[j, LONGITUDE, time] = x * by_longitude
                partials[j, H, time] = x * ((beta * k - by_longitude) * cos - 1 - by_shape * h)
                partials[j, K, time] = x * (
                    (by_longitude - beta * k) * sin - beta * e_sin - by_shape * k
                )
                z += x * y
                velocity += x * by_longitude * n[j]
            change = (z - total) / (1 + velocity)
            total += change
            if not abs(change) * n[0] > _SETTLED_PHASE:
                break
        delay[time] = total
        rate[time] = velocity / (1 + velocity)
        for j in range(n.size):
            for row in range(ROWS):
                partials[j, row, time] *= 1 - rate[time]
