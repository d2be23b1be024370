"""The TOAs that stand out from the rest, and what may have put them there."""

from collections.abc import Sequence

import numpy as np

from fitters.data.dataset import Dataset, Outlier
from fitters.data.noise import Noise
from fitters.inference.decisions import OUTLIER_SIGMAS
from fitters.inference.misfit import slow_terms
from fitters.inference.sifting import sifted
from fitters.likelihoods.absorbed import Absorbed
from fitters.likelihoods.covariance import whiten
from fitters.numerics.linear import Decomposition
from timing3body.numerics import Array

_MOST_NAMED = 5
_MAY_WANDER = 1.15  # a ratio of scatters


def find_outliers(
    data: Dataset, residuals: Array, columns: Array, limit: float = OUTLIER_SIGMAS
) -> tuple[Outlier, ...]:
    """The TOAs of `data` past `limit` times the scatter of the rest, worst first.

    `residuals` (s) are those of a fit whose derivatives are `columns`. An outlier drags that fit,
    so each TOA is set against a linear fit to the others, which also follows any slow wander.
    """
    mjd, sigma = np.asarray(data.timing.mjd, float), data.noise.single_errors
    values = residuals / sigma
    offsets, sizes, scatter = sifted(values, Absorbed.of_single_toas(columns, data.noise), limit)
    if scatter > _MAY_WANDER:
        # Only then, since slow terms would also follow an outlier at the end of the data.
        loose = Absorbed.of_single_toas(
            np.hstack([columns, slow_terms(mjd - mjd.min())]), data.noise
        )
        if (steadied := sifted(values, loose, limit))[2] < scatter / _MAY_WANDER:
            offsets, sizes, scatter = steadied
    rows = np.flatnonzero(sizes > limit)
    return tuple(
        Outlier(
            row=int(row),
            where=data.place(row),
            mjd=float(data.labels.get("site_mjd", mjd)[row]),
            sigmas=float(sizes[row]),
            cause=_cause(data, row, offsets[row] * sigma[row], scatter * sigma[row]),
        )
        for row in rows[np.argsort(-sizes[rows])]
    )


def chi2_without(
    outliers: Sequence[Outlier], residuals: Array, columns: Array, noise: Noise
) -> float:
    """The χ² of a linear fit of `columns` to the `residuals` (s) of all but the `outliers`."""
    rows = np.delete(np.arange(residuals.size), [outlier.row for outlier in outliers])
    kept = noise.select(rows)
    # A `Projector` would keep one more copy of the columns, at the peak of a large fit's memory.
    basis, white = (
        Decomposition.of(whiten(kept, columns[rows])).basis,
        whiten(kept, residuals[rows]),
    )
    return float(np.sum((white - basis @ (basis.T @ white)) ** 2))


def listed(outliers: Sequence[Outlier]) -> str:
    """The first few `outliers`, in words."""
    parts = [
        f"{o.where} (MJD {o.mjd:.3f}, {o.sigmas:,.1f}σ{', ' if o.cause else ''}{o.cause})"
        for o in outliers[:_MOST_NAMED]
    ]
    if len(outliers) > _MOST_NAMED:
        parts.append(f"and {len(outliers) - _MOST_NAMED:,} more, which the JSON lists")
    return "; ".join(parts)


def _cause(data: Dataset, row: int, offset: float, scatter: float) -> str:
    """Why a TOA is `offset` seconds late where others err by `scatter`, if that can be told."""
    frequency = data.labels.get("frequency_mhz")
    if frequency is not None and np.isinf(frequency[row]) and np.isfinite(frequency).mean() > 0.5:
        return "with a radio frequency of 0, so that no dispersion is removed"
    if line := data.par.find("F0"):
        turns, slack = offset * float(line.number), 5 * scatter * float(line.number)
        if (whole := abs(round(turns))) and abs(abs(turns) - whole) < min(max(slack, 0.01), 0.1):
            count = "one whole turn" if whole == 1 else f"{whole:,} whole turns"
            return f"{count} off: check its pulse number"
    return ""
