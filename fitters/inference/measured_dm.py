"""The parameters that wideband DMs determine, which a fit integrates out, given the TOAs too."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitters.data.noise import MEASURED_DM
from fitters.data.parameters import Parameter
from fitters.data.wideband import WidebandTiming
from fitters.inference.nuisances import Nuisances
from fitters.inference.optimum import Optimum
from fitters.inference.robust_errors import Draw, robust_draws
from fitters.likelihoods.covariance import whiten
from timing3body.numerics import Array


class MeasuredDm(NamedTuple):
    """`shared` has more rows of the fit's root; `own` is the covariance with the rest held."""

    parameters: tuple[Parameter, ...]
    shared: Array
    own: Array

    def covariance(self, root: Array) -> Array:
        """Of the fit's parameters, whose own has this `root`, and then of these."""
        both = np.vstack([root, self.shared])
        return np.asarray(both @ both.T + np.pad(self.own, (len(root), 0)))


def measured_dm(fit: Optimum, nuisances: Nuisances | None) -> MeasuredDm | None:
    """None unless `fit` has such parameters. Their robust errors allow for the `nuisances`."""
    timing, linear = fit.timing, fit.linearisation
    if not (isinstance(timing, WidebandTiming) and timing.measured.size):
        return None
    basis = np.asarray(fit.data.noise.bases[MEASURED_DM])
    slopes = np.pad(timing.slopes, ((0, 0), (linear.columns.shape[1] - timing.design.shape[1], 0)))
    direct, size = slopes @ linear.root, linear.root.shape[1]
    white = whiten(fit.data.noise, np.column_stack([fit.columns() @ linear.root, fit.residuals]))
    here = Draw(white, whiten(fit.data.noise, basis), np.eye(size), np.zeros(size))
    change, shared, own = _conditional(timing.root, direct, here)
    errors = np.sqrt(_variances(shared, own))
    is_open = (np.abs(slopes) @ np.abs(linear.open_directions).T).any(axis=1)
    robust: Iterable[float | None] = [None] * errors.size
    if nuisances is not None:
        squares = [errors**2] if nuisances.is_clean else []
        for draw in () if nuisances.is_clean else robust_draws(fit, nuisances, basis):
            moved, *parts = _conditional(timing.root, direct, draw)
            squares.append((moved - change) ** 2 + _variances(*parts))
        robust = np.where(is_open, np.inf, np.sqrt(np.mean(squares, axis=0))).tolist()
    values, errors = timing.mean + change, np.where(is_open, np.inf, errors)
    parameters = tuple(
        replace(timing.whole.parameters[k], value=value, error=error, robust_error=wide, text="")
        for k, value, error, wide in zip(
            timing.measured, values.tolist(), errors.tolist(), robust, strict=True
        )
    )
    return MeasuredDm(parameters, shared, own)


def _variances(shared: Array, own: Array) -> Array:
    return np.asarray(np.sum(shared**2, axis=1) + own.diagonal().clip(0))


def _conditional(root: Array, direct: Array, draw: Draw) -> tuple[Array, Array, Array]:
    """The change from what the DMs alone say, and the two parts of the uncertainty.

    The first is a root of the covariance that comes from the fit's parameters, with which these
    move by `direct` before the TOAs are heard. The second is the covariance if those are known.
    """
    gain = root @ draw.others.T
    by_fit = -gain @ draw.white[:, :-1]
    by_fit[:, : direct.shape[1]] += direct
    absorbed = gain @ draw.others @ root.T
    return (
        gain @ draw.white[:, -1] + by_fit @ draw.shift,
        by_fit @ draw.root,
        root @ root.T - absorbed,
    )
