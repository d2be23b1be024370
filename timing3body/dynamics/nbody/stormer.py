"""Störmer's explicit multistep method in summed form, with one force evaluation a step.

See Hairer, Nørsett & Wanner 1993, Solving Ordinary Differential Equations I, section III.10.
"""

from collections.abc import Sequence
from typing import Any

from timing3body.dynamics.nbody.bodies import load_state, read_constants, store_state
from timing3body.dynamics.nbody.forces import accelerate
from timing3body.dynamics.nbody.observe import Observer, Polynomial
from timing3body.dynamics.nbody.problem import FINISHED, Shape
from timing3body.dynamics.nbody.weights import SLOTS, STORMER_POINTS, stormer_weights
from timing3body.numerics import Array
from timing3body.numerics.kernels import kernel
from timing3body.numerics.tracing import (
    WIDTH,
    Buffer,
    Value,
    Variable,
    finish,
    lanes,
    repeat,
    scratch,
    when,
)


def _extrapolate(weights: Array, past: Sequence[Any]) -> Any:
    """Σ unit·weights·a over the past accelerations, the newest first.

    The weights are large and alternate, so they act on differences, which round less. Those are
    taken from the last but one, so that little has to wait for the newest acceleration.
    """
    base, unit = past[1], stormer_weights().unit
    older = sum(float(weights[k]) * (past[k] - base) for k in range(len(past) - 1, 1, -1))
    total = round(2 * unit * weights.sum()) / 2
    return total * base + unit * (older + float(weights[0]) * (past[0] - base))


class _Sum(Variable):
    """A running sum that carries its rounding error on to the next term (Kahan 1965).

    Otherwise the rounding of a million steps would add up to nanoseconds.
    """

    def __init__(self, start: Any) -> None:
        super().__init__(start)
        self.lost = Variable(lanes([]))

    def add(self, term: Any) -> None:
        before, term = self.value, term + self.lost.value
        self.value = before + term
        self.lost.value = (before - self.value) + term


@kernel
def run_stormer(
    packed: Buffer,
    limits: Buffer,
    position: Buffer,
    last_change: Buffer,
    ring: Buffer,
    dense: Buffer,
    step: Value,
    times: Buffer,
    count: Value,
    answers: Buffer,
    *,
    shape: Shape,
    states: bool,
) -> None:
    """Advance from `position` until every request is answered, and return a status.

    `last_change` and the accelerations in `ring` are the past that `start_stormer` has made.
    """
    constants, weights = read_constants(shape, packed), stormer_weights()
    observer = Observer(shape, constants, times, count, answers, states=states)
    x, change, newest = (
        [_Sum(vector) for vector in load_state(shape, state)]
        for state in (position, last_change, ring)
    )
    steps, origin = Variable(0), scratch(shape.size)

    def acceleration(age: int, at: Any) -> Any:
        return ring.load(((steps.value - age) & (SLOTS - 1)) * shape.size + at)

    with repeat():
        v = []
        for n, at in enumerate(range(0, shape.size, WIDTH)):
            past = [newest[n].value, *(acceleration(k, at) for k in range(1, STORMER_POINTS))]
            v.append(change[n].value * (1 / step))
            if shape.relativity != "none":  # no other force depends on the velocity
                v[n] += step * _extrapolate(weights.velocity[0], past)
            gain = step * step * _extrapolate(weights.position[0], past)
            if at < shape.rows:
                change[n].add(gain)
                x[n].add(change[n].value)
            else:  # the derivatives need fewer digits
                change[n].value += gain
                x[n].value += change[n].value
        steps.value += 1
        here, time = [vector.value for vector in x], steps.value * step
        vectors, status = accelerate(shape, constants, limits, here, v)
        for variable, vector in zip(newest, vectors, strict=True):
            variable.value = vector
        store_state(ring, vectors, (steps.value & (SLOTS - 1)) * shape.size)
        with when(status > FINISHED):
            finish(status)
        with repeat() as stop_if:
            stop_if(observer.is_early(time, here, step))
            store_state(origin, here)
            store_state(last_change, [vector.value for vector in change])
            observer.answer(
                Polynomial(dense, STORMER_POINTS, acceleration, origin, last_change), time, step
            )
            with when(observer.is_done):
                finish(FINISHED)
