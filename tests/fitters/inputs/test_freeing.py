"""What a search frees before it starts. All data are simulated."""

import numpy as np
import pytest

import fitters
from fitters.inputs.freeing import with_usual_terms_free
from timing3body.parfile import parse_par

PAR = """PSR SIMULATED
RAJ 18:00:00
DECJ -20:00:00
F0 200 1
F1 -1e-15 1
PEPOCH 57000
DM 10
EPHEM DE421
CLK TT(TAI)
UNITS TDB
"""


def par(extra=""):
    return parse_par((PAR + extra).splitlines(), "simulated.par")


def observed(truth, given):
    campaign = {"sigma": "1us", "cadence": "20d", "jitter": "5d", "span": "8yr", "start": 55500}
    simulation = fitters.simulate(par(truth), site="geocenter", seed=1, **campaign)
    return simulation.dataset(par(given))


def test_a_missing_proper_motion_and_a_stale_jump_are_fitted():
    jump = "JUMP MJD 57000 60000 {}\n"
    result = fitters.search(
        observed("PMRA 12\n" + jump.format(2e-5), jump.format(0)), min_period="20d"
    )
    fitted = result.fit.parameters
    assert not result.candidates and not result.fit.noise_check.terms
    assert fitted["PMRA"].value == pytest.approx(12, abs=4 * fitted["PMRA"].error)
    assert fitted["JUMP1"].value == pytest.approx(2e-5, abs=4 * fitted["JUMP1"].error)


@pytest.mark.parametrize("error", [0.0, 2e-5])
def test_a_held_orbit_is_fitted_if_the_toas_reject_it(error):
    orbit = "BINARY BT\nPB 9.3\nA1 {}\nT0 57000\nOM 10\nECC 0.1\n"
    fit = fitters.search(observed(orbit.format(9), orbit.format(9 + error)), min_period="20d").fit
    assert fit.chi2 == pytest.approx(fit.dof, abs=4 * np.sqrt(2 * fit.dof))
    assert ("A1" in fit.parameters) == bool(error)


@pytest.mark.parametrize("model", ["BT", "DD\nA0 1e-6"], ids=["ours", "kept by PINT"])
@pytest.mark.parametrize("wrong", [{}, {"A1": 9.00002}, {"PB": 9.30000005}, {"T0": 57000.00001}])
def test_a_wrong_held_element_is_fitted_beside_flagged_ones(model, wrong):
    truth = {"PB": 9.3, "A1": 9, "T0": 57000}

    def orbit(values):
        lines = (f"{name} {value}\n" for name, value in values.items())
        return f"BINARY {model}\nOM 10 1\nECC 0.1 1\n" + "".join(lines)

    result = fitters.search(observed(orbit(truth), orbit(truth | wrong)), min_period="2d")
    fit = result.fit
    assert not result.candidates and not result.warnings and not fit.noise_check.terms
    assert fit.chi2 == pytest.approx(fit.dof, abs=4 * np.sqrt(2 * fit.dof))
    assert bool(truth.keys() & fit.parameters.keys()) == bool(wrong)
    for name in wrong:
        found = fit.parameters[name]
        assert found.value == pytest.approx(truth[name], abs=4 * found.error)


def wave(period, size):
    return f"WXEPOCH 57000\nWXFREQ_0001 {1 / period}\nWXSIN_0001 {size}\nWXCOS_0001 0\n"


@pytest.mark.parametrize(
    ("period", "axis", "more", "planets"),
    [
        (9.3, 9, wave(83, 1e-3), 1),
        (2000, 0.01, wave(1300, 1e-5), 1),
        (2000, 0.01, "TNREDAMP -12.5\nTNREDGAM 4\nTNREDC 30\n", 0),
    ],
    ids=["strong planet", "slow planet", "red noise"],
)
def test_right_held_elements_absorb_nothing(period, axis, more, planets):
    orbit = f"BINARY BT\nPB {period}\nA1 {axis}\nT0 57000\nOM 10 1\nECC 0.1 1\n"
    result = fitters.search(observed(orbit + more, orbit), min_period="20d")
    assert not {"PB", "A1", "T0"} & result.fit.parameters.keys()
    assert len(result.candidates) >= planets


def test_a_wrong_period_of_a_slow_orbit_is_not_taken_for_red_noise():
    orbit = "BINARY BT\nPB {}\nA1 0.01\nT0 57000\nOM 10 1\nECC 0.1 1\n"
    result = fitters.search(observed(orbit.format(2000), orbit.format(2000.5)), min_period="20d")
    found = result.fit.parameters["PB"]
    assert found.value == pytest.approx(2000, abs=4 * found.error) and not result.candidates


def test_a_faint_candidate_does_not_excuse_a_wrong_binary_that_pint_keeps():
    orbit = "BINARY DD\nA0 1e-6\nPB 9.3\nA1 {}\nT0 57000\nOM 10 1\nECC 0.1 1\n"
    data = observed(orbit.format(9) + wave(83, 6.2e-7), orbit.format(9.00002))
    found = fitters.search(data, min_period="2d").fit.parameters["A1"]
    assert found.value == pytest.approx(9, abs=4 * found.error)


def test_a_faint_candidate_does_not_count_against_a_held_orbit():
    orbit = "BINARY BT\nPB 9.3\nA1 9\nT0 57000\nOM 10\nECC 0.1\n"
    result = fitters.search(observed(orbit + wave(83, 6e-7), orbit), min_period="20d")
    assert "A1" not in result.fit.parameters


def test_a_term_that_repeats_others_stays_held():
    data = with_usual_terms_free(observed("", "GLEP_1 50000\nGLF0_1 0\nGLF1_1 0\n"))
    assert "RAJ" in data.timing.units and not {"GLF0_1", "GLF1_1"} & data.timing.units.keys()


@pytest.mark.parametrize("selector", ["MJD 70000 71000", "FREQ 100 200", "-be none"])
def test_a_jump_of_no_toa_stays_held(selector):
    data = with_usual_terms_free(observed("", f"JUMP {selector} 0\n"))
    assert "RAJ" in data.timing.units and "JUMP1" not in data.timing.units


def test_a_huge_jump_of_all_toas_changes_nothing():
    plain, jumped = (fitters.fit(observed("", x)) for x in ("", "JUMP MJD 1 99999 -6.7e10 1\n"))
    assert jumped.chi2 == pytest.approx(plain.chi2, abs=0.01) and not jumped.warnings
    assert np.isfinite(jumped.covariance).all()


def test_tempo2_skips_the_shapiro_terms_of_bt():
    orbit = "EPHVER 5\nBINARY BT\nPB 9\nA1 9\nT0 57000\nOM 1\nECC 0.1\nM2 1\nSINI 0.9\n"
    found = par(orbit)
    assert found.find("M2") is None and any("M2, SINI" in note for note in found.notes)


def test_ddk_needs_no_proper_motion():
    orbit = "BINARY DDK\nPB 9\nA1 9\nT0 57000\nOM 1\nECC 0.1\nKIN 60\nKOM 30\nPX 5\n"
    crawling, at_rest = (observed(orbit + "PMRA 1e-9\n", orbit + x) for x in ("PMRA 1e-9\n", ""))
    assert at_rest.timing.observed == pytest.approx(crawling.timing.observed, abs=1e-9)
