"""A fit of a signal as curves, with the residuals that it passes through."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from fitters.analyses.searching.orbit_or_noise import Fitted, OrbitOrNoise
from fitters.likelihoods.covariance import covariance_of
from fitters.signals.power_law import PowerLaw
from timing3body.numerics import Array

_FEWEST_POINTS, _MOST_POINTS, _POINTS_A_CYCLE = 600, 20_000, 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves:
    """All in seconds. The residuals are less the timing model and any DM noise of this fit.

    Each of them and of the curves has lost its own parabola, which the spin-down would absorb.
    """

    mjd: Array
    orbit: Array
    red: Array
    session_mjd: Array
    session_residual: Array
    session_error: Array
    session_rms: float  # of the offsets that the fit gives to the sessions


def curves_of(fits: OrbitOrNoise, hypothesis: Fitted) -> Curves:
    days, noise, signal = fits.days, fits.likelihood.noise(hypothesis.values), hypothesis.orbit
    left = fits.left_by(hypothesis)
    left = left - fits.columns @ fits.projector(hypothesis).steps(left)
    # The likeliest realisation of the noise; the red noise is the first of its processes.
    modes = covariance_of(noise).amplitudes(left)
    red_delay, *others = (b @ own for b, own in zip(noise.ordered_bases, modes, strict=True))
    left = left - sum(others)

    cycles = fits.orbit.frequency * np.ptp(days)
    points = int(np.clip(_POINTS_A_CYCLE * cycles, _FEWEST_POINTS, _MOST_POINTS))
    dense, zero = np.linspace(days.min(), days.max(), points), fits.model.epoch + fits.middle

    def trend(values: Array) -> Polynomial:
        return Polynomial.fit(days, values, 2, w=1 / noise.sigma)

    orbit, dense_orbit = (signal.delay(at) if signal else 0 * at for at in (days, dense))
    law = fits.likelihood.processes[0]
    assert isinstance(law, PowerLaw)
    red = law.waves(zero + dense) @ (np.exp(law.log_variances(hypothesis.values) / 2) * modes[0])
    orbit_trend, red_trend = trend(orbit), trend(red_delay)
    shown = left + orbit - orbit_trend(days) - red_trend(days)
    session, weight = fits.likelihood.session, noise.sigma**-2.0
    total = np.bincount(session, weight)
    return Curves(
        mjd=zero + dense,
        orbit=dense_orbit - orbit_trend(dense),
        red=red - red_trend(dense),
        session_mjd=zero + np.bincount(session, weight * days) / total,
        session_residual=np.bincount(session, weight * shown) / total,
        session_error=total**-0.5,
        session_rms=float(noise.epoch_sigma[0]),
    )
