"""Real TOAs. The expected figures come from other programs."""

from dataclasses import replace

import pytest

import fitters
from tests.helpers import MICROSECOND


@pytest.fixture(scope="module")
def triple(real_data):
    folder = real_data / "J0337+1715"
    return fitters.load(
        folder / "ransom2014.par", folder / "ransom2014.tim", clock_dir=real_data / "clock"
    )


def assert_is_the_triple(fit):
    print(fit.chi2, fit.masses.pulsar)
    assert fit.converged
    assert fit.chi2 == pytest.approx(43021, abs=15)
    assert fit.masses.pulsar.value == pytest.approx(1.4379, abs=0.0010)
    assert fit.masses.pulsar.error == pytest.approx(0.0010, abs=0.0001)
    masses = [companion.mass.value for companion in fit.masses.companions]
    assert masses == pytest.approx([0.19752, 0.41016], rel=5e-4)


def test_j0337_needs_three_bodies(triple):
    result = fitters.compare(triple)
    assert result.fits["keplerian"].wrms == pytest.approx(
        41.10 * MICROSECOND, abs=0.02 * MICROSECOND
    )
    assert result.preferred == "nbody"
    assert_is_the_triple(result.fits["nbody"])


@pytest.mark.parametrize("factors", [(1.03, 1.03, 1.03), (0.97, 1.03, 0.97), (1.0, 0.97, 1.03)])
def test_j0337_from_masses_three_percent_off(triple, factors):
    values = triple.par.system.values()
    names = ("MPSR", "MRATIO", "MRATIO_2")
    start = triple.par.system.shifted(
        {n: values[n] * (f - 1) for n, f in zip(names, factors, strict=True)}
    )
    assert_is_the_triple(fitters.fit(replace(triple, par=triple.par.with_system(start))))
