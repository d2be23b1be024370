"""Nonlinear least squares on the orbital parameters, with the linear ones projected out."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lmfit
import numpy as np
from scipy.linalg import qr

from fitters.fitting.linear import DEGENERATE, Projector
from fitters.observations.noise import Noise
from timing3body.dynamics import Delay
from timing3body.epochs import Epochs
from timing3body.errors import Timing3BodyError
from timing3body.model import TOAModel
from timing3body.numerics import Array

# A fit has converged when a full Gauss–Newton step would gain less than this much χ², in units of
# χ²/dof where that is above 1: the parameters are then within 0.03σ of the minimum.
CONVERGED_GAIN = 1e-3
_AIMED_GAIN = CONVERGED_GAIN / 5
_MOST_EVALUATIONS = 400


@dataclass(frozen=True)
class Solution:
    model: TOAModel
    chi2: float
    converged: bool
    iterations: int
    delay: Delay  # with its derivatives by the free parameters


@dataclass(frozen=True, eq=False)
class OrbitProblem:
    epochs: Epochs
    observed: Array
    design: Array
    noise: Noise

    @property
    def mjd(self) -> Array:
        return self.epochs.mjd

    @cached_property
    def project(self) -> Projector:
        return Projector(self.design, self.noise)

    def select(self, rows: Array | slice) -> "OrbitProblem":
        return OrbitProblem(
            self.epochs[rows], self.observed[rows], self.design[rows], self.noise.select(rows)
        )

    def residuals(self, model: TOAModel) -> Array:
        """Whitened, and less what the linear parameters absorb."""
        return self.project(self.observed - model.evaluate(self.epochs).seconds)

    def solve(self, model: TOAModel, most_evaluations: int = _MOST_EVALUATIONS) -> Solution:
        """Descend from a tuned model to the nearest minimum."""
        return _Descent(self, model).run(most_evaluations)


class _Converged(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Linearisation:
    model: TOAModel
    delay: Delay
    residuals: Array
    jacobian: Array

    @classmethod
    def of(cls, problem: OrbitProblem, model: TOAModel) -> "_Linearisation":
        delay = model.evaluate(problem.epochs, model.free_parameters)
        residuals = problem.project(problem.observed - delay.seconds)
        return cls(model, delay, residuals, np.asfortranarray(problem.project(delay.jacobian)))

    @cached_property
    def triangle(self) -> Array:
        """R of [jacobian, residuals], which holds all that least squares needs of them."""
        both = np.empty((self.residuals.size, self.jacobian.shape[1] + 1), order="F")
        both[:, :-1], both[:, -1] = self.jacobian, self.residuals
        return qr(both, mode="raw", overwrite_a=True, check_finite=False)[1]  # type: ignore[no-any-return]


class _Descent:
    """One run of Levenberg–Marquardt. lmfit sees offsets from the start, in units of about 1σ."""

    def __init__(self, problem: OrbitProblem, start: TOAModel) -> None:
        self._problem, self._names = problem, start.free_parameters
        self._first = self._latest = _Linearisation.of(problem, start)
        self._iterations, self._last_was_accepted = 0, True
        columns = self._first.triangle[:, :-1]
        self._scale = np.linalg.norm(columns, axis=0)
        # Parameters that repeat others, or do nothing, stay where they are.
        self._scale[self._scale == 0] = np.inf
        triangle, order = qr(columns / self._scale, mode="r", pivoting=True)
        self._moved = np.sort(order[: (np.abs(np.diag(triangle)) > DEGENERATE).sum()])
        self._accept(self._first)

    def run(self, most_evaluations: int) -> Solution:
        if self._gain > _AIMED_GAIN:
            offsets = lmfit.Parameters()
            offsets.add_many(*((f"p{index}", 0.0) for index in self._moved))
            minimizer = lmfit.Minimizer(
                self._residuals, offsets, nan_policy="propagate", calc_covar=False
            )
            with suppress(_Converged), np.errstate(all="ignore"):
                minimizer.leastsq(
                    Dfun=self._jacobian,
                    col_deriv=True,
                    max_nfev=most_evaluations,
                    ftol=_AIMED_GAIN / 20 / self._problem.mjd.size,
                    xtol=1e-14,
                    # MINPACK limits its first step to this many times the offsets' zero length.
                    factor=1e12,
                )
        best = self._best
        return Solution(
            best.model, self._chi2, self._gain < CONVERGED_GAIN, self._iterations, best.delay
        )

    def _accept(self, point: _Linearisation) -> None:
        """Record a point of the descent, and how much is left to gain there."""
        self._best, self._chi2 = point, float(point.residuals @ point.residuals)
        self._iterations += 1
        columns = point.triangle[:, self._moved] / self._scale[self._moved]
        step = np.linalg.lstsq(columns, point.triangle[:, -1], rcond=DEGENERATE)[0]
        self._gain = float(np.sum((columns @ step) ** 2)) / max(
            1.0, self._chi2 / point.residuals.size
        )

    def _model_at(self, offsets: Any) -> TOAModel:
        steps = {self._names[i]: offsets[f"p{i}"].value / self._scale[i] for i in self._moved}
        return self._first.model.with_system(self._first.model.system.shifted(steps))

    def _linearised(self, model: TOAModel) -> _Linearisation:
        if model != self._latest.model:
            self._latest = _Linearisation.of(self._problem, model)
        return self._latest

    def _residuals(self, offsets: Any) -> Array:
        with suppress(Timing3BodyError):
            model = self._model_at(offsets)
            # After a good step the next is likely good too, and its derivatives will be asked for.
            hopeful, self._last_was_accepted = self._last_was_accepted, model == self._best.model
            if hopeful or model == self._latest.model:
                residuals = self._linearised(model).residuals.copy()
            else:
                residuals = self._problem.residuals(model)
            if np.isfinite(residuals).all():
                return residuals
        return 1e3 * self._first.residuals  # no such orbit: a wall to turn back from

    def _jacobian(self, offsets: Any) -> Array:
        point, self._last_was_accepted = self._linearised(self._model_at(offsets)), True
        if point is not self._best:
            self._accept(point)
            if self._gain < _AIMED_GAIN:
                raise _Converged
        return point.jacobian.T[self._moved] / -self._scale[self._moved, None]  # type: ignore[no-any-return]
