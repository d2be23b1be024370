"""The whole fit: the orbits and PINT's parameters in turn, until nothing moves."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fitters.fitting.clipping import clip_outliers
from fitters.fitting.measurable import hold_hopeless_masses, with_masses_held
from fitters.fitting.misfit import NO_SOLUTION
from fitters.fitting.multistart import Search
from fitters.fitting.noise_fit import NoiseFit
from fitters.fitting.noise_model import NoiseModel
from fitters.fitting.orbits import OrbitProblem, Solution
from fitters.fitting.outliers import chi2_without, find_outliers
from fitters.fitting.result import FitResult, summarise
from fitters.observations.dataset import Dataset, Timing
from fitters.observations.noise import Noise
from fitters.runtime.diagnostics import collected_warnings, log
from fitters.runtime.progress import beat, heartbeat
from fitters.runtime.threads import one_blas_thread
from fitters.solving.bounded import bounded_step
from fitters.solving.descent import CONVERGED_GAIN
from fitters.solving.linear import Decomposition
from timing3body.errors import InputError, IntegrationError, Timing3BodyError, UnphysicalError
from timing3body.fit_coordinates import chain_rule, to_keywords, to_regular
from timing3body.free_parameters import settle_freedom
from timing3body.mean_elements import system_under
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.parfile import ParFile
from timing3body.system import System, left_out

_MOST_ROUNDS = 25
_MOST_NOISE_ROUNDS = 5
_MOST_MINIMA = 4
_NOTHING_TO_GAIN = 9.0
_CRAWL = 0.1  # in χ², for a step that had to be reined in
_HOPELESS_EVALUATIONS, _HOPELESS_ROUNDS = 12, 2
_MOST_TRIES, _TRIES_BEFORE_HALVING = 10, 4


@one_blas_thread()
def fit(
    data: Dataset,
    dynamics: str | None = None,
    *,
    baseline: FitResult | None = None,
    start: System | None = None,
    fit_noise: bool = False,
    interaction: bool = True,
    clip: float | None = None,
) -> FitResult:
    """Fit the free parameters of `data`, as `load` gives it, by generalised least squares.

    `dynamics` names the law of motion, by default the par file's. `baseline` is a fit of fixed
    orbits to the same data; the search goes on until it is matched. With a `start`, which takes the
    place of the par file's orbits, there is no search at all. `fit_noise` replaces the par file's
    EFAC, EQUAD and red noise by the likeliest ones. Without `interaction` the companions do not
    pull on each other and their masses are held, but relativity and extra forces stay.

    `clip` leaves out the TOAs that lie more than so many σ from the fit of the rest, and refits.
    """
    if clip is not None:

        def refit(kept: Dataset) -> FitResult:
            # The baseline's χ² holds only for the TOAs that it was fitted to.
            same = baseline if kept is data else None
            return fit(
                kept,
                dynamics,
                baseline=same,
                start=start,
                fit_noise=fit_noise,
                interaction=interaction,
            )

        return clip_outliers(data, clip, refit)[1]
    plan = _Plan.of(data, dynamics, start, interaction=interaction)
    task = f"Fitting {plan.system.dynamics} orbits" if plan.system else "Fitting the timing model"
    log.info("%s…", task)
    with heartbeat(task, data.n_toas):
        return _carry_out(data, plan, baseline, fit_noise=fit_noise)


def _carry_out(
    data: Dataset, plan: "_Plan", baseline: FitResult | None, *, fit_noise: bool
) -> FitResult:
    if not fit_noise:
        return _fit(data, plan, baseline)
    if baseline is not None and baseline.noise_fit is not None:
        # Where the baseline's noise leaves nothing to gain, a long search under the par file's
        # noise would only chase what that noise leaves out.
        quick = _fit(replace(data, noise=baseline.data.noise), plan, baseline)
        if quick.converged and baseline.chi2 - quick.chi2 < _NOTHING_TO_GAIN:
            return _with_fitted_noise(data, quick)
    return _with_fitted_noise(data, _fit(data, plan))


class _Plan(NamedTuple):
    """The orbits to start from, whose `free` is what is fitted, and the choices behind that."""

    system: System | None
    notes: Sequence[str] = ()
    search: bool = False

    @classmethod
    def of(
        cls, data: Dataset, dynamics: str | None, start: System | None, *, interaction: bool
    ) -> "_Plan":
        par = data.par
        given = start or par.system
        if given is None:
            if dynamics not in (None, "keplerian"):
                raise InputError(
                    f"{par.source} has fewer than two orbits, so DYNAMICS {dynamics} has no "
                    "interaction to add; leave the dynamics out"
                )
            return cls(None)
        system = given.under(dynamics)
        if not interaction:
            system = replace(system, dynamics="keplerian")
        elif start is None:
            # If these masses make no lasting system, the search may find some that do.
            with suppress(IntegrationError, UnphysicalError), collected_warnings():
                system = system_under(par, dynamics)
        freedom = settle_freedom(system)
        notes = [*freedom.notes, *left_out(given, system)]
        system = freedom.system if interaction else with_masses_held(freedom.system)
        if start is None and data.n_toas > len(data.timing.parameters) + len(system.free):
            ours = system.free if par.mean_elements else system.free - given.free
            with suppress(IntegrationError, UnphysicalError), collected_warnings():
                system, more = hold_hopeless_masses(system, _problem(data.timing, data.noise), ours)
                notes += more
        return cls(system, notes, search=start is None)


def _with_fitted_noise(data: Dataset, first: FitResult) -> FitResult:
    """The noise and the rest in turn."""
    model, result = NoiseModel.for_data(data, first.system), first
    fitted: NoiseFit | None = None
    for _ in range(_MOST_NOISE_ROUNDS):
        start = fitted.vector if fitted else None
        with collected_warnings():
            fitted = NoiseFit.of(model, result.residuals, result.columns(), start)
        earlier, noisy = result, replace(data, timing=result.timing, noise=fitted.noise)
        result = _fit(noisy, _Plan(result.system))
        moves = (
            abs(p.value - earlier.parameters[name].value) / p.error
            for name, p in result.parameters.items()
        )
        # The noise was fitted with the rest marginalised, so only a large move changes it.
        if max(moves) < 1:
            break
    # Under the fitted noise, another minimum may be as good, or better.
    others = (_fit(result.data, _Plan(rival.system)) for rival in first.rivals)
    result = _best_with_rivals([result, *(other for other in others if other.converged)])
    return replace(result, noise_fit=fitted, notes=first.notes)


def _fit(data: Dataset, plan: _Plan, baseline: FitResult | None = None) -> FitResult:
    pattern = plan.system
    count = len(data.timing.parameters) + (len(pattern.free) if pattern else 0)
    if data.n_toas <= count:
        raise InputError(
            f"{data.source}: {data.n_toas} TOAs cannot determine {count} parameters; add TOAs, "
            "or remove fit flags"
        )

    problem = _problem(data.timing, data.noise)
    if pattern is None:
        return _finish(data, plan, problem, None)
    regular, hopeless = (
        to_regular(pattern, float(np.median(data.timing.mjd)) - pattern.epoch),
        False,
    )
    with collected_warnings():  # those of trial orbits say nothing of the solution
        if not plan.search:
            minima = [problem.solve(problem.model(regular))]
        elif hopeless := _ruined_by_outliers(data, problem, regular):
            minima = [problem.solve(problem.model(regular), _HOPELESS_EVALUATIONS)]
        else:
            par, to_match = data.par, baseline.chi2 if baseline else math.inf
            written_for = "keplerian" if par.mean_elements else par.require_system().dynamics
            minima = Search(problem, regular, written_for, to_match, _lacks_tilt(par)).minima()
    first, *others = (
        _finish(data, plan, problem, minimum, hopeless=hopeless)
        for minimum in minima[:_MOST_MINIMA]
    )
    return _best_with_rivals([first, *(other for other in others if other.converged)])


def _lacks_tilt(par: ParFile) -> bool:
    """Whether the orientation of the orbits would only be a guess of ours."""
    companions = par.require_system().companions
    unweighed = all(c.mratio is None and c.kin is None for c in companions)
    no_nodes = all(c.kom is None for c in companions)
    return not any(c.kom for c in companions) and (par.mean_elements or unweighed or no_nodes)


def _best_with_rivals(results: list[FitResult]) -> FitResult:
    best, *others = sorted(results, key=lambda result: result.chi2)
    return best.with_rivals(others) if others else best


def _finish(
    data: Dataset,
    plan: _Plan,
    problem: OrbitProblem,
    solution: Solution | None,
    *,
    hopeless: bool = False,
) -> FitResult:
    pattern = plan.system
    point = _converge(data, problem, solution, pattern, hopeless=hopeless)
    return summarise(
        data,
        point.timing,
        point.system,
        point.residuals,
        point.decomposition,
        columns=point.columns,
        converged=point.converged,
        notes=plan.notes,
        warnings=[*point.warnings, *_edge_warnings(point)],
    )


def _ruined_by_outliers(data: Dataset, problem: OrbitProblem, system: System) -> bool:
    """Whether a few TOAs are so far off that no orbits can be a solution, and a search is vain.

    Fixed orbits show that at little cost.
    """
    with suppress(Timing3BodyError):
        model = TOAModel(system.under("keplerian"))
        delay = model.evaluate(problem.epochs, model.free_parameters)
        residuals = problem.observed - delay.seconds
        left = problem.project(residuals)
        if np.max(left**2) < NO_SOLUTION * left.size / 10:
            return False
        basis = Decomposition.of(problem.project(delay.jacobian)).basis
        left = left - basis @ (basis.T @ left)
        chi2, columns = left @ left, np.hstack([delay.jacobian, problem.design])
        if chi2 > 2 * NO_SOLUTION * left.size and np.max(left**2) > chi2 / 20:
            outliers = find_outliers(data, residuals, columns)
            return bool(chi2_without(outliers, residuals, columns, data.noise) < chi2 / 20)
    return False


class _Orbits(NamedTuple):
    """A solution in the user's keywords."""

    system: System
    jacobian: Array

    @classmethod
    def of(cls, solution: Solution, pattern: System) -> "_Orbits":
        system, jacobian = to_keywords(solution.model.system, pattern), solution.delay.jacobian
        if system.free:
            jacobian = jacobian @ chain_rule(solution.model.system, system)
        return cls(system, jacobian)


@dataclass(frozen=True, eq=False)
class _Point:
    """A place in the whole parameter space, with the derivatives by the user's keywords there."""

    timing: Timing
    system: System | None
    residuals: Array
    chi2: float
    columns: Array
    decomposition: Decomposition
    gain: float  # in χ², of one more linear step
    converged: bool
    at_edge: (
        Array  # which of the timing's parameters the fit presses against the end of their range
    )
    warnings: list[str]

    @classmethod
    def at(cls, timing: Timing, orbits: _Orbits | None, noise: Noise) -> "_Point":
        residuals, columns, system = timing.observed, timing.design, None
        with collected_warnings() as warnings:
            if orbits is not None:
                # A new model, so that the delay's accuracy is checked at the solution itself.
                system, columns = orbits.system, np.hstack([orbits.jacobian, columns])
                residuals = residuals - TOAModel(system).evaluate(timing.epochs).seconds
        white, decomposition = noise.whiten(residuals), Decomposition.of(noise.whiten(columns))
        chi2, room = float(white @ white), timing.room()
        beat(chi2, white.size)
        ours = np.full(columns.shape[1] - room.low.size, np.inf)
        step = bounded_step(decomposition, white, np.r_[-ours, room.low], np.r_[ours, room.high])
        enough = 2 * CONVERGED_GAIN * max(1.0, chi2 / white.size)
        # An edge that a parameter is still far from may stop a step that gains nothing.
        pressed = np.sum((decomposition.basis.T @ white) ** 2) >= enough
        at_edge, converged = step.stopped[ours.size :] & pressed, step.gain < enough
        return cls(
            timing,
            system,
            residuals,
            chi2,
            columns,
            decomposition,
            step.gain,
            converged,
            at_edge,
            warnings,
        )


def _edge_warnings(point: _Point) -> list[str]:
    names = [point.timing.parameters[place].name for place in np.flatnonzero(point.at_edge)]
    warning = (
        f"{', '.join(names)}: the fit ends against the edge of the allowed range, so the errors "
        "are only a rough guide. Hold such a parameter, or take it out of the model."
    )
    return [warning] if names else []


def _problem(timing: Timing, noise: Noise) -> OrbitProblem:
    return OrbitProblem(timing.epochs, timing.observed, timing.design, noise)


def _converge(
    data: Dataset,
    problem: OrbitProblem,
    solution: Solution | None,
    pattern: System | None,
    *,
    hopeless: bool,
) -> _Point:
    timing, reach = data.timing, data.timing.room().reach
    point = None if solution else _Point.at(timing, None, data.noise)
    for round_number in range(_HOPELESS_ROUNDS if hopeless else _MOST_ROUNDS):
        if round_number:
            problem = _problem(timing, data.noise)
        orbits, residuals = None, timing.observed
        if solution is not None and pattern is not None:
            if round_number:
                # The orbits must not count on a step that the range forbids.
                loose = problem
                if point is not None and point.at_edge.any():
                    loose = replace(problem, design=timing.design[:, ~point.at_edge])
                with collected_warnings():
                    model = TOAModel(solution.model.system).tuned(timing.epochs)
                    solution = (
                        loose.solve(model, _HOPELESS_EVALUATIONS)
                        if hopeless
                        else loose.solve(model)
                    )
            orbits, residuals = _Orbits.of(solution, pattern), residuals - solution.delay.seconds
        better, reach = _step(timing, problem, residuals, orbits, point, reach)
        if better is None:
            break
        gained = point.chi2 - better.chi2 if point else math.inf
        point, timing = better, better.timing
        if not point.converged and gained < _CRAWL and (reach < timing.room().reach).any():
            return _in_a_flat_valley(point)
        if point.converged or gained < CONVERGED_GAIN / 10:
            break
    if point is None:
        raise InputError(
            f"{data.par.source}: the fit drives PINT's parameters out of their range; "
            "free fewer of them, or start from a better par file"
        )
    return point


def _in_a_flat_valley(point: _Point) -> _Point:
    """End a crawl along a curved valley. It has converged if the minimum is within 1σ."""
    curved = np.flatnonzero(np.isfinite(point.timing.room().reach))
    warning = (
        f"{', '.join(point.timing.parameters[place].name for place in curved)}: χ² hardly changes "
        "along a curved valley, so the values are loose and the errors only a rough guide. "
        "Hold one of them."
    )
    converged = point.gain < _slack(point)
    return replace(point, converged=converged, warnings=[*point.warnings, warning])


def _step(
    timing: Timing,
    problem: OrbitProblem,
    residuals: Array,
    orbits: _Orbits | None,
    last: _Point | None,
    reach: Array,
) -> tuple[_Point | None, Array]:
    """Take as much of a linear step as improves the fit, and say how far the next may `reach`.

    The few parameters of PINT that are far from linear are reined in first, with the others
    fitted around them. Only if that fails is the whole step halved.
    """
    room, white, share = timing.room(), problem.noise.whiten(residuals), 1.0
    curved = np.isfinite(room.reach)
    for tries in range(1, _MOST_TRIES + 1):
        low, high = np.maximum(room.low, -reach), np.minimum(room.high, reach)
        steps = bounded_step(problem.project.linear, white, low, high).changes
        with suppress(UnphysicalError):
            moved = timing.advanced(share * steps, orbits.system if orbits else None)
            point = _Point.at(moved, orbits, problem.noise)
            if last is None or point.chi2 < last.chi2 + point.converged * _slack(last):
                return point, np.minimum(room.reach, reach * (2 if tries == 1 else 1))
        if curved.any() and tries <= _TRIES_BEFORE_HALVING:
            used = np.max(np.abs(steps[curved]) / room.reach[curved])
            reach = room.reach * max(used / 3, 1e-9)
        else:
            share /= 2
    return None, reach


def _slack(point: _Point) -> float:
    """The change of χ² over 1σ, with the errors scaled to a poor fit."""
    return max(1.0, point.chi2 / point.residuals.size)
