"""The principal terms of the interaction of two planets (Malhotra 1993, eqs. 17 and 18)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from timing3body.numerics import Array
from timing3body.theory.laplace import laplace_coefficients

# The conjunction series stops at terms this much smaller than its first.
_SMALLEST_HARMONIC = 1e-8


@dataclass(frozen=True)
class PairCoefficients:
    """Each field holds the coefficient, then α times its derivative by α, on its first axis."""

    conjunction: Array  # of cos jψ, j = 0, 1, … on the last axis, in P(ψ, α) − α cos ψ
    a1: Array
    a2: Array
    c1: Array
    c2: Array


def nearest_resonance(inner_n: float, outer_n: float) -> int:
    """The j of the first-order resonance j:j−1 whose argument turns most slowly.

    `inner_n` and `outer_n` are the two mean motions, in any one unit.
    """
    return max(2, round(inner_n / (inner_n - outer_n)))


def pair_coefficients(alpha: ArrayLike, j: int) -> PairCoefficients:
    """The dimensionless coefficients of a pair of planets near the resonance `j`:`j`−1.

    `alpha` is the inner semi-major axis over the outer. Malhotra 1993, eq. 18, gives them for j =
    3; here they are carried over to any j.
    """
    ratio = np.asarray(alpha)
    secular = laplace_coefficients(1.5, ratio, 2)
    secular = ratio[..., None] / 4 * np.stack([secular[0], secular[0] + secular[1]])
    harmonics = math.ceil(math.log(_SMALLEST_HARMONIC) / math.log(ratio.real.max()))
    b = laplace_coefficients(0.5, ratio, max(harmonics, j))

    conjunction = b[:2].copy()
    conjunction[..., 0] /= 2
    conjunction[..., 1] -= ratio
    c1 = -(2 * j * b[:2, ..., j] + b[1:, ..., j]) / 2
    c2 = ((2 * j - 1) * b[:2, ..., j - 1] + b[1:, ..., j - 1]) / 2
    if j == 2:  # the only first-order resonance at which the indirect term has a share
        c2 = c2 - 2 * ratio
    return PairCoefficients(conjunction, secular[..., 1], -secular[..., 2], c1, c2)
