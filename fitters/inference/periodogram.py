"""What a sinusoid gains at each frequency, with the timing model and the noise marginalised."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from fitters.likelihoods.covariance import Projector
from timing3body.errors import InputError
from timing3body.numerics import Array

SHORTEST_DEFAULT_PERIOD = 2.0  # days
_LONGEST_DEFAULT_PERIOD = 2.0  # spans
_OVERSAMPLING = 5
_MOST_SAMPLES = 2e10  # TOAs times frequencies
_CHUNK = 2**20
STRONG_ALIAS = 0.9  # the share of a signal's amplitude that such an alias keeps
_LIMIT_BINS = 240


def frequency_grid(days: Array, shortest: float | None, longest: float | None) -> Array:
    """The frequencies to search, in cycles a day, for TOAs at these `days`.

    The `shortest` and `longest` periods are in days. By default the grid starts at a period of
    twice the span, and stops half-way to the sampling's first strong alias.
    """
    span = float(np.ptp(days))
    low, high = (
        1 / (longest or _LONGEST_DEFAULT_PERIOD * span),
        1 / (shortest or SHORTEST_DEFAULT_PERIOD),
    )
    step = 1 / (_OVERSAMPLING * span)
    if not low < high:
        raise InputError(
            f"no period lies between {1 / high:g} and {1 / low:g} days; widen the range"
        )
    if (high - low) / step * days.size > _MOST_SAMPLES:
        raise InputError(
            f"{days.size:,} TOAs at {(high - low) / step:.2g} frequencies are past the limit of "
            f"{_MOST_SAMPLES:.0e} samples; raise the shortest period, or average the TOAs"
        )
    if shortest is None:
        high = min([high, *window_peaks(days, STRONG_ALIAS, 10)[:1] / 2])
    return np.arange(low, max(high, low + 2 * step), step)


def window_peaks(days: Array, least: float, fewest_cycles: float = 1.5) -> Array:
    """The frequencies (cycles a day) by which the sampling shifts a signal into its aliases.

    Each keeps at `least` this share of the amplitude, and has `fewest_cycles` in the span.
    """
    span = float(np.ptp(days))
    size = 2 ** math.ceil(math.log2(span * 2 * _OVERSAMPLING / 0.1))
    counts = np.bincount(((days - days.min()) / 0.1).round().astype(int))
    window, frequency = np.abs(np.fft.rfft(counts, size)), np.fft.rfftfreq(size, 0.1)
    neighbours = np.maximum(np.roll(window, 1), np.roll(window, -1))
    peaks = frequency[(window >= neighbours) & (window > least * days.size)]
    return np.asarray(peaks[peaks > fewest_cycles / span])


@dataclass(frozen=True, eq=False)
class Periodogram:
    """`curvature[f]` is the 2 × 2 inverse covariance of the amplitudes of cos and sin."""

    frequency: Array
    delta_chi2: Array
    amplitudes: Array
    curvature: Array
    bandwidth: float  # about the number of independent frequencies

    @classmethod
    def of(
        cls, days: Array, residuals: Array, project: Projector, frequency: Array
    ) -> "Periodogram":
        """Fit a sinusoid of each `frequency` (cycles a day) to the `residuals` (s) at `days`.

        `project` whitens them, and removes what the timing model absorbs.
        """
        target = project(residuals)
        curvature, overlap = np.empty((frequency.size, 2, 2)), np.empty((frequency.size, 2))
        size = max(1, _CHUNK // days.size)
        for at in range(0, frequency.size, size):
            phase = 2 * np.pi * np.outer(days, frequency[at : at + size])
            cos, sin = project(np.cos(phase)), project(np.sin(phase))
            pairs = (cos, cos), (cos, sin), (sin, sin)
            cc, cs, ss = (np.einsum("tf,tf->f", *pair) for pair in pairs)
            curvature[at : at + size] = np.transpose([[cc, cs], [cs, ss]])
            overlap[at : at + size] = np.transpose([target @ cos, target @ sin])
        weights = project.noise.sigma**-2.0
        # A sinusoid that the model absorbs whole leaves only rounding.
        curvature += 1e-12 * weights.sum() * np.eye(2)
        amplitudes = np.linalg.solve(curvature, overlap[..., None])[..., 0]
        spread = np.cov(days, aweights=weights, ddof=0)
        bandwidth = float(np.ptp(frequency) * np.sqrt(4 * np.pi * spread))
        return cls(frequency, (amplitudes * overlap).sum(axis=1), amplitudes, curvature, bandwidth)

    def false_alarm(self, delta_chi2: float) -> float:
        """The chance of so high a peak anywhere in the band (Baluev 2008, MNRAS 385, 1279)."""
        z = max(delta_chi2, 1.0) / 2
        return -math.expm1(math.log1p(-math.exp(-z)) - self.bandwidth * math.exp(-z) * math.sqrt(z))

    def threshold(self, false_alarm: float) -> float:
        """The fall of χ² that noise alone exceeds with the chance `false_alarm`."""
        return float(optimize.brentq(lambda gain: self.false_alarm(gain) - false_alarm, 1, 1500))

    def bins(self) -> list[Array]:
        """The rows behind each of the `limits`, from the shortest period to the longest."""
        edges = np.geomspace(self.frequency[0], self.frequency[-1], _LIMIT_BINS)
        cuts = np.unique(np.searchsorted(self.frequency, edges[1:-1]))
        return [rows for rows in np.split(np.arange(self.frequency.size), cuts)[::-1] if rows.size]

    def limits(self, false_alarm: float, confidence: float) -> tuple[Array, Array]:
        """Periods (days), and the amplitude (s) at each that would be found with this `confidence`.

        A peak is found if it passes the threshold for `false_alarm`, with the noise held. Each
        period is the least sensitive one of its bin, so a limit holds for the whole bin.
        """
        principal = np.linalg.eigvalsh(self.curvature).clip(1e-300)
        worst = np.array([rows[principal[rows, 0].argmin()] for rows in self.bins()])
        share = np.sin(np.pi * (np.arange(12) + 0.5) / 24) ** 2
        by_phase = principal[worst, :1] * share + principal[worst, 1:] * (1 - share)
        threshold = self.threshold(false_alarm)
        low = 0.5 * threshold / by_phase.max(axis=1)
        high = (20 + 4 * threshold) / by_phase.min(axis=1)
        for _ in range(16):
            middle = np.sqrt(low * high)
            strength = (middle[:, None] * by_phase).clip(max=1e4)
            found = stats.ncx2.sf(threshold, 2, strength).mean(axis=1) > confidence
            low, high = np.where(found, low, middle), np.where(found, middle, high)
        return 1 / self.frequency[worst], np.sqrt(high)
