"""Red noise at a whole grid of spectra and strengths, for many vectors at once."""

import numpy as np

from fitters.likelihoods.covariance import OneProcess
from timing3body.numerics import Array

_STRENGTHS, _WEAKEST = 44, 0.03


class NoiseGrid:
    """C = 1 + strength·B·diag(rms²)·Bᵀ, for a whitened `basis` B and each row of `spectra` (rms).

    The strongest direction's variance runs from nearly nothing to `strongest`. The first axis of
    every result is the point of the grid.
    """

    def __init__(self, basis: Array, spectra: Array, strongest: float) -> None:
        self._span, triangle = np.linalg.qr(basis)
        strengths = np.geomspace(_WEAKEST, strongest, _STRENGTHS)
        self._spectra = [OneProcess((triangle * rms)[:, rms > 0], strengths) for rms in spectra]
        self.log_determinant = np.concatenate([each.log_determinant for each in self._spectra])

    def products(self, first: Array, second: Array, *, every_pair: bool = False) -> Array:
        """xᵀC⁻¹y for each column x of `first`, with the same column y of `second`, or with each."""
        x, y = self._span.T @ first, self._span.T @ second
        first, second = first - self._span @ x, second - self._span @ y
        outside = first.T @ second if every_pair else np.sum(first * second, axis=0)
        inside = [each.products(x, y, every_pair=every_pair) for each in self._spectra]
        return np.asarray(np.vstack(inside) + outside)

    def coloured(self, white: Array, points: Array) -> Array:
        """Each column of unit `white` noise, with the covariance of one of the grid's `points`."""
        added = [
            self._spectra[point // _STRENGTHS].colouring(column, point % _STRENGTHS)
            for column, point in zip(white.T @ self._span, points, strict=True)
        ]
        return np.asarray(white + self._span @ np.transpose(added))
