"""What the residuals of a fit hold that its model lacks: other noise, events, and outliers.

Each explanation has a `score`: its ln L, with the fit's own parameters integrated out, less the
cost of what it adds. One thing is added at a time, for as long as the evidence for it is strong.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitters.data.dataset import Dataset
from fitters.data.noise import Noise
from fitters.data.noise_lines import noise_lines
from fitters.data.parameters import Parameter, Values
from fitters.inference.decisions import (
    NOISE_TEST,
    NOTICEABLE_CHI2,
    SAFE_EVIDENCE,
    STRONG_EVIDENCE,
    threshold,
)
from fitters.inference.event_search import SESSION_DAYS, Found, likeliest_event, log_odds_of
from fitters.inference.heavy_tails import Mixture, has_settled, outlier_mixture
from fitters.inference.metropolis import sample
from fitters.inference.noise_fit import NoiseFit
from fitters.inference.optimum import Optimum
from fitters.likelihoods.marginal import Likelihood
from fitters.likelihoods.projector import Projector
from fitters.signals.base import GaussianProcess, LinearDelay, NoiseSignal
from fitters.signals.epoch_noise import EpochNoise
from fitters.signals.events import Event, spin_of
from fitters.signals.noise_model import noise_signals
from timing3body.numerics import Array
from timing3body.system import Companion, System

SLOW_CYCLES = 5  # in the span; with fewer, an orbit may be red noise
_BEYOND_ANY_NOISE = 1e6  # χ²; the steepest power law would leave hundreds of it in the residuals
_MOST_ADDITIONS = 5
_MANY_TOAS = 3000
_STEPS_A_PARAMETER, _DRAWS = 200, 25
FEWEST_SPARE_TOAS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Nuisances:
    """Of the `residuals` (s) of a fit of `system`, whose derivatives are `columns`.

    `data` have the stated noise, with the weights of any `mixture` of outliers. `fitted` is the
    likeliest noise, which raises 2 ln L by `noise_gain`; it is in use if the stated one is
    `rejected`. `event_cost` is what the search for the `events` costs in ln L.
    """

    data: Dataset
    system: System | None
    residuals: Array
    columns: Array
    events: tuple[Event, ...] = ()
    event_cost: float = 0.0
    mixture: Mixture | None = None
    fitted: NoiseFit | None = None
    noise_gain: float = 0.0
    noise_dof: float = 0.0
    rejected: bool = False
    always_fitted: bool = False
    lacks_sessions: bool = False  # the fit's own noise lacks an offset for each session
    doubted: tuple[str, ...] = ()  # the orbits that all this explains about as well
    draws: tuple[Values, ...] = ()  # of the Gaussian processes' parameters, from their posterior

    @classmethod
    def of(cls, fit: Optimum) -> "Nuisances":
        """The best explanation of what the `fit` leaves."""
        start = cls(
            data=fit.linearised_data,
            system=fit.system,
            residuals=fit.residuals,
            columns=fit.columns(),
            always_fitted=fit.noise_fit is not None,
        )
        tested = start.with_noise_tested(fit.noise_fit)._with_sessions()
        best = tested.improved()
        if best.events and not fit.is_solution:
            # Red noise can stand in for a missing companion, and events then only patch its ends.
            left = Projector(best.all_columns, start.data.noise).chi2(fit.residuals)
            best = best if left < start.project.chi2(fit.residuals) / 2 else tested
        return best.doubting(fit)

    def doubting(self, fit: Optimum) -> "Nuisances":
        """With what can take the place of slow orbits of the `fit`, whose residuals these are."""
        best = self
        for companion in fit.system.companions if fit.system else ():
            best = best._in_place_of(companion, fit) or best
        return best

    def beside(self, fit: Optimum) -> "Nuisances":
        """The same noise, events and outliers, in the residuals of another `fit`."""
        data = replace(self.data, timing=fit.timing)
        return replace(self, data=data, residuals=fit.residuals, columns=fit.columns())

    def marginalised(self) -> "Nuisances":
        """With `draws`. The white noise is held at its best values: it is known far better."""
        if self.draws or not (self.rejected and (fitted := self.fitted)):
            return self
        processes = [signal for signal in fitted.signals if isinstance(signal, GaussianProcess)]
        data = replace(self.data, noise=fitted.noise)
        likelihood = Likelihood.of(
            data, [LinearDelay(self.all_columns), *processes], self.residuals
        )
        steps = _STEPS_A_PARAMETER * len(likelihood.names)
        points = sample(likelihood, fitted.values, steps, np.random.default_rng(0))
        return replace(self, draws=tuple(map(likelihood.values, points[:: steps // _DRAWS])))

    @property
    def is_clean(self) -> bool:
        """Whether the stated noise holds, and nothing need be added."""
        return not (self.rejected or self.events or self.mixture)

    @property
    def noise(self) -> Noise:
        return self.fitted.noise if self.rejected and self.fitted else self.data.noise

    @cached_property
    def event_terms(self) -> list[tuple[Parameter, Array]]:
        mjd, spin = self.data.timing.mjd, spin_of(self.data.par)
        return [
            term
            for k, event in enumerate(self.events)
            for term in event.with_columns(mjd, spin, f" of event {k}")
        ]

    @cached_property
    def all_columns(self) -> Array:
        added = [column for _, column in self.event_terms]
        return np.column_stack([self.columns, *added]) if added else self.columns

    @cached_property
    def project(self) -> Projector:
        return Projector(self.all_columns, self.noise)

    @cached_property
    def score(self) -> float:
        # The events' amplitudes are fitted, and paid for in their cost.
        known = Projector(self.columns, self.noise) if self.events else self.project
        deviance = self.project.chi2(self.residuals) + known.log_determinant
        deviance += threshold(NOISE_TEST, self.noise_dof) if self.rejected else 0.0
        return -deviance / 2 - self.event_cost + (self.mixture.correction if self.mixture else 0.0)

    def dataset(self) -> Dataset:
        """The data with all of this in their model, and with their timing model linearised."""
        return replace(
            self.data, timing=self.data.timing.with_terms(self.event_terms), noise=self.noise
        )

    def with_noise_tested(
        self, known: NoiseFit | None = None, *, keep: bool = False
    ) -> "Nuisances":
        """With the noise fitted again, unless it is `known`. `keep` leaves the decision be."""
        data, columns = self.data, self.all_columns
        fitted = known or NoiseFit.by_blocks(data, self._signals(), self.residuals, columns)
        stated, best = (
            Projector(columns, noise).deviance(self.residuals)
            for noise in (data.noise, fitted.noise)
        )
        # A variance that cannot be negative gains only half as much by chance.
        dof = sum(1.0 if p.name.startswith("EFAC") else 0.5 for p in fitted.parameters)
        rejected = self.always_fitted or stated - best > threshold(NOISE_TEST, dof)
        return replace(
            self,
            fitted=fitted,
            draws=(),
            noise_gain=max(stated - best, 0.0),
            noise_dof=dof,
            rejected=self.rejected if keep else rejected,
        )

    def _signals(self) -> tuple[NoiseSignal, ...]:
        data = self.data
        # A par file's ECORR for each receiver is better than one offset for all sessions. But a
        # table has no flags to apply it by.
        has_ecorr = noise_lines(data.par, "ECORR") and data.noise.epoch is not None
        # The work grows as the TOAs times the modes squared, so many TOAs get only the slow modes.
        reached = self.system if data.n_toas < _MANY_TOAS else None
        return noise_signals(data, reached, None if has_ecorr else SESSION_DAYS, stationary=True)

    def _with_sessions(self) -> "Nuisances":
        """A fit's own noise must suit a par file, whose ECORR joins only the TOAs of one second."""
        if not (self.always_fitted and any(isinstance(s, EpochNoise) for s in self._signals())):
            return self
        trial = self.with_noise_tested()
        is_needed = trial.noise_gain > threshold(NOISE_TEST, trial.noise_dof)
        return replace(trial, lacks_sessions=True) if is_needed else self

    def improved(self) -> "Nuisances":
        best = self
        for _ in range(_MOST_ADDITIONS):
            better = max(best._additions(), key=lambda each: each.score, default=best)
            if better.score < best.score + STRONG_EVIDENCE:
                break
            best = better
        return best

    def _in_place_of(self, companion: Companion, fit: Optimum) -> "Nuisances | None":
        """What explains the data without this orbit, unless the orbit is strongly favoured.

        A slow orbit absorbs nearly all of a steep red noise, so the residuals no longer show it.
        """
        is_slow = np.ptp(fit.timing.mjd) <= SLOW_CYCLES * companion.pb
        if not (is_slow and "A1" + companion.suffix in fit.parameters):
            return None
        doubted = *self.doubted, companion.label
        rest, bare = self._without(self.doubted, fit), self._without(doubted, fit)
        gain = bare.project.chi2(bare.residuals) - rest.project.chi2(rest.residuals)
        count = rest.columns.shape[1] - bare.columns.shape[1]
        if gain > _BEYOND_ANY_NOISE:
            return None
        rival = bare.with_noise_tested().improved()
        if (
            rival.is_clean
            or rival.score < bare.score + log_odds_of(np.array(gain), count) - SAFE_EVIDENCE
        ):
            return None
        return replace(
            rival.marginalised(), residuals=self.residuals, columns=self.columns, doubted=doubted
        )

    def _without(self, labels: tuple[str, ...], fit: Optimum) -> "Nuisances":
        """With the orbits of these `labels` put back into the residuals."""
        assert fit.system is not None
        names, gone = list(fit.parameters), [c for c in fit.system.companions if c.label in labels]
        own = [name + c.suffix for c in gone for name in c.given()]
        delay = sum(c.a1 * self.columns[:, names.index("A1" + c.suffix)] for c in gone)
        columns = self.columns[:, ~np.isin(names, own)]
        return replace(self, residuals=self.residuals + delay, columns=columns)

    def _additions(self) -> Iterator["Nuisances"]:
        if self.residuals.size - self.all_columns.shape[1] < FEWEST_SPARE_TOAS:
            return
        if (
            self.mixture is None
            and self.data.weights is None
            and (weighted := self._with_outliers())
        ):
            yield weighted
        mjd, first = (
            self.data.timing.mjd,
            likeliest_event(self.data.timing.mjd, self.residuals, self.project),
        )
        if first and first.log_odds > 0:
            yield self._with_event(first)
        elif self.rejected:
            # Fitted red noise can hide an event, which is then most of what that noise absorbs.
            plain = Projector(self.all_columns, Noise(self.noise.sigma))
            absorbed = plain.chi2(self.residuals) - self.project.chi2(self.residuals)
            found = likeliest_event(mjd, self.residuals, plain)
            if found and found.log_odds > 0 and found.gain > absorbed / 2:
                yield self._with_event(found)

    def _with_event(self, found: Found) -> "Nuisances":
        # Its cost and its times are those under the noise that is left beside it. That noise falls
        # as the times improve, and so shows them more sharply.
        for _ in range(_MOST_ADDITIONS):
            before = replace(self, events=(*self.events, found.event)).with_noise_tested()
            project = Projector(self.all_columns, before.noise)
            found = likeliest_event(self.data.timing.mjd, self.residuals, project) or found
            cost = self.event_cost + found.gain / 2 - found.log_odds
            trial = replace(before, events=(*self.events, found.event), event_cost=cost)
            gain = before.project.chi2(self.residuals) - trial.project.chi2(self.residuals)
            if not before.rejected or gain < NOTICEABLE_CHI2:
                break
        if trial.mixture is None or trial.score < self.score:
            return trial
        # The TOAs of an offset may have been taken for outliers.
        plain = replace(trial, data=trial.data.weighted(None, None), mixture=None)
        return trial._with_outliers() or plain.with_noise_tested()

    def _with_outliers(self) -> "Nuisances | None":
        trial = self
        for _ in range(_MOST_ADDITIONS):
            mixture = outlier_mixture(trial.data, trial.noise, self.residuals, self.all_columns)
            if mixture.gain < STRONG_EVIDENCE:
                return None
            if has_settled(trial.data.outlier_probability, mixture.probability):
                break
            data = trial.data.weighted(mixture.weights, mixture.probability)
            trial = replace(trial, data=data, mixture=mixture).with_noise_tested()
        return trial
