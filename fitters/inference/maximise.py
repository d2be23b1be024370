"""The highest point of any likelihood, within the bounds of its parameters."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from fitters.data.parameters import Values
from fitters.likelihoods.marginal import Likelihood
from fitters.numerics.climb import climb
from timing3body.numerics import Array

_PATIENCE = 4  # steps


class Maximum(NamedTuple):
    log_likelihood: float
    values: dict[str, float]


def maximise(
    likelihood: Likelihood, starts: Iterable[Values], *, rough: bool = False, enough: float = 0.0
) -> Maximum:
    """The best end of an ascent by L-BFGS-B from each of the `starts`.

    A `rough` one has ln L to a few hundredths, but may stop early where that is flat.
    An ascent also ends once a few steps together gain less than `enough` in 2 ln L.
    Orbits under a fixed noise are a sum of squares, for which `least_squares` is far quicker.
    """
    bounds = likelihood.bounds
    points = np.unique(np.clip([likelihood.point(start) for start in starts], *bounds.T), axis=0)
    if not likelihood.has_gradient:
        height, point = climb(likelihood, points, bounds)
        return Maximum(height, likelihood.values(point))

    def deviance(point: Array) -> tuple[float, list[float]]:
        values = likelihood.values(point)
        gradient = likelihood.noise_gradient(values)
        return likelihood.deviance(values), [gradient[name] for name in values]

    options = {
        "bounds": bounds,
        "jac": True,
        "options": {"ftol": 1e-9, "gtol": 0.03 if rough else 2e-3},
    }
    ends = [
        optimize.minimize(deviance, start, method="L-BFGS-B", callback=_stopper(enough), **options)
        for start in points
    ]
    best = min(ends, key=lambda end: end.fun)
    return Maximum(-float(best.fun) / 2, likelihood.values(best.x))


def _stopper(enough: float) -> Callable[[Any], None]:
    history: list[float] = []

    def stop_if_slow(intermediate_result: Any) -> None:  # scipy goes by this name
        history.append(intermediate_result.fun)
        if len(history) > _PATIENCE and history[-1 - _PATIENCE] - history[-1] < enough:
            raise StopIteration

    return stop_if_slow
