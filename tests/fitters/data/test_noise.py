import tracemalloc
from io import StringIO

import numpy as np
import pint.config
import pytest
from pint.models import get_model
from pint.models.noise_model import get_ecorr_epochs
from pint.residuals import Residuals
from pint.toa import get_TOAs

import fitters
from fitters.data.noise import Noise, RedNoise, group_into_epochs
from fitters.likelihoods.covariance import covariance_of, whiten
from tests.helpers import par_of, pulls

NOISY = {
    "EFAC": "-sys A 1.5",
    "EQUAD": "-sys B 2.0",
    "ECORR": "-sys A 3.0",
    "TNRedAmp": -12,
    "TNRedGam": 3,
    "TNRedC": 120,
    "TNDMAmp": -12.3,
    "TNDMGam": 2,
    "TNDMC": 15,
}


def example_noise(count, rng):
    epoch = np.repeat(np.arange(count // 4), 4)
    epoch[::7] = -1
    bases = rng.normal(size=(2, count, 5))
    return Noise(
        rng.uniform(0.5, 2, count), epoch, rng.uniform(0, 3, count // 4), dict(enumerate(bases))
    )


def test_whitening_and_drawing_follow_the_full_covariance():
    rng = np.random.default_rng(0)
    noise = example_noise(40, rng)
    members = noise.epoch[:, None] == np.arange(10)
    covariance = (
        np.diag(noise.sigma**2)
        + members * noise.epoch_sigma**2 @ members.T
        + noise.basis @ noise.basis.T
    )
    assert covariance_of(noise).log_determinant == pytest.approx(
        np.linalg.slogdet(covariance)[1], abs=1e-10
    )
    whitener = whiten(noise, np.eye(40))
    assert whitener @ covariance @ whitener.T == pytest.approx(np.eye(40), abs=1e-12)
    draws = whiten(noise, np.transpose([noise.draw(rng) for _ in range(4000)]))
    assert np.abs(np.cov(draws) - np.eye(40)).max() < 5 / np.sqrt(2000)
    part = whiten(noise.select(slice(13)), np.eye(13))
    assert part @ covariance[:13, :13] @ part.T == pytest.approx(np.eye(13), abs=1e-12)


def test_epochs_are_grouped_as_pint_groups_them():
    seconds = np.random.default_rng(0).uniform(0, 300, 400)
    assert [list(rows) for rows in group_into_epochs(seconds, 1.0)] == get_ecorr_epochs(seconds)
    assert group_into_epochs(np.zeros(0), 1.0) == []


def test_memory_is_linear_in_the_toas():
    noise = example_noise(200_000, np.random.default_rng(0))
    tracemalloc.start()
    whiten(noise, np.ones((200_000, 3)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000 * 8 * 100


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    """Two systems, each with four channels in an epoch."""
    days = 48100 + np.sort(np.random.default_rng(1).uniform(0, 3000, 90))
    lines = [
        f"x {frequency} {day:.8f} 1.0 geocenter -sys {'AB'[row % 2]}"
        for row, day in enumerate(days)
        for frequency in (700, 900, 1400, 2000)
    ]
    path = tmp_path_factory.mktemp("noise") / "template.tim"
    path.write_text("\n".join(["FORMAT 1", *lines]))
    return path


@pytest.mark.usefixtures("pint_offline")
def test_the_par_files_noise_is_simulated_and_fitted_as_pint_defines_it(template, tmp_path):
    par = par_of("b1257-1992", **NOISY)
    simulation = fitters.simulate(par, like=template, seed=1)
    result = fitters.compare(simulation.dataset(), "nbody").fits["nbody"]
    assert result.chi2 / result.dof == pytest.approx(1, abs=0.25)
    assert max(map(abs, pulls(result, par.system).values())) < 4
    white = fitters.fit(simulation.dataset("b1257-1992"), stated_noise=True)
    assert white.chi2 > 5 * white.dof

    (tmp_path / "noisy.tim").write_text(simulation.text())
    model = get_model(StringIO(result.par_text()))
    theirs = Residuals(get_TOAs(tmp_path / "noisy.tim", model=model), model).chi2
    assert theirs == pytest.approx(result.chi2, abs=0.05)
    forecast = fitters.forecast(par, simulation.dataset())
    mass = result.masses.companions[0].mass
    assert forecast.curve.mass_error["1"][-1] * 1.4 * 7.3008e-6 == pytest.approx(
        mass.error, rel=0.05, abs=0
    )


@pytest.mark.parametrize(
    "keywords", [{"TNRedAmp": -12, "TNRedGam": 3}, {"RNAMP": 0.5, "RNIDX": -2.5}]
)
def test_red_noise_without_pint_is_pints(template, keywords):
    with_pint = (
        fitters.simulate(par_of("b1257-1992", **keywords), like=template, seed=0)
        .dataset()
        .noise.red
    )
    without = (
        fitters.simulate(par_of("b1257-1992", **keywords), like=template, seed=0, table=True)
        .dataset()
        .noise.red
    )
    expected = with_pint @ with_pint.T
    assert np.abs(without @ without.T - expected).max() < 1e-3 * expected.max()


def test_the_variance_between_two_frequencies():
    red = RedNoise(log10_amplitude=-13, gamma=1, modes=1000)
    variances = (red.basis(np.array([0, 3652.5]))[0] ** 2)[1000:]
    assert red.variance_between(10.05, 100.05) == pytest.approx(
        variances[100:].sum(), rel=1e-4, abs=0
    )


@pytest.mark.slow
def test_b1855_gives_pints_generalised_least_squares_fit(real_data):
    files = (
        pint.config.examplefile(f"B1855+09_NANOGrav_9yv1.{kind}") for kind in ("gls.par", "tim")
    )
    result = fitters.fit(fitters.load(*files, clock_dir=real_data / "clock"), stated_noise=True)
    print(result.chi2, result.parameters["M2"])
    assert result.converged
    assert result.chi2 == pytest.approx(3900.1, abs=1)
    assert result.parameters["M2"].value == pytest.approx(0.2337, abs=0.0005)
    assert result.parameters["M2"].error == pytest.approx(0.0113, abs=0.0002)
