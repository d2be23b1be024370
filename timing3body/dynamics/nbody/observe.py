"""Turn one integration step into answers at the times that it covers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from timing3body.dynamics.constants import Constants
from timing3body.dynamics.nbody.bodies import PARAMETERS, Bodies, load_state, rows_of
from timing3body.dynamics.nbody.problem import Shape
from timing3body.dynamics.nbody.relativity import centre_of_energy_shift, shapiro_delay
from timing3body.dynamics.nbody.weights import SLOTS
from timing3body.numerics.dual import Dual
from timing3body.numerics.tracing import WIDTH, Buffer, Value, Variable, at_most, loop, scratch

# The emission time is settled once it moves by less than this share of a step.
_SETTLED_STEPS = 1e-6


def answer_width(shape: Shape, *, states: bool) -> int:
    """An answer is the delay, its rate and any derivatives; or the positions and velocities."""
    if states:
        return 2 * shape.rows
    return 2 + WIDTH if shape.derivatives else 2


@dataclass(frozen=True)
class Polynomial:
    """The motion within one step from the state `origin`, in the form that `weights` gives."""

    dense: Buffer  # the coefficients of the weights
    points: int
    acceleration: Callable[[int, Any], Any]  # the vector of a_k at an offset into the state
    origin: Buffer
    linear: Buffer

    def state_after(self, seconds: Any, step: Any, shape: Shape) -> tuple[list[Any], list[Any]]:
        theta, weights = seconds / step, scratch(2 * SLOTS)
        for at in range(0, self.points, WIDTH):
            weight: Any = 0.0
            slope: Any = 0.0
            for power in reversed(range(self.points + 2)):  # Horner's rule
                slope = slope * theta + weight
                weight = weight * theta + self.dense.load(power * SLOTS + at)
            weights.store(at, weight * (step * step))
            weights.store(SLOTS + at, slope * step)
        x, v = scratch(shape.size), scratch(shape.size)
        for at in loop(shape.size, WIDTH):
            linear, past = (
                self.linear.load(at),
                [self.acceleration(k, at) for k in range(self.points)],
            )
            curve = sum(weights[k] * a for k, a in enumerate(past))
            x.store(at, self.origin.load(at) + (theta * linear + curve))
            v.store(
                at,
                linear * (1 / step) + sum(weights[SLOTS + k] * a for k, a in enumerate(past)),
            )
        return load_state(shape, x), load_state(shape, v)


class Observer:
    """Answers the `count` requests at `times`, in the order in which a run meets them.

    With `states` these are the times of positions and velocities, and else those of arrival.
    """

    def __init__(
        self,
        shape: Shape,
        constants: Constants,
        times: Buffer,
        count: Value,
        answers: Buffer,
        *,
        states: bool,
    ) -> None:
        self._shape, self._constants, self._states = shape, constants, states
        self._times, self._count, self._answers, self._cursor = times, count, answers, Variable(0)

    @property
    def is_done(self) -> Any:
        return self._cursor.value >= self._count

    def is_early(self, time: Any, x: Sequence[Any], step: Any) -> Any:
        """Whether a run that has reached the state `x` at `time` is short of the next request."""
        return (time + self._roemer_delay(x) - self._times[self._cursor.value]) * step < 0

    def answer(self, motion: Polynomial, time: Any, step: Any) -> None:
        """Answer the next request, from a step whose origin is at `time`."""
        shape, cursor = self._shape, self._cursor.value
        ahead = self._times[cursor] - time
        first = cursor * answer_width(shape, states=self._states)
        if self._states:
            rows = np.concatenate(
                [rows_of(shape, state) for state in motion.state_after(ahead, step, shape)]
            )
            for place, row in enumerate(rows):
                self._answers[first + place] = row.real
        else:
            delay, rate = self._delay(motion, ahead, step)
            self._answers[first], self._answers[first + 1] = delay.real, rate
            if shape.derivatives:
                self._answers.store(first + 2, delay.slope(PARAMETERS))
        self._cursor.value = cursor + 1

    def _roemer_delay(self, x: Sequence[Any]) -> Any:
        if self._states:
            return 0.0
        z = self._shape.vectors(rows_of(self._shape, x))[:, 2]
        return (self._constants.each("amplitude") @ z).real

    def _delay(self, motion: Polynomial, ahead: Any, step: Any) -> tuple[Dual, Any]:
        """Solve for the time of emission by Newton's method; gives the delay and its rate."""
        shape = self._shape
        total = Variable(self._roemer_delay(load_state(shape, motion.origin)))
        with at_most(20) as stop_if:
            x, v = (rows_of(shape, s) for s in motion.state_after(ahead - total.value, step, shape))
            x += [Dual(0.0, {"time": rate.real}) for rate in v]
            travel = self._travel_time(
                Bodies(self._constants.each("mass"), shape.vectors(x), shape.vectors(v))
            )
            doppler = 1 / (1 + travel.slope("time"))
            change = (travel.real - total.value) * doppler
            total.value += change
            stop_if(~(abs(change) > _SETTLED_STEPS * abs(step)))
        delay = Dual(total.value, {PARAMETERS: travel.slope(PARAMETERS) * doppler})
        if shape.relativity != "none":
            # The Einstein delay is a reading of the pulsar's clock: it does not move the emission.
            delay += v[-1]
        return delay, travel.slope("time") * doppler

    def _travel_time(self, bodies: Bodies) -> Any:
        total = self._constants.each("amplitude") @ bodies.position[:-1, 2]
        sine = self._constants.each("sine")
        if self._shape.relativity != "none":
            total += sum(shapiro_delay(bodies, j, sine[j]) for j in bodies.companions)
        if self._shape.relativity == "1pn":
            total += sine[-1] * centre_of_energy_shift(bodies)
        return total
