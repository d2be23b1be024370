"""Whiten vectors and columns by the white noise N: the first two steps of a `Covariance`."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from fitters.data.noise import Noise
from fitters.likelihoods.reduction import Reduction
from fitters.likelihoods.rows import BinnedRows, Rows, stacked
from fitters.likelihoods.woodbury import (
    LARGEST_CANCELLATION,
)
from fitters.numerics.linear import by_parts, with_entries
from timing3body.numerics import Array


class Epochs:
    """Sparse matrices that `sum` over the TOAs of each epoch, and `spread` a value back to them.

    `index` has each TOA's epoch, or −1 for none. There are `count` epochs.
    """

    def __init__(self, index: Array, count: int) -> None:
        rows = np.flatnonzero(index >= 0)
        self.sum = sparse.csr_array((np.ones(rows.size), (index[rows], rows)), (count, index.size))
        self.spread = self.sum.T


class WhiteCovariance:
    """The white covariance N: a variance for each TOA, and an offset shared within each epoch.

    That offset (ECORR) adds a matrix of rank one to the epoch's block, so the inverse is analytic
    (Sherman–Morrison). The `epochs` of the noise may be given, to avoid listing them again.
    """

    def __init__(self, noise: Noise, epochs: Epochs | None = None) -> None:
        self.sigma, self.epochs, self._scale = noise.sigma, epochs, 1 / noise.sigma
        self.log_determinant = 2 * float(np.log(noise.sigma).sum())
        if noise.epoch is not None:
            self.epochs = epochs or Epochs(noise.epoch, noise.epoch_sigma.size)
            scales = self._scale[self.epochs.sum.indices]
            self._sum, self._spread = (
                with_entries(each, scales) for each in (self.epochs.sum, self.epochs.spread)
            )
            weight = self._sum @ self._scale
            stretch = 1 + noise.epoch_sigma**2 * weight
            # For each epoch, N⁻¹ is diag(w) − shared·w·wᵀ, with the weights w = σ⁻².
            self._shared = noise.epoch_sigma**2 / stretch
            self._shrink = noise.epoch_sigma**2 / (stretch + np.sqrt(stretch))
            self.epoch_precision = weight / stretch  # the sum of N⁻¹ over all pairs in an epoch
            self.log_determinant += float(np.log(stretch).sum())

    def whiten(self, values: Array) -> Array:
        """W·values, where WᵀW = N⁻¹; `values` has a row for each TOA."""
        return by_parts(lambda part: self._shrunk(part * _along_rows(self._scale, part)), values)

    def whiten_transposed(self, values: Array) -> Array:
        """Wᵀ·values."""
        return self._shrunk(values) * _along_rows(self._scale, values)

    def _shrunk(self, values: Array) -> Array:
        """Apply the part of the whitening that scales down each epoch's weighted mean."""
        if self.epochs is None:
            return values
        shrunk = self._spread @ (self._sum @ values * _along_rows(-self._shrink, values))
        return np.add(shrunk, values, out=shrunk)  # type: ignore[no-any-return]

    @property
    def precision(self) -> Array:
        """The diagonal of N⁻¹."""
        weight = self._scale**2
        return weight - (self.epochs.spread @ self._shared * weight**2 if self.epochs else 0.0)

    def precision_between(self, sums: sparse.csr_array) -> sparse.csr_array:
        """S·N⁻¹·Sᵀ, for a sparse matrix S of `sums` over TOAs."""
        weighted = sums * self._scale**2
        if self.epochs is None:
            return weighted @ sums.T
        by_epoch = weighted @ self.epochs.spread
        return weighted @ sums.T - (by_epoch * self._shared) @ by_epoch.T


class WhitenedColumns:
    """The whitened columns of a model, factorised as W·T = Z·`rows` with orthonormal Z.

    T has the columns of the `reduction`, and W whitens the `white` noise. Z has the bins' whitened
    shapes, made orthonormal, so there are far fewer `rows` than TOAs. If there are no bins, there
    is a row for each TOA, and Z is the identity.
    """

    def __init__(self, reduction: Reduction, white: WhiteCovariance) -> None:
        self.white, self._bins = white, reduction.bins
        if (bins := self._bins) is None:
            self.rows = Rows(white.whiten(reduction.matrix))
            return
        self._shapes = white.whiten(bins.shapes)
        self._sum, self._spread = (with_entries(p, self._shapes) for p in (bins.sum, bins.spread))
        products = self._by_bin(self._sum @ self._shapes).T.copy()
        np.einsum("iib->bi", products)[...] += ~bins.is_used
        self._root = _cholesky_of_each(products)
        self.rows = BinnedRows(bins, self._root.T.copy())

    @cached_property
    def _inverse(self) -> Array:
        inverse = _substituted(self._root, np.eye(len(self._root))[..., None])
        return np.moveaxis(inverse, -1, 0).copy()

    @property
    def has_every_toa(self) -> bool:
        return self._bins is None

    def inside(self, white: Array) -> Array:
        """Zᵀ·`white`: the coordinates, among the `rows`, of whitened vectors."""
        if self._bins is None:
            return white
        sums = self._by_bin(self._sum @ white)
        if white.ndim == 1:  # quicker than to invert the triangles
            return _substituted(self._root, sums.transpose(1, 2, 0)).T.take(self._bins.used)
        return stacked(self._inverse @ sums).take(self._bins.used, 0)

    def expanded(self, inside: Array) -> Array:
        """Z·`inside`, which has a row for each TOA."""
        if self._bins is None:
            return inside
        found = self._spread @ stacked(self._inverse.mT @ self._placed(inside, self._bins.used))
        return found.reshape(len(found), *inside.shape[1:])  # type: ignore[no-any-return]

    def outside(self, white: Array, inside: Array) -> Array:
        """The part of the whitened vectors `white` that is orthogonal to Z.

        `inside` is Zᵀ·`white`. Without bins no such part exists, and the result has no rows.
        """
        return white[:0] if self._bins is None else white - self.expanded(inside)

    def outside_chi2(self, white: Array, inside: Array) -> float:
        """The squared length of the part of `white` that is orthogonal to Z.

        `inside` is Zᵀ·`white`. The quick difference of squares is used unless it would lose digits.
        """
        if (total := float(white @ white)) < LARGEST_CANCELLATION:
            return total - float(inside @ inside)
        return float(np.sum(self.outside(white, inside) ** 2))

    def outer_factors(self, *rows: Array) -> tuple[Array, Array]:
        """Two narrow matrices U and V, where U·Vᵀ = (Z·rows)·(Z·rows)ᵀ within each bin.

        The `rows` are one matrix, or the two parts that `BinnedRows.times_transposed` gives.
        """
        if (bins := self._bins) is None:
            return rows[0], rows[0]
        skipped = rows[0].shape[1] - rows[-1].shape[1]
        last = self._placed(np.vstack([rows[0][:, skipped:], *rows[1:]]), bins.used)
        products = last @ last.mT
        if skipped:
            size = bins.smooth.shape[1]
            first = self._placed(rows[0][:, :skipped], bins.full_smooth, size)
            products[:, :size, :size] += first @ first.mT
        return self._shapes, self._spread @ stacked(self._inverse.mT @ products @ self._inverse)

    def weighted_products(self, rows: Array, weights: Array) -> Array:
        """(Z·`rows`)ᵀ·diag(`weights`)·(Z·`rows`), with a weight for each TOA."""
        if self._bins is None:
            used = rows[weights > 0]
            used *= np.sqrt(weights[weights > 0])[:, None]
            return used.T @ used
        products = self._by_bin(self._sum @ (self._shapes * weights[:, None]))
        found = self._inverse @ products @ self._inverse.mT @ self._placed(rows, self._bins.used)
        return rows.T @ stacked(found).take(self._bins.used, 0)

    def _by_bin(self, stacked: Array) -> Array:
        """Reshape an array with a row for each shape of each bin to (bins, shapes, columns)."""
        size, width = self._shapes.shape[1], math.prod(stacked.shape[1:])
        return stacked.reshape(len(stacked) // size, size, width)

    def _placed(self, rows: Array, places: Array, size: int | None = None) -> Array:
        """An array (bins, shapes, columns) of zeros, with the `rows` put at their `places`.

        A place is a flat index over bins and shapes. Each bin has `size` shapes, by default all.
        """
        found = np.zeros((self._root.shape[2], size or self._shapes.shape[1], rows[0].size))
        stacked(found)[places] = rows.reshape(len(rows), found.shape[2])
        return found


def _along_rows(factors: Array, values: Array) -> Array:
    return factors if values.ndim == 1 else factors[:, None]


def _cholesky_of_each(products: Array) -> Array:
    """The lower Cholesky factors of many small matrices, given as (size, size, matrices)."""
    root = np.zeros(products.shape)
    for k in range(len(root)):
        column = products[k:, k] - np.einsum("ijb,jb->ib", root[k:, :k], root[k, :k])
        # Where weights differ by 10¹⁵, rounding could end the factorisation.
        root[k:, k] = column / np.sqrt(np.maximum(column[0], 1e-16 * products[k, k]))
    return root


def _substituted(lower: Array, values: Array) -> Array:
    """lower⁻¹·values by forward substitution. The last axis runs over many small systems."""
    found = np.empty((*values.shape[:2], lower.shape[2]))
    for k in range(len(lower)):
        found[k] = (values[k] - np.einsum("jb,jcb->cb", lower[k, :k], found[:k])) / lower[k, k]
    return found
