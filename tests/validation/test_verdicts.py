"""No false discovery with the default options: 200 TOAs, in noise that their model lacks."""

from collections import Counter

import numpy as np
import pytest

from tests.simulations.nuisances import (
    NUISANCES,
    marginal_interaction,
    seen_interaction,
    slow_orbit_in_red_noise,
    unseen_interaction,
)
from tests.validation.running import over_seeds


def test_the_power_is_the_forecasts():
    detected, forecast = np.transpose(over_seeds(marginal_interaction, range(2000, 2400)))
    print(f"detected {detected.mean():.3f}, forecast {forecast.mean():.3f}")
    assert 0.2 < forecast.mean() < 0.8 and abs(detected.mean() - forecast.mean()) < 0.06


@pytest.mark.parametrize("fit_noise", [False, True])
def test_red_noise_is_no_slow_orbit(fit_noise):
    sigmas = np.array(over_seeds(slow_orbit_in_red_noise, range(2000, 2200), fit_noise))
    print(f"over 3σ of 200: {np.sum(sigmas > 3)}")
    assert np.sum(sigmas > 3) <= 4


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_a_pair_like_b1257_is_detected_and_weighed(nuisance):
    outcomes, pulls = zip(*over_seeds(seen_interaction, range(2000, 2100), nuisance), strict=True)
    width = np.sqrt(np.mean(np.square(pulls)))
    print(f"{nuisance}: {dict(Counter(outcomes))}; rms pull {width:.2f}")
    assert set(outcomes) == {"detected"} and 0.85 < width < 1.2


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_an_interaction_too_weak_to_see_is_not_claimed(nuisance):
    rows = over_seeds(unseen_interaction, range(2000, 2200), nuisance)
    outcomes, rejected, events, converged = zip(*rows, strict=True)
    print(
        f"{nuisance}: {dict(Counter(outcomes))}; noise rejected in {sum(rejected)}; events",
        f"{dict(Counter(kind for kinds in events for kind in kinds))}; converged {sum(converged)}",
    )
    assert outcomes.count("detected") + outcomes.count("favoured") <= 3
