"""One signal, fitted twice: as an orbit beside the noise, and as noise alone."""

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitters.analyses.searching.model import SearchModel, red_law
from fitters.analyses.searching.peaks import Peak
from fitters.analyses.searching.trial_likelihood import TrialLikelihood
from fitters.data.parameters import Range
from fitters.inference.decisions import is_significant
from fitters.inference.maximise import maximise
from fitters.likelihoods.projector import Projector
from fitters.signals.base import GaussianProcess, LinearDelay, parameters_of
from fitters.signals.power_law import FEWEST_MODES, MOST_MODES, PowerLaw
from fitters.signals.spin_noise import SpinNoise
from fitters.signals.trial_orbit import TrialOrbit
from timing3body.numerics import Array
from timing3body.system import Companion

_HALF_WINDOW = 0.5  # cycles in the span
_TRIAL_ECCENTRICITIES, _TRIAL_PERIASTRA = (0.05, 0.2, 0.5, 0.8), 8
_TRIAL_FREQUENCIES = 5
_MOST = 0.8  # of what the power laws gain in ln L


class Fitted(NamedTuple):
    """The best fit of a hypothesis: its ln L, its `values`, and its orbit, if it has one."""

    log_likelihood: float
    values: dict[str, float]
    orbit: TrialOrbit | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class OrbitOrNoise:
    """`residuals` are what `model` leaves beside the `guess`, whose days count from `middle`.

    `kept` marks the columns of `model` that are fitted under both hypotheses. `sigma` is the white
    noise of the TOAs, up to a factor. A `rival` is an orbit that does without the red noise.
    """

    model: SearchModel
    guess: TrialOrbit
    middle: float
    residuals: Array
    kept: Array
    sigma: Array
    priors: Mapping[str, Range]
    rival: Fitted | None = None

    @classmethod
    def of_peak(cls, model: SearchModel, peak: Peak, priors: Mapping[str, Range]) -> "OrbitOrNoise":
        """For a `peak` that is still in the residuals of `model`."""
        middle, (residuals, columns) = _middle(model), model.linearised
        turned = complex(*peak.amplitudes) * cmath.exp(-2j * math.pi * peak.frequency * middle)
        guess = TrialOrbit(
            frequency=peak.frequency, amplitudes=np.array([turned.real, turned.imag])
        )
        return cls(
            model=model,
            guess=guess,
            middle=middle,
            residuals=residuals - guess.delay(model.days - middle),
            kept=np.ones(columns.shape[1], bool),
            sigma=peak.noise.sigma,
            priors=priors,
        )

    @classmethod
    def of_companion(
        cls, model: SearchModel, companion: Companion, priors: Mapping[str, Range]
    ) -> "OrbitOrNoise":
        """For a `companion` of `model`. Its pull on the others stays, under both hypotheses."""
        assert model.system is not None
        middle, orbit = _middle(model), companion.in_node_form()
        longitude = 2 * math.pi * (middle - (orbit.tasc or 0.0)) / orbit.pb
        guess = TrialOrbit(
            frequency=1 / orbit.pb,
            amplitudes=orbit.a1 * np.array([math.sin(longitude), math.cos(longitude)]),
            eccentricity=orbit.eccentricity,
            periastron=math.atan2(orbit.eps1 or 0.0, orbit.eps2 or 0.0) - longitude,
        )
        own = {name + companion.suffix for name in companion.given()}
        others = [name not in own for name in model.system.free_keywords()]
        return cls(
            model=model,
            guess=guess,
            middle=middle,
            residuals=model.linearised[0],
            kept=np.r_[np.ones(model.design.shape[1], bool), others],
            sigma=model.noise.sigma,
            priors=priors,
        )

    @cached_property
    def days(self) -> Array:
        return self.model.days - self.middle

    @cached_property
    def columns(self) -> Array:
        return self.model.linearised[1][:, self.kept]

    @cached_property
    def likelihood(self) -> TrialLikelihood:
        """That of noise alone."""
        return self.likelihood_with()

    @cached_property
    def modes(self) -> int:
        """The red noise must reach past the signal's frequency, to be its rival."""
        reach = int(np.clip(2 * self.guess.frequency * self.model.span, FEWEST_MODES, MOST_MODES))
        return max(reach, red_law(self.model.noise_fit.signals).modes)

    def likelihood_with(self, *more: GaussianProcess) -> TrialLikelihood:
        """That of the noise and `more` processes, with no orbit."""
        data, signals = self.model.data, self.model.noise_fit.signals
        laws = [signal for signal in signals if isinstance(signal, PowerLaw)]
        laws[0] = SpinNoise(data, self.modes, stationary=True).widened()
        return TrialLikelihood(
            data,
            [LinearDelay(self.columns), *laws, *more],
            days=self.days,
            residuals=self.residuals,
            guess=self.guess,
            sigma=self.sigma,
            session=self.model.session,
        ).bounded(self.priors)

    @cached_property
    def window(self) -> Range:
        """The frequencies (cycles a day) that belong to this signal and not to a neighbour."""
        half, frequency = _HALF_WINDOW / float(np.ptp(self.days)), self.guess.frequency
        slowest = min(frequency, half, 1 / self.priors["PB"][1])
        return max(frequency - half, slowest), frequency + half

    @cached_property
    def noise_alone(self) -> Fitted:
        seen = self.likelihood.without_linear_terms(self.guess.delay(self.days))
        excess = max(1.0, math.sqrt(2) * seen.std() / float(np.median(self.sigma)))
        starts = [*self._noise_starts(1.0), *self._noise_starts(excess)]
        return Fitted(*maximise(self.likelihood, starts, rough=True))

    @cached_property
    def with_orbit(self) -> Fitted:
        return self._best_orbit(self.likelihood, self.window)

    def instead_of_noise(self) -> "OrbitOrNoise":
        """The same for an orbit with no power law beside it, if it does most of their work.

        Beside red noise a slow orbit can slide to any longer period, so its best fit says little.
        """
        of_laws = {p.name for p in parameters_of(self.likelihood.processes)}
        lowest = {
            p.name: (p.bounds[0],) * 2 for p in self.likelihood.parameters if p.name in of_laws
        }
        white, (low, high) = self.likelihood.bounded(lowest), self.window
        alone = self._best_orbit(white, (low, 2 * high - low))
        neither = maximise(white, [self.noise_alone.values], rough=True).log_likelihood
        if alone.log_likelihood - neither < _MOST * (self.noise_alone.log_likelihood - neither):
            return self
        assert alone.orbit is not None
        return replace(self, guess=alone.orbit, residuals=self.left_by(alone), rival=alone)

    def _best_orbit(self, noise: TrialLikelihood, window: Range) -> Fitted:
        """Beside this `noise`. The orbit is a circle unless the data ask for more."""

        def fitted(starts: list[dict[str, float]], eccentricity: Range) -> Fitted:
            angle, turn = starts[0]["PERIASTRON"], np.pi * (eccentricity[0] < eccentricity[1])
            periods, angles = (1 / window[1], 1 / window[0]), (angle - turn, angle + turn)
            likelihood = noise.with_orbit(
                {"PB": periods, "ECC": eccentricity, "PERIASTRON": angles}
            )
            height, values = maximise(likelihood, starts)
            return Fitted(height, values, likelihood.orbit(values))

        guess, noises = self.guess, [*self._noise_starts(1.0), self.noise_alone.values]
        anywhere = noise.with_orbit({"PB": (1 / window[1], 1 / window[0])})

        def best_of(trials: list[dict[str, float]], count: int) -> list[dict[str, float]]:
            points = np.array([anywhere.point(trial) for trial in trials]).clip(*anywhere.bounds.T)
            return [trials[row] for row in np.argsort(-anywhere(points))[:count]]

        given = fitted(
            best_of([start | guess.shape for start in noises], 2), (guess.eccentricity,) * 2
        )
        if guess.eccentricity:
            return fitted([given.values], (0.0, 0.9))
        trials = [
            given.values | {"PB": period, "ECC": eccentricity, "PERIASTRON": periastron}
            for period in (given.values["PB"], *1 / np.linspace(*window, _TRIAL_FREQUENCIES))
            for eccentricity in _TRIAL_ECCENTRICITIES
            for periastron in np.linspace(-np.pi, np.pi, _TRIAL_PERIASTRA, endpoint=False)
        ]
        eccentric = fitted(best_of(trials, 1), (0.0, 0.9))
        gain = 2 * (eccentric.log_likelihood - given.log_likelihood)
        return eccentric if is_significant(gain, 2) else given

    @property
    def as_orbit(self) -> Fitted:
        """The fit that is reported."""
        return self.rival or self.with_orbit

    @property
    def orbit(self) -> TrialOrbit:
        assert self.as_orbit.orbit is not None
        return self.as_orbit.orbit

    @property
    def gain(self) -> float:
        """The fall of −2 ln L that the orbit brings, with the noise refitted."""
        return max(0.0, 2 * (self.with_orbit.log_likelihood - self.noise_alone.log_likelihood))

    @cached_property
    def period_range(self) -> float:
        """The width of the prior on the period, in e-folds."""
        return math.log(self.priors["PB"][1] / self.priors["PB"][0])

    def left_by(self, fit: Fitted) -> Array:
        """The residuals (s) beside the orbit of `fit`, before the `columns` are refitted."""
        data = self.likelihood.observed
        return data - fit.orbit.delay(self.days) if fit.orbit else data

    def projector(self, fit: Fitted) -> Projector:
        return Projector(self.columns, self.likelihood.noise(fit.values))

    def _noise_starts(self, excess: float) -> Iterator[dict[str, float]]:
        """A steep and a flat spectrum, and an offset for each session, `excess` times strong."""
        white = {p.name: p.value for p in parameters_of(self.likelihood.variances)}
        offsets, (red, *others) = (
            white | {"ECORR": excess * white["ECORR"]},
            self.likelihood.processes,
        )

        def rest(scatter: float, *, flat: bool) -> dict[str, float]:
            return {k: v for law in others for k, v in law.start(scatter, flat=flat).items()}

        fitted = self.model.noise_fit.values
        if excess == 1:
            yield white | {p.name: fitted[p.name] for p in parameters_of([red, *others])}
        yield white | red.start(excess, flat=False) | rest(excess, flat=False)
        if others:  # either power law may be the flat one
            yield white | red.start(excess, flat=False) | rest(1.0, flat=True)
        if excess > 1:
            yield offsets | red.start(excess, flat=True) | rest(excess, flat=True)
            yield offsets | red.start(1.0, flat=False) | rest(1.0, flat=False)


def _middle(model: SearchModel) -> float:
    return float(model.days.min() + model.days.max()) / 2
