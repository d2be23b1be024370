"""The columns of a hypothesis as one basis T, and what they absorb of the residuals.

The coefficients have normal priors, which are infinitely wide for the timing model.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from fitters.data.basis import SmoothBasis, SmoothColumns
from fitters.data.noise import Noise
from fitters.likelihoods.reduction import Reduction
from fitters.likelihoods.whitening import Epochs, WhitenedColumns
from fitters.likelihoods.woodbury import Woodbury
from fitters.numerics.linear import independent_columns
from fitters.signals.base import GaussianProcess
from timing3body.numerics import Array

T = TypeVar("T")
_MOST_KEPT = 3  # reductions; a move seldom goes further back


class SharedWork:
    """A cache of costly results, shared between the likelihoods of the same TOAs."""

    def __init__(self) -> None:
        self._kept: dict[str, list[tuple[Sequence[object], Any]]] = defaultdict(list)

    def result(self, work: Callable[[], T], kind: str, *inputs: object) -> T:
        """Return `work()`, or a recent result of this `kind` for the very same `inputs` objects."""
        kept, key = self._kept[kind], [*map(id, inputs)]
        found = next((entry for entry in kept if [*map(id, entry[0])] == key), None)
        found = found or (inputs, work())
        kept[:] = [found, *(entry for entry in kept if entry is not found)][:_MOST_KEPT]
        return found[1]


class WholeBasis:
    """All the columns T of a model, reduced, with the priors of their coefficients.

    They are the bases of the fitted `processes`, those that the `noise` states, and the linear
    `design`. `priors` has a whitened row for each normal prior on the design, and the residual of
    each row.

    `places` has each fitted process's slice of T. `precision` is each coefficient's inverse prior
    variance; it is zero for flat priors and for the fitted processes, which the caller fills in.
    """

    def __init__(
        self,
        processes: Sequence[GaussianProcess],
        noise: Noise,
        design: Array,
        priors: tuple[Array, Array],
        errors: Array,
        shared: SharedWork,
    ) -> None:
        rows, pulls = priors
        is_normal = rows.any(axis=0)
        widths = 1 / rows[:, is_normal].sum(axis=0)
        means = pulls @ rows[:, is_normal] * widths**2
        self.prior_mean = design[:, is_normal] @ means
        # Orthonormal columns keep the normal equations well conditioned.
        flat = design[:, ~is_normal] if is_normal.any() else design
        self.flat, self.flat_volume = shared.result(
            partial(independent_columns, flat, errors), "flat", flat, errors
        )
        self.constant: float = 2 * self.flat_volume + (len(design) - self.flat.shape[1]) * math.log(
            math.tau
        )
        known = [*noise.ordered_bases, *[design[:, is_normal] * widths] * bool(is_normal.any())]
        bases = [*(process.basis for process in processes), *known, self.flat]
        blocks = [b.columns if isinstance(b, SmoothBasis) else b for b in bases]
        reduce = partial(_reduced, blocks, noise, errors)
        self.reduction = shared.result(reduce, "reduction", *blocks, noise.epoch, errors)
        self.epochs = None if noise.epoch is None else Epochs(noise.epoch, noise.epoch_sigma.size)
        self.places = dict(zip(processes, self.reduction.places, strict=False))
        # The columns of a smooth basis are reduced without its scale, which goes into the prior.
        self.precision, self.volume = np.zeros(self.reduction.count), 0.0
        for basis, place in zip(
            bases[len(self.places) : -1], self.reduction.places[len(self.places) :], strict=False
        ):
            scale = basis.scale if isinstance(basis, SmoothBasis) else 1.0
            self.precision[place] = np.clip(scale, 1e-100, None) ** -2.0
            self.volume -= float(np.log(self.precision[place]).sum())


def _reduced(blocks: list[Array | SmoothColumns], noise: Noise, errors: Array) -> Reduction:
    """The `Reduction` of the `blocks`. Without bins, the last block is projected out of the rest.

    That block is the timing model's, and must be orthonormal once divided by the `errors`.
    """
    reduction, flat = Reduction(blocks, noise), np.asarray(blocks[-1])
    if reduction.bins is None:
        # Slow modes are mostly spin-down. With that taken out, strong ones cancel fewer digits.
        rest = reduction.matrix[:, : reduction.places[-1].start]
        rest -= flat @ ((flat.T / errors**2) @ rest)
    return reduction


class Solution:
    """The likeliest `coefficients` for the `residuals` (s), and the χ² that they leave."""

    def __init__(self, columns: WhitenedColumns, woodbury: Woodbury, residuals: Array) -> None:
        self.columns, self.residuals = columns, residuals
        self._white = columns.white.whiten(residuals)
        self._inside = columns.inside(self._white)
        self.coefficients, self._left, chi2 = woodbury.solve(self._inside)
        self.chi2 = chi2 + columns.outside_chi2(self._white, self._inside)

    @cached_property
    def weighted(self) -> Array:
        """C⁻¹ times the residuals."""
        absorbed = self.columns.expanded(self._inside - self._left)
        return self.columns.white.whiten_transposed(self._white - absorbed)


class Factor:
    """The factorised covariance of the white noise and all the `columns` together.

    `precision` is each coefficient's inverse prior variance, and `volume` is ln det Φ of the
    priors.
    """

    def __init__(self, columns: WhitenedColumns, precision: Array, volume: float) -> None:
        self.columns, self.woodbury = columns, Woodbury(columns.rows, precision)
        rest = columns.white.log_determinant + volume
        self.log_determinant = rest + self.woodbury.log_determinant
        self._last: Solution | None = None

    def solved(self, residuals: Array) -> Solution:
        """The linear fit to the `residuals` (s). It is cached, since a gradient follows ln L."""
        if self._last is None or self._last.residuals is not residuals:
            self._last = Solution(self.columns, self.woodbury, residuals)
        return self._last
