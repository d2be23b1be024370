"""The delay from a sum of ellipses whose elements are given at each time."""

from typing import NamedTuple

import numpy as np

from timing3body.dynamics.constants import Constants, by_body, stacked
from timing3body.numerics import Array, complex_step
from timing3body.numerics.dual import Dual
from timing3body.numerics.kernels import kernel
from timing3body.numerics.tracing import Buffer, Value, Variable, at_most, loop
from timing3body.orbits import ConstantName, Orbits
from timing3body.theory.kepler import plane_state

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


def sum_ellipses(orbits: Orbits, elements: Array) -> EllipseDelay:
    """Solve Δ = z(t − Δ), moving each companion along the ellipse that it has at t.

    `elements` has the shape (companions, ROWS, times).
    """
    constants, count = by_body(n=orbits.n), elements.shape[-1]
    values, first = stacked(constants), 2 + len(elements) * ROWS
    out = np.empty((first + len(constants), count))
    _sum_ellipses(elements, complex_step.value(values), count, out, names=tuple(constants))
    jacobian = out[first:].T @ complex_step.derivatives(values) if orbits.wrt else out[:0].T
    return EllipseDelay(out[0], out[1], out[2:first].reshape(elements.shape), jacobian)


@kernel
def _sum_ellipses(
    elements: Buffer, values: Buffer, count: Value, out: Buffer, *, names: tuple[ConstantName, ...]
) -> None:
    """The rows of `out` are the delay, its rate, and its derivatives by elements and constants."""
    constants = Constants(names, lambda place: Dual(values[place], {names[place]: 1.0}))
    motions = constants.each("n")
    rows = range(motions.size * ROWS)
    for time in loop(count):
        given = [Dual(elements[row * count + time], {row: 1.0}) for row in rows]
        total = Variable(0.0)
        with at_most(30) as stop_if:
            delay, z = Dual(total.value, {"delay": 1.0}), Dual(0.0)
            for j, n in enumerate(motions):
                x, longitude, h, k = given[j * ROWS : (j + 1) * ROWS]
                z += x * plane_state(longitude - n * delay, h, k)[1]  # type: ignore[arg-type]
            doppler = 1 / (1 - z.slope("delay"))
            change = (z.real - total.value) * doppler
            total.value += change
            stop_if(~(abs(change) * motions[0].real > _SETTLED_PHASE))
        out[time], out[count + time] = total.value, -z.slope("delay") * doppler
        for row, name in enumerate((*rows, *names), 2):
            out[row * count + time] = z.slope(name) * doppler
