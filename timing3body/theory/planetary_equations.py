"""Gauss's equations in regular elements. Every function accepts complex-stepped arrays.

The equations give the rates of the osculating elements under a perturbing acceleration. Iorio &
Giudice 2006, eqs. 2 to 7, have their classical form for a radial one. Here the acceleration has any
direction, and h = e sin ω and k = e cos ω keep them finite for a circular orbit.

Elements lie on the first axis of an array, in the order of the names below. AXIS is a/a₀, and the
angles are in radians. The longitude and ω count from the ascending node. Any units with G = 1 will
do.
"""

from typing import NamedTuple

import numpy as np

from timing3body.numerics import Array
from timing3body.numerics.complex_step import sqrt
from timing3body.theory.kepler import plane_state, sky_axes

AXIS, LONGITUDE, H, K, INCLINATION, NODE = range(6)


class Body(NamedTuple):
    """An osculating ellipse, with the body's place on it."""

    elements: Array
    a: Array
    n: Array
    plane: tuple[Array, Array, Array, Array]  # as `plane_state` gives it
    frame: Array | None  # unit vectors to the node, past it and along the normal; None if flat

    @classmethod
    def at(cls, elements: Array, a0: Array, n0: Array, *, flat: bool) -> "Body":
        """Place a body by its `elements`; `a0` and `n0` are its axis and mean motion at AXIS = 1.

        A `flat` orbit stays in the x–y plane, and needs only the first four elements.
        """
        frame = None if flat else sky_axes(elements[INCLINATION], elements[NODE])
        axis = elements[AXIS]
        plane = plane_state(elements[LONGITUDE], elements[H], elements[K])
        return cls(elements, a0 * axis, n0 / (axis * sqrt(axis)), plane, frame)

    @property
    def position(self) -> Array:
        x, y = self.a * self.plane[0], self.a * self.plane[1]
        return np.array([x, y]) if self.frame is None else x * self.frame[0] + y * self.frame[1]

    def rates(self, acceleration: Array) -> Array:
        """The rate of each element under a perturbing `acceleration`, less the mean motion.

        The acceleration has its components on the first axis, as `position` has.
        """
        local = acceleration if self.frame is None else (self.frame * acceleration).sum(axis=1)
        local = local / (self.n * self.a)
        x, y, vx, vy = self.plane
        h, k = self.elements[H], self.elements[K]
        power = vx * local[0] + vy * local[1]
        radial = x * local[0] + y * local[1]
        outward = x * vx + y * vy
        k_rate = 2 * power * x - radial * vx - outward * local[0]
        h_rate = 2 * power * y - radial * vy - outward * local[1]
        root = sqrt(1 - h * h - k * k)
        longitude_rate = (k * h_rate - h * k_rate) / (1 + root) - 2 * radial
        axis_rate = 2 * power * self.elements[AXIS]
        if self.frame is None:
            return np.array([axis_rate, longitude_rate, h_rate, k_rate])
        node_rate = y * local[2] / (root * self.frame[1, 2])
        turn = node_rate * self.frame[2, 2]  # of the direction from which the angles count
        return np.array(
            [
                axis_rate,
                longitude_rate - turn,
                h_rate - k * turn,
                k_rate + h * turn,
                x * local[2] / root,
                node_rate,
            ]
        )


def _mutual_accelerations(
    inner: Array, outer: Array, centre: Array, m1: Array, m2: Array
) -> tuple[Array, Array]:
    """What three bodies add to the Keplerian accelerations of their two Jacobi vectors."""

    def inverse_square(vector: Array) -> Array:
        square = (vector * vector).sum(axis=0)
        return vector / (square * sqrt(square))  # type: ignore[no-any-return]

    kappa = m1 / (centre + m1)
    between = inverse_square(outer - (1 - kappa) * inner)
    from_centre = inverse_square(outer + kappa * inner)
    tide = between - from_centre
    return m2 * tide, (centre + m1 + m2) * (inverse_square(outer) - from_centre - kappa * tide)


def pair_rates(elements: Array, a: Array, n: Array, mass: Array, centre: Array) -> Array:
    """The rates at which two planets change each other's elements.

    The planets are the first axis of `elements`, of the reference axes `a` and mean motions `n`,
    and of `mass`. `centre` is the central mass. With four elements each, they share one plane. The
    orbits are those of the Jacobi vectors of Malhotra 1993, eq. 7.
    """
    bodies = [Body.at(own, a[j], n[j], flat=len(own) == 4) for j, own in enumerate(elements)]
    forces = _mutual_accelerations(bodies[0].position, bodies[1].position, centre, mass[0], mass[1])
    return np.array([body.rates(force) for body, force in zip(bodies, forces, strict=True)])
