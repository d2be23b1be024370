"""A signal that repeats, but loses its phase: spin-down that switches, as in PSR B1828−11."""

import math

import numpy as np

from fitters.data.parameters import Parameter, Range, Values
from fitters.signals.base import GaussianProcess
from fitters.signals.scaled_columns import rms_in_seconds
from timing3body.numerics import Array

_SPACING = 2 / 3  # cycles in the span; at 1 the process would repeat after the span
_SIDE_MODES = {1: 12, 2: 6, 3: 6}  # on each side of each harmonic


class QuasiPeriodic(GaussianProcess):
    """A Gaussian process of three harmonics of `frequency` (cycles a day), each a Lorentzian line.

    The fundamental's half width is uniform over `widths`, in cycles in the span, and its rms is
    log-uniform over `sizes` (s). The rms of each harmonic is one fitted ratio times that of the one
    before.
    """

    def __init__(
        self, name: str, days: Array, frequency: float, widths: Range, sizes: Range
    ) -> None:
        self.frequency, span = frequency, float(np.ptp(days))
        self.harmonics = [order * frequency for order in _SIDE_MODES]
        order, offset = np.transpose(
            [(h, k * _SPACING) for h, side in _SIDE_MODES.items() for k in range(-side, side + 1)]
        )
        kept = order * frequency * span + offset > 0
        self.name, self._order, self._offset = name, order[kept], offset[kept]
        phase = math.tau * np.outer(days, self._order * frequency + self._offset / span)
        self.basis = np.hstack([np.cos(phase), np.sin(phase)])
        self._same_line = 1.0 * (self._order[:, None] == self._order)
        self.parameters = (
            rms_in_seconds(f"{name}: rms", sizes),
            Parameter(f"{name}: width", min(2 * widths[0], widths[1]), "", bounds=widths),
            Parameter(f"{name}: ratio", 0.1, "", bounds=(0.01, 0.5), log_unit=1.0),
        )

    def log_variances(self, values: Values) -> Array:
        size, width, ratio = (np.asarray(values[p.name])[..., None] for p in self.parameters)
        line = 1 / (1 + (self._offset / (self._order * width)) ** 2)
        logs = np.log(size**2 * line / (line @ self._same_line))
        logs = logs + 2 * (self._order - 1) * np.log(ratio)
        return np.concatenate([logs, logs], axis=-1)
