"""Residuals to 10 ns and errors to 1% of tempo2's; or else a refusal, or a note, by keyword."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.tempo2.cases import (
    RESIDUALS,
    Case,
    assert_accounted_for,
    at_random,
    compared,
    misreadings,
)
from tests.tempo2.program import Tempo2, needs_tempo2
from tests.tempo2.terms import BINARIES, FOREIGN, TIMING
from tests.validation.running import over_seeds

pytestmark = needs_tempo2
ALONE = [*(term for choices in TIMING.values() for term in choices), *BINARIES, *FOREIGN]
DELAYS = ("spin", "parallax", "DM series", "DM steps", "wind", "profile", "profile jump")
DELAYS += ("glitch", "jump", "waves", "interpolation", "dip")
IDLE = ("NE_SW 0", TIMING["interpolation"][1])  # tempo2 takes the latter for a constant


def outcome_of(case):
    with TemporaryDirectory() as folder:
        return compared(Tempo2.within(Path(folder)), case)


def moves_of(case):
    with TemporaryDirectory() as folder:
        return misreadings(Tempo2.within(Path(folder)), case)


def test_every_misreading_of_a_delay_would_show():
    cases = [Case((term,)) for group in DELAYS for term in TIMING[group] if term not in IDLE]
    for case, moves in zip(cases, over_seeds(moves_of, cases), strict=True):
        assert min(moves.values()) > 10 * RESIDUALS, (case, moves)


@pytest.mark.parametrize(
    "cases",
    [
        pytest.param(lambda: [Case((term,)) for term in ALONE], id="each term alone"),
        pytest.param(lambda: [Case((term,), scale="TCB") for term in ALONE], id="each in TCB"),
        pytest.param(lambda: [at_random(seed) for seed in range(150)], id="many at once"),
    ],
)
def test_every_difference_is_accounted_for(cases):
    outcomes = over_seeds(outcome_of, cases := cases())
    kinds = Counter("agree" if o.agrees else "refused" if o.refusal else "noted" for o in outcomes)
    print(dict(kinds))
    for case, outcome in zip(cases, outcomes, strict=True):
        assert_accounted_for(case, outcome)
    assert kinds["agree"] > len(cases) / 2
