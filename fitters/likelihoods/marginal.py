"""The likelihood of a hypothesis, with linear parameters and Gaussian processes marginalised.

If the linear parameters were only fitted, the noise that they absorb would be underestimated.
"""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from fitters.data.dataset import Dataset
from fitters.data.noise import Noise
from fitters.data.parameters import Parameter, Range, Values
from fitters.likelihoods.held import HeldWhiteNoise
from fitters.likelihoods.projector import Projector
from fitters.likelihoods.white_slopes import HeldSlopes, white_slopes
from fitters.likelihoods.whitening import WhiteCovariance, WhitenedColumns
from fitters.likelihoods.whole_basis import Factor, SharedWork, Solution, WholeBasis
from fitters.runtime.progress import beat
from fitters.signals.base import (
    Delay,
    Evaluation,
    GaussianProcess,
    LinearDelay,
    Signal,
    VarianceChange,
    WhiteVariance,
    parameters_of,
)
from timing3body.errors import Timing3BodyError
from timing3body.numerics import Array

_CALLS_TO_HOLD = 10  # which together cost about as much as to integrate the timing model out
_MOST_HELD_ELEMENTS = 20_000_000  # TOAs times modes, which the slopes of a held white noise need
Key = tuple[float, ...]


@dataclass(eq=False)
class _White:
    """All that depends on the white noise alone, whose parameters have the values `key`."""

    key: Key
    columns: WhitenedColumns
    factor: tuple[Key, Factor] | None = None


class _Point(NamedTuple):
    """The `residuals` (s) that the `delays` leave, where their parameters have the values `key`."""

    key: Key
    delays: list[Evaluation]
    residuals: Array


@dataclass(eq=False)
class _Held:
    """The cache for one setting, `key`, of the parameters of the white noise and the delays.

    `steps` counts how often the processes' values have changed at this setting, and `last` has
    their latest values. `likelihood` and `slopes` are None until they are worth computing.
    """

    key: Key
    last: Key
    steps: int = 0
    likelihood: HeldWhiteNoise | None = None
    slopes: HeldSlopes | None = None


class Likelihood:
    """The marginal likelihood of a model made of `signals`, given the `observed` residuals (s).

    The `noise` applies wherever no signal replaces it. `errors` are the TOAs' own (s), by default
    those of the noise. A point is a vector with the coordinate of each of the `parameters`.

    Whatever has not changed since the last call is cached. Once only the Gaussian processes have
    changed for a few calls, the faster form that `held` gives is used.
    """

    def __init__(
        self,
        noise: Noise,
        signals: Sequence[Signal],
        observed: Array,
        errors: Array | None = None,
        shared: SharedWork | None = None,
    ) -> None:
        self.signals, self.observed, self._shared = tuple(signals), observed, shared
        self.errors = noise.sigma if errors is None else errors
        self.delays = [signal for signal in signals if isinstance(signal, Delay)]
        self.variances = [signal for signal in signals if isinstance(signal, WhiteVariance)]
        self.processes = [signal for signal in signals if isinstance(signal, GaussianProcess)]
        replaced = [process.name for process in self.processes]
        self.stated = noise.without(*replaced) if replaced else noise
        linear = [signal for signal in signals if isinstance(signal, LinearDelay)]
        self.design, self.prior_rows, self.prior_pulls = _joined(linear, observed.size)
        self.has_gradient = True
        self._white: _White | None = None
        self._point: _Point | None = None
        self._held: _Held | None = None
        self._projector: tuple[Key, Projector] | None = None

    @classmethod
    def of(cls, data: Dataset, signals: Sequence[Signal], observed: Array | None = None) -> Self:
        """The likelihood for the TOAs and noise of `data`. `observed` replaces its residuals."""
        observed = data.timing.observed if observed is None else observed
        return cls(data.noise, signals, observed, data.errors)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self.signals)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def bounds(self) -> Array:
        """The lower and upper bound of each parameter's coordinate, as (parameters, 2)."""
        return np.reshape([[*map(p.coordinate, p.bounds)] for p in self.parameters], (-1, 2))

    @cached_property
    def constant(self) -> float:
        """The part of −2 ln L that depends on the linear parameters' columns alone."""
        return self._columns.constant

    @property
    def linear_volume(self) -> float:
        """The amount by which our ln L exceeds that of a `Projector` for the same model.

        We make the columns with flat priors orthonormal, whereas a `Projector` keeps their units.
        """
        return float(self._columns.flat_volume)

    def bounded(self, ranges: Mapping[str, Range]) -> Self:
        """A copy in which each parameter that is named in `ranges` has those bounds."""
        self._columns  # noqa: B018  # so that the two share it
        other = copy.copy(self)
        other.parameters = tuple(
            replace(p, bounds=ranges.get(p.name, p.bounds)) for p in self.parameters
        )
        return other

    def values(self, points: Array) -> dict[str, float]:
        """Convert coordinates to values by name. Rows of `points` give an array for each name."""
        return {p.name: p.value_at(x) for p, x in zip(self.parameters, points.T, strict=True)}

    def point(self, values: Values) -> Array:
        return np.array([p.coordinate(values[p.name]) for p in self.parameters], float)

    def __call__(self, points: Array) -> Array:
        """ln L, up to the `constant`, of each row of `points`; −∞ for an impossible one."""
        found = -self.deviances([*map(self.values, points)]) / 2
        return np.where(np.isnan(found), -np.inf, found)

    def deviance(self, values: Values, residuals: Array | None = None) -> float:
        """−2 ln L less the `constant`. Any `residuals` (s) replace what the delays leave."""
        if residuals is None and (held := self._held_if_due(values).likelihood):
            return held.deviance(values)
        point, factor = self._at(values), self._factor(values)
        solved = factor.solved(point.residuals if residuals is None else self._left(residuals))
        return solved.chi2 + factor.log_determinant + _pulls_chi2(point.delays)

    def deviances(self, rows: Sequence[Values]) -> Array:
        """The `deviance` for each set of values in `rows`; ∞ for an impossible one.

        Orbits that are slow to integrate are integrated together.
        """
        found = np.full(len(rows), np.inf)
        evaluations = zip(rows, *(delay.evaluate_each(rows) for delay in self.delays), strict=True)
        for row, (values, *delays) in enumerate(evaluations):
            if all(delays):
                if delays:
                    self._point = self._point_of(values, delays)
                with suppress(Timing3BodyError):
                    found[row] = self.deviance(values)
        return found

    def gradient(self, values: Values, *, noise_only: bool = False) -> dict[str, float]:
        """The derivatives of the `deviance` by the coordinates of the parameters."""
        beat()
        held = self._held_if_due(values)
        if held.likelihood and not (self.variances or self.delays):
            return held.likelihood.gradient(values)
        if held.slopes and not noise_only:
            return held.slopes.at(values)
        delays = [] if noise_only else self._at(values, derivatives=True).delays
        slopes = [slope for d in delays for slope in (-2 * d.pulls @ d.pull_jacobian).tolist()]
        pulls = dict(zip(self._names[0], slopes, strict=False))
        if held.likelihood and not noise_only and self._can_hold_slopes:
            columns, changes = self._whitened(values).columns, self._white_changes(values)
            held.slopes = HeldSlopes(held.likelihood, columns, changes, _jacobian(delays), pulls)
            return held.slopes.at(values)
        solved = self._factor(values).solved(self._at(values).residuals)
        found = self._noise_gradient(values, solved)
        if delays:
            by_delay = slopes - 2 * solved.weighted @ _jacobian(delays)
            found |= zip(pulls, by_delay.tolist(), strict=True)
        return found

    def information(self, values: Values) -> Array:
        """The average information of the noise's coordinates, in the order of `names`.

        It is the mean of the observed and the expected curvature of ln L, and is never negative.
        """
        factor = self._factor(values)
        columns, woodbury = factor.columns, factor.woodbury
        solved = factor.solved(self._at(values).residuals)
        weighted, white, epochs = solved.weighted, columns.white, columns.white.epochs
        changes = self._white_changes(values)
        delays = np.zeros((weighted.size, len(changes)), order="F")
        for delay, change in zip(delays.T, changes.values(), strict=True):
            if change.of_epochs and epochs:
                delay[:] = epochs.spread @ (epochs.sum @ weighted * change.slopes)
            else:
                delay[change.rows] = weighted[change.rows] * change.slopes
        inside = columns.inside(delays := white.whiten(delays))
        outside, parts = columns.outside(delays, inside), [np.zeros((woodbury.precision.size, 0))]
        for process, place in self._columns.places.items():
            parts.append(np.zeros((solved.coefficients.size, len(process.parameters))))
            parts[-1][place] = (process.slopes(values) * solved.coefficients[place]).T
        products = woodbury.products(inside, np.hstack(parts))
        products[: len(changes), : len(changes)] += outside.T @ outside
        names = [*changes, *self._names[2]]
        order = [names.index(name) for name in self.names]
        return products[np.ix_(order, order)] / 2

    def log_determinant(self, values: Values) -> float:
        """The part of the `deviance` that is not χ²."""
        return self._factor(values).log_determinant

    def products(self, values: Values, columns: Array) -> Array:
        """xᵀC⁻¹y for each pair of the `columns` (s), with the linear parameters integrated out."""
        whitened = self._whitened(values).columns
        inside = whitened.inside(white := whitened.white.whiten(self.without_linear_terms(columns)))
        woodbury = self._factor(values).woodbury
        outside = whitened.outside(white, inside)
        return woodbury.products(inside) + outside.T @ outside  # type: ignore[no-any-return]

    def held(self, values: Values) -> HeldWhiteNoise:
        """The likelihood of the Gaussian processes alone, with all else held at these `values`."""
        basis, point = self._columns, self._at(values)
        rest = basis.volume + _pulls_chi2(point.delays)
        columns = self._whitened(values).columns
        return HeldWhiteNoise(columns, basis.places, basis.precision, point.residuals, rest)

    def projector(self, values: Values) -> Projector:
        """The least-squares `Projector` of the linear terms, at these noise `values`."""
        key, last = _key(self._noise_names, values), self._projector
        if last is None or last[0] != key:
            rows = self.prior_rows if len(self.prior_rows) else None
            last = self._projector = key, Projector(self.design, self.noise(values), rows)
        return last[1]

    def whitened(self, values: Values, delays: Sequence[Evaluation] | None = None) -> Array:
        """A vector whose square is χ²: rows for the TOAs, the priors, and the delays' pulls.

        The `delays` may be given, in place of those at the `values`.
        """
        delays = self._evaluated(values) if delays is None else delays
        residuals = self.observed - sum(delay.seconds for delay in delays)
        left = self.projector(values)(residuals, self.prior_pulls)
        return np.concatenate([left, *(delay.pulls for delay in delays)])

    def whitened_slopes(self, values: Values, delays: Sequence[Evaluation] | None = None) -> Array:
        """The derivatives of the model by the delays' parameters, in the rows of `whitened`."""
        delays = self._evaluated(values, derivatives=True) if delays is None else delays
        slopes = self.projector(values)(_jacobian(delays))
        if not any(delay.pulls.size for delay in delays):
            return slopes
        return np.vstack([slopes, block_diag(*(delay.pull_jacobian for delay in delays))])

    def noise(self, values: Values) -> Noise:
        """The whole noise model, with each noise signal set from these `values`."""
        noise = self._white_noise(values)
        for signal in self.processes:
            noise = signal.applied(noise, values)
        return noise

    def without_linear_terms(self, residuals: Array) -> Array:
        """`residuals` (s), less their least-squares fit by the columns that have flat priors."""
        flat = self._columns.flat
        return residuals - flat @ (flat.T @ (residuals.T / self.errors**2).T)  # type: ignore[no-any-return]

    @cached_property
    def _columns(self) -> WholeBasis:
        """All the model's linear columns and Fourier bases, reduced once for every noise value."""
        white = self._white_noise({p.name: p.value for p in parameters_of(self.variances)})
        priors = self.prior_rows, self.prior_pulls
        return WholeBasis(
            self.processes, white, self.design, priors, self.errors, self._shared or SharedWork()
        )

    @cached_property
    def _names(self) -> list[list[str]]:
        """Three lists of parameter names: of the delays, the white noise, and the processes."""
        kinds: list[Sequence[Signal]] = [self.delays, self.variances, self.processes]
        return [[p.name for p in parameters_of(signals)] for signals in kinds]

    @cached_property
    def _held_names(self) -> list[str]:
        return [p.name for p in parameters_of([*self.delays, *self.variances])]

    @cached_property
    def _noise_names(self) -> list[str]:
        return [p.name for p in parameters_of([*self.variances, *self.processes])]

    @cached_property
    def _can_hold_slopes(self) -> bool:
        modes = sum(place.stop - place.start for place in self._columns.places.values())
        return self.observed.size * modes < _MOST_HELD_ELEMENTS

    def _white_noise(self, values: Values) -> Noise:
        noise = self.stated
        for signal in self.variances:
            noise = signal.applied(noise, values)
        return noise

    def _left(self, residuals: Array) -> Array:
        return self.without_linear_terms(residuals - self._columns.prior_mean)

    def _evaluated(self, values: Values, *, derivatives: bool = False) -> list[Evaluation]:
        return [delay.evaluate(values, derivatives=derivatives) for delay in self.delays]

    def _at(self, values: Values, *, derivatives: bool = False) -> _Point:
        """The delays at `values` and the residuals that they leave. The last result is cached."""
        last, names = self._point, self._names[0]
        is_known = last is not None and last.key == _key(names, values)
        if last and is_known and not (derivatives and names and _lacks_slopes(last, len(names))):
            return last
        self._point = last = self._point_of(
            values, self._evaluated(values, derivatives=derivatives)
        )
        return last

    def _point_of(self, values: Values, delays: list[Evaluation]) -> _Point:
        left = self._left(self.observed - sum(delay.seconds for delay in delays))
        return _Point(_key(self._names[0], values), delays, left)

    def _whitened(self, values: Values) -> _White:
        """The model's columns, whitened by the white noise at `values`. The last are cached."""
        key, last = _key(self._names[1], values), self._white
        if last is None or last.key != key:
            self._white = last = None  # so that two are never in memory
            white = WhiteCovariance(self._white_noise(values), self._columns.epochs)
            last = self._white = _White(key, WhitenedColumns(self._columns.reduction, white))
        return last

    def _factor(self, values: Values) -> Factor:
        """The factorised covariance of the whole noise at `values`. The last one is cached."""
        key, white, basis = _key(self._names[2], values), self._whitened(values), self._columns
        if (last := white.factor) is None or last[0] != key:
            precision, volume = basis.precision.copy(), basis.volume
            for process, place in basis.places.items():
                logs = process.log_variances(values)
                precision[place], volume = np.exp(-logs), volume + float(logs.sum())
            last = white.factor = key, Factor(white.columns, precision, volume)
        return last[1]

    def _held_if_due(self, values: Values) -> _Held:
        """The cache for the white noise and delays at `values`, with the fast form if it pays.

        The `held` likelihood is built once the processes alone have changed `_CALLS_TO_HOLD` times,
        or at once if only the processes have parameters.
        """
        key, held, processes = _key(self._held_names, values), self._held, self._names[2]
        if held is None or held.key != key:
            held = self._held = _Held(key, _key(processes, values))
        if held.likelihood is None and self.processes:
            own = _key(processes, values)
            held.last, held.steps = own, held.steps + (own != held.last)
            if held.steps >= _CALLS_TO_HOLD or not key:
                held.likelihood = self.held(values)
        return held

    def _white_changes(self, values: Values) -> dict[str, VarianceChange]:
        return {name: change for s in self.variances for name, change in s.changes(values).items()}

    def _noise_gradient(self, values: Values, solved: Solution) -> dict[str, float]:
        """The derivatives of −2 ln L by the noise's coordinates, given the `solved` linear fit."""
        columns, woodbury = solved.columns, self._factor(values).woodbury
        found: dict[str, float] = {}
        if self.variances:
            absorbed = woodbury.rows.times_transposed(woodbury.inverse_root)
            found |= white_slopes(self._white_changes(values), columns, absorbed, solved.weighted)
        variances = np.einsum("ij,ij->j", woodbury.inverse_root, woodbury.inverse_root)
        by_log_variance = woodbury.slopes(variances + solved.coefficients**2)
        for process, place in self._columns.places.items():
            found |= process.gradient(values, by_log_variance[place])
        return found


def _joined(linear: Sequence[LinearDelay], count: int) -> tuple[Array, Array, Array]:
    """Join the `linear` terms into one design matrix for `count` TOAs.

    Returns that matrix, a whitened row for each normal prior on it, and each such row's residual.
    """
    if len(linear) == 1 and linear[0].priors.design is None:
        return linear[0].columns, linear[0].columns[:0], np.zeros(0)
    design = np.hstack([np.zeros((count, 0)), *(signal.columns for signal in linear)])
    rows = [s.columns[:0] if s.priors.design is None else s.priors.design for s in linear]
    pulls = np.concatenate([np.zeros(0), *(signal.priors.linear_residuals for signal in linear)])
    return design, block_diag(np.zeros((0, 0)), *rows), pulls


def _key(names: Sequence[str], values: Values) -> Key:
    return tuple(map(values.__getitem__, names))


def _jacobian(delays: Sequence[Evaluation]) -> Array:
    if len(delays) == 1:
        return delays[0].jacobian
    return np.hstack([delay.jacobian for delay in delays]) if delays else np.zeros((0, 0))


def _lacks_slopes(point: _Point, count: int) -> bool:
    return sum(delay.jacobian.shape[1] for delay in point.delays) < count


def _pulls_chi2(delays: Sequence[Evaluation]) -> float:
    return sum(float(delay.pulls @ delay.pulls) for delay in delays)
