"""The model that a search has reached, and what it could become next."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from fitters.fitting.linear import Projector
from fitters.fitting.multistart import Search
from fitters.fitting.noise_fit import NoiseFit, deviance
from fitters.fitting.noise_model import NoiseModel
from fitters.fitting.orbits import OrbitProblem
from fitters.observations.dataset import Dataset
from fitters.observations.noise import Noise
from timing3body.errors import Timing3BodyError
from timing3body.free_parameters import fixed_orbits, with_free_masses
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.parfile.orbit import SUFFIXES
from timing3body.system import Companion, System

# Gains in −2 ln L. Each must lie under the threshold of a new companion, which is above 20: what
# is not taken for noise, an eccentricity or an interaction cannot then be announced as a planet.
_WORTH_NOISE, _WORTH_ECCENTRICITY = 14.0, 12.0
_INTERACTION_CHANCE = 0.005
_FAST_CYCLES = 5


@dataclass(frozen=True, eq=False)
class Stage:
    """`system` is in regular coordinates; it is None until a companion is known."""

    data: Dataset
    system: System | None
    always_fit_noise: bool
    # The TOAs of one session (days) share jitter and propagation noise: many are worth one.
    session: float

    @cached_property
    def days(self) -> Array:
        mjd = self.data.timing.mjd
        return np.asarray(mjd - self.epoch, float)

    @cached_property
    def epoch(self) -> float:
        return (
            self.system.epoch
            if self.system
            else float(round(float(np.median(self.data.timing.mjd))))
        )

    @cached_property
    def linearised(self) -> tuple[Array, Array]:
        """The residuals, and the columns of all that is fitted."""
        timing = self.data.timing
        if self.system is None:
            return timing.observed, timing.design
        model = TOAModel(self.system)
        delay = model.evaluate(timing.epochs, model.free_parameters)
        return timing.observed - delay.seconds, np.hstack([timing.design, delay.jacobian])

    @cached_property
    def noise(self) -> Noise:
        """The par file's, unless a fitted one is asked for or is clearly better."""
        fitted = self._fitted_noise(self.linearised[1])
        gain = self._deviance(self.data.noise, self.linearised[1]) - self._deviance(
            fitted, self.linearised[1]
        )
        return fitted if self.always_fit_noise or gain > _WORTH_NOISE else self.data.noise

    def projector(self, noise: Noise) -> Projector:
        return Projector(self.linearised[1], noise)

    def gain_from(self, extra: Array) -> tuple[float, Noise]:
        """The fall of −2 ln L with more columns, and the noise that goes with them."""
        columns = np.hstack([self.linearised[1], extra])
        noise = self.noise if self.noise is self.data.noise else self._fitted_noise(columns)
        return self._deviance(self.noise, self.linearised[1]) - self._deviance(
            noise, columns
        ), noise

    def gain_from_sinusoid(self, frequency: float) -> tuple[float, Noise]:
        """A fast signal can itself make the par file's noise look wrong, and must not pay for that.

        A slow one gets no such credit, since it may be the red noise.
        """
        extra, stated = self._sinusoid(frequency), self.data.noise
        gain, noise = self.gain_from(extra)
        slow = frequency * np.ptp(self.days) < _FAST_CYCLES
        if noise is stated or self.always_fit_noise or slow:
            return gain, noise
        columns = np.hstack([self.linearised[1], extra])
        left = self._deviance(stated, columns)
        if left - self._deviance(noise, columns) > _WORTH_NOISE:
            return gain, noise
        return self._deviance(stated, self.linearised[1]) - left, stated

    def with_companion(self, frequency: float, amplitudes: Array, noise: Noise) -> "Stage":
        """A circular orbit whose delay is amplitudes·(cos, sin) of 2π·frequency·days."""
        known = self.system.companions if self.system else ()
        suffix = next(s for s in SUFFIXES if s not in {companion.suffix for companion in known})
        tasc = -math.atan2(*amplitudes) / (2 * math.pi * frequency)
        new = Companion(
            pb=1 / frequency,
            a1=math.hypot(*amplitudes),
            eps1=0.0,
            eps2=0.0,
            tasc=tasc,
            suffix=suffix,
        )
        free = frozenset(name + suffix for name in ("PB", "A1", "TASC"))
        if self.system is None:
            system = System(companions=(new,), epoch=self.epoch, dynamics="keplerian", free=free)
        else:
            system = replace(self.system, companions=(*known, new), free=self.system.free | free)
        system.check_separate()
        return self._refitted(system, noise).settled()

    def ignoring(self, frequency: float) -> "Stage":
        """With a sinusoid marginalised that is no companion."""
        timing = self.data.timing
        design = np.hstack([timing.design, self._sinusoid(frequency)])
        return replace(self, data=replace(self.data, timing=replace(timing, design=design)))

    def settled(self) -> "Stage":
        """With the eccentricities and the interaction that the data ask for."""
        stage = self
        for _ in range(2 * len(SUFFIXES)):
            if (better := stage._with_eccentricity() or stage._with_interaction()) is None:
                break
            stage = better
        return stage

    def _sinusoid(self, frequency: float) -> Array:
        phase = 2 * np.pi * frequency * self.days
        return np.column_stack([np.cos(phase), np.sin(phase)])

    def _fitted_noise(self, columns: Array) -> Noise:
        model = NoiseModel.for_data(self.data, self.system, self.session)
        return NoiseFit.of(model, self.linearised[0], columns).noise

    def _deviance(self, noise: Noise, columns: Array) -> float:
        left = Projector(columns, noise)(self.linearised[0])
        return deviance(noise, float(left @ left), self.linearised[1])

    def _problem(self, noise: Noise) -> OrbitProblem:
        timing = self.data.timing
        return OrbitProblem(timing.epochs, timing.observed, timing.design, noise)

    def _refitted(self, system: System, noise: Noise) -> "Stage":
        solution = self._problem(noise).solve(TOAModel(system).tuned(self.data.timing.epochs), 100)
        solution.model.system.check_separate()
        return replace(self, system=solution.model.system)

    def _with_eccentricity(self) -> "Stage | None":
        assert self.system is not None
        for companion in sorted(self.system.companions, key=lambda companion: -companion.a1):
            names = [name + companion.suffix for name in ("EPS1", "EPS2")]
            if companion.eps1 is None or self.system.free & set(names):
                continue
            gain, noise = self.gain_from(
                TOAModel(self.system).evaluate(self.data.timing.epochs, names).jacobian
            )
            if gain > _WORTH_ECCENTRICITY:
                with suppress(Timing3BodyError):
                    return self._refitted(
                        replace(self.system, free=self.system.free | set(names)), noise
                    )
        return None

    def _with_interaction(self) -> "Stage | None":
        assert self.system is not None
        if len(self.system.companions) < 2:
            return None
        system = with_free_masses(replace(self.system, dynamics="nbody"))
        if not (names := sorted(system.free - self.system.free)):
            return None
        with suppress(Timing3BodyError):
            # At zero mass the integrator gives fixed orbits, and the slopes of the interaction.
            values, was_fixed = system.values(), self.system.dynamics == "keplerian"
            probe = system.shifted(
                {n: -values[n] for n in names if was_fixed and n.startswith("MRATIO")}
            )
            gain, noise = self.gain_from(
                TOAModel(probe).evaluate(self.data.timing.epochs, names).jacobian
            )
            if stats.chi2.sf(gain, len(names)) < _INTERACTION_CHANCE:
                problem = self._problem(noise)
                fixed = (
                    problem.residuals(TOAModel(fixed_orbits(self.system)))
                    if was_fixed
                    else np.array([np.inf])
                )
                found = Search(problem, system, self.system.dynamics, float(fixed @ fixed)).best()
                return replace(self, system=found.model.system)
        return None
