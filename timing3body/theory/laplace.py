"""Laplace coefficients."""

import math

import numpy as np
from numpy.typing import ArrayLike

from timing3body.errors import UnphysicalError
from timing3body.numerics import Array, complex_step

_LARGEST_RATIO = 0.9999


def laplace_coefficients(s: float, alpha: ArrayLike, highest: int) -> Array:
    """The Laplace coefficients b_s^(j)(α), and their first two derivatives by ln α.

    `s` is a half-integer, `alpha` is the inner semi-major axis over the outer, and j runs from 0 to
    `highest`. The result has the shape (3, *alpha.shape, highest + 1). These are the b of Malhotra
    1993, eq. 18: the Fourier coefficients of (1 − 2α cos ψ + α²)^−s, for which the trapezoidal rule
    is exact to rounding.
    """
    ratio = np.asarray(alpha)[..., None]
    largest = float(ratio.real.max())
    if ratio.real.min() <= 0 or largest > _LARGEST_RATIO:
        raise UnphysicalError(
            f"Laplace coefficients need an axis ratio between 0 and {_LARGEST_RATIO}",
            f"got {largest:.6g}",
        )
    unaliased = 2 * highest + 4 - 46 / math.log(largest)
    points = 2 ** math.ceil(math.log2(unaliased))
    cosine = 2 * ratio * np.cos(2 * np.pi / points * np.arange(points))
    distance = 1 - cosine + ratio**2
    slope = (2 * ratio**2 - cosine) / distance
    curvature = (4 * ratio**2 - cosine) / distance
    samples = distance**-s * np.stack(
        [np.ones_like(slope), -s * slope, s * (s + 1) * slope**2 - s * curvature]
    )
    return complex_step.linear(
        lambda real: 2 / points * np.fft.rfft(real).real[..., : highest + 1], samples
    )
