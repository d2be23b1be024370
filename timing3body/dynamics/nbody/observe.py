"""Turn one integration step into delays at the arrival times that it covers."""

import math
from typing import Any, NamedTuple

import numpy as np

from timing3body.dynamics.nbody.post_newtonian import centre_of_energy_shift
from timing3body.dynamics.nbody.problem import POST_NEWTONIAN, Problem
from timing3body.dynamics.nbody.vectors import dot, tangent, vector
from timing3body.dynamics.nbody.weights import SLOTS
from timing3body.numerics import Array
from timing3body.numerics.jit import inlined
from timing3body.numerics.simd import WIDTH, aligned_zeros, load, splat, store

# Keeps the Shapiro delay finite when an edge-on companion passes exactly in front.
_GRAZING = 1e-14
# The emission time is settled once it moves by less than this share of a step.
_SETTLED_STEPS = 1e-6


class Request(NamedTuple):
    """Times in the order in which a run meets them, and room for the results.

    If `states` has columns, they receive positions and velocities at the times themselves, and
    no delay is computed.
    """

    times: Array
    delay: Array
    rate: Array
    jacobian: Array
    states: Array


class Workspace(NamedTuple):
    ring: Array  # accelerations
    linear: Array  # d of the interpolating polynomial
    x: Array  # an interpolated state
    v: Array
    weights: Array  # w_k(θ), then w_k′(θ)
    inverse: Array

    @classmethod
    def for_problem(cls, problem: Problem) -> "Workspace":
        size = problem.size
        return cls(
            aligned_zeros(SLOTS * size).reshape(SLOTS, size),
            aligned_zeros(size),
            aligned_zeros(size),
            aligned_zeros(size),
            aligned_zeros(2 * SLOTS),
            np.zeros(2 * problem.bodies**2),
        )


@inlined
def roemer(problem: Problem, state: Array) -> float:
    total = 0.0
    for j in range(problem.bodies):
        total += problem.amplitude[j] * vector(problem, state, j)[2]
    return total


@inlined
def is_due(
    problem: Problem, request: Request, cursor: int, time: float, x: Array, step: float
) -> bool:
    """Whether a run that has reached the state `x` at `time` has passed the next request."""
    if cursor == request.times.size:
        return False
    arrival = time if request.states.shape[1] else time + roemer(problem, x)
    return bool((arrival - request.times[cursor]) * step >= 0)


@inlined
def observe(
    problem: Problem,
    work: Workspace,
    dense: Array,
    origin: Array,
    head: int,
    time: float,
    step: float,
    request: Request,
    cursor: int,
) -> None:
    """Answer one request from the polynomial that starts from the state `origin` at `time`."""
    ahead = request.times[cursor] - time
    rows = request.states.shape[1] // 2
    total = 0.0 if rows else roemer(problem, origin)
    velocity, shift, d_shift = 0.0, 0.0, splat(0.0)
    for _ in range(20):
        _interpolate(problem.size, work, dense, origin, head, (ahead - total) / step, step)
        if rows:
            for row in range(rows):
                request.states[cursor, row] = work.x[row]
                request.states[cursor, rows + row] = work.v[row]
            return
        velocity = roemer(problem, work.v)
        if problem.relativity == POST_NEWTONIAN:
            centre = centre_of_energy_shift(problem, work.x, work.v)
            shift, d_shift = centre.value, centre.slopes
        change = (_travel_time(problem, work.x) + shift - total) / (1 + velocity)
        total += change
        if not abs(change) > _SETTLED_STEPS * abs(step):
            break
    # The Einstein delay is a reading of the pulsar's clock: it does not move the emission.
    einstein = problem.axes * problem.bodies
    request.delay[cursor] = total + (work.v[einstein] if problem.relativity else 0.0)
    request.rate[cursor] = velocity / (1 + velocity)
    if problem.lanes:
        slope = (_travel_time_tangent(problem, work.x) + d_shift) * (1 / (1 + velocity))
        if problem.relativity:
            slope += load(work.v, problem.tangents + einstein * WIDTH)
        store(request.jacobian, cursor * WIDTH, slope)


@inlined
def _interpolate(
    size: int, work: Workspace, dense: Array, origin: Array, head: int, theta: float, step: float
) -> None:
    for k in range(0, SLOTS, WIDTH):
        weight, slope = splat(0.0), splat(0.0)
        for power in range(len(dense) - 1, -1, -1):
            slope = slope * theta + weight
            weight = weight * theta + load(dense, power * SLOTS + k)
        store(work.weights, k, weight * (step * step))
        store(work.weights, SLOTS + k, slope * step)
    for at in range(0, size, WIDTH):
        linear = load(work.linear, at)
        x, v = theta * linear, linear * (1 / step)
        for k in range(len(dense) - 2):
            acceleration = load(work.ring, ((head - k) & (SLOTS - 1)) * size + at)
            x += work.weights[k] * acceleration
            v += work.weights[SLOTS + k] * acceleration
        store(work.x, at, load(origin, at) + x)
        store(work.v, at, v)


@inlined
def _travel_time(problem: Problem, x: Array) -> float:
    """The Roemer and Shapiro delays."""
    total = roemer(problem, x)
    if problem.relativity:
        for j in range(problem.bodies):
            own = vector(problem, x, j)
            path = (1 + _GRAZING) * math.sqrt(dot(own, own)) - problem.slant[j] * own[2]
            total -= 2 * problem.mass[j] * math.log(path)
    return total


@inlined
def _travel_time_tangent(problem: Problem, x: Array) -> Any:
    total = splat(0.0)
    for j in range(problem.bodies):
        at = j * WIDTH
        own, d_own = vector(problem, x, j), tangent(problem, x, j)
        total += problem.amplitude[j] * d_own[2] + own[2] * load(problem.d_amplitude, at)
        if problem.relativity:
            distance = math.sqrt(dot(own, own))
            path = (1 + _GRAZING) * distance - problem.slant[j] * own[2]
            d_path = dot(own, d_own) * (1 / distance) - problem.slant[j] * d_own[2]
            d_path -= own[2] * load(problem.d_slant, at)
            total -= 2 * problem.mass[j] / path * d_path
            total -= 2 * math.log(path) * load(problem.d_mass, at)
    return total
