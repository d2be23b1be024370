"""The posterior density around one solution of the fit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitters.data.noise import Noise
from fitters.inference.alternation import problem_of
from fitters.inference.mcmc.coordinates import OrbitSpace
from fitters.inference.optimum import Optimum
from fitters.likelihoods.marginal import Likelihood
from fitters.signals import base
from fitters.signals.base import parameters_of
from fitters.signals.noise_model import FittedNoise
from fitters.signals.timing_model import timing_signals
from timing3body.errors import Timing3BodyError
from timing3body.numerics import Array
from timing3body.system import System


class Evaluation(NamedTuple):
    """The full model at one point: its residuals in `seconds`, and `chi2` under one held noise.

    `projections` are the whitened model minus data along each of `OrbitSpace.directions`, in σ.
    """

    seconds: Array
    chi2: float
    projections: Array
    log_prior: float
    prior_chi2: float  # of the user's priors on the orbits, which `chi2` includes


class LocalPosterior:
    """The log posterior around the minimum `best`, as a function of the sampler's point.

    The linear parameters are marginalised exactly, and so is the noise's realisation. `pulsar_mass`
    is the mean and width of a normal prior, in M☉; `near` is as in `OrbitSpace`. The parameters
    of any `noise` are sampled too; the coordinates and χ² are then those under the
    `proposal_noise`. It holds nothing of PINT's, so it is cheap to send to a worker.
    """

    def __init__(
        self,
        best: Optimum,
        pulsar_mass: tuple[float, float] | None,
        near: System | None = None,
        noise: FittedNoise | None = None,
        proposal_noise: Noise | None = None,
    ) -> None:
        timing = best.timing
        self._problem = problem_of(best.data, timing, best.system)
        if proposal_noise is not None:
            self._problem = replace(self._problem, noise=proposal_noise)
        self.space = OrbitSpace(best, self._problem, pulsar_mass, near)
        left = self._problem.residuals(self.space.model)
        self.least_chi2 = float(left @ left - np.sum((left @ self.space.directions) ** 2))
        # The likelihood of the noise, for the residuals of the best fit or of any other orbits.
        self.noise, self.size = None, self.space.size
        if noise is not None:
            signals = *timing_signals(best.linearised_data), *noise.signals
            self.noise = Likelihood.of(best.data, signals, best.residuals)
            self.size += len(self.noise.names)

    @property
    def log_volume(self) -> float:
        """ln of the volume factor that makes the densities of different solutions comparable.

        It is the volume of a unit of η in the par file's units, times that of the marginalised
        linear parameters' posterior.
        """
        return self.space.log_volume - self._problem.project.linear.log_determinant

    @property
    def priors(self) -> list[str]:
        """All the priors, in words for a report."""
        noise = "the noise held at the par file's"
        if self.noise:
            laws = parameters_of(self.noise.processes)
            ranges = " and ".join("{} ({:g} to {:g})".format(p.name, *p.bounds) for p in laws)
            noise = ", ".join(filter(None, ("flat in log EFAC, EQUAD and ECORR", ranges)))
            noise = noise.replace("-", "−")
        given = (*self._problem.priors.linear, *self._problem.priors.orbital)
        return [*self.space.priors, noise, *(str(prior) for prior in given)]

    def __call__(self, point: Array) -> float:
        return self.log_density(self.integrate([point])[0], point[self.space.size :])

    @property
    def batch_size(self) -> int:
        """How many points `integrate` takes in about the time of one."""
        return self.space.model.batch_size(self._problem.epochs)

    def integrate(self, points: Sequence[Array]) -> list[Evaluation | None]:
        """Evaluate the full model at each of the `points`, which is slow.

        An entry is None if the point is outside the priors, or if the orbits' integration fails.
        """
        systems: list[System | None] = [None] * len(points)
        for row, point in enumerate(points):
            with suppress(Timing3BodyError):
                systems[row] = self.space.system(point)
        pairs = zip(points, self._problem.orbits(self.space.model).at_each(systems), strict=True)
        return [delay and self._evaluation(point, delay) for point, delay in pairs]

    def _evaluation(self, point: Array, delay: base.Evaluation) -> Evaluation | None:
        """The residuals, χ² and prior at `point`, given its `delay`; None if χ² is not finite."""
        problem, space = self._problem, self.space
        left, pulls = problem.likelihood.whitened({}, [delay]), delay.pulls
        found = Evaluation(
            seconds=problem.observed - delay.seconds,
            chi2=float(left @ left),
            projections=-left @ space.directions,
            log_prior=float(space.log_prior(point[space.n_elements : space.size])),
            prior_chi2=float(pulls @ pulls),
        )
        return found if math.isfinite(found.chi2) else None

    def log_density(self, evaluation: Evaluation | None, noise: Array) -> float:
        """ln of the posterior. The vector of `noise` parameters is empty if they are held."""
        if evaluation is None:
            return -math.inf
        if self.noise is None:
            return evaluation.log_prior - evaluation.chi2 / 2
        low, high = self.noise.bounds.T
        if np.any((noise < low) | (noise > high)):
            return -math.inf
        deviance = self.noise.deviance(self.noise.values(noise), evaluation.seconds)
        return evaluation.log_prior - (deviance + evaluation.prior_chi2) / 2

    def chi2_change(self, noise: Array) -> Array:
        """The matrix M for which these `noise` parameters raise χ² by about (1, a)·M·(1, a).

        a is the `Evaluation.projections` of a point, and the rise is over its `chi2`.
        """
        assert self.noise is not None
        own = self.noise.products(self.noise.values(noise), self.space.residual_columns)
        return own - self._held_products

    @cached_property
    def _held_products(self) -> Array:
        return self._problem.likelihood.products({}, self.space.residual_columns)

    def describe(self, point: Array) -> dict[str, float]:
        """The values at `point` by name, in the units of a par file: a chain's named columns."""
        system = self.space.system(point)
        assert system is not None
        return self.space.describe(system) | self.describe_noise(point[self.space.size :])

    def describe_noise(self, vector: Array) -> dict[str, float]:
        values = self.noise.values(vector) if self.noise else {}
        return {name.replace(",", ";"): float(value) for name, value in values.items()}

    def locate(self, names: Sequence[str], row: Array) -> Array:
        """The point that `describe` turned into this `row`, whose first columns are `names`."""
        row = row[: len(names)]
        point = self.space.locate(dict(zip(names, row.tolist(), strict=True)))
        if self.noise is None:
            return point
        values = dict(zip(self.noise.names, row[-len(self.noise.names) :], strict=True))
        return np.append(point, self.noise.point(values))
