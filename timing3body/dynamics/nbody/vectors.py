"""Three-vectors inside a kernel, and their places in a state."""

from typing import Any, TypeAlias

from timing3body.dynamics.nbody.problem import Problem
from timing3body.numerics import Array
from timing3body.numerics.jit import finite, inlined
from timing3body.numerics.simd import WIDTH, load, splat, store

# Three floats, or three vectors of lanes.
Vector: TypeAlias = tuple[Any, Any, Any]


@finite
def dot(u: Vector, v: Vector) -> Any:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@finite
def scaled(factor: Any, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@finite
def plus(u: Vector, v: Vector) -> Vector:
    return u[0] + v[0], u[1] + v[1], u[2] + v[2]


@finite
def minus(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inlined
def vector(problem: Problem, state: Array, body: int) -> Vector:
    at = problem.axes * body
    return state[at], state[at + 1] if problem.axes == 3 else 0.0, state[at + problem.axes - 1]


@inlined
def set_vector(problem: Problem, state: Array, body: int, v: Vector) -> None:
    at = problem.axes * body
    state[at], state[at + problem.axes - 1] = v[0], v[2]
    if problem.axes == 3:
        state[at + 1] = v[1]


@inlined
def tangent(problem: Problem, state: Array, body: int) -> Vector:
    at = problem.tangents + problem.axes * body * WIDTH
    y = load(state, at + WIDTH) if problem.axes == 3 else splat(0.0)
    return load(state, at), y, load(state, at + (problem.axes - 1) * WIDTH)


@inlined
def set_tangent(problem: Problem, state: Array, body: int, v: Vector) -> None:
    at = problem.tangents + problem.axes * body * WIDTH
    store(state, at, v[0])
    store(state, at + (problem.axes - 1) * WIDTH, v[2])
    if problem.axes == 3:
        store(state, at + WIDTH, v[1])
