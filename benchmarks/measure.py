"""Timing and printing."""

import os
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

from timing3body.constants import YEAR_DAYS
from timing3body.numerics import Array

STANDARD = "b1257-2003"


def standard_times(count: int = 5000, years: float = 30.0) -> Array:
    return 49750 + np.sort(np.random.default_rng(0).uniform(0, years * YEAR_DAYS, count))


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The best of several runs: other load on the machine only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*arguments: object, **environment: str) -> str:
    """Run Python afresh, and give its output."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def show(work: str, ours: float, peer: float | None = None, remark: str = "") -> None:
    def text(value: float) -> str:
        return f"{value * 1e3:8.2f} ms" if value < 1 else f"{value:8.2f} s "

    ratio = "" if peer is None else f"  beside {text(peer)} {peer / ours:7.1f}×"
    print(f"  {work:44}{text(ours)}{ratio}  {remark}".rstrip(), flush=True)
