"""A polynomial surrogate of the posterior around one solution, which is cheap to draw from.

On a real triple the linearised model is off by up to 100σ, but almost only in directions that the
orbital elements η can make up for. So the posterior is reparametrised by a position (v, s), where
v is the whitened model minus data along those directions, and s is as in `OrbitSpace`. A
polynomial predicts the η that goes with a position, and the χ² that is left. In (v, s) the
posterior is nearly spherical, however curved it is in (η, s).
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fitters.inference.mcmc.coordinates import OrbitSpace
from fitters.inference.mcmc.local_posterior import Evaluation, LocalPosterior
from fitters.numerics.polynomial import Polynomial, linear_terms, quadratic_terms
from fitters.numerics.student import Student
from timing3body.numerics import Array

_MOST_NEWTON_STEPS, _NEWTON_TOLERANCE = 12, 1e-8
_GOOD_ENOUGH = 0.03  # σ
_TRIAL_DRAWS = 3000
_CURVED_AXES, _WIDER = 3, 0.5
# A polynomial extrapolates badly, so the surrogate is kept within these factors of the proposal.
_LEAST_RATIO, _MOST_RATIO = 0.05, 20.0


class Prediction(NamedTuple):
    """The surrogate's prediction at positions (v, s): points, ln |∂η/∂v|, and ln posterior.

    The `projections` are those of an `Evaluation`.
    """

    points: Array
    log_jacobian: Array
    log_density: Array
    projections: Array


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A polynomial approximation of one solution's posterior, and a proposal to draw from it.

    The Student-t `proposal` covers the surrogate posterior, whose integral is exp(`log_mass`).

    The polynomial `shape` takes ((v, s as fitted) − `middle`)·`axes`. It gives η − v, the rest of
    `Evaluation.projections`, and half of the χ² that no parameter can change, over its least.
    """

    space: OrbitSpace
    proposal: Student
    middle: Array
    axes: Array
    shape: Polynomial
    log_mass: float = 0.0

    @classmethod
    def linearised(cls, space: OrbitSpace, rng: np.random.Generator) -> "Surrogate":
        """The untrained surrogate: the linearised model, without the dependence of χ² on s."""
        draws, count = space.approximate_draws(_TRIAL_DRAWS, rng), space.n_elements
        masses = space.as_fitted(draws[:, count:])
        axes = np.eye(space.size)
        if masses.size:
            axes[count:, count:] = np.linalg.inv(Student.around(masses).root).T
        terms = linear_terms(space.size)
        flat = Polynomial(tuple(terms), np.zeros((len(terms), space.directions.shape[1] + 1)))
        middle = np.append(np.zeros(count), masses.mean(axis=0))
        return cls(space, Student.around(draws), middle, axes, flat)

    def predict(self, positions: Array) -> Prediction:
        """Predict the sampler's point and the log posterior for each row (v, s) of `positions`."""
        count = self.space.n_elements
        log_prior = self.space.log_prior(positions[:, count:])
        inside = np.where(np.isfinite(log_prior)[:, None], positions, self.proposal.centre)
        values, slopes = self._map_and_jacobian(self._coordinates(inside))
        points = np.hstack([positions[:, :count] + values[:, :count], positions[:, count:]])
        log_jacobian = np.linalg.slogdet(slopes)[1]
        projections = np.hstack([positions[:, :count], values[:, count:-1]])
        density = log_prior + log_jacobian - np.sum(projections**2, axis=1) / 2 - values[:, -1]
        return Prediction(points, log_jacobian, density, projections)

    def position_of(self, point: Array, evaluation: Evaluation) -> Array | None:
        """Invert `predict`: the position that maps to `point`, if Newton's method finds one.

        It starts from the measured v, so a point has one position even if the map is many-to-one.
        """
        count = self.space.n_elements
        position = np.append(evaluation.projections[:count], point[count : self.space.size])
        coordinates = self._coordinates(position[None])
        with np.errstate(all="ignore"):
            for _ in range(_MOST_NEWTON_STEPS):
                values, slopes = self._map_and_jacobian(coordinates)
                miss = point[:count] - coordinates[0, :count] - values[0, :count]
                if np.abs(miss).max(initial=0.0) < _NEWTON_TOLERANCE:
                    return np.append(coordinates[0, :count], position[count:])
                if not 0 < abs(np.linalg.det(slopes[0])) < math.inf:
                    break
                coordinates[0, :count] += np.linalg.solve(slopes[0], miss)
        return None

    def trained(self, points: Array, outcomes: Array) -> "Surrogate":
        """A copy whose polynomial is fitted to the full model's `outcomes` at these `points`.

        The outcomes are as `outcomes_at` gives them.
        """
        count, size = self.space.n_elements, self.space.size
        coordinates = self._coordinates(np.hstack([outcomes[:, :count], points[:, count:]]))
        values = np.hstack([points[:, :count] - outcomes[:, :count], outcomes[:, count:]])
        # Points of high χ² get little weight: they need terms that the posterior does not.
        distance = np.sum(outcomes[:, :-1] ** 2, axis=1) + 2 * np.abs(outcomes[:, -1])
        weights = 1 / (1 + (distance / (2 * size + 20)) ** 2)
        axes, terms = self.axes, quadratic_terms(size)
        if len(points) > 1.3 * len(terms) + 4 * size:
            # The curvature lies along a few loose directions. With those as axes, few terms do.
            first = Polynomial.fitted(coordinates @ axes, values, weights**2, terms, math.inf)
            curvature = first.curvature()
            axes = axes @ np.linalg.eigh(np.einsum("kij,kil->jl", curvature, curvature))[1]
        terms = linear_terms(size)
        shape = Polynomial.fitted(coordinates @ axes, values, weights, terms, _GOOD_ENOUGH)
        return replace(self, axes=axes, shape=shape)

    def widened(self, positions: Array) -> Array:
        """The `positions`, farther out along the axes of greatest curvature."""
        curved = np.linalg.qr(self.axes[:, -_CURVED_AXES:])[0]
        root, offsets = self.proposal.root, positions - self.proposal.centre
        white = np.linalg.solve(root, offsets.T).T
        return positions + _WIDER * (white @ curved) @ (root @ curved).T  # type: ignore[no-any-return]

    def centred(self, rng: np.random.Generator) -> "Surrogate":
        """One round of adaptive importance sampling, which updates `proposal` and `log_mass`."""
        positions = self.proposal.draw(_TRIAL_DRAWS, rng)
        ratio = self.predict(positions).log_density - self.proposal.log_density(positions)
        ratio = ratio.clip(max=np.quantile(ratio, 0.98, method="lower"))
        total = float(logsumexp(ratio))
        proposal = Student.around(positions, np.exp(ratio - total))
        return replace(self, proposal=proposal, log_mass=total - math.log(_TRIAL_DRAWS))

    def _coordinates(self, positions: Array) -> Array:
        """The `positions` with each cos i converted to KIN or MRATIO, less the `middle`."""
        count = self.space.n_elements
        special = self.space.as_fitted(positions[:, count:])
        return np.hstack([positions[:, :count], special]) - self.middle  # type: ignore[no-any-return]

    def _map_and_jacobian(self, coordinates: Array) -> tuple[Array, Array]:
        """The polynomial's values, and ∂η/∂v."""
        count = self.space.n_elements
        values, slopes = self.shape(coordinates @ self.axes)
        return values, np.eye(count) + slopes[:, :count] @ self.axes[:count].T


def trusted(log_ratio: Array) -> Array:
    """ln of importance weights, kept within the range in which a surrogate is trusted."""
    clipped = np.clip(log_ratio, math.log(_LEAST_RATIO), math.log(_MOST_RATIO))
    return np.where(np.isfinite(log_ratio), clipped, -np.inf)


def outcomes_at(local: LocalPosterior, points: Array) -> Array:
    """Evaluate the full model at `points`, to give a row of training data for each.

    A row has the `Evaluation.projections`, and then half of the χ² that remains outside them, less
    that of the best fit. It is NaN for an impossible point.
    """
    rows = np.full((len(points), local.space.directions.shape[1] + 1), np.nan)
    for row, evaluation in zip(rows, local.integrate(list(points)), strict=True):
        if evaluation is not None:
            along = evaluation.projections
            row[:] = np.append(along, (evaluation.chi2 - along @ along - local.least_chi2) / 2)
    return rows
