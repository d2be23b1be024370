"""Sums of periodic terms whose arguments combine two linearly advancing angles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from timing3body.numerics import Array, complex_step
from timing3body.numerics.kernels import aligned_zeros, kernel, padded
from timing3body.numerics.tracing import WIDTH, Buffer, Value, Variable, lanes, loop, when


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
        _add_terms(total, *self._arguments(times))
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
            complex_step.derivatives(np.stack([self.cos, self.sin], axis=-1)),
            len(self.cos),
            np.pad(weights, ((0, 0), (0, width - count))),
            by_amplitude,
            by_angle,
            *self._arguments(times),
        )
        turned = by_angle[:, :count].T
        return (
            by_amplitude[:, :count].T
            + turned @ complex_step.derivatives(self.phase)
            + turned * times[:, None] @ complex_step.derivatives(self.rate)
        )

    def _arguments(self, times: Array) -> tuple[Any, ...]:
        """Those of `_Terms`."""
        phase, rate = complex_step.value(self.phase), complex_step.value(self.rate)
        angles = np.zeros((phase.size, padded(times.size)))
        angles[:, : times.size] = phase[:, None] + rate[:, None] * times
        needed = np.ones(phase.size, np.int64)
        np.maximum.at(needed, self.index[:, [1, 3]], np.abs(self.index[:, [2, 4]]))
        # Each angle has room for its multiples of both signs; the zeroth lies in the middle.
        middles = (2 * np.cumsum(needed + 1) - needed - 1) * _PHASOR
        powers = aligned_zeros(2 * int((needed + 1).sum()) * _PHASOR)
        places = middles[self.index[:, [1, 3]]] + self.index[:, [2, 4]] * _PHASOR
        ends_run = np.diff(self.index[:, 0], append=-1) != 0
        index = np.ascontiguousarray(np.column_stack([self.index, places, ends_run]))
        amplitudes = complex_step.value(np.stack([self.cos, self.sin], axis=-1))
        ranges = np.column_stack([needed, middles])
        return angles, *angles.shape, ranges, powers, index, len(index), amplitudes


_PHASOR = 2 * WIDTH  # the cosines and sines of one angle at WIDTH times
_ROW, _I, _P, _J, _Q, _FIRST_PHASOR, _SECOND_PHASOR, _ENDS_RUN = _COLUMNS = range(8)


@dataclass(frozen=True)
class _Terms:
    """The terms inside a kernel, which takes WIDTH times at once."""

    angles: Buffer
    angle_count: Value
    width: Value  # the number of times, padded
    ranges: Buffer  # each angle's highest multiple, and the place of its zeroth in `powers`
    powers: Buffer
    index: Buffer
    count: Value
    amplitudes: Buffer

    def each(self, start: Any) -> Iterator[tuple[Any, list[Any], Any, Any]]:
        """Each term's number, its index, and the cosine and sine of its argument."""
        self._fill_powers(start)
        for term in loop(self.count):
            index = [self.index[term * len(_COLUMNS) + column] for column in _COLUMNS]
            (cos_p, sin_p), (cos_q, sin_q) = (
                (self.powers.load(index[column]), self.powers.load(index[column] + WIDTH))
                for column in (_FIRST_PHASOR, _SECOND_PHASOR)
            )
            yield term, index, cos_p * cos_q - sin_p * sin_q, sin_p * cos_q + cos_p * sin_q

    def _fill_powers(self, start: Any) -> None:
        """cos pθ and sin pθ of each angle, by the rule for the sum of two angles."""
        for i in loop(self.angle_count):
            angle, middle = self.angles.load(i * self.width + start), self.ranges[2 * i + 1]
            first_cos, first_sin = angle.cos(), angle.sin()
            cos, sin = Variable(lanes([1.0] * WIDTH)), Variable(lanes([]))
            for p in loop(self.ranges[2 * i] + 1):
                for sign in (1, -1):
                    self.powers.store(middle + sign * p * _PHASOR, cos.value)
                    self.powers.store(middle + sign * p * _PHASOR + WIDTH, sign * sin.value)
                cos.value, sin.value = (
                    cos.value * first_cos - sin.value * first_sin,
                    sin.value * first_cos + cos.value * first_sin,
                )


def _add(buffer: Buffer, at: Any, vector: Any) -> None:
    buffer.store(at, buffer.load(at) + vector)


@kernel
def _add_terms(total: Buffer, *arguments: Any) -> None:
    terms = _Terms(*arguments)
    run = Variable(lanes([]))  # the terms of one row mostly follow each other
    for start in loop(terms.width, WIDTH):
        for term, index, cos, sin in terms.each(start):
            run.value += terms.amplitudes[2 * term] * cos + terms.amplitudes[2 * term + 1] * sin
            with when(index[_ENDS_RUN] > 0):
                _add(total, index[_ROW] * terms.width + start, run.value)
                run.value = 0.0


@kernel
def _differentiate_terms(
    slopes: Buffer,
    parameters: Value,
    weights: Buffer,
    by_amplitude: Buffer,
    by_angle: Buffer,
    *arguments: Any,
) -> None:
    terms = _Terms(*arguments)
    for start in loop(terms.width, WIDTH):
        for term, index, cos, sin in terms.each(start):
            weight = weights.load(index[_ROW] * terms.width + start)
            cos, sin, first = weight * cos, weight * sin, 2 * term * parameters
            for n in loop(parameters):
                change = slopes[first + n] * cos + slopes[first + parameters + n] * sin
                _add(by_amplitude, n * terms.width + start, change)
            turned = terms.amplitudes[2 * term + 1] * cos - terms.amplitudes[2 * term] * sin
            for angle, multiple in ((_I, _P), (_J, _Q)):
                _add(by_angle, index[angle] * terms.width + start, index[multiple] * turned)
