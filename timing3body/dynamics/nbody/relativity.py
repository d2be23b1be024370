"""General relativity to first post-Newtonian order, in harmonic coordinates, with G = c = 1."""

from typing import Any

import numpy as np

from timing3body.dynamics.nbody.bodies import Bodies
from timing3body.dynamics.post_keplerian import GRAZING
from timing3body.numerics import Array


def post_newtonian(bodies: Bodies) -> Array:
    """What each body's acceleration gains over Newton's (Einstein, Infeld & Hoffmann 1938)."""
    velocity, potential, newtonian = bodies.barycentric_velocity, bodies.potential, bodies.newtonian
    speeds = [v @ v for v in velocity]
    total = np.zeros_like(velocity)
    for (a, b), pair in bodies.pairs.items():
        own, other = velocity[a], velocity[b]
        closing = pair.apart @ other
        along_line = (
            speeds[a]
            + 2 * speeds[b]
            - 4 * (own @ other + potential[a])
            - potential[b]
            - 1.5 * (closing * pair.inverse) * (closing * pair.inverse)
            + 0.5 * (pair.apart @ newtonian[b])
        )
        along_motion = 3 * closing - 4 * (pair.apart @ own)
        strength = bodies.mass[b] * pair.inverse_cube
        total[a] += strength * along_line * pair.apart + strength * along_motion * (own - other)
        total[a] += 3.5 * bodies.mass[b] * pair.inverse * newtonian[b]
    return total


def clock_rate(bodies: Bodies) -> Any:
    """How slow the pulsar's clock runs: the rate of the Einstein delay (Backer & Hellings 1986)."""
    velocity = bodies.barycentric_velocity[bodies.pulsar]
    return bodies.potential[bodies.pulsar] + 0.5 * (velocity @ velocity)


def shapiro_delay(bodies: Bodies, companion: int, sine: Any) -> Any:
    """The delay of a pulse in one companion's field (Shapiro 1964); `sine` multiplies its z."""
    pair = bodies.pairs[bodies.pulsar, companion]
    path = (1 + GRAZING) * pair.square.sqrt() - sine * pair.apart[2]
    return -2 * bodies.mass[companion] * np.log(path)


def centre_of_energy_shift(bodies: Bodies) -> Any:
    """What the Roemer delay gains because kinetic and binding energy have weight too."""
    mass, z = bodies.mass, bodies.position[:, 2]
    speeds = np.array([v @ v for v in bodies.barycentric_velocity])
    energy = 0.5 * mass * (speeds - bodies.potential)
    return energy @ (z - mass @ z / mass.sum()) / mass.sum()
