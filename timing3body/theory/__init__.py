"""Celestial mechanics that the dynamics and the analyses share."""

from timing3body.theory.laplace import laplace_coefficients
from timing3body.theory.pair import PairCoefficients, nearest_resonance, pair_coefficients

__all__ = ["PairCoefficients", "laplace_coefficients", "nearest_resonance", "pair_coefficients"]
