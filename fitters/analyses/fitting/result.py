"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fitters.data.constraints import Constraints
from fitters.data.dataset import Outlier
from fitters.data.noise import MEASURED_DM
from fitters.diagnostics.equivalence import SEPDELTA, DeltaLimit
from fitters.diagnostics.masses import Masses, masses_of
from fitters.diagnostics.minima import Minimum, minimum_of, parameters_to_dict
from fitters.diagnostics.noise_check import NoiseCheck
from fitters.diagnostics.theory_check import TheoryCheck
from fitters.inference.noise_fit import Need
from fitters.inference.optimum import Optimum
from fitters.inference.profile import Profile
from fitters.likelihoods.covariance import process_delays
from fitters.results.display import Displayable
from fitters.results.serialise import document
from fitters.runtime.threads import one_blas_thread
from fitters.signals.noise_model import written_into
from timing3body.numerics import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Optimum, Displayable):
    """An `Optimum`, with all that is said of it.

    `covariance` follows the order of `parameters`. Those that wideband DMs determine come last,
    and have no `columns`.
    """

    covariance: Array
    masses: Masses | None
    theory_check: TheoryCheck | None
    outliers: tuple[Outlier, ...] = ()  # worst first; those left out are in `data.clipped`
    rivals: tuple[Minimum, ...] = ()  # the other minima
    precession_chi2: float = 0.0  # of the relativistic precession that the model lacks
    noise_check: NoiseCheck | None = None
    robust_masses: Masses | None = None  # the same masses, with the robust errors
    robust_root: Array | None = field(default=None, repr=False)  # as `linearisation.root`
    constraints: Constraints = field(default_factory=Constraints)
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    rival_roots: tuple[Array, ...] = field(default=(), repr=False)  # each one's `robust_root`

    @property
    def fitted_names(self) -> list[str]:
        return list(self.parameters)[: len(self.covariance)]

    @property
    def quotes_robust_masses(self) -> bool:
        """Whether reports give the masses their robust errors, since those are clearly larger."""
        return bool(
            self.masses
            and self.robust_masses
            and self.robust_masses.is_clearly_looser_than(self.masses)
        )

    @property
    def quoted_masses(self) -> Masses | None:
        return self.robust_masses if self.quotes_robust_masses else self.masses

    @property
    def outlier_probability(self) -> Array | None:
        """Of each TOA: under heavy tails, or if the test of the noise has found outliers."""
        if self.data.outlier_probability is not None or self.noise_check is None:
            return self.data.outlier_probability
        return self.noise_check.outlier_probability

    @property
    def sepdelta(self) -> DeltaLimit | None:
        """The limit on the size of Δ; None unless a converged solution measures SEPDELTA."""
        delta = self.parameters.get(SEPDELTA)
        if delta and self.converged and self.is_solution and math.isfinite(delta.error):
            return DeltaLimit.of(delta, self.chi2, self.dof)
        return None

    @cached_property
    def noise_needs(self) -> tuple[Need, ...]:
        """Which kinds of the fitted noise the data ask for; none if the noise was held."""
        if self.noise_fit is None:
            return ()
        with one_blas_thread():
            return self.noise_fit.needs(self.data, self.residuals, self.columns())

    @property
    def solutions(self) -> tuple[Minimum, ...]:
        """The distinct minima that were found, this one first. A mirror image is none."""
        return (minimum_of(self), *self.rivals)

    def solution_fits(self) -> list["FitResult"]:
        """This fit, and each of its `rivals` as a fit with a `par_text` of its own."""
        fits, point = [self], [entry.name for entry in fields(Optimum)]
        for other, robust in zip_longest(self.other_minima, self.rival_roots):
            root, parameters = other.linearisation.root, dict(other.parameters)
            if robust is not None:
                for (name, p), row in zip(other.parameters.items(), robust, strict=True):
                    error = float(np.linalg.norm(row)) if math.isfinite(p.error) else p.error
                    parameters[name] = replace(p, robust_error=error)
            own = {name: getattr(other, name) for name in point}
            # Wideband DMs and the noise are those of the best solution.
            own |= {"parameters": {**self.parameters, **parameters}, "noise_fit": self.noise_fit}
            fits.append(
                FitResult(
                    **own,
                    covariance=root @ root.T,
                    masses=masses_of(other),
                    theory_check=None,
                    robust_root=robust,
                    robust_masses=None if robust is None else masses_of(other, robust),
                )
            )
        return fits

    @property
    def files(self) -> tuple[Path, ...]:
        return self.data.files

    @cached_property
    def postfit_residuals(self) -> Array:
        """In seconds, at all the `parameters`. `residuals` have the DM that wideband DMs give."""
        noise = self.data.noise
        if MEASURED_DM not in noise.bases:
            return self.residuals
        return np.asarray(self.residuals - process_delays(noise, self.residuals)[MEASURED_DM])

    @property
    def wrms(self) -> float:
        """The weighted rms of the residuals, in seconds."""
        weights, residuals = self.data.noise.sigma**-2, self.postfit_residuals
        centred = residuals - np.average(residuals, weights=weights)
        return float(np.sqrt(np.average(centred**2, weights=weights)))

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
            head += "# fitted with --heavy-tails, which is needed for the same chi2\n"
        if self.data.dms is not None:
            head += "# fitted with --wideband, which is needed for the same chi2\n"
        if not self.is_solution:
            head = f"# This is no solution: chi2/dof is {self.chi2 / self.dof:.0f}.\n{head}"
        par = replace(self.data.par, timing=lines, system=self.system)
        if self.noise_fit:
            par = written_into(par, self.noise_fit.signals, self.noise_fit.values)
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
            bic=self.bic,
            parameters=parameters_to_dict(self.parameters),
            solutions=[minimum.to_dict() for minimum in self.solutions],
            covariance={"parameters": self.fitted_names, "matrix": self.covariance},
            ties={tie.name: tie.expression for tie in self.constraints.ties},
            bounds={n: {"low": a, "high": b} for n, (a, b) in self.constraints.bounds.items()},
            profiles={name: profile._asdict() for name, profile in self.profiles.items()},
            derived=self.masses.to_dict() if self.masses else {},
            robust_derived=self.robust_masses.to_dict() if self.robust_masses else {},
            noise_check=self.noise_check and self.noise_check.to_dict(),
            outlier_probability=self.outlier_probability,
            sepdelta=limit.to_dict() if (limit := self.sepdelta) else None,
            noise=self.noise_fit
            and {p.name: {"value": p.value, "unit": p.unit} for p in self.noise_fit.parameters},
            noise_processes=[need._asdict() for need in self.noise_needs],
            theory_check=self.theory_check and asdict(self.theory_check),
            outliers=[outlier.to_dict() for outlier in self.outliers],
            clipped=[outlier.to_dict() for outlier in self.data.clipped],
            notes=[str(note) for note in self.notes],
            warnings=[str(warning) for warning in self.warnings],
        )
