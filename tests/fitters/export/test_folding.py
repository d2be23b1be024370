"""Folding ephemerides, read by PINT and held to PINT's own phases."""

import json
from io import StringIO

import numpy as np
import pytest
from astropy.time import Time
from pint.models import get_model
from pint.polycos import Polycos
from pint.toa import get_TOAs_array

import fitters
import timing3body.plugin  # noqa: F401
from tests.helpers import NANOSECOND, about, run
from timing3body import InputError
from timing3body.parfile import read_par
from timing3body.remarks import Kind

pytestmark = pytest.mark.usefixtures("pint_offline")
REFERENCE = ["TZRMJD 56100.13969898816173", "TZRSITE coe", "TZRFRQ 820"]


def read_back(result, folder):
    (folder / "polyco.dat").write_text(result.text)
    return Polycos.read(folder / "polyco.dat")


def error_against_pint(result, folder, start, days, site="geocenter"):
    """The largest difference in seconds, whole turns included."""
    steps = np.concatenate([np.random.default_rng(1).uniform(0, 1, 150), np.linspace(0, 1, 9)])
    mjd = np.longdouble(start) + days * np.sort(steps)
    model = get_model(StringIO(result.par.text()))
    toas = get_TOAs_array(
        (np.floor(mjd).astype(float), (mjd % 1).astype(float)),
        site,
        freqs=result.frequency,
        ephem="DE421",
        include_bipm=False,
    )
    miss = read_back(result, folder).eval_abs_phase(mjd) - model.phase(toas, result.absolute)
    return float(np.abs(miss.int + miss.frac).max() / model.F0.value)


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ([], 56500),
        (REFERENCE, 56500.3),
        ([*REFERENCE, "PHOFF 0.3"], 55950),  # negative phases
        (["TZRMJD 56100.25", "TZRSITE @", "TZRFRQ 0"], 56000),
    ],
)
def test_pints_reader_gives_the_full_models_phase_for_a_day(changes, start, tmp_path):
    par = read_par("j0337", changes=changes)
    result = fitters.polyco(par, site="geocenter", start=start, span="1d")
    assert result.reached
    assert result.absolute == bool(changes)
    assert bool(about(result.notes, Kind.RELATIVE_PHASE)) != result.absolute
    assert error_against_pint(result, tmp_path, start, 1) < 10 * NANOSECOND


def test_a_telescope_agrees_with_pint(tmp_path, monkeypatch):
    from pint.observatory.topo_obs import TopoObs

    monkeypatch.setattr(TopoObs, "clock_corrections", lambda _, t, **k: 0 * (t - t).to("us"))
    par = read_par("j0337", changes=[*REFERENCE, "TZRSITE ao"])
    result = fitters.polyco(par, site="gbt", start=56500, span="1d", frequency=350, no_clock=True)
    assert error_against_pint(result, tmp_path, 56500, 1, "gbt") < 10 * NANOSECOND
    assert result.text.splitlines()[1][38:43] == "    1"


def test_a_barycentric_reference_follows_the_par_files_time_scale(tmp_path):
    par = read_par("j0337", units="TCB", changes=["TZRMJD 56500.5", "TZRSITE @", "TZRFRQ 1400"])
    result = fitters.polyco(par, site="@", start=56500.4, span="0.2d")
    in_tdb = Time(56500.5, format="mjd", scale="tcb").tdb.to_value("mjd", "long")
    phase = read_back(result, tmp_path).eval_abs_phase(np.array([in_tdb]))
    assert abs(float((phase.int + phase.frac)[0])) / 366 < 10 * NANOSECOND


def test_a_recent_date_draws_no_warning():
    assert not fitters.polyco("b1257-1992", site="coe", start="2023-03-01", span="1h").warnings


def test_a_leap_second_falls_between_segments(tmp_path):
    result = fitters.polyco("j0337", site="geocenter", start=56108.9, span="0.2d")
    assert result.reached
    assert about(result.notes, Kind.LEAP_SECOND)
    phase = read_back(result, tmp_path).eval_abs_phase(56109 + np.array([-0.5, 0.5]) / 86400)
    assert float(np.diff(phase.int + phase.frac)[0]) / 365.9533 == pytest.approx(2, abs=1e-3)


def test_the_error_reported_is_the_one_reached(tmp_path):
    loose = fitters.polyco("j0337", site="geocenter", start=56500, span="1d", max_error="50ms")
    measured = error_against_pint(loose, tmp_path, 56500, 1)
    assert 100 * NANOSECOND < measured < 50e-3
    assert measured == pytest.approx(loose.segments.max_error, rel=0.2)


def test_a_tight_orbit_gets_shorter_segments(tmp_path):
    lines = [str(x) for x in read_par("j0337").timing]
    orbit = ["BINARY ELL1", "PB 0.03", "A1 0.5", "TASC 56500", "EPS1 0", "EPS2 0"]
    (tmp_path / "a.par").write_text("\n".join([*lines, *orbit]))
    result = fitters.polyco(tmp_path / "a.par", site="geocenter", start=56500, span="0.25d")
    assert result.segments.minutes < 90
    assert error_against_pint(result, tmp_path, 56500, 0.25) < 10 * NANOSECOND


def test_an_error_out_of_reach_warns():
    result = fitters.polyco("j0337", site="geocenter", start=56500, span="1h", max_error="0.001ns")
    assert not result.reached
    assert about(result.warnings, Kind.INEXACT_EXPORT)


def test_a_far_future_states_its_assumption_or_is_refused():
    result = fitters.polyco("b1257-1992", site="geocenter", start="2045-01-01", span="1h")
    assert about(result.warnings, Kind.LEAP_SECOND)
    with pytest.raises(InputError, match="rotation is not known"):
        fitters.polyco("b1257-1992", site="gbt", start="2045-01-01", span="1h", no_clock=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"site": "nowhere"}, "nowhere"),
        ({"span": "1"}, "unit of time"),
        ({"span": "10yr"}, "5,000 segments"),
        ({"start": "soon"}, "expected an MJD"),
        ({"frequency": 1.4e9}, "expected MHz"),
        ({"frequency": np.nan}, "expected MHz"),
        ({"max_error": "0ns"}, "positive"),
        ({"par": read_par("j0337", changes=[*REFERENCE, "TZRSITE nowhere"])}, "TZRSITE nowhere"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fitters.polyco(**{"par": "j0337", "site": "coe", "start": 56500, "span": "1h"} | options)


def test_the_command_writes_the_file_and_json(tmp_path):
    path = tmp_path / "polyco.dat"
    when = "--start", "2013-07-27T04:00", "--span", "4h"
    result = run("polyco", "j0337", "--site", "geocenter", *when, "-o", path, "--json")
    summary = json.loads(result.stdout)
    assert summary["max_error_s"] < summary["requested_error_s"] == pytest.approx(1e-8)
    assert len(Polycos.read(path)) == summary["n_segments"]


@pytest.mark.parametrize("name", ["J0337+1715", "J0337−1715é", "a_name_far_too_long"])
def test_the_columns_are_those_that_presto_needs(name):
    result = fitters.polyco(
        read_par("j0337", changes=[f"PSR {name}"]), site="geocenter", start=56500, span="2h"
    )
    first, second, *rest = result.segments.texts[0].encode().splitlines()
    assert (len(first), len(second)) == (86, 79)
    assert {len(line.split()) for line in rest} == {3} and int(second.split()[4]) == 3 * len(rest)
