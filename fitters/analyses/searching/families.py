"""Other orbits that fit as well as a find: aliases of the cadence, and two circles at 2:1."""

import math

import numpy as np
from scipy.special import expit, softmax

from fitters.analyses.searching.masses import Alias, TwoCircles
from fitters.analyses.searching.orbit_or_noise import OrbitOrNoise
from fitters.data.parameters import Range
from fitters.inference.decisions import RARE
from fitters.inference.periodogram import Periodogram, window_peaks
from fitters.likelihoods.projector import Projector
from fitters.numerics.linear import Decomposition, variance_factor
from fitters.signals.trial_orbit import TrialOrbit, place_and_rate
from timing3body.numerics import Array

_WEAKEST_ALIAS, _MOST_ALIASES = 0.5, 100  # the share of a signal's amplitude that an alias has
_CLOSE = 0.7  # of the signal's χ²: an alias that gains less at a glance is not refined


def alias_family(
    days: Array, residuals: Array, project: Projector, frequency: float, band: Range
) -> tuple[Array, Array]:
    """The `frequency` of a signal in the `residuals` and then its aliases, and the weight of each.

    Frequencies are in cycles a day, within the `band`. The prior is log-uniform.
    """
    span = float(np.ptp(days))
    shifts = window_peaks(days, _WEAKEST_ALIAS)
    trials = np.abs(np.r_[shifts - frequency, shifts + frequency])
    trials = np.unique(trials[(max(band[0], 1 / span) < trials) & (trials < band[1])])
    trials = np.r_[frequency, trials[np.abs(trials - frequency) > 1 / span][:_MOST_ALIASES]]
    if trials.size == 1:
        return trials, np.ones(1)
    for reach in (0.2, 0.04, 0.008, 0.0016, 0.0003):
        near = trials[:, None] + reach / span * np.linspace(-1, 1, 11)
        gains = Periodogram.of(days, residuals, project, near.ravel()).delta_chi2.reshape(
            near.shape
        )
        trials, best = near[np.arange(len(near)), gains.argmax(axis=1)], gains.max(axis=1)
        kept = best >= _CLOSE * best[0]
        trials, best = trials[kept], best[kept]
    misfit = variance_factor(project.chi2(residuals) - best.max(), days.size - project.linear.rank)
    return trials, softmax(best / misfit / 2 - np.log(trials))


def aliases_of(fits: OrbitOrNoise, band: Range) -> tuple[Alias, ...]:
    """Likeliest first. An eccentric orbit is judged by its fundamental."""
    orbit, project = fits.orbit, fits.projector(fits.as_orbit)
    cycle = np.arange(256) / 256 / orbit.frequency
    fundamental = np.fft.rfft(orbit.delay(cycle))[1] / 128
    wave = (fundamental * np.exp(1j * math.tau * orbit.frequency * fits.days)).real
    residuals = fits.left_by(fits.as_orbit) + wave
    family, weights = alias_family(fits.days, residuals, project, orbit.frequency, band)
    found = (
        Alias(period_days=1 / frequency, weight=weight)
        for frequency, weight in zip(family[1:].tolist(), weights[1:].tolist(), strict=True)
    )
    return tuple(sorted((a for a in found if a.weight > RARE), key=lambda alias: -alias.weight))


def two_circles(fits: OrbitOrNoise) -> TwoCircles | None:
    """To first order in the eccentricity, an ellipse is two circles.

    Both have five parameters, so they are weighed by their likelihoods. None if ruled out.
    """
    orbit, days, project = fits.orbit, fits.days, fits.projector(fits.as_orbit)
    systems = [*fits.model.aside, *filter(None, [fits.model.system])]
    offsets = (1 / c.pb - 2 * orbit.frequency for system in systems for c in system.companions)
    if not orbit.eccentricity or any(abs(offset) * fits.model.span < 1 for offset in offsets):
        return None
    waves = [
        TrialOrbit(frequency=k * orbit.frequency, amplitudes=np.zeros(2)).waves(days)
        for k in (1, 2)
    ]
    drift = days * (orbit.amplitudes @ place_and_rate(orbit.shape, days)[1])
    solved = Decomposition.of(project(np.column_stack([*waves, drift])))
    target = project(fits.likelihood.observed)
    left = np.sum((target - solved.basis @ (solved.basis.T @ target)) ** 2)
    weight = float(expit((project.chi2(fits.left_by(fits.as_orbit)) - left) / 2))
    outer, inner = np.linalg.norm(solved.solve(target)[:4].reshape(2, 2), axis=1)
    periods = 1 / orbit.frequency, 0.5 / orbit.frequency
    return (
        TwoCircles(period_days=periods, a1_s=(float(outer), float(inner)), weight=weight)
        if weight > RARE
        else None
    )
