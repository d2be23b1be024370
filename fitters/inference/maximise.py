"""The highest point of a likelihood, within the bounds of its parameters.

The noise is fitted by Newton's method, with the average information in place of the Hessian
(Gilmour, Thompson & Cullis 1995, Biometrics 51, 1440). That matrix costs one more solve, and saves
most of the steps that a quasi-Newton method takes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fitters.data.parameters import Values
from fitters.likelihoods.marginal import Likelihood
from fitters.numerics.climb import climb
from timing3body.numerics import Array

_MOST_STEPS, _MOST_SHORTENINGS, _MOST_DOUBLINGS = 60, 6, 5
_ROUGH, _FINE = 0.02, 2e-4  # in 2 ln L: what the next step may still promise
_REACH = 1.0  # of a coordinate in one step: a factor of ten, or one unit of an index


class Maximum(NamedTuple):
    log_likelihood: float
    values: dict[str, float]


def maximise(likelihood: Likelihood, starts: Iterable[Values], *, rough: bool = False) -> Maximum:
    """The best end of an ascent from each of the `starts`.

    A `rough` one has ln L to a few hundredths, but may stop early where that is flat.
    Orbits under a fixed noise are a sum of squares, and are left to `least_squares`.
    """
    bounds = likelihood.bounds
    points = np.unique(np.clip([likelihood.point(start) for start in starts], *bounds.T), axis=0)
    if not likelihood.has_gradient:
        height, point = climb(likelihood, points, bounds)
        return Maximum(height, likelihood.values(point))
    ends = (_ascend(likelihood, point, _ROUGH if rough else _FINE) for point in points)
    deviance, point = min(ends, key=lambda end: end[0])
    return Maximum(-deviance / 2, likelihood.values(point))


def _ascend(likelihood: Likelihood, point: Array, enough: float) -> tuple[float, Array]:
    """The lowest deviance next to `point`, and where it is."""
    (low, high), deviance = likelihood.bounds.T, likelihood.deviance(likelihood.values(point))

    def tried(step: Array) -> tuple[float, Array]:
        moved = (point + step).clip(low, high)
        return likelihood.deviance(likelihood.values(moved)), moved

    for _ in range(_MOST_STEPS):
        found = likelihood.gradient(values := likelihood.values(point))
        slope = np.array([found[name] for name in values])
        free = ~(((point <= low) & (slope > 0)) | ((point >= high) & (slope < 0)))
        # The information vanishes faster than the slope where a noise fades away.
        curvature = 2 * likelihood.information(values) + np.diag(np.abs(slope) / _REACH + enough)
        step = np.zeros(point.size)
        step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        if not (promised := -slope @ step / 2) > enough:
            break
        best = tried(step := step / max(1.0, np.abs(step).max() / (2 * _REACH)))
        for _ in range(_MOST_SHORTENINGS):
            if best[0] < deviance:
                break
            best = tried(step := step / 3)
        if not best[0] < deviance:
            break
        # A variance that is far too small grows by only a factor of e in a step.
        for _ in range(_MOST_DOUBLINGS if deviance - best[0] > 1.2 * promised > 20 else 0):
            if not (further := tried(step := 2 * step))[0] < best[0]:
                break
            best = further
        deviance, point = best
    return deviance, point
