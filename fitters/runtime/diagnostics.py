"""Progress messages, and warnings gathered for a result."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from timing3body.errors import Timing3BodyWarning

log = logging.getLogger("timing3body")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather our own warnings, each once, into the list; others pass on."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Timing3BodyWarning)
        yield messages
    for entry in caught:
        if not issubclass(entry.category, Timing3BodyWarning):
            warnings.warn_explicit(entry.message, entry.category, entry.filename, entry.lineno)
        elif str(entry.message) not in messages:
            messages.append(str(entry.message))


@contextmanager
def silenced() -> Iterator[None]:
    """No progress messages from the steps of a larger task, in this thread."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.levelno > logging.INFO

    log.addFilter(from_elsewhere)
    try:
        yield
    finally:
        log.removeFilter(from_elsewhere)
