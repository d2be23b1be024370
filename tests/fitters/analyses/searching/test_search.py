import json
from dataclasses import replace

import numpy as np
import pytest

import fitters
from fitters.inputs import dataset_from_toas
from fitters.inputs.options import Settings
from fitters.inputs.tim.reader import read_tim
from tests.helpers import EXAMPLES, par_of, run, simulated_table
from tests.simulations.bounds import assert_rate
from tests.simulations.search import (
    ISOLATED,
    NOISES,
    false_alarm,
    isolated,
    noise_only,
    planet_is_found,
    planets_at_the_limit,
)
from timing3body import TOAModel
from timing3body.parfile import parse_par, read_par


@pytest.mark.slow
def test_the_three_planets_of_b1257_from_nothing(tmp_path):
    simulation = fitters.simulate("b1257-2003", sigma="2us", cadence="7d", span="12yr", seed=1)
    # Without pulse numbers, though the planets swing the phase by 0.44 of a turn.
    (tmp_path / "toas.tim").write_text(
        replace(simulation.data, pulse_number=None).text("simulated")
    )
    (tmp_path / "isolated.par").write_text(ISOLATED)
    found = json.loads(
        run(
            "search", tmp_path / "isolated.par", tmp_path / "toas.tim", "--json", "--out", tmp_path
        ).stdout
    )
    assert [c["period_days"] for c in found["companions"]] == pytest.approx(
        [25.262, 66.542, 98.211], abs=0.02
    )
    assert [c["a1_s"] for c in found["companions"]] == pytest.approx(
        [3e-6, 1.3106e-3, 1.4134e-3], abs=5e-7
    )
    # The faintest has a close rival in spin-down that switches, which is given a low prior.
    assert max(c["false_alarm"] for c in found["companions"]) < 1e-6
    result = json.loads(
        run(
            "compare",
            tmp_path / "search.par",
            tmp_path / "toas.tim",
            "--json",
            "--dynamics",
            "nbody",
        ).stdout
    )
    for name, true in (("MRATIO_2", 9.2e-6), ("MRATIO_3", 8.3e-6)):
        fitted = result["fits"]["nbody"]["parameters"][name]
        print(fitted)
        assert (
            fitted["value"] == pytest.approx(true, abs=3 * fitted["error"])
            and fitted["error"] < 0.05 * true
        )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two-to-one", {}),
        ("b1257-1992", {"gap": "120d", "sigma": "0.3us"}),
        ("b1257-inclined", {"sigma": "1us"}),
    ],
)
def test_harmonics_sidebands_and_aliases_are_not_planets(name, options):
    truth = par_of(name)
    result = fitters.search(simulated_table(truth, **options).dataset(isolated()), min_period="10d")
    assert [c.period_days for c in result.companions] == pytest.approx(
        [c.pb for c in truth.system.companions], rel=2e-3
    )


def test_an_eccentric_orbit_is_one_companion():
    truth = par_of("eccentric")
    lone = truth.with_system(
        replace(truth.system, companions=truth.system.companions[:1], free=frozenset())
    )
    (found,) = fitters.search(
        simulated_table(lone, cadence="5d", span="3yr").dataset(isolated())
    ).companions
    assert (found.period_days, found.eccentricity) == pytest.approx((21.3, 0.55), rel=1e-3)


def test_a_search_goes_on_from_the_par_files_orbits():
    par = read_par("b1257-2003")
    free = frozenset(name for name in par.system.free if "_" in name)
    two = par.with_system(replace(par.system, companions=par.system.companions[1:], free=free))
    result = fitters.search(simulated_table(par).dataset(two), min_period="10d")
    assert [c.false_alarm is None for c in result.companions] == [False, True, True]


def test_an_error_of_position_is_no_planet():
    data = noise_only(0, signal=lambda mjd: 3e-5 * np.sin(2 * np.pi * mjd / 365.25636))
    held = data.under(parse_par(ISOLATED.replace(" 1\n", "\n").splitlines(), "held.par"))
    assert fitters.search(held, min_period="20d").companions == ()


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.slow
def test_a_few_searches_keep_the_false_alarm_rate(noise):
    trials = 10
    assert_rate(sum(false_alarm(seed, noise) for seed in range(trials)), trials, 0.1)


@pytest.mark.parametrize("noise", ["white", "red"])
@pytest.mark.slow
def test_a_few_companions_at_the_limit_are_found(noise):
    trials = 10
    planets = planets_at_the_limit(noise, trials)
    found = sum(planet_is_found(seed, noise, planets) for seed in range(trials))
    assert_rate(found, trials, 0.95)


@pytest.fixture(scope="module")
def j1744(real_data):
    folder, settings = real_data / "J1744-1134", Settings(clock_dir=real_data / "clock")
    return (
        read_par(folder / "J1744-1134.basic.par"),
        read_tim(next(folder.glob("*.tim")), settings),
        settings,
    )


@pytest.mark.parametrize("fit_noise", [False, True])
def test_j1744_has_no_companion(j1744, fit_noise):
    result = fitters.search(dataset_from_toas(*j1744), fit_noise=fit_noise)
    print(
        result.remaining_false_alarm, np.interp(100, result.limit_period_days, result.limit_mearth)
    )
    assert result.companions == ()


@pytest.mark.slow
def test_a_pair_added_to_j1744_is_found(j1744):
    par, toas, settings = j1744
    clean = dataset_from_toas(*j1744).timing
    pair = TOAModel(replace(read_par("b1257-1992").system, epoch=54400.0))
    numbered = replace(toas, pulse_number=clean.toas.pulse_number).shifted(pair.delay(clean.mjd))
    result = fitters.search(dataset_from_toas(par, numbered, settings))
    assert [c.period_days for c in result.companions] == pytest.approx([66.56, 98.23], abs=0.05)
    mass = result.fit.parameters["MRATIO"]
    print(mass)
    assert mass.value == pytest.approx(7.3e-6, abs=3 * mass.error)
    assert mass.error < 0.1 * 7.3e-6


def test_a_search_lists_the_parameters_that_it_fitted():
    data = fitters.load("b1257-1992", EXAMPLES / "b1257-simulated.csv")
    found = fitters.search(data, min_period="70d").to_dict()["fit"]
    assert list(found["parameters"]) == found["covariance"]["parameters"]
    assert {"ECC", "OM", "T0"} <= set(found["parameters"])
