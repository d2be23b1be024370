"""The integrator that follows close approaches, and that starts the faster one."""

import math

from timing3body.dynamics.nbody.forces import accelerate
from timing3body.dynamics.nbody.observe import Request, Workspace, is_due, observe
from timing3body.dynamics.nbody.problem import FINISHED, TOO_MANY_STEPS, Problem
from timing3body.dynamics.nbody.vectors import dot, minus, vector
from timing3body.dynamics.nbody.weights import GAUSS_POINTS, SLOTS, STORMER_POINTS, Weights
from timing3body.numerics import Array
from timing3body.numerics.jit import helper, inlined, kernel
from timing3body.numerics.simd import WIDTH, load, splat, store

_GAUSS_HEAD = GAUSS_POINTS - 1


@helper
def _accelerate_into(problem: Problem, x: Array, v: Array, out: Array, inverse: Array) -> int:
    return accelerate(problem, x, v, out, inverse)


@inlined
def _increments(work: Workspace, gauss: Weights, node: int, v: Array, step: float) -> None:
    """The changes of position and velocity up to a node, left in `work.x` and `work.v`."""
    for at in range(0, v.size, WIDTH):
        curve, gain = splat(0.0), splat(0.0)
        for k in range(GAUSS_POINTS):
            acceleration = load(work.ring, (_GAUSS_HEAD - k) * v.size + at)
            curve += gauss.position[node, k] * acceleration
            gain += gauss.velocity[node, k] * acceleration
        store(work.x, at, step * (gauss.nodes[node] * load(v, at) + step * curve))
        store(work.v, at, step * gain)


@inlined
def _add(target: Array, increment: Array) -> None:
    for at in range(0, target.size, WIDTH):
        store(target, at, load(target, at) + load(increment, at))


@helper
def _gauss_step(
    problem: Problem, work: Workspace, gauss: Weights, x: Array, v: Array, step: float
) -> int:
    """Solve for the stages by iteration, and leave the whole step's increments."""
    status = FINISHED
    for at in range(0, GAUSS_POINTS * x.size, WIDTH):
        store(work.ring, at, splat(0.0))
    last = work.ring[0]
    settled = 0
    for _ in range(30):
        before = vector(problem, last, 0)
        for stage in range(GAUSS_POINTS):
            _increments(work, gauss, stage, v, step)
            _add(work.x, x)
            _add(work.v, v)
            out = work.ring[_GAUSS_HEAD - stage]
            status = _accelerate_into(problem, work.x, work.v, out, work.inverse)
        change = minus(vector(problem, last, 0), before)
        if not dot(change, change) > 1e-26 * dot(before, before):
            settled += 1
        # Two more rounds, for the other bodies and the derivatives, which lag behind.
        if settled == 3:
            break
    _increments(work, gauss, GAUSS_POINTS, v, step)
    return status


@inlined
def _shortest_timescale(problem: Problem, x: Array, v: Array) -> float:
    """A smooth stand-in for the least fall or fly-by time of any pair."""
    total = 0.0
    for i in range(problem.bodies):
        for j in range(i + 1):
            apart, motion, other = vector(problem, x, i), vector(problem, v, i), problem.bodies
            if j < i:
                apart, motion, other = (
                    minus(apart, vector(problem, x, j)),
                    minus(motion, vector(problem, v, j)),
                    j,
                )
            square = dot(apart, apart)
            mass = abs(problem.mass[i]) + abs(problem.mass[other])
            total += ((dot(motion, motion) + mass / math.sqrt(square)) / square) ** 2
    return 1 / math.sqrt(math.sqrt(total))


@kernel("the integrator for close approaches")
def run_adaptive(
    problem: Problem,
    work: Workspace,
    gauss: Weights,
    x: Array,
    v: Array,
    end: Array,
    pace: float,
    most_steps: int,
    request: Request,
) -> tuple[int, float]:
    """Gauss–Legendre collocation of order 16, each step `pace` times the shortest timescale.

    It advances `x` until every request is answered, and returns a status and the time.
    """
    time, cursor = 0.0, 0
    for _ in range(most_steps):
        # Rounded so that adding it to the time is exact.
        step = (time + pace * _shortest_timescale(problem, x, v)) - time
        status = _gauss_step(problem, work, gauss, x, v, step)
        for at in range(0, x.size, WIDTH):
            store(work.linear, at, step * load(v, at))
            store(end, at, load(x, at) + load(work.x, at))
        _add(v, work.v)
        while is_due(problem, request, cursor, time + step, end, step):
            observe(problem, work, gauss.dense, x, _GAUSS_HEAD, time, step, request, cursor)
            cursor += 1
        for at in range(0, x.size, WIDTH):
            store(x, at, load(end, at))
        time += step
        if cursor == request.times.size:
            return FINISHED, time
        if status != FINISHED:
            return status, time
    return TOO_MANY_STEPS, time


@kernel("the N-body integrator's start")
def start_stormer(
    problem: Problem,
    spare: Workspace,
    gauss: Weights,
    x: Array,
    v: Array,
    step: float,
    work: Workspace,
) -> None:
    """Give `work` the past that a multistep method needs, by stepping `x` and `v` backwards."""
    for k in range(STORMER_POINTS):
        _accelerate_into(problem, x, v, work.ring[-k & (SLOTS - 1)], work.inverse)
        _gauss_step(problem, spare, gauss, x, v, -step)
        if k == 0:
            for at in range(0, x.size, WIDTH):
                store(work.linear, at, -1.0 * load(spare.x, at))
        _add(x, spare.x)
        _add(v, spare.v)
