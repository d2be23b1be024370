"""The timing model but our orbits, linearised: spin, astrometry, dispersion, jumps, and so on."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fitters.data.dataset import Dataset
from fitters.data.parameters import Parameter, Values
from fitters.data.prior_rows import PriorRows
from fitters.signals.base import Delay, Evaluation, LinearDelay, Signal
from timing3body.numerics import Array


class TimingParameters(Delay):
    """Those of the timing model that must not be integrated out, such as a tied one."""

    def __init__(self, parameters: tuple[Parameter, ...], columns: Array) -> None:
        self.parameters, self._columns = parameters, columns

    def evaluate(self, values: Values, *, derivatives: bool = False) -> Evaluation:
        steps = np.array([values[p.name] - p.value for p in self.parameters])
        no_pulls = np.zeros((0, steps.size))
        return Evaluation(self._columns @ steps, self._columns, no_pulls[:, 0], no_pulls)


def timing_signals(data: Dataset, explicit: Collection[str] = ()) -> list[Signal]:
    """The timing model of `data` with its priors, integrated out but for the `explicit` names."""
    timing, priors = data.timing, {prior.name: prior for prior in data.priors}
    is_explicit = np.array([parameter.name in explicit for parameter in timing.parameters])
    rest = PriorRows.of([p for p in data.priors if p.name not in explicit], timing, None)
    if not is_explicit.any():
        return [LinearDelay(timing.design, rest)]
    own = (replace(p, prior=priors.get(p.name)) for p in timing.parameters if p.name in explicit)
    return [
        LinearDelay(timing.design[:, ~is_explicit], rest.keeping(~is_explicit)),
        TimingParameters(tuple(own), timing.design[:, is_explicit]),
    ]
