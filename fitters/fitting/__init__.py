"""Least-squares fits of the orbits together with the rest of the timing model."""

from fitters.fitting.driver import fit
from fitters.fitting.result import FitResult

__all__ = ["FitResult", "fit"]
