"""Measure the spin period within each session that has enough TOAs."""

import math
from itertools import product

import numpy as np

from fitters.data.dataset import Dataset
from fitters.data.noise import session_of_each
from fitters.data.periods import Periods
from fitters.inference.counting.connection import count_turns
from fitters.inference.counting.counts import Widths
from fitters.inference.counting.sessions import Arrivals
from fitters.inference.decisions import CLEAR_CHI2
from timing3body.constants import DAY, SPEED_OF_LIGHT
from timing3body.numerics import Array

_LONGEST_FIT = 0.15  # days; the TOAs within this give one period, by one polynomial
_SPEEDS, _ORBITAL_RATES = (1e-6, 3e-5, 1e-3), (1e-6, 3e-5, 5e-4)  # in c; radians a second
_DEGREE, _SAME_TIME, _FEWEST_TIMES = 5, 5.0, 3  # of the delay's polynomial; seconds
_LIKELY = 0.9  # for a session's count; the fit of the orbit allows for the few that are wrong


def session_periods(data: Dataset, arrivals: Arrivals, dm_error: float) -> Periods:
    """Measure the spin period, and if possible the acceleration, in each session of `data`.

    The pulses are counted within each session, and one without a single likely count is left out.
    `arrivals` are the same TOAs, and `dm_error` is the prior width of the DM, in pc/cm³.
    """
    mjd, names = arrivals.epochs.mjd, [parameter.name for parameter in data.timing.parameters]
    others = np.array([name == "DM" for name in names]) | arrivals.is_jump
    session, found = session_of_each(np.asarray(mjd, float), _LONGEST_FIT), []
    for rows in (np.flatnonzero(session == each) for each in np.unique(session)):
        middle = float(np.average(mjd[rows], weights=arrivals.sigma[rows] ** -2))
        seconds = np.asarray((mjd[rows] - middle) * DAY, float)
        if (times := 1 + np.count_nonzero(np.diff(np.sort(seconds)) > _SAME_TIME)) < _FEWEST_TIMES:
            continue
        powers = np.column_stack([seconds**n / math.factorial(n) for n in range(1, _DEGREE + 1)])
        own = Arrivals(
            epochs=arrivals.epochs[rows],
            observed=arrivals.observed[rows],
            design=np.hstack([powers, arrivals.design[rows][:, others]]),
            sigma=arrivals.sigma[rows],
            period=arrivals.period[rows],
        )
        if measured := _measured(own, int(times), dm_error):
            found.append((middle, np.mean(own.period), *measured))
    when, model, rate, error, change, change_error = np.array(found, float).reshape(-1, 6).T
    return Periods(
        source=data.source,
        mjd=when,
        period=model / (1 - rate),
        error=model * error,
        acceleration=change * SPEED_OF_LIGHT,
        acceleration_error=change_error * SPEED_OF_LIGHT,
        simulated=data.simulated,
    )


def _measured(session: Arrivals, times: int, dm_error: float) -> tuple[float, ...] | None:
    """Count the pulses of one `session`, and fit a polynomial to its delay.

    Returns the first derivative, its error, the second derivative (1/s) and its error. `times` is
    the number of distinct times, and with only three the last two are NaN. None if no count is
    likely enough.
    """
    others = np.full(session.design.shape[1] - _DEGREE, dm_error)
    each = [*product(_SPEEDS, _ORBITAL_RATES)]
    priors = [
        Widths(-math.log(len(each)), np.append(speed * rate ** np.arange(_DEGREE), others))
        for speed, rate in each
    ]
    counts = count_turns(session, None, priors, white=True)
    if counts.best_weight < _LIKELY:
        return None
    count = counts.listed[0]
    weights = count.is_used / session.sigma
    target = (session.observed + count.turns * session.period) * weights

    def fitted(degree: int) -> tuple[Array, Array, float]:
        design = np.delete(session.design, range(degree, _DEGREE), axis=1) * weights[:, None]
        sizes = np.linalg.norm(design, axis=0).clip(1e-300)
        inverse = np.linalg.pinv(design / sizes, rcond=1e-9) / sizes[:, None]
        values = inverse @ target
        return (
            values,
            np.linalg.norm(inverse, axis=1),
            float(np.sum((target - design @ values) ** 2)),
        )

    fits = [fitted(degree) for degree in range(min(2, times - 2), min(_DEGREE, times - 2) + 1)]
    values, errors, _ = next(fit for fit in fits if fit[2] < fits[-1][2] + CLEAR_CHI2)
    curvature = (values[1], errors[1]) if times > _FEWEST_TIMES else (math.nan, math.nan)
    return values[0], errors[0], *curvature
