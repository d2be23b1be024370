"""Outliers as a mixture: each TOA errs normally, or with a small chance by far more.

The mixture is fitted by expectation–maximisation, to how far each TOA lies from the prediction of
the others. It ends as a weight for each TOA, so it needs no second likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fitters.data.dataset import Dataset
from fitters.data.noise import Noise
from fitters.inference.decisions import SAME_CHI2, threshold
from fitters.inference.noise_fit import NoiseFit
from fitters.inference.optimum import Optimum
from fitters.inference.sifting import LARGEST_SHARE
from fitters.likelihoods.absorbed import Absorbed
from fitters.signals.noise_model import noise_signals
from timing3body.numerics import Array
from timing3body.system import System

_MOST_PASSES, _MOST_FITS = 10, 5
_LEAST_CONTRAST = 4.0  # of the outliers' scatter over the others'
_SETTLED = 0.1  # the change of the probabilities, as a share of their sum


class Mixture(NamedTuple):
    """Each TOA's `probability` of being an outlier, and the `weights` that follow.

    The mixture's ln L is that under the weights, plus the `correction`. It beats one normal
    distribution of any width by `gain`.
    """

    probability: Array
    weights: Array
    correction: float
    gain: float


def outlier_mixture(data: Dataset, noise: Noise, residuals: Array, columns: Array) -> Mixture:
    """For the `residuals` (s) of a fit to `data`, whose derivatives are `columns`.

    `noise` is the one to use, with the weights of `data` in it.
    """
    plain = replace(data, noise=noise).weighted(None, None).noise
    absorbed, values = Absorbed.of_single_toas(columns, plain), residuals / plain.single_errors
    weights = np.ones(values.size) if data.weights is None else data.weights
    probability = np.zeros(values.size)
    for _ in range(_MOST_PASSES):
        left, variance = absorbed.leave_one_out(values, weights)
        judged, before = np.isfinite(variance), probability.copy()
        if not (squares := left[judged] ** 2 / variance[judged]).any():
            return Mixture(probability, np.ones(values.size), 0.0, 0.0)
        probability[judged], narrow, wide, total = _two_normals(squares)
        weights = 1 - probability * (1 - narrow / wide)
        if has_settled(before, probability):
            break
    stretch = 1 + (1 / weights[judged] - 1) / variance[judged]
    correction = total - _log_normal(squares, narrow * stretch).sum()
    return Mixture(
        probability, weights, correction, total - _log_normal(squares, squares.mean()).sum()
    )


def _two_normals(squares: Array) -> tuple[Array, float, float, float]:
    """Each value's chance to be of the wider one, the two variances, and ln L."""
    narrow, wide, share, total = np.median(squares) / threshold(0.5), squares.max(), 0.02, -math.inf
    for _ in range(_MOST_PASSES**2):
        narrow = max(narrow, 1e-12 * squares.max())
        wide = max(wide, _LEAST_CONTRAST**2 * narrow)
        good, bad = (
            _log_normal(squares, narrow) + math.log1p(-share),
            _log_normal(squares, wide) + math.log(share),
        )
        odd, last, total = expit(bad - good).clip(1e-300), total, np.logaddexp(good, bad).sum()
        if total - last < SAME_CHI2 / 10:
            break
        narrow, wide = np.average(squares, weights=1 - odd), odd @ squares / odd.sum()
        share = float(np.clip(odd.mean(), 0.5 / odd.size, LARGEST_SHARE))
    return odd, float(narrow), float(wide), float(total)


def with_heavy_tails(data: Dataset, fit: Callable[[Dataset], Optimum]) -> tuple[Dataset, Optimum]:
    """`data` with the weights that their own `fit` gives them, and that fit."""
    optimum = fit(data)
    for _ in range(_MOST_FITS):
        before, data = (
            data.outlier_probability,
            reweighted(data, optimum.residuals, optimum.columns(), optimum.system),
        )
        optimum = fit(data)
        if has_settled(before, data.outlier_probability):
            break
    return noted(data), replace(optimum, data=noted(optimum.data))


def noted(data: Dataset) -> Dataset:
    """`data`, with a note on their weights."""
    assert data.outlier_probability is not None
    rows = np.flatnonzero(data.outlier_probability > 0.5)
    places = ": " * bool(rows.size) + "; ".join(map(data.place, rows[:5])) + "; …" * (rows.size > 5)
    note = (
        f"With heavy tails, {rows.size:,} of {data.n_toas:,} TOAs are likely outliers, and "
        f"count for little{places}."
    )
    return replace(data, notes=(*data.notes, note))


def reweighted(data: Dataset, residuals: Array, columns: Array, system: System | None) -> Dataset:
    """`data` with new weights. The noise is fitted, or its peaks would pass for outliers."""
    for _ in range(_MOST_FITS):
        before, signals = data.outlier_probability, noise_signals(data, system, stationary=True)
        noise = NoiseFit.by_blocks(data, signals, residuals, columns).noise
        mixture = outlier_mixture(data, noise, residuals, columns)
        data = data.weighted(mixture.weights, mixture.probability)
        if has_settled(before, mixture.probability):
            break
    return data


def has_settled(before: Array | None, after: Array | None) -> bool:
    if before is None or after is None:
        return False
    return bool(np.abs(after - before).sum() < _SETTLED * max(1.0, after.sum()))


def _log_normal(squares: Array, variance: Array | float) -> Array:
    return -(squares / variance + np.log(variance)) / 2
