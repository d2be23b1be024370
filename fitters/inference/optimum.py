"""A point of the whole model, with the linearisation there. Loops carry these, not results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from fitters.data.dataset import Dataset, Timing
from fitters.data.noise import MEASURED_DM
from fitters.data.parameters import Parameter, Range
from fitters.data.prior_rows import FittedPrior, PriorRows
from fitters.inference.decisions import NO_SOLUTION
from fitters.likelihoods.covariance import process_delays, whiten
from fitters.likelihoods.projector import Projector
from fitters.numerics.bounded import bounded_step
from fitters.numerics.descent import CONVERGED_GAIN
from fitters.numerics.linear import Decomposition, variance_factor
from fitters.runtime.diagnostics import collected_warnings
from fitters.runtime.progress import beat
from fitters.signals.orbits import orbital_parameters
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.system import System

_SHARE_OF_THE_WAY = 0.99  # to a bound, on which some derivatives vanish or are infinite


class Linearisation(NamedTuple):
    """The linear least-squares problem of the whole model, about one point.

    `root`·`root`ᵀ is the covariance, except along the rows of `open_directions`, which the data do
    not determine. `columns` is the design matrix, and `leverage` the diagonal of the hat matrix.
    One more Gauss–Newton `step` would lower χ² by `gain`, or by `allowed_gain` within the bounds.
    `at_edge` marks the timing parameters that a bound stops.
    """

    columns: Array
    root: Array
    open_directions: Array
    leverage: Array
    step: Array
    gain: float
    allowed_gain: float
    at_edge: Array


class Ties(NamedTuple):
    """The derivatives of all parameters by the `independent` ones, and the user's `bounds`."""

    matrix: Array
    independent: Array
    bounds: Mapping[str, Range]


class Mirror(NamedTuple):
    """The rise of χ² for the best mirror image under KOPEIKIN Y, and whether that excludes it."""

    delta_chi2: float
    excluded: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """A fit of the whole model to `data`: its values, residuals, χ² and linearisation.

    `system` has the orbits, and is None if there are none or PINT keeps the orbit. `timing` is
    linearised about this point.

    `chi2` is that of the TOAs and any wideband DMs. The fit minimises `total_chi2`; the errors
    include the priors.
    """

    data: Dataset
    timing: Timing
    system: System | None
    converged: bool
    chi2: float
    dof: int
    residuals: Array  # s
    parameters: Mapping[str, Parameter]
    linearisation: Linearisation = field(repr=False)
    priors: tuple[FittedPrior, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    other_minima: tuple["Optimum", ...] = field(default=(), repr=False)
    mirror: Mirror | None = None

    @property
    def prior_chi2(self) -> float:
        return math.fsum(prior.chi2 for prior in self.priors)

    @property
    def total_chi2(self) -> float:
        return self.chi2 + self.prior_chi2

    @property
    def variance_factor(self) -> float:
        """The change of χ² over 1σ, with the errors scaled to a poor fit."""
        return variance_factor(self.chi2, self.dof)

    @property
    def is_solution(self) -> bool:
        """Whether χ²/dof is under `NO_SOLUTION`. A worse fit measures nothing."""
        return self.chi2 < NO_SOLUTION * self.dof

    @property
    def dynamics(self) -> str:
        return self.system.dynamics if self.system else "keplerian"

    @property
    def linearised_data(self) -> Dataset:
        """The data, with the timing model at this point."""
        return replace(self.data, timing=self.timing)

    @property
    def wrms(self) -> float:
        """The weighted rms of the `postfit_residuals`, in seconds."""
        return self._weighted_rms(self.postfit_residuals)

    @cached_property
    def white_wrms(self) -> float | None:
        """The weighted rms (s) less the likeliest delay of the red noise and other such processes.

        None if there are none. Steep red noise gives the residuals a large slow trend, so `wrms`
        then says little about the precision of the timing.
        """
        if not self.data.noise.bases.keys() - {MEASURED_DM}:
            return None
        delays = process_delays(self.data.noise, self.residuals)
        return self._weighted_rms(self.residuals - sum(delays.values()))

    def _weighted_rms(self, residuals: Array) -> float:
        weights = self.data.noise.sigma**-2
        centred = residuals - np.average(residuals, weights=weights)
        return float(np.sqrt(np.average(centred**2, weights=weights)))

    @cached_property
    def postfit_residuals(self) -> Array:
        """The residuals (s) with every parameter at its fitted value.

        They differ from `residuals` only for wideband data: those keep the DM that the wideband DMs
        alone give, whereas here the TOAs correct it too.
        """
        noise = self.data.noise
        if MEASURED_DM not in noise.bases:
            return self.residuals
        return np.asarray(self.residuals - process_delays(noise, self.residuals)[MEASURED_DM])

    def white_residuals(self) -> Array:
        """The residuals, whitened by the fit's noise: independent and of unit variance under it."""
        return whiten(self.data.noise, self.residuals)

    def cost_of_priors(self) -> float:
        """The amount by which the priors raise `total_chi2`, in the linearised model."""
        if not self.priors:
            return 0.0
        free = Projector(self.columns(), self.data.noise).chi2(self.residuals)
        return self.total_chi2 - self.data.dm_chi2 - free

    def columns(self) -> Array:
        """The derivatives of the model by the fitted `parameters`."""
        return self.linearisation.columns

    def remaining_gain(self) -> float:
        """The χ² that one more Gauss–Newton step would gain, if the model were linear."""
        return self.linearisation.gain


def linearised_at(
    data: Dataset,
    timing: Timing,
    system: System | None,
    jacobian: Array | None = None,
    ties: Ties | None = None,
) -> Optimum:
    """Evaluate the model of `data` at `timing` and `system`, with its χ² and errors there.

    No step is taken. `jacobian` has the derivatives of the orbits' delay, if they are known
    already. With `ties`, only the independent parameters count as free.
    """
    residuals, slopes = timing.observed, np.zeros((data.n_toas, 0))
    with collected_warnings() as warnings:
        if system is not None:
            if system.kopeikin:
                system = replace(system, sky=timing.epochs.sky or system.sky)
            # A new model, so that the delay's accuracy is checked at the solution itself.
            wanted = system.free_keywords() if jacobian is None else ()
            delay = TOAModel(system).evaluate(timing.epochs, wanted)
            residuals, slopes = (
                residuals - delay.seconds,
                delay.jacobian if jacobian is None else jacobian,
            )
    priors, white = PriorRows.of(data.priors, timing, system), whiten(data.noise, residuals)
    columns = np.hstack([slopes, timing.design])
    columns.flags.writeable = False  # since all who ask for them share them
    rows, matrix = priors.appended(white, whiten(data.noise, columns), system)
    solved, total = (
        Decomposition.of(matrix if ties is None else matrix @ ties.matrix),
        float(rows @ rows),
    )
    beat(total, rows.size)
    parameters = [*orbital_parameters(system), *timing.parameters]
    root, open_directions, undetermined = (
        solved.covariance_root,
        solved.open_directions,
        solved.undetermined,
    )
    moving = parameters
    if ties is not None:
        root, open_directions = ties.matrix @ root, open_directions @ ties.matrix.T
        undetermined = np.count_nonzero(open_directions, axis=0) > 0
        moving = [
            replace(p, bounds=ties.bounds.get(p.name, p.bounds))
            for p in compress(parameters, ties.independent)
        ]
    step, gain = (
        bounded_step(solved, rows, *allowed_steps(moving)),
        np.sum((solved.basis.T @ rows) ** 2),
    )
    enough = 2 * CONVERGED_GAIN * variance_factor(total, rows.size)
    # An edge that a parameter is still far from may stop a step that gains nothing.
    at_edge = step.stopped[slopes.shape[1] :] & (gain >= enough)
    errors = np.where(undetermined, np.inf, np.linalg.norm(root, axis=1))
    leverage = np.einsum("ij,ij->i", solved.basis, solved.basis)
    return Optimum(
        data=data,
        timing=timing,
        system=system,
        converged=step.gain < enough,
        chi2=float(white @ white) + data.dm_chi2,
        dof=data.n_toas - solved.rank + (data.dms.dof if data.dms else 0),
        residuals=residuals,
        parameters={
            p.name: replace(p, value=float(p.value), error=float(error))
            for p, error in zip(parameters, errors, strict=True)
        },
        linearisation=Linearisation(
            columns,
            root,
            open_directions,
            leverage,
            root @ (solved.basis.T @ rows),
            float(gain),
            step.gain,
            at_edge,
        ),
        priors=priors.fitted(system),
        warnings=tuple(warnings),
    )


def allowed_steps(parameters: Sequence[Parameter]) -> tuple[Array, Array]:
    """The lowest and the highest step that keeps each of the `parameters` inside its bounds."""
    ends = np.reshape([np.subtract(p.bounds, float(p.value)) for p in parameters], (-1, 2))
    return _SHARE_OF_THE_WAY * ends[:, 0], _SHARE_OF_THE_WAY * ends[:, 1]
