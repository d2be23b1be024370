"""The derivatives of −2 ln L by the white noise.

A change δN of the white covariance changes −2 ln L by tr(C⁻¹·δN) − yᵀ·δN·y, with y = C⁻¹·residuals.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import lapack

from fitters.data.parameters import Values
from fitters.likelihoods.held import HeldWhiteNoise
from fitters.likelihoods.whitening import WhitenedColumns
from fitters.signals.base import VarianceChange
from timing3body.numerics import Array


def white_slopes(
    changes: Mapping[str, VarianceChange],
    columns: WhitenedColumns,
    absorbed: Sequence[Array],
    weighted: Array,
) -> dict[str, float]:
    """The derivative of −2 ln L by each white-noise parameter's coordinate, by name.

    `changes` says how each parameter changes the variances. `weighted` is C⁻¹·residuals. `absorbed`
    has the directions that the model absorbs, in the coordinates of the rows of `columns`.
    """
    white, (left, right) = columns.white, columns.outer_factors(*absorbed)
    is_square, left = right is left, white.whiten_transposed(left)
    right = left if is_square else white.whiten_transposed(right)
    by_toa, by_epoch = white.precision - np.vecdot(left, right) - weighted**2, np.zeros(0)
    if white.epochs and any(change.of_epochs for change in changes.values()):
        left, right, weighted = (white.epochs.sum @ each for each in (left, right, weighted))
        by_epoch = white.epoch_precision - np.vecdot(left, right) - weighted**2
    return {
        name: float((by_epoch if change.of_epochs else by_toa)[change.rows] @ change.slopes)
        for name, change in changes.items()
    }


class HeldSlopes:
    """The whole gradient of a `held` likelihood, at a cost independent of the number of TOAs.

    Each is linear in the second moments of the processes' coefficients, with fixed factors.
    `jacobian` is that of the delays, and `pulls` has the derivatives of their priors' χ², by name.
    """

    def __init__(
        self,
        held: HeldWhiteNoise,
        columns: WhitenedColumns,
        changes: Mapping[str, VarianceChange],
        jacobian: Array,
        pulls: Mapping[str, float],
    ) -> None:
        self._held, weighted = held, held.weighted_columns()
        white = white_slopes(changes, columns, [held.fixed_directions()], 0 * weighted[:, 0])
        self._names, self._constants = (
            [*white, *pulls],
            np.array([*white.values(), *pulls.values()]),
        )
        self._overlaps = 2 * jacobian.T @ weighted if jacobian.size else weighted[:0]
        size, epochs = weighted.shape[1], columns.white.epochs
        self._factors = np.zeros((len(changes), size * (size + 1) // 2))
        for row, change in zip(self._factors, changes.values(), strict=True):
            own = (epochs.sum @ weighted if epochs and change.of_epochs else weighted)[change.rows]
            products = (own.T * change.slopes) @ own
            row[:] = _packed(products * (2 - np.eye(size)))

    def at(self, values: Values) -> dict[str, float]:
        """The derivatives of −2 ln L by every coordinate, at these `values` of the processes."""
        moments = self._held.moments(values)
        parts = np.concatenate(
            [self._factors.dot(_packed(moments)), self._overlaps.dot(moments[-1])]
        )
        found = dict(zip(self._names, (self._constants - parts).tolist(), strict=True))
        return found | self._held.gradient(values, moments)


def _packed(matrix: Array) -> Array:
    """The lower triangle, as a vector."""
    return lapack.dtrttp(matrix, uplo="L")[0]  # type: ignore[no-any-return]
