"""Accelerations, and their derivatives by the parameters."""

import math

import numpy as np

from timing3body.dynamics.nbody.duals import add_to_state, constant, dual_vector, inverse_root
from timing3body.dynamics.nbody.post_newtonian import add_post_newtonian
from timing3body.dynamics.nbody.problem import FINISHED, POST_NEWTONIAN, TOO_CLOSE, TOO_FAR, Problem
from timing3body.dynamics.nbody.vectors import (
    Vector,
    dot,
    minus,
    plus,
    scaled,
    set_tangent,
    set_vector,
    tangent,
    vector,
)
from timing3body.numerics import Array
from timing3body.numerics.jit import helper, inlined, unrolled
from timing3body.numerics.simd import WIDTH, load, splat, store
from timing3body.system import MAX_COMPANIONS

_OUTER, _INNER = map(np.ascontiguousarray, np.tril_indices(MAX_COMPANIONS, -1))


@unrolled
def accelerate(problem: Problem, x: Array, v: Array, out: Array, inverse: Array) -> int:
    """Fill `out`, and say whether the run may go on.

    `inverse` receives 1/r² and 1/r³: of each companion from the pulsar, then of each pair.
    """
    status = _newton(problem, x, out, inverse)
    if problem.lanes:
        _newton_tangent(problem, x, out, inverse)
    if problem.relativity:
        _clock_rate(problem, x, v, out)
    if problem.relativity == POST_NEWTONIAN:
        add_post_newtonian(problem, x, v, out)
    if problem.pushed:
        _add_push(problem, x, out)
    return status


@helper
def _add_push(problem: Problem, x: Array, out: Array) -> None:
    push = constant(problem, problem.push, problem.d_push, 0)
    for j in range(problem.bodies):
        own = dual_vector(problem, x, j)
        add_to_state(problem, out, j, scaled(push * inverse_root(dot(own, own)), own))


@inlined
def _inverse_cube(square: float, inverse: Array, slot: int) -> float:
    inverse[2 * slot] = reciprocal = 1 / square
    inverse[2 * slot + 1] = cube = math.sqrt(square) * (reciprocal * reciprocal)
    return cube


@unrolled
def _newton(problem: Problem, x: Array, out: Array, inverse: Array) -> int:
    mass, bodies = problem.mass, problem.bodies
    close = far = False
    recoil = (0.0, 0.0, 0.0)
    for i in range(bodies):
        own = vector(problem, x, i)
        square = dot(own, own)
        close |= square < problem.nearest[i, i]
        far |= not square < problem.farthest
        cube = _inverse_cube(square, inverse, i)
        recoil = plus(recoil, scaled(mass[i] * cube, own))
        set_vector(problem, out, i, scaled(-mass[bodies] * cube, own))
    for pair in range(bodies * (bodies - 1) // 2):
        i, j = _OUTER[pair], _INNER[pair]
        apart = minus(vector(problem, x, j), vector(problem, x, i))
        square = dot(apart, apart)
        close |= square < problem.nearest[i, j]
        cube = _inverse_cube(square, inverse, bodies + pair)
        set_vector(problem, out, i, plus(vector(problem, out, i), scaled(mass[j] * cube, apart)))
        set_vector(problem, out, j, minus(vector(problem, out, j), scaled(mass[i] * cube, apart)))
    for i in range(bodies):
        set_vector(problem, out, i, minus(vector(problem, out, i), recoil))
    return TOO_FAR if far else TOO_CLOSE if close else FINISHED


@inlined
def _pull(apart: Vector, d_apart: Vector, inverse: Array, slot: int) -> tuple[Vector, Vector]:
    """r/r³ and its derivatives."""
    square, cube = inverse[2 * slot], inverse[2 * slot + 1]
    stretch = scaled(3 * square * dot(apart, d_apart), apart)
    return scaled(cube, apart), scaled(cube, minus(d_apart, stretch))


@inlined
def _weighted(problem: Problem, body: int, pull: Vector, d_pull: Vector) -> Vector:
    """The derivatives of mass × pull."""
    return plus(
        scaled(problem.mass[body], d_pull), scaled(load(problem.d_mass, body * WIDTH), pull)
    )


@unrolled
def _newton_tangent(problem: Problem, x: Array, out: Array, inverse: Array) -> None:
    bodies = problem.bodies
    recoil = (splat(0.0), splat(0.0), splat(0.0))
    for i in range(bodies):
        pull, d_pull = _pull(vector(problem, x, i), tangent(problem, x, i), inverse, i)
        recoil = plus(recoil, _weighted(problem, i, pull, d_pull))
        set_tangent(problem, out, i, scaled(-1.0, _weighted(problem, bodies, pull, d_pull)))
    for pair in range(bodies * (bodies - 1) // 2):
        i, j = _OUTER[pair], _INNER[pair]
        d_apart = minus(tangent(problem, x, j), tangent(problem, x, i))
        pull, d_pull = _pull(
            minus(vector(problem, x, j), vector(problem, x, i)), d_apart, inverse, bodies + pair
        )
        set_tangent(
            problem, out, i, plus(tangent(problem, out, i), _weighted(problem, j, pull, d_pull))
        )
        set_tangent(
            problem, out, j, minus(tangent(problem, out, j), _weighted(problem, i, pull, d_pull))
        )
    for i in range(bodies):
        set_tangent(problem, out, i, minus(tangent(problem, out, i), recoil))


@inlined
def _clock_rate(problem: Problem, x: Array, v: Array, out: Array) -> None:
    """The Einstein delay's rate: the companions' potential plus v*²/2, less a constant."""
    row = problem.axes * problem.bodies
    potential, velocity = 0.0, (0.0, 0.0, 0.0)
    for j in range(problem.bodies):
        potential += problem.mass[j] / math.sqrt(dot(vector(problem, x, j), vector(problem, x, j)))
        velocity = plus(velocity, scaled(problem.share[j], vector(problem, v, j)))
    out[row] = potential + dot(velocity, velocity) / 2 - problem.clock_rate[0]
    if problem.lanes:
        total = -1.0 * load(problem.d_clock_rate, 0)
        for j in range(problem.bodies):
            own = vector(problem, x, j)
            nearness = 1 / math.sqrt(dot(own, own))
            total += nearness * load(problem.d_mass, j * WIDTH)
            total -= problem.mass[j] * nearness**3 * dot(own, tangent(problem, x, j))
            total += dot(velocity, vector(problem, v, j)) * load(problem.d_share, j * WIDTH)
            total += problem.share[j] * dot(velocity, tangent(problem, v, j))
        store(out, problem.tangents + row * WIDTH, total)
