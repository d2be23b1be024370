"""The delay from a sum of ellipses whose elements are given at each time."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from timing3body.dynamics.constants import Constants, by_body, stacked
from timing3body.dynamics.emission import ARRIVAL, solve_delay
from timing3body.dynamics.post_keplerian import Ellipse, delays_with_terms, has_terms
from timing3body.numerics import Array, complex_step
from timing3body.numerics.dual import Dual
from timing3body.numerics.kernels import kernel
from timing3body.numerics.tracing import Buffer, Value, loop
from timing3body.orbits import ConstantName, Orbits

# The rows of one companion in an array of elements.
X, LONGITUDE, H, K = range(4)
ROWS = 4

# Newton's method on the emission time stops at this change of orbital phase; its square is lost.
_SETTLED_PHASE = 1e-7


class EllipseDelay(NamedTuple):
    seconds: Array
    rate: Array
    by_element: Array  # ∂Δ/∂element, in the shape of the elements
    jacobian: Array  # the part of the derivatives by `orbits.wrt` that is not the elements'


def sum_ellipses(orbits: Orbits, elements: Array, times: Array) -> EllipseDelay:
    """Solve Δ = z(t − Δ), moving each companion along the ellipse that it has at t.

    `elements` has the shape (companions, ROWS, times), and `times` are seconds from the epoch.
    """
    constants, count = by_body(n=orbits.n) | orbits.constants, times.size
    values, first = stacked(constants), 2 + len(elements) * ROWS
    out = np.empty((first + len(constants), count))
    _sum_ellipses(elements, complex_step.value(values), times, count, out, names=tuple(constants))
    jacobian = out[first:].T @ complex_step.derivatives(values) if orbits.wrt else out[:0].T
    return EllipseDelay(out[0], out[1], out[2:first].reshape(elements.shape), jacobian)


@kernel
def _sum_ellipses(
    elements: Buffer,
    values: Buffer,
    times: Buffer,
    count: Value,
    out: Buffer,
    *,
    names: tuple[ConstantName, ...],
) -> None:
    """The rows of `out` are the delay, its rate, and its derivatives by elements and constants."""
    constants = Constants(names, lambda place: Dual(values[place], {names[place]: 1.0}))
    rows = range(constants.each("n").size * ROWS)
    for time in loop(count):
        given = [Dual(elements[row * count + time], {row: 1.0}) for row in rows]
        parts = partial(_parts, constants, given, times[time])
        delay = solve_delay(parts, 0.0, _SETTLED_PHASE / constants.each("n")[0].real)
        out[time] = delay.real
        for row, name in enumerate((ARRIVAL, *rows, *names), 1):
            out[row * count + time] = delay.slope(name)


def _parts(
    constants: Constants, elements: list[Dual], arrival: Any, delay: Dual, moment: Dual
) -> tuple[Any, Any]:
    since_arrival, orbits = moment - delay.real, []
    for j, n in enumerate(constants.each("n")):
        x, longitude, h, k = elements[j * ROWS : (j + 1) * ROWS]
        orbits.append(Ellipse(n, x, longitude + n * since_arrival, h, k))
    plain = [orbit.roemer_delay() for orbit in orbits]
    travel, rest = Dual(0.0), Dual(0.0)
    for j, (orbit, own) in enumerate(zip(orbits, plain, strict=True)):
        if has_terms(constants.of(j)):
            share = delay - sum(plain[:j] + plain[j + 1 :])
            own, shapiro = delays_with_terms(orbit, constants.of(j), arrival + since_arrival, share)
            rest += shapiro
        travel += own
    return travel, rest
