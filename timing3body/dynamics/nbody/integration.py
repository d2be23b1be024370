"""One integration, to times on both sides of the epoch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from timing3body.constants import DAY
from timing3body.dynamics.nbody import problem as problems
from timing3body.dynamics.nbody.collocation import run_adaptive, start_stormer
from timing3body.dynamics.nbody.observe import Request, Workspace
from timing3body.dynamics.nbody.problem import FINISHED, TOO_CLOSE, TOO_FAR, Start, vectors
from timing3body.dynamics.nbody.stormer import run_stormer
from timing3body.dynamics.nbody.weights import gauss_weights, stormer_weights
from timing3body.errors import CollisionError, EscapeError, InputError, IntegrationError
from timing3body.numerics import Array
from timing3body.numerics.parallel import side_by_side
from timing3body.numerics.simd import aligned_zeros
from timing3body.orbits import Orbits

MAX_STEPS = 500_000_000
# An adaptive step costs about as much as this many fixed ones.
ADAPTIVE_COST = 60
_MOST_ADAPTIVE_STEPS = MAX_STEPS // ADAPTIVE_COST
_WORTH_A_THREAD = 4000  # steps

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Stepping:
    """A fixed step in seconds, or else a step of `size` times the shortest timescale."""

    size: float
    adaptive: bool = False


class FixedStepFailed(Exception):
    """The bodies came closer, or went farther, than a fixed step can follow."""


def integrate(
    orbits: Orbits,
    starts: Sequence[Start],
    times: Array,
    stepping: Stepping,
    *,
    states: bool = False,
) -> Request:
    """The answers at `times`, in their order. Each start gives some of the Jacobian's columns."""
    cost = _cost(orbits, times, stepping)
    problem, position = starts[0].problem, starts[0].position
    order = np.argsort(times, kind="stable")
    at_epoch = 0.0 if states else problem.amplitude @ vectors(problem, position)[:, 2]
    before = int(np.searchsorted(times[order], at_epoch))
    # Each run walks away from the epoch.
    order = np.concatenate([order[:before][::-1], order[before:]])
    count, walked = times.size, times[order]
    requests = [
        Request(
            walked,
            np.empty(count),
            np.empty(count),
            np.empty((count, problem.lanes)),
            np.empty((count, 2 * problem.axes * problem.bodies if states else 0)),
        )
        for _ in starts
    ]
    run = _run_adaptive if stepping.adaptive else _run_fixed
    runs = [
        partial(run, orbits, start, direction * stepping.size, Request(*(a[part] for a in request)))
        for direction, part in ((1, slice(before, None)), (-1, slice(before)))
        for start, request in zip(starts, requests, strict=True)
        if walked[part].size
    ]
    run_all(runs, cost)
    whole = requests[0]._replace(jacobian=np.hstack([request.jacobian for request in requests]))
    if np.array_equal(walked, times):
        return whole
    back = np.empty_like(order)
    back[order] = np.arange(count)
    return Request(*(array.take(back, axis=0) for array in whole))


def run_all(runs: Sequence[Callable[[], _Result]], steps: float) -> list[_Result]:
    return side_by_side(runs) if steps > _WORTH_A_THREAD else [run() for run in runs]


def _copy(state: Array) -> Array:
    copy = aligned_zeros(state.size)
    copy[:] = state
    return copy


def _run_fixed(orbits: Orbits, start: Start, step: float, request: Request) -> None:
    problem = start.problem._replace(nearest=problems.close_approach_distances(orbits) ** 2)
    work, spare = Workspace.for_problem(problem), Workspace.for_problem(problem)
    x, v = _copy(start.position), _copy(start.velocity)
    start_stormer(problem, spare, gauss_weights(), x, v, step, work)
    sizes = (
        (0,) * count
        for count in (
            problem.bodies,
            problem.axes,
            problem.lanes,
            problem.relativity,
            problem.pushed,
        )
    )
    if (
        run_stormer(problem, work, stormer_weights(), start.position, x, step, request, *sizes)
        != FINISHED
    ):
        raise FixedStepFailed


def _follow(start: Start, pace: float, request: Request) -> tuple[int, float, Array]:
    """The adaptive integrator's status, and the time and the positions at which it stopped."""
    x, v, end = _copy(start.position), _copy(start.velocity), _copy(start.position)
    work = Workspace.for_problem(start.problem)
    return *run_adaptive(
        start.problem, work, gauss_weights(), x, v, end, pace, _MOST_ADAPTIVE_STEPS, request
    ), x


def free_motion(start: Start, times: Array, pace: float = 0.35) -> Array | None:
    """Positions and velocities, (times, 2, bodies, 3), at rising times; None after a collision."""
    unused, states = np.empty(times.size), np.empty((times.size, 6 * start.problem.bodies))
    status = _follow(
        start, pace, Request(times, unused, unused, np.empty((times.size, 0)), states)
    )[0]
    return states.reshape(times.size, 2, -1, 3) if status == FINISHED else None


def _run_adaptive(orbits: Orbits, start: Start, pace: float, request: Request) -> None:
    problem = start.problem
    status, time, x = _follow(start, pace, request)
    if status == FINISHED:
        return
    labels = [companion.label for companion in orbits.system.companions]
    when = f"at MJD {orbits.system.epoch + time / DAY:.1f}"
    advice = "these elements and masses describe no lasting system"
    position = vectors(problem, x)
    squares = ((position[:, None] - position) ** 2).sum(axis=-1)
    np.fill_diagonal(squares, (position**2).sum(axis=-1))
    if status == TOO_FAR:
        raise EscapeError(f"companion {labels[squares.diagonal().argmax()]} escapes {when}", advice)
    if status == TOO_CLOSE:
        i, j = np.unravel_index((problem.nearest / squares).argmax(), squares.shape)
        other = "the pulsar" if i == j else f"companion {labels[j]}"
        raise CollisionError(f"companion {labels[i]} collides with {other} {when}", advice)
    raise IntegrationError(
        f"the integration reached its limit of {_MOST_ADAPTIVE_STEPS:,} adaptive steps {when}",
        "move OSCEPOCH closer to the data, or shorten the span",
    )


def _cost(orbits: Orbits, times: Array, stepping: Stepping) -> float:
    """In fixed steps."""
    span = times.max(initial=0.0) - times.min(initial=0.0)
    cost = span / stepping.size
    if stepping.adaptive:
        cost *= ADAPTIVE_COST * orbits.n[0, 0].real
    if cost > MAX_STEPS:
        raise InputError(
            f"integrating {span / DAY:.6g} days from OSCEPOCH {orbits.system.epoch:.1f} would take "
            f"{cost:.2g} steps, and the limit is {MAX_STEPS:.0e}; check the dates and the "
            "periods, or move OSCEPOCH closer to the data"
        )
    return float(cost)
