"""Nonlinear least squares on the orbital parameters, with the linear ones projected out."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lmfit
import numpy as np
from scipy.linalg import qr

from fitters.fitting.linear import DEGENERATE, Projector
from fitters.noise import Noise
from timing3body.errors import Timing3BodyError
from timing3body.model import TOAModel
from timing3body.numerics import Array

# A fit has converged when a full Gauss–Newton step would gain less than this much χ², in units of
# χ²/dof where that is above 1: the parameters are then within 0.03σ of the minimum.
CONVERGED_GAIN = 1e-3
_AIMED_GAIN = CONVERGED_GAIN / 100
_MOST_EVALUATIONS = 400


@dataclass(frozen=True)
class Solution:
    model: TOAModel
    chi2: float
    converged: bool
    iterations: int


@dataclass(frozen=True, eq=False)
class OrbitProblem:
    mjd: Array
    observed: Array
    design: Array
    noise: Noise

    @cached_property
    def project(self) -> Projector:
        return Projector(self.design, self.noise)

    def select(self, rows: Array | slice) -> "OrbitProblem":
        return OrbitProblem(
            self.mjd[rows], self.observed[rows], self.design[rows], self.noise.select(rows)
        )

    def residuals(self, model: TOAModel) -> Array:
        """Whitened, and less what the linear parameters absorb."""
        return self.project(self.observed - model.evaluate(self.mjd).seconds)

    def solve(self, model: TOAModel, most_evaluations: int = _MOST_EVALUATIONS) -> Solution:
        """Descend from a tuned model to the nearest minimum."""
        return _Descent(self, model).run(most_evaluations)


class _Converged(Exception):
    pass


class _Descent:
    """One run of Levenberg–Marquardt. lmfit sees offsets from the start, in units of about 1σ."""

    def __init__(self, problem: OrbitProblem, start: TOAModel) -> None:
        self._problem, self._start = problem, start
        self._names = start.free_parameters
        self._iterations = 0
        self._first = residuals, jacobian = self._linearise(start)
        self._scale = np.linalg.norm(jacobian, axis=0)
        # Parameters that repeat others, or do nothing, stay where they are.
        self._scale[self._scale == 0] = np.inf
        triangle, order = qr(self._triangle[:-1, :-1] / self._scale, mode="r", pivoting=True)
        self._moved = np.sort(order[: (np.abs(np.diag(triangle)) > DEGENERATE).sum()])
        self._judge(start, residuals)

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
                    max_nfev=most_evaluations,
                    ftol=_AIMED_GAIN / self._problem.mjd.size,
                    xtol=1e-14,
                    # MINPACK limits its first step to this many times the offsets' zero length.
                    factor=1e12,
                )
        return Solution(self._model, self._chi2, self._gain < CONVERGED_GAIN, self._iterations)

    def _linearise(self, model: TOAModel) -> tuple[Array, Array]:
        problem = self._problem
        delay = model.evaluate(problem.mjd, self._names)
        both = problem.project(np.column_stack([delay.jacobian, problem.observed - delay.seconds]))
        size = both.shape[1]
        self._triangle = np.zeros((size, size))
        self._triangle[: len(both)] = np.linalg.qr(both, mode="r")
        self._iterations += 1
        return both[:, -1], both[:, :-1]

    def _judge(self, model: TOAModel, residuals: Array) -> None:
        """Record a point that the descent has accepted, and how much is left to gain there."""
        self._model, self._chi2 = model, float(residuals @ residuals)
        columns = self._triangle[:, self._moved] / self._scale[self._moved]
        step = np.linalg.lstsq(columns, self._triangle[:, -1], rcond=DEGENERATE)[0]
        self._gain = float(np.sum((columns @ step) ** 2)) / max(1.0, self._chi2 / residuals.size)

    def _model_at(self, offsets: Any) -> TOAModel | None:
        """None at the start."""
        steps = {self._names[i]: offsets[f"p{i}"].value / self._scale[i] for i in self._moved}
        if not any(steps.values()):
            return None
        return self._start.with_system(self._start.system.shifted(steps))

    def _residuals(self, offsets: Any) -> Array:
        with suppress(Timing3BodyError):
            model = self._model_at(offsets)
            residuals = self._first[0].copy() if model is None else self._problem.residuals(model)
            if np.isfinite(residuals).all():
                return residuals
        return 1e3 * self._first[0]  # no such orbit: a wall to turn back from

    def _jacobian(self, offsets: Any) -> Array:
        residuals, jacobian = self._first
        if (model := self._model_at(offsets)) is not None:
            residuals, jacobian = self._linearise(model)
            self._judge(model, residuals)
            if self._gain < _AIMED_GAIN:
                raise _Converged
        return -jacobian[:, self._moved] / self._scale[self._moved]  # type: ignore[no-any-return]
