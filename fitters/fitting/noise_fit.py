"""EFAC, EQUAD and power-law red noise, by maximum likelihood.

The likelihood is marginalised over the linear parameters. Otherwise the noise that they absorb
would be missed, and the errors would come out too small.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from fitters.fitting.linear import Decomposition
from fitters.fitting.noise_model import NoiseModel
from fitters.observations.dataset import Parameter
from fitters.observations.noise import Noise
from timing3body.constants import YEAR_DAYS
from timing3body.numerics import Array


@dataclass(frozen=True, eq=False)
class NoiseFit:
    model: NoiseModel
    vector: Array

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.parameters(self.vector)

    @property
    def noise(self) -> Noise:
        return self.model.noise(self.vector)

    @classmethod
    def of(
        cls, model: NoiseModel, residuals: Array, columns: Array, start: Array | None = None
    ) -> "NoiseFit":
        """The likeliest noise, with `columns` marginalised."""
        likelihood, data = Likelihood(model, columns), model.data
        if start is None:
            jitter = np.diff(
                (likelihood.without_columns(residuals) / data.errors)[np.argsort(data.timing.mjd)]
            )
            efac, typical = (
                math.log10(max(jitter.std() / math.sqrt(2), 0.1)),
                math.log10(np.median(data.errors)),
            )
            white = np.where(
                np.arange(len(model.names) - 2) < len(data.selectors), efac, typical - 0.5
            )
            # Weak and steep, or strong and flat: the likelihood can have a peak for each.
            starts = [
                np.r_[white, typical + efac + lift, index]
                for lift, index in ((-8.0, 4.0), (-7.0, 2.0))
            ]
        else:
            starts = [start]
        options = {
            "jac": True,
            "bounds": model.bounds,
            "method": "L-BFGS-B",
            "options": {"ftol": 1e-9, "gtol": 2e-3},
        }
        results = [
            optimize.minimize(
                likelihood.with_gradient, first.clip(*model.bounds.T), (residuals,), **options
            )
            for first in starts
        ]
        return cls(model, min(results, key=lambda result: result.fun).x)


class Likelihood:
    """−2 ln L of a noise vector, up to a constant."""

    def __init__(self, model: NoiseModel, columns: Array) -> None:
        self._model, data = model, model.data
        self._flat = Decomposition.of(columns / data.errors[:, None]).basis * data.errors[:, None]
        self._reference = np.array([-13.0, 0.0])
        self._years = max(float(np.ptp(data.timing.mjd)), 1.0) / YEAR_DAYS
        self._log_frequency = np.tile(np.log(np.arange(1, model.modes + 1) / self._years), 2)
        held = [] if data.noise.chromatic is None else [data.noise.chromatic]
        self._basis = np.hstack([self._flat, *held, model.red_basis(*self._reference)])

    def without_columns(self, values: Array) -> Array:
        return values - self._flat @ (self._flat.T @ (values / self._model.data.errors**2))  # type: ignore[no-any-return]

    def __call__(self, vector: Array, residuals: Array) -> float:
        return self._solve(vector, residuals)[0]

    def with_gradient(self, vector: Array, residuals: Array) -> tuple[float, Array]:
        value, white, factor, whitened, left, coefficients, precision = self._solve(
            vector, residuals
        )
        model, reds = self._model, self._log_frequency.size
        root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        spread, pull = (
            white.whiten_epochs_transposed(whitened) @ root.T,
            white.whiten_epochs_transposed(left),
        )
        by_variance = white.epoch_precision - np.sum(spread**2, axis=1) - pull**2
        by_epoch = []
        if model.epoch is not None:
            rows = np.flatnonzero(model.epoch >= 0)
            add = sparse.csr_array(
                (np.ones(rows.size), (model.epoch[rows], rows)), (white.epoch_sigma.size, pull.size)
            )
            weight, variance = add @ white.sigma**-2, white.epoch_sigma[0] ** 2
            slope = (
                np.sum(weight / (1 + variance * weight))
                - np.sum((add @ spread) ** 2)
                - np.sum((add @ pull) ** 2)
            )
            by_epoch = [variance * slope]
        total, equad = (
            np.bincount(model.data.group, by_variance * part) for part in model.variances(vector)
        )
        by_power = 1 - ((root**2).sum(axis=0) + coefficients**2)[-reds:] * precision[-reds:]
        decades = 2 * math.log(10) * np.r_[total, equad[model.with_equad], by_epoch, by_power.sum()]
        return value, np.append(decades, -by_power @ self._log_frequency)

    def _solve(
        self, vector: Array, residuals: Array
    ) -> tuple[float, Noise, Array, Array, Array, Array, Array]:
        white = self._model.white(vector)
        log_power = (
            2 * math.log(10) * (vector[-2] - self._reference[0]) - vector[-1] * self._log_frequency
        )
        precision = np.ones(self._basis.shape[1])
        precision[: self._flat.shape[1]], precision[-log_power.size :] = 0.0, np.exp(-log_power)
        whitened = white.whiten_epochs(self._basis)
        target = white.whiten_epochs(self.without_columns(residuals))
        normal = whitened.T @ whitened
        # Very strong, slow modes repeat the flat columns to within rounding.
        normal[np.diag_indices_from(normal)] = normal.diagonal() * (1 + 1e-13) + precision
        factor = linalg.cholesky(normal, lower=True, check_finite=False)
        coefficients = linalg.cho_solve((factor, True), whitened.T @ target, check_finite=False)
        left = target - whitened @ coefficients
        chi2 = left @ left + precision @ coefficients**2
        value = (
            chi2
            + white.epoch_log_determinant
            + log_power.sum()
            + 2 * np.log(factor.diagonal()).sum()
        )
        return float(value), white, factor, whitened, left, coefficients, precision


def deviance(noise: Noise, chi2: float, columns: Array) -> float:
    """−2 ln L of a fit with `columns` marginalised: it compares fits whose noise differs."""
    solved = Decomposition.of(noise.whiten(columns))
    volume = 2 * (np.log(solved.singular).sum() + np.log(solved.scale).sum())
    return float(chi2 + noise.log_determinant + volume)
