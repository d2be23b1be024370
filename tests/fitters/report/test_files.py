"""A fault in a plot or a table costs that file alone; and faults that real pulsars have shown."""

import hashlib
import io
import json
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import fitters
from fitters.report import fits, timer_plots
from fitters.runtime.folders import MANIFEST
from tests.helpers import EXAMPLES, run
from timing3body import OutputWarning
from timing3body.parfile import parse_par
from timing3body.remarks import Kind, is_about

TABLE = EXAMPLES / "b1257-simulated.csv"
NUMBERS = {"fit.json", "fit.par", "residuals.csv"}
PLOTS = {"residuals.png", "residuals.pdf", "phases.png", "phases.pdf"}
EVERYTHING = NUMBERS | PLOTS | {"parameters.tex", "report.html"}
HOSTILE_SETTINGS = {
    "text.usetex": True,
    "text.latex.preamble": r"\usepackage{no-such-package}",
    "text.parse_math": False,
    "font.family": "cmr10",
    "font.sans-serif": ["cmss10"],
    "font.size": 40,
    "xtick.labelsize": 30,
    "axes.facecolor": "black",
    "axes.formatter.use_mathtext": True,
    "figure.autolayout": True,
}


@pytest.fixture(scope="module")
def fit():
    return fitters.fit(fitters.load("b1257-1992", TABLE))


def raising(error):
    def broken(*arguments, **options):
        raise error

    return broken


def files_in(folder):
    """Their names, once the manifest is seen to list exactly these."""
    found = {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.iterdir()
        if path.is_file() and path.name != MANIFEST
    }
    assert json.loads((folder / MANIFEST).read_text())["sha256"] == found
    return set(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "lost"),
    [
        (timer_plots, "phase_figure", {"phases.png", "phases.pdf"}),
        (fits, "model_table", {"parameters.tex"}),
        (fits, "_residuals", {"residuals.csv"}),
    ],
)
def test_a_fault_costs_its_own_file_and_leaves_no_old_one(
    fit, tmp_path, monkeypatch, module, name, lost
):
    fit.save(tmp_path)
    monkeypatch.setattr(module, name, raising(KeyError("the cause")))
    done = run("fit", "b1257-1992", TABLE, "--out", tmp_path)
    assert done.exit_code == 4 and f"{fit.chi2:.1f}" in done.stdout
    assert files_in(tmp_path) == EVERYTHING - lost
    errors = [line for line in done.stderr.splitlines() if line.startswith("error:")]
    assert {line.split()[1] for line in errors} == lost and "the cause" in errors[0]
    assert min(lost) in (tmp_path / "report.html").read_text()


def test_the_numbers_are_out_before_a_plot_is_drawn(fit, tmp_path, monkeypatch):
    fitters.predict("b1257-1992", [50000.0, 50010.0]).save(tmp_path)
    monkeypatch.setattr(timer_plots, "time_figure", raising(KeyboardInterrupt()))
    done = run("fit", "b1257-1992", TABLE, "--json", "--out", tmp_path)
    assert done.exit_code == 130 and files_in(tmp_path) == NUMBERS
    assert json.loads(done.stdout) == json.loads((tmp_path / "fit.json").read_text())


def test_the_json_stands_in_for_a_report_that_fails(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(fits, "_parameter_table", raising(ValueError()))
    done = run("fit", "b1257-1992", TABLE, "--out", tmp_path)
    assert done.exit_code == 4 and json.loads(done.stdout)["chi2"] == pytest.approx(fit.chi2)
    assert files_in(tmp_path) == {"result.json", "result.par"}


def test_save_warns_and_writes_the_rest(fit, tmp_path):
    (tmp_path / "phases.png").mkdir()
    gone = replace(fit, data=replace(fit.data, files=(tmp_path / "deleted.tim",)))
    with pytest.warns(OutputWarning, match=r"phases\.png") as caught:
        gone.save(tmp_path)
    assert [warning.filename for warning in caught] == [__file__]
    assert files_in(tmp_path) == EVERYTHING - {"phases.png"}


def test_a_notebook_shows_the_rest(fit, monkeypatch):
    monkeypatch.setattr(timer_plots, "phase_figure", raising(ValueError()))
    page = fit._repr_html_()
    assert page.count("<img") == 1 and "phases.png" in page


def test_saved_plots_ignore_the_users_settings(fit):
    plain = fit.report_files(brief=True)
    with mpl.rc_context({**HOSTILE_SETTINGS, "savefig.bbox": "tight"}):
        assert fit.report_files(brief=True) == plain
        assert mpl.rcParams["text.usetex"]


@pytest.mark.parametrize("options", [{}, {"bbox_inches": "tight"}])
def test_a_figure_that_is_drawn_later_ignores_them_too(fit, options):
    def image():
        figure = fit.plot("phases", journal=True)
        figure.axes[-1].set_xticks(np.linspace(0, 1, 21))
        figure.savefig(file := io.BytesIO(), format="png", dpi=60, **options)
        assert not any(text.get_usetex() for text in figure.findobj(Text))
        pyplot.close(figure)
        return file.getvalue()

    plain = image()
    with mpl.rc_context(HOSTILE_SETTINGS):
        assert image() == plain


@pytest.mark.parametrize("kind", ["pdf", "eps", "svg"])
def test_a_figure_is_saved_in_any_format_without_latex(fit, kind):
    with mpl.rc_context(HOSTILE_SETTINGS):  # with which LaTeX cannot run
        figure = fit.plot()
        figure.savefig(file := io.BytesIO(), format=kind)
    pyplot.close(figure)
    assert kind.encode() in file.getvalue()[:300].lower()


def test_a_parallax_that_is_not_measured_gives_no_distance():
    text = (EXAMPLES / "binary-truth.par").read_text() + "\nPX 20 1\n"
    par = parse_par(text.splitlines(), "near.par")
    data = fitters.simulate(par, like=EXAMPLES / "binary-simulated.tim", seed=1).dataset(par)
    fit = fitters.fit(data)
    parallax = fit.parameters["PX"]
    assert parallax.value > 3 * parallax.error and "DISTANCE" in fit.to_table()["name"]
    factor = parallax.value / parallax.error
    noisy = replace(
        fit, linearisation=fit.linearisation._replace(root=factor * fit.linearisation.root)
    )
    assert "P0" in noisy.to_table()["name"] and "DISTANCE" not in noisy.to_table()["name"]


def test_a_search_with_no_sensitivity_says_why(tmp_path):
    rng = np.random.default_rng(1)
    mjd = np.repeat(55000 + np.sort(rng.uniform(0, 900, 11)), 8) + np.tile(np.arange(8) / 800, 11)
    rows = (f"{day:.6f},{rng.normal():.4f},1\n" for day in mjd)
    (tmp_path / "a.csv").write_text("mjd,residual_us,error_us\n" + "".join(rows))
    par = parse_par(["PSR SIM", "F0 200 1", "F1 -1e-15 1", "PEPOCH 55400"], "a.par")
    result = fitters.search(fitters.load(par, tmp_path / "a.csv"))
    (why,) = (warning for warning in result.warnings if is_about(warning, Kind.NO_LIMIT))
    assert np.isinf(result.limit_mearth).all() and "11 observing sessions" in why
    assert "search.png" in result.report_files(brief=True)


def test_distant_draws_its_plot_without_a_limit():
    result = fitters.distant(EXAMPLES / "binary-truth.par")
    none = replace(result.limits, high_msun=np.full_like(result.limits.high_msun, np.nan))
    empty = replace(result, limits=none, draws=None, family=())
    assert "distant.png" in empty.report_files(brief=True)


def test_a_forecasts_figure_says_that_its_toas_are_simulated():
    data = fitters.load("b1257-1992", TABLE)
    forecast = fitters.forecast("b1257-1992", data, sigma="1us", cadence="30d", span="1yr")
    texts = [text.get_text() for text in forecast.plot().findobj(Text)]
    assert "existing simulated TOAs" in texts
