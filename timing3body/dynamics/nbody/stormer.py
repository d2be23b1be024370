"""Störmer's explicit multistep method, in summed form: one force evaluation a step."""

from typing import Any

from timing3body.dynamics.nbody.forces import accelerate
from timing3body.dynamics.nbody.observe import Request, Workspace, is_due, observe
from timing3body.dynamics.nbody.problem import FINISHED, Problem
from timing3body.dynamics.nbody.weights import SLOTS, STORMER_POINTS, Weights
from timing3body.numerics import Array
from timing3body.numerics.jit import inlined, kernel
from timing3body.numerics.simd import WIDTH, load, padded, splat, stack_array, store
from timing3body.system import MAX_COMPANIONS

_MOST_ROWS = 3 * MAX_COMPANIONS + 1
_LARGEST_STATE = padded(_MOST_ROWS) + _MOST_ROWS * WIDTH
_LARGEST_INVERSE = 2 * MAX_COMPANIONS**2


@inlined
def _extrapolate(
    ring: Array,
    weights: Array,
    unit: float,
    total: float,
    size: int,
    head: int,
    at: int,
    newest: Any,
) -> Any:
    """Σ unit·weights·a over the past, where Σ unit·weights is `total`.

    The weights are large and alternate, so they act on differences, which round less. Those are
    taken from the last but one, so that little has to wait for the newest acceleration.
    """
    base = load(ring, ((head - 1) & (SLOTS - 1)) * size + at)
    older = splat(0.0)
    for k in range(STORMER_POINTS - 1, 1, -1):
        older += weights[0, k] * (load(ring, ((head - k) & (SLOTS - 1)) * size + at) - base)
    return total * base + unit * (older + weights[0, 0] * (newest - base))


@kernel("the N-body integrator")
def run_stormer(
    general: Problem,
    work: Workspace,
    stormer: Weights,
    position: Array,
    spare: Array,
    step: float,
    request: Request,
    bodies: tuple[int, ...],
    axes: tuple[int, ...],
    lanes: tuple[int, ...],
    relativistic: tuple[int, ...],
    pushed: tuple[int, ...],
) -> int:
    """Advance from `position` until every request is answered, and return a status.

    Only the lengths of the last five arguments matter. They are part of a tuple's type, so each
    size of problem gets code of its own, with its loops unrolled and its state in registers.
    """
    rows = len(axes) * len(bodies) + (len(relativistic) > 0)
    tangents = -(-rows // WIDTH) * WIDTH
    size = tangents + rows * len(lanes)
    relativity = len(relativistic)
    problem = Problem(
        len(bodies), len(axes), len(lanes), tangents, size, relativity, len(pushed), *general[7:]
    )
    x, v = stack_array(_LARGEST_STATE), stack_array(_LARGEST_STATE)
    linear, newest = stack_array(_LARGEST_STATE), stack_array(_LARGEST_STATE)
    inverse = stack_array(_LARGEST_INVERSE)
    for at in range(0, size, WIDTH):
        store(x, at, load(position, at))
        store(linear, at, load(work.linear, at))
        store(newest, at, load(work.ring, at))

    ring, unit = work.ring, stormer.unit
    steps, head, cursor = 0, 0, 0
    while cursor < request.times.size:
        for at in range(0, size, WIDTH):
            acceleration = load(newest, at)
            store(ring, head * size + at, acceleration)
            if relativity:
                gain = _extrapolate(ring, stormer.velocity, unit, 1.5, size, head, at, acceleration)
                store(v, at, load(linear, at) * (1 / step) + step * gain)
            curve = _extrapolate(ring, stormer.position, unit, 1.0, size, head, at, acceleration)
            change = load(linear, at) + step * step * curve
            store(linear, at, change)
            store(x, at, load(x, at) + change)
        steps += 1
        head, time = steps & (SLOTS - 1), steps * step
        status = accelerate(problem, x, v, newest, inverse)
        if status != FINISHED:
            return status
        while is_due(problem, request, cursor, time, x, step):
            for at in range(0, size, WIDTH):
                store(ring, head * size + at, load(newest, at))
                store(work.linear, at, load(linear, at))
                store(spare, at, load(x, at))
            observe(problem, work, stormer.dense, spare, head, time, step, request, cursor)
            cursor += 1
    return FINISHED
