import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pytest
from distributed import LocalCluster

from fitters.runtime.cache import cache_folder
from fitters.runtime.trials import Trials
from tests.helpers import run
from timing3body import InputError

FORECAST = (
    "forecast",
    "b1257-1992",
    "--sigma",
    "3us",
    "--cadence",
    "20d",
    "--span",
    "4yr",
    "--json",
)


@dataclass
class Dice:
    label: str = "dice"
    dies_after: int = -1
    throws: list = field(default_factory=list)

    def fingerprint(self):
        return [self.label]

    def __call__(self, rng):
        if len(self.throws) == self.dies_after:
            raise KeyboardInterrupt
        self.throws.append(rng.random())
        return self.throws[-1:]


def test_an_interrupted_run_resumes():
    with ThreadPoolExecutor(1) as executor:
        trials = Trials(30, 7, executor)
        whole = trials.run(Dice())
        with pytest.raises(KeyboardInterrupt):
            trials.run(Dice(dies_after=14))
        (journal,) = cache_folder("trials").iterdir()
        journal.write_text(journal.read_text() + '\n{"format_version": 1, "trials": {"12": [0.')
        other, rest = Dice(label="another job"), Dice()
        trials.run(other)
        assert np.array_equal(trials.run(rest), whole)
    assert len(other.throws) == 30 and len(rest.throws) < 30
    assert len(set(whole[:, 0])) == 30 and not journal.exists()


@pytest.mark.slow
def test_results_do_not_depend_on_who_runs_the_trials():
    def outcome(*options):
        return json.loads(run(*FORECAST, "--trials", 9, *options).stdout)["trials"]

    one = outcome("--workers", 1)
    assert outcome("--workers", 2) == one != outcome("--workers", 1, "--seed", 1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster:
        assert outcome("--scheduler", cluster.scheduler_address) == one


def test_too_many_trials_are_refused():
    with pytest.raises(InputError, match="expected 0 to 1,000,000"):
        Trials(10**9, 0)
