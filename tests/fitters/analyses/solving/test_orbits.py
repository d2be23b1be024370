"""Orbits from measured spin periods. The simulated ones follow the textbook's radial velocity."""

import numpy as np
import pytest

import fitters
from fitters.inputs.table.periods import read_periods
from tests.helpers import EXAMPLES
from tests.simulations.discoveries import measured_periods, session_days, table_of_periods
from timing3body import InputError
from timing3body.parfile import parse_par, read_par

PAR = EXAMPLES / "periods-simulated.par"


def solved(folder, mjd, orbits, stated=1e-7, spoilt=0.0):
    periods = measured_periods(mjd, orbits, 1e-7, np.random.default_rng(1))[0]
    periods[3] *= 1 + spoilt
    (folder / "a.csv").write_text(table_of_periods(mjd, periods, stated))
    return fitters.solve(PAR, periods=folder / "a.csv")


def dates(count, span=200):
    return session_days(np.random.default_rng(0), count, span, 61000)


@pytest.mark.parametrize(
    ("orbit", "options"),
    [
        ((0.23, 0.06, 0.0, 0, 61000), {}),
        ((17.0, 30.0, 0.75, 250, 61004), {}),
        ((4.1, 3.0, 0.1, 20, 61001), {"stated": 1e-9}),
        ((4.1, 3.0, 0.1, 20, 61001), {"spoilt": 3e-5}),
    ],
)
def test_an_orbit_is_found_with_no_guess(orbit, options, tmp_path):
    result = solved(tmp_path, dates(24), [orbit], **options)
    found = result.to_dict()["orbits"][0]
    assert result.status == "unique" and len(found["all_orbits"]) == 1
    assert abs(found["period_days"] - orbit[0]) < 4 * found["period_error_days"] < 1e-3 * orbit[0]
    assert (found["a1_s"], found["eccentricity"]) == pytest.approx(orbit[1:3], rel=0.02, abs=0.01)
    written = parse_par(result.par_text().splitlines(), "solve.par").require_system()
    assert written.companions[0].pb == pytest.approx(found["period_days"], rel=1e-9)


def test_few_periods_of_an_eccentric_orbit_give_no_wrong_one(tmp_path):
    mjd = 61000 + np.array([3.1, 21.0, 22.1, 27.0, 35.1, 48.9, 60.0, 66.1, 77.8, 84.0, 88.9])
    found = solved(tmp_path, mjd, [(55.3, 16.8, 0.65, 200, 61030)]).to_dict()["orbits"][0]
    assert abs(found["period_days"] - 55.3) < 3 * found["period_error_days"] < 5


@pytest.mark.slow
def test_a_second_orbit_is_found(tmp_path):
    orbits = [(1.63, 1.2, 0.0, 0, 61000), (327.0, 74.7, 0.035, 95, 61100)]
    found = solved(tmp_path, dates(36, 500), orbits).to_dict()["orbits"][0]
    assert [c["period_days"] for c in found["all_orbits"]] == pytest.approx([1.63, 327], rel=5e-3)
    assert found["a1_s"] == pytest.approx(74.7, rel=0.02)


def test_steady_periods_have_no_orbit(tmp_path):
    result = solved(tmp_path, dates(24), [(5.0, 0.0, 0.0, 0, 61000)])
    assert (result.status, result.to_dict()["orbits"]) == ("failed", [])


def test_the_proposed_date_tells_the_aliases_apart(tmp_path):
    mjd, orbit = 61000.0 + np.array([0, 1, 2, 4, 7, 11, 16, 22, 29, 30]), (3.3, 2, 0, 0, 61000)
    first = solved(tmp_path, mjd, [orbit])
    weights = {round(o["period_days"], 1): o["weight"] for o in first.to_dict()["orbits"]}
    assert first.status == "ambiguous" and 0.05 < weights[3.3] < 0.9 and 1.4 in weights
    second = solved(tmp_path, np.append(mjd, first.next_date.mjd), [orbit]).to_dict()["orbits"][0]
    assert second["period_days"] == pytest.approx(3.3, abs=0.01) and second["weight"] > 0.9


def test_accelerations_find_an_orbit_from_five_sessions(tmp_path):
    mjd, rng = 61000 + np.array([0, 1.1, 3.9, 17.2, 40.05]), np.random.default_rng(0)
    periods, pulls = measured_periods(mjd, [(0.71, 1.4, 0.0, 0, 61000.2)], 1e-7, rng)
    rows = zip(mjd, 1 / periods, pulls + 0.01 * rng.normal(size=5), strict=True)
    text = "".join(f"{t} {spin} 2.5e-5 {pull} 0.01\n" for t, spin, pull in rows)
    (tmp_path / "a.txt").write_text(f"MJD f0_Hz error accel accel_err\n{text}")
    found = fitters.solve(PAR, periods=tmp_path / "a.txt").to_dict()["orbits"][0]
    assert (found["period_days"], found["a1_s"]) == pytest.approx((0.71, 1.4), rel=2e-3)


@pytest.mark.parametrize(
    "text",
    [
        "18:30:00 -10:00:00\n61000.5 4.0001 0.00002 12.5 name\n\n61001.5 4.0002 0.00002\n",
        "MJD;Period (s);Period error (us)\n61000,5;0,0040001;0,02\n61001,5;0,0040002;0,02\n",
        f"mjd,frequency,error\n61000.5,{1 / 4.0001e-3},0.00125\n61001.5,{1 / 4.0002e-3},0.00125\n",
    ],
)
def test_each_form_of_file_gives_the_same_periods(text, tmp_path):
    (tmp_path / "a").write_text(text)
    read = read_periods(tmp_path / "a", 4e-3)
    assert read.mjd.tolist() == [61000.5, 61001.5]
    assert read.period == pytest.approx([4.0001e-3, 4.0002e-3], rel=1e-12)
    assert read.error == pytest.approx([2e-8, 2e-8], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("61000 0.004 1e-8\n", "line 1.*unit"),
        ("mjd,period,error\n61000,4,1e-5\n", "no unit"),
        ("61000 4 1e-5\n61001 4 0\n", "line 2.*positive"),
        ("61000 4 1e-5\n61001 4 1e-5\n", "at least 6"),
        ("", "no periods"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, cause, tmp_path):
    (tmp_path / "a.per").write_text(text)
    with pytest.raises(InputError, match=cause):
        fitters.solve(PAR, periods=tmp_path / "a.per")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spin", "published"),
    [("J1756-2251", 35.135, (0.3197, 2.76, 0.18)), ("J1903+0327", 465.1, (95.174, 105.59, 0.437))],
)
def test_real_periods_give_the_published_orbit(name, spin, published, real_data):
    par = read_par(PAR, changes=[f"F0 {spin}", "PEPOCH 53500"])
    result = fitters.solve(par, periods=real_data / "discovery/periods" / f"{name}.per")
    found = result.to_dict()["orbits"][0]
    assert result.status == "unique" and len(found["all_orbits"]) == 1
    assert abs(found["period_days"] - published[0]) < 3 * found["period_error_days"]
    assert abs(found["a1_s"] - published[1]) < 3 * found["a1_error_s"]
    assert found["eccentricity"] == pytest.approx(published[2], abs=0.02)
