"""The forecast's answers for a proposal: unknown masses, hours, dates and goals."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fitters
from fitters.analyses.forecasting.noiseless_signal import NoiselessSignal
from fitters.analyses.forecasting.possible_systems import isotropic
from fitters.analyses.forecasting.schedule import Schedule
from fitters.inference.mcmc.chain import Chain
from fitters.numerics.exchange import best_rows
from fitters.report.blocks import report_of
from tests.helpers import EXAMPLES, ROOT, about, par_of, run
from tests.simulations.forecast import RED, forecast, mass_misses, written
from timing3body import InputError
from timing3body.orbits import mass_ratios_at, orbits_of
from timing3body.parfile import read_par
from timing3body.remarks import Kind

CELL = ROOT / "tests" / "cases" / "forecast" / "map-cell" / "cell.toml"
HOURS = {"sigma": None, "hours": 26, "sigma_hour": "1.5us"}


def test_a_false_minimum_is_no_detection():
    """As the map asks it: with no curve of refits to start from."""
    par = read_par("b1257-1992")
    signal = NoiselessSignal(par.system, Schedule.plan(par, None, campaign=CELL).toas)
    assert signal.years(signal.first_with(10.81)) == pytest.approx(4.9, abs=0.1)


def test_precise_toas_determine_an_orbit_longer_than_their_span():
    par = read_par("j0435")
    toas = Schedule.plan(par, None, sigma="0.5us", cadence="14d", span="8yr").toas
    signal = NoiselessSignal(par.system, toas)
    assert signal.years(signal.fewest) < 7  # Yang et al. measured it in less


@pytest.mark.slow
def test_the_chance_averages_the_forecasts_at_each_inclination():
    result = forecast(span="4yr", unknown_masses=True, mass_precision=0.3)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    scan = forecast(span="4yr", scan=np.sqrt(1 - ((nodes + 1) / 2) ** 2), mass_precision=0.3).scan
    test = NoiselessSignal(result.truth, result.schedule.toas).test(0.0027)
    chance = result.to_dict()["chance"]
    expected = test.power(np.array([row.delta_chi2 for row in scan])) @ weights / 2
    assert chance["detection"][-1] == pytest.approx(expected, abs=0.02)
    weighed = np.array([row.mass_years is not None for row in scan]) @ weights / 2
    assert chance["masses"][-1] == pytest.approx(weighed, abs=weights.max() / 2)
    assert len(chance["years"]) == len(chance["masses"]) and np.all(
        np.diff(chance["detection"]) >= 0
    )
    assert "isotropic" in result.proposal and "edge-on" in str(result)


def test_tilted_orbits_get_an_inclination_each_and_stated_errors_are_drawn():
    par = read_par("b1257-1992", changes=["COPLANAR N", "A1 0.00131 1 0.0001"])
    systems = [make() for make in isotropic(par.system, par, None, 0).systems]
    cosines = np.cos([orbits_of(system).inclination[0] for system in systems])
    assert np.std(cosines, axis=0) == pytest.approx(3**-0.5, abs=0.02)
    assert abs(np.corrcoef(cosines.T)[0, 1]) < 3 / np.sqrt(len(systems))
    assert np.std([system.values()["A1"] for system in systems]) == pytest.approx(1e-4, rel=0.15)


def test_a_chain_gives_the_chance_of_its_own_masses():
    system = read_par("b1257-1992").system
    ratios = mass_ratios_at(system, 30.0)
    row = system.values() | {"MRATIO": ratios[0], "MRATIO_2": ratios[1], "KIN": 30, "KIN_2": 30}
    chain = Chain({"pulsar": "B1257+12"}, tuple(row), np.tile(list(row.values()), (50, 4, 1)))
    known = forecast(
        par_of("b1257-1992", MRATIO=f"{ratios[0]} 1", MRATIO_2=f"{ratios[1]} 1"),
        span="2.5yr",
        cadence="21d",
    )
    chance = forecast(span="2.5yr", cadence="21d", chain=chain).chance
    assert chance.detection[-1] == pytest.approx(known.curve.power[-1], abs=0.002)
    with pytest.raises(InputError, match="is of J0000"):
        forecast(chain=replace(chain, header={"pulsar": "J0000"}))


def test_hours_give_the_radiometers_error_over_the_jitter():
    options = {"hours": 365.25 / 14 * 2.25, "overhead": "15min", "jitter_floor": "1us"}
    result = forecast(**HOURS | options, cadence="14d", span="2yr", cadences=[])
    assert result.schedule.campaigns[0].sigma == pytest.approx(1e-6 * np.sqrt(1.5**2 / 2 + 1))


def test_a_cadence_that_aliases_an_orbit_is_named_and_ranked_last():
    result = forecast(**HOURS, cadence="33d", cadences=["14d"])
    better, planned = result.ranking
    assert (better.cadence_days, planned.name) == (14, "as planned")
    assert planned.mass_years > better.mass_years + 2 and not better.alias
    assert "33 d" in about(result.warnings, Kind.ALIAS)[0]
    assert not forecast(**HOURS, cadence="33d", jitter="15d", cadences=[]).warnings


def test_the_exchange_finds_the_known_design_for_a_slope():
    x = np.linspace(-1, 1, 21)
    rows = best_rows(np.zeros((0, 2)), np.c_[x**0, x], np.arange(8, 14), np.array([[0.0, 1.0]]))
    assert rows.tolist() == [0, 1, 2, 18, 19, 20]


@pytest.mark.parametrize(
    ("aim", "red"), [("masses", RED), ("detection", None)], ids=["red", "white"]
)
def test_chosen_dates_are_read_back_and_gain(aim, red, tmp_path):
    options = {"sigma": "3us", "cadence": None, "span": "4yr", "gap": "60d", "red_noise": red}
    result = forecast(**options, sessions=60, aim=aim)
    (tmp_path / "schedule.csv").write_text(report_of(result).texts["schedule.csv"]())
    again = fitters.forecast("b1257-1992", schedule=tmp_path / "schedule.csv", red_noise=red)
    assert again.curve.delta_chi2[-1] == pytest.approx(result.curve.delta_chi2[-1], rel=1e-3)
    assert np.unique(again.schedule.toas.timing.mjd).size == 60 and result.best_dates.gain > 1


def test_a_fit_on_the_chosen_dates_has_the_errors_that_were_forecast(tmp_path):
    best = forecast(sigma="0.3us", cadence=None, span="5yr", sessions=60).best_dates
    _, errors = mass_misses(0, written(best.schedule, tmp_path / "dates.csv"))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(best.chosen, rel=0.05)


def test_a_goal_is_reached_when_a_fit_has_that_error():
    result = forecast(sigma="1us", goals=["PB_2 0.0002", "MASS 5%"])
    for goal, name, share in zip(result.goals, ("PB_2", "MRATIO"), (False, True), strict=True):
        made = fitters.simulate(
            "b1257-1992",
            sigma="1us",
            cadence="7d",
            span=f"{goal.years + 0.001}yr",
            table=True,
            seed=1,
        )
        error = fitters.fit(made.dataset()).parameters[name].error
        assert error == pytest.approx(0.05 * 7.3008e-6 if share else 2e-4, rel=0.1)


def test_two_held_solutions_part_when_their_masses_differ_by_five_errors():
    held = {"MRATIO": "7.3008e-06", "MRATIO_2": "6.0623e-06 1"}
    other = par_of("b1257-1992", **held | {"MRATIO": "8.7610e-06"})
    result = forecast(sigma="1us", versus=other, goals="MRATIO 4%")
    assert result.apart.years == pytest.approx(result.goals[0].years, abs=0.1)
    assert about(forecast(span="3yr", versus="b1257-1992").warnings, Kind.SAME_SOLUTION)


def test_the_proposal_is_one_command(tmp_path):
    other = ("--alternative", EXAMPLES / "campaign.toml", "--cadences", "14d")
    options = ("--campaign", EXAMPLES / "proposal.toml", *other, "--out", tmp_path)
    text = run("forecast", "b1257-1992", *options).stdout
    result = json.loads((tmp_path / "forecast.json").read_text())
    assert " ".join(text.split()).replace("- ", "-").endswith(result["proposal"].replace("- ", "-"))
    assert {row["name"] for row in result["ranking"]} == {"as planned", "every 14 d", "campaign"}
    assert (tmp_path / "campaigns.png").exists() and (tmp_path / "proposal.pdf").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jitter": "20yr"}, "the jitter is 7305 days"),
        ({"hours": 26}, "needs both hours and sigma_hour"),
        (HOURS | {"sigma": "1us"}, "both sigma and hours"),
        (HOURS | {"hours": -1}, "expected the hours in a year"),
        (HOURS | {"overhead": "1h"}, "the overhead uses up"),
        ({"span": "10d", "gap": "364d"}, "within its yearly gap"),
        ({"cadences": ["3d"]}, "equal cost"),
        ({"goals": "PX 1"}, "does not fit"),
        ({"goals": "T0 1%"}, "means nothing"),
        ({"goals": "PB"}, "expected a parameter and its error"),
        ({"sessions": 1}, "takes 2 to"),
        ({"sessions": 50, "aim": "goals"}, "expected detection or masses"),
        ({"aim": "masses"}, "number of sessions"),
        ({"solutions": True}, "existing TOAs of tilted orbits"),
        ({"schedule": "dates.csv"}, "give no campaign too"),
    ],
)
def test_an_impossible_request_gets_one_message(options, message):
    with pytest.raises(InputError, match=message):
        forecast(**options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mjd,sigma_us\n", "no session"),
        ("day,error\n60000,1\n", "line 1: expected the columns"),
        ("mjd,sigma_us\n60000,0\n", "line 2: sigma_us"),
        ("mjd;sigma_us\n;\n#N/A;1\n", "line 3: mjd is '#N/A'"),
        ("mjd,sigma_us\n60000,5,1\n", "line 2: 3 cells"),
    ],
)
def test_a_bad_schedule_is_explained(text, message, tmp_path):
    (tmp_path / "dates.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        fitters.simulate("b1257-1992", schedule=tmp_path / "dates.csv", table=True)


def test_tilted_orbits_that_are_edge_on_are_weighed_no_sooner_than_flat_ones():
    tilted = forecast(read_par("b1257-1992", changes=["COPLANAR N"]), span="4yr")
    assert tilted.mass_years is None is forecast(span="4yr").mass_years


def test_effects_takes_a_schedule(tmp_path):
    planned = forecast(sigma="1us", cadence="30d", span="4yr")
    result = fitters.effects("b1257-1992", schedule=written(planned.schedule, tmp_path / "a.csv"))
    assert result.schedule.toas.n_toas == planned.schedule.toas.n_toas
