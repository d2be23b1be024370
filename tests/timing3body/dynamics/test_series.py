from dataclasses import replace

import numpy as np
import pytest

import fitters
from tests.helpers import MICROSECOND, noiseless, par_of, reference_model, run
from timing3body import InputError, TheoryRangeWarning, TOAModel
from timing3body.constants import YEAR_DAYS
from timing3body.orbits import orbits_of
from timing3body.system import Companion, System
from timing3body.theory import pair_coefficients, torus
from timing3body.theory.planetary_equations import AXIS, H


def test_series_follows_nbody_without_a_fit():
    mjd = 48088.4 + np.arange(0, 5 * YEAR_DAYS, 2.0)
    series, exact = (
        reference_model("b1257-1992", dynamics=name).delay(mjd) for name in ("series", "nbody")
    )
    print(np.abs(series - exact).max())
    assert np.abs(series - exact).max() < 0.1 * MICROSECOND


@pytest.mark.parametrize(
    "par",
    [
        par_of(name)
        for name in ("b1257-1992", "two-to-one", "b1257-inclined", "b1257-2003", "eccentric")
    ]
    + [par_of("b1257-1992", PB_2="90.2 1")],
    ids=["3:2", "2:1", "inclined", "three planets", "eccentric", "4:3"],
)
def test_series_recovers_the_masses_of_nbody_data(par):
    result = fitters.fit(noiseless(par), "series")
    found = [companion.mass_ratio.value for companion in result.masses.companions]
    print(np.divide(found, [c.mratio for c in par.system.companions]) - 1, result.wrms)
    assert found == pytest.approx(
        [companion.mratio for companion in par.system.companions], rel=0.003
    )
    assert result.converged and result.wrms < 0.05 * MICROSECOND


def test_the_first_pass_has_the_papers_resonant_term():
    circular = orbits_of(par_of("b1257-1992", ECC=0, ECC_2=0).system)
    grid = torus.Grid(12, 128)
    (terms,) = torus.solve(circular, {(0, 1): grid}, passes=1).pairs
    resonant = (grid.multiples[0] == 2) & (grid.multiples[1] == -3)
    alpha, (n1, n2) = circular.a[0, 0] / circular.a[0, 1], circular.n[0]
    forced = (
        circular.mratio[0, 1] * n1 * alpha * pair_coefficients(alpha, 3).c1[0] / (3 * n2 - 2 * n1)
    )
    assert -terms.sin[0, H, 0][resonant][0] == pytest.approx(forced, rel=1e-4)
    assert abs(terms.cos[0, AXIS, 0][resonant][0]) < 1e-12


def test_the_elements_of_tilted_orbits_follow_nbody():
    mjd = 48088.4 + np.linspace(0, 3000, 100)
    series, exact = (
        reference_model("b1257-inclined", dynamics=name).elements(mjd)
        for name in ("series", "nbody")
    )
    for ours, theirs in zip(series, exact, strict=True):
        for field in ("pb", "a1", "eps1", "eps2", "kin", "kom"):
            true = getattr(theirs, field)
            assert np.abs(getattr(ours, field) - true).max() < 0.01 * np.ptp(true), field


def test_the_series_keeps_its_tolerance():
    mjd = np.linspace(55000, 57000, 500)
    system = reference_model("eccentric", dynamics="series").system
    tight = TOAModel(system, tolerance=1e-11).delay(mjd)
    for tolerance in (1e-7, 1e-9):
        assert np.abs(TOAModel(system, tolerance=tolerance).delay(mjd) - tight).max() < tolerance


def test_resonance_lock_is_refused():
    with pytest.raises(InputError, match="does not converge"), pytest.warns(TheoryRangeWarning):
        reference_model("b1257-resonant", dynamics="series").delay([50000.0])


def test_the_terms_name_the_resonance():
    largest = fitters.list_terms("b1257-1992").to_dict()["terms"][0]
    assert largest["argument"] == "2λ1 − 3λ2"
    assert largest["period_days"] / YEAR_DAYS == pytest.approx(5.56, abs=0.06)
    assert largest["rms_us"] == pytest.approx(2.42, rel=0.03)  # all that a long refit leaves
    assert "2λ2 − 3λ3" in run("terms", "b1257-2003").stdout


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["malhotra", "series"])
def test_the_theory_check_finds_the_true_bias(dynamics):
    par = par_of("b1257-1992")
    result = fitters.fit(noiseless(par, sigma=0.5e-6), dynamics)
    for found, true in zip(result.masses.companions, par.system.companions, strict=True):
        bias = (found.mass_ratio.value - true.mratio) / found.mass_ratio.error
        assert result.theory_check.mass_bias_sigma[found.label] == pytest.approx(bias, rel=0.15)
    recommends = any("Use nbody" in warning for warning in result.warnings)
    assert recommends == (dynamics == "malhotra") != result.theory_check.adequate


@pytest.mark.parametrize("outer_period", np.linspace(98.2096, 98.2106, 11))
def test_a_weak_resonance_of_high_order_does_no_harm(outer_period):
    """These planets pass through 21:31, whose term has a period of thousands of years."""
    inner = {"pb": 66.5400898, "eps1": -0.0164668, "eps2": -0.0112255, "tasc": -41.03286}
    outer = {"pb": outer_period, "eps1": 0.0189564, "eps2": 0.00567, "tasc": 72.84217}
    companions = (
        Companion(**inner, a1=0.00127421, mratio=9.1228e-6),
        Companion(**outer, a1=0.00149829, mratio=8.6245e-6, suffix="_2"),
    )
    system, mjd = System(companions=companions, epoch=57000.0), np.linspace(55200, 58800, 200)
    error = TOAModel(system.under("series")).delay(mjd) - TOAModel(system).delay(mjd)
    assert np.abs(error).max() < 0.45e-6  # what the complete first order leaves in five years


@pytest.mark.parametrize("outer_period", [64.5, 67.2])
def test_periods_in_an_exact_ratio_of_high_order_do_no_harm(outer_period):
    """Round periods are in ratios such as 20:43 and 25:56, whose terms have no frequency at all."""
    inner = Companion(pb=30.0, a1=0.015625, ecc=0.0, om=0.0, t0=0.0, kin=35.0, kom=0.0)
    mjd = np.linspace(54300, 55900, 41)

    def delay(period):
        outer = replace(inner, pb=period, ecc=0.06, kin=40.0, suffix="_2")
        system = System(companions=(inner, outer), epoch=55000.0, coplanar=False)
        return TOAModel(system.under("series"), tolerance=1e-11).delay(mjd)

    between = (delay(outer_period - 1e-7) + delay(outer_period + 1e-7)) / 2
    assert delay(outer_period) == pytest.approx(between, abs=1e-10)
