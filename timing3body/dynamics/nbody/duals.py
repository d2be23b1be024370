"""A state and a problem's constants as dual numbers."""

import math
from typing import Any

from timing3body.dynamics.nbody.problem import Problem
from timing3body.dynamics.nbody.vectors import (
    Vector,
    plus,
    set_tangent,
    set_vector,
    tangent,
    vector,
)
from timing3body.numerics import Array
from timing3body.numerics.dual import dual
from timing3body.numerics.jit import inlined
from timing3body.numerics.simd import WIDTH, load, splat, store

# Doubles that a dual number takes in scratch space.
DUAL_SIZE = 2 * WIDTH


@inlined
def zero() -> Any:
    return dual(0.0, splat(0.0))


@inlined
def inverse_root(square: Any) -> Any:
    value = 1 / math.sqrt(square.value)
    return dual(value, -0.5 * value * value * value * square.slopes)


@inlined
def constant(problem: Problem, values: Array, slopes: Array, index: int) -> Any:
    return dual(values[index], load(slopes, index * WIDTH) if problem.lanes else splat(0.0))


@inlined
def dual_vector(problem: Problem, state: Array, body: int) -> Vector:
    v = vector(problem, state, body)
    d = tangent(problem, state, body) if problem.lanes else (splat(0.0), splat(0.0), splat(0.0))
    return dual(v[0], d[0]), dual(v[1], d[1]), dual(v[2], d[2])


@inlined
def add_to_state(problem: Problem, state: Array, body: int, extra: Vector) -> None:
    v = plus(dual_vector(problem, state, body), extra)
    set_vector(problem, state, body, (v[0].value, v[1].value, v[2].value))
    if problem.lanes:
        set_tangent(problem, state, body, (v[0].slopes, v[1].slopes, v[2].slopes))


@inlined
def put(scratch: Array, slot: int, number: Any) -> None:
    store(scratch, slot * DUAL_SIZE, number.slopes)
    scratch[slot * DUAL_SIZE + WIDTH] = number.value


@inlined
def get(scratch: Array, slot: int) -> Any:
    return dual(scratch[slot * DUAL_SIZE + WIDTH], load(scratch, slot * DUAL_SIZE))


@inlined
def put_vector(scratch: Array, slot: int, v: Vector) -> None:
    put(scratch, slot, v[0])
    put(scratch, slot + 1, v[1])
    put(scratch, slot + 2, v[2])


@inlined
def get_vector(scratch: Array, slot: int) -> Vector:
    return get(scratch, slot), get(scratch, slot + 1), get(scratch, slot + 2)
