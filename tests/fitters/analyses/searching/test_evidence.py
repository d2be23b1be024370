"""Planet or noise: the two fits, the odds, and the radio frequencies."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import fitters
from fitters.selection.hypothesis import Hypothesis
from fitters.selection.integration.odds import integrated
from fitters.selection.ranking import Claim
from fitters.selection.scoring import Fitted, score
from fitters.signals.trial_orbit import TrialOrbit
from tests.helpers import about, run
from tests.simulations.evidence import (
    assert_is_dm_noise,
    odds_of_noise,
    odds_of_planet,
    red_noise_data,
    search_in_wandering_dm,
    wandering_dm,
    write_two_bands,
)
from tests.simulations.search import ISOLATED, RED, isolated, noise_only, wave
from timing3body import InputError
from timing3body.parfile import parse_par
from timing3body.remarks import Kind


@pytest.fixture(scope="module")
def slow_orbit():
    return fitters.search(noise_only(4, signal=wave(3e-5, 2600)))


@pytest.mark.slow
def test_an_orbit_longer_than_the_span_is_not_lost_in_silence(slow_orbit, tmp_path):
    assert slow_orbit.limit_period_days.max() == pytest.approx(4000, rel=0.03)
    (candidate,) = slow_orbit.candidates
    assert candidate.period_days == pytest.approx(2600, rel=0.25)
    assert candidate.contested and "can be an orbit or noise" in " ".join(str(slow_orbit).split())
    assert slow_orbit.to_dict()["candidates"][0]["ln_bayes_factor"] is None
    slow_orbit.save(tmp_path)
    assert (tmp_path / "contest.png").stat().st_size > 10_000


def test_a_planet_that_red_noise_nearly_absorbs_is_listed():
    period, data = red_noise_data(1019, 10.0)
    periods = [candidate.period_days for candidate in fitters.search(data).candidates]
    assert pytest.approx(period, rel=0.02) in periods


def test_white_noise_has_no_candidate():
    assert fitters.search(noise_only(0), evidence=True).candidates == ()


def direct_odds(data, periods, sizes, most_eccentric):
    """ln B in known noise, by Sobol points and dense algebra, with no use of our likelihood."""
    days, design = np.asarray(data.timing.mjd - 51000, float), data.timing.design
    keep = np.linalg.svd(design / np.linalg.norm(design, axis=0))[0][:, design.shape[1] :].T
    covariance = np.diag(data.noise.sigma**2) + data.noise.red @ data.noise.red.T
    whiten = np.linalg.solve(np.linalg.cholesky(keep @ covariance @ keep.T), keep)
    white, logs = whiten @ data.timing.observed, []
    for row, (period, size, eccentricity, turn) in enumerate(
        stats.qmc.Sobol(4, seed=1).random(2**13)
    ):
        shape = TrialOrbit(
            frequency=1 / (periods[0] * (periods[1] / periods[0]) ** period),
            amplitudes=np.zeros(2),
            eccentricity=eccentricity * most_eccentric * (row >= 2**12),  # half are circles
            periastron=2 * np.pi * turn,
        )
        waves = sizes[0] * (sizes[1] / sizes[0]) ** size * whiten @ shape.waves(days)
        normal, overlap = np.eye(2) + waves.T @ waves, waves.T @ white
        logs.append(overlap @ np.linalg.solve(normal, overlap) - np.linalg.slogdet(normal)[1])
    return logsumexp(np.array(logs) / 2) - np.log(len(logs))


@pytest.mark.slow
def test_the_odds_agree_with_direct_integration():
    data = noise_only(1, "TNRedAmp -13\nTNRedGam 3\n", True, wave(1.5e-6, 110))
    priors = ["PB 108d 112d", "A1 0.1us 10us", "ECC 0 0.6"]
    result = fitters.search(data, min_period="50d", evidence=True, evidence_priors=priors)
    (candidate,) = result.candidates
    # The best rival is a fitted noise. This is the Bayes factor against the stated one.
    held, orbit, _ = candidate.claim
    bare = score(Fitted.of(held.problem, Hypothesis()))
    ((full, _),), _ = integrated(Claim(held, orbit, [bare]), 0)
    expected = direct_odds(data, (108, 112), (1e-7, 1e-5), 0.6)
    assert held.hypothesis.terms == () and full == pytest.approx(expected, abs=0.3)
    # Laplace's method has the circles alone, which are most of that.
    assert held.score - bare.score == pytest.approx(expected, abs=1)
    assert "A1 log-uniform from 1e-07 to 1e-05 s, with soft ends" in result.evidence_priors


@pytest.mark.slow
def test_the_odds_do_not_take_red_noise_for_a_planet():
    """The first of the hundred in `make validate`."""
    assert odds_of_noise(0) < 3


@pytest.mark.slow
def test_the_odds_tell_a_planet_from_red_noise():
    assert odds_of_planet(0) > 3


@pytest.mark.parametrize(
    "prior", ["A1 1ms 1us", "ECC 0 2", "MASS 1 2", "PB 3d", "TNREDAMP low high", ""]
)
def test_a_bad_prior_is_refused(prior):
    with pytest.raises(InputError, match="prior for the evidence"):
        fitters.search(noise_only(0), evidence=True, evidence_priors=[prior])


def test_a_prior_needs_the_evidence():
    with pytest.raises(InputError, match="add --evidence"):
        fitters.search(noise_only(0, RED), evidence_priors="ECC 0 0.5")


@pytest.fixture(scope="module")
def two_bands(tmp_path_factory):
    return write_two_bands(tmp_path_factory.mktemp("bands"))


def with_signal(template, signal, power):
    data = fitters.simulate(isolated(), like=template, seed=1).dataset()
    delay = signal(np.asarray(data.timing.mjd, float)) * data.dispersion**power
    return data.with_observed(data.timing.observed + delay)


def test_an_orbit_is_the_same_at_all_radio_frequencies(two_bands):
    (candidate,) = fitters.search(with_signal(two_bands, wave(3e-6, 90), 0)).candidates
    assert candidate.label and candidate.radio_frequencies == "same"


def test_a_periodic_dm_is_no_planet(two_bands):
    result = fitters.search(with_signal(two_bands, wave(3e-6, 40), 1))
    assert result.companions == ()
    assert result.candidates == ()
    (peak,) = result.set_aside
    assert peak.period_days == pytest.approx(40, abs=0.1)
    assert "depends on the radio frequency" in peak.reason
    assert about(result.warnings, Kind.SET_ASIDE)


def test_dm_noise_is_fitted_named_and_read_back(two_bands):
    simulation = wandering_dm(two_bands, 0)
    result = fitters.fit(simulation.dataset(isolated()), fit_noise=True)
    written = result.to_dict()
    assert written["noise"]["TNDMAMP"]["value"] == pytest.approx(-12.3, abs=0.3)
    assert written["noise"]["TNDMGAM"]["value"] == pytest.approx(3, abs=1)
    assert [need["kind"] for need in written["noise_processes"] if need["needed"]] == ["DM noise"]
    again = fitters.fit(simulation.dataset(parse_par(result.par_text().splitlines(), "fit.par")))
    assert again.chi2 == pytest.approx(result.chi2, abs=0.1)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_wandering_dm_gives_no_planet(two_bands, seed):
    found = search_in_wandering_dm(seed, two_bands)
    assert_is_dm_noise(found)
    assert found["odds"] == []


@pytest.mark.slow
def test_the_command_gives_the_odds(tmp_path):
    data = noise_only(2, signal=wave(1e-6, 70))
    rows = [
        f"{mjd:.9f},{r * 1e6:.6f},1"
        for mjd, r in zip(data.timing.mjd, data.timing.observed, strict=True)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["mjd,residual_us,error_us", *rows]))
    (tmp_path / "a.par").write_text(ISOLATED)
    done = run("search", tmp_path / "a.par", tmp_path / "a.csv", "--evidence", "--json")
    (candidate,) = json.loads(done.stdout)["candidates"]
    assert candidate["period_days"] == pytest.approx(70, abs=0.5)
    assert candidate["a1_s"] == pytest.approx(1e-6, abs=4e-7)
    assert candidate["ln_bayes_factor"] > 3 and candidate["ln_bayes_factor_error"] < 0.2
