"""The false alarms and the limits of `search`."""

import pytest
from scipy import stats

from tests.simulations.search import NOISES, false_alarm, planet_is_found, planets_at_the_limit
from tests.validation.running import over_seeds


@pytest.mark.parametrize("noise", NOISES)
def test_false_alarms_are_no_more_than_were_asked_for(noise):
    trials = 200
    alarms = sum(over_seeds(false_alarm, range(trials), noise))
    print(noise, "false alarms", alarms, "of", trials)
    # A Bayes factor bounds the rate, and does not reach it.
    assert stats.binomtest(alarms, trials, 0.1, alternative="greater").pvalue > 0.01


@pytest.mark.parametrize("noise", ["white", "red"])
def test_a_companion_at_the_limit_is_found_95_times_in_100(noise):
    trials = 200
    planets = planets_at_the_limit(noise, trials)
    found = sum(over_seeds(planet_is_found, range(trials), noise, planets))
    print(noise, "found", found, "of", trials)
    # A limit holds for the whole of its bin, and for these very TOAs, so it errs on the safe side.
    assert stats.binomtest(found, trials, 0.95, alternative="less").pvalue > 0.01
