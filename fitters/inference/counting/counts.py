"""Counts of the pulses, each with its weight, and the priors under which they are weighed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fitters.inference.decisions import COUNT_FALSE_ALARM
from timing3body.numerics import Array
from timing3body.system import System

NO_COUNT = math.log(0.01)  # the prior that no model of the list holds, so that phases are random


class Widths(NamedTuple):
    """One normal prior on the parameters, with ln of its own probability in `log_prior`.

    `errors` has its widths: for the orbits' free parameters, and then for the design's columns.
    """

    log_prior: float
    errors: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Count:
    """One assignment of pulse numbers to the TOAs, with the linear fit that follows from it.

    `turns` periods are to be added to each arrival. `log_weight` is ln of the count's unnormalised
    probability, and `noise` names its likeliest noise model.

    The fit changes the parameters by `offsets`, whose covariance is root·rootᵀ. `columns` is the
    design matrix, in turns. `phases` are the post-fit residuals in turns, about the offset `zero`
    of the first group of JUMPs. `is_used` is false for the outliers. `doubts` are the gaps, as
    pairs of MJDs, across which more than one count was possible at first.
    """

    turns: Array
    log_weight: float
    noise: str
    offsets: Array
    root: Array
    columns: Array
    phases: Array
    zero: float
    is_used: Array
    doubts: tuple[tuple[float, float], ...]
    scatter: float  # the rms of a session's phase about a smooth model, in turns
    system: System | None = None
    attempt: int = 0  # tells apart the models of counts that are pooled


@dataclass(frozen=True, eq=False)
class Counts:
    """The likeliest pulse counts, `listed` best first.

    `log_rest` is ln of the total weight of all others, whether or not they were followed.
    `complete` is false if the limit on the work was reached.
    """

    listed: list[Count]
    log_rest: float
    complete: bool = True

    @cached_property
    def weights(self) -> Array:
        """The probability of each count that is listed."""
        logs = np.array([*(count.log_weight for count in self.listed), self.log_rest, NO_COUNT])
        return np.asarray(np.exp(logs - logsumexp(logs))[:-2])

    @property
    def best_weight(self) -> float:
        return float(self.weights.max(initial=0.0))

    @property
    def is_unique(self) -> bool:
        return self.best_weight > 1 - COUNT_FALSE_ALARM


def pooled(results: Sequence[Counts]) -> Counts:
    """Merge the counts that several models give for the same TOAs, adding equal counts' weights.

    Each model's prior must be in its weights already.
    """
    same: dict[bytes, list[Count]] = {}
    for count in (count for result in results for count in result.listed):
        same.setdefault((count.turns - count.turns[0] + 0.0).tobytes(), []).append(count)
    listed = [
        replace(
            max(each, key=lambda count: count.log_weight),
            log_weight=float(logsumexp([count.log_weight for count in each])),
        )
        for each in same.values()
    ]
    return Counts(
        sorted(listed, key=lambda count: -count.log_weight),
        float(logsumexp([result.log_rest for result in results])),
        all(result.complete for result in results),
    )
