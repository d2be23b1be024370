import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

import fitters
from tests.helpers import EXAMPLES, about, par_of, run, simulated_table
from tests.simulations.forecast import RED, WEEKLY, assert_simulations_agree, forecast
from timing3body import InputError
from timing3body.remarks import Kind


def at(result, name, years):
    return np.interp(years, result.curve.years, getattr(result.curve, name))


def test_the_checked_numbers_for_b1257():
    result = forecast(sigma=10 * u.us, cadence=7 * u.day, span=15 * u.yr)
    assert result.held_years == pytest.approx(2.89, abs=0.1)
    assert result.detect_years == pytest.approx(6.1, abs=0.3)
    assert result.threshold == pytest.approx(10.81, abs=0.01)
    assert at(result, "delta_chi2", [3, 5, 13]) == pytest.approx([2.5, 6.5, 39.4], rel=0.05)
    assert at(result, "held_us", [3, 5, 13]) == pytest.approx([14.7, 28.2, 55.2], rel=0.01)
    assert at(result, "refit_rms_us", [3, 5, 13]) == pytest.approx([1.26, 1.58, 2.41], rel=0.02)
    assert at(result, "power", result.detect95_years) == pytest.approx(0.95, abs=0.005)
    assert result.to_dict()["detect_date"].startswith("1996-")
    sharper = forecast(sigma="3us")
    assert [sharper.held_years, sharper.detect_years] == pytest.approx([2.26, 2.5], abs=0.06)
    assert max(
        np.interp(sharper.mass_years, sharper.curve.years, e)
        for e in sharper.curve.mass_error.values()
    ) == pytest.approx(0.1, abs=0.003)


def test_the_forecast_is_what_a_full_fit_of_noiseless_toas_finds():
    """PINT's real spin and astrometry, against the forecast's stand-ins for them."""
    data = fitters.simulate(
        "b1257-1992", sigma="1e-3ns", cadence="7d", span="6yr", seed=0
    ).dataset()
    data = replace(data, noise=replace(data.noise, sigma=np.full(data.n_toas, 10e-6)))
    found, expected = fitters.compare(data, "nbody"), forecast(span="6yr")
    assert expected.curve.delta_chi2[-1] == pytest.approx(
        found.tests["nbody"].delta_chi2, rel=0.005
    )
    assert len(found.fits["nbody"].masses.companions) == 2
    for companion in found.fits["nbody"].masses.companions:
        share = companion.mass.error / companion.mass.value
        assert expected.curve.mass_error[companion.label][-1] == pytest.approx(share, rel=0.01)


def test_out_of_reach_is_a_normal_answer():
    result = run("forecast", "b1257-1992", "--sigma", "1ms", "--cadence", "30d", "--span", "5yr")
    assert result.exit_code == 0 and result.stdout.count("not within this span") == 4


@pytest.mark.parametrize("campaign", [{"cadence": "1d", "span": "80d"}, {"cadence": "1yr"}])
def test_a_span_too_short_to_fit_gives_no_detection(campaign, tmp_path):
    result = forecast(sigma="1ns", **campaign)
    assert result.detect_years is None and set(result.to_dict()["curve"]["power"]) == {None}
    assert about(result.warnings[:1], Kind.TOO_SHORT)
    options = [
        part for key, value in {**WEEKLY, **campaign}.items() for part in (f"--{key}", value)
    ]
    assert run("forecast", "b1257-1992", *options, "--out", tmp_path).exit_code == 0


def test_a_later_start_holds_the_elements_of_its_own_first_day():
    result = forecast(start="2027-01-01")
    assert 0.5 < result.held_years < result.detect_years < 9
    assert result.curve.held_us[0] < 3


@pytest.mark.slow
def test_gaps_and_red_noise_cost_signal():
    plain, gapped = forecast().curve, forecast(gap="120d").curve
    assert gapped.n_toas[-1] / plain.n_toas[-1] == pytest.approx(1 - 120 / 365.25, abs=0.01)
    assert gapped.delta_chi2[-1] / plain.delta_chi2[-1] == pytest.approx(0.67, abs=0.08)
    # The signal lies near 3.7 and 5.5 cycles a year, where the two spectra have this ratio.
    red_over_white = (
        RED.falls_to(2 * (10e-6) ** 2 * 7 / 365.25) / np.array([3.7, 5.5])
    ) ** RED.gamma
    loss = plain.delta_chi2[-1] / forecast(red_noise=RED).curve.delta_chi2[-1]
    assert 1 + red_over_white[1] < loss < 1 + red_over_white[0]
    in_par = forecast(par_of("b1257-1992", TNRedAmp=-11.3, TNRedGam=2.5))
    assert plain.delta_chi2[-1] / in_par.curve.delta_chi2[-1] == pytest.approx(loss)


def test_existing_toas_and_planned_ones_add_up():
    existing = fitters.simulate("b1257-1992", seed=0, **{**WEEKLY, "span": "1820d"}).dataset()
    joined = forecast(data=existing, span="10yr", start=48088.4 + 1827)
    assert joined.detect_years == pytest.approx(forecast().detect_years, abs=0.1)
    assert joined.curve.delta_chi2[-1] == pytest.approx(forecast().curve.delta_chi2[-1], rel=0.01)
    alone = fitters.forecast("b1257-1992", existing)
    assert alone.curve.delta_chi2[-1] == pytest.approx(6.5, rel=0.05)


def test_two_telescopes_are_worth_their_combined_weight(tmp_path):
    path = tmp_path / "pair.toml"
    path.write_text('[[telescope]]\nsigma = "14.142136us"\ncadence = "7d"\nspan = "15yr"\n' * 2)
    pair = fitters.forecast("b1257-1992", campaign=path)
    assert pair.curve.delta_chi2[-1] == pytest.approx(forecast().curve.delta_chi2[-1], rel=1e-3)
    example = fitters.forecast("b1257-2003", campaign=EXAMPLES / "campaign.toml").to_dict()
    assert [c["sigma_us"] for c in example["campaigns"]] == pytest.approx([10, 3, 20])
    assert example["red_noise"] == {"log10_amplitude": -12.5, "gamma": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[telescope]]\nsigma = 10us\n", "line 2"),
        ('[[telescope]]\nsigma = 10\ncadence = "7d"\nspan = "1yr"\n', "number 1: sigma is '10'"),
        ('[[telescope]]\nsigma = "1us"\ncadense = "7d"\n', "'cadense' is not known"),
        ('[[telescope]]\nsigma = "1us"\n', "lacks cadence and span"),
        ("", r"no \[\[telescope\]\]"),
    ],
)
def test_a_bad_campaign_file_is_explained(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        fitters.forecast("b1257-1992", campaign=tmp_path / "bad.toml")


def test_the_scan_turns_to_nbody_near_resonance_lock():
    edge_on, tilted, locked = forecast(dynamics="malhotra", scan=np.array([1, 0.5, 0.07])).scan
    assert [row.dynamics for row in (edge_on, tilted, locked)] == ["malhotra", "malhotra", "nbody"]
    assert locked.lock_possible and not tilted.lock_possible
    assert tilted.delta_chi2 / edge_on.delta_chi2 == pytest.approx(4, rel=0.1)
    assert locked.detect_years < tilted.detect_years < edge_on.detect_years


@pytest.mark.parametrize("red", [None, fitters.RedNoise(log10_amplitude=-11.7, gamma=2.5)])
def test_the_needed_precision_detects_on_the_day(red):
    options = {"span": "5yr", "red_noise": red}
    needed = forecast(by=48088.4 + 4 * 365.25, **options).deadline
    for sigma, power in ((needed.sigma, 0.5), (needed.sigma_95, 0.95)):
        assert at(forecast(sigma=sigma * u.s, **options), "power", 4) == pytest.approx(
            power, abs=0.005
        )


def test_no_precision_helps_against_strong_red_noise():
    swamped = forecast(
        span="3yr", by="1993-01-01", red_noise=fitters.RedNoise(log10_amplitude=-9, gamma=2)
    )
    assert swamped.to_dict()["needed"]["sigma_us"] is None


@pytest.mark.slow
def test_the_map_and_the_figures(tmp_path):
    options = ("--sigma", "10us", "--cadence", "14d", "--span", "9yr", "--map", "--sin-i", 0.5)
    chart = json.loads(run("forecast", "b1257-1992", *options, "--json", "--out", tmp_path).stdout)[
        "map"
    ]
    cell = chart["detect_years"][chart["cadence_days"].index(7)][2]
    assert chart["sigma_us"][2] == pytest.approx(5)
    assert cell == pytest.approx(forecast(sigma="5us").detect_years)
    assert chart["detect_years"][-1][-1] is None
    weighed = chart["mass_years"][chart["cadence_days"].index(7)][1]
    assert weighed == pytest.approx(forecast(sigma="2us").mass_years)
    assert {path.name for path in tmp_path.glob("*.p*")} == {
        f"{name}.{kind}"
        for name in ("forecast", "inclination", "map", "proposal")
        for kind in ("png", "pdf")
    }


def test_stars_are_detected_as_soon_as_their_orbits_can_be_fitted():
    result = fitters.forecast("j0337", sigma="2us", cadence="3d", span="2yr", jitter="1d")
    assert result.detect_years < 327.3 / 365.25 / 2  # long before one outer orbit
    span = f"{result.detect_years * 365.25 + 3}d"
    made = simulated_table("j0337", sigma="2us", cadence="3d", span=span).dataset()
    assert fitters.compare(made, "nbody").tests["nbody"].p_value < 0.0027


@pytest.mark.parametrize("red", [None, RED], ids=["white", "red"])
@pytest.mark.slow
def test_a_few_simulated_fits_agree_with_the_forecast(red):
    """Three sampling errors of 30 fits are 0.3 in a power of 0.5, and 39% in a scatter."""
    with ThreadPoolExecutor(1) as executor:
        assert_simulations_agree(forecast(red_noise=red, trials=30, executor=executor))


def test_simulations_calibrate_the_p_value_of_a_comparison():
    data = simulated_table(par_of("b1257-1992"), 4, dynamics="keplerian").dataset("b1257-1992")
    with ThreadPoolExecutor(1) as executor:
        result = fitters.compare(data, "nbody", trials=60, executor=executor)
    calibration = result.calibrations["nbody"]
    assert calibration.p_value_low < result.tests["nbody"].p_value < calibration.p_value_high
    assert calibration.delta_chi2.mean() == pytest.approx(2, abs=3 * 2 / np.sqrt(60))
