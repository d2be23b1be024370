"""An N-body problem laid out for the kernels.

The coordinates are d_j = R* − R_j, in light-seconds, with time in seconds. A state is one flat
array: x, y and z of each companion (a coplanar system has no y), then with relativity a row whose
rate is the Einstein delay, and from index `tangents` on each row's derivatives, `lanes` to a row.
"""

from typing import Any, NamedTuple

import numpy as np

from timing3body.numerics import Array, complex_step
from timing3body.numerics.simd import WIDTH, aligned_zeros, padded
from timing3body.orbits import Orbits
from timing3body.system import RELATIVITY_LEVELS
from timing3body.theory.kepler import plane_state

FINISHED, TOO_CLOSE, TOO_FAR, TOO_MANY_STEPS = range(4)
POST_NEWTONIAN = RELATIVITY_LEVELS.index("1pn")

# Point masses have no size. Rocky planets and white dwarfs touch near these distances.
COLLISION_HILL_RADII = 1e-3
COLLISION_WITH_PULSAR = 1e-5  # of the companion's semi-major axis
ESCAPE_APASTRA = 10.0  # of the outermost orbit


class Problem(NamedTuple):
    """Each `d_` array holds the derivatives of its namesake, `lanes` to an entry."""

    bodies: int
    axes: int
    lanes: int
    tangents: int
    size: int
    relativity: int
    pushed: int  # whether there is a radial acceleration
    mass: Array  # the companions', then the pulsar's
    d_mass: Array
    share: Array  # R* = Σ share_j d_j
    d_share: Array
    amplitude: Array  # Roemer delay = Σ amplitude_j z_j
    d_amplitude: Array
    slant: Array  # scales z_j in the Shapiro delay, since a coplanar system is held edge-on
    d_slant: Array
    clock_rate: Array  # the constant part of the Einstein delay's rate
    d_clock_rate: Array
    push: Array
    d_push: Array
    nearest: Array  # squared distances that stop a run; the diagonal is for the pulsar
    farthest: float


class Start(NamedTuple):
    problem: Problem
    position: Array
    velocity: Array


def vectors(problem: Problem, states: Array) -> Array:
    """The companions' part of states, on two last axes (companions, 3)."""
    flat = states[..., : problem.axes * problem.bodies]
    shaped = flat.reshape(*flat.shape[:-1], problem.bodies, problem.axes)
    return shaped if problem.axes == 3 else np.insert(shaped, 1, 0.0, axis=-1)


def jacobi_matrix(orbits: Orbits) -> Array:
    """J of shape (batch, companions, companions), with r_j = Σ J_ji d_i."""
    inside = orbits.interior - orbits.mratio
    pull: Array = orbits.mratio[:, None, :] / inside[:, :, None]
    return np.eye(pull.shape[1]) - np.tril(pull, -1)


def initial_conditions(orbits: Orbits) -> list[Start]:
    """One start for each WIDTH of the parameters, or a single one without derivatives."""
    system, a = orbits.system, orbits.a
    batch, bodies = a.shape
    lanes = WIDTH if orbits.wrt else 0
    relativity = RELATIVITY_LEVELS.index(system.relativity)
    axes = [0, 2] if system.coplanar else [0, 1, 2]
    rows = len(axes) * bodies + (relativity > 0)
    kappa = orbits.mratio / orbits.interior

    def cartesian(along: Array, across: Array) -> Array:
        jacobi = along[..., None] * to_node + across[..., None] * past_node
        centre = np.cumsum(kappa[..., None] * jacobi, axis=1) - kappa[..., None] * jacobi
        return (jacobi + centre)[..., axes].reshape(batch, -1)  # type: ignore[no-any-return]

    def packed(stepped: Array, count: int, offset: int, first: int) -> Array:
        """From index `offset` on, `count` rows of the derivatives by parameters `first` and up."""
        flat = aligned_zeros(offset + count * lanes)
        if offset:
            flat[: stepped.shape[1]] = stepped[0].real
        if lanes:
            slopes = complex_step.derivatives(stepped[first : first + lanes])
            flat[offset:].reshape(count, lanes)[: len(slopes), : slopes.shape[1]] = slopes
        return flat

    to_node, past_node = orbits.axes()
    x, y, vx, vy = plane_state(orbits.longitude, orbits.h, orbits.k)
    states = cartesian(a * x, a * y), cartesian(a * orbits.n * vx, a * orbits.n * vy)
    share = orbits.mratio / orbits.interior[:, -1:]
    amplitude, slant = share, np.ones_like(a)
    if system.coplanar:
        amplitude = ((orbits.x / a)[:, None, :] @ jacobi_matrix(orbits))[:, 0]
        tilted = np.abs(orbits.x.real) < (kappa * a).real
        slant = np.divide(orbits.x, kappa * a, out=slant, where=tilted)
    clock_rate = (orbits.mass / a * (1 + kappa / 2)).sum(axis=1, keepdims=True)
    constants = (
        np.hstack([orbits.mass, orbits.pulsar_mass]),
        share,
        amplitude,
        slant,
        clock_rate,
        orbits.radial_acceleration,
    )
    limits = (
        collision_distances(orbits) ** 2,
        float(ESCAPE_APASTRA * _apsides(orbits)[1].max()) ** 2,
    )

    starts = []
    for first in range(0, batch, WIDTH):
        position, velocity = (packed(state, rows, padded(rows), first) for state in states)
        fields: list[Any] = [
            bodies,
            len(axes),
            lanes,
            padded(rows),
            position.size,
            relativity,
            int(system.arad is not None),
        ]
        for constant in constants:
            fields += [complex_step.value(constant), packed(constant, constant.shape[1], 0, first)]
        starts.append(Start(Problem(*fields, *limits), position, velocity))  # type: ignore[call-arg]
    return starts


def free_bodies(masses: Array, position: Array, velocity: Array, nearest: float) -> Start:
    """A start from d_j and its rate, of shape (bodies, 3), with no ellipses behind it."""
    rows, none = position.size, np.zeros(0)
    states = [aligned_zeros(padded(rows)) for _ in range(2)]
    states[0][:rows], states[1][:rows] = position.ravel(), velocity.ravel()
    unused = [np.zeros(len(position)), none] * 5
    limits = np.full((len(position), len(position)), nearest**2), np.inf
    fields: list[Any] = [
        len(position),
        3,
        0,
        padded(rows),
        padded(rows),
        0,
        0,
        masses,
        none,
        *unused,
        *limits,
    ]
    return Start(Problem(*fields), *states)


def _apsides(orbits: Orbits) -> tuple[Array, Array]:
    a, e = orbits.a[0].real, np.hypot(orbits.h[0].real, orbits.k[0].real)
    return a * (1 - e), a * (1 + e)


def collision_distances(orbits: Orbits) -> Array:
    a, ratio = orbits.a[0].real, np.abs(orbits.mratio[0].real)
    hill = np.minimum.outer(a, a) * (np.add.outer(ratio, ratio) / 3) ** (1 / 3)
    distances: Array = COLLISION_HILL_RADII * hill
    np.fill_diagonal(distances, COLLISION_WITH_PULSAR * a)
    return distances


def close_approach_distances(orbits: Orbits) -> Array:
    """Half of what the initial orbits allow: a fixed step was not chosen for anything closer."""
    periastron, apastron = _apsides(orbits)
    gap = np.subtract.outer(periastron, apastron)
    distances = np.maximum(gap, gap.T)
    np.fill_diagonal(distances, periastron)
    return np.maximum(distances / 2, collision_distances(orbits))
