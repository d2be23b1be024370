"""Motion to first post-Newtonian order, in harmonic coordinates (Einstein, Infeld & Hoffmann 1938).

The bodies are numbered as the masses are: the companions, then the pulsar, whose d is zero.
"""

from typing import Any

from timing3body.dynamics.nbody.duals import (
    DUAL_SIZE,
    add_to_state,
    constant,
    dual_vector,
    get,
    get_vector,
    inverse_root,
    put,
    put_vector,
    zero,
)
from timing3body.dynamics.nbody.problem import Problem
from timing3body.dynamics.nbody.vectors import Vector, dot, minus, plus, scaled
from timing3body.numerics import Array
from timing3body.numerics.jit import helper
from timing3body.numerics.simd import stack_array
from timing3body.system import MAX_COMPANIONS

# Each body's slots in the scratch space. The velocity is barycentric, the acceleration Newtonian.
_POSITION, _VELOCITY, _ACCELERATION, _POTENTIAL, _MASS, _SLOTS = 0, 3, 6, 9, 10, 11
_SCRATCH = (MAX_COMPANIONS + 1) * _SLOTS * DUAL_SIZE


@helper
def _survey(problem: Problem, x: Array, v: Array, scratch: Array) -> None:
    bodies, nothing = problem.bodies, (zero(), zero(), zero())
    centre = nothing
    for j in range(bodies):
        share = constant(problem, problem.share, problem.d_share, j)
        centre = plus(centre, scaled(share, dual_vector(problem, v, j)))
    for a in range(bodies + 1):
        at = a * _SLOTS
        put_vector(scratch, at + _POSITION, dual_vector(problem, x, a) if a < bodies else nothing)
        velocity = dual_vector(problem, v, a) if a < bodies else nothing
        put_vector(scratch, at + _VELOCITY, minus(velocity, centre))
        put(scratch, at + _MASS, constant(problem, problem.mass, problem.d_mass, a))
    for a in range(bodies + 1):
        potential, acceleration = zero(), nothing
        for b in range(bodies + 1):
            if b != a:
                apart = minus(get_vector(scratch, b * _SLOTS), get_vector(scratch, a * _SLOTS))
                nearness = inverse_root(dot(apart, apart))
                depth = get(scratch, b * _SLOTS + _MASS) * nearness
                potential = potential + depth
                acceleration = plus(acceleration, scaled(depth * nearness * nearness, apart))
        put(scratch, a * _SLOTS + _POTENTIAL, potential)
        put_vector(scratch, a * _SLOTS + _ACCELERATION, acceleration)


@helper
def _correction(scratch: Array, bodies: int, a: int) -> Vector:
    """The post-Newtonian part of one body's acceleration."""
    total = (zero(), zero(), zero())
    own = get_vector(scratch, a * _SLOTS + _VELOCITY)
    common = dot(own, own) - 4.0 * get(scratch, a * _SLOTS + _POTENTIAL)
    for b in range(bodies + 1):
        if b == a:
            continue
        at = b * _SLOTS
        apart = minus(get_vector(scratch, at), get_vector(scratch, a * _SLOTS))
        other, pulled = get_vector(scratch, at + _VELOCITY), get_vector(scratch, at + _ACCELERATION)
        nearness = inverse_root(dot(apart, apart))
        depth = get(scratch, at + _MASS) * nearness
        closing = dot(apart, other) * nearness
        along = (
            common
            - get(scratch, at + _POTENTIAL)
            + 2.0 * dot(other, other)
            - 4.0 * dot(own, other)
            - 1.5 * closing * closing
            + 0.5 * dot(apart, pulled)
        )
        dragged = 3.0 * dot(apart, other) - 4.0 * dot(apart, own)
        force = plus(scaled(along, apart), scaled(dragged, minus(own, other)))
        total = plus(
            total, plus(scaled(depth * nearness * nearness, force), scaled(3.5 * depth, pulled))
        )
    return total


@helper
def add_post_newtonian(problem: Problem, x: Array, v: Array, out: Array) -> None:
    scratch = stack_array(_SCRATCH)
    _survey(problem, x, v, scratch)
    pulsar = _correction(scratch, problem.bodies, problem.bodies)
    for j in range(problem.bodies):
        add_to_state(problem, out, j, minus(_correction(scratch, problem.bodies, j), pulsar))


@helper
def centre_of_energy_shift(problem: Problem, x: Array, v: Array) -> Any:
    """What the Roemer delay gains because kinetic and binding energy have weight too."""
    scratch = stack_array(_SCRATCH)
    _survey(problem, x, v, scratch)
    newtonian, moment, excess, total = zero(), zero(), zero(), zero()
    for a in range(problem.bodies + 1):
        at = a * _SLOTS
        mass, z = get(scratch, at + _MASS), get(scratch, at + _POSITION + 2)
        velocity = get_vector(scratch, at + _VELOCITY)
        energy = 0.5 * mass * (dot(velocity, velocity) - get(scratch, at + _POTENTIAL))
        newtonian, moment = newtonian + mass * z, moment + energy * z
        total, excess = total + mass, excess + energy
    per_mass = inverse_root(total) * inverse_root(total)
    slant = constant(problem, problem.slant, problem.d_slant, problem.bodies - 1)
    return slant * per_mass * (moment - excess * newtonian * per_mass)
