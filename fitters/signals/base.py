"""A signal has named parameters, and gives a delay, white variances or a Gaussian process.

A hypothesis is a list of signals. A signal holds only arrays, so it is cheap to send to a worker.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from fitters.data.basis import Basis
from fitters.data.dataset import EVERY_TOA, Dataset
from fitters.data.noise import Noise
from fitters.data.parameters import Parameter, Values
from fitters.data.prior_rows import PriorRows
from timing3body.errors import Timing3BodyError
from timing3body.numerics import Array, complex_step
from timing3body.parfile import Line

# The logarithm of a variance grows by this much when log10 of its rms grows by one.
PER_DECADE = 2 * math.log(10)


class Signal:
    parameters: tuple[Parameter, ...] = ()


@dataclass(frozen=True, eq=False)
class LinearDelay(Signal):
    """A delay of `columns`·coefficients (s), whose coefficients a likelihood integrates out.

    Each has a flat prior, unless the linear `priors` have a row for it.
    """

    columns: Array
    priors: PriorRows = field(default_factory=PriorRows)


class Evaluation(NamedTuple):
    """A delay in `seconds` at each TOA, and the `pulls` of the priors on its parameters.

    A pull is the residual of a prior that counts as a measurement, in units of its width.
    `jacobian` and `pull_jacobian` have the model's derivatives for the TOAs and for those priors.
    They have a column for each parameter, if derivatives were asked for.
    """

    seconds: Array
    jacobian: Array
    pulls: Array
    pull_jacobian: Array


class Delay(Signal, ABC):
    """A delay whose parameters are not integrated out."""

    @abstractmethod
    def evaluate(self, values: Values, *, derivatives: bool = False) -> Evaluation:
        """The delay at these `values`. Raises a `Timing3BodyError` if they are impossible."""

    def evaluate_each(self, rows: Sequence[Values]) -> Iterator[Evaluation | None]:
        """Yield the delay for each set of values in `rows`, or None for an impossible one."""
        for values in rows:
            try:
                yield self.evaluate(values)
            except Timing3BodyError:
                yield None


class NoiseSettings(NamedTuple):
    """The options with which the noise signals of a data set are built.

    The red noise's Fourier modes should reach `cycles` in the span. `session` is the time (days)
    within which TOAs share an ECORR offset; None means PINT's one second. `stationary` gives the
    power laws more slow modes than a par file can state.
    """

    cycles: float = 0.0
    session: float | None = None
    stationary: bool = False


class NoiseSignal(Signal, ABC):
    """One source of noise, which a report calls its `kind`.

    Its lines take the place of those whose keyword matches `replaces`. That is None if no par file
    can state it.
    """

    rank: int  # the plainest noise has the lowest, and comes first
    kind: str
    replaces: str | None = None

    @classmethod
    def for_data(cls, data: Dataset, settings: NoiseSettings) -> Self | None:
        """The signal that is fitted to `data` whenever their noise is, if there is one."""
        return None

    @abstractmethod
    def applied(self, noise: Noise, values: Values) -> Noise:
        """`noise`, with this signal's part of it set from `values`."""

    def start(self, scatter: float, *, flat: bool) -> dict[str, float]:
        """Starting values for a fit to residuals that `scatter` by so many times their errors.

        The likelihood can have one peak for a steep spectrum and one for a `flat` one, so each has
        a start.
        """
        return {parameter.name: parameter.value for parameter in self.parameters}

    def sigmas_from_none(self, values: Values, errors: Values) -> float:
        """A lower bound on the significance of this noise, in σ.

        It is the variance over its own error. `errors` are those of the parameters' coordinates,
        and the first coordinate must be log10 of an rms.
        """
        return 1 / (PER_DECADE * float(errors[self.parameters[0].name]) + 1e-300)

    def for_par_file(self, data: Dataset) -> "NoiseSignal":
        """The nearest signal that a par file can state."""
        return self

    def lines(self, values: Values) -> list[Line]:
        """The signal as a par file states it."""
        stated = () if self.replaces is None else self.parameters
        return [_line(parameter.name, values[parameter.name]) for parameter in stated]


class VarianceChange(NamedTuple):
    """The `slopes` (s²) of the variances of these `rows`, by the coordinate of one parameter.

    The rows are TOAs, or epochs if the change is one `of_epochs`.
    """

    rows: Array | slice
    slopes: Array
    of_epochs: bool = False


class WhiteVariance(NoiseSignal):
    """Noise that is independent between TOAs, or between epochs."""

    @abstractmethod
    def changes(self, values: Values) -> dict[str, VarianceChange]:
        """How each parameter changes the variances, by name."""


class GaussianProcess(NoiseSignal):
    """A fixed `basis`, with independent, normal coefficients. `name` is its key in a `Noise`.

    A periodic process lists the frequencies of its `harmonics`, in cycles a day.
    """

    name: str
    basis: Basis
    harmonics: Sequence[float] = ()

    @abstractmethod
    def log_variances(self, values: Values) -> Array:
        """ln of each coefficient's prior variance, along the last axis.

        It must be analytic in the `values`, since `slopes` differentiates it by a complex step.
        """

    def applied(self, noise: Noise, values: Values) -> Noise:
        return noise.with_basis(self.name, self.basis * np.exp(self.log_variances(values) / 2))

    def gradient(self, values: Values, by_log_variance: Array) -> dict[str, float]:
        """The derivatives of −2 ln L by the coordinates, from those by the `log_variances`."""
        pairs = zip(self.parameters, (self.slopes(values) @ by_log_variance).tolist(), strict=True)
        return {parameter.name: slope for parameter, slope in pairs}

    def slopes(self, values: Values) -> Array:
        """The derivatives of the `log_variances`, with a row for each parameter's coordinate."""
        steps = 1j * complex_step.STEP * np.eye(len(self.parameters))
        stepped = {
            p.name: p.value_at(p.coordinate(values[p.name]) + step)
            for p, step in zip(self.parameters, steps, strict=True)
        }
        return np.asarray(self.log_variances(stepped).imag / complex_step.STEP)


def parameters_of(signals: Sequence[Signal]) -> tuple[Parameter, ...]:
    return tuple(parameter for signal in signals for parameter in signal.parameters)


def _line(name: str, value: float) -> Line:
    """The par-file line of a noise parameter, whose `name` is a keyword and any TOA selector."""
    keyword, *selector = name.split()
    is_for_all = keyword in ("EFAC", "EQUAD", "ECORR") and not selector
    return Line(keyword, (*(EVERY_TOA if is_for_all else selector), f"{value:.10g}"))
