"""`search` with the default options, on random pulsars with planets, noise, events and outliers."""

import numpy as np

from tests.simulations.population import outcome
from tests.validation.running import over_seeds

SEEDS = range(10_000, 10_250)


def test_real_companions_are_found_and_false_ones_are_not():
    false, clear, found, pulls = zip(*over_seeds(outcome, SEEDS), strict=True)
    width = np.sqrt(np.mean(np.concatenate(pulls) ** 2))
    print(f"false in {np.count_nonzero(false)}; {sum(found)} of {sum(clear)}; pulls {width:.2f}")
    assert np.count_nonzero(false) <= 0.008 * len(SEEDS)
    assert sum(found) >= 0.97 * sum(clear)
    assert 0.85 < width < 1.2
