"""The pulsar's offset from its barycentre, in the plane of the sky."""

from typing import NamedTuple

import numpy as np

from timing3body.dynamics.post_keplerian import Ellipse, drifted
from timing3body.numerics import Array, complex_step
from timing3body.orbits import Orbits
from timing3body.theory.kepler import plane_state


class Offset(NamedTuple):
    """East and north, in light-seconds."""

    position: Array  # (2, times)
    jacobian: Array  # (2, times, parameters)


def offset_on_ellipses(orbits: Orbits, times: Array) -> Offset:
    """At `times` in seconds from the epoch.

    This serves the analytic theories too: a planet's whole offset is worth only nanoseconds.
    """
    total = np.zeros((len(orbits.n), 2, times.size), orbits.n.dtype)
    to_node, past_node = orbits.axes()
    for j, companion in enumerate(orbits.system.companions):
        n, x, h, k = (column[:, j, None] for column in (orbits.n, orbits.x, orbits.h, orbits.k))
        orbit = Ellipse(n, x, orbits.longitude[:, j, None] + n * times, h, k)
        if companion.drifts:
            terms = {name: v[:, None] for (name, own), v in orbits.constants.items() if own == j}
            orbit = drifted(orbit, terms, times)
        along, across = plane_state(orbit.longitude, orbit.h, orbit.k)[:2]
        size = orbit.x / np.sin(orbits.inclination[:, j, None])
        total += (size * along)[:, None] * to_node[:, j, :2, None]
        total += (size * across)[:, None] * past_node[:, j, :2, None]
    slopes = complex_step.derivatives(total) if orbits.wrt else np.zeros((2, times.size, 0))
    return Offset(total[0].real, slopes)
