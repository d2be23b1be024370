"""A transit telescope whose error grows with the hour angle. The TOAs are simulated."""

import numpy as np
import pytest

import fitters
from tests.simulations import nuisances as n

SIDEREAL_DAY = 0.99726957


def test_an_error_with_the_hour_angle_is_no_companion():
    rng = np.random.default_rng(0)
    transits = n.START + SIDEREAL_DAY * np.sort(rng.choice(500, 70, replace=False))
    late = rng.uniform(-0.005, 0.005, transits.size)  # days after the transit
    errors = np.full(late.size, n.SIGMA)
    data = n.observed(n.pulsar(), transits + late, errors, 5e-3 * late, rng)
    result = fitters.search(data, min_period="0.9d")
    assert not result.candidates and len(result.set_aside) == 1


def test_a_sharp_error_along_a_track_is_one_peak_and_hides_no_planet():
    rng = np.random.default_rng(1)
    transits = n.START + SIDEREAL_DAY * np.sort(rng.choice(1000, 250))
    late = rng.uniform(-0.2, 0.2, transits.size)
    mjd, errors = transits + late, np.full(late.size, n.SIGMA)
    delay = n.SIGMA * (8 * np.sign(late) * (np.abs(late) < 0.08) + 3 * np.sin(mjd / 6))
    result = fitters.search(n.observed(n.pulsar(), mjd, errors, delay, rng))
    assert [round(c.period_days) for c in result.candidates] == [round(12 * np.pi)]
    assert len(result.set_aside) == 1


@pytest.mark.parametrize("seed", range(3))
def test_no_limit_excludes_a_planet_that_a_daily_error_absorbs(seed):
    rng = np.random.default_rng(seed)
    mjd = n.START + np.sort(rng.uniform(0, 1500, 120))
    periods, size = np.array([1 / 2, 1 / 3]), 5 * n.SIGMA
    delay = size * np.sin(2 * np.pi * mjd[:, None] / periods + [1, 2]).sum(axis=1)
    result = fitters.search(n.observed(n.pulsar(), mjd, np.full(mjd.size, n.SIGMA), delay, rng))
    upper = result.upper_limits
    assert not result.companions
    assert np.all(upper.a1_s[np.searchsorted(upper.edges_days, periods) - 1] > size)


def test_a_planet_beside_a_daily_error_is_not_also_set_aside():
    rng = np.random.default_rng(3)
    mjd, period = n.START + np.sort(rng.uniform(0, 1500, 120)), 0.49992
    delay = 8 * n.SIGMA * ((mjd % 1 < 0.4) + np.sin(2 * np.pi * mjd / period))
    result = fitters.search(n.observed(n.pulsar(), mjd, np.full(mjd.size, n.SIGMA), delay, rng))
    assert [c.period_days for c in result.companions] == pytest.approx([period], abs=3e-5)
    assert all(abs(peak.period_days - period) > 1e-3 for peak in result.set_aside)
