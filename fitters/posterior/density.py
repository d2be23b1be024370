"""The posterior density, and the moves that explore it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from emcee import moves
from scipy import stats

from fitters.fitting import FitResult
from fitters.fitting.alternation import problem_of
from fitters.fitting.noise_fit import Likelihood
from fitters.posterior.chain import Chain
from fitters.posterior.space import OrbitSpace
from timing3body.errors import Timing3BodyError
from timing3body.numerics import Array

_TAIL = 10  # degrees of freedom of the proposals
_NOISE_PILOT_STEPS = 3000
# In ln of the density: above the rounding of an MJD, and too little to move an interval.
_REPLAY_TOLERANCE = 0.05


class Density:
    """The log posterior around the fit `best`, as a function of the sampler's point.

    The linear parameters are marginalised exactly, and so is the noise's realisation. `pulsar_mass`
    is the mean and width of a normal prior, in M☉.
    """

    def __init__(self, best: FitResult, pulsar_mass: tuple[float, float] | None) -> None:
        timing, self._best = best.timing, best
        self._problem = problem_of(best.data, timing, best.system)
        self.space = OrbitSpace(best, self._problem, pulsar_mass)
        self.noise = best.noise_fit.model if best.noise_fit else None
        # Under sampled noise, a linear parameter with a prior is one more process, about its mean.
        rows, flat, known = self._problem.priors, timing.design, None
        self._at_means = np.zeros_like(timing.observed)
        if rows.design is not None:
            places = rows.design.argmax(axis=1)
            known = timing.design[:, places] * [prior.width for prior in rows.linear]
            flat, self._at_means = np.delete(flat, places, axis=1), known @ rows.linear_residuals
        self._likelihood = Likelihood(self.noise, flat, known) if self.noise else None
        self.size = self.space.size + (len(self.noise.names) if self.noise else 0)

    @property
    def priors(self) -> list[str]:
        noise = self.noise.prior if self.noise else "the noise held at the par file's"
        given = (*self._problem.priors.linear, *self._problem.priors.orbital)
        return [*self.space.priors, noise, *(str(prior) for prior in given)]

    def __call__(self, point: Array) -> float:
        vector = point[self.space.size :]
        with suppress(Timing3BodyError):
            if self._allows(vector) and (system := self.space.system(point)) is not None:
                model = self.space.model.with_system(system)
                if self._likelihood is None:
                    whitened = self._problem.residuals(model)
                    return self.space.log_prior(system) - float(whitened @ whitened) / 2
                residuals = self._problem.observed - model.evaluate(self._problem.epochs).seconds
                pulls = self._problem.priors.orbital_residuals(system)
                deviance = self._likelihood(vector, residuals - self._at_means) + pulls @ pulls
                return self.space.log_prior(system) - float(deviance) / 2
        return -math.inf

    def describe(self, point: Array) -> dict[str, float]:
        """The values at `point` by name, in the units of a par file: a chain's named columns."""
        system = self.space.system(point)
        assert system is not None
        described = self.space.describe(system)
        if self.noise:
            noise = self.noise.parameters(point[self.space.size :])
            described |= {parameter.name.replace(",", ";"): parameter.value for parameter in noise}
        return described

    def locate(self, names: Sequence[str], rows: Array) -> Array:
        """The points that `describe` turned into these `rows`, whose first columns are `names`."""
        points = []
        for row in rows[:, : len(names)]:
            point = self.space.locate(dict(zip(names, row.tolist(), strict=True)))
            if self.noise:
                point = np.append(point, self.noise.vector_of(row[-len(self.noise.names) :]))
            points.append(point)
        return np.array(points)

    def replays(self, chain: Chain) -> bool:
        """Whether the last step of `chain` has the log posterior that this density gives it."""
        names = chain.columns[: chain.columns.index("log_posterior")]
        with suppress(Timing3BodyError, ArithmeticError, IndexError):  # far away, or no step yet
            found = [self(point) for point in self.locate(names, chain.values[-1])]
            return np.allclose(found, chain["log_posterior"][-1], rtol=0, atol=_REPLAY_TOLERANCE)
        return False

    def start_and_moves(
        self, walkers: int, rng: np.random.Generator
    ) -> tuple[Array, list[tuple[Any, float]]]:
        """Fresh draws from an approximation mix fastest; differential evolution needs none."""
        draws = self.space.approximate_draws(4000, rng)
        chosen = [(_independent_move(draws, slice(self.space.size)), 0.65), (moves.DEMove(), 0.25)]
        if self.noise:
            pilot = self._noise_draws(rng)
            draws = np.hstack([draws, pilot[rng.integers(len(pilot), size=len(draws))]])
            chosen.append((_independent_move(pilot, slice(self.space.size, None)), 0.5))
        usable = (point for point in draws if math.isfinite(self(point)))
        return np.array([point for point, _ in zip(usable, range(walkers), strict=False)]), chosen

    def _allows(self, vector: Array) -> bool:
        low, high = self.noise.bounds.T if self.noise else (-math.inf, math.inf)
        return bool(np.all((vector >= low) & (vector <= high)))

    def _noise_draws(self, rng: np.random.Generator) -> Array:
        """A short Metropolis run on the noise alone, one coordinate at a time."""
        assert self._best.noise_fit and self._likelihood
        vector, steps = self._best.noise_fit.vector.copy(), []
        residuals = self._best.residuals - self._at_means
        current = self._likelihood(vector, residuals)
        for step in range(_NOISE_PILOT_STEPS):
            trial = vector.copy()
            trial[step % vector.size] += rng.normal() * 10 ** rng.uniform(-2, 0.5)
            if self._allows(trial):
                value = self._likelihood(trial, residuals)
                if value < current + 2 * rng.exponential():
                    vector, current = trial, value
            steps.append(vector)
        return np.array(steps)


def _independent_move(draws: Array, part: slice) -> Any:
    """Replace one part of a point by a draw from a Student t with the moments of `draws`."""
    shape = np.atleast_2d(np.cov(draws.T))
    shape = 0.9 * shape + 1e-6 * np.diag(shape.diagonal())
    proposal = stats.multivariate_t(draws.mean(axis=0), shape, _TAIL, allow_singular=True)

    def propose(points: Array, random: Any) -> tuple[Array, Array]:
        new = points.copy()
        new[:, part] = proposal.rvs(len(points), random).reshape(len(points), -1)
        return new, proposal.logpdf(points[:, part]) - proposal.logpdf(new[:, part])

    return moves.MHMove(propose)
