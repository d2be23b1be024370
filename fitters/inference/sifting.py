"""Judge each value by a linear fit to the others, and set the worst aside."""

import math

import numpy as np

from fitters.likelihoods.absorbed import Absorbed
from timing3body.numerics import Array

LARGEST_SHARE = 0.25  # of all TOAs; more than that are no exceptions
_MOST_PASSES = 20


def sifted(values: Array, absorbed: Absorbed, limit: float) -> tuple[Array, Array, float]:
    """Each value less its prediction, that in σ, and the scatter, without the values past `limit`.

    The `values` are in units of their errors, and a fit has `absorbed` part of them.
    """
    bad = np.zeros(values.size, bool)
    for _ in range(_MOST_PASSES):
        offsets, sizes, scatter = _against_the_rest(values, absorbed, bad)
        # The worst go first: the others may only be in their shadow.
        new = ~bad & (sizes > max(limit, sizes[~bad].max() / 1.5))
        if not new.any() or (bad | new).mean() > LARGEST_SHARE:
            break
        bad |= new
    return offsets, sizes, scatter


def _against_the_rest(values: Array, absorbed: Absorbed, bad: Array) -> tuple[Array, Array, float]:
    """Each value less its prediction from the good others, that in σ, and the good ones' scatter.

    These are the deleted residuals of regression, which need only one fit for all values.
    """
    left, variance = absorbed.leave_one_out(values, 1.0 - bad)
    judged, sizes = np.isfinite(variance), np.abs(left) / np.sqrt(variance)
    rest = sizes[judged & ~bad]
    # The median of few values is itself uncertain, which would let chance make outliers.
    doubt = 1 + 3 / max(1, (~bad).sum() - absorbed.count)
    scatter = max(1.0, 1.4826 * float(np.median(rest)) * doubt) if rest.size else math.inf
    return left, sizes / scatter, scatter
