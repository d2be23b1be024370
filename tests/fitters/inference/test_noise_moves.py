"""The sampler's proposals under a noise that varies."""

import numpy as np
import pytest

import fitters
from fitters.inference.mcmc.local_posterior import LocalPosterior
from fitters.inference.mcmc.noise_moves import NoiseMoves, noise_correction
from fitters.inference.mcmc.target import Target
from tests.helpers import par_of, simulated_table


def test_the_corrected_chi2_is_that_of_the_full_likelihood():
    par = par_of("b1257-1992", MRATIO="1.1e-5 1", MRATIO_2="9.5e-6 1")
    data = simulated_table(par, 0, cadence="25d", span="5yr").dataset()
    best, rng = fitters.fit(data, fit_noise=True), np.random.default_rng(0)
    moves = NoiseMoves.tuned(best, best.noise_fit, rng)
    local = LocalPosterior(best, None, None, best.noise_fit, moves.strong_noise)
    found = local.integrate(list(local.space.approximate_draws(20, rng)))
    noise = local.noise.point(best.noise_fit.values | {"TNREDAMP": -12.0, "TNREDGAM": 1.0})

    full = np.array([local.log_density(each, noise) for each in found])
    held = np.array([each.log_prior - each.chi2 / 2 for each in found])
    projections = np.array([each.projections for each in found])
    corrected = held + noise_correction(Target([local]), noise, np.zeros(20, int), projections)
    assert np.std(full - held) > 1
    # An error of 0.1 in ln of the density rejects one proposal in twenty.
    assert corrected - corrected.mean() == pytest.approx(full - full.mean(), abs=0.1)
