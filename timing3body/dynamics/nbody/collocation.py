"""Gauss–Legendre collocation of order 16, for close approaches and to start Störmer's method.

See Hairer, Lubich & Wanner 2006, Geometric Numerical Integration, section II.1.3.
"""

from itertools import combinations
from typing import Any

import numpy as np

from timing3body.dynamics.nbody.bodies import (
    Bodies,
    load_state,
    read_constants,
    rows_of,
    store_state,
)
from timing3body.dynamics.nbody.forces import accelerate
from timing3body.dynamics.nbody.observe import Observer, Polynomial
from timing3body.dynamics.nbody.problem import FINISHED, TOO_MANY_STEPS, Shape
from timing3body.dynamics.nbody.weights import GAUSS_POINTS, SLOTS, STORMER_POINTS
from timing3body.numerics.kernels import kernel
from timing3body.numerics.tracing import (
    WIDTH,
    Buffer,
    Value,
    Variable,
    at_most,
    choose,
    finish,
    loop,
    repeat,
    scratch,
    when,
)

_ROW = 1 + 2 * GAUSS_POINTS  # of the tableau: a node, and the weights of position and velocity


class _Stepper:
    """Solves for one step from the state (`x`, `v`), which `advance` then takes."""

    def __init__(
        self, shape: Shape, packed: Buffer, limits: Buffer, tableau: Buffer, x: Buffer, v: Buffer
    ) -> None:
        self._shape, self._limits, self._tableau, self._x, self._v = shape, limits, tableau, x, v
        self.constants = read_constants(shape, packed)
        # The accelerations at the stages, and last at the end of the step.
        self.stages = scratch((GAUSS_POINTS + 1) * shape.size)
        self.x_change, self.v_change = scratch(shape.size), scratch(shape.size)

    def solve(self, step: Any) -> Any:
        """Iterate until the stages settle, and give the status at the end of the step."""
        shape, settled, status = self._shape, Variable(0), Variable(FINISHED)
        for at in loop((GAUSS_POINTS + 1) * shape.size, WIDTH):
            self.stages.store(at, 0.0)
        with at_most(30) as stop_if:
            before = self._watched()
            for node in loop(GAUSS_POINTS + 1):
                self._find_changes(node, step)
                x, v = self.moved(self._x, self.x_change), self.moved(self._v, self.v_change)
                vectors, status.value = accelerate(shape, self.constants, self._limits, x, v)
                store_state(self.stages, vectors, node * shape.size)
            change = self._watched() - before
            settled.value += choose(change @ change > 1e-26 * (before @ before), 0, 1)
            # Two more rounds, for the other bodies and the derivatives, which lag behind.
            stop_if(settled.value >= 3)
        return status.value

    def moved(self, state: Buffer, change: Buffer) -> list[Any]:
        return [state.load(at) + change.load(at) for at in range(0, self._shape.size, WIDTH)]

    def advance(self) -> None:
        store_state(self._x, self.moved(self._x, self.x_change))
        store_state(self._v, self.moved(self._v, self.v_change))

    def shortest_timescale(self) -> Any:
        """A smooth stand-in for the least fall or fly-by time of any pair."""
        shape, mass = self._shape, self.constants.each("mass")
        x, v = (shape.vectors(rows_of(shape, load_state(shape, s))) for s in (self._x, self._v))
        bodies, total = Bodies(mass, x, v), 0.0
        for a, b in combinations(range(mass.size), 2):
            pair, motion = bodies.pairs[a, b], bodies.velocity[a] - bodies.velocity[b]
            fall = (abs(mass[a].real) + abs(mass[b].real)) * pair.inverse.real
            rate_squared = ((motion @ motion).real + fall) / pair.square.real
            total += rate_squared * rate_squared
        return 1 / np.sqrt(np.sqrt(total))

    def _watched(self) -> Any:
        """The innermost companion's acceleration at the last stage."""
        first = (GAUSS_POINTS - 1) * self._shape.size
        return np.array([self.stages[first + row] for row in range(len(self._shape.axes))])

    def _find_changes(self, node: Any, step: Any) -> None:
        theta, *weights = (self._tableau[node * _ROW + column] for column in range(_ROW))
        for at in loop(self._shape.size, WIDTH):
            stages = [self.stages.load(k * self._shape.size + at) for k in range(GAUSS_POINTS)]
            curve, gain = np.reshape(weights, (2, -1)) @ stages
            self.x_change.store(at, step * (theta * self._v.load(at) + step * curve))
            self.v_change.store(at, step * gain)


@kernel
def run_adaptive(
    packed: Buffer,
    limits: Buffer,
    x: Buffer,
    v: Buffer,
    tableau: Buffer,
    dense: Buffer,
    pace: Value,
    most_steps: Value,
    time: Buffer,
    times: Buffer,
    count: Value,
    answers: Buffer,
    *,
    shape: Shape,
    states: bool,
) -> None:
    """Advance `x`, `v` and `time` until every request is answered, and return a status.

    Each step is `pace` times the shortest timescale.
    """
    stepper, linear = _Stepper(shape, packed, limits, tableau, x, v), scratch(shape.size)
    observer = Observer(shape, stepper.constants, times, count, answers, states=states)

    def acceleration(stage: int, at: Any) -> Any:
        return stepper.stages.load(stage * shape.size + at)

    for _ in loop(most_steps):
        now = time[0]
        # Rounded so that adding it to the time is exact.
        step = (now + pace * stepper.shortest_timescale()) - now
        status = stepper.solve(step)
        with repeat() as stop_if:
            stop_if(observer.is_early(now + step, stepper.moved(x, stepper.x_change), step))
            store_state(linear, [step * vector for vector in load_state(shape, v)])
            observer.answer(Polynomial(dense, GAUSS_POINTS, acceleration, x, linear), now, step)
            with when(observer.is_done):
                finish(FINISHED)
        stepper.advance()
        time[0] = now + step
        with when(status > FINISHED):
            finish(status)
    finish(TOO_MANY_STEPS)


@kernel
def start_stormer(
    packed: Buffer,
    limits: Buffer,
    x: Buffer,
    v: Buffer,
    tableau: Buffer,
    step: Value,
    last_change: Buffer,
    ring: Buffer,
    *,
    shape: Shape,
) -> None:
    """Step `x` and `v` backwards, to fill in the past that a multistep method needs."""
    stepper = _Stepper(shape, packed, limits, tableau, x, v)
    for age in loop(STORMER_POINTS):
        # The first step has no length, so it ends with the acceleration at the start.
        stepper.solve(choose(age > 0, -step, 0.0))
        at_end = load_state(shape, stepper.stages, GAUSS_POINTS * shape.size)
        store_state(ring, at_end, (-age & (SLOTS - 1)) * shape.size)
        with when(age.equals(1)):
            store_state(last_change, [-vector for vector in load_state(shape, stepper.x_change)])
        stepper.advance()
