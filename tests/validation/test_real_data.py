"""Long runs on real TOAs, which have no exact figure from outside."""

from dataclasses import replace

import numpy as np
import pytest

import fitters
from fitters.inputs import dataset_from_toas
from fitters.likelihoods.covariance import whiten
from tests.fitters.analyses.searching.test_binaries import (
    assert_equals_the_fit,
    example,
    new_finds,
    with_planet,
)
from tests.fitters.analyses.searching.test_rivals import real
from tests.helpers import MICROSECOND
from timing3body.parfile import parse_par, read_par


@pytest.fixture
def j0435(real_data):
    folder = real_data / "J0435+3233"
    par = read_par(folder / "start.par", changes=["COPLANAR N", "MPSR 1.1281", "RELATIVITY 1pn"])
    return fitters.load(par, folder / "yang2026.tim", clock_dir=real_data / "clock")


def test_j0435_converges_with_the_noise_that_its_toas_need(j0435):
    posterior = fitters.sample(j0435, samples=500, max_steps=1000)
    print(posterior.autocorrelation_time, [each.weight for each in posterior.solutions])
    assert posterior.fit.noise_fit and posterior.converged
    assert posterior.solutions[0].parameters["MASS_2"].median == pytest.approx(1.02, abs=0.04)


def test_both_solutions_of_j0435_are_weighed(j0435):
    posterior = fitters.sample(j0435, samples=800, stated_noise=True)
    first, second = posterior.solutions
    assert posterior.converged

    def laplace(minimum):
        data = replace(j0435, timing=posterior.fit.timing)
        fit = fitters.fit(data, start=minimum.system, stated_noise=True)
        columns = whiten(data.noise, fit.columns())
        scale = np.linalg.norm(columns, axis=0)
        volume = (
            -np.log(np.linalg.svd(columns / scale, compute_uv=False)).sum() - np.log(scale).sum()
        )
        sines = np.sin(np.radians([c.kin for c in fit.system.companions]))
        return volume + np.log(sines).sum() - fit.chi2 / 2

    odds = np.exp(laplace(second.minimum) - laplace(first.minimum))
    print("weights", first.weight, second.weight, "±", second.weight_error, "Laplace odds", odds)
    assert second.weight == pytest.approx(odds / (1 + odds), abs=4 * second.weight_error)
    assert first.parameters["MASS_2"].median == pytest.approx(1.02, abs=0.04)
    assert second.parameters["MASS_2"].median == pytest.approx(1.27, abs=0.04)


@pytest.mark.parametrize("name", ["B1855+09", "J1614-2230", "J0740+6620"])
def test_a_real_binary_has_no_third_body(name, real_data):
    data, _ = example(name, real_data)
    result = fitters.search(data)
    print(result.remaining_false_alarm, result.notes, result.warnings)
    assert_equals_the_fit(result, data)


def test_a_planet_added_to_b1855_is_found_and_does_not_interact(real_data):
    plain, settings = example("B1855+09", real_data)
    data = with_planet(plain, settings, 5e-5, 170)
    result = fitters.search(data)
    (find,) = new_finds(result)
    print(find, result.notes, result.warnings)
    assert find.period_days == pytest.approx(170, abs=0.05)
    assert find.a1_s == pytest.approx(50 * MICROSECOND, abs=0.5 * MICROSECOND)
    assert result.fit.dynamics == "keplerian"
    assert result.fit.parameters["SINI"].value == pytest.approx(0.9995, abs=0.0005)

    found = parse_par(result.fit.par_text().splitlines(), "search.par")
    comparison = fitters.compare(dataset_from_toas(found, data.timing.toas, settings))
    print(comparison.verdict.text, comparison.warnings)
    assert comparison.verdict.outcome == "not detected"


@pytest.mark.parametrize(
    ("folder", "name"), [("J0023+0923", "J0023"), ("UTMOST/J0835-4510", "J0835")]
)
def test_a_black_widow_and_vela_have_no_planet(folder, name, real_data):
    result = fitters.search(real(real_data, folder, name))
    print(result)
    assert new_finds(result) == [] and result.fit.converged
