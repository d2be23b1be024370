"""Accelerations, and their derivatives by the parameters."""

import math
from typing import Any, TypeAlias

from timing3body.dynamics.nbody.problem import FINISHED, TOO_CLOSE, TOO_FAR, Problem
from timing3body.numerics import Array
from timing3body.numerics.jit import helper, inlined
from timing3body.numerics.lanes import WIDTH, load, splat, store

# Three floats, or three vectors of lanes.
Vector: TypeAlias = tuple[Any, Any, Any]


@inlined
def dot(u: Vector, v: Vector) -> Any:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def scaled(factor: Any, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@inlined
def plus(u: Vector, v: Vector) -> Vector:
    return u[0] + v[0], u[1] + v[1], u[2] + v[2]


@inlined
def minus(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inlined
def vector(state: Array, body: int) -> Vector:
    return state[3 * body], state[3 * body + 1], state[3 * body + 2]


@inlined
def set_vector(state: Array, body: int, v: Vector) -> None:
    state[3 * body], state[3 * body + 1], state[3 * body + 2] = v


@inlined
def tangent(problem: Problem, state: Array, body: int, lane: int) -> Vector:
    lanes = problem.lanes
    at = problem.tangents + 3 * body * lanes + lane
    return load(state, at), load(state, at + lanes), load(state, at + 2 * lanes)


@inlined
def set_tangent(problem: Problem, state: Array, body: int, lane: int, v: Vector) -> None:
    lanes = problem.lanes
    at = problem.tangents + 3 * body * lanes + lane
    store(state, at, v[0])
    store(state, at + lanes, v[1])
    store(state, at + 2 * lanes, v[2])


@inlined
def accelerate(problem: Problem, x: Array, v: Array, out: Array, inverse: Array) -> int:
    """Fill `out`, and say whether the run may go on.

    `inverse[i, j]` receives 1/r² and 1/r³ of each pair; its diagonal is for the pulsar.
    """
    status = _newton(problem, x, out, inverse)
    for lane in range(0, problem.lanes, WIDTH):
        _newton_tangent(problem, x, out, inverse, lane)
    if problem.relativity:
        _clock_rate(problem, x, v, out)
    return status


@inlined
def _newton(problem: Problem, x: Array, out: Array, inverse: Array) -> int:
    mass, bodies = problem.mass, problem.bodies
    status = FINISHED
    recoil = (0.0, 0.0, 0.0)
    for i in range(bodies):
        own = vector(x, i)
        square = dot(own, own)
        if square < problem.nearest[i, i]:
            status = TOO_CLOSE
        if not square < problem.farthest:
            status = TOO_FAR
        inverse[i, i, 0] = reciprocal = 1 / square
        inverse[i, i, 1] = cube = math.sqrt(square) * (reciprocal * reciprocal)
        recoil = plus(recoil, scaled(mass[i] * cube, own))
        total = scaled(-mass[bodies] * cube, own)
        for j in range(i):
            apart = minus(vector(x, j), own)
            square = dot(apart, apart)
            if square < problem.nearest[i, j]:
                status = TOO_CLOSE
            inverse[i, j, 0] = reciprocal = 1 / square
            inverse[i, j, 1] = cube = math.sqrt(square) * (reciprocal * reciprocal)
            total = plus(total, scaled(mass[j] * cube, apart))
            set_vector(out, j, minus(vector(out, j), scaled(mass[i] * cube, apart)))
        set_vector(out, i, total)
    for i in range(bodies):
        set_vector(out, i, minus(vector(out, i), recoil))
    return status


@inlined
def _pull(apart: Vector, d_apart: Vector, inverse: Array, i: int, j: int) -> tuple[Vector, Vector]:
    """r/r³ and its derivatives."""
    stretch = scaled(3 * inverse[i, j, 0] * dot(apart, d_apart), apart)
    return scaled(inverse[i, j, 1], apart), scaled(inverse[i, j, 1], minus(d_apart, stretch))


@inlined
def _weighted(problem: Problem, body: int, lane: int, pull: Vector, d_pull: Vector) -> Vector:
    """The derivatives of mass × pull."""
    d_mass = load(problem.d_mass, body * problem.lanes + lane)
    return plus(scaled(problem.mass[body], d_pull), scaled(d_mass, pull))


@inlined
def _newton_tangent(problem: Problem, x: Array, out: Array, inverse: Array, lane: int) -> None:
    recoil = (splat(0.0), splat(0.0), splat(0.0))
    for i in range(problem.bodies):
        own, d_own = vector(x, i), tangent(problem, x, i, lane)
        pull, d_pull = _pull(own, d_own, inverse, i, i)
        recoil = plus(recoil, _weighted(problem, i, lane, pull, d_pull))
        total = scaled(-1.0, _weighted(problem, problem.bodies, lane, pull, d_pull))
        for j in range(i):
            d_apart = minus(tangent(problem, x, j, lane), d_own)
            pull, d_pull = _pull(minus(vector(x, j), own), d_apart, inverse, i, j)
            total = plus(total, _weighted(problem, j, lane, pull, d_pull))
            other = minus(tangent(problem, out, j, lane), _weighted(problem, i, lane, pull, d_pull))
            set_tangent(problem, out, j, lane, other)
        set_tangent(problem, out, i, lane, total)
    for i in range(problem.bodies):
        set_tangent(problem, out, i, lane, minus(tangent(problem, out, i, lane), recoil))


@helper
def _clock_rate(problem: Problem, x: Array, v: Array, out: Array) -> None:
    """The Einstein delay's rate: the companions' potential plus v*²/2, less a constant."""
    row = 3 * problem.bodies
    potential, velocity = 0.0, (0.0, 0.0, 0.0)
    for j in range(problem.bodies):
        potential += problem.mass[j] / math.sqrt(dot(vector(x, j), vector(x, j)))
        velocity = plus(velocity, scaled(problem.share[j], vector(v, j)))
    out[row] = potential + dot(velocity, velocity) / 2 - problem.clock_rate[0]
    for lane in range(0, problem.lanes, WIDTH):
        total = -1.0 * load(problem.d_clock_rate, lane)
        for j in range(problem.bodies):
            at, own = j * problem.lanes + lane, vector(x, j)
            nearness = 1 / math.sqrt(dot(own, own))
            total += nearness * load(problem.d_mass, at)
            total -= problem.mass[j] * nearness**3 * dot(own, tangent(problem, x, j, lane))
            total += dot(velocity, vector(v, j)) * load(problem.d_share, at)
            total += problem.share[j] * dot(velocity, tangent(problem, v, j, lane))
        store(out, problem.tangents + row * problem.lanes + lane, total)
