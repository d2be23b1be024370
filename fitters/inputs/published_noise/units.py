"""Let the TOAs say whether a dictionary's DM noise is in TempoNest's unit or in enterprise's.

The same number means 43 times more noise in enterprise's, and no dictionary says which it uses.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize_scalar

from fitters.data.dataset import Dataset
from fitters.data.noise import DM_NOISE, FourierProcess
from fitters.likelihoods.covariance import Projector
from fitters.signals.orbits import Orbits
from timing3body.errors import Timing3BodyError
from timing3body.numerics import Array

_FEWEST_MODES = 30
_RED_INDICES = (0.0, 2.0, 4.0)
_RED_LEVELS = 10.0 ** np.arange(-1.0, 11.0)  # of the slowest mode, over its white variance
_LOG_SCALES = (-3.0, 25.0)  # of the variance of all other noise


def log_likelihoods(data: Dataset, factors: Sequence[float]) -> list[float]:
    """ln L, less a constant, with the amplitude of the DM noise times each of the `factors`.

    The timing model is integrated out. An orbit that the par file lacks would favour the larger
    amplitude, merely because that absorbs it. So each factor is given the likeliest scale of all
    other noise, and the likeliest added red noise.
    """
    dispersion = data.noise.processes[DM_NOISE]
    modes = max(dispersion.frequency.size, _FEWEST_MODES)
    cycles = np.arange(1.0, modes + 1)
    white = np.full(modes, data.noise.mean_error**2)
    frequency, weight = cycles * dispersion.frequency[0], np.ones(data.n_toas)
    red = FourierProcess(dispersion.seconds, frequency, white, weight)
    residuals, columns = _linear_model(data)
    project = Projector(columns, data.noise.without(DM_NOISE))
    left = project(np.column_stack([red.basis, dispersion.basis, residuals]))
    dof = data.n_toas - project.linear.rank
    best = np.full(len(factors), np.inf)
    for log_determinant, products in _under_red_noise(left.T @ left, np.repeat(cycles, 2)):
        found = [log_determinant + each for each in _deviances(products, factors, dof)]
        best = np.minimum(best, found)
    return [-float(deviance) / 2 for deviance in best]


def _linear_model(data: Dataset) -> tuple[Array, Array]:
    """The residuals, and their derivatives by all free parameters."""
    timing, system = data.timing, data.par.system
    if system is not None:
        with suppress(Timing3BodyError):  # the fit will say what is wrong with the orbits
            orbits = Orbits(data, system.under("keplerian"))
            delay = orbits.evaluate({p.name: p.value for p in orbits.parameters}, derivatives=True)
            return timing.observed - delay.seconds, np.hstack([timing.design, delay.jacobian])
    return timing.observed, timing.design


def _under_red_noise(products: Array, cycles: Array) -> Iterator[tuple[float, Array]]:
    """For each trial of red noise: what it adds to ln det C, and the other columns' products.

    `products` are those of whitened columns, of which the first have so many `cycles` in the span.
    """
    count = cycles.size
    yield 0.0, products[count:, count:]
    for index in _RED_INDICES:
        rms = cycles ** (-index / 2)
        power, axes = np.linalg.eigh(products[:count, :count] * np.outer(rms, rms))
        mixed = axes.T @ (products[:count, count:] * rms[:, None])
        for level in _RED_LEVELS:
            growth = 1 + level * power.clip(0.0)
            absorbed = (mixed.T * (level / growth)) @ mixed
            yield float(np.log(growth).sum()), products[count:, count:] - absorbed


def _deviances(products: Array, factors: Sequence[float], dof: int) -> Iterator[float]:
    """−2 ln L for each factor on the first columns, which are modes; the last has the residuals."""
    power, axes = np.linalg.eigh(products[:-1, :-1])
    power, seen = power.clip(0.0), (axes.T @ products[:-1, -1]) ** 2

    def deviance(log_scale: float, factor: float) -> float:
        ratio = factor**2 * np.exp(-log_scale)
        chi2 = max(products[-1, -1] - np.sum(seen * ratio / (1 + ratio * power)), 0.0)
        return float(dof * log_scale + np.log1p(ratio * power).sum() + chi2 * np.exp(-log_scale))

    for factor in factors:
        yield float(minimize_scalar(deviance, bounds=_LOG_SCALES, args=(factor,)).fun)
