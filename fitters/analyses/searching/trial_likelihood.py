"""The likelihood with one more fixed orbit, whose amplitude and phase are integrated out."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import logsumexp

from fitters.data.dataset import Dataset
from fitters.data.noise import session_of_each
from fitters.data.parameters import Range, Values
from fitters.likelihoods.marginal import Likelihood
from fitters.signals.base import Signal
from fitters.signals.epoch_noise import EpochNoise
from fitters.signals.trial_orbit import SHAPE, TrialOrbit, place_and_rate
from fitters.signals.white_noise import WhiteNoise, are_alike
from timing3body.numerics import Array

_SCALES_PER_E_FOLD = 4


class TrialLikelihood(Likelihood):
    """Of the `signals`, for the `residuals` (s) plus a `guess` of the orbit, at these `days`.

    The white noise is one EFAC on `sigma`, and one ECORR for each `session` (days). A lone TOA is
    a session too. As it is made, the hypothesis has no orbit: `with_orbit` adds one.
    """

    def __init__(
        self,
        data: Dataset,
        signals: Sequence[Signal],
        *,
        days: Array,
        residuals: Array,
        guess: TrialOrbit,
        sigma: Array,
        session: float,
    ) -> None:
        self.guess, self.session = guess, session_of_each(days, session)
        self._days = days
        self._amplitude_range: Range | None = None
        white = WhiteNoise.one_factor(sigma), EpochNoise(data.errors, self.session)
        super().__init__(data.noise, [*white, *signals], residuals + guess.delay(days), data.errors)
        # For lone TOAs of one size, the offset would only repeat the factor.
        self.has_offsets = self.session.max() + 1 < days.size or not are_alike(sigma)
        if not self.has_offsets:
            least = white[1].parameters[0].bounds[0]
            self.parameters = self.bounded({"ECORR": (least, least * 10**0.1)}).parameters

    def with_orbit(self, shape: dict[str, Range], amplitude: Range | None = None) -> Self:
        """With an orbit whose `shape` lies in these ranges, at its best amplitude and phase.

        Given a range for the `amplitude` (s), it is averaged over normal amplitudes instead, whose
        common scale is log-uniform in that range.
        """
        other = copy.copy(self.bounded({}))
        other.parameters, other._amplitude_range = (*self.parameters, *SHAPE), amplitude
        other.has_gradient = False
        return other.bounded(shape)

    def __call__(self, points: Array) -> Array:
        if self.has_gradient:
            return super().__call__(points)
        value, overlap, curvature = self._quadratics(self.values(points))
        if self._amplitude_range is None:
            return -(value - np.sum(overlap * _step(overlap, curvature), axis=1)) / 2  # type: ignore[no-any-return]
        low, high = np.log(self._amplitude_range)
        count = math.ceil(_SCALES_PER_E_FOLD * (high - low)) + 8
        variance = np.exp(2 * (low + (high - low) * (np.arange(count) + 0.5) / count))
        variance, (strength, axes) = variance[:, None, None], np.linalg.eigh(curvature)
        strength, guess = strength.clip(0), self.guess.amplitudes @ axes
        overlap = np.einsum("ni,nij->nj", overlap, axes)
        # In this form nothing large cancels, however strong the orbit.
        cost = guess * (guess * strength + 2 * overlap) - overlap**2 * variance
        cost = cost / (1 + strength * variance) + np.log1p(strength * variance)
        return logsumexp(-cost.sum(axis=2) / 2, axis=0) - math.log(count) - value / 2

    def orbit(self, values: Values) -> TrialOrbit:
        """The orbit of this shape that fits best."""
        _, *slopes = self._quadratics({name: np.array([v]) for name, v in values.items()})
        return TrialOrbit(
            frequency=1 / float(values["PB"]),
            amplitudes=self.guess.amplitudes + _step(*slopes)[0],
            eccentricity=float(values["ECC"]),
            periastron=float(values["PERIASTRON"]),
        )

    def _quadratics(self, points: Values) -> tuple[Array, Array, Array]:
        """−2 ln L = value − 2 overlap·x + x·curvature·x, for a change x of the guess's amplitudes.

        Each of the three has an entry for each of the `points`.
        """
        products, determinants, places = [], [], place_and_rate(points, self._days)[0]
        for *row, waves in zip(*points.values(), places, strict=True):
            values = dict(zip(points, row, strict=True))
            left = self.observed - self.guess.amplitudes @ waves
            products.append(self.products(values, np.column_stack([left, waves.T])))
            determinants.append(self.log_determinant(values))
        found = np.array(products)
        return found[:, 0, 0] + determinants, found[:, 0, 1:], found[:, 1:, 1:]


def _step(overlap: Array, curvature: Array) -> Array:
    inverse = np.linalg.pinv(curvature, rcond=1e-10, hermitian=True)
    return np.einsum("nij,nj->ni", inverse, overlap)  # type: ignore[no-any-return]
