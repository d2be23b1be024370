import numpy as np
import pytest

import fitters
from fitters.analyses.comparison.relativity import weigh_relativity
from fitters.likelihoods.marginal import Likelihood
from fitters.likelihoods.projector import Projector
from fitters.signals.base import LinearDelay
from fitters.signals.noise_model import noise_signals
from tests.helpers import EXAMPLES, about, par_of, simulated_table
from tests.simulations.bounds import assert_rate, assert_uniform
from tests.simulations.compare import (
    MISSTATED,
    misstated_noise_trial,
)
from timing3body.parfile import parse_par
from timing3body.remarks import Kind


@pytest.fixture(scope="module")
def two_systems(tmp_path_factory):
    rng = np.random.default_rng(1)
    lines = [
        f"toa {frequency} {day:.8f} {rng.uniform(0.5, 2.5):.2f} geocenter -f {'AB'[row % 2]}"
        for row, day in enumerate(48100 + np.sort(rng.uniform(0, 3000, 200)))
        for frequency in (700, 900, 1400, 2000)
    ]
    path = tmp_path_factory.mktemp("fitted") / "template.tim"
    path.write_text("\n".join(["FORMAT 1", *lines]))
    truth = par_of(
        "b1257-1992",
        EFAC="-f A 2",
        EQUAD="-f B 3",
        ECORR="MJD 0 99999 1.5",
        TNRedAmp=-12,
        TNRedGam=3,
    )
    return fitters.simulate(truth, like=path, seed=1)


def test_the_likelihood_and_its_gradient(two_systems):
    data = two_systems.dataset("b1257-1992")
    residuals, columns = np.random.default_rng(0).normal(0, 3e-6, data.n_toas), data.timing.design
    likelihood = Likelihood.of(data, [LinearDelay(columns), *noise_signals(data)], residuals)
    points = np.array([[0.2, 0.1, -6, -5.7, -5.9, -12.5, 3], [0, 0.3, -5.5, -6.2, -6.3, -12, 2]])
    points = np.hstack([points, [[-12.4, 2.5], [-13.0, 1.0]]])

    def direct(point):
        return Projector(columns, likelihood.noise(likelihood.values(point))).deviance(residuals)

    assert np.ptp(-2 * likelihood(points) - [direct(point) for point in points]) < 1e-6
    slopes = [
        (direct(points[0] + step) - direct(points[0] - step)) / 2e-5 for step in 1e-5 * np.eye(9)
    ]
    gradient = likelihood.gradient(likelihood.values(points[0]))
    assert list(gradient.values()) == pytest.approx(slopes, rel=1e-4, abs=1e-3)


def test_the_noise_is_recovered_and_written_to_the_par_file(two_systems):
    result = fitters.fit(two_systems.dataset("b1257-1992"), fit_noise=True)
    noise = {name: entry["value"] for name, entry in result.to_dict()["noise"].items()}
    assert noise["EFAC -f A"] * np.hypot(1.5, noise["EQUAD -f A"]) == pytest.approx(3, rel=0.12)
    assert noise["EFAC -f B"] * np.hypot(1.5, noise["EQUAD -f B"]) == pytest.approx(3.35, rel=0.12)
    assert noise["ECORR"] == pytest.approx(1.5, rel=0.35)
    assert noise["TNREDAMP"] == pytest.approx(-12, abs=0.3) and noise["TNREDGAM"] == pytest.approx(
        3, abs=1.2
    )
    again = fitters.fit(two_systems.dataset(parse_par(result.par_text().splitlines(), "fit.par")))
    assert again.chi2 == pytest.approx(result.chi2, abs=0.1)
    assert again.parameters["MRATIO"].error == pytest.approx(
        result.parameters["MRATIO"].error, rel=0.01
    )


def test_a_tables_fitted_noise_is_read_back():
    simulation = simulated_table(par_of("b1257-1992", **MISSTATED))
    result = fitters.compare(simulation.dataset("b1257-1992"), "nbody", fit_noise=True)
    assert result.verdict.outcome == "detected"
    fit = result.fits["nbody"]
    again = fitters.fit(simulation.dataset(parse_par(fit.par_text().splitlines(), "fit.par")))
    assert again.chi2 == pytest.approx(fit.chi2, abs=0.01)


@pytest.mark.long
def test_fitted_noise_gives_no_false_alarm_in_a_few_fits():
    p_values, alarms = zip(*(misstated_noise_trial(seed) for seed in range(12)), strict=True)
    assert_uniform(p_values)
    assert_rate(sum(alarms), len(alarms), 0.0027)
    assert np.median([misstated_noise_trial(seed, "stated_noise")[0] for seed in range(9)]) < 0.1


def test_both_fits_of_relativity_have_the_same_noise(two_systems):
    exact = fitters.fit(
        two_systems.dataset(par_of("b1257-1992", RELATIVITY="delays")), fit_noise=True
    )
    test = weigh_relativity(exact, exact.noise_check)
    assert "ECORR" in exact.noise_fit.values
    assert test.post_newtonian.noise_fit.values.keys() == exact.noise_fit.values.keys()
    assert abs(test.delta_chi2) < 1  # planets this slow have no relativity to speak of


def test_noise_that_swallows_a_planet_is_pointed_out():
    files = (EXAMPLES / f"binary-simulated.{kind}" for kind in ("par", "tim"))
    result = fitters.fit(fitters.load(*files), fit_noise=True)
    assert about(result.warnings, Kind.LARGE_WHITE_NOISE)


def test_the_rms_without_red_noise_is_that_of_the_white_noise():
    sampling = {"sigma": "1us", "cadence": "10d", "span": "10yr"}
    truth = par_of("b1257-1992", TNRedAmp=-12.5, TNRedGam=5)
    fit = fitters.fit(simulated_table(truth, 1, **sampling).dataset("b1257-1992"))
    assert fit.wrms > 3e-6
    assert fit.white_wrms == pytest.approx(1e-6, rel=3 / np.sqrt(2 * fit.data.n_toas))
    assert fitters.fit(simulated_table(par_of("b1257-1992"), 1).dataset()).white_wrms is None
