"""The likelihood of the residuals with and without one more orbit, fast enough to be integrated.

All that is linear is integrated out exactly: the timing model, the known orbits, the noise's
realisation, and the amplitude and phase of the new orbit. Within a session that orbit is a straight
line, so the work grows with the number of sessions, and not with that of the TOAs.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.special import logsumexp

from fitters.fitting.noise_model import NoiseModel
from fitters.fitting.noise_processes import EpochNoise, Keyword, WhiteNoise
from fitters.observations.noise import Noise, group_into_epochs
from fitters.solving.linear import Decomposition
from timing3body.numerics import Array
from timing3body.theory.kepler import plane_state

_SCALES_PER_E_FOLD = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """A fixed orbit, whose delay is `waves`·`amplitudes` (s). `frequency` is in cycles a day.

    `periastron` is the angle (rad) that the mean anomaly has still to go at day zero.
    """

    frequency: float
    amplitudes: Array
    eccentricity: float = 0.0
    periastron: float = 0.0

    @property
    def shape(self) -> Array:
        return np.array([self.frequency, self.eccentricity, self.periastron])

    @property
    def a1(self) -> float:
        return math.hypot(*self.amplitudes)

    def waves(self, days: Array) -> Array:
        """Two columns, which for a circle are a cosine and a sine."""
        return np.asarray(_waves(self.shape, days)[0].T)

    def delay(self, days: Array) -> Array:
        return self.waves(days) @ self.amplitudes


def _waves(shape: Array, days: Array) -> tuple[Array, Array]:
    """The place in the orbit's plane, in units of its axis, and the change of that in a day."""
    frequency, eccentricity, periastron = shape
    rate, vector = 2 * np.pi * frequency, eccentricity * np.exp(1j * periastron)
    state = np.array(plane_state(rate * days, np.asarray(vector.imag), np.asarray(vector.real)))
    return state[:2], rate * state[2:]


class Quadratic(NamedTuple):
    """−2 ln L = `value` − 2 `overlap`·x + x·`curvature`·x, for a change x of the amplitudes."""

    value: float
    overlap: Array
    curvature: Array

    @property
    def step(self) -> Array:
        return np.linalg.lstsq(self.curvature, self.overlap, rcond=1e-10)[0]


class SignalLikelihood:
    """ln L, up to one constant, of the `residuals` (s) that are left at `days` beside a `guess`.

    The `columns` have flat priors. The noise is that of the `model`, but for its white part: a
    vector holds log10 of one factor on `sigma`, log10 of the rms (s) of an offset for each
    `session` (days), and then the values of the power laws. A lone TOA is a session too.
    """

    def __init__(
        self,
        *,
        days: Array,
        residuals: Array,
        guess: Signal,
        columns: Array,
        model: NoiseModel,
        sigma: Array,
        session: float,
    ) -> None:
        self.guess, self.model, self._sigma = guess, model, sigma
        self.session = _session_of_each(days, session)
        self.keywords: list[Keyword] = [
            WhiteNoise(model.data).keywords[0],
            *EpochNoise(model.data, self.session).keywords,
            *(keyword for law in model.power_laws for keyword in law.keywords),
        ]
        flat = Decomposition.of(columns / sigma[:, None]).basis
        held = [] if model.held.basis is None else [model.held.basis]
        bases = [*held, *(law.basis(law.reference) for law in model.power_laws), residuals[:, None]]
        rest = np.hstack(bases) / sigma[:, None]
        white = np.hstack([flat, rest - flat @ (flat.T @ rest)])
        self._fixed_precision = np.r_[
            np.zeros(flat.shape[1]), np.ones(sum(h.shape[1] for h in held))
        ]

        total = sparse.csr_array((1 / sigma, (self.session, np.arange(days.size))))
        self._weight = total @ (1 / sigma)
        self._days = total @ (days / sigma) / self._weight
        lag = days - self._days[self.session]
        # Each session's weighted mean and slope, and the products of what differs from the mean.
        self._means = total @ white / self._weight[:, None]
        within = white - self._means[self.session] / sigma[:, None]
        self._slopes, self._leverage = total @ (lag[:, None] * within), total @ (lag**2 / sigma)
        self._within = np.asfortranarray(within.T @ within)
        self._guessed = [guess.amplitudes @ part for part in _waves(guess.shape, self._days)]

    def without_orbit(self, vector: Array) -> float:
        return -self._quadratic(vector, None).value / 2

    def with_best_amplitudes(self, vector: Array, shape: Array) -> float:
        """With an orbit of this `shape`, as in `Signal`."""
        found = self._quadratic(vector, shape)
        return -(found.value - float(found.overlap @ found.step)) / 2

    def with_any_amplitudes(self, vector: Array, shape: Array, ends: tuple[float, float]) -> float:
        """Averaged over normal amplitudes, whose common scale is log-uniform between `ends` (s)."""
        found, (low, high) = self._quadratic(vector, shape), np.log(ends)
        count = math.ceil(_SCALES_PER_E_FOLD * (high - low)) + 8
        variance = np.exp(2 * (low + (high - low) * (np.arange(count) + 0.5) / count))[:, None]
        strength, axes = np.linalg.eigh(found.curvature)
        strength, overlap, guess = (
            strength.clip(0),
            found.overlap @ axes,
            self.guess.amplitudes @ axes,
        )
        # In this form nothing large cancels, however strong the orbit.
        cost = guess * (guess * strength + 2 * overlap) - overlap**2 * variance
        cost = cost / (1 + strength * variance) + np.log1p(strength * variance)
        return float(logsumexp(-cost.sum(axis=1) / 2)) - math.log(count) - found.value / 2

    def signal(self, vector: Array, shape: Array) -> Signal:
        """The orbit of this `shape` that fits best."""
        amplitudes = self.guess.amplitudes + self._quadratic(vector, shape).step
        frequency, eccentricity, periastron = shape.tolist()
        return Signal(
            frequency=frequency,
            amplitudes=amplitudes,
            eccentricity=eccentricity,
            periastron=periastron,
        )

    def noise(self, vector: Array) -> Noise:
        """The covariance of the TOAs at `vector`."""
        noise = replace(self.model.held, sigma=self._sigma * 10 ** vector[0])
        noise = EpochNoise(self.model.data, self.session).applied(noise, vector[1:2])
        for law, values in zip(self.model.power_laws, vector[2:].reshape(-1, 2), strict=True):
            noise = law.applied(noise, values)
        return noise

    def _quadratic(self, vector: Array, shape: Array | None) -> Quadratic:
        factor, laws = (
            100 ** vector[0],
            zip(self.model.power_laws, vector[2:].reshape(-1, 2), strict=True),
        )
        log_power = np.concatenate([law.log_power(values) for law, values in laws])
        stretch = 1 + 100 ** vector[1] * self._weight / factor
        weight = self._weight / stretch
        # All products are those of a white noise `sigma`, which is `factor` times too small.
        normal = blas.dsyrk(1.0, (self._means * np.sqrt(weight)[:, None]).T, 1.0, self._within)

        # Three more columns: what the residuals lack of the data under this orbit, and its waves.
        value, slope = np.zeros((2, 3, weight.size))
        value[0], slope[0] = self._guessed
        if shape is not None:
            value[1:], slope[1:] = _waves(shape, self._days)
            value[0] -= self.guess.amplitudes @ value[1:]
            slope[0] -= self.guess.amplitudes @ slope[1:]
        cross = (value * weight) @ self._means + slope @ self._slopes
        own = (value * weight) @ value.T + (slope * self._leverage) @ slope.T
        own[0] += cross[:, -1]
        own[:, 0] += cross[:, -1]
        own[0, 0] += normal[-1, -1]
        cross[0, :-1] += normal[:-1, -1]

        size = len(normal) - 1
        precision = factor * np.concatenate([self._fixed_precision, np.exp(-log_power)])
        normal = np.asfortranarray(normal[:size, :size])
        # Very strong, slow modes repeat each other to within rounding.
        np.fill_diagonal(normal, normal.diagonal() * (1 + 1e-12) + precision)
        root, failed = lapack.dpotrf(normal, overwrite_a=True)
        if failed:
            return Quadratic(math.inf, np.zeros(2), np.eye(2))
        absorbed = lapack.dtrtrs(root, cross[:, :-1].T, trans=1)[0]
        left = (own - absorbed.T @ absorbed) / factor
        volume = (self.session.size - size) * math.log(factor) + np.log(stretch).sum()
        volume += log_power.sum() + 2 * np.log(root.diagonal()).sum()
        return Quadratic(float(left[0, 0] + volume), left[0, 1:], left[1:, 1:])


def _session_of_each(days: Array, length: float) -> Array:
    first = np.arange(days.size)
    for rows in group_into_epochs(days, length):
        first[rows] = rows[0]
    return np.unique(first, return_inverse=True)[1]
