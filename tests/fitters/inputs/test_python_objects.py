"""PINT's objects, results and systems in place of files."""

import pickle
import subprocess
import sys
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from pint.config import examplefile
from pint.models import get_model
from pint.residuals import Residuals
from pint.simulation import make_fake_toas_uniform
from pint.toa import TOAs, get_TOAs, get_TOAs_array

import fitters
import timing3body.plugin  # noqa: F401
from tests.helpers import EXAMPLES, NANOSECOND, par_of, simulated_table
from timing3body import InputError, TOAModel
from timing3body.errors import Timing3BodyWarning
from timing3body.parfile import read_par

pytestmark = pytest.mark.usefixtures("pint_offline")

TIM = EXAMPLES / "b1257-simulated.tim"
ISOLATED = """PSR J1
RAJ 13:00:03.5 1
DECJ 12:40:56.4 1
F0 160.8096586 1
F1 -2.9e-15 1
PEPOCH 57500
DM 10
EPHEM DE421
CLK TT(TAI)
UNITS TDB
"""
CAMPAIGN = {"sigma": "3us", "cadence": "30d", "span": "3yr"}


@pytest.fixture
def par(tmp_path):
    (tmp_path / "a.par").write_text(ISOLATED)
    return tmp_path / "a.par"


@pytest.fixture
def site_clock(monkeypatch):
    """PINT corrects each site's clock by 7 µs, and needs no file."""
    monkeypatch.setattr(
        "pint.observatory.topo_obs.TopoObs.clock_corrections",
        lambda self, t, **options: np.full(t.shape, 7.0) * u.us,
    )


@pytest.fixture(scope="module")
def table():
    return simulated_table(par_of("b1257-1992"), 0, cadence="20d", span="4yr").dataset()


@pytest.fixture(scope="module")
def result(table):
    return fitters.fit(table)


def assert_same_fit(data, expected):
    ours, theirs = fitters.fit(data), fitters.fit(expected)
    assert ours.chi2 == pytest.approx(theirs.chi2, rel=1e-4)
    assert ours.parameters.keys() == theirs.parameters.keys()
    for name, parameter in theirs.parameters.items():
        assert ours.parameters[name].value == pytest.approx(
            parameter.value, abs=0.01 * parameter.error
        )


def assert_as_in_pint(model, toas):
    expected = Residuals(toas, model).time_resids.to_value("s")
    assert np.ptp(fitters.load(model, toas).timing.observed - expected) < 3 * NANOSECOND


def test_our_plugins_model_and_pints_toas_fit_as_their_files(tmp_path):
    path = tmp_path / "b1257.par"
    path.write_text(fitters.convert("b1257-2003").text)
    model = get_model(path)
    toas, files = get_TOAs(TIM, model=model), fitters.load(path, TIM)
    before = model.as_parfile(include_info=False), pickle.dumps(toas.table["flags"])
    times = [(time.jd1, time.jd2) for time in toas.table["mjd"]]
    for pair in (model, TIM), (path, toas):
        observed = fitters.load(*pair).timing.observed
        assert observed == pytest.approx(files.timing.observed, abs=NANOSECOND)
    data = fitters.load(model, toas)
    assert_same_fit(data, files)
    assert data.simulated
    assert before == (model.as_parfile(include_info=False), pickle.dumps(toas.table["flags"]))
    assert times == [(time.jd1, time.jd2) for time in toas.table["mjd"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        ("NGC6440E.par", "NGC6440E.tim"),
        ("B1855+09_NANOGrav_dfg+12_TAI.par", "B1855+09_NANOGrav_dfg+12.tim"),
    ],
)
def test_pints_examples_fit_as_their_files(names, site_clock):
    par, tim = map(examplefile, names)
    model, toas = get_model(par), get_TOAs(tim, ephem="DE421", include_bipm=False)
    files = fitters.load(par, tim, no_clock=True, ephem="DE421")
    assert_same_fit(fitters.load(model, toas, no_clock=True), files)
    assert_as_in_pint(model, toas)


def test_clock_corrections_are_applied_once_and_named(par, site_clock):
    model = get_model(par)
    toas = make_fake_toas_uniform(57000, 58000, 20, model, obs="gbt")
    model.CLOCK.value, model.EPHEM.value = "TT(BIPM2019)", "DE405"
    kept, undone = fitters.load(model, toas), fitters.load(model, toas, no_clock=True)
    assert kept.timing.observed - undone.timing.observed == pytest.approx(7e-6, abs=3 * NANOSECOND)
    notes = " ".join(kept.notes)
    assert "TT(TAI), not the par file's TT(BIPM2019)" in notes
    assert "DE421 takes the place of the par file's DE405" in notes
    assert kept.under(kept.par).timing.observed == pytest.approx(kept.timing.observed, abs=1e-12)


@pytest.mark.parametrize("read", [TOAs, lambda tim: get_TOAs(tim, include_bipm=False)])
@pytest.mark.parametrize("numbered", [False, True])
def test_the_commands_and_offsets_of_a_file_count_once(par, tmp_path, read, numbered):
    lines = fitters.simulate(par, seed=1, **CAMPAIGN).text().splitlines()
    lines = lines if numbered else [line.partition(" -pn")[0] for line in lines]
    lines[5] += " -padd 0.01"
    lines[6] += " -to 2e-5"
    for place, command in (30, "JUMP"), (25, "JUMP"), (20, "PHASE 1"), (10, "TIME 1e-4"):
        lines.insert(place, command)
    (tim := tmp_path / "a.tim").write_text("\n".join(lines) + "\n")
    data, files = fitters.load(par, read(str(tim))), fitters.load(par, tim)
    assert data.timing.observed == pytest.approx(files.timing.observed, abs=NANOSECOND)
    assert [p.name for p in data.timing.parameters] == [p.name for p in files.timing.parameters]
    (again := tmp_path / "b.tim").write_text(data.timing.numbered_tim())
    observed = fitters.load(par, again).timing.observed
    assert observed == pytest.approx(files.timing.observed, abs=NANOSECOND)


def test_simulated_toas_are_taken_as_they_now_stand(par):
    model = get_model(par)
    toas = make_fake_toas_uniform(57000, 58000, 30, model, obs="geocenter", add_noise=True)
    toas.table["delta_pulse_number"][20:] += 1
    toas.table["pulse_number"][25:] += 1
    toas.adjust_TOAs(np.arange(30) * u.us)
    toas.select(np.arange(30) % 3 > 0)
    model.F0.value += 1e-12
    assert fitters.load(model, toas).n_toas == 20
    assert_as_in_pint(model, toas)
    with pytest.raises(InputError, match="there are 0"):
        fitters.load(model, toas[:0])


@pytest.mark.parametrize(
    ("site", "scale"), [("geocenter", "utc"), ("geocenter", "tt"), ("@", "tdb")]
)
def test_times_around_a_leap_second_keep_their_digits(par, site, scale):
    leap = Time("2016-12-31T23:59:60", scale="utc", precision=9)
    times = leap + [-9e4, -4e4, -0.123456789, 0.0, 0.5, 1.0, 1.5, 4e4] * u.s
    toas = get_TOAs_array(getattr(times, scale), site, ephem="DE421", include_bipm=False)
    toas.compute_pulse_numbers(get_model(par))
    found = fitters.load(par, toas).timing.geometry["tdbld"]
    assert np.abs(found - toas.table["tdbld"]).max() * 86400 < NANOSECOND


def test_a_result_stands_for_its_post_fit_par_file(table, result, tmp_path):
    comparison, search = fitters.compare(table), fitters.search(table)
    posterior = fitters.Posterior.__new__(fitters.Posterior)
    vars(posterior)["fit"] = noisy = fitters.fit(table, fit_noise=True)
    for given, fit in (
        (result, result),
        (comparison, comparison.fits[comparison.preferred]),
        (search, search.fit),
        (posterior, noisy),
    ):
        (tmp_path / "fit.par").write_text(fit.par_text())
        assert read_par(given).text() == read_par(tmp_path / "fit.par").text()
    assert read_par(noisy).find("EFAC")
    assert read_par(table) is table.par
    assert read_par(result, changes=["MPSR 1.5"]).system.mpsr == 1.5


@pytest.mark.parametrize(
    "use",
    [
        lambda par: fitters.forecast(par, **CAMPAIGN),
        lambda par: fitters.effects(par, **CAMPAIGN),
        lambda par: fitters.secular(par, span=0),
        lambda par: fitters.encounter(par, mass=1e6, phases=1),
        lambda par: fitters.simulate(par, table=True, **CAMPAIGN),
        lambda par: fitters.predict(par, [49000.0]),
        fitters.convert,
        fitters.list_terms,
        TOAModel.from_par,
    ],
)
def test_each_function_takes_a_fit_and_a_system(result, use):
    for given in result, result.system:
        assert str(use(given))
    with pytest.raises(InputError, match="got dict"):
        use({"PB": 3})


def test_a_system_is_not_enough_for_toas(result):
    for use in (
        lambda par: fitters.load(par, TIM, no_clock=True),
        lambda par: fitters.simulate(par, **CAMPAIGN),
        lambda par: fitters.polyco(par, site="geocenter", start=49000, span="1h"),
    ):
        with pytest.raises(InputError, match="spin and position"):
            use(result.system)
        use(read_par("b1257-2003").with_system(read_par("b1257-2003").system))


def test_a_failed_fit_does_not_pass_in_silence(result):
    with pytest.warns(Timing3BodyWarning, match="did not converge"):
        par = read_par(replace(result, converged=False), dialect="PINT")
    assert "did not converge" in fitters.predict(par, [49000.0]).warnings[0]
    with pytest.warns(Timing3BodyWarning, match="no solution"):
        TOAModel.from_par(replace(result, chi2=1e12))


def test_swapped_or_unknown_arguments_are_named(par):
    model, toas = get_model(par), TOAs(str(TIM))
    for pair in (toas, model), (TIM, model), (toas, par), (par, model), (None, TIM), (par, [1.0]):
        with pytest.raises(InputError, match="comes first"):
            fitters.load(*pair)
    model.UNITS.value = "TCB"
    with pytest.raises(InputError, match="TimingModel is not valid"):
        read_par(model)


def test_results_stand_for_par_files_without_pint():
    code = (
        "import sys, fitters\n"
        f"data = fitters.simulate('b1257-1992', table=True, seed=0, **{CAMPAIGN}).dataset()\n"
        "fitters.predict(fitters.fit(data), [49000.0])\n"
        "assert 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
