"""Companions far beyond the span. All TOAs are simulated."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fitters
from tests.helpers import ROOT, SOLAR_MASS, about, rebound_simulation, run
from tests.simulations import distant as simulated
from tests.simulations import nuisances
from timing3body import Companion, InputError, System
from timing3body.parfile import parse_par
from timing3body.remarks import Kind
from timing3body.theory.distant import derivatives, drift_coefficients, places, tidal_tensors

CASES = ROOT / "tests" / "cases" / "distant"
# The values of Thorsett et al. 1999.
B1620 = """PSR B1620-26
F0 90.287332005426 1
F1 -5.4693e-15 1 3e-19
F2 1.9283e-23 1 1.4e-26
F3 6.39e-33 1 2.5e-34
F4 -2.1e-40 1 2e-41
F5 3e-49 1 3e-49
PEPOCH 48725
"""


def par(text):
    return parse_par(text.splitlines(), "test.par")


def loaded(name):
    return fitters.load(CASES / name / "a.par", CASES / name / "a.tim")


def test_the_derivatives_are_those_of_the_orbit():
    orbit, times = Companion(pb=9e3, a1=1.0, ecc=0.6, om=90, t0=700), np.linspace(-99, 99, 40)
    curve = np.polynomial.Polynomial.fit(times, simulated.kepler_delay(orbit, 57000 + times), 12)
    rate = np.array([2 * np.pi / orbit.pb])
    ours = derivatives(rate, np.array([0.6]), -rate * 700, 5)[0, 0]
    assert ours == pytest.approx([curve.deriv(k)(0) for k in range(6)], rel=1e-4)


def test_the_drifts_are_rebounds():
    inner = Companion(pb=20, a1=10, ecc=0.2, om=50, t0=0, kin=65)
    outer = Companion(pb=3e5, a1=4e3, ecc=0.3, om=110, t0=4e4, kin=40, kom=70, suffix="_2")
    simulation = rebound_simulation(System(companions=(inner, outer), epoch=0, coplanar=False))
    mass, axis = simulation.particles[2].m, simulation.orbits()[1].a
    times, rows = np.linspace(-2000, 2000, 3000) * 86400, []
    for time in times:
        simulation.integrate(time)
        now = simulation.orbits()[0]
        rows.append(
            [np.log(np.sin(now.inc)), -now.e * np.sin(now.omega), -now.e * np.cos(now.omega)]
        )
    rate = np.array([2 * np.pi / 3e5])
    where = places(rate, np.array([0.3]), -rate * 4e4, np.zeros(1))
    tide = tidal_tensors(where, np.ones(1), *np.radians([[110], [40]]), np.array([mass / axis**3]))
    slopes = drift_coefficients(
        2 * np.pi / 20 / 86400, 0.2, np.radians(50), *np.radians([[65], [-70]])
    )
    assert mass > 0.1 * SOLAR_MASS
    ours = np.einsum("rij,ij->r", slopes[0], tide[0])
    assert ours == pytest.approx(np.polyfit(times, rows, 1)[0], abs=0.02 * np.abs(ours).max())


@pytest.fixture(scope="module")
def b1620():
    shapes = (0.2, 0.5, 0.8)
    return fitters.distant(par(B1620), inner_mass=1.7, intrinsic_f1=(0, 0), eccentricity=shapes)


def test_the_family_of_b1620_has_every_branch(b1620):
    found = [(m.period_years, m.a1_s, m.minimum_mass_msun) for m in b1620.family]
    expected = [(136.9, 35.2, 0.00379), (33.9, 2.7, 0.00073), (400.4, 136.1, 0.00717)]
    assert np.array(found) == pytest.approx(np.array([*expected, (1935, 552, 0.0102)]), rel=0.01)
    assert [m.chi2 < 9 for m in b1620.family] == [True, False, True, True]
    assert b1620.needs_companion


def test_the_posterior_of_b1620_holds_joshi_and_rasios(b1620, tmp_path):
    mass, axis = b1620.posterior["mass_msun"], b1620.posterior["axis_au"]
    assert mass.low < 0.010 < mass.high and axis.low < 38 < axis.high
    b1620.save(tmp_path)
    assert json.loads((tmp_path / "distant.json").read_text())["needs_companion"]
    assert {"sample.csv", "distant.png", "family-0.5.par"} <= {p.name for p in tmp_path.iterdir()}


def test_with_f1_unknown_the_circular_orbit_of_b1620_is_another():
    result = fitters.distant(par(B1620), intrinsic_f1=(-1e-12, 1e-12), eccentricity=0)
    (member,) = result.family
    assert (member.period_years, member.a1_s) == pytest.approx((60.3, 5.97), rel=0.01)


def test_with_no_significant_derivative_there_are_limits():
    quiet = "PSR X\nF0 200\nF1 -1e-15 1 1e-20\nF2 1e-28 1 1e-27\nPEPOCH 55000\n"
    result = fitters.distant(par(quiet))
    assert not result.needs_companion and result.posterior is None and not result.family
    # A circle of period P and size x gives F2/F0 up to x·(2π/P)³.
    rate = 2 * np.pi / (result.limits.period_years[0] * 365.25 * 86400)
    mass = 2e-27 / 200 / rate**3 * (1.4 * SOLAR_MASS * rate) ** (2 / 3) / SOLAR_MASS
    assert mass < result.limits.high_msun[0] < 300 * mass


def test_the_shklovskii_term_needs_no_third_body():
    moving = "PSR X\nRAJ 1:00\nDECJ 2:00\nPMRA 60\nPX 1 1 0.05\nF0 200\nPEPOCH 55000\nF1 {} 1 1e-20"
    shklovskii = -200 * 2.43e-21 * 60**2  # for mas/yr and kpc
    assert not fitters.distant(par(moving.format(shklovskii))).needs_companion
    assert fitters.distant(par(moving.format(shklovskii / 3))).needs_companion


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inner_mass": -1}, "inner mass"),
        ({"eccentricity": 1.0}, "eccentricity"),
        ({"intrinsic_f1": (1, 2)}, "intrinsic F1"),
        ({"distance": float("nan")}, "distance"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fitters.distant(par(B1620), **options)


@pytest.mark.parametrize("nuisance", ["red noise", "a glitch", "2% outliers"])
def test_noise_needs_no_companion(nuisance):
    assert not simulated.needs_a_companion(0, nuisance)


def test_the_files_serve_fit_and_forecast(tmp_path):
    data, period, mass = simulated.with_a_companion(0)
    result = fitters.distant(data, eccentricity=())
    assert result.needs_companion and all(simulated.holds(result.draws.columns(), period, mass))
    result.save(tmp_path)
    written = data.under(par((tmp_path / "distant.par").read_text()))
    fit = fitters.fit(written)
    assert fit.converged and fit.chi2 < fit.dof + 4 * np.sqrt(2 * fit.dof)
    campaign = {"sigma": "1us", "cadence": "30d", "span": "30yr", "precision": 0.01}
    chain = tmp_path / "sample.csv"
    forecast = fitters.forecast_period(written.par, written, chain=chain, **campaign)
    assert np.all(np.diff(forecast.chance) >= 0) and forecast.chance[0] < 0.5 < forecast.chance[-1]


@pytest.mark.long
@pytest.mark.parametrize("form", ["PBDOT", "FB"])
def test_the_drifting_binary_allows_its_star(form, tmp_path):
    text, toas = (CASES / "drifting-binary" / "a.par").read_text(), CASES / "drifting-binary/a.tim"
    if form == "FB":
        text = text.replace("PB 60.00005406753077", "FB0 1.929010607e-7")
        text = text.replace("PBDOT -5.461962413224258e-09", "FB1 2e-22 1\nFB2 0 1\nFB3 0")
    data = fitters.load(par(text), toas)
    fit = fitters.fit(data, stated_noise=True)
    assert fit.converged and about(fit.notes, Kind.SLOW_CHANGE)
    result = fitters.distant(data, eccentricity=0.3)
    mass = 0.13  # of truth.par, whose period is 54,800 d
    assert all(simulated.holds(result.draws.columns(), 54_800 / 365.25, mass))
    verdicts = {f.name: f.verdict for f in result.findings}
    # A usual proper motion could give this A1DOT, but the TOAs show that the pulsar has none.
    assert (verdicts["EDOT"], verdicts["A1DOT"]) == ("third body", "third body")
    result.save(tmp_path)
    again = fitters.fit(fitters.load(tmp_path / "distant.par", toas), stated_noise=True)
    assert again.converged and again.chi2 < fit.chi2
    campaign = ["--sigma", "1us", "--cadence", "30d", "--span", "20yr"]
    outcome = run(
        "forecast", tmp_path / "distant.par", toas, *campaign, "--chain", tmp_path / "sample.csv"
    )
    assert outcome.exit_code == 0 and "The period is known to 10%" in outcome.stdout


@pytest.mark.slow
def test_search_gives_a_range_for_a_signal_beyond_the_span():
    result = fitters.search(loaded("beyond-the-span"))
    ((low, high),) = (entry["period_range_days"] for entry in result.to_dict()["candidates"])
    assert low < 16_596 < high and result.distant.posterior
    assert "A family of orbits fits it" in " ".join(str(result).split()) and " µs at" not in str(
        result
    )


def test_a_plain_fit_does_not_point_to_distant():
    rng = np.random.default_rng(0)
    data = nuisances.observed(nuisances.pulsar("F2 0 1\n"), *nuisances.epochs(rng), 0.0, rng)
    assert not any("distant" in note for note in fitters.fit(data).notes)
    cubic = replace(data.timing, observed=data.timing.observed + 1e-6 * data.timing.design[:, 3])
    assert any("distant" in note for note in fitters.fit(replace(data, timing=cubic)).notes)


def test_the_par_files_keep_the_inner_mass(b1620):
    assert par(b1620.par_text()).system.mpsr == pytest.approx(1.7)


@pytest.mark.slow
def test_a_huge_delay_is_not_taken_for_noise():
    data, period, mass = simulated.with_an_inner_binary(19)
    result = fitters.distant(data, inner_mass=1.7, eccentricity=())
    *holds, period_decades, _ = simulated.holds(result.draws.columns(), period, mass)
    assert all(holds) and period_decades < 0.5 and result.measured.spin.significant > 4


@pytest.mark.parametrize(
    ("lines", "verdict"),
    [
        ("", "undecided"),
        ("PMRA 5\nPMDEC 5\nM2 0.25\nSINI 0.99 1 0.2\n", "ordinary"),
        ("PMRA 5\nPMDEC 5\nM2 0.25\nSINI 0.99 1 0.0001\n", "third body"),
    ],
)
def test_an_unknown_motion_or_inclination_makes_no_third_body(tmp_path, lines, verdict):
    (par := tmp_path / "a.par").write_text(
        "PSR J1910+1200\nRAJ 19:10:00\nDECJ 12:00:00\nPEPOCH 55000\nPOSEPOCH 55000\nUNITS TDB\n"
        "F0 250 1 1e-12\nF1 -6e-16 1 1e-20\nBINARY ELL1\nPB 16.3\nA1 11\nEPS1 1e-5\nEPS2 1e-5\n"
        "TASC 55000\nA1DOT 1e-14 1 1e-16\n" + lines
    )
    assert fitters.distant(par).findings[-1].verdict == verdict
