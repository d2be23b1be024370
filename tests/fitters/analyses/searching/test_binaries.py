"""A search that starts from an ordinary binary keeps its physics."""

import json

import numpy as np
import pytest

import fitters
from fitters.inputs import dataset_from_toas
from fitters.inputs.options import Settings
from fitters.inputs.tim.reader import read_tim
from tests.helpers import MICROSECOND, ROOT, run
from timing3body.parfile import parse_par, read_par

CASES = ROOT / "tests" / "cases" / "binaries"


def case(name):
    return fitters.load(CASES / name / "a.par", CASES / name / "a.tim")


def new_finds(result):
    return [find for find in result.companions if find.false_alarm is not None]


def assert_equals_the_fit(result, data):
    plain = fitters.fit(data)
    assert new_finds(result) == [] and result.set_aside == ()
    assert sorted(result.fit.noise_check.terms) == sorted(plain.noise_check.terms)
    for name, p in plain.parameters.items():
        assert result.fit.parameters[name].value == pytest.approx(p.value, abs=0.1 * p.error), name


def with_planet(data, settings, amplitude, period):
    toas = data.timing.toas
    delay = amplitude * np.sin(2 * np.pi * np.asarray(data.timing.mjd - 55000, float) / period)
    return dataset_from_toas(data.par, toas.shifted(delay), settings)


def test_the_shapiro_delay_is_kept():
    data = case("search-drops-sini")
    result = fitters.search(data, min_period="10d")
    assert result.fit.wrms == pytest.approx(0.09 * MICROSECOND, abs=0.005 * MICROSECOND)
    assert_equals_the_fit(result, data)


def test_pbdot_is_fitted():
    data = case("search-refuses-pbdot")
    result = fitters.search(data, min_period="10d")
    rate = result.fit.parameters["PBDOT"]
    assert rate.value == pytest.approx(1e-11, abs=3 * rate.error) and rate.error < 1e-12
    assert_equals_the_fit(result, data)


def test_a_planet_inside_a_wide_binary():
    (find,) = new_finds(fitters.search(case("search-inner-planet"), min_period="4d"))
    assert find.period_days == pytest.approx(7.3, abs=1e-3)
    assert find.a1_s == pytest.approx(100 * MICROSECOND, abs=0.5 * MICROSECOND)


def test_a_planet_around_a_binary_needs_no_negative_star():
    result = fitters.search(case("search-negative-star"), min_period="10d")
    (find,) = new_finds(result)
    assert find.period_days == pytest.approx(70, abs=0.005)
    assert find.minimum_mass_mearth == pytest.approx(0.276, abs=0.001)
    assert result.fit.noise_fit is None and result.warnings == ()


def test_shapiro_terms_recover_from_a_fit_that_lacked_the_planet():
    data = case("search-drops-sini")
    plain = fitters.fit(data).parameters
    result = fitters.search(with_planet(data, Settings(), 1e-4, 70), min_period="10d")
    assert [find.period_days for find in new_finds(result)] == pytest.approx([70], abs=0.001)
    assert result.fit.converged and result.fit.wrms < 0.1 * MICROSECOND
    for name in ("M2", "SINI"):
        fitted = result.fit.parameters[name]
        assert fitted.value == pytest.approx(plain[name].value, abs=plain[name].error)


HEAD = (
    "PSR J0000+0001\nRAJ 06:00:00 1\nDECJ 50:00:00 1\nPMRA 5 1\nPMDEC -4 1\nPX 1 1\nF0 300 1\n"
    "F1 -1e-15 1\nPEPOCH 55000\nDM 0\nEPHEM DE421\nCLK TT(TAI)\nUNITS TDB\nPB 3.3 1\nA1 4 1\n"
)
ECCENTRIC, ROUND = "ECC 0.1 1\nOM 40 1\nT0 55000 1\n", "TASC 55000 1\nEPS1 1e-5 1\nEPS2 0 1\n"
MODELS = {
    "BT": "BINARY BT\n" + ECCENTRIC,
    "DD": "BINARY DD\nM2 0.3 1\nSINI 0.97 1\nOMDOT 0.03 1\n" + ECCENTRIC,
    "T2": "BINARY T2\nPBDOT 1e-11 1\n" + ROUND,
    "ELL1H": "BINARY ELL1H\nH3 1e-6 1\nSTIGMA 0.8\n" + ROUND,
    "DDK": "BINARY DDK\nM2 0.3 1\nKIN 70\nKOM 40\n" + ECCENTRIC,
    "DDGR": "BINARY DDGR\nM2 0.3 1\nMTOT 1.7 1\n" + ECCENTRIC,
    "ORBWAVES": "BINARY ELL1\nORBWAVE_OM 3e-8\nORBWAVE_EPOCH 55000\nORBWAVEC0 1e-5 1\n"
    "ORBWAVES0 2e-5 1\n" + ROUND,
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.long
def test_a_planet_joins_every_binary_model(model, tmp_path):
    par = parse_par((HEAD + MODELS[model]).splitlines(), "a.par")
    simulation = fitters.simulate(par, sigma="0.3us", cadence="9d", span="4yr", jitter="4d", seed=2)
    data = with_planet(simulation.dataset(), Settings(), 5e-5, 83)
    result = fitters.search(data, min_period="20d")
    (find,) = new_finds(result)
    assert find.period_days == pytest.approx(83, abs=0.01)
    assert find.a1_s == pytest.approx(50 * MICROSECOND, abs=0.15 * MICROSECOND)
    # About the pulsar alone the mass function gives 0.112. Only DDGR weighs both stars well; in
    # the other models the companion has about its edge-on mass.
    stars = 1.7 if model == "DDGR" else 1.4 + 0.25
    assert find.minimum_mass_mearth == pytest.approx(0.112 * (stars / 1.4) ** (2 / 3), abs=0.002)
    assert result.fit.converged and result.fit.noise_fit is None and result.set_aside == ()

    (tmp_path / "search.par").write_text(result.fit.par_text())
    (tmp_path / "a.tim").write_text(data.timing.toas.text("simulated"))
    again = json.loads(run("fit", tmp_path / "search.par", tmp_path / "a.tim", "--json").stdout)
    assert again["chi2"] == pytest.approx(result.fit.chi2, abs=0.1)


EXAMPLES = {
    "B1855+09 on 30 days": ("B1855+09_NANOGrav_dfg+12_TAI.par", "B1855+09_NANOGrav_dfg+12.tim"),
    "B1855+09": ("B1855+09_NANOGrav_9yv1.gls.par", "B1855+09_NANOGrav_9yv1.tim"),
    "J1614-2230": ("J1614-2230_NANOGrav_12yv3.wb.gls.par", "J1614-2230_NANOGrav_12yv3.wb.tim"),
    "J0740+6620": ("J0740+6620.FCP+21.wb.DMX3.0.par", "J0740+6620.FCP+21.wb.tim"),
}


def example(name, real_data):
    from pint.config import examplefile

    par, tim = map(examplefile, EXAMPLES[name])
    settings = Settings(clock_dir=real_data / "clock")
    par = read_par(par, changes=["EPHEM DE421", "CLK TT(BIPM2019)"])
    return dataset_from_toas(par, read_tim(tim, settings), settings), settings


@pytest.mark.slow
def test_a_strong_orbit_in_sparse_data_is_not_absorbed_in_silence(real_data):
    plain, settings = example("B1855+09 on 30 days", real_data)
    result = fitters.search(with_planet(plain, settings, 2e-4, 170))
    print(result)
    (candidate,) = (c for c in result.candidates if abs(c.period_days - 170) < 1)
    assert candidate.a1_s == pytest.approx(200 * MICROSECOND, abs=5 * MICROSECOND)
