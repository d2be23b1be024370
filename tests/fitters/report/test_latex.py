"""The tables and figures for a paper. All data are simulated."""

import os
import re
import subprocess
import sys
from dataclasses import replace

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import fitters
from fitters.diagnostics.minima import minimum_of
from fitters.inference.best_fit import best_of
from fitters.inference.optimum import linearised_at
from fitters.report import report_of
from fitters.report.keywords import unit_of
from fitters.report.latex import escape
from fitters.results.wording import digits, earths_text, with_sides
from tests.helpers import EXAMPLES, about, par_of, run, simulated_table
from timing3body.errors import InputError
from timing3body.parfile import parse_par, read_par
from timing3body.remarks import Kind

TOAS, TABLE = EXAMPLES / "binary-simulated.tim", EXAMPLES / "b1257-simulated.csv"


@pytest.fixture(scope="module")
def fit():
    return fitters.fit(fitters.load(EXAMPLES / "binary-truth.par", TOAS))


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    pyplot.close("all")


def by_name(result):
    return {row["name"]: row for row in result.to_table()}


def test_the_printed_table_rebuilds_the_model(fit):
    rows = report_of(fit).model().for_paper().rows
    lines = ["PSR X"]
    for label, text in (row for row in rows if len(row) == 2):
        if keyword := re.search(r", ([A-Z][A-Z0-9_]*)( \(.*\))?$", label):
            value, is_fitted = re.subn(r"\(\d+\)", "", text)
            lines.append(f"{keyword[1]} {value} {'1' * is_fitted}")
    data = fitters.load(parse_par(lines, "table"), TOAS)
    again = fitters.fit(data, start=data.par.system)
    assert again.parameters.keys() == fit.parameters.keys()
    assert again.chi2 == pytest.approx(fit.chi2, abs=0.01)


def test_the_table_has_the_fits_numbers_and_astropys_units(fit):
    rows = by_name(fit)
    for name, parameter in fit.parameters.items():
        assert (rows[name]["value"], rows[name]["error"]) == (parameter.value, parameter.error)
    quantity = {name: row["value"] * u.Unit(row["unit"]) for name, row in rows.items()}
    assert quantity["P0"].to_value(u.ms) == pytest.approx(4.0)
    assert quantity["P1"].value == pytest.approx(6e-16 / 250**2, rel=0.01)
    function = 4 * np.pi**2 * quantity["A1"] ** 3 / (const.G * quantity["PB"] ** 2)
    assert quantity["MASS_FUNCTION"].to_value(u.kg) == pytest.approx(function.to_value(u.kg))
    cube = const.G * (quantity["MPSR"] + quantity["MASS"]) * (quantity["PB"] / 2 / np.pi) ** 2
    assert quantity["AXIS"].to_value(u.m) == pytest.approx(np.cbrt(cube.si.value))
    assert "MASS_2" not in rows  # under 2σ from zero


def test_derived_errors_are_the_scatter_of_draws_from_the_labelled_covariance(fit):
    par = read_par(fit)
    orbits = tuple(companion.in_node_form() for companion in par.system.companions)
    free = par.system.free - {"ECC_2", "OM_2", "T0_2"} | {"EPS1_2", "EPS2_2", "TASC_2"}
    par = par.with_system(replace(par.system, companions=orbits, free=free))
    fit = fitters.fit(fitters.load(par, TOAS))
    rows, table, names = by_name(fit), fit.covariance_table(), ["EPS1_2", "EPS2_2", "A1_2", "PB_2"]
    matrix = np.array([[table.loc[a][b] for b in names] for a in names])
    errors = np.array([rows[name]["error"] for name in names])
    assert np.sqrt(np.diag(matrix)) == pytest.approx(errors)
    normal = np.random.default_rng(0).multivariate_normal(
        np.zeros(4), matrix / np.outer(errors, errors), 20_000
    )
    h, k, x, days = ([rows[name]["value"] for name in names] + normal * errors).T
    drawn = {
        "ECC_2": np.hypot(h, k),
        "OM_2": np.degrees(np.arctan2(h, k)),
        "MASS_FUNCTION_2": 4 * np.pi**2 * x**3 / (days * 86400) ** 2 / 4.925490947e-6,
    }
    for name, values in drawn.items():
        assert rows[name]["value"] == pytest.approx(values.mean(), abs=0.05 * values.std())
        assert rows[name]["error"] == pytest.approx(values.std(), rel=0.03)


@pytest.mark.slow
def test_a_posterior_has_upper_and_lower_errors(tmp_path):
    posterior = fitters.sample(
        fitters.load("b1257-1992", TABLE), samples=100, chain=tmp_path / "chain.csv"
    )
    rows = by_name(posterior)
    for name, interval in posterior.parameters.items():
        assert tuple(rows[name][key] for key in ("value", "low", "high")) == interval
    x, days = posterior.samples["A1_2"], posterior.samples["PB_2"]
    function = 4 * np.pi**2 * x**3 / (days * 86400) ** 2 / 4.925490947e-6
    ends = [rows["MASS_FUNCTION_2"][key] for key in ("low", "high")]
    assert ends == pytest.approx(np.quantile(function, [0.159, 0.841]), abs=0.2 * function.std())
    latex = posterior.report_files(brief=True)["parameters.tex"].decode()
    assert re.search(r"Mass \(M\$_\\oplus\$\) & \d\.\d+\$\^\{\+0\.\d+\}_\{-0\.\d+\}\$", latex)
    assert posterior.covariance_table().loc["PB_2"]["PB_2"] == pytest.approx(days.var(ddof=1))


def test_each_solution_has_a_column_and_a_par_file_on_one_side_of_the_mirror(tmp_path):
    par = read_par(EXAMPLES / "binary-truth.par", changes=["COPLANAR N"])
    angles = {"MRATIO": None, "MRATIO_2": None, "KIN": 50.0, "KIN_2": 50.0, "KOM_2": 1.0}
    system = par.system.changed(angles)
    system = replace(system, free=system.free | {"KIN", "KIN_2", "KOM_2"})
    data = fitters.load(par.with_system(system), TOAS)
    first = fitters.fit(data, start=system)
    found, error = first.system.values(), np.linalg.norm(first.linearisation.root, axis=1)
    mirror = {"KIN": 180 - found["KIN"], "KIN_2": 180 - found["KIN_2"], "KOM_2": -found["KOM_2"]}
    shift = {"A1": 0.2 * error[first.fitted_names.index("A1")]}
    other = linearised_at(data, first.timing, first.system.changed(mirror).shifted(shift))
    (rival,) = best_of([first, other]).other_minima
    assert rival.chi2 == pytest.approx(other.chi2, abs=1e-3)
    assert [rival.system.values()[name] for name in mirror] == pytest.approx(
        [found[name] for name in mirror]
    )
    replace(first, rivals=(minimum_of(rival),), other_minima=(rival,)).save(tmp_path)
    assert "Solution 1 & Solution 2" in (tmp_path / "parameters.tex").read_text()
    assert read_par(tmp_path / "solution-2.par").system.values() == pytest.approx(
        rival.system.values(), rel=1e-12
    )


def test_coarse_toas_get_a_panel_of_their_own(tmp_path):
    (like := tmp_path / "like.tim").write_text(
        "FORMAT 1\n"
        + "".join(
            f"t 1400 {50000 + 17.3 * k} {'1 @' if k % 8 else '300 coe -i LAT'}\n"
            for k in range(160)
        )
    )
    (toas := tmp_path / "a.tim").write_text(
        fitters.simulate("b1257-1992", like=like, seed=0).text()
    )
    comparison = fitters.compare(fitters.load("b1257-1992", toas), "nbody")
    axes = comparison.plot().axes
    titles = [axis.get_title("left") for axis in axes]
    assert titles[1].startswith("nbody, barycentre") and "Fermi LAT" in titles[-1]
    assert np.abs(axes[1].get_ylim()).max() < 30 < np.abs(axes[-1].get_ylim()).max()
    assert comparison.plot("phases").axes[0].get_ylabel() == "residual / error"


@pytest.mark.parametrize(
    "make",
    [
        lambda: fitters.search(fitters.load("b1257-1992", TABLE), min_period="30d"),
        lambda: fitters.forecast("b1257-1992", sigma="5us", cadence="30d", span="4yr"),
        lambda: fitters.secular("b1257-1992", span=0),
        lambda: fitters.list_terms("b1257-1992"),
    ],
    ids=["search", "forecast", "secular", "terms"],
)
def test_a_result_has_a_figure_and_a_table(make):
    result = make()
    figure = result.plot()
    assert isinstance(figure, Figure) and figure.axes[0].has_data()
    assert figure.number in pyplot.get_fignums()
    assert len(result.to_table()["name"])
    with pytest.raises(InputError, match="no plot is called 'other'"):
        result.plot("other")


def test_each_plot_is_also_a_pdf_as_wide_as_a_column(fit):
    files = fit.report_files()
    plots = [name.removesuffix(".png") for name in files if name.endswith(".png")]
    assert plots
    for name in plots:
        points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", files[f"{name}.pdf"])[1])
        assert points / 72 * 25.4 == pytest.approx(85, abs=1)
        assert b"/Type3" not in files[f"{name}.pdf"]


def test_numbers_are_as_people_write_them():
    assert [digits(26870.4876), digits(7.99814), digits(3e-7)] == ["26,870", "7.998", "3e-07"]
    assert [earths_text(94104.0), earths_text(4.3)] == ["0.283 M☉", "4.3 M⊕"]
    assert escape(with_sides(1.0231, 0.962, 1.101)) == "1.023$^{+0.078}_{-0.061}$"
    assert with_sides(8.4e-7, 2.4e-7, 1.5e-6) == "(8.4 +6.6 −6.0)e-7"
    assert unit_of("", "pc / (cm3 yr2)") == "pc cm⁻³ yr⁻²"


@pytest.mark.slow
def test_the_demo_has_no_warning():
    done = run("demo")
    assert done.exit_code == 0 and "warning" not in done.stderr


def test_pints_summary_has_the_masses_of_planets(pint_offline):
    import io

    from pint.models import get_model

    import timing3body.plugin  # noqa: F401

    text, values = get_model(io.StringIO(par_of("b1257-2003").text())).get_derived_params(
        returndict=True
    )
    assert "inf" not in text and "nan" not in text
    # Konacki & Wolszczan 2003
    assert values["Mass of companion 2 (Msun)"] * 332946 == pytest.approx(4.3, abs=0.2)


def test_plain_pint_opens_no_connection_after_the_recipe(tmp_path):
    script = f"""
import sys, fitters
tried = []
def watch(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        tried.append(arguments)
        raise OSError("no network")
sys.addaudithook(watch)
fitters.pint_offline()
from pint.fitter import WLSFitter
from pint.models import get_model_and_toas
model, toas = get_model_and_toas({str(EXAMPLES / "binary-truth.par")!r}, {str(TOAS)!r})
fitter = WLSFitter(toas, model)
fitter.fit_toas()
assert "Mass of companion 1" in fitter.get_summary() and not tried, tried
"""
    fresh = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=fresh, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def _fixed_pair(inner, sigma):
    head = "PSR X\nF0 250 1\nPEPOCH 59000\nUNITS TDB\nBINARY THREEBODY\nDYNAMICS keplerian\n"
    outer = "PB_2 83 1\nA1_2 3e-5 1\nECC_2 0.2 1\nOM_2 1 1\nT0_2 59020 1\n"
    par = parse_par((head + inner + outer).splitlines(), "a.par")
    return fitters.fit(simulated_table(par, sigma=sigma, cadence="7.37d", span="4yr").dataset())


def test_the_errors_of_fbn_survive_the_change_of_another_orbits_keywords():
    inner = "PB 0.139 1\nA1 0.035 1\nEPS1 1e-4 1\nEPS2 1e-4 1\nTASC 59001.2 1\n"
    fit = _fixed_pair(inner + "FB1 3e-20 1\nFB2 1e-28 1\n", "0.5us")
    direct = linearised_at(fit.data, fit.timing, fit.system)
    for name in fit.system.free:
        assert fit.parameters[name].error / direct.parameters[name].error == pytest.approx(
            1, abs=0.01
        )


def test_the_axes_follow_a_shapiro_mass():
    inner = "PB 4.31 1\nA1 9.9 1\nEPS1 0 1\nEPS2 1e-6 1\nTASC 59001.2 1\nM2 0.8124 1\nSINI 0.8 1\n"
    rows = {row["name"]: row for row in _fixed_pair(inner, "0.005us").to_table()}
    for name, days in (("AXIS", 4.31), ("AXIS_2", 83)):
        kepler = np.cbrt(const.GM_sun * 2.2124 * (days * u.d / (2 * np.pi)) ** 2).to_value(u.au)
        assert rows[name]["value"] == pytest.approx(kepler, rel=0.003)


@pytest.mark.slow
def test_a_pulsar_mass_that_ends_edge_on_is_called_a_lower_limit():
    plan = {"sigma": "1us", "cadence": "3.1d", "span": "400d", "start": 55720, "seed": 2}
    fit = fitters.fit(fitters.simulate("j0337", table=True, **plan).dataset())
    mass = fit.parameters["MPSR"]
    is_right = abs(mass.value - 1.4378) < 4 * mass.error
    assert is_right or any("MPSR" in text for text in about(fit.warnings, Kind.UNCONSTRAINED))
