"""What every analysis starts from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from fitters.data.noise import DM_NOISE, RED_NOISE, REFERENCE_MHZ, Noise
from fitters.data.parameters import Parameter
from fitters.data.priors import Prior
from timing3body.epochs import Epochs
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.parfile import Line, ParFile
from timing3body.system import System

EVERY_TOA = ("MJD", "0", "1000000")  # as a par file selects them
_LEAST_CONTRAST = 1.1


@dataclass(frozen=True, kw_only=True)
class Outlier:
    """A TOA that lies `sigmas` times the scatter of the rest from their fit."""

    row: int
    where: str  # its file and line
    mjd: float  # as that file gives it
    sigmas: float
    cause: str = ""

    def to_dict(self) -> dict[str, str | float]:
        return {"where": self.where, "mjd": self.mjd, "sigmas": self.sigmas}


class Orbit(NamedTuple):
    """An orbit's `period` in days, and the MJD of an ascending `node`."""

    name: str
    period: float
    node: float


@dataclass(frozen=True, kw_only=True)
class DmSummary:
    """The fit of `count` wideband DMs alone. Its `chi2` and `dof` are part of every fit's."""

    count: int
    chi2: float
    dof: int
    worst: str  # the file and line of the DM that lies farthest from that fit
    worst_sigmas: float
    is_followed: bool  # whether the par file lets the DM wander, by DMX or by DM noise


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

    @property
    def units(self) -> dict[str, str]:
        return {parameter.name: parameter.unit for parameter in self.parameters}

    def select(self, rows: Array) -> Self:
        """The same for the TOAs whose indices are `rows`."""
        return replace(
            self,
            mjd=self.mjd[rows],
            observed=self.observed[rows],
            design=self.design[rows],
            observer=None if self.observer is None else self.observer[rows],
        )

    @property
    def follows_dm(self) -> bool:
        """Whether nearly all TOAs have a DM that is fitted as it wanders."""
        following = [p.name.startswith(("DMX_", "DMWX")) for p in self.parameters]
        return bool(self.design[:, following].any(axis=1).mean() > 0.9)

    def selected_data(self, data: "Dataset", rows: Array) -> "Dataset | None":
        """`data.select(rows)`, if that changes this model and the noise by more than their rows."""
        return None

    def refuse_measured(self, names: Iterable[str], role: str) -> None:
        """Refuse a `role`, such as a prior, for any of the `names` that wideband DMs determine."""
        return

    def completed(self, parameters: Mapping[str, Parameter]) -> "Timing":
        """With what a fit integrates out of this model put back, as its `parameters` have it."""
        return self

    def binary(self) -> Orbit | None:
        """The orbit that is part of this model, and not one of ours."""
        return None

    def with_terms(self, terms: Sequence[tuple[Parameter, Array]]) -> "LinearTiming":
        """This linearisation, with more parameters, each of which comes with its column."""
        design = np.column_stack([self.design, *(column for _, column in terms)])
        parameters = *self.parameters, *(parameter for parameter, _ in terms)
        return LinearTiming(self.mjd, self.observed, design, parameters, observer=self.observer)

    def numbered_tim(self) -> str | None:
        """The TOAs with their pulse numbers, as a FORMAT 1 file; None if there are no TOAs."""
        return None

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
    where: Sequence[str] = field(default=(), repr=False)  # each TOA's file and line
    receivers: Array | None = None  # the name of each TOA's receiver, or else of its site
    observatories: Array | None = None  # the name of each TOA's
    clipped: tuple[Outlier, ...] = ()  # left out already
    priors: tuple[Prior, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # TOAs that share their white noise: each group's selector in a par file, and each TOA's group.
    selectors: tuple[tuple[str, ...], ...] = (EVERY_TOA,)
    grouping: Array | None = None
    outlier_probability: Array | None = None  # under heavy tails, which set the `weights`
    weights: Array | None = None  # each TOA's white variance has been divided by its weight
    stated_noise: Noise | None = None  # the par file's, where a fit has replaced that `noise`
    has_dms: bool = False  # whether any TOA comes with a wideband DM measurement
    dms: DmSummary | None = None  # if those are used; `timing` and `noise` are then given them
    rebuild: Callable[[ParFile], "Dataset"] | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        mjd, orbits = self.timing.mjd, len(self.par.system.companions) if self.par.system else 0
        return (
            f"<Dataset of {self.par.pulsar}: {self.n_toas:,} {'simulated ' * self.simulated}TOAs "
            f"from {self.source}, MJD {float(mjd.min()):.0f} to {float(mjd.max()):.0f}; "
            f"{orbits} orbits and {len(self.timing.parameters)} timing parameters>"
        )

    @property
    def group(self) -> Array:
        return np.zeros(self.n_toas, int) if self.grouping is None else self.grouping

    @property
    def dispersion(self) -> Array | None:
        """Each TOA's delay by a change of DM, over that at 1400 MHz. None if they hardly differ."""
        if (frequency := self.labels.get("frequency_mhz")) is None:
            return None
        # A frequency of zero stands for an infinite one.
        factors = (REFERENCE_MHZ / np.where(frequency > 0, frequency, np.inf).astype(float)) ** 2
        low, high = np.quantile(factors, (0.05, 0.95))
        return factors if high > _LEAST_CONTRAST * low else None

    def place(self, row: int) -> str:
        """Where a user finds the TOA with the index `row`."""
        return self.where[row] if self.where else f"{self.source}, TOA {row + 1}"

    def select(self, rows: Array) -> "Dataset":
        """The TOAs whose indices are `rows`, with the same pulse numbers and noise."""
        if (selected := self.timing.selected_data(self, rows)) is not None:
            return selected
        return replace(
            self,
            timing=self.timing.select(rows),
            noise=self.noise.select(rows),
            stated_noise=self.stated_noise and self.stated_noise.select(rows),
            errors=self.errors[rows],
            labels={name: column[rows] for name, column in self.labels.items()},
            where=[self.place(row) for row in rows],
            receivers=None if self.receivers is None else self.receivers[rows],
            observatories=None if self.observatories is None else self.observatories[rows],
            grouping=None if self.grouping is None else self.grouping[rows],
            outlier_probability=None
            if self.outlier_probability is None
            else self.outlier_probability[rows],
            weights=None if self.weights is None else self.weights[rows],
            rebuild=self.rebuild and partial(_rebuilt_rows, self.rebuild, rows),
        )

    def under(self, par: ParFile) -> "Dataset":
        """The same TOAs, with the same pulse numbers, and another par file."""
        if self.rebuild is None or (
            par.timing == self.par.timing and isinstance(self.timing, LinearTiming)
        ):
            return replace(self, par=par)
        rebuilt = replace(self.rebuild(par), priors=self.priors)
        return rebuilt.weighted(self.weights, self.outlier_probability)

    def as_stated(self) -> "Dataset":
        """With the noise that the par file states, in place of any that a fit has given it."""
        if (noise := self.stated_noise) is None:
            return self
        return replace(self, noise=noise, stated_noise=None, weights=None, outlier_probability=None)

    def weighted(self, weights: Array | None, outlier_probability: Array | None) -> "Dataset":
        """The same data, with these `weights` in place of any that they had."""
        if weights is self.weights:
            return self
        old, new = (1.0 if each is None else each for each in (self.weights, weights))
        noise = replace(self.noise, sigma=self.noise.sigma * np.sqrt(old / new))
        return replace(self, noise=noise, weights=weights, outlier_probability=outlier_probability)

    def with_observed(self, observed: Array) -> "Dataset":
        """Other residuals at the same times. PINT is not needed to fit them."""
        timing = self.timing
        linear = LinearTiming(
            timing.mjd, observed, timing.design, timing.parameters, observer=timing.observer
        )
        dms = self.dms and replace(self.dms, count=0, chi2=0.0, dof=0, worst_sigmas=0.0)
        return replace(self, timing=linear, simulated=True, files=(), rebuild=None, dms=dms)

    def fingerprint(self) -> list[Array | str]:
        """All that a fit of linear timing depends on."""
        timing, noise = self.timing, self.noise
        parts = [timing.mjd, timing.observed, timing.design, noise.sigma, noise.epoch_sigma]
        # Fitted noise starts from the raw errors and their groups, and replaces only some bases.
        parts += [self.errors, self.group]
        others = noise.without(RED_NOISE, DM_NOISE).basis
        dispersive = np.asarray(noise.bases[DM_NOISE]) if DM_NOISE in noise.bases else None
        optional = timing.observer, noise.epoch, noise.red, dispersive, others
        names = repr((self.selectors, [parameter.name for parameter in timing.parameters]))
        if self.priors:
            # A prior on a linear parameter counts from its present value.
            names += repr((self.priors, [float(p.value) for p in timing.parameters]))
        return [self.par.text(), names, *parts, *("none" if p is None else p for p in optional)]

    @property
    def n_toas(self) -> int:
        return self.timing.mjd.size

    @property
    def dm_chi2(self) -> float:
        """The part of χ² that wideband DMs have alone, and that no orbit or noise changes."""
        return self.dms.chi2 if self.dms else 0.0

    @property
    def more_data(self) -> str:
        """Advice for too few TOAs."""
        unused = self.has_dms and self.dms is None
        return "fit their DM measurements too with --wideband, " * unused + "add TOAs"


def checked_dataset(data: object, analysis: str) -> Dataset:
    """`data`, if it is a `Dataset`. A user may hand files to an `analysis`, as to its command."""
    if not isinstance(data, Dataset):
        raise InputError(
            f"{analysis} takes a Dataset, not {type(data).__name__}; "
            f"call fitters.{analysis}(fitters.load(par, toas))"
        )
    return data


def _rebuilt_rows(rebuild: Callable[[ParFile], Dataset], rows: Array, par: ParFile) -> Dataset:
    return rebuild(par).select(rows)
