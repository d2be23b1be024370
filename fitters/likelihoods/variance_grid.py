"""One Gaussian process at a whole grid of spectra and strengths, for many vectors at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from timing3body.numerics import Array

_STRENGTHS, _WEAKEST = 44, 0.03


class _Spectrum(NamedTuple):
    """Each row of `kept` has C⁻¹ at one strength, along the orthonormal `directions`."""

    directions: Array
    kept: Array


class VarianceGrid:
    """C = 1 + strength·B·diag(rms²)·Bᵀ, for a whitened `basis` B and each row of `spectra` (rms).

    The strongest direction's variance runs from nearly nothing to `strongest`. The first axis of
    every result is the point of the grid.
    """

    def __init__(self, basis: Array, spectra: Array, strongest: float) -> None:
        self._span, triangle = np.linalg.qr(basis)
        self._spectra, logs = [], []
        for rms in spectra:
            directions, singular, _ = np.linalg.svd((triangle * rms)[:, rms > 0], False)
            shares = (singular / max(singular[0], 1e-300)) ** 2
            variances = 1 + np.outer(np.geomspace(_WEAKEST, strongest, _STRENGTHS), shares)
            self._spectra.append(_Spectrum(directions, 1 / variances))
            logs.append(np.log(variances).sum(axis=1))
        self.log_determinant = np.concatenate(logs)

    def products(self, first: Array, second: Array) -> Array:
        """xᵀC⁻¹y for each column x of `first`, with the same column y of `second`."""
        return np.vstack(
            [
                kept @ (x * y) + np.sum(rest_x * rest_y, axis=0)
                for (kept, x, rest_x), (_, y, rest_y) in zip(
                    self._split(first), self._split(second), strict=True
                )
            ]
        )

    def all_products(self, first: Array, second: Array) -> Array:
        """The same for every pair of columns: those of `second` run along the last axis."""
        return np.vstack(
            [
                (kept[:, None] * x.T) @ y + rest_x.T @ rest_y
                for (kept, x, rest_x), (_, y, rest_y) in zip(
                    self._split(first), self._split(second), strict=True
                )
            ]
        )

    def coloured(self, white: Array, points: Array) -> Array:
        """Each column of unit `white` noise, with the covariance of one of the grid's `points`."""
        inside = self._span.T @ white
        added = np.zeros_like(inside)
        for column, point in enumerate(points):
            directions, kept = self._spectra[point // _STRENGTHS]
            along = (kept[point % _STRENGTHS] ** -0.5 - 1) * (directions.T @ inside[:, column])
            added[:, column] = directions @ along
        return np.asarray(white + self._span @ added)

    def _split(self, values: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The parts along each spectrum's directions, and outside them. Nothing large cancels."""
        inside = self._span.T @ values
        outside = values - self._span @ inside
        for directions, kept in self._spectra:
            along = directions.T @ inside
            yield kept, along, np.vstack([outside, inside - directions @ along])
