"""Weights of the two integrators, worked out in exact arithmetic.

Both fit a polynomial through stored accelerations a_k and integrate it twice:
x(θ) = x₀ + θ·d + h² Σ w_k(θ) a_k, with θ the time in steps and d the linear term.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from timing3body.numerics import Array

SLOTS = 16  # Störmer's method keeps its past accelerations in a ring of this many states
STORMER_POINTS = 12
GAUSS_POINTS = 8

_Polynomial = list[Fraction]


class Weights(NamedTuple):
    """`dense[power, k]` are the coefficients of w_k.

    `position` and `velocity` are w_k and w_k′ at the `nodes`.
    """

    dense: Array
    nodes: Array
    position: Array
    velocity: Array

    @property
    def tableau(self) -> Array:
        """A row for each node: θ, then the weights of the position, then those of the velocity."""
        return np.column_stack([self.nodes, self.position, self.velocity])


class StormerWeights(NamedTuple):
    """Störmer's method in summed form, which is that of Gauss and Jackson.

    The sums D += h²·a₀ and X += D are all that is carried from step to step. The position after
    a step is X + h² Σ `offset`_k a_k, with the a_k of before it. So the large, alternating weights
    never enter a sum, where their rounding would add up. In `within_step`, the linear term is D.
    """

    offset: Array
    within_step: Weights


@cache
def stormer_weights(points: int = STORMER_POINTS) -> StormerWeights:
    """From the last `points` accelerations, of which a_k is k steps old. The one node is θ = 1."""
    polynomials = _twice_integrated_lagrange([Fraction(-k) for k in range(points)])
    for polynomial in polynomials:
        polynomial[1] = _value(polynomial, Fraction(-1))  # so that d = x(0) − x(−1)
    second_difference = [_value(w, Fraction(1)) - (k == 0) for k, w in enumerate(polynomials)]
    first_difference = list(accumulate(second_difference))
    for polynomial, weight in zip(polynomials[1:], first_difference, strict=False):
        polynomial[1] += weight
    offset = np.array(list(accumulate(first_difference))[:-2], float)
    return StormerWeights(offset, _tabulate(polynomials, [Fraction(1)]))


@cache
def gauss_weights() -> Weights:
    """Gauss–Legendre collocation: d = h·v(0), and the nodes are the stages and then θ = 1."""
    roots = np.polynomial.legendre.leggauss(GAUSS_POINTS)[0]
    stages = [(Fraction(root) + 1) / 2 for root in roots]
    return _tabulate(_twice_integrated_lagrange(stages), [*stages, Fraction(1)])


def _twice_integrated_lagrange(nodes: Sequence[Fraction]) -> list[_Polynomial]:
    zero = Fraction(0)
    polynomials = []
    for node in nodes:
        product = [Fraction(1)]
        for other in nodes:
            if other != node:
                pairs = zip([zero, *product], [*product, zero], strict=True)
                product = [raised - other * kept for raised, kept in pairs]
        scale = _value(product, node)
        polynomials.append(
            [zero, zero, *(c / (scale * (p + 1) * (p + 2)) for p, c in enumerate(product))]
        )
    return polynomials


def _value(polynomial: _Polynomial, at: Fraction) -> Fraction:
    total = Fraction(0)
    for coefficient in reversed(polynomial):
        total = total * at + coefficient
    return total


def _tabulate(polynomials: list[_Polynomial], nodes: list[Fraction]) -> Weights:
    dense = np.zeros((len(polynomials[0]), SLOTS))
    dense[:, : len(polynomials)] = np.array(polynomials, float).T
    slopes = [[p * c for p, c in enumerate(polynomial)][1:] for polynomial in polynomials]
    return Weights(
        dense,
        np.array(nodes, float),
        np.array([[_value(w, node) for w in polynomials] for node in nodes], float),
        np.array([[_value(w, node) for w in slopes] for node in nodes], float),
    )
