"""PINT and astropy keep global settings. We change them only while we work."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from astropy.utils import data, iers
from loguru import logger


@contextmanager
def quiet() -> Iterator[None]:
    """Silence PINT's log and warnings: we make the checks that they stand for ourselves."""
    logger.disable("pint")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.enable("pint")


@contextmanager
def network(*, offline: bool) -> Iterator[None]:
    with ExitStack() as stack:
        if offline:
            stack.enter_context(data.conf.set_temp("allow_internet", False))
            stack.enter_context(iers.conf.set_temp("auto_download", False))
            stack.enter_context(iers.conf.set_temp("auto_max_age", None))
        yield
