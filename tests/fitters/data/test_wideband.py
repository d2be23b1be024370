"""Wideband DM measurements, against PINT's wideband fitter and against simulated truths."""

import copy
import json
import re

import numpy as np
import pytest

import fitters
from tests.helpers import EXAMPLES, ROOT, about, run
from timing3body.errors import InputError
from timing3body.parfile import read_par
from timing3body.remarks import Kind

CASE = ROOT / "tests" / "cases" / "files" / "wideband-one-band"
PULSAR = """\
# Format: pint
PSRJ J1000+1000
RAJ 10:00:00.0 1
DECJ +16:00:00.0 1
F0 250.123456789 1
F1 -1e-15 1
PEPOCH 56000
POSEPOCH 56000
DMEPOCH 56000
UNITS TDB
EPHEM DE421
CLK TT(TAI)
"""
PLANET = "BINARY ELL1\nPB 97.3 1\nA1 3e-6 1\nTASC 56010 1\nEPS1 0\nEPS2 0\n"
EPOCHS, DM_ERROR = 50, 2e-4


def simulated(folder, *, bands=(1400, 1400), wander=1e-3, more="", system=None, seed=0, walk=False):
    """Two TOAs of 0.3 µs in each DMX. Gives the DMX lines, at zero, and the TOA file."""
    rng = np.random.default_rng(seed)
    days = 55200 + 30 * np.arange(EPOCHS) + rng.uniform(0, 20, EPOCHS)
    dmx = wander * rng.standard_normal(EPOCHS)
    dmx = dmx.cumsum() if walk else dmx

    def lines(values):
        return "".join(
            f"DMX_{k:04} {value:.12f} 1\nDMXR1_{k:04} {day - 1}\nDMXR2_{k:04} {day + 1}\n"
            for k, (day, value) in enumerate(zip(days, values, strict=True), 1)
        )

    (like := folder / "like.tim").write_text(
        "FORMAT 1\n"
        + "".join(
            f"toa {band} {day + 0.01 * k:.6f} 0.3 geocenter\n"
            for day in days
            for k, band in enumerate(bands)
        )
    )
    (truth := folder / "truth.par").write_text(PULSAR + "DM 20\n" + lines(dmx) + more)
    par = read_par(truth).with_system(system) if system else truth
    text = fitters.simulate(par, like=like, seed=seed).text()
    dms = np.repeat(20 + dmx, 2) + DM_ERROR * rng.standard_normal(2 * EPOCHS)
    rows = [row for row in text.splitlines() if "geocenter" in row and not row.startswith("C ")]
    (tim := folder / "a.tim").write_text(
        "FORMAT 1\n"
        + "".join(
            f"{row} -fe {'AB'[k % 2]} -pp_dm {dm:.9f} -pp_dme {DM_ERROR}\n"
            for k, (row, dm) in enumerate(zip(rows, dms, strict=True))
        )
    )
    return lines(0 * dmx), tim


def loaded(tim, lines, wideband=True):
    (par := tim.with_name("a.par")).write_text(PULSAR + lines)
    return fitters.load(par, tim, wideband=wideband)


def edited(tim, change, name="edited.tim"):
    """The file with `change` applied to each TOA's number and line."""
    head, *rows = tim.read_text().splitlines()
    (path := tim.with_name(name)).write_text(
        "\n".join([head, *(change(k, row) for k, row in enumerate(rows))]) + "\n"
    )
    return path


def assert_as_in_pint(data, result):
    from pint.fitter import WidebandDownhillFitter

    whole = data.timing.whole
    toas = copy.deepcopy(whole.prepared)
    toas.clock_corr_info = {"include_bipm": False}  # only for PINT's CLOCK line
    with whole.frame.active():
        fitter = WidebandDownhillFitter(toas, copy.deepcopy(whole.model))
        fitter.fit_toas(required_chi2_decrease=1e-4)
        # PINT's own χ² leaves DM noise out of the DMs, so it is made from PINT's matrices.
        model, left = fitter.model, fitter.resids.calc_wideband_resids().astype(float)
        sigma = model.scaled_wideband_uncertainty(toas).astype(float)
        covariance = np.eye(sigma.size)
        if model.has_correlated_errors:
            basis = model.noise_model_wideband_designmatrix(toas).astype(float) / sigma[:, None]
            covariance += basis * model.noise_model_basis_weight(toas).astype(float) @ basis.T
        both = np.column_stack([left, np.arange(sigma.size) < len(toas)]) / sigma[:, None]
        products = both.T @ np.linalg.solve(covariance, both)
        chi2 = products[0, 0] - products[0, 1] ** 2 / products[1, 1]  # less the best offset
    assert set(result.fitted_names) == {"OFFSET", *fitter.model.free_params}
    for name in fitter.model.free_params:
        ours, theirs = result.parameters[name], fitter.model[name]
        value = np.longdouble(ours.text if name in ("F0", "PB", "TASC") else ours.value)
        error = float(theirs.uncertainty.to_value(theirs.units))
        assert abs(value - theirs.value) < 0.05 * error, name
        assert ours.error == pytest.approx(error, rel=0.02), name
    return fitter, chi2


@pytest.fixture(scope="module")
def two_bands(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("two"), bands=(800, 1400))


def test_one_band_needs_the_flag_and_fits_with_it(tmp_path):
    files = CASE / "a.par", CASE / "a.tim", "--no-clock"
    with pytest.raises(InputError, match=r"60 TOAs cannot determine 65 parameters.*--wideband"):
        fitters.fit(plain := fitters.load(*files[:2], no_clock=True))
    assert len(about(plain.notes, Kind.UNUSED_DMS)) == 1
    found = json.loads(run("fit", *files, "--wideband", "--json", "--out", tmp_path).stdout)
    assert found["converged"] and found["dof"] == 55 and found["wideband"]["n_dms"] == 60
    assert len(found["covariance"]["matrix"]) == len(found["parameters"]) == 65
    assert not any("Only the TOAs" in note for note in found["notes"])


@pytest.mark.long
def test_j1614_agrees_with_pint(clocks_with_gps):
    from pint.config import examplefile

    stem = "J1614-2230_NANOGrav_12yv3.wb"
    par = read_par(examplefile(f"{stem}.gls.par"), changes=["CLK TT(BIPM2019)"])
    options = {"ephem": "DE421", "clock_dir": clocks_with_gps}
    data = fitters.load(par, examplefile(f"{stem}.tim"), wideband=True, **options)
    result = fitters.fit(data, stated_noise=True)
    assert result.chi2 == pytest.approx(assert_as_in_pint(data, result)[1], abs=0.05)
    assert result.dof == 419
    px, dmx = result.parameters["PX"], result.parameters["DMX_0001"]
    assert (px.value, px.error) == pytest.approx((1.580, 0.092), abs=0.001)
    # The value moves by 0.03σ with the table of GPS time, so it is checked against PINT's above.
    assert dmx.error == pytest.approx(0.079e-3, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lines",
    [
        "DM 20\n{dmx}DMJUMP -fe A 1e-4 1\nDMEFAC -fe A 1.5\nDMEQUAD -fe A 3e-4\n",
        # The DMs alone cannot tell these jumps from the DM.
        "DM 20\n{dmx}DMJUMP -fe A 0 1\nDMJUMP -fe B 1e-4 1\n",
        "DM 20 1\nDM1 0 1\nNE_SW 4 1\nTNDMAMP -12.3\nTNDMGAM 1\nTNDMC 20\n",
    ],
    ids=["white", "jumps", "wind and DM noise"],
)
def test_terms_of_the_dm_agree_with_pint(two_bands, lines):
    dmx, tim = two_bands
    result = fitters.fit(data := loaded(tim, lines.format(dmx=dmx)), stated_noise=True)
    fitter, chi2 = assert_as_in_pint(data, result)
    assert result.chi2 == pytest.approx(chi2, rel=1e-3)
    theirs = fitter.parameter_correlation_matrix
    names = [name for name in theirs.get_label_names(0) if name != "Offset"]
    theirs = theirs.get_label_matrix(names).matrix.astype(float)
    places = [result.fitted_names.index(name) for name in names]
    ours = result.covariance[np.ix_(places, places)]
    assert ours / np.sqrt(np.outer(*[ours.diagonal()] * 2)) == pytest.approx(theirs, abs=0.01)


def test_a_dm_beside_all_its_dmx_is_undetermined(two_bands):
    dmx, tim = two_bands
    held, free = (fitters.fit(loaded(tim, f"DM 20 {flag}\n{dmx}")) for flag in (0, 1))
    assert (free.chi2, free.dof) == (pytest.approx(held.chi2, abs=1e-3), held.dof)
    assert free.parameters["DM"].error == free.parameters["DMX_0007"].error == np.inf
    assert free.parameters["F1"].error == pytest.approx(held.parameters["F1"].error, rel=1e-4)


def test_a_toa_without_a_dm_is_like_one_with_a_useless_dm(two_bands):
    dmx, tim = two_bands

    def fitted(flags):
        path = edited(tim, lambda k, row: row.split(" -pp_dm")[0] + flags if k < 5 else row)
        return fitters.fit(loaded(path, f"DM 20\n{dmx}DMEFAC -fe B 2\n"))

    mixed, loose = fitted(""), fitted(" -pp_dm 20 -pp_dme 1D0")
    assert (mixed.chi2, mixed.dof) == (pytest.approx(loose.chi2, abs=0.01), loose.dof - 5)
    assert "5 of 100" in about(mixed.notes, Kind.UNUSED_DMS)[0]
    for name, ours in mixed.parameters.items():
        other = loose.parameters[name]
        assert (ours.value, ours.error) == pytest.approx(
            (other.value, other.error), abs=0.02 * ours.error
        )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "no TOA has the flag -pp_dm"),
        (" -pp_dm 20", "-pp_dm has no error -pp_dme"),
        (" -pp_dm 20 -pp_dme 0", "-pp_dme is '0'"),
        (" -pp_dm 20 -pp_dme nan", "-pp_dme is 'nan'"),
        (" -pp_dm high -pp_dme 1", "-pp_dm is 'high'"),
        (" -pp_dm 20 -pp_dme 1 -dmo 0.1", "beside a DM correction"),
    ],
)
def test_unusable_measurements_are_refused(two_bands, flags, message):
    path = edited(two_bands[1], lambda k, row: row.split(" -pp_dm")[0] + flags)
    with pytest.raises(InputError, match=message):
        loaded(path, "DM 20\n")


def test_what_cannot_be_done_is_refused_by_name(two_bands):
    dmx, tim = two_bands
    table = EXAMPLES / "b1257-simulated.csv"
    with pytest.raises(InputError, match="a table of residuals has none"):
        fitters.load("b1257-1992", table, wideband=True)
    with pytest.raises(InputError, match="cannot fit SWP"):
        loaded(tim, "DM 20\nSWM 1\nNE_SW 4\nSWP 2 1\n")
    data = loaded(tim, f"DM 20\n{dmx}")
    for options in ({"priors": ["DMX_0001 0 1"]}, {"profile": "DMX_0001"}):
        with pytest.raises(InputError, match=r"DMX_0001 cannot be in a \w+ under --wideband"):
            fitters.fit(data, **options)


def test_dms_that_do_not_fit_and_fitted_dm_noise_are_warned_of(two_bands):
    data = loaded(two_bands[1], "DM 20 1\n")
    assert about(fitters.fit(data).warnings, Kind.DM_MISFIT)
    warnings = " ".join(fitters.likelihood(data, fit_noise=True).warnings)
    assert "TNDMAMP) is fitted to the TOAs alone" in warnings


def test_written_files_give_the_same_fit(two_bands, tmp_path):
    dmx, tim = two_bands
    lines = f"DM 20\n{dmx}DMJUMP -fe A 0 1\nDMEFAC -fe A 1.5\nDMEQUAD -fe B 1e-4\n"
    first = fitters.fit(loaded(tim, lines))
    (par := tmp_path / "b.par").write_text(first.par_text())
    (numbered := tmp_path / "b.tim").write_text(first.timing.numbered_tim())
    again = fitters.load(par, numbered, wideband=True)
    assert fitters.fit(again).chi2 == pytest.approx(first.chi2, abs=0.01)
    for written in again.timing.whole.parameters[1:]:
        fitted = first.parameters[written.name]
        assert written.value == pytest.approx(fitted.value, abs=0.01 * fitted.error)
    residuals = fitters.load(par, numbered).timing.observed
    assert np.ptp(residuals - first.postfit_residuals) < 1e-8


def test_a_clipped_toa_takes_its_dm_along(two_bands):
    dmx, tim = two_bands
    late = edited(tim, lambda k, row: row + " -to 1e-4" * (k == 41))
    without = edited(tim, lambda k, row: "C " * (k == 41) + row, "without.tim")
    clipped = fitters.fit(loaded(late, f"DM 20\n{dmx}"), clip=5)
    clean = fitters.fit(loaded(without, f"DM 20\n{dmx}"))
    assert [outlier.row for outlier in clipped.data.clipped] == [41]
    assert (clipped.chi2, clipped.dof) == (pytest.approx(clean.chi2, abs=0.01), clean.dof)


def test_the_errors_of_the_dm_allow_for_noisy_toas(tmp_path):
    dmx, tim = simulated(tmp_path, bands=(800, 1400), more="EFAC MJD 0 99999 4\n")
    result = fitters.fit(data := loaded(tim, f"DM 20\n{dmx}"))
    noisy = fitters.fit(data, fit_noise=True)
    right = fitters.fit(loaded(tim, f"DM 20\n{dmx}EFAC MJD 0 99999 4\n"))
    names = re.findall(r"DMX_\d+", dmx)

    def rms(values):
        return np.sqrt(np.mean(np.square([values(name) for name in names])))

    error = rms(lambda n: right.parameters[n].error)
    for fit in (result, noisy):
        assert rms(lambda n, fit=fit: fit.parameters[n].error) == pytest.approx(error, rel=0.15)
    assert rms(lambda n: right.parameters[n].value - result.parameters[n].value) < 0.2 * error


@pytest.mark.slow
def test_a_search_in_one_band_finds_a_planet_only_with_the_dms(tmp_path):
    dmx, tim = simulated(tmp_path, more=PLANET)
    blind, found = (
        fitters.search(loaded(tim, f"DM 20\n{dmx}", wideband), min_period="20d")
        for wideband in (False, True)
    )
    assert not blind.companions and len(found.companions) == 1
    for name, truth in (("PB", 97.3), ("A1", 3e-6)):
        fitted = found.fit.parameters[name]
        assert abs(fitted.value - truth) < 3 * fitted.error < 0.2 * truth
    # No limit can be under the error of an amplitude.
    assert found.fit.parameters["A1"].error < np.nanmin(found.upper_limits.a1_s) < 1e-6


@pytest.mark.slow
def test_likelihood_and_posterior_have_the_width_of_the_fit(tmp_path):
    dmx, tim = simulated(tmp_path, more=PLANET)
    best = fitters.fit(data := loaded(tim, f"DM 20\n{dmx}{PLANET}"))
    a1, likelihood = best.parameters["A1"], fitters.likelihood(data)
    # An epoch has two TOAs, and two DMs whose errors are 0.42 µs at 1400 MHz.
    assert a1.error == pytest.approx(np.hypot(0.3e-6, 0.423e-6) / EPOCHS**0.5, rel=0.15)
    peak = {name: best.parameters[name].value for name in likelihood.names}
    off = likelihood.log_likelihood(peak | {"A1": a1.value + a1.error})
    assert likelihood.log_likelihood(peak) - off == pytest.approx(0.5, abs=0.05)
    drawn = fitters.sample(data, samples=300, chain=tmp_path / "chain.csv").parameters["A1"]
    assert (drawn.high - drawn.low) / 2 == pytest.approx(a1.error, rel=0.2)


@pytest.mark.slow
def test_compare_and_forecast_weigh_an_interaction_in_one_band(tmp_path):
    system = read_par("b1257-1992").system
    dmx, tim = simulated(tmp_path, system=system)
    (tmp_path / "a.par").write_text(f"{PULSAR}DM 20\n{dmx}")
    par = read_par(tmp_path / "a.par").with_system(system)
    data = fitters.load(par, tim, wideband=True)
    comparison = fitters.compare(data, ["nbody"])
    fit, gain = comparison.fits["nbody"], comparison.tests["nbody"].delta_chi2
    assert gain > 100 and 0.7 < fit.chi2 / fit.dof < 1.3 and "DMX_0001" in fit.parameters
    plan = {"sigma": "1us", "cadence": "30d", "span": "1yr"}
    expected = fitters.forecast(par, data, **plan).existing_delta_chi2
    assert np.sqrt(expected) == pytest.approx(np.sqrt(gain), abs=3)


@pytest.mark.parametrize("is_dispersed", [True, False])
def test_a_wave_that_the_dms_show_is_no_planet(tmp_path, is_dispersed):
    (par := tmp_path / "a.par").write_text(PULSAR + "DM 20 1\n")
    plan = {"sigma": "1us", "cadence": "10d", "jitter": "3d", "span": "4yr", "seed": 2}
    rng, rows = np.random.default_rng(0), []
    for row in fitters.simulate(par, **plan).text().splitlines():
        if "geocenter" in row and not row.startswith("C "):
            wave = 1.5e-3 * np.sin(2 * np.pi * float(row.split()[2]) / 83)
            dm = 20 + wave * is_dispersed + rng.normal(0, 1e-4)
            row += f" -to {wave * 4148.808 / 1400**2:g} -pp_dm {dm:.7f} -pp_dme 1e-4"
        rows.append(row)
    (tim := tmp_path / "a.tim").write_text("\n".join([*rows, ""]))
    result = fitters.search(fitters.load(par, tim, wideband=True))
    assert len(result.companions) == (not is_dispersed)


def test_dm_noise_that_is_found_acts_on_the_measured_dms_too(tmp_path):
    _, tim = simulated(tmp_path, bands=(800, 1400), wander=2e-4, walk=True)
    result = fitters.fit(loaded(tim, "DM 20 1\n"))
    again = fitters.fit(fitters.load(result, tim, wideband=True), stated_noise=True)
    assert "DM noise" in result.noise_check.terms
    assert again.chi2 == pytest.approx(result.chi2, abs=0.1)
    assert again.parameters["DM"].error == pytest.approx(result.parameters["DM"].error, rel=0.01)
