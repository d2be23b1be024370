"""Delays of known shapes and unknown sizes."""

from collections.abc import Mapping, Sequence

import numpy as np

from fitters.data.parameters import Parameter, Range, Values
from fitters.signals.base import GaussianProcess
from timing3body.numerics import Array


class ScaledColumns(GaussianProcess):
    """A Gaussian process on given columns, whose coefficients share one rms within each group.

    `groups` maps the name of each rms (s) to its columns. Each prior is log-uniform over `sizes`.
    """

    def __init__(
        self, name: str, groups: Mapping[str, Array], sizes: Range, harmonics: Sequence[float] = ()
    ) -> None:
        self.name, self.basis, self.harmonics = name, np.hstack([*groups.values()]), harmonics
        self.parameters = tuple(rms_in_seconds(keyword, sizes) for keyword in groups)
        self._counts = [columns.shape[1] for columns in groups.values()]

    def log_variances(self, values: Values) -> Array:
        sizes = np.stack([values[p.name] for p in self.parameters], axis=-1)
        return np.repeat(2 * np.log(sizes), self._counts, axis=-1)


def rms_in_seconds(name: str, sizes: Range) -> Parameter:
    return Parameter(name, sizes[0], "s", bounds=sizes, log_unit=1.0)
