"""The result of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fitters.fitting.cautions import (
    constraint_cautions,
    edge_on_cautions,
    goodness_cautions,
    mass_cautions,
    relativity_cautions,
)
from fitters.fitting.linear import Decomposition
from fitters.fitting.masses import Masses, derive_masses
from fitters.fitting.noise_fit import NoiseFit
from fitters.fitting.orbits import OrbitProblem
from fitters.fitting.theory_check import TheoryCheck, check_theory
from fitters.observations.dataset import Dataset, Parameter, Timing
from fitters.results.display import Displayable
from fitters.results.serialise import document
from timing3body.errors import IntegrationError
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.parameters import PARAMETERS, stem
from timing3body.parfile.orbit import value_texts
from timing3body.system import System
from timing3body.term_checks import term_warnings


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Displayable):
    """`covariance` follows the order of `parameters`. `system` is None if PINT keeps the orbit."""

    data: Dataset
    timing: Timing
    system: System | None
    converged: bool
    chi2: float
    dof: int
    residuals: Array  # s
    parameters: Mapping[str, Parameter]
    covariance: Array
    masses: Masses | None
    theory_check: TheoryCheck | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    noise_fit: NoiseFit | None = None  # `data.noise` is then the fitted noise

    @property
    def dynamics(self) -> str:
        return self.system.dynamics if self.system else "keplerian"

    @property
    def files(self) -> tuple[Path, ...]:
        return self.data.files

    @property
    def wrms(self) -> float:
        """The weighted rms of the residuals, in seconds."""
        weights = self.data.noise.sigma**-2
        centred = self.residuals - np.average(self.residuals, weights=weights)
        return float(np.sqrt(np.average(centred**2, weights=weights)))

    @property
    def bic(self) -> float:
        return float(self.chi2 + (self.data.n_toas - self.dof) * np.log(self.data.n_toas))

    def par_text(self) -> str:
        """The post-fit par file."""
        errors = {name: parameter.error for name, parameter in self.parameters.items()}
        lines = self.timing.par_lines(self.data.par, errors)
        state = "fit" if self.converged else "fit that DID NOT CONVERGE"
        kind = "simulated TOAs" if self.data.simulated else "TOAs"
        quality = f"chi2 {self.chi2:.2f}, dof {self.dof}"
        head = f"# timing3body {state}: {self.data.n_toas} {kind}, {quality}\n"
        par = replace(self.data.par, timing=lines, system=self.system)
        if self.noise_fit:
            par = self.noise_fit.model.written_into(par, self.noise_fit.vector)
        return head + par.text(errors)

    def columns(self) -> Array:
        """The derivatives of the model by `parameters`."""
        if self.system is None:
            return self.timing.design
        model = TOAModel(self.system)
        orbital = model.evaluate(self.timing.epochs, model.free_parameters).jacobian
        return np.hstack([orbital, self.timing.design])

    def remaining_gain(self) -> float:
        """The χ² that one more Gauss–Newton step would gain, if the model were linear."""
        whiten = self.data.noise.whiten
        basis = Decomposition.of(whiten(self.columns())).basis
        return float(np.sum((basis.T @ whiten(self.residuals)) ** 2))

    def to_dict(self) -> dict[str, Any]:
        return document(
            pulsar=self.data.par.pulsar,
            simulated=self.data.simulated,
            dynamics=self.dynamics,
            relativity=self.system.relativity if self.system else "none",
            converged=self.converged,
            n_toas=self.data.n_toas,
            chi2=self.chi2,
            dof=self.dof,
            wrms_us=self.wrms * 1e6,
            bic=self.bic,
            parameters={
                name: {
                    "value": p.value,
                    "error": p.error,
                    "unit": p.unit,
                    "text": p.text or repr(p.value),
                }
                for name, p in self.parameters.items()
            },
            covariance={"parameters": list(self.parameters), "matrix": self.covariance},
            derived=self.masses.to_dict() if self.masses else {},
            noise=self.noise_fit
            and {p.name: {"value": p.value, "unit": p.unit} for p in self.noise_fit.parameters},
            theory_check=self.theory_check and asdict(self.theory_check),
            notes=[str(note) for note in self.notes],
            warnings=[str(warning) for warning in self.warnings],
        )


def summarise(
    data: Dataset,
    timing: Timing,
    system: System | None,
    residuals: Array,
    decomposition: Decomposition,
    *,
    converged: bool,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> FitResult:
    """Gather the errors and cautions of a fit to `data` that ended at `timing` and `system`.

    `residuals` are in seconds. `decomposition` is that of the whitened derivatives: the orbits'
    first, then the rest. `notes` and `warnings` follow those of the data.
    """
    orbital, masses, check, cautions = [], None, None, list(warnings)
    root = decomposition.covariance_root
    if system is not None:
        model, values, texts = TOAModel(system), system.values(), value_texts(system)
        orbital = [
            Parameter(name, values[name], PARAMETERS[stem(name)].unit, text=texts[name])
            for name in model.free_parameters
        ]
        ours = slice(len(orbital))
        masses = derive_masses(system, root[ours], decomposition.open_directions[:, ours])
        cautions += [*model.range_warnings(), *mass_cautions(masses)]
        cautions += edge_on_cautions(system, masses)
        cautions += relativity_cautions(system, np.sum(data.noise.sigma**-2.0) ** -0.5)
        if system.dynamics not in ("keplerian", "nbody"):
            try:
                problem = OrbitProblem(timing.epochs, residuals, timing.design, data.noise)
                check = check_theory(system, masses, problem)
                cautions += check.cautions(system.dynamics)
            except IntegrationError as error:
                cautions.append(f"Integrated directly, this solution fails: {error}.")

    covariance, undetermined = root @ root.T, decomposition.undetermined
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    errors = np.where(undetermined, np.inf, np.linalg.norm(root, axis=1))
    parameters = {
        parameter.name: replace(parameter, value=float(parameter.value), error=float(error))
        for parameter, error in zip([*orbital, *timing.parameters], errors, strict=True)
    }
    chi2 = float(np.sum(data.noise.whiten(residuals) ** 2))
    dof = data.n_toas - decomposition.rank
    if system is not None:
        cautions += term_warnings(system, {name: p.error for name, p in parameters.items()})
    if not converged:
        cautions.insert(0, "The fit did not converge. Do not use its values or its errors.")
    cautions += [*constraint_cautions(parameters, system), *goodness_cautions(chi2, dof)]
    return FitResult(
        data=data,
        timing=timing,
        system=system,
        converged=converged,
        chi2=chi2,
        dof=dof,
        residuals=residuals,
        parameters=parameters,
        covariance=covariance,
        masses=masses,
        theory_check=check,
        notes=(*data.notes, *notes),
        warnings=(*data.warnings, *cautions),
    )
