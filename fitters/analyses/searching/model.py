"""The model that a search has reached, and what more columns or another orbit would gain."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fitters.data.dataset import Dataset
from fitters.data.noise import Noise
from fitters.data.parameters import Values
from fitters.inference.decisions import (
    CLEAR_CHI2,
    DECISIVE_CHI2,
    is_noise_needed,
    is_significant,
)
from fitters.inference.heavy_tails import reweighted
from fitters.inference.least_squares import OrbitProblem, Solution
from fitters.inference.noise_fit import NoiseFit
from fitters.inference.nuisances import SLOW_CYCLES
from fitters.likelihoods.projector import Projector
from fitters.signals.base import NoiseSignal
from fitters.signals.events import Event, spin_of
from fitters.signals.noise_model import noise_signals
from fitters.signals.power_law import PowerLaw
from fitters.signals.spin_noise import SpinNoise
from timing3body.errors import InputError, Timing3BodyError
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.parfile.orbit import SUFFIXES
from timing3body.system import Companion, System

if TYPE_CHECKING:
    from fitters.analyses.searching.rivals import Rival

_CIRCLE = frozenset(("PB", "A1", "TASC"))
_MOST_MODES, _MOST_PASSES = 240, 6


@dataclass(frozen=True, eq=False)
class SearchModel:
    """`system` is in regular coordinates; it is None until we model a companion.

    `pint_orbit` is the ellipse of a binary that PINT keeps, whose delay is part of the timing.
    """

    data: Dataset
    system: System | None
    always_fit_noise: bool
    # The TOAs of one session (days) share jitter and propagation noise: many are worth one.
    session: float
    pint_orbit: System | None = None
    # The par file's Shapiro terms, which a fit that lacks a planet can drive far away.
    shapiro_start: Mapping[str, float] = field(default_factory=dict)
    # Signals that are no companions, and are marginalised: columns with a row for each TOA.
    ignored: tuple[Array, ...] = ()
    aside: tuple[System, ...] = ()  # the same for whole orbits, each a system of its own
    events: tuple[Event, ...] = ()
    rivals: Mapping[str, "Rival"] = field(default_factory=dict)  # those in the noise of `data`
    least_modes: int = 0  # of the red noise; if there are any, the noise is always fitted

    @cached_property
    def design(self) -> Array:
        """The columns of all that is fitted but our orbits."""
        timing, spin = self.data.timing, spin_of(self.data.par)
        aside = (
            TOAModel(orbit).evaluate(timing.epochs, orbit.free_keywords()).jacobian
            for orbit in self.aside
        )
        events = (event.columns(timing.mjd, spin) for event in self.events)
        return np.hstack([timing.design, *self.ignored, *aside, *events])

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.days))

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
            return timing.observed, self.design
        orbits = TOAModel(self.system)
        delay = orbits.evaluate(timing.epochs, orbits.free_parameters)
        return timing.observed - delay.seconds, np.hstack([self.design, delay.jacobian])

    @cached_property
    def noise(self) -> Noise:
        """The par file's, unless a fitted one is asked for or is clearly better."""
        stated, columns, fitted = self.data.noise, self.linearised[1], self.noise_fit.noise
        gain = self._deviance(stated, columns) - self._deviance(fitted, columns)
        return fitted if self._must_fit_noise or is_noise_needed(gain) else stated

    @cached_property
    def noise_fit(self) -> NoiseFit:
        """The red noise gets more modes for as long as its fastest stands over the white noise."""
        modes, start = self.least_modes, None
        most = min(_MOST_MODES, np.unique(self.days // self.session).size // 3)
        while True:
            fit = NoiseFit.of(
                self.data,
                self._noise_signals(modes),
                *self.linearised,
                start,
                rough=True,
            )
            law = red_law(fit.signals)
            is_cut_off = law.last_variance(fit.values) > 2 * fit.noise.mean_error**2
            if not (is_cut_off and fit.values[law.index] > 1 and law.modes < most):
                return fit
            modes, start = min(2 * law.modes, most), fit.values

    @property
    def _must_fit_noise(self) -> bool:
        return self.always_fit_noise or self.least_modes > 0

    def projector(self, noise: Noise) -> Projector:
        return Projector(self.linearised[1], noise)

    def gain_from(self, extra: Array, *, fast: bool = False) -> tuple[float, Noise]:
        """The fall of −2 ln L with more columns, and the noise that goes with them."""
        known, columns = self.linearised[1], np.hstack([self.linearised[1], extra])
        is_stated = self.noise is self.data.noise
        noise = self.noise if is_stated else self._fitted_noise(columns, fast=fast)
        return self._deviance(self.noise, known) - self._deviance(noise, columns), noise

    def gain_from_sinusoid(self, frequency: float) -> tuple[float, Noise]:
        """A fast signal can itself make the par file's noise look wrong, and must not pay for that.

        A slow one gets no such credit, since it may be the red noise.
        """
        extra, stated = self.sinusoid(frequency), self.data.noise
        slow = frequency * self.span < SLOW_CYCLES
        gain, noise = self.gain_from(extra, fast=not slow)
        if noise is stated or self._must_fit_noise or slow:
            return gain, noise
        columns = np.hstack([self.linearised[1], extra])
        left = self._deviance(stated, columns)
        if is_noise_needed(left - self._deviance(noise, columns)):
            return gain, noise
        return self._deviance(stated, self.linearised[1]) - left, stated

    def with_companion(self, frequency: float, amplitudes: Array, noise: Noise) -> "SearchModel":
        """A circular orbit whose delay is amplitudes·(cos, sin) of 2π·frequency·days."""
        known = self.system.companions if self.system else ()
        taken = {companion.suffix for companion in known} | ({""} if self.pint_orbit else set())
        if (suffix := next((s for s in SUFFIXES if s not in taken), None)) is None:
            raise InputError("there is no room for another orbit in the fit")
        new = _circle(frequency, amplitudes, suffix)
        free = frozenset(name + suffix for name in _CIRCLE)
        if self.system is None:
            system = System(companions=(new,), epoch=self.epoch, dynamics="keplerian", free=free)
        else:
            system = replace(self.system, companions=(*known, new), free=self.system.free | free)
        system.check_separate()
        return self.refitted(system, noise)

    def reweighted(self) -> "SearchModel":
        """With the weights of heavy tails, for what this model leaves."""
        model = replace(self, data=reweighted(self.data, *self.linearised, self.system))
        return model.refitted(model.system, model.noise) if model.system else model

    def ignoring(self, columns: Array) -> "SearchModel":
        """With a signal marginalised that is no companion."""
        return replace(self, ignored=(*self.ignored, columns))

    def holding(self, rival: "Rival", values: Values) -> "SearchModel":
        """With the process of a `rival` in the noise, at these `values`."""
        data = replace(self.data, noise=rival.process.applied(self.data.noise, values))
        held = replace(rival, start={p.name: values[p.name] for p in rival.process.parameters})
        return replace(self, data=data, rivals={**self.rivals, rival.process.name: held})

    def sinusoid(self, frequency: float) -> Array:
        phase = 2 * np.pi * frequency * self.days
        return np.column_stack([np.cos(phase), np.sin(phase)])

    def setting_aside(self, frequency: float, amplitudes: Array) -> "SearchModel":
        """With a whole orbit marginalised, whose harmonics would pass for more companions."""
        circle = _circle(frequency, amplitudes, "")
        orbit = System(companions=(circle,), epoch=self.epoch, dynamics="keplerian", free=_CIRCLE)
        return replace(self, aside=(*self.aside, orbit))

    def with_aside_refitted(self) -> "SearchModel":
        """Orbits that are set aside are linearised, so they are fitted in turn with the rest."""
        model = self
        for _ in range(_MOST_PASSES if self.aside else 0):
            noise, before = model.noise, model.chi2(model.noise)
            for place, orbit in enumerate(model.aside):
                others = [*model.aside[:place], *model.aside[place + 1 :]]
                residuals, columns = replace(model, aside=tuple(others)).linearised
                problem = OrbitProblem(model.data.timing.epochs, residuals, columns, noise)
                others.insert(place, _best_ellipse(problem, orbit))
                model = replace(model, aside=tuple(others))
            with suppress(Timing3BodyError):
                model = model.refitted(model.system, noise) if model.system else model
            if before - model.chi2(noise) < CLEAR_CHI2:
                break
        return model

    def _noise_signals(self, modes: int) -> list[NoiseSignal]:
        signals = list(noise_signals(self.data, self.system, self.session, stationary=True))
        law = red_law(signals)
        signals[signals.index(law)] = SpinNoise(self.data, max(law.modes, modes), stationary=True)
        return [s.widened() if isinstance(s, PowerLaw) else s for s in signals]

    def _fitted_noise(self, columns: Array, *, fast: bool) -> Noise:
        # Fast columns that gain little leave the noise near its peak. Others may uncover a new one.
        gain = self.chi2(self.noise) - Projector(columns, self.noise).chi2(self.linearised[0])
        return NoiseFit.of(
            self.data,
            self.noise_fit.signals,
            self.linearised[0],
            columns,
            self.noise_fit.values if fast and gain < DECISIVE_CHI2 else None,
            rough=True,
        ).noise

    def _deviance(self, noise: Noise, columns: Array) -> float:
        """−2 ln L with the `columns` fitted, of which only the model's own are marginalised."""
        chi2 = Projector(columns, noise).chi2(self.linearised[0])
        return chi2 + self.projector(noise).log_determinant

    def problem(self, noise: Noise) -> OrbitProblem:
        timing = self.data.timing
        return OrbitProblem(timing.epochs, timing.observed, self.design, noise)

    def refitted(self, system: System, noise: Noise) -> "SearchModel":
        """At the minimum next to `system`, or next to the par file's Shapiro terms if lower."""
        problem = self.problem(noise)

        def solve(start: System) -> Solution:
            return problem.solve(problem.model(start), 100)

        solutions = [solve(system)]
        if self.shapiro_start:
            with suppress(Timing3BodyError):
                reset = solutions[0].model.system.changed(self.shapiro_start)
                # They wait until the rest is in place, or a first step could spoil them again.
                held = solve(replace(reset, free=reset.free - self.shapiro_start.keys()))
                solutions.append(solve(replace(held.model.system, free=system.free)))
        best = min(solutions, key=lambda solution: solution.chi2).model.system
        best.check_separate()
        return replace(self, system=best)

    def chi2(self, noise: Noise) -> float:
        """What is left under this `noise`, once all that is fitted has adjusted."""
        return self.projector(noise).chi2(self.linearised[0])


def red_law(signals: Sequence[NoiseSignal]) -> SpinNoise:
    return next(signal for signal in signals if isinstance(signal, SpinNoise))


def _circle(frequency: float, amplitudes: Array, suffix: str) -> Companion:
    tasc = -math.atan2(*amplitudes) / (2 * math.pi * frequency)
    size = math.hypot(*amplitudes)
    return Companion(pb=1 / frequency, a1=size, eps1=0.0, eps2=0.0, tasc=tasc, suffix=suffix)


def _best_ellipse(problem: OrbitProblem, orbit: System) -> System:
    """It stays a circle unless the data ask for more, and stays as it is if it cannot be fitted."""
    with suppress(Timing3BodyError):
        best = problem.solve(problem.model(orbit), 40)
        orbit = best.model.system
        eccentric = problem.solve(
            problem.model(replace(orbit, free=_CIRCLE | {"EPS1", "EPS2"})), 40
        )
        return eccentric.model.system if is_significant(best.chi2 - eccentric.chi2, 2) else orbit
    return orbit
