"""How often `search --evidence` gives ln B > 3: in red noise, for a planet, in a wandering DM."""

import numpy as np
import pytest
from scipy import stats

import fitters
from tests.simulations.evidence import (
    assert_is_dm_noise,
    odds_of_noise,
    odds_of_planet,
    search_in_wandering_dm,
    write_two_bands,
)
from tests.simulations.search import noise_only, wave
from tests.validation.running import over_seeds

TRIALS = 100
# The error rates that we claim at most. A count fails if its rate gives as many under once in 100.
FALSE_PLANETS, MISSED_PLANETS = 0.01, 0.05


def strong_odds(trial):
    found = np.array(over_seeds(trial, range(TRIALS)))
    count = int(np.sum(found > 3))
    print(f"{trial.__name__}: ln B > 3 in {count} of {TRIALS};", np.sort(found).round(1))
    assert not np.isnan(found).any()
    return count


def test_red_noise_is_rarely_a_planet():
    assert strong_odds(odds_of_noise) <= stats.binom.isf(0.01, TRIALS, FALSE_PLANETS)


def test_a_clear_planet_is_rarely_missed():
    assert TRIALS - strong_odds(odds_of_planet) <= stats.binom.isf(0.01, TRIALS, MISSED_PLANETS)


def test_a_wandering_dm_gives_no_planet(tmp_path):
    searches = over_seeds(search_in_wandering_dm, range(10), write_two_bands(tmp_path))
    planets = sum(bool(found["companions"]) for found in searches)
    print("searches with a planet:", planets, "of", len(searches), *searches, sep=" ")
    for found in searches:
        assert_is_dm_noise(found)


def test_the_odds_pay_for_the_range_of_periods():
    data, odds = noise_only(2, signal=wave(1e-6, 70)), []
    for prior in ("PB 50d 100d", "PB 2d 4000d"):
        (candidate,) = fitters.search(data, evidence=True, evidence_priors=prior).candidates
        # A periodic rival pays for the same range, so only the odds against noise change.
        odds += [each.ln_bayes_factor for each in candidate.rivals if each.rival is None]
    print("ln B with periods of 50 to 100 d, and of 2 to 4,000 d:", *odds)
    assert odds[0] - odds[1] == pytest.approx(np.log(np.log(2000) / np.log(2)), abs=0.3)
