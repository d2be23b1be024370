"""Nonlinear least squares on the orbital parameters, with the linear ones projected out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitters.observations.noise import Noise
from fitters.runtime.progress import beat
from fitters.solving.descent import Descent, Point
from fitters.solving.linear import Projector
from timing3body.dynamics import DEFAULT_TOLERANCE, Delay
from timing3body.epochs import Epochs
from timing3body.fit_coordinates import stepped
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.system import System

_MOST_EVALUATIONS = 400
# The tolerance bounds the largest error with a margin, so this moves no parameter by 0.02σ.
_SHARE_OF_MEAN_ERROR, _LOOSEST = 0.1, 1e-7
Place = tuple[TOAModel, Delay]


@dataclass(frozen=True, eq=False)
class Solution:
    model: TOAModel
    chi2: float
    converged: bool
    iterations: int
    delay: Delay  # with its derivatives by the free parameters

    @classmethod
    def of(cls, descent: Descent[Place], share: float = 0.0) -> "Solution":
        (model, delay), chi2 = descent.point.place, descent.point.chi2
        converged = descent.converged or descent.gain < share * chi2
        return cls(model, chi2, converged, len(descent.history), delay)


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

    def model(self, system: System) -> TOAModel:
        """A model to descend from, which is as accurate as these TOAs need."""
        mean_error = float(np.sum(self.noise.sigma**-2.0) ** -0.5)
        tolerance = min(max(DEFAULT_TOLERANCE, _SHARE_OF_MEAN_ERROR * mean_error), _LOOSEST)
        return TOAModel(system, tolerance=tolerance).tuned(self.epochs)

    def residuals(self, model: TOAModel) -> Array:
        """Whitened, and less what the linear parameters absorb."""
        return self.project(self.observed - model.evaluate(self.epochs).seconds)

    def solve(
        self,
        model: TOAModel,
        most_evaluations: int = _MOST_EVALUATIONS,
        *,
        to_beat: float = math.inf,
        share: float = 0.0,
    ) -> Solution:
        """Descend from a tuned `model` to the nearest minimum.

        The descent gives up if χ² cannot come down `to_beat`. Where only χ² is wanted, it may end
        with a `share` of χ² still to gain.
        """
        descent = self.descent(model)
        descent.run(most_evaluations, to_beat, share)
        return Solution.of(descent, share)

    def descent(self, model: TOAModel) -> Descent[Place]:
        """A descent from a tuned `model`, which has not yet taken a step."""
        return Descent(self._point(model), model.free_parameters, self._moved)

    def _point(self, model: TOAModel) -> Point[Place]:
        delay = model.evaluate(self.epochs, model.free_parameters)
        residuals = self.project(self.observed - delay.seconds)
        beat(float(residuals @ residuals), residuals.size)
        return Point((model, delay), residuals, self.project(delay.jacobian))

    def _moved(self, place: Place, offsets: Mapping[str, float]) -> Point[Place]:
        return self._point(place[0].with_system(stepped(place[0].system, offsets)))
