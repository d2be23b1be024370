"""From the final point of a fit to its result: the masses, the outliers and the cautions."""

import math
from dataclasses import fields, replace

import numpy as np

from fitters.analyses.fitting.result import FitResult
from fitters.data.dataset import Outlier
from fitters.diagnostics.advice import distant_notes, has_known_cause, misfit_cautions
from fitters.diagnostics.cautions import (
    bound_cautions,
    constraint_cautions,
    dm_cautions,
    edge_on_cautions,
    goodness_cautions,
    mass_cautions,
    noise_cautions,
    prior_cautions,
    pulsar_mass_cautions,
    relativity_cautions,
)
from fitters.diagnostics.masses import masses_of
from fitters.diagnostics.minima import minimum_of, rival_cautions
from fitters.diagnostics.noise_check import NoiseCheck
from fitters.diagnostics.precession import missing_precession, precession_cautions
from fitters.diagnostics.theory_check import check_theory
from fitters.inference.decisions import CLEARLY_LARGER, OUTLIER_SIGMAS
from fitters.inference.least_squares import OrbitProblem
from fitters.inference.measured_dm import measured_dm
from fitters.inference.nuisances import FEWEST_SPARE_TOAS, Nuisances
from fitters.inference.optimum import Optimum
from fitters.inference.outliers import find_outliers
from fitters.inference.robust_errors import robust_covariance
from fitters.likelihoods.covariance import whiten
from fitters.results.wording import figure
from fitters.runtime.diagnostics import collected_warnings
from fitters.runtime.progress import heartbeat
from timing3body.errors import IntegrationError
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.remarks import Kind, Remark
from timing3body.term_checks import term_warnings


def nuisances_of(optimum: Optimum) -> Nuisances | None:
    """None if there are too few TOAs to tell, or if the residuals are those of no minimum."""
    if optimum.dof < FEWEST_SPARE_TOAS or not (optimum.converged or optimum.is_solution):
        return None
    if has_known_cause(optimum):
        return None
    with heartbeat("Testing the noise"), collected_warnings():
        return Nuisances.of(optimum).marginalised()


def summarise(optimum: Optimum, nuisances: Nuisances | None) -> FitResult:
    """Run the diagnostics, once. The notes and warnings of the data come first.

    The robust errors allow for the `nuisances`; with None there are no such errors.
    """
    check_of_noise, robust_masses = NoiseCheck.of(nuisances) if nuisances else None, None
    measured, robust, of_rivals = measured_dm(optimum, nuisances), None, []
    if nuisances is not None:
        with heartbeat("Marginalising the noise"):
            robust = robust_covariance(optimum, nuisances)
            of_rivals = [robust_covariance(other, nuisances) for other in optimum.other_minima]
        optimum = _with_robust_errors(optimum, robust)
        robust_masses = masses_of(optimum, robust)
    data, system, parameters = optimum.data, optimum.system, optimum.parameters
    masses, check, precession = masses_of(optimum), None, 0.0
    cautions = (
        []
        if optimum.converged
        else ["The fit did not converge. Do not use its values or its errors."]
    )
    cautions += optimum.warnings
    if system is not None and masses is not None:
        cautions += TOAModel(system).range_warnings()
        if optimum.is_solution:
            cautions += [*mass_cautions(masses), *edge_on_cautions(system, masses)]
            cautions += pulsar_mass_cautions(system, masses, optimum.priors)
        cautions += relativity_cautions(system, data.noise.mean_error)
        precession = missing_precession(
            system, optimum.timing.epochs, optimum.columns(), data.noise
        )
        cautions += precession_cautions(precession)
        if system.dynamics not in ("keplerian", "nbody"):
            try:
                problem = OrbitProblem(
                    optimum.timing.epochs, optimum.residuals, optimum.timing.design, data.noise
                )
                with heartbeat("Checking the theory"):
                    check = check_theory(system, masses, problem)
                cautions += check.cautions(system.dynamics)
            except IntegrationError as error:
                cautions.append(f"Integrated directly, this solution fails: {error}.")
        cautions += term_warnings(system, {name: p.error for name, p in parameters.items()})
    if measured is not None:
        parameters = {**parameters, **{p.name: p for p in measured.parameters}}
    cautions += constraint_cautions(parameters, system)
    cautions += dm_cautions(data, optimum.noise_fit.signals if optimum.noise_fit else ())
    cautions += [*goodness_cautions(optimum.chi2, optimum.dof), *prior_cautions(optimum.priors)]
    outliers = () if has_known_cause(optimum) else _outliers(optimum)
    cautions += misfit_cautions(optimum, outliers)
    cautions += _robust_cautions(optimum, check_of_noise) if check_of_noise else ()
    if optimum.noise_fit:
        cautions += [*noise_cautions(data), *bound_cautions(optimum.noise_fit, optimum.columns())]
    idle = [
        f"A fit that holds {name}, as one of fixed orbits may, leaves out its prior."
        for name in sorted({p.name for p in data.priors} - {p.name for p in optimum.priors})
    ]
    root, undetermined = (
        optimum.linearisation.root,
        [math.isinf(p.error) for p in parameters.values()],
    )
    covariance = measured.covariance(root) if measured else root @ root.T
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    point, rivals = (
        replace(optimum, parameters=parameters),
        tuple(map(minimum_of, optimum.other_minima)),
    )
    cautions += rival_cautions((minimum_of(point), *rivals), point.dof)
    point = replace(
        point,
        notes=(*data.notes, *optimum.notes, *idle, *distant_notes(optimum)),
        warnings=(*data.warnings, *cautions),
    )
    return FitResult(
        **{entry.name: getattr(point, entry.name) for entry in fields(Optimum)},
        covariance=covariance,
        masses=masses,
        theory_check=check,
        outliers=outliers,
        precession_chi2=precession,
        noise_check=check_of_noise,
        robust_masses=robust_masses,
        robust_root=robust,
        rivals=rivals,
        rival_roots=tuple(of_rivals),
    )


def _with_robust_errors(optimum: Optimum, robust_root: Array) -> Optimum:
    parameters, root = dict(optimum.parameters), optimum.linearisation.root.copy()
    ours = optimum.system.free if optimum.system else frozenset()
    for row, (name, p) in enumerate(optimum.parameters.items()):
        robust = p.error
        if robust_root is not optimum.linearisation.root and math.isfinite(p.error):
            robust = float(np.linalg.norm(robust_root[row]))
        # Fitted noise states no error of its own, so an orbit's must include its uncertainty.
        if optimum.noise_fit and name in ours and robust > CLEARLY_LARGER * p.error > 0:
            root[row] *= robust / p.error
            p = replace(p, error=robust)
        parameters[name] = replace(p, robust_error=robust)
    return replace(
        optimum, parameters=parameters, linearisation=optimum.linearisation._replace(root=root)
    )


def _robust_cautions(optimum: Optimum, check: NoiseCheck) -> list[str]:
    ratios = {
        name: (p.robust_error or 0) / p.error
        for name, p in optimum.parameters.items()
        if 0 < p.error < math.inf
    }
    ours = optimum.system.free if optimum.system else ()
    # Slow noise always spoils the spin, so an orbit's parameter says more.
    worst = max(
        ratios, key=lambda n: (n in ours and ratios[n] > CLEARLY_LARGER, ratios[n]), default=""
    )
    if not (check.sentence() and optimum.is_solution and ratios.get(worst, 0) > CLEARLY_LARGER):
        return check.cautions()
    cures = ["--fit-noise"] * check.rejected + ["--heavy-tails"] * (
        check.outlier_probability is not None
    )
    text = (
        f"{check.sentence()} The plain errors are too small, that of {worst} by a factor of "
        f"{figure(ratios[worst])}. Quote the robust ones"
    )
    text += f", or fit with {' and '.join(cures)} for better values." if cures else "."
    return [Remark(Kind.POOR_FIT, text), *check.cautions()]


def _outliers(optimum: Optimum) -> tuple[Outlier, ...]:
    data, freedom = optimum.data, (1 - optimum.linearisation.leverage).clip(1e-6)
    # A quick look spares clean data the full search. It needs the leverage of the TOAs alone.
    white = whiten(data.noise, optimum.residuals)
    if not optimum.priors and np.all(white**2 < (0.9 * OUTLIER_SIGMAS) ** 2 * freedom):
        return ()
    found = find_outliers(data, optimum.residuals, optimum.columns())
    # A fit that is dragged to no solution is not linear, and leaves innocent TOAs standing out.
    return tuple(o for o in found if optimum.is_solution or o.sigmas > found[0].sigmas / 10)
