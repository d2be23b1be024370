"""Solve for the time at which a pulse left the pulsar, inside a kernel."""

from collections.abc import Callable
from typing import Any

from timing3body.numerics.dual import Dual
from timing3body.numerics.tracing import Variable, at_most

ARRIVAL = "arrival"  # the name of the derivative by the time of arrival
_DELAY = "delay"


def solve_delay(parts: Callable[[Dual, Dual], tuple[Any, Any]], start: Any, settled: Any) -> Dual:
    """The whole delay, by Newton's method from `start`, until it moves by under `settled` seconds.

    `parts` is given a trial delay, and a zero that carries the derivatives of the time of emission.
    It returns the travel time, which sets the time of emission, and the delays that do not.
    """
    total = Variable(start)
    with at_most(30) as stop_if:
        trial = total.value
        travel, rest = parts(Dual(trial, {_DELAY: 1.0}), Dual(0.0, {ARRIVAL: 1.0, _DELAY: -1.0}))
        change = (_at_fixed_delay(travel) - trial) * (1 / (1 - travel.slope(_DELAY)))
        total.value += change.real
        stop_if(~(abs(change.real) > settled))
    return trial + change * (1 + rest.slope(_DELAY)) + _at_fixed_delay(rest)  # type: ignore[no-any-return]


def _at_fixed_delay(number: Dual) -> Dual:
    return Dual(number.real, {name: s for name, s in number.slopes.items() if name != _DELAY})
