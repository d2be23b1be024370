"""Steps of the noise's parameters at fixed orbits, which need no integration."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from fitters.data.noise import Noise
from fitters.inference.mcmc.target import State, Target
from fitters.inference.metropolis import sample
from fitters.inference.optimum import Optimum
from fitters.likelihoods.marginal import Likelihood
from fitters.numerics.student import Student
from fitters.signals.base import LinearDelay
from fitters.signals.noise_model import FittedNoise
from timing3body.numerics import Array

_PILOT_STEPS, _THINNING = 3000, 10
_COVERED = 0.84  # of the pilot's draws; this changes only the speed of the chain


@dataclass(frozen=True, eq=False)
class NoiseMoves:
    """Metropolis-within-Gibbs moves of the noise, with a Student-t `proposal`.

    That is fitted to the `pilot` run's draws. `parts` has the vector's slice for each process.

    `strong_noise` gives each mode of a process a variance that few draws exceed. The orbits are
    proposed under it. Under the best noise their proposals would be too narrow whenever the noise
    is stronger, and a walker that is then far out could not leave.
    """

    pilot: Array
    proposal: Student
    parts: tuple[slice, ...]
    strong_noise: Noise

    @classmethod
    def tuned(cls, best: Optimum, fitted: FittedNoise, rng: np.random.Generator) -> "NoiseMoves":
        """Make a pilot Metropolis run on the `fitted` noise, with `best` linearised and free."""
        signals = LinearDelay(best.columns()), *fitted.signals
        noise = Likelihood.of(best.data, signals, best.residuals)
        pilot = sample(noise, fitted.values, _PILOT_STEPS, rng)
        sizes = [len(signal.parameters) for signal in (*noise.variances, *noise.processes)]
        parts = (slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))
        strong, draws = best.data.noise, [*map(noise.values, pilot[::_THINNING])]
        for process in noise.processes:
            logs = np.quantile([*map(process.log_variances, draws)], _COVERED, axis=0)
            strong = strong.with_basis(process.name, process.basis * np.exp(logs / 2))
        return cls(pilot, Student.around(pilot), tuple(parts), strong)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.pilot[rng.integers(len(self.pilot))]  # type: ignore[no-any-return]

    def step(self, target: Target, state: State, rng: np.random.Generator) -> State:
        """An independence Metropolis move of all the noise, then a random walk of each process."""
        local, size = target.posteriors[state.solution], self.proposal.centre.size
        vector = state.point[-size:]
        value = state.log_posterior - target.log_volumes[state.solution]
        for part in (None, *self.parts):
            trial, log_odds = vector.copy(), 0.0
            if part is None:
                trial = self.proposal.draw(1, rng)[0]
                log_odds = float(np.subtract(*self.proposal.log_density(np.array([vector, trial]))))
            else:
                offset = self.proposal.root[part] @ rng.standard_normal(size)
                trial[part] += offset * 10 ** rng.uniform(-0.5, 0.4) / np.sqrt(offset.size)
            offered = local.log_density(state.evaluation, trial)
            if offered - value + log_odds > -rng.exponential():
                vector, value = trial, offered
        return target.at(state.solution, np.append(state.point[:-size], vector), state.evaluation)


def noise_correction(target: Target, noise: Array, solutions: Array, projections: Array) -> Array:
    """ln of the factor that takes the surrogate posterior from its own noise to this `noise`.

    There is one for each row of `projections`, which belongs to one of the `solutions`. They are
    scaled so that the first solution's posterior keeps its integral, if it is normal.
    """
    changes = {j: target.posteriors[j].chi2_change(noise) for j in {0, *solutions.tolist()}}
    rows = np.column_stack([np.ones(solutions.size), projections])
    rises = np.array([row @ changes[j] @ row for j, row in zip(solutions, rows, strict=True)])
    slope, curvature = changes[0][0, 1:], np.eye(rows.shape[1] - 1) + changes[0][1:, 1:]
    usual = changes[0][0, 0] - slope @ np.linalg.solve(curvature, slope)
    return np.asarray((usual + np.linalg.slogdet(curvature)[1] - rises) / 2)
