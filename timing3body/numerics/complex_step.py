"""Derivatives exact to rounding: f(x + iε) = f(x) + iε f'(x) for a vanishing ε.

Formulas that run on stepped values must be analytic: no abs, no comparison of complex numbers.
The first axis of a stepped array runs over the parameters.
"""

from collections.abc import Callable

import numpy as np

from timing3body.numerics import Array

STEP = 1e-80


def value(stepped: Array) -> Array:
    return np.ascontiguousarray(stepped[0].real)


def derivatives(stepped: Array) -> Array:
    """Derivatives, with the parameters moved to the last axis."""
    return np.ascontiguousarray(np.moveaxis(stepped.imag, 0, -1) / STEP)


def sin_cos(angle: Array) -> tuple[Array, Array]:
    """Both at once, from the one real row: the complex functions cost twenty times as much."""
    if not np.iscomplexobj(angle):
        return np.sin(angle), np.cos(angle)
    sin, cos, step = np.sin(angle[:1].real), np.cos(angle[:1].real), 1j * angle.imag
    return sin + cos * step, cos - sin * step


def sqrt(square: Array) -> Array:
    if not np.iscomplexobj(square):
        return np.sqrt(square)
    root = np.sqrt(square[:1].real)
    return root + 0.5j / root * square.imag  # type: ignore[no-any-return]


def arctan2(y: Array, x: Array) -> Array:
    if not (np.iscomplexobj(x) or np.iscomplexobj(y)):
        return np.arctan2(y, x)
    angle: Array = np.arctan2(y.real, x.real)
    slope: Array = (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)
    return angle + 1j * slope


def linear(operator: Callable[[Array], Array], stepped: Array) -> Array:
    """Apply a real linear operator that uses complex numbers inside, such as an FFT."""
    if not np.iscomplexobj(stepped):
        return operator(stepped)
    return operator(stepped.real) + 1j * operator(stepped.imag)
