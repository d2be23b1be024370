"""Numerical tools that know nothing of orbits."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# Real, or complex where a complex step carries derivatives along.
Array: TypeAlias = NDArray[Any]

__all__ = ["Array"]
