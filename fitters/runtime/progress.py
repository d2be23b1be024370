"""Progress on standard error: a bar where the work can be counted, and else a heartbeat."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.util import find_spec

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from fitters.runtime.diagnostics import log


@contextmanager
def progress_bar(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function that advances the bar. It shows in a terminal, or with ipywidgets."""
    console = Console(force_jupyter=None if find_spec("ipywidgets") else False, stderr=True)
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda steps: bar.advance(task, steps)


_BEAT_SECONDS = 4.0


@dataclass
class _Heart:
    task: str
    count: int
    best: float = math.inf
    began: float = field(default_factory=time.monotonic)
    due: float = _BEAT_SECONDS


_HEART: ContextVar[_Heart | None] = ContextVar("heart", default=None)


@contextmanager
def heartbeat(task: str, count: int) -> Iterator[None]:
    """Every few seconds, log that `task` goes on, with its best χ² of all `count` TOAs so far."""
    token = _HEART.set(_Heart(task, count))
    try:
        yield
    finally:
        _HEART.reset(token)


def beat(chi2: float, count: int) -> None:
    """Tell the running `heartbeat`, if there is one, of a model with this χ² for `count` TOAs."""
    if (heart := _HEART.get()) is None:
        return
    if count == heart.count:
        heart.best = min(heart.best, chi2)
    if (elapsed := time.monotonic() - heart.began) > heart.due:
        heart.due = elapsed + max(_BEAT_SECONDS, elapsed / 4)
        so_far = f"best χ² so far {heart.best:,.1f}" if heart.best < math.inf else f"{count:,} TOAs"
        log.info("%s: %.0f s, %s", heart.task, elapsed, so_far)
