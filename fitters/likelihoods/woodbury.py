"""Factorise the small matrix of the whitened columns: the third step of a `Covariance`."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from fitters.likelihoods.rows import Rows
from fitters.numerics.linear import Reflections, inverse_of_lower
from timing3body.numerics import Array

# Products are rounded to 10⁻¹⁶ of their size. If a pivot or a χ² is what remains of a product that
# is this many times larger, ln L could err by 10⁻⁸, and a slower method without products is used.
LARGEST_CANCELLATION = 1e8
_UNDERSTATEMENT = 50.0  # of the cancellation, by the pivots of a factor without pivoting


class Solved(NamedTuple):
    """The best-fitting `coefficients`, the residuals that are `left`, and χ² with the prior's."""

    coefficients: Array
    left: Array
    chi2: float


class Woodbury:
    """The Cholesky factorisation of the normal matrix of a linear model with normal priors.

    `root` is the lower triangular L with L·Lᵀ = rowsᵀ·rows + diag(`precision`), where `precision`
    is each coefficient's inverse prior variance.

    A precision of zero is a flat prior. With `ends_with_data`, the last column has the residuals,
    and its precision is 1. The last pivot then gives `chi2`, and is no part of the determinant.
    """

    def __init__(self, rows: Rows, precision: Array, *, ends_with_data: bool = False) -> None:
        self.rows, self.precision, size = rows, precision, precision.size
        normal, failed = rows.products.copy("F"), False
        diagonal = rows.diagonal + precision
        normal.ravel("F")[:: size + 1] = diagonal
        if size:
            normal, failed = lapack.dpotrf(normal, lower=True, overwrite_a=True, clean=False)
        pivots = normal.diagonal() ** 2
        lost = math.inf if failed else size and _UNDERSTATEMENT * blas.dasum(diagonal / pivots)
        self._cancels = lost + (diagonal[-1] if ends_with_data else 0) > LARGEST_CANCELLATION
        if self._cancels:
            normal = _root_beside_strong_columns(rows, precision)
            pivots = normal.diagonal() ** 2
        self.root, self.chi2 = normal, float(pivots[-1] - 1) if ends_with_data else math.nan
        self.log_determinant = float(np.add.reduce(np.log(pivots[: size - ends_with_data])))

    def solve(self, inside: Array) -> Solved:
        """Fit the coefficients to whitened data `inside`, given in the coordinates of the rows.

        If the data have several columns, each is fitted separately, and χ² is their sum.
        """
        coefficients = self._solved(self.rows.transposed_times(inside))
        # What is left is summed, not what is absorbed, so that strong red noise cancels no digits.
        left = inside - self.rows.times(coefficients)
        if self._cancels and inside.ndim == 1:  # one step of iterative refinement
            step = self._solved(self.rows.transposed_times(left) - self.precision * coefficients)
            coefficients, left = coefficients + step, left - self.rows.times(step)
        chi2 = np.vdot(left, left) + np.sum(self.precision @ coefficients**2)
        return Solved(coefficients, left, float(chi2))

    def _solved(self, values: Array) -> Array:
        """The inverse of the normal matrix, times the `values`."""
        if values.ndim == 1 and values.size:  # twice as fast as LAPACK's call
            half = blas.dtrsv(self.root, values, lower=True)
            return blas.dtrsv(self.root, half, lower=True, trans=True)  # type: ignore[no-any-return]
        return lapack.dpotrs(self.root, values, lower=True)[0] if values.size else values

    def products(self, inside: Array, combinations: Array | None = None) -> Array:
        """xᵀC⁻¹y for each pair among the columns of `inside`, and then of rows·`combinations`.

        The latter are not formed: under strong red noise, C⁻¹ would cancel nearly all their digits.
        With Σ the coefficients' covariance, rowsᵀ·C⁻¹·rows is Φ⁻¹ − Φ⁻¹·Σ·Φ⁻¹.
        """
        coefficients, left, _ = self.solve(inside)
        own = left.T @ left + (coefficients.T * self.precision) @ coefficients
        if combinations is None or not combinations.size:
            return own  # type: ignore[no-any-return]
        pulls = combinations * self.precision[:, None]
        half, mixed = blas.dtrsm(1.0, self.root, pulls, lower=True), coefficients.T @ pulls
        return np.block([[own, mixed], [mixed.T, combinations.T @ pulls - half.T @ half]])

    @cached_property
    def inverse_root(self) -> Array:
        """L⁻¹. The covariance of the coefficients is L⁻ᵀ·L⁻¹."""
        return inverse_of_lower(self.root)

    def slopes(self, squares: Array) -> Array:
        """The derivatives of −2 ln L by the logarithm of each coefficient's prior variance.

        `squares` has the posterior mean of each coefficient's square.
        """
        return 1 - squares * self.precision  # type: ignore[no-any-return]

    def moments(self) -> Array:
        """The posterior second moments of the coefficients, for rows that end with the data.

        The result is the lower triangle of the posterior mean of u·uᵀ. u is minus the coefficients,
        followed by 1, so rows·u is the vector of residuals.
        """
        inverse = inverse_of_lower(self.root)
        inverse[-1] *= self.root[-1, -1]
        return lapack.dlauum(inverse, lower=True, overwrite_c=True)[0]  # type: ignore[no-any-return]


def _root_beside_strong_columns(rows: Rows, precision: Array) -> Array:
    """The Cholesky factor of rowsᵀ·rows + diag(`precision`), for nearly dependent columns.

    Slow Fourier modes are such columns, and forming their products loses digits. A column's pivot
    is never under its prior's precision. So the products lose few digits in the "weak" columns,
    whose prior is narrow. Only the "strong" ones need Householder reflections, which are slower.
    """
    ratio = rows.diagonal / precision.clip(1e-100)
    order = np.argsort(ratio)
    is_weak = np.empty(ratio.size, bool)
    is_weak[order] = _UNDERSTATEMENT * np.cumsum(ratio[order]) < LARGEST_CANCELLATION
    is_weak &= precision > 0
    strong = np.flatnonzero(~is_weak)
    priors = np.diag(np.sqrt(precision[strong]))
    reflections = Reflections(np.vstack([priors, rows.columns(strong)]))
    upper = rows.transposed_times(reflections.basis[strong.size :]).T * is_weak
    # The weak columns' products, with the strong columns projected out. Each strong column gets a
    # placeholder of 1 on the diagonal.
    rest = blas.dsyrk(-1.0, upper.T, beta=1.0, c=rows.products, lower=True)
    rest[strong], rest[:, strong] = 0.0, 0.0
    rest.ravel("F")[:: ratio.size + 1] += np.where(is_weak, precision, 1.0)
    rest = lapack.dpotrf(rest, lower=True, overwrite_a=True)[0]
    rest[strong, strong], upper[:, strong] = 0.0, reflections.triangle
    return lapack.dtpqrt(0, min(16, ratio.size), rest.T, upper)[0].T.copy("F")  # type: ignore[no-any-return]


class Elimination:
    """Integrates out the coefficients of the columns of `rows`, which have this prior `precision`.

    It reflects the rows and the priors into a triangle, so it loses no digits to products.
    """

    def __init__(self, rows: Array, precision: Array) -> None:
        self._count = precision.size
        self._reflections = Reflections(np.vstack([np.diag(np.sqrt(precision)), rows]))
        self.log_determinant = 2 * float(np.log(np.abs(self._reflections.pivots)).sum())

    def _reflected(self, values: Array, *, back: bool = False) -> Array:
        padded = np.zeros((self._count + len(values), *values.shape[1:]), order="F")
        padded[self._count :] = values
        return self._reflections.applied(padded, transposed=not back)

    def whiten(self, values: Array) -> Array:
        """V·values, where VᵀV is the inverse of 1 + rows·Φ·rowsᵀ."""
        return self._reflected(values)[self._count :]

    def whiten_transposed(self, values: Array) -> Array:
        """Vᵀ·values, where VᵀV is the inverse of 1 + rows·Φ·rowsᵀ."""
        return self._reflected(values, back=True)[self._count :]

    def coefficients(self, values: Array) -> Array:
        """The posterior mean of the columns' coefficients, given the whitened data `values`."""
        return lapack.dtrtrs(self._reflections.triangle, self._reflected(values)[: self._count])[0]  # type: ignore[no-any-return]

    def absorbed(self) -> Array:
        """The matrix A for which VᵀV = 1 − A·Aᵀ."""
        return self._reflections.basis[self._count :]


def triangular_root(columns: Array) -> Array:
    """The upper triangular U with U·Uᵀ = columns·columnsᵀ."""
    return np.asarray(np.linalg.qr(columns.mT[..., ::-1], mode="r")).mT[..., ::-1, ::-1]
