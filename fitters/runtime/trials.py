"""Many seeded simulations, run in parallel, that survive an interruption."""

import json
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from fitters.observations.limits import MAX_TRIALS
from fitters.observations.quantities import checked_seed
from fitters.runtime.cache import cache_folder, digest, newest_first
from fitters.runtime.diagnostics import log
from fitters.runtime.progress import progress_bar
from fitters.runtime.threads import one_blas_thread
from timing3body.errors import InputError
from timing3body.numerics import Array

_Rows = dict[int, list[float]]  # each trial's outcome, by its number
_JOURNAL_VERSION = 1
_BATCH, _MOST_TASKS = 4, 5000
_CONNECT_SECONDS = 10
_JOURNALS_TRIED, _TRIALS_REPLAYED = 3, 3


class Job(Protocol):
    def fingerprint(self) -> Sequence[Array | str]:
        """All that the outcome of a trial depends on, but its random numbers."""

    def __call__(self, rng: np.random.Generator) -> list[float]:
        """One trial."""


@dataclass(frozen=True)
class Trials:
    """Trial i draws from the seed (seed, i), so it does not matter who runs it, or when."""

    count: int
    seed: int
    executor: Executor | None = None

    def __post_init__(self) -> None:
        checked_seed(self.seed)
        if not 0 <= self.count <= MAX_TRIALS:
            raise InputError(f"{self.count:,} trials asked for; expected 0 to {MAX_TRIALS:,}")

    def run(self, job: Job) -> Array:
        """One row for each trial of `job`. Those of an interrupted run are not repeated."""
        key = digest([*job.fingerprint(), type(job).__name__, str(self.seed)])
        journal = _Journal(cache_folder("trials") / f"{key}.jsonl")
        rows = journal.read()
        needed = self.executor is None and not rows.keys() >= set(range(self.count))
        with (
            warnings.catch_warnings(),  # threads can leave the filters in any state
            one_blas_thread(),
            open_executor(None, None, needed=needed) as own,
        ):
            executor, resumed = self.executor or own, bool(rows)
            if executor and not rows:
                rows, resumed = self._adopt(job, journal, executor)
            missing = [index for index in range(self.count) if index not in rows]
            done = self.count - len(missing)
            if resumed and done:
                log.warning("Resuming: %d of %d trials are done.", done, self.count)
            size = max(_BATCH, len(missing) // _MOST_TASKS)
            batches = [missing[at : at + size] for at in range(0, len(missing), size)]
            futures = [executor.submit(_run_batch, job, self.seed, b) for b in batches if executor]
            try:
                with progress_bar("Trials", self.count, done) as advance:
                    for future in as_completed(futures):
                        rows |= (finished := future.result())
                        journal.append(finished)
                        advance(len(finished))
            finally:
                for future in futures:
                    future.cancel()
        journal.remove()
        return np.array([rows[index] for index in range(self.count)])

    def _adopt(self, job: Job, journal: "_Journal", executor: Executor) -> tuple[_Rows, bool]:
        """Take over a journal of the same trials that another version or processor has keyed.

        It is recognised by running a few of its trials again. Those count towards this run, so no
        work is lost. Gives the rows that are now in `journal`, and whether one was taken over.
        """
        replayed: _Rows = {}
        for path in newest_first(journal.path.parent, "*.jsonl")[:_JOURNALS_TRIED]:
            stored = _Journal(path).read()
            # A failed trial is NaN for every job, so it identifies none.
            telling = [i for i in sorted(stored) if i < self.count and np.isfinite(stored[i]).all()]
            chosen = telling[:_TRIALS_REPLAYED]
            batches = [[index] for index in chosen if index not in replayed]
            for finished in executor.map(partial(_run_batch, job, self.seed), batches):
                replayed |= finished
                journal.append(finished)
            if _reproduces([replayed[i] for i in chosen], [stored[i] for i in chosen]):
                journal.append(stored)
                if journal.writable and path != journal.path:
                    _Journal(path).remove()
                return stored | replayed, True
        return replayed, False


def _reproduces(replayed: list[list[float]], stored: list[list[float]]) -> bool:
    """Whether the same trials came out alike, to a thousandth and well within their scatter.

    The scatter matters where the signal is so strong that any two trials agree to a thousandth.
    """
    new, old = np.array(replayed), np.array(stored)
    if len(old) < 2 or new.shape != old.shape or not np.ptp(old, axis=0).any():
        return False
    tolerance = np.minimum(1e-3 * np.abs(old).max(axis=0), 0.03 * np.ptp(old, axis=0))
    return np.allclose(new, old, rtol=1e-9, atol=tolerance)


def _run_batch(job: Job, seed: int, indices: list[int]) -> _Rows:
    with one_blas_thread():
        return {index: job(np.random.default_rng([seed, index])) for index in indices}


@dataclass
class _Journal:
    """One line of JSON for each finished batch. A line that a kill cut short is skipped."""

    path: Path
    writable: bool = True

    def read(self) -> _Rows:
        rows: _Rows = {}
        with suppress(OSError):
            for line in self.path.read_bytes().splitlines():
                with suppress(ValueError, KeyError, TypeError):
                    if (entry := json.loads(line))["format_version"] == _JOURNAL_VERSION:
                        rows |= {int(index): row for index, row in entry["trials"].items()}
        return rows

    def append(self, rows: _Rows) -> None:
        if not self.writable:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as file:
                file.write("\n" + json.dumps({"format_version": _JOURNAL_VERSION, "trials": rows}))
        except OSError as error:
            self.writable = False
            log.warning("%s: %s; this run could not be resumed.", self.path.parent, error.strerror)

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()


@contextmanager
def open_executor(
    scheduler: str | None, workers: int | None, *, needed: bool = True
) -> Iterator[Executor | None]:
    """The Dask cluster at the address `scheduler`, or else this many local `workers`.

    It gives None, and starts nothing, if it is not `needed`.
    """
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"{workers} workers asked for; expected 1 to 1024")
    if not needed:
        yield None
    elif scheduler is None:
        # Unlike the standard pool, loky's needs no `if __name__ == "__main__"` in a user's script.
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(workers, timeout=60)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
    else:
        try:
            from distributed import Client

            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install timing3body's extra 'cluster'"
            ) from None
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {scheduler}; check the address"
            ) from None
        with client:
            yield client.get_executor(pure=False)
