"""Other programs' par files. The orbits here are those of the preset b1257-1992."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import MICROSECOND, NANOSECOND, about, par_text, reference_model
from timing3body import Companion, InputError, System, TOAModel
from timing3body.mean_elements import averaging_window
from timing3body.parfile import ParFile, parse_par, read_par
from timing3body.remarks import Kind

HEAD = "PSR TEST\nF0 160.8 1\nPEPOCH 48088.4\n"
INNER = {"PB": 66.5626273148, "A1": 0.00131, "ECC": 0.022, "OM": 252, "T0": 48104.8}
OUTER = {"PB": 98.2336574074, "A1": 0.00141, "ECC": 0.02, "OM": 107, "T0": 47998.1}
MJD = np.linspace(46000, 52000, 300)
FIXED = reference_model("b1257-1992", dynamics="keplerian").delay(MJD)


def orbit(elements, suffix="", drop=(), **changes):
    merged = {**elements, **changes}
    return "".join(f"{key}{suffix} {value}\n" for key, value in merged.items() if key not in drop)


def parse(text, **options):
    return parse_par(text.splitlines(), "test.par", **options)


def fixed_delay(text, **options):
    return TOAModel.from_par(parse(text, **options), "keplerian").delay(MJD)


def node_form(elements, pb_sign=1, a1_sign=1):
    """ELL1 elements with the same delay: z = x sin λ + (x/2)(EPS2 sin 2λ − EPS1 cos 2λ)."""
    om = np.radians(elements["OM"])
    tasc = elements["T0"] - elements["PB"] * elements["OM"] / 360
    return {
        "PB": pb_sign * elements["PB"],
        "A1": a1_sign * elements["A1"],
        "EPS1": a1_sign * elements["ECC"] * np.sin(om),
        "EPS2": a1_sign * pb_sign * elements["ECC"] * np.cos(om),
        "TASC": tasc + (elements["PB"] / 2 if pb_sign * a1_sign < 0 else 0),
    }


SECOND = orbit(OUTER, "_2")
FORMS = {
    "BT1P": "BINARY BT1P\n" + (orbit(INNER) + SECOND).replace("ECC", "E"),
    "outer first": "BINARY BT1P\n" + orbit(OUTER) + orbit(INNER, "_2"),
    "_1 and _3": "BINARY BT2P\n" + orbit(INNER, "_1") + orbit(OUTER, "_3"),
    "BTX": "BINARY BTX\nPLAN 1\n"
    + orbit(INNER, drop="PB", FB0=f"{1 / 86400 / INNER['PB']:.17e}".replace("e", "D"))
    + SECOND,
    "T2": "BINARY T2\nUNITS TDB\n" + orbit(INNER, PBDOT=0) + SECOND,
    "BINARY2": "BINARY DD\nBINARY2 BT\n" + orbit(INNER) + SECOND,
    "ELL1 and BINARY2": "BINARY ELL1\nBINARY2 DD\n" + orbit(node_form(INNER)) + SECOND,
    "lower case": ("BINARY BT1P\n" + orbit(INNER) + SECOND).lower(),
    "comments": "C old\nc\n  # x\nBINARY BT1P # two\n"
    + orbit(INNER).replace("\n", "#why\n")
    + SECOND,
    "negative period": "BINARY BT1P\n" + orbit(INNER, PB=-INNER["PB"], OM=180 - 252) + SECOND,
    "negative axis": "BINARY THREEBODY\n" + orbit(INNER, A1=-0.00131, OM=72) + SECOND,
    "negative eccentricity": "BINARY BT1P\n"
    + orbit(INNER, ECC=-0.022, OM=72, T0=48104.8 - INNER["PB"] / 2)
    + SECOND,
    "ELL1, negative period": "BINARY THREEBODY\n" + orbit(node_form(INNER, -1, 1)) + SECOND,
    "ELL1, negative axis": "BINARY THREEBODY\n" + orbit(node_form(INNER, 1, -1)) + SECOND,
    "ELL1, both negative": "BINARY THREEBODY\n" + orbit(node_form(INNER, -1, -1)) + SECOND,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_delay(form):
    assert np.abs(fixed_delay(HEAD + FORMS[form]) - FIXED).max() < 0.001 * NANOSECOND


def test_a_third_orbit_is_kept():
    third = {"PB": 25.262, "A1": 3e-6, "T0": 49765.1}
    par = parse(HEAD + FORMS["BT1P"].replace("BT1P", "BT2P") + orbit(third, "_3"))
    extra = TOAModel.from_par(par, "keplerian").delay(MJD) - FIXED
    assert extra == pytest.approx(3e-6 * np.sin(2 * np.pi * (MJD - 49765.1) / 25.262), abs=1e-13)
    assert [companion.suffix for companion in par.system.companions] == ["_3", "", "_2"]
    assert "PB_3        25.262" in par.text() and "circular" in " ".join(par.notes)


def test_mean_elements_become_osculating_ones():
    par = parse(HEAD + FORMS["BT1P"])
    mjd = np.linspace(*averaging_window(par), 2000)
    mean = TOAModel.from_par(par, "keplerian").delay(mjd)
    converted, unconverted = TOAModel.from_par(par), TOAModel(par.system)
    assert converted.dynamics == "nbody"
    assert np.std(converted.delay(mjd) - mean) == pytest.approx(2.4 * MICROSECOND, rel=0.1)
    assert np.std(unconverted.delay(mjd) - mean) > 10 * MICROSECOND


def test_the_time_scale_is_stated_and_can_be_overridden():
    tempo2 = HEAD + FORMS["T2"].replace("UNITS TDB\n", "")
    assumed = parse(tempo2)
    assert "TCB" in about(assumed.notes, Kind.ASSUMED_UNITS)[0]
    assert float(assumed.find("F0").number) == pytest.approx(
        160.8 * (1 + 1.550519768e-8), rel=1e-15
    )
    assert assumed.system.values()["PB"] == pytest.approx(
        INNER["PB"] * (1 - 1.550519768e-8), rel=1e-15
    )
    assert assumed.system.values()["T0"] == pytest.approx(
        Time(48104.8, format="mjd", scale="tcb").tdb.mjd, abs=1e-10
    )
    assert fixed_delay(tempo2, units="tdb") == pytest.approx(FIXED, abs=1e-13)
    assert "TDB" in about(parse(HEAD + FORMS["BT1P"]).notes, Kind.ASSUMED_UNITS)[0]
    for sign in ("UNITS TCB\n", "EPHVER 5\n"):
        assert parse(HEAD + sign + FORMS["BT1P"]).system == assumed.system


@pytest.mark.parametrize("p1", ["1.143341E-19", "1.143341D-4"])
def test_a_period_becomes_a_frequency(p1):
    par = parse(f"PSR X\nP0 0.00621853194840048 1\nP1 {p1}\n")
    assert float(par.find("F0").number) == pytest.approx(160.8096586618355, rel=1e-15)
    spin_down = -1.143341e-19 / 0.00621853194840048**2  # −Ṗ/P²
    assert float(par.find("F1").number) == pytest.approx(spin_down, rel=1e-14)
    assert par.frees("F0") and not par.frees("F1")


def test_tempo2s_polynomial_dm():
    assert parse(HEAD + "DM_SERIES POLY\nDM 10\nDM3 2e-6").find("DM3").word == "0.000012"


def test_a_catalogue_entry():
    cited = "".join(f"{line}   1   abc+03\n" for line in (orbit(INNER) + SECOND).splitlines())
    text = (
        "PSRB B0000+00 xy90\nPSRJ J0000+0000\nP0 0.005 3 xy90\nPEPOCH 48088.4 xy90\nDM 10 1 "
        f"xy90\nS400 20 xy90\nSURVEY ar4\nBINARY BT1P xy90\n{cited}M2_2 14E-6 6 xy90\nSINI_2 0.5 "
        "1 xy90\n@-----\n"
    )
    par = parse(text)
    assert par.pulsar == "B0000+00" and not par.frees("DM") and par.find("S400") is None
    assert par.system.free == frozenset()
    assert (par.system.values()["MRATIO_2"], par.system.relativity) == (1e-5, "none")
    assert fixed_delay(text) == pytest.approx(FIXED, abs=1e-13)
    with pytest.raises(InputError, match="a second pulsar"):
        parse(text + "PSRJ J1111+1111\n")


def test_a_shapiro_delay_is_carried_over():
    system = parse(HEAD + FORMS["BINARY2"] + "M2 0.28\nSINI 0.9\n").system
    assert system.companions[0].terms() == {"M2": 0.28, "SINI": 0.9}
    assert system.values()["MRATIO"] == 0.2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_give_the_clean_result(tmp_path, encoding, ending):
    text = "MRATIO 7.3008e-06 1 # 3.4 M, ±0.2 µ\n" + par_text("b1257-1992", drop=["MRATIO"])
    (tmp_path / "x.par").write_bytes(text.replace("\n", ending).encode(encoding))
    assert read_par(tmp_path / "x.par").system == read_par("b1257-1992").system


def test_lines_can_be_changed_without_editing_the_file():
    system = read_par("b1257-1992", changes=["mpsr=1.6 1", "E_2 0.03", "MRATIO"]).system
    assert (system.mpsr, system.values()["ECC_2"]) == (1.6, 0.03)
    assert (
        "MPSR" in system.free and "ECC_2" not in system.free and "MRATIO" not in system.keywords()
    )


@pytest.mark.parametrize(
    ("drop", "values", "message"),
    [
        ((), {"XPBDOT": "1e-12"}, "line 29: XPBDOT would change the delay"),
        ((), {"DTH_2": "0 1"}, "line 29: DTH_2 would change the delay"),
        ((), {"FB21": "1e-20"}, "FB21 would change"),
        ((), {"STIG": "0.5"}, "line 29: STIGMA is 0.5; it needs H3"),
        ((), {"A1": "-0.00131", "XDOT": "1e-14"}, "A1 is negative.*XDOT"),
        ((), {"MRATO": "1e-5"}, "line 29: MRATO is no keyword; is it a slip for MRATIO"),
        ((), {"ECC_2": "1.0"}, "line 28: orbit 2 has eccentricity 1"),
        ((), {"ECC_2": "0.3"}, "orbits 1 and 2 cross"),
        (("T0_2",), {}, "line 23: orbit 2 lacks T0_2"),
        (("OM",), {}, "line 17: orbit 1 lacks OM"),
        (("A1_2",), {}, "line 23: the orbit that starts here lacks A1_2"),
        ((), {"PB": "0"}, "line 28: PB is 0.0; expected a positive period"),
        ((), {"PB": "nan"}, "line 28: PB is 'nan'; expected a number"),
        ((), {"A1": "0,00131"}, "with a decimal point"),
        ((), {"A1": "1e999"}, "expected a number"),
        ((), {"EPS1": "0.01"}, "mixes ECC"),
        ((), {"PB_1": "60"}, "line 29: PB_1 contradicts PB on line 17"),
        ((), {"PB_10": "600"}, "numbered 1 to 9"),
        ((), {"DYNAMICS": "exact"}, "line 28: DYNAMICS is 'exact'"),
        (
            (),
            {"COPLANAR": "N", "MRATIO": "1e-6"},
            "line 29: MRATIO is 1e-06, under the edge-on minimum",
        ),
        (("OSCEPOCH", "PEPOCH"), {}, "no OSCEPOCH or PEPOCH"),
        (("BINARY",), {}, "needs a binary model"),
    ],
)
def test_a_bad_par_file_is_refused_with_its_line(drop, values, message):
    with pytest.raises(InputError, match=f"test.par.*{message}"):
        parse(par_text("b1257-1992", drop, **values))


@st.composite
def systems(draw):
    def number(low, high):
        return draw(st.floats(low, high))

    companions = []
    suffixes = draw(st.permutations(["", "_2", "_3", "_7", "_9"]))[: draw(st.integers(1, 5))]
    for rank, suffix in enumerate(suffixes):
        companion = Companion(
            suffix=suffix,
            pb=number(1, 1.5) * 5.0**rank,
            a1=number(1e-6, 1e-2),
            ecc=number(0, 0.2),
            om=number(0, 360),
            t0=number(-5000, 5000),
            mratio=draw(st.none() | st.floats(0.01, 0.02)),
            kin=draw(st.none() | st.floats(10, 170)),
            kom=draw(st.none() | st.floats(-180, 180)),
        )
        companions.append(companion.in_node_form() if draw(st.booleans()) else companion)
    system = System(
        companions=tuple(companions),
        epoch=number(45000, 62000),
        mpsr=number(1, 2),
        coplanar=draw(st.booleans()),
    )
    return replace(system, free=draw(st.frozensets(st.sampled_from(system.keywords()))))


@settings(derandomize=True, deadline=None, database=None)
@given(systems())
def test_a_system_survives_writing_and_reading(system):
    read = parse(ParFile("x", (), system).text()).system
    assert replace(read, companions=system.companions) == system
    for after, before in zip(read.companions, system.companions, strict=True):
        assert after.suffix == before.suffix
        assert after.given() == pytest.approx(before.given(), rel=1e-15, abs=1e-15)


WORDS = st.sampled_from(
    [
        "PB",
        "PB_2",
        "A1",
        "E",
        "ECC_2",
        "OM",
        "T0",
        "TASC",
        "EPS1",
        "FB0",
        "P0",
        "P1",
        "F0",
        "M2",
        "SINI",
        "KIN",
        "MRATIO",
        "MPSR",
        "BINARY",
        "T2",
        "BT1P",
        "UNITS",
        "TCB",
        "COPLANAR",
        "N",
        "JUMP_1",
        "EPHVER",
        "PEPOCH",
        "DM_SERIES",
        "POLY",
        "#",
        "0",
        "1",
        "-1",
        "2",
        "1e400",
        "-1e-400",
        "1D3",
        "nan",
        "0.5",
        "x",
    ]
)


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(
    st.lists(st.lists(WORDS, min_size=1, max_size=3).map(" ".join), max_size=3),
    st.sampled_from(list(FORMS)),
)
def test_any_change_is_read_or_refused_in_words(changes, form):
    try:
        par = parse(HEAD + FORMS[form], changes=changes)
    except InputError as error:
        assert changes, "the unchanged file must be read"
        assert "test.par" in str(error) or "the change" in str(error)
    else:
        assert par.system is None or np.isfinite(list(par.system.values().values())).all()
