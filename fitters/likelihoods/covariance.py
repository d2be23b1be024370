"""A factorised noise covariance, C = N + T·Φ·Tᵀ.

N is white, with one block for each epoch. T has the columns of the Gaussian processes and of the
linear parameters, whose prior variances Φ may be infinite. There are three steps, and each is
repeated only when its own part of the noise changes:

1. `WhiteCovariance` is a square root W of N⁻¹.
2. `WhitenedColumns` writes W·T as Z·rows, where Z is orthonormal and the `Rows` are few.
3. `Woodbury` factorises the small matrix rowsᵀ·rows + Φ⁻¹ (van Haasteren & Vallisneri 2014,
   Phys. Rev. D 90, 104012). `Elimination` does the same by reflections, and can whiten vectors.

A `Covariance` is all three for one `Noise`.
"""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fitters.data.basis import SmoothBasis, SmoothColumns
from fitters.data.noise import Noise
from fitters.likelihoods.reduction import Reduction
from fitters.likelihoods.whitening import WhiteCovariance, WhitenedColumns
from fitters.likelihoods.woodbury import Elimination
from fitters.numerics.linear import by_parts
from timing3body.numerics import Array


class Covariance:
    """The factorised covariance C (s²) of a `noise`: its white part and its Gaussian processes.

    The coefficients of any `flat` columns are marginalised too, with flat priors. Those columns
    must be linearly independent. `covariance_of` keeps one `Covariance` for each noise.
    """

    def __init__(self, noise: Noise, flat: Array | None = None) -> None:
        bases = [*noise.ordered_bases, *([] if flat is None else [flat])]
        blocks = [b.columns if isinstance(b, SmoothBasis) else b for b in bases]
        reduction, self.white = _reduction_of(blocks, noise), WhiteCovariance(noise)
        scale, precision = np.ones((2, reduction.count))
        for basis, place in zip(bases, reduction.places, strict=True):
            scale[place] = basis.scale if isinstance(basis, SmoothBasis) else 1.0
            precision[place] = basis is not flat
        self.columns, self._places = WhitenedColumns(reduction, self.white), reduction.places
        self.log_determinant, self._elimination = self.white.log_determinant, None
        if reduction.count:
            self._elimination = Elimination(self.columns.rows.matrix * scale, precision)
            self.log_determinant += self._elimination.log_determinant

    def whiten(self, values: Array) -> Array:
        """W·values, where WᵀW = C⁻¹; `values` has a row for each TOA."""
        if self._elimination is None or not values.size:
            return self.white.whiten(values)
        return by_parts(partial(self._whiten, self._elimination), values)

    def _whiten(self, elimination: Elimination, values: Array) -> Array:
        white = self.white.whiten(values)
        inside = self.columns.inside(white)
        left = elimination.whiten(inside)
        return left if inside is white else white + self.columns.expanded(left - inside)

    def amplitudes(self, residuals: Array) -> list[Array]:
        """The likeliest coefficients of each of the noise's `ordered_bases`, in `residuals` (s)."""
        if self._elimination is None:
            return []
        found = self._elimination.coefficients(self.columns.inside(self.white.whiten(residuals)))
        return [found[place] for place in self._places]

    def absorbed(self) -> Array:
        """The matrix A for which C⁻¹ = N⁻¹ − (WᵀZA)·(WᵀZA)ᵀ, with W and Z as in `columns`."""
        return self._elimination.absorbed() if self._elimination else self.columns.rows.matrix


_FACTORISED: WeakKeyDictionary[Noise, Covariance] = WeakKeyDictionary()
_REDUCED: WeakKeyDictionary[SmoothColumns, tuple[list[Any], Reduction]] = WeakKeyDictionary()


def covariance_of(noise: Noise) -> Covariance:
    """The factorised covariance of `noise`, which is cached for as long as that object lives."""
    if (known := _FACTORISED.get(noise)) is None:
        known = _FACTORISED[noise] = Covariance(noise)
    return known


def whiten(noise: Noise, values: Array) -> Array:
    """W·values, where WᵀW = C⁻¹; `values` has a row for each TOA."""
    return covariance_of(noise).whiten(values)


def process_delays(noise: Noise, residuals: Array) -> dict[str, Array]:
    """The likeliest delay (s) of each Gaussian process of the `noise`, in these `residuals`."""
    pairs = zip(noise.ordered_names, covariance_of(noise).amplitudes(residuals), strict=True)
    return {name: noise.bases[name] @ amplitudes for name, amplitudes in pairs}


def _reduction_of(blocks: list[Array | SmoothColumns], noise: Noise) -> Reduction:
    """The `Reduction` of these `blocks` of columns, for the epochs of `noise`.

    If all blocks are smooth the last result is cached, since a fit of the noise only rescales them.
    """
    if not (blocks and all(isinstance(block, SmoothColumns) for block in blocks)):
        return Reduction(blocks, noise)
    first, *rest = blocks
    key, known = [*rest, noise.epoch], _REDUCED.get(first)  # type: ignore[arg-type]
    if known is None or [*map(id, known[0])] != [*map(id, key)]:
        known = _REDUCED[first] = key, Reduction(blocks, noise)  # type: ignore[index]
    return known[1]
