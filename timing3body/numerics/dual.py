"""Derivatives inside a kernel, by forward-mode automatic differentiation.

A formula is written once. Run on `Dual`s, it also writes the instructions for its derivatives,
and for none that is known to be zero. Outside the kernels, `complex_step` does the same job.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from timing3body.numerics.tracing import Value, is_exactly


class Dual:
    """A traced number, with its derivative by each of some named inputs.

    One name may stand for several inputs: its derivative is then a vector of lanes.
    """

    def __init__(self, real: Any, slopes: Mapping[Hashable, Any] | None = None) -> None:
        self.real, self.slopes = real, slopes or {}

    def slope(self, name: Hashable) -> Any:
        return self.slopes.get(name, 0.0)

    def __add__(self, other: Any) -> Any:
        return _sum(self, other, 1)

    def __sub__(self, other: Any) -> Any:
        return _sum(self, other, -1)

    def __rsub__(self, other: Any) -> Any:
        return _sum(other, self, -1)

    def __neg__(self) -> Any:
        return self * -1

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if other is self:
            return chained(self.real * self.real, (self, 2 * self.real))
        return chained(self.real * other.real, (self, other.real), (other, self.real))

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        inverse = 1 / self.real
        return other * chained(inverse, (self, -inverse * inverse))

    __radd__, __rmul__ = __add__, __mul__

    # numpy's functions call the methods of these names.
    def sqrt(self) -> "Dual":
        root = np.sqrt(self.real)
        return chained(root, (self, 0.5 / root))

    def log(self) -> "Dual":
        return chained(np.log(self.real), (self, 1 / self.real))

    def sin(self) -> "Dual":
        return chained(np.sin(self.real), (self, np.cos(self.real)))

    def cos(self) -> "Dual":
        return chained(np.cos(self.real), (self, -np.sin(self.real)))

    def arctan2(self, x: Any) -> "Dual":
        inverse = 1 / (self.real * self.real + x.real * x.real)
        angle = Value.arctan2(self.real, x.real)
        return chained(angle, (self, x.real * inverse), (x, -self.real * inverse))


def chained(real: Any, *arguments: tuple[Any, Any]) -> Dual:
    """A function's value, given each of its arguments with the derivative by that argument."""
    slopes: dict[Hashable, Any] = {}
    for argument, factor in arguments:
        if isinstance(argument, Dual) and not is_exactly(factor, 0):
            for name, slope in argument.slopes.items():
                slopes[name] = slopes.get(name, 0) + factor * slope
    return Dual(real, slopes)


def _sum(left: Any, right: Any, sign: int) -> Any:
    if isinstance(right, np.ndarray):
        return NotImplemented
    real = left.real + right.real if sign > 0 else left.real - right.real
    return chained(real, (left, 1), (right, sign))
