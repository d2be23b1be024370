"""Sums of periodic terms whose arguments combine two linearly advancing angles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from timing3body.numerics import Array, complex_step
from timing3body.numerics.jit import inlined, kernel
from timing3body.numerics.simd import WIDTH, aligned_zeros, load, padded, splat, store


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

    def only(self, kept: Array) -> "Harmonics":
        return replace(self, index=self.index[kept], cos=self.cos[:, kept], sin=self.sin[:, kept])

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

    def _arguments(self, times: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
        phase, rate = complex_step.value(self.phase), complex_step.value(self.rate)
        angles = np.zeros((phase.size, padded(times.size)))
        angles[:, : times.size] = phase[:, None] + rate[:, None] * times
        needed = np.ones(phase.size, np.int64)
        np.maximum.at(needed, self.index[:, [1, 3]], np.abs(self.index[:, [2, 4]]))
        highest = int(needed.max())
        shape = (phase.size, 2 * highest + 1, 2, WIDTH)
        powers = aligned_zeros(math.prod(shape)).reshape(shape)
        places = (self.index[:, [1, 3]] * shape[1] + highest + self.index[:, [2, 4]]) * 2 * WIDTH
        index = np.ascontiguousarray(np.hstack([self.index, places]))
        return (
            angles,
            needed,
            powers,
            index,
            complex_step.value(self.cos),
            complex_step.value(self.sin),
        )


@inlined
def _fill_powers(angles: Array, start: int, needed: Array, powers: Array) -> None:
    """cos pθ and sin pθ of each angle at WIDTH times, for p of both signs, by recurrence."""
    highest = powers.shape[1] // 2
    for i in range(len(angles)):
        for lane in range(WIDTH):
            powers[i, highest, 0, lane] = 1.0
            angle = angles[i, start + lane]
            powers[i, highest + 1, 0, lane], powers[i, highest + 1, 1, lane] = (
                math.cos(angle),
                math.sin(angle),
            )
        up = down = (i * powers.shape[1] + highest) * 2 * WIDTH
        cos = first_cos = load(powers, up + 2 * WIDTH)
        sin = first_sin = load(powers, up + 3 * WIDTH)
        for _ in range(needed[i]):
            up, down = up + 2 * WIDTH, down - 2 * WIDTH
            store(powers, up, cos)
            store(powers, up + WIDTH, sin)
            store(powers, down, cos)
            store(powers, down + WIDTH, -1.0 * sin)
            cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin


@inlined
def _phasor(powers: Array, index: Array, term: int) -> tuple[Array, Array]:
    first, second = index[term, 5], index[term, 6]
    cos_p, sin_p = load(powers, first), load(powers, first + WIDTH)
    cos_q, sin_q = load(powers, second), load(powers, second + WIDTH)
    return cos_p * cos_q - sin_p * sin_q, sin_p * cos_q + cos_p * sin_q


@kernel("the periodic terms")
def _add_terms(
    angles: Array, needed: Array, powers: Array, index: Array, cos: Array, sin: Array, total: Array
) -> None:
    width = angles.shape[1]
    for start in range(0, width, WIDTH):
        _fill_powers(angles, start, needed, powers)
        run = splat(0.0)  # the terms of one row mostly follow each other
        for term in range(len(index)):
            cos_angle, sin_angle = _phasor(powers, index, term)
            run += cos[term] * cos_angle + sin[term] * sin_angle
            if term + 1 == len(index) or index[term + 1, 0] != index[term, 0]:
                at = index[term, 0] * width + start
                store(total, at, load(total, at) + run)
                run = splat(0.0)


@kernel("the derivatives of the periodic terms")
def _differentiate_terms(
    angles: Array,
    needed: Array,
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
        _fill_powers(angles, start, needed, powers)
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
