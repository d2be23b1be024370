"""A short version of the section `tempo2` of `make validate`."""

import numpy as np
import pytest

import fitters
from tests.tempo2.cases import (
    RESIDUALS,
    Case,
    assert_accounted_for,
    at_random,
    compared,
    misreadings,
)
from tests.tempo2.program import Tempo2, needs_tempo2
from tests.tempo2.terms import LEFT_BEHIND, TIMING
from timing3body.parfile import read_par
from timing3body.parfile.dm_model import dm_model_of

pytestmark = [needs_tempo2, pytest.mark.slow]


@pytest.fixture
def tempo2(tmp_path):
    return Tempo2.within(tmp_path)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_file_is_read_as_tempo2_reads_it(seed, tempo2):
    case = at_random(seed)
    assert_accounted_for(case, compared(tempo2, case))


_ORBIT = "PB 12.3*, A1 9.2*, T0 56003.2*, ECC 0.12*, OM 276.5*"


@pytest.mark.parametrize(
    "term",
    [
        "TNECORR -f A 2",
        "CLK TT(BIPM2013)",
        "PLANET_SHAPIRO -1",
        "FDJUMP1 -f A 2e-5*, FDJUMP_SCALE LINEAR",
        "BINARY BTX, FB0 8.3387e-5*, FB1 3e-20*, A1 0.0348*, T0 56000.3*, ECC 0, OM 0",
        f"BINARY BT, {_ORBIT}, WAVE_OM 0.004, WAVE1 20 -10, FD1 2e-2*, {TIMING['dip'][1]}",
        f"BINARY BT, {_ORBIT}, FB1 0, PBDOT 4e-12*",
        f"BINARY DD, {_ORBIT}, M2 -0.25*, SINI 0.96",
        f"BINARY T2, {_ORBIT}, M2 0.25*, KIN 72*, KOM 91*, SINI KIN",
        "BINARY BT, PB 0.2*, A1 1.4*, T0 56003.2*, ECC 0.09*, OM 87*",
        f"FDJUMP1 -f A 0.1*, FDJUMP_SCALE LINEAR, {TIMING['glitch'][1]}",
        f"FDJUMPDM -f B 10*, {TIMING['glitch'][1]}",
        f"EXPEP_1 56300, EXPPH_1 0.1*, EXPTAU_1 60, {TIMING['glitch'][1]}",
        *LEFT_BEHIND,
    ],
)
def test_what_once_differed_agrees(term, tempo2):
    outcome = compared(tempo2, Case((term,), place="lambda", scale="TCB"))
    assert outcome.agrees, outcome


def test_the_dates_of_ifunc_are_in_tcb_if_the_toas_are(tempo2):
    outcome = compared(tempo2, Case((TIMING["interpolation"][0],), scale="TCB", site="@"))
    assert outcome.agrees, outcome


@pytest.mark.parametrize(
    "term",
    [
        *(TIMING[group][0] for group in ("DM series", "jump", "waves", "interpolation", "dip")),
        *TIMING["DM steps"][::3],
    ],
)
def test_a_large_term_agrees_and_no_misreading_of_it_would(term, tempo2):
    case = Case((term,), scale="TCB")
    outcome = compared(tempo2, case)
    assert outcome.agrees, outcome
    moves = misreadings(tempo2, case)
    assert min(moves.values()) > 10 * RESIDUALS, moves


@pytest.mark.parametrize("term", TIMING["DM steps"][3:])
def test_tempo2_finds_our_fit_of_dmmodel_at_its_own_minimum(term, tempo2):
    compared(tempo2, Case((term,)))
    par, tim = tempo2.folder / "a.par", tempo2.folder / "a.tim"
    par.write_text(par.read_text().replace("DM 15.99", "DM 15.9901").replace(" 3 0", " 3.001 0"))
    tempo2.errors()
    theirs = dm_model_of(read_par(tempo2.folder / "new.par").timing)
    data = fitters.load(par, tim, clock_dir=tempo2.clock_dir, cache=False)
    par.write_text(fitters.fit(data, stated_noise=True).par_text())
    ours = dm_model_of(read_par(par).timing)
    assert ours.offsets == pytest.approx(theirs.offsets, abs=1e-5)  # a tenth of their errors
    assert np.ptp(list(tempo2.residuals().values())) < 1e-7
    tempo2.errors()
    again = dm_model_of(read_par(tempo2.folder / "new.par").timing)
    assert again.offsets == pytest.approx(theirs.offsets, abs=1e-5)
    assert (again.common_dates, again.constraints) == (theirs.common_dates, theirs.constraints)


@pytest.mark.parametrize(
    "lines",
    [
        ["Cname {}", "Iname {}", "I name {}", " #name {}", "#name {}", "c name {}", " Cname {}"],
        ["-padd 0.3", "a remark", "name {}", "TIME 0.0001", "other {}", "PHASE 0.4", "last {}"],
    ],
)
def test_the_same_lines_are_toas(lines, tempo2):
    compared(tempo2, Case())
    head, *rows = (tim := tempo2.folder / "a.tim").read_text().splitlines()
    odd = [line.format(row.split(maxsplit=1)[1]) for line, row in zip(lines, rows, strict=False)]
    tim.write_text("\n".join([head, *rows[len(odd) :], *odd, ""]))
    theirs = tempo2.residuals()
    data = fitters.load(tempo2.folder / "a.par", tim, clock_dir=tempo2.clock_dir, cache=False)
    assert set(data.labels["name"]) == set(theirs)
    difference = data.timing.observed - [theirs[name] for name in data.labels["name"]]
    assert np.abs(difference - difference.mean()).max() < RESIDUALS


def test_a_difference_is_seen_and_named(tempo2):
    case = Case((f"BINARY BT, {_ORBIT}, EDOT 2e-13",))
    outcome = compared(tempo2, case)
    assert outcome.residuals > 1e-4
    assert_accounted_for(case, outcome)


@pytest.mark.parametrize(
    "term",
    [
        "START 55300 1, FINISH 56800 1, RNAMP 0.05, RNIDX -3.5",
        "START 55300 1, GLEP_1 55250, GLF0D_1 1e-6*, GLTD_1 300",
        "GLEP_1 54950, GLF0D_1 1e-6*, GLTD_1 300",
        "EXPEP_1 54950, EXPPH_1 2e-4*, EXPTAU_1 300",
        f"BINARY T2, {_ORBIT}, PB_2 98.2*, A1_2 0.0014*, T0_2 56020*, ECC_2 0.03*, OM_2 108*",
    ],
)
def test_a_small_difference_is_named(term, tempo2):
    outcome = compared(tempo2, case := Case((term,)))
    assert not outcome.agrees
    assert_accounted_for(case, outcome)
