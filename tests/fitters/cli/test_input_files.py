"""Whole files through the command line: what they do to the residuals, and how they fail."""

import csv
import json
import shutil
from io import StringIO

import numpy as np
import pytest
from pint.models import get_model
from pint.models.timing_model import AllComponents

import fitters
import timing3body.plugin  # noqa: F401
from fitters.runtime.atomic import write_files
from tests.helpers import EXAMPLES, NANOSECOND, about, par_of, par_text, run
from timing3body import InputError, TOAModel
from timing3body.parfile import Line, parse_par, read_par
from timing3body.parfile.orbit import is_orbital, read_system
from timing3body.remarks import Kind

TIM = EXAMPLES / "b1257-simulated.tim"
HEAD, TOAS = TIM.read_text().splitlines()[:2], TIM.read_text().splitlines()[2:]
UNNUMBERED = [line.partition(" -pn")[0] for line in TOAS]
PERIOD = 1 / 160.8096586618


@pytest.fixture
def write(tmp_path):
    def write(toas):
        (tmp_path / "toas.tim").write_text("\n".join([*HEAD, *toas]))
        return tmp_path / "toas.tim"

    return write


@pytest.fixture(scope="module")
def clean():
    return fitters.load("b1257-2003", TIM).timing.observed


def changed_toa(row, field, text, toas=TOAS):
    words = toas[row].split()
    words[field] = text
    return [*toas[:row], " ".join(words), *toas[row + 1 :]]


@pytest.mark.parametrize(
    ("flags", "shift"), [("-to 1e-4", 1e-4), ("-addsat 0.001", 1e-3), ("-padd 0.1", 0.1 * PERIOD)]
)
def test_offsets_move_their_toa(write, clean, flags, shift):
    moved = fitters.load("b1257-2003", write([*TOAS[:-1], f"{TOAS[-1]} {flags}"])).timing.observed
    assert moved[-1] - clean[-1] == pytest.approx(shift, rel=2e-4)
    assert np.abs(moved - clean)[:-1].max() < NANOSECOND


def test_phase_adds_whole_turns(write, clean):
    moved = fitters.load(
        "b1257-2003", write([*UNNUMBERED[:-1], "PHASE 2", UNNUMBERED[-1]])
    ).timing.observed
    assert (moved - clean)[-2:] == pytest.approx([0, 2 * PERIOD], abs=NANOSECOND)


def test_the_dm_column_acts_as_more_dm(write):
    lines = [f"0{'':14}{430:9.3f} {line.split()[2][:19]}{2:9.2f}" for line in TOAS[:30]]
    with_column = par_of("b1257-2003", NDDM=1, NE_SW=0)
    corrected = fitters.load(with_column, write([f"{line}{'':15}{0.01:10.6f}" for line in lines]))
    expected = fitters.load(par_of("b1257-2003", DM=10.1755), write(lines))
    assert np.abs(corrected.timing.observed - expected.timing.observed).max() < NANOSECOND


def test_a_jump_in_the_toa_file_is_fitted(write):
    path = write(
        [
            *UNNUMBERED[:100],
            "JUMP",
            "TIME 0.003",
            *UNNUMBERED[100:150],
            "TIME -0.003",
            "JUMP",
            *UNNUMBERED[150:],
        ]
    )
    fit = fitters.fit(fitters.load("b1257-2003", path))
    assert fit.chi2 < 1.2 * fit.dof
    assert fit.parameters["JUMP1"].value % PERIOD == pytest.approx(PERIOD - 0.003, abs=3e-6)
    again = fitters.fit(fitters.load(parse_par(fit.par_text().splitlines(), "fit.par"), path))
    assert (again.dof, again.chi2) == pytest.approx((fit.dof, fit.chi2), abs=0.05)


def test_a_smooth_drift_of_phase_is_followed(write):
    drifting = fitters.load(par_of("b1257-2003", F0="160.8096586718 1"), write(UNNUMBERED))
    assert about(drifting.notes, Kind.COUNTED_PULSES)
    assert fitters.fit(drifting).parameters["F0"].value == pytest.approx(160.8096586618, abs=1e-11)


def test_utc_nist_is_not_read_as_bipm(clean):
    data = fitters.load(par_of("b1257-2003", CLK="UTC(NIST)"), TIM)
    assert np.array_equal(data.timing.observed, clean) and "UTC(NIST)" in " ".join(data.notes)


@pytest.mark.usefixtures("pint_offline")
def test_tcb_is_converted_as_pint_does_it():
    text = par_text("j0337", UNITS="TCB")
    ours, theirs = (
        get_model(StringIO(parse_par([*text.splitlines()], "x").text())),
        get_model(StringIO(text), allow_tcb=True),
    )
    for name in ("F0", "F1", "DM", "PB", "A1_2"):
        assert float(ours[name].value / theirs[name].value - 1) == pytest.approx(0, abs=1e-15)
    # PINT leaves out the constant TDB0 of IAU 2006 Resolution B3. tempo2's residuals need it.
    for name in ("PEPOCH", "POSEPOCH", "OSCEPOCH", "TASC_2"):
        seconds = float(ours[name].value - theirs[name].value) * 86400
        assert seconds == pytest.approx(-65.5e-6, abs=1e-6)


def test_each_of_pints_keywords_is_ours_or_left_to_it():
    registry, base = AllComponents(), list(read_par("b1257-1992").text().splitlines())
    lines = [Line(words[0], tuple(words[1:])) for words in map(str.split, base)]
    binary = set()
    for keyword, (owner, *_) in registry.param_component_map.items():
        if owner != "timing_model" and registry.components[owner].category.startswith(
            "pulsar_system"
        ):
            assert is_orbital(keyword.upper()), keyword
            binary.add(keyword)
        elif not is_orbital(keyword) and keyword != "PEPOCH":
            read_system([*lines, Line(keyword.upper(), ("1",))], "x", [])
    assert {"PB", "H3"} <= binary


@pytest.mark.parametrize(
    ("par", "toas", "message"),
    [
        ({}, changed_toa(3, 4, "atlantis"), "toas.tim, line 6: 'atlantis' is no site"),
        (
            {},
            changed_toa(3, 2, "75000.5"),
            "toas.tim, line 6: MJD 75000.5 lies outside the ephemeris",
        ),
        ({}, changed_toa(3, 3, "0"), "toas.tim, line 6: the TOA's error is 0"),
        ({}, TOAS[:15], "toas.tim: 15 TOAs cannot determine 22 parameters"),
        ({"F0": "160.81 1"}, UNNUMBERED, "phase connection is lost"),
        ({"GLITCHY": 1}, TOAS, "bad.par, line 35: GLITCHY is not modelled"),
        ({"RAJ": "noon"}, TOAS, "bad.par, line 34"),
        ({"DM": "ten"}, TOAS, "bad.par, line 34"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(write, tmp_path, par, toas, message):
    (tmp_path / "bad.par").write_text(par_text("b1257-2003", **par))
    result = run("fit", tmp_path / "bad.par", write(toas), "--out", tmp_path / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    (said,) = (line for line in result.stderr.splitlines() if not line.endswith(" s"))  # progress
    assert message in said
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("data", ["b1257-simulated.tim", "b1257-simulated.csv"])
def test_swapped_arguments(data):
    result = run("fit", EXAMPLES / data, "b1257-2003")
    assert result.exit_code == 2 and "The par file comes first" in result.stderr


def test_an_input_is_never_overwritten(tmp_path):
    table = shutil.copy(EXAMPLES / "b1257-simulated.csv", tmp_path / "residuals.csv")
    result = run("fit", "b1257-1992", table, "--out", tmp_path)
    assert result.exit_code == 2 and "is an input" in result.stderr
    assert list(tmp_path.iterdir()) == [table]
    assert table.read_bytes() == (EXAMPLES / "b1257-simulated.csv").read_bytes()


def test_a_failed_write_leaves_the_old_files(tmp_path):
    (tmp_path / "old").write_text("old")
    with pytest.raises(InputError, match="cannot be written"):
        write_files({tmp_path / "old": b"new", tmp_path / "old" / "inside": b""})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_stays_text_in_csv_output(write, tmp_path):
    assert (
        run(
            "fit", "b1257-2003", write(changed_toa(0, 0, '=SUM(1,"2")')), "--out", tmp_path
        ).exit_code
        == 0
    )
    first = next(csv.DictReader((tmp_path / "residuals.csv").read_text().splitlines()))
    assert first["name"] == '\'=SUM(1,"2")'


@pytest.mark.parametrize("form", ["T2", "BT2P"])
def test_convert_goes_to_fixed_orbits_and_back(tmp_path, form):
    window = ("--start", 49750, "--span", "12yr")
    there = json.loads(
        run(
            "convert", "b1257-2003", "--to", form, *window, "-o", tmp_path / "fixed.par", "--json"
        ).stdout
    )
    keywords = {line.split()[0] for line in there["par"].splitlines()}
    assert {"PB_3", "E_3" if form == "BT2P" else "ECC_3", "UNITS"} <= keywords
    assert not keywords & {"MRATIO_2", "DYNAMICS", "OSCEPOCH", "MPSR"}
    mjd = np.linspace(49750, 54133, 3000)
    truth = TOAModel.from_par("b1257-2003").delay(mjd)
    left = np.std(TOAModel.from_par(tmp_path / "fixed.par", "keplerian").delay(mjd) - truth)
    assert left * 1e6 == pytest.approx(there["misfit_us"], rel=0.05) and left < 3.6e-6

    masses = ("--set", "MRATIO_2 9.2e-6", "--set", "MRATIO_3 8.3e-6")
    back = parse_par(
        run("convert", tmp_path / "fixed.par", *window, *masses).stdout.splitlines(), "back"
    )
    assert np.std(TOAModel.from_par(back).delay(mjd) - truth) < 0.3e-6
