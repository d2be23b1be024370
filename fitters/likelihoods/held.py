"""The likelihood at fixed white noise and delays, whose cost is independent of the TOA count.

The timing model is integrated out once. What remains is one small triangle, with a column for each
coefficient of the Gaussian processes. A ranking of hypotheses drops a signal by leaving its columns
out, and adds one by reading the TOAs once, for the new columns alone.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise, starmap
from typing import Self

import numpy as np

from fitters.data.parameters import Values
from fitters.likelihoods.rows import Rows
from fitters.likelihoods.whitening import WhitenedColumns
from fitters.likelihoods.woodbury import Elimination, Woodbury
from fitters.numerics.linear import independent_columns, triangle_of
from fitters.signals.base import GaussianProcess, LinearDelay
from timing3body.numerics import Array

Term = GaussianProcess | LinearDelay


@dataclass(frozen=True, eq=False)
class _Coordinates:
    """The residuals (column 0) and the model's columns, in a few orthonormal coordinates.

    `matrix` holds them whitened, and with the `fixed` columns marginalised. Its first coordinates
    are the rows of the whitened `columns`. The rest are along the vectors `beyond`, which have a
    row for each TOA and span what lies outside those rows.
    """

    columns: WhitenedColumns
    fixed: Elimination
    matrix: Array
    beyond: Array

    def extended(self, white: Array) -> "_Coordinates":
        """A copy with the whitened columns `white` appended, and any new coordinates they need."""
        inside = self.columns.inside(white)
        outside = self.columns.outside(white, inside)
        known = self.beyond.T @ outside
        new, own = np.linalg.qr(outside - self.beyond @ known)
        added = np.vstack([self.fixed.whiten(inside), known, own])
        matrix = np.hstack([np.pad(self.matrix, ((0, len(own)), (0, 0))), added])
        return _Coordinates(self.columns, self.fixed, matrix, np.hstack([self.beyond, new]))

    def weighted(self, places: Array) -> Array:
        """C⁻¹ times the columns at these `places`. C has the white noise and the fixed columns."""
        inside, rest = np.vsplit(self.matrix[:, places], [len(self.matrix) - self.beyond.shape[1]])
        white = self.columns.expanded(self.fixed.whiten_transposed(inside))
        return self.columns.white.whiten_transposed(
            white + self.beyond @ rest if rest.size else white
        )


class HeldWhiteNoise:
    """The likelihood as a function of the Gaussian processes alone, with all else held.

    `Likelihood.held` makes one, and the two have the same `deviance` at the held values.

    `places` has the slice of each process among the `columns`. All other columns are integrated out
    with their `precision`. `residuals` are in seconds, and `rest` is added to the deviance.
    """

    def __init__(
        self,
        columns: WhitenedColumns,
        places: Mapping[GaussianProcess, slice],
        precision: Array,
        residuals: Array,
        rest: float,
    ) -> None:
        rows, white = columns.rows.matrix, columns.white.whiten(residuals)[:, None]
        free = np.r_[(np.zeros(0, int), *places.values())]
        is_fixed = ~np.isin(np.arange(precision.size), free)
        fixed = Elimination(rows[:, is_fixed], precision[is_fixed])
        beyond = np.zeros((0 if columns.has_every_toa else len(white), 0))
        first = _Coordinates(columns, fixed, rows[:, :0], beyond).extended(white)
        bases = np.pad(fixed.whiten(rows[:, free]), ((0, first.beyond.shape[1]), (0, 0)))
        self._coordinates = _Coordinates(
            columns, fixed, np.hstack([first.matrix, bases]), first.beyond
        )
        self._rest = rest + columns.white.log_determinant + fixed.log_determinant
        ends = np.cumsum([1, *(place.stop - place.start for place in places.values())])
        self._triangle = triangle_of(self._coordinates.matrix)
        self._choose(dict(zip(places, map(np.arange, ends, ends[1:]), strict=True)), {})

    def _choose(self, places: dict[Term, Array], volumes: dict[Term, float]) -> None:
        """Make the terms in `places` the active ones, each with its columns of the triangle.

        `volumes` has what each linear term adds to the deviance through the scale of its columns.
        """
        self._places, self._volumes = places, volumes
        self._chosen = np.concatenate([np.zeros(0, int), *places.values()])
        self._rows = Rows(self._triangle.take(np.append(self._chosen, 0), 1))
        self._last: tuple[list[float], Woodbury, float] | None = None
        self._names = [parameter.name for term in places for parameter in term.parameters]
        self._flat_volume = sum(volumes.get(term, 0.0) for term in places)
        ends = pairwise(accumulate((own.size for own in places.values()), initial=0))
        own = zip(places, starmap(slice, ends), strict=True)
        self._processes = {term: place for term, place in own if isinstance(term, GaussianProcess)}

    def adding(self, term: Term) -> Self:
        """A copy with one more Gaussian process, or more linear parameters with flat priors.

        The determinant of the new linear columns counts in the `deviance`, but their factors of 2π
        in the likelihood's `constant` do not. They must be independent of the parameters already
        there.
        """
        other, volumes, white = copy.copy(self), self._volumes, self._coordinates.columns.white
        if isinstance(term, LinearDelay):
            assert not term.priors.linear
            columns, volume = independent_columns(term.columns, white.sigma)
            volumes = volumes | {term: 2 * volume}
        else:
            columns = np.asarray(term.basis)
        other._coordinates = self._coordinates.extended(white.whiten(columns))
        other._triangle = triangle_of(other._coordinates.matrix)
        new = np.arange(self._triangle.shape[1], other._triangle.shape[1])
        other._choose(self._places | {term: new}, volumes)
        return other

    def without(self, *terms: Term) -> Self:
        """A copy without these `terms`: Gaussian processes, or linear terms that were added."""
        other = copy.copy(self)
        other._choose({t: p for t, p in self._places.items() if t not in terms}, self._volumes)
        return other

    def deviance(self, values: Values) -> float:
        """−2 ln L, up to a constant, at these `values` of the processes' parameters."""
        woodbury, volume = self._factorised(values)
        return woodbury.chi2 + woodbury.log_determinant + volume + self._flat_volume + self._rest

    def gradient(self, values: Values, moments: Array | None = None) -> dict[str, float]:
        """The derivatives of the `deviance` by the coordinates of the processes' parameters.

        The `moments` may be given, if they are known.
        """
        woodbury = self._factorised(values)[0]
        slopes = woodbury.slopes((woodbury.moments() if moments is None else moments).diagonal())
        found: dict[str, float] = {}
        for process, place in self._processes.items():
            found |= process.gradient(values, slopes[place])
        return found

    def moments(self, values: Values) -> Array:
        """The posterior second moments of the coefficients, laid out as in `Woodbury.moments`."""
        return self._factorised(values)[0].moments()

    def weighted_columns(self) -> Array:
        """C⁻¹ times the columns and then the residuals, for C without the processes."""
        return self._coordinates.weighted(np.append(self._chosen, 0))

    def fixed_directions(self) -> Array:
        """The directions that the marginalised columns absorb, in the coordinates of the rows."""
        return self._coordinates.fixed.absorbed()

    def _factorised(self, values: Values) -> tuple[Woodbury, float]:
        """The factorised normal matrix at `values`, and ln det Φ. The last result is cached."""
        key, last = [*map(values.__getitem__, self._names)], self._last
        if last is None or last[0] != key:
            precision, volume = self._prior(values)
            last = self._last = key, Woodbury(self._rows, precision, ends_with_data=True), volume
        return last[1:]

    def _prior(self, values: Values) -> tuple[Array, float]:
        """The precision of each column, with 1 for the residuals; and ln det Φ of the processes."""
        precision, volume = np.zeros(self._chosen.size + 1), 0.0
        precision[-1] = 1.0
        for process, place in self._processes.items():
            logs = process.log_variances(values)
            precision[place], volume = np.exp(-logs), volume + np.add.reduce(logs)
        return precision, float(volume)
