"""Pulsar timing with mutually perturbed orbits: from parameters to delays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from timing3body.errors import (
    AccuracyWarning,
    CollisionError,
    EscapeError,
    InputError,
    IntegrationError,
    OutputWarning,
    TheoryRangeWarning,
    Timing3BodyError,
)
from timing3body.system import Companion, System

if TYPE_CHECKING:
    from timing3body.epochs import Epochs
    from timing3body.model import Elements, TOAModel

__version__ = "0.2.0"
__all__ = [
    "AccuracyWarning",
    "CollisionError",
    "Companion",
    "Elements",
    "Epochs",
    "EscapeError",
    "InputError",
    "IntegrationError",
    "OutputWarning",
    "System",
    "TOAModel",
    "TheoryRangeWarning",
    "Timing3BodyError",
]


def __getattr__(name: str) -> Any:
    # numpy takes a moment to import, and `--help` should not wait for it.
    if name in ("Elements", "Epochs", "TOAModel"):
        return getattr(import_module("timing3body.model"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
