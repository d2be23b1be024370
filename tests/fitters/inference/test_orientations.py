"""From the fixed orbits of a tilted triple to its orientation."""

import pytest

import fitters
from fitters.inference.orientations import mutual_inclinations
from tests.helpers import ROOT
from tests.simulations.triples import triple_is_found
from timing3body.parfile import read_par

CASE = ROOT / "tests" / "cases" / "fitting" / "tilted-triple"


@pytest.mark.slow
def test_a_steep_triple_is_found_and_its_mirror_image_is_not_listed():
    par = read_par(CASE / "a.par", changes=["COPLANAR N", "RELATIVITY none"])
    fit = fitters.fit(fitters.load(par, CASE / "a.csv"))
    assert fit.converged and fit.chi2 < 372
    (solution,) = fit.to_dict()["solutions"]
    (tilt,) = mutual_inclinations(read_par(CASE / "truth.par").system)
    assert solution["mutual_inclination_deg"] == pytest.approx(tilt, abs=0.1)


@pytest.mark.long
def test_a_few_triples_of_random_tilt_are_found():
    """If one in 30 is missed, two of three are missed with a chance of 0.003."""
    assert sum(triple_is_found(seed) for seed in range(100, 103)) >= 2


@pytest.mark.slow
@pytest.mark.parametrize(("relativity", "chi2"), [("delays", 40275), ("1pn", 28186)])
def test_j0337_from_nancay(real_data, clocks_with_gps, relativity, chi2):
    folder = real_data / "J0337+1715" / "nancay"
    par = read_par(folder / "start.par", changes=[f"RELATIVITY {relativity}"])
    fit = fitters.fit(
        fitters.load(par, folder / "voisin2025.tim", clock_dir=clocks_with_gps), stated_noise=True
    )
    assert fit.converged and fit.chi2 == pytest.approx(chi2, abs=2)
