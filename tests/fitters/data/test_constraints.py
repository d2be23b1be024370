"""Ties, bounds and profile intervals, against fits that hold the same values."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fitters
from tests.helpers import EXAMPLES, about, par_of, run, simulated_table
from timing3body import InputError
from timing3body.parfile import parse_par
from timing3body.remarks import Kind

TABLE = EXAMPLES / "b1257-simulated.csv"


@pytest.fixture(scope="module")
def data():
    return fitters.load("b1257-1992", TABLE)


@pytest.fixture(scope="module")
def free(data):
    return fitters.fit(data)


def held_at(fit, **values):
    start = replace(fit.system.changed(values), free=fit.system.free - set(values))
    return fitters.fit(fit.data, start=start)


def test_a_tie_is_the_linear_constraint(data, free):
    tied = fitters.fit(data, ties="mratio_2 = 0.9*MRATIO")
    names = list(free.parameters)
    row = (np.array(names) == "MRATIO_2") - 0.9 * (np.array(names) == "MRATIO")
    values = np.array([p.value for p in free.parameters.values()])
    variance, gain = row @ free.covariance @ row, free.covariance @ row
    assert tied.converged and tied.dof == free.dof + 1
    assert tied.chi2 - free.chi2 == pytest.approx((row @ values) ** 2 / variance, rel=0.02)
    errors = np.sqrt(np.diag(free.covariance - np.outer(gain, gain) / variance))
    for name, value, error in zip(
        names, values - gain * (row @ values) / variance, errors, strict=True
    ):
        assert tied.parameters[name].value == pytest.approx(value, abs=0.05 * error), name
        assert tied.parameters[name].error == pytest.approx(error, rel=0.02), name
    first, second = (c.mass for c in tied.masses.companions)
    assert second.error / first.error == pytest.approx(0.9)


def test_ties_reach_the_timing_model_and_the_other_keywords():
    data = fitters.load("b1257-2003", EXAMPLES / "b1257-simulated.tim")
    fit = fitters.fit(data, ties={"PMDEC": "-1.86 * PMRA", "KIN_3": "KIN_2"}, fit_noise=True)
    p = fit.parameters
    assert fit.converged and fit.noise_fit and "MRATIO_2" not in p
    assert p["PMDEC"].value == pytest.approx(-1.86 * p["PMRA"].value, abs=1e-6)
    assert (p["KIN_3"].value, p["KIN_3"].error) == pytest.approx(
        (p["KIN_2"].value, p["KIN_2"].error)
    )
    again = fitters.load(parse_par(fit.par_text().splitlines(), "fit.par"), data.files[-1])
    assert fitters.fit(again).dof == fit.dof - 2  # a file never ties


def test_a_bound_that_binds_is_a_held_value(data, free):
    edge = free.parameters["ECC"].value - 3 * free.parameters["ECC"].error
    bounded = fitters.fit(data, bounds={"ECC": (0, edge)})
    assert bounded.converged and bounded.parameters["ECC"].value == pytest.approx(edge, abs=1e-7)
    assert bounded.chi2 == pytest.approx(held_at(free, ECC=edge).chi2, abs=0.01)
    assert "ECC" in about(bounded.warnings, Kind.AT_A_BOUND)[0]
    loose = fitters.fit(data, bounds=["ECC 0 0.1", "MRATIO 0 inf"])
    assert loose.chi2 == pytest.approx(free.chi2, abs=0.01) and loose.warnings == free.warnings


def test_a_lopsided_profile_agrees_with_a_scan():
    par = par_of("b1257-1992", ("MRATIO", "MRATIO_2"), KIN="55 1", KIN_2="55 1")
    fit = fitters.fit(simulated_table(par, 3, sigma="1.5us").dataset(), profile="KIN")
    best, (low, high) = fit.parameters["KIN"].value, fit.profiles["KIN"]
    assert abs((high - best) / (best - low) - 1) > 0.1
    for end in (low, high):
        values = best + (end - best) * np.array([0.8, 0.9, 1.0, 1.1])
        rises = [held_at(fit, KIN=value).chi2 - fit.chi2 for value in values]
        assert np.interp(1, rises, values) == pytest.approx(end, abs=0.01 * abs(end - best))


def test_the_command_reports_them(free):
    options = "--tie", "MRATIO_2 = 0.83*MRATIO", "--bound", "ECC 0 0.1", "--profile", "MRATIO"
    document = json.loads(run("fit", "b1257-1992", TABLE, *options, "--json").stdout)
    mass, ends = document["parameters"]["MRATIO"], document["profiles"]["MRATIO"]
    assert document["parameters"]["MRATIO_2"]["value"] == pytest.approx(0.83 * mass["value"])
    assert (ends["high"] - ends["low"]) / 2 == pytest.approx(mass["error"], rel=0.02)
    assert document["ties"] == {"MRATIO_2": "0.83 * MRATIO"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--tie", "MRATIO_2"], "expected NAME = a formula"),
        (["--tie", "MRATIO_2 = MRATIO +"], "expected NAME = a formula"),
        (["--tie", "MRATIO_2 = open('x')"], "expected NAME = a formula"),
        (["--tie", "MRATIO_2 = MRATIO.real"], "expected NAME = a formula"),
        (["--tie", "MRATIO_2 = MRATO"], "names MRATO, which this model lacks"),
        (["--tie", "PBX = PB"], "PBX has a tie but is not fitted"),
        (["--tie", "PB = PB_2", "--tie", "PB_2 = PB"], "go in a circle"),
        (["--tie", "PB = 1", "--tie", "PB = 2"], "more than one tie"),
        (["--tie", "ECC = 1/0"], "no finite number"),
        (["--tie", "ECC = 9**9**9"], "no finite number"),
        (["--tie", "ECC = sqrt(-ECC_2)"], "no finite number"),
        (["--tie", "ECC = 2"], "no fit obeys tie: ECC = 2.0"),
        (["--tie", "ECC = ECC_2", "--bound", "ECC 0 1"], "a tie and a bound"),
        (["--tie", "ECC = ECC_2", "--profile", "ECC"], "ECC is tied"),
        (["--bound", "ECC 0.1 0"], "a lower and a higher end"),
        (["--bound", "MPSR 1 2"], "MPSR has a bound but is not fitted"),
        (["--profile", "DM"], "DM has a profile but is not fitted"),
    ],
)
def test_a_bad_one_gets_one_message(options, message):
    done = run("fit", "b1257-1992", TABLE, *options)
    assert done.exit_code == 2 and message in done.stderr and done.stderr.count("\n") == 1


def kept_by_pint(lines):
    """A simulated binary that stays with PINT."""
    head = (EXAMPLES / "binary-simulated.par").read_text().partition("BINARY")[0]
    par = parse_par(f"{head}BINARY DD\nPB 4.31 1\nA1 3.9 1\n{lines}".splitlines(), "dd.par")
    return fitters.simulate(par, like=EXAMPLES / "binary-simulated.tim", seed=1).dataset(par)


def test_a_held_source_is_in_the_unit_of_the_fit():
    data = kept_by_pint("ECC 0.01 1\nOM 40 1\nT0 59001.2 1\nPBDOT 2.0 1\nXDOT 0.02")
    fit = fitters.fit(data, ties="PBDOT = 100*A1DOT")
    assert fit.parameters["PBDOT"].value * 1e12 == pytest.approx(2)


def test_a_bound_on_an_angle_or_a_date_takes_the_turn_that_lies_in_it(data, free):
    p = {name: parameter.value for name, parameter in free.parameters.items()}
    late = p["T0_2"] + p["PB_2"]
    fit = fitters.fit(data, bounds={"OM": (-180, 180), "T0_2": (late - 80, late + 5)})
    assert fit.chi2 == pytest.approx(free.chi2, abs=0.01)
    assert fit.parameters["OM"].value == pytest.approx(p["OM"] - 360, abs=0.01)


def test_the_profile_of_an_eccentricity_ends_at_the_circle():
    data = simulated_table(par_of("b1257-1992", ECC="0 1"), 1, sigma="3us").dataset()
    fit = fitters.fit(data, priors="ECC 0 0.0002", profile="ECC")
    assert fit.parameters["ECC"].value < fit.parameters["ECC"].error
    assert fit.profiles["ECC"].low == 0 < fit.profiles["ECC"].high


def test_pints_nearly_circular_orbit_obeys_a_tie():
    data = kept_by_pint("ECC 3e-7 1\nOM 40 1\nT0 59001.2 1")
    free = fitters.fit(data)
    om = free.parameters["OM"].value + 30
    fit = fitters.fit(data, ties={"OM": om})
    assert fit.converged and fit.parameters["OM"].value == pytest.approx(om, abs=0.01)
    held = data.under(parse_par(fit.par_text().replace("\nOM ", f"\nOM {om}\n#").split("\n"), "x"))
    assert fit.chi2 == pytest.approx(fitters.fit(held).chi2, abs=0.02)


def test_pints_om_keeps_the_turn_that_its_bound_names():
    data = kept_by_pint("ECC 0.01 1\nOM 350 1\nT0 59001.2 1")
    fit = fitters.fit(data, bounds="OM -180 180")
    assert fit.converged and fit.chi2 < 1.3 * fit.dof
    assert fit.parameters["OM"].value == pytest.approx(-10, abs=0.01)


@pytest.mark.slow
def test_a_curved_valley_is_judged_as_in_the_free_fit():
    more = "PBDOT 2.0 1\nJUMP MJD 59000 59300 0 1\nJUMP MJD 59400 59600 0 1\nPMRA 0 1"
    data = kept_by_pint(f"ECC 0.01 1\nOM 40 1\nT0 59001.2 1\nM2 0.2 1\nSINI 0.9 1\n{more}")
    assert fitters.fit(data, bounds="RAJ 19 20").converged


def test_a_frequency_finer_than_a_float_is_neither_tied_nor_profiled():
    data = fitters.load(EXAMPLES / "binary-truth.par", EXAMPLES / "binary-simulated.tim")
    data = replace(data, noise=replace(data.noise, sigma=data.noise.sigma / 2))
    assert "more digits" in fitters.fit(data, profile="F0").warnings[-1]
    with pytest.raises(InputError, match="F0 is known to more digits"):
        fitters.fit(data, ties="F0 = 250")
