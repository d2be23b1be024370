"""The intervals and the verdicts of `distant`, and the cycles of `secular`, beside the truth."""

import numpy as np
import pytest

import fitters
from tests.simulations import distant, triples_tilted
from tests.validation.running import over_seeds


@pytest.mark.parametrize(
    ("nuisance", "count", "least"), [("white noise", 100, 88), ("red noise of 3σ", 30, 25)]
)
def test_the_intervals_hold_the_truth(nuisance, count, least):
    rows = np.array(over_seeds(distant.coverage, range(2000, 2000 + count), nuisance), float)
    periods, masses, _, _, needed, seen = np.nansum(rows, axis=0)
    print(
        f"{nuisance}, of {count}: period {periods:.0f}, mass {masses:.0f}, both "
        f"{rows[:, :2].all(axis=1).sum()}; {seen:.0f} have a posterior, and {needed:.0f} need a "
        f"third body; missed {2000 + np.flatnonzero(~rows[:, :2].all(axis=1))}"
    )
    assert min(periods, masses) >= least


def test_the_drifts_narrow_the_intervals():
    rows = np.array(over_seeds(distant.coverage_with_drifts, range(20)), float)
    held, widths = rows[:, 0, :2].sum(axis=0), np.median(rows[:, :, 2:], axis=0)
    print(f"period and mass held {held} of 20; median decades with and without drifts {widths}")
    assert held.min() >= 17 and np.all(widths[0] < widths[1])


@pytest.mark.parametrize(
    ("nuisance", "count", "most"),
    [("red noise", 100, 3), ("a glitch", 30, 1), ("2% outliers", 30, 1), ("a jump of 2σ", 30, 1)],
)
def test_no_companion_is_needed(nuisance, count, most):
    needed = np.flatnonzero(
        over_seeds(distant.needs_a_companion, range(2000, 2000 + count), nuisance)
    )
    print(f"{nuisance}: {needed.size} of {count} need a companion {needed}")
    assert needed.size <= most


def test_the_largest_eccentricity_is_rebounds():
    rows = over_seeds(triples_tilted.ours_and_rebounds, triples_tilted.TRIPLES)
    for name, (ours, theirs) in zip(triples_tilted.TRIPLES, rows, strict=True):
        print(f"{name}: largest e and flip {ours}, REBOUND {theirs}")
    for name, (ours, theirs) in zip(triples_tilted.TRIPLES, rows, strict=True):
        assert ours[0] == pytest.approx(theirs[0], abs=0.02)
        assert ours[1] == theirs[1] == (name == "flip")


def test_j1024_is_beside_kaplan(real_data):
    stem = real_data / "PPTA" / "J1024-0719"
    data = fitters.load(f"{stem}.par", f"{stem}.tim", ephem="DE421", clock_dir=real_data / "clock")
    result = fitters.distant(data)
    period, mass = result.posterior["period_years"], result.posterior["mass_msun"]
    print(period, mass)
    assert result.needs_companion and mass.low95 < 0.4 < mass.high95
    assert period.low95 < 20_000 and period.high95 > 2_000
