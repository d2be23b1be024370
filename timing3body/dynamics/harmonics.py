"""Sums of periodic terms whose arguments combine two linearly advancing angles."""

import math
from dataclasses import dataclass

import numpy as np

from timing3body.numerics import Array, complex_step
from timing3body.numerics.jit import inlined, kernel
from timing3body.numerics.lanes import WIDTH, aligned_zeros, load, padded, store


@dataclass(frozen=True)
class Harmonics:
    """Term t adds cos[t]·cos θ + sin[t]·sin θ to one row of an array of elements.

    `index[t]` is (row, i, p, j, q), which means θ = p θ_i + q θ_j with θ_i = phase_i + rate_i·t.
    The other arrays have the batch of `Orbits` as their first axis.
    """

    phase: Array
    rate: Array
    index: Array
    cos: Array
    sin: Array

    def add_to(self, rows: Array, times: Array) -> None:
        """Add the terms to `rows`, of shape (rows, times)."""
        total = np.zeros((len(rows), padded(times.size)))
        _add_terms(*self._arguments(times), total)
        rows += total[:, : times.size]

    def at_epoch(self, rows: int) -> Array:
        """The sum at time zero, of shape (batch, rows)."""
        row, i, p, j, q = self.index.T
        angle = p * self.phase[:, i] + q * self.phase[:, j]
        terms: Array = self.cos * np.cos(angle) + self.sin * np.sin(angle)
        return terms @ (row[:, None] == np.arange(rows))  # type: ignore[no-any-return]

    def jacobian(self, weights: Array, times: Array) -> Array:
        """The derivatives of Σ weights·rows by each parameter, of shape (times, batch)."""
        count, width = times.size, padded(times.size)
        by_amplitude = np.zeros((len(self.cos), width))
        by_angle = np.zeros((self.phase.shape[1], width))
        _differentiate_terms(
            *self._arguments(times),
            complex_step.derivatives(self.cos),
            complex_step.derivatives(self.sin),
            np.pad(weights, ((0, 0), (0, width - count))),
            by_amplitude,
            by_angle,
        )
        turned = by_angle[:, :count].T
        return (
            by_amplitude[:, :count].T
            + turned @ complex_step.derivatives(self.phase)
            + turned * times[:, None] @ complex_step.derivatives(self.rate)
        )

    def _arguments(self, times: Array) -> tuple[Array, Array, Array, Array, Array]:
        phase, rate = complex_step.value(self.phase), complex_step.value(self.rate)
        angles = np.zeros((phase.size, padded(times.size)))
        angles[:, : times.size] = phase[:, None] + rate[:, None] * times
        shape = (phase.size, 1 + int(np.abs(self.index[:, [2, 4]]).max(initial=1)), 2, WIDTH)
        powers = aligned_zeros(math.prod(shape)).reshape(shape)
        cos, sin = complex_step.value(self.cos), complex_step.value(self.sin)
        return angles, powers, np.ascontiguousarray(self.index), cos, sin


@inlined
def _fill_powers(angles: Array, start: int, powers: Array) -> None:
    """cos pθ and sin pθ of each angle at WIDTH times, by recurrence on p."""
    for i in range(len(angles)):
        for lane in range(WIDTH):
            powers[i, 0, 0, lane] = 1.0
            powers[i, 1, 0, lane] = math.cos(angles[i, start + lane])
            powers[i, 1, 1, lane] = math.sin(angles[i, start + lane])
        at = (i * powers.shape[1] + 1) * 2 * WIDTH
        cos = first_cos = load(powers, at)
        sin = first_sin = load(powers, at + WIDTH)
        for _ in range(2, powers.shape[1]):
            cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin
            at += 2 * WIDTH
            store(powers, at, cos)
            store(powers, at + WIDTH, sin)


@inlined
def _phasor(powers: Array, index: Array, term: int) -> tuple[Array, Array]:
    p, q = index[term, 2], index[term, 4]
    first = (index[term, 1] * powers.shape[1] + abs(p)) * 2 * WIDTH
    second = (index[term, 3] * powers.shape[1] + abs(q)) * 2 * WIDTH
    cos_p, sin_p = load(powers, first), load(powers, first + WIDTH) * (-1.0 if p < 0 else 1.0)
    cos_q, sin_q = load(powers, second), load(powers, second + WIDTH) * (-1.0 if q < 0 else 1.0)
    return cos_p * cos_q - sin_p * sin_q, sin_p * cos_q + cos_p * sin_q


@kernel("the periodic terms")
def _add_terms(
    angles: Array, powers: Array, index: Array, cos: Array, sin: Array, total: Array
) -> None:
    width = angles.shape[1]
    for start in range(0, width, WIDTH):
        _fill_powers(angles, start, powers)
        for term in range(len(index)):
            cos_angle, sin_angle = _phasor(powers, index, term)
            at = index[term, 0] * width + start
            store(total, at, load(total, at) + (cos[term] * cos_angle + sin[term] * sin_angle))


@kernel("the derivatives of the periodic terms")
def _differentiate_terms(
    angles: Array,
    powers: Array,
    index: Array,
    cos: Array,
    sin: Array,
    d_cos: Array,
    d_sin: Array,
    weights: Array,
    by_amplitude: Array,
    by_angle: Array,
) -> None:
    width = angles.shape[1]
    for start in range(0, width, WIDTH):
        _fill_powers(angles, start, powers)
        for term in range(len(index)):
            cos_angle, sin_angle = _phasor(powers, index, term)
            weight = load(weights, index[term, 0] * width + start)
            cos_angle, sin_angle = weight * cos_angle, weight * sin_angle
            for parameter in range(len(by_amplitude)):
                at = parameter * width + start
                change = d_cos[term, parameter] * cos_angle + d_sin[term, parameter] * sin_angle
                store(by_amplitude, at, load(by_amplitude, at) + change)
            turned = sin[term] * cos_angle - cos[term] * sin_angle
            for column in (1, 3):
                at = index[term, column] * width + start
                store(by_angle, at, load(by_angle, at) + float(index[term, column + 1]) * turned)
