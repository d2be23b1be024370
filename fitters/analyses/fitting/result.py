"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fitters.data.constraints import Constraints
from fitters.data.dataset import Outlier
from fitters.diagnostics.equivalence import SEPDELTA, DeltaLimit
from fitters.diagnostics.mass_records import Masses
from fitters.diagnostics.masses import masses_of
from fitters.diagnostics.minima import Minimum, minimum_of, parameters_to_dict
from fitters.diagnostics.noise_check import NoiseCheck, StatedFit
from fitters.diagnostics.theory_check import TheoryCheck
from fitters.inference.optimum import Optimum
from fitters.inference.profile import Profile
from fitters.results.display import Displayable
from fitters.results.serialise import document
from fitters.signals.noise_model import FittedNoise
from timing3body.numerics import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Optimum, Displayable):
    """The result of `fit`.

    Attributes
    ----------
    parameters : dict of Parameter
        By keyword. Each has a `value`, a 1σ `error` and a `unit`, or `quantity` and `uncertainty`.
    covariance : ndarray
        In the order of `parameters`. Those that only wideband DMs determine come last.
    chi2, dof : float, int
        χ² under the noise of the best hypothesis, and its degrees of freedom.
    converged : bool
        Whether the fit reached a minimum.
    data : Dataset
        The data, with the noise, the events and the weights of the best hypothesis.
    timing : Timing
        The timing model without our orbits, linearised about the fitted values.
    system : System or None
        The fitted orbits. None if there are none, or if PINT keeps the binary.
    residuals : ndarray
        In seconds, in the order of the TOAs.
    masses : Masses or None
        The masses in M☉ and the inclinations in degrees, each with its `quantity`.
    priors : tuple of FittedPrior
        Each normal prior, with its part of χ².
    constraints : Constraints
        The ties and the bounds.
    profiles : dict of Profile
        For each profiled parameter, the values at which χ² has risen by 1.
    outliers : tuple of Outlier
        The TOAs that stand out, worst first. Those that were left out are in `data.clipped`.
    rivals, other_minima : tuple
        The other minima of χ²: in short, and as whole fits.
    mirror : Mirror or None
        With KOPEIKIN Y, how much worse the mirror image of the orbits fits.
    noise_check : NoiseCheck or None
        What the test of the stated noise found. None if no test was made.
    stated_noise : StatedFit or None
        χ² and the rms under the par file's own noise.
    theory_check : TheoryCheck or None
        For an analytic dynamics, its error against a direct integration.
    precession_chi2 : float
        The χ² of any relativistic precession that the model lacks.
    linearisation : Linearisation
        The derivatives of the model at the fitted values.
    notes, warnings : tuple of str
        What was assumed, and what may make a number wrong.
    """

    covariance: Array
    masses: Masses | None
    theory_check: TheoryCheck | None
    outliers: tuple[Outlier, ...] = ()  # worst first; those left out are in `data.clipped`
    rivals: tuple[Minimum, ...] = ()  # the other minima
    precession_chi2: float = 0.0  # of the relativistic precession that the model lacks
    noise_check: NoiseCheck | None = None
    stated_noise: StatedFit | None = None
    constraints: Constraints = field(default_factory=Constraints)
    profiles: Mapping[str, Profile] = field(default_factory=dict)

    @property
    def fitted_names(self) -> list[str]:
        return list(self.parameters)[: len(self.covariance)]

    @property
    def noise_fit(self) -> FittedNoise | None:
        """The noise that takes the place of the stated one, if any does."""
        return self.noise_check.fitted if self.noise_check else None

    @property
    def sepdelta(self) -> DeltaLimit | None:
        """The limit on the size of Δ; None unless a converged solution measures SEPDELTA."""
        delta = self.parameters.get(SEPDELTA)
        if delta and self.converged and self.is_solution and math.isfinite(delta.error):
            return DeltaLimit.of(delta, self.chi2, self.dof)
        return None

    @property
    def solutions(self) -> tuple[Minimum, ...]:
        """The distinct minima that were found, this one first. Mirror images do not count."""
        return (minimum_of(self), *self.rivals)

    def solution_fits(self) -> list["FitResult"]:
        """This fit, and each of its `rivals` as a fit with a `par_text` of its own."""
        fits, point = [self], [entry.name for entry in fields(Optimum)]
        for other in self.other_minima:
            root, own = other.linearisation.root, {name: getattr(other, name) for name in point}
            # Wideband DMs and the noise are those of the best solution.
            own["parameters"] = {**self.parameters, **other.parameters}
            fits.append(
                FitResult(
                    **own,
                    covariance=root @ root.T,
                    masses=masses_of(other),
                    theory_check=None,
                    noise_check=self.noise_check,
                )
            )
        return fits

    @property
    def files(self) -> tuple[Path, ...]:
        return self.data.files

    @property
    def bic(self) -> float:
        count = self.data.n_toas + (self.data.dms.count if self.data.dms else 0)
        return float(self.total_chi2 + (count - self.dof) * np.log(count))

    def par_text(self) -> str:
        """The post-fit par file."""
        errors = {name: parameter.error for name, parameter in self.parameters.items()}
        lines = self.timing.completed(self.parameters).par_lines(self.data.par, errors)
        state = "fit" if self.converged else "fit that DID NOT CONVERGE"
        kind = "simulated TOAs" if self.data.simulated else "TOAs"
        quality = f"chi2 {self.chi2:.2f}, dof {self.dof}"
        head = f"# timing3body {state}: {self.data.n_toas} {kind}, {quality}\n"
        head += "".join(f"# prior: {p.name} {p.mean:.15g} {p.width:g}\n" for p in self.priors)
        head += "".join(f"# {line}\n" for line in self.constraints.lines())
        if self.data.weights is not None:
            head += "# outliers have less weight in this chi2\n"
        if self.data.dms is not None:
            head += "# fitted with --wideband, which is needed for the same chi2\n"
        if not self.is_solution:
            head = f"# This is no solution: chi2/dof is {self.chi2 / self.dof:.0f}.\n{head}"
        par = replace(self.data.par, timing=lines, system=self.system)
        if self.noise_fit:
            par = self.noise_fit.written_into(par)
        return head + par.dialect.mark() + par.text(errors)

    def to_dict(self) -> dict[str, Any]:
        return document(
            pulsar=self.data.par.pulsar,
            simulated=self.data.simulated,
            dynamics=self.dynamics,
            relativity=self.system.relativity if self.system else "none",
            converged=self.converged,
            is_solution=self.is_solution,
            n_toas=self.data.n_toas,
            wideband=(dms := self.data.dms)
            and {"n_dms": dms.count, "chi2": dms.chi2, "dof": dms.dof},
            chi2=self.chi2,
            prior_chi2=self.prior_chi2,
            priors=[prior.to_dict() for prior in self.priors],
            dof=self.dof,
            wrms_us=self.wrms * 1e6,
            white_wrms_us=self.white_wrms and self.white_wrms * 1e6,
            bic=self.bic,
            parameters=parameters_to_dict(self.parameters),
            solutions=[minimum.to_dict() for minimum in self.solutions],
            covariance={"parameters": self.fitted_names, "matrix": self.covariance},
            ties={tie.name: tie.expression for tie in self.constraints.ties},
            bounds={n: {"low": a, "high": b} for n, (a, b) in self.constraints.bounds.items()},
            profiles={name: profile._asdict() for name, profile in self.profiles.items()},
            derived=self.masses.to_dict() if self.masses else {},
            robust_derived=self.masses.to_dict() if self.masses else {},
            noise_check=self.noise_check and self.noise_check.to_dict(),
            stated_noise=self.stated_noise and self.stated_noise._asdict(),
            outlier_probability=self.data.outlier_probability,
            sepdelta=limit.to_dict() if (limit := self.sepdelta) else None,
            noise=self.noise_fit
            and {p.name: {"value": p.value, "unit": p.unit} for p in self.noise_fit.parameters},
            noise_processes=[need._asdict() for need in self.noise_check.needs]
            if self.noise_check
            else [],
            theory_check=self.theory_check and asdict(self.theory_check),
            outliers=[outlier.to_dict() for outlier in self.outliers],
            clipped=[outlier.to_dict() for outlier in self.data.clipped],
            notes=[str(note) for note in self.notes],
            warnings=[str(warning) for warning in self.warnings],
        )
