"""Run kernels side by side. They release the interpreter's lock, so threads do."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

_Result = TypeVar("_Result")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(min(7, max(1, (os.cpu_count() or 1) - 1)), "timing3body")


def side_by_side(tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """The tasks' results. This thread takes the first, and any that no other has begun."""
    futures = [_pool(os.getpid()).submit(task) for task in tasks[1:]]
    try:
        results = {0: tasks[0]()} if tasks else {}
        for index, future in reversed(list(enumerate(futures, 1))):
            results[index] = tasks[index]() if future.cancel() else future.result()
        return [results[index] for index in range(len(tasks))]
    finally:
        wait([future for future in futures if not future.cancel()])
