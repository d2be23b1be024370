"""What every analysis starts from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fitters.observations.noise import Noise
from timing3body.epochs import Epochs
from timing3body.numerics import Array
from timing3body.parfile import Line, ParFile
from timing3body.system import System

EVERY_TOA = ("MJD", "0", "1000000")  # as a par file selects them


@dataclass(frozen=True)
class Parameter:
    """`error` is 1σ, not scaled by χ²/dof; infinite where the data cannot tell."""

    name: str
    value: float
    unit: str
    error: float = 0.0
    text: str = ""  # the value with all its digits, where a float holds too few


@dataclass(frozen=True, eq=False)
class Timing(ABC):
    """All of the timing model but our orbits, linearised about its present values.

    The residuals are `observed` − orbital delay − `design`·(changes of the parameters).
    """

    mjd: Array  # barycentric arrival times, TDB
    observed: Array  # seconds
    design: Array
    parameters: tuple[Parameter, ...]
    observer: Array | None = field(default=None, kw_only=True)  # as in `Epochs`

    @property
    def epochs(self) -> Epochs:
        return Epochs(self.mjd, self.observer)

    @abstractmethod
    def advanced(self, steps: Array, system: System | None) -> "Timing":
        """The same, linearised about parameters changed by `steps`."""

    @abstractmethod
    def par_lines(self, par: ParFile, errors: Mapping[str, float]) -> tuple[Line, ...]:
        """The par file's lines for the present values."""


@dataclass(frozen=True, eq=False)
class LinearTiming(Timing):
    """A timing model that is exactly linear, with no keywords behind it."""

    def advanced(self, steps: Array, system: System | None) -> "LinearTiming":
        moved = tuple(
            replace(parameter, value=parameter.value + step, text="")
            for parameter, step in zip(self.parameters, steps, strict=True)
        )
        return replace(self, observed=self.observed - self.design @ steps, parameters=moved)

    def par_lines(self, par: ParFile, errors: Mapping[str, float]) -> tuple[Line, ...]:
        return par.timing


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """Arrival times with their noise, and the par file that goes with them.

    `notes` say what was assumed, and `warnings` what may make the results wrong.
    """

    par: ParFile
    source: str
    timing: Timing
    noise: Noise
    errors: Array  # as the file gives them, before EFAC and EQUAD
    simulated: bool = False
    files: tuple[Path, ...] = ()
    labels: Mapping[str, Array] = field(default_factory=dict)  # columns that identify each TOA
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # TOAs that share their white noise: each group's selector in a par file, and each TOA's group.
    selectors: tuple[tuple[str, ...], ...] = (EVERY_TOA,)
    grouping: Array | None = None
    rebuild: Callable[[ParFile], "Dataset"] | None = field(default=None, repr=False)

    @property
    def group(self) -> Array:
        return np.zeros(self.n_toas, int) if self.grouping is None else self.grouping

    def under(self, par: ParFile) -> "Dataset":
        """The same TOAs, with the same pulse numbers, and another par file."""
        if self.rebuild is None or (
            par.timing == self.par.timing and isinstance(self.timing, LinearTiming)
        ):
            return replace(self, par=par)
        return self.rebuild(par)

    def with_observed(self, observed: Array) -> "Dataset":
        """Other residuals at the same times. PINT is not needed to fit them."""
        timing = self.timing
        linear = LinearTiming(
            timing.mjd, observed, timing.design, timing.parameters, observer=timing.observer
        )
        return replace(self, timing=linear, simulated=True, files=(), rebuild=None)

    def fingerprint(self) -> list[Array | str]:
        """All that a fit of linear timing depends on."""
        timing, noise = self.timing, self.noise
        parts = [timing.mjd, timing.observed, timing.design, noise.sigma, noise.epoch_sigma]
        return [self.par.text(), *parts, *(p for p in (noise.epoch, noise.basis) if p is not None)]

    @property
    def n_toas(self) -> int:
        return self.timing.mjd.size
