"""The peak of a log density of a few variables within a box, and its width."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

from timing3body.numerics import Array

LogDensity = Callable[[Array], float]
_MOST_HALVINGS = 45
_STEP = 1e-4  # of a width


def widths(density: LogDensity, point: Array, bounds: Array) -> Array:
    """How far each variable alone can move from `point` before the log density changes by a half.

    `bounds` has a row with the two ends of each variable. A width is at most half of that range.
    """
    peak, found = density(point), np.ptp(bounds, axis=1) / 2

    def change(step: Array) -> float:
        return max(abs(density(end.clip(*bounds.T)) - peak) for end in (point + step, point - step))

    for place, axis in enumerate(np.eye(point.size)):
        for _ in range(_MOST_HALVINGS):
            if change(found[place] * axis) < 0.5:
                break
            found[place] /= 2
    return np.asarray(found)


def climb(density: LogDensity, starts: Iterable[Array], bounds: Array) -> tuple[float, Array]:
    """The highest log density that an ascent from any of the `starts` finds, and where."""
    ends = [_ascend(density, start.clip(*bounds.T), bounds) for start in starts]
    # Far from the peak the widths were only slopes.
    return _ascend(density, max(ends, key=lambda end: end[0])[1], bounds)


def _ascend(density: LogDensity, start: Array, bounds: Array) -> tuple[float, Array]:
    scale, base = widths(density, start, bounds).clip(1e-300), density(start)
    end = optimize.minimize(
        lambda move: base - density(start + scale * move),
        np.zeros(start.size),
        method="L-BFGS-B",
        bounds=(bounds - start[:, None]) / scale[:, None],
        options={"eps": _STEP, "gtol": 0.01, "ftol": 1e-7, "maxiter": 80},
    )
    return base - float(end.fun), (start + scale * end.x).clip(*bounds.T)
