"""The power and the mass errors that `forecast` predicts."""

import numpy as np
import pytest

import fitters
from tests.helpers import EXAMPLES
from tests.simulations.forecast import (
    RED,
    assert_maps_are_ordered,
    assert_simulations_agree,
    detected_at_a_random_inclination,
    forecast,
    mass_misses,
    written,
)
from tests.validation.running import all_cores, over_seeds
from timing3body.parfile import read_par


@pytest.mark.parametrize("red", [None, RED], ids=["white", "red"])
def test_simulated_fits_agree_with_the_forecast(red):
    with all_cores() as executor:
        assert_simulations_agree(forecast(red_noise=red, trials=500, executor=executor))


@pytest.mark.parametrize("years", [3, 5])
def test_the_chance_is_the_share_that_compare_detects(years):
    span = f"{years}yr"
    chance = forecast(span=span, unknown_masses=True).chance.detection[-1]
    share = np.mean(over_seeds(detected_at_a_random_inclination, range(300), span))
    print(f"after {span}: detected {share:.3f}, forecast {chance:.3f}")
    assert share == pytest.approx(chance, abs=0.07)


def test_chosen_dates_beat_even_ones_as_forecast(tmp_path):
    best = forecast(sigma="1us", cadence=None, span="6yr", sessions=80).best_dates
    for name, schedule, expected in (
        ("chosen", best.schedule, best.chosen),
        ("even", best.even_schedule, best.even),
    ):
        rows = over_seeds(mass_misses, range(200), written(schedule, tmp_path / f"{name}.csv"))
        scatter = np.sqrt(np.mean(np.square([misses for misses, _ in rows])))
        print(f"{name}: the masses miss by {scatter:.2%}, forecast {expected:.2%}")
        assert scatter == pytest.approx(expected, rel=3 / np.sqrt(2 * 200))
    assert best.chosen < best.even


@pytest.mark.parametrize(
    ("preset", "campaign"),
    [
        ("b1257-1992", {"campaign": EXAMPLES / "campaign.toml"}),
        ("b1257-2003", {"sigma": "10us", "cadence": "14d", "span": "12yr"}),
        ("j0337", {"sigma": "20us", "cadence": "6d", "span": "2yr", "jitter": "1d"}),
    ],
)
def test_no_cell_of_a_map_precedes_a_more_precise_one(preset, campaign):
    chart = fitters.forecast(preset, map=True, **campaign).map
    print(chart.detect_years.round(2))
    assert_maps_are_ordered(chart)


@pytest.fixture
def j0435(real_data):
    par = read_par("j0435", changes=["JUMP -nch 4096 9.3254e-06 1", "JUMP -i LAT -0.00020173 1"])
    toas = real_data / "J0435+3233" / "yang2026.tim"
    return fitters.load(par, toas, clock_dir=real_data / "clock")


def test_j0435_agrees_with_compare_and_dates_its_second_solution(j0435):
    par, data = j0435.par, j0435
    campaign = {"sigma": "0.5us", "cadence": "14d", "span": "10yr"}
    result = fitters.forecast(par, data, solutions=True, stated_noise=True, **campaign)
    print(result)
    expected, found = result.existing_delta_chi2, 221.7  # of compare, in that noise
    assert found == pytest.approx(expected, abs=3 * 2 * np.sqrt(expected))
    assert result.start_mjd + 365.25 * result.detect_years <= data.timing.mjd.max()
    assert result.apart.mutual_inclination_deg == pytest.approx(55, abs=2)
    assert result.start_mjd + 365.25 * result.apart.years > data.timing.mjd.max()


def test_j0435_agrees_with_compare_in_the_noise_that_its_toas_need(j0435):
    expected = fitters.forecast(j0435.par, j0435).existing_delta_chi2
    found = fitters.compare(j0435).tests["nbody"].delta_chi2
    print("forecast", expected, "compare", found)
    assert found == pytest.approx(expected, abs=3 * 2 * np.sqrt(expected))


def test_an_outer_orbit_need_not_be_complete():
    result = fitters.forecast("j0435", sigma="0.5us", cadence="14d", span="30yr")
    print(result)
    assert result.detect_years < 7  # FAST's TOAs showed it in less
