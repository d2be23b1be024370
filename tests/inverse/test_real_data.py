"""Real TOAs. The expected figures come from other programs."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fitters
from tests.helpers import MICROSECOND, NANOSECOND, run
from timing3body.parfile import read_par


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


@pytest.mark.slow
def test_j0337_needs_three_bodies(triple):
    result = fitters.compare(triple)
    ellipses = fitters.fit(triple, "keplerian")
    assert ellipses.wrms == pytest.approx(41.10 * MICROSECOND, abs=0.02 * MICROSECOND)
    null = result.fits["keplerian"]
    print(ellipses.wrms, null.wrms)
    assert null.system.relativity == "delays" and null.converged
    # Its inner mass runs to the peak of the Shapiro delay, which is no measurement.
    assert any(w.startswith("keplerian: Orbit 1 ends edge-on") for w in result.warnings)
    assert not any("edge-on" in warning for warning in result.fits["nbody"].warnings)
    assert 10 * result.fits["nbody"].wrms < null.wrms < ellipses.wrms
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


@pytest.mark.slow
@pytest.mark.parametrize("extra", [(), ("--3d",), ("--3d", "--set", "MPSR 1.4 1")])
def test_j0337_from_tempos_files(real_data, extra):
    folder = real_data / "J0337+1715" / "as-published"
    par, toas, pulses = (next(folder.glob(f"*.{kind}")) for kind in ("par", "tim", "pulses"))
    options = ("--site", "j=wsrt", "--ephem", "DE421", "--clock-dir", real_data / "clock", *extra)
    result = json.loads(
        run("compare", par, toas, "--pulse-numbers", pulses, "--json", *options).stdout
    )
    fit = result["fits"]["nbody"]
    print(fit["wrms_us"], fit["chi2"])
    assert fit["converged"] and fit["n_toas"] == 26296 and fit["wrms_us"] < 1.6
    ratios = [companion["mass_ratio"]["value"] for companion in fit["derived"]["companions"]]
    assert ratios == pytest.approx([0.13737, 0.28525], rel=0.02)
    if "--set" in extra:
        print(fit["derived"]["pulsar_mass_msun"])
        assert fit["derived"]["pulsar_mass_msun"]["value"] == pytest.approx(1.4378, abs=0.0010)


def test_j1744_matches_tempo2(real_data):
    folder = real_data / "J1744-1134"
    data = fitters.load(
        folder / "J1744-1134.basic.par", next(folder.glob("*.tim")), clock_dir=real_data / "clock"
    )
    theirs = np.loadtxt(next(folder.glob("*_test")), skiprows=1, usecols=0)
    print(np.std(data.timing.observed - theirs))
    assert np.std(data.timing.observed - theirs) < 5 * NANOSECOND


@pytest.mark.parametrize(("name", "low", "high"), [("lwa.par", 3, 8), ("psrcat.db", 2.5, 6)])
def test_b1257_files_run_in_forecast_as_they_are(real_data, name, low, high):
    campaign = ("--sigma", "10us", "--cadence", "7d", "--span", "15yr", "--json")
    result = json.loads(run("forecast", real_data / "B1257+12" / name, *campaign).stdout)
    assert low < result["detect_years"] < high and result["extra_parameters"] == 2


@pytest.mark.slow
def test_j0337_prefers_post_newtonian_motion(triple):
    par = read_par(triple.par.source, changes=["RELATIVITY 1pn"])
    result = fitters.compare(replace(triple, par=par))
    fit = result.fits["nbody"]
    print(fit.chi2, fit.masses.pulsar)
    assert fit.converged and fit.chi2 == pytest.approx(42805, abs=15)
    assert fit.masses.pulsar.value == pytest.approx(1.4416, abs=0.0010)
    assert result.relativity.delta_chi2 == pytest.approx(43021 - 42805, abs=5)
