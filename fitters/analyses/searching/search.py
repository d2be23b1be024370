"""Search for companions, and limit those that are not found."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from fitters.analyses.fitting import FitResult
from fitters.analyses.searching.beyond_span import handed_over
from fitters.analyses.searching.candidates import Candidate, candidate_warnings
from fitters.analyses.searching.doubts import doubtful_peaks
from fitters.analyses.searching.evidence_priors import prior_ranges
from fitters.analyses.searching.families import likely_aliases, two_circles
from fitters.analyses.searching.final_fit import claimed_system, final_fit, with_orbits
from fitters.analyses.searching.findings import Findings, findings_of
from fitters.analyses.searching.injection import inject as injected
from fitters.analyses.searching.masses import Find, finds_of, limit_masses, raised_limits
from fitters.analyses.searching.result import SearchResult
from fitters.analyses.searching.start import starting_problem, with_timing
from fitters.analyses.searching.upper_limits import BinsLike, UpperLimits, bin_edges, upper_limits
from fitters.data import quantities
from fitters.data.dataset import Dataset, LinearTiming, checked_dataset
from fitters.data.noise import RED_NOISE
from fitters.data.priors import RangesLike
from fitters.diagnostics.advice import without_options_of_fit
from fitters.inference.best_fit import best_fit
from fitters.inference.decisions import COMPANION_FALSE_ALARM, SUGGESTIVE
from fitters.inference.periodogram import (
    SHORTEST_DEFAULT_PERIOD,
    Periodogram,
    frequency_grid,
)
from fitters.inputs.freeing import with_usual_terms_free
from fitters.results.wording import digits
from fitters.runtime.diagnostics import collected_warnings, log, silenced
from fitters.runtime.progress import heartbeat
from fitters.runtime.threads import one_blas_thread
from fitters.runtime.trials import Trials
from fitters.selection.bodies import bodies_of, too_close
from fitters.selection.companions import OneOrbit
from fitters.selection.hypothesis import Hypothesis, Problem
from fitters.selection.integration.odds import priors_in_words
from fitters.selection.limits.detection import detection_limits, lack_of_sensitivity
from fitters.selection.limits.sensitivity import Sensitivity
from fitters.selection.moves.noise import WHITE
from fitters.selection.moves.orbits import FEWEST_SPARE_TOAS, aliases_of, periodogram_of
from fitters.selection.orbit_priors import SLOW_CYCLES
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.remarks import Kind, Remark

__all__ = ["SearchResult", "search"]


@one_blas_thread()
def search(
    data: Dataset,
    *,
    min_period: quantities.Duration = None,
    max_period: quantities.Duration = None,
    false_alarm: float = COMPANION_FALSE_ALARM,
    fit_noise: bool = False,
    heavy_tails: bool = False,
    evidence: bool = False,
    evidence_priors: RangesLike | None = None,
    limit_bins: BinsLike = None,
    inject: int = 0,
    seed: int = 0,
    executor: Executor | None = None,
) -> SearchResult:
    """Find the companions that a par file lacks, and limit those that are not found.

    It ranks whole hypotheses of orbits, noise, events and outliers.

    Parameters
    ----------
    data : Dataset
        The TOAs or residuals, from `load`.
    min_period, max_period : str or Quantity, optional
        The range of orbital periods, such as "2d". By default, one hour and twice the span.
    false_alarm : float
        An orbit is announced if its Bayes factor against the best rival is over one over this.
    fit_noise : bool
        Fit white and red noise even where the par file's noise holds.
    heavy_tails : bool
        Weigh each TOA by its probability of not being an outlier.
    evidence : bool
        Integrate the Bayes factors by sampling, in place of Laplace's method.
    evidence_priors : str, list of str or dict, optional
        Other ranges for the priors: texts such as 'A1 0.1us 10ms', or two ends for each name.
    limit_bins : int or list of durations, optional
        The number of the upper limits' bins of period, or their edges.
    inject : int
        Check the limits by so many searches with an orbit added.
    seed : int
        The seed of the random numbers.
    executor : concurrent.futures.Executor, optional
        Where parallel work runs. By default, on all cores.

    Returns
    -------
    SearchResult
        The companions, the other candidates, the limits and the final fit.

    Raises
    ------
    InputError
        If the TOAs are too few, or an argument cannot be used.

    Examples
    --------
    >>> data = fitters.load("data/binary-simulated.par", "data/binary-simulated.tim")
    >>> found = fitters.search(data, min_period="20d")
    >>> round(found.companions[-1].period_days)
    83
    """
    given = data = checked_dataset(data, "search").as_stated()
    trials = Trials(inject, seed, executor)
    quantities.checked_fraction(false_alarm, "the false-alarm rate")
    if evidence_priors and not evidence:
        raise InputError("priors for the evidence are given, but not asked for; add --evidence")
    limits = min_period, max_period
    periods = [None if p is None else quantities.days(p, "a limit of the period") for p in limits]
    data = with_usual_terms_free(data)
    if data.n_toas < len(data.timing.parameters) + FEWEST_SPARE_TOAS:
        raise InputError(
            f"{data.source}: {data.n_toas} TOAs are too few for a search; {data.more_data}"
        )
    frequency = frequency_grid(np.asarray(data.timing.mjd, float), *periods)
    edges = bin_edges(limit_bins, frequency)
    ends = periods[0] or SHORTEST_DEFAULT_PERIOD, 1 / frequency[0]
    ranges, draws = prior_ranges(ends, evidence_priors or ()), seed if evidence else None
    log.info("Fitting what is known…")
    with heartbeat("Searching"), collected_warnings(), silenced():
        problem = starting_problem(data, frequency, ranges)
        problem = replace(problem, kept=frozenset([WHITE, RED_NOISE] * fit_noise))
        found = _findings(data, problem, false_alarm, draws)
        best, problem = found.best, found.best.problem
        last = periodogram_of(best)
        fit, numbered, notes = final_fit(given, data, found, heavy_tails=heavy_tails)
    held = _has_held(found, fit, numbered)
    finds, candidates = _outcome(found, fit, numbered, held=held)
    candidates, family = handed_over(fit, candidates, seed, notes)
    sensitivity, is_final = Sensitivity(best), held and found.ranking.is_finished
    with heartbeat("Finding the limits"), collected_warnings():
        if is_final and sensitivity.dof >= FEWEST_SPARE_TOAS:
            days, seconds, upper = _limits(found, sensitivity, last, false_alarm, edges)
        else:
            days, none = last.limits(false_alarm, 0.5)[0], np.full(edges.size - 1, np.inf)
            seconds, upper = (
                days * np.inf,
                UpperLimits(edges_days=edges, a1_s=none, msini_mearth=none),
            )
    checked, start = None, Hypothesis(claimed_system(found))
    if inject:
        checked = injected(
            problem, start, (days, seconds), trials, false_alarm=false_alarm, seed=draws
        )
    warnings = [*without_options_of_fit(fit.warnings), *_warnings(found, fit, finds, held=held)]
    warnings += [text for c in candidates for text in candidate_warnings(c, was_weighed=evidence)]
    if is_final and not np.isfinite(seconds).any():
        warnings.append(lack_of_sensitivity(sensitivity))
    if RED_NOISE in best.noise.bases and np.isfinite(seconds).any():
        notes.append(
            f"In red noise, the size that would be announced may be too low at periods over "
            f"{problem.span / SLOW_CYCLES:,.0f} d. Check it with --inject."
        )
    if checked and checked.contradict_the_limits:
        warnings.append("Too few of the injected orbits were announced. Do not quote the limits.")
    own = (aliases_of(OneOrbit(best, c.claim.orbit))[1] for c in found.companions)
    return SearchResult(
        companions=finds,
        fit=fit,
        periodograms=(*own, last.thinned()),
        false_alarm=false_alarm,
        limit_period_days=days,
        limit_a1_s=seconds,
        limit_mearth=limit_masses(best, days, seconds),
        upper_limits=upper,
        injections=checked,
        distant=family,
        notes=(*fit.notes, *notes, *["There is no limit to check."] * (inject > 0 and not checked)),
        warnings=tuple(dict.fromkeys(warnings)),
        set_aside=tuple(found.set_aside),
        candidates=candidates,
        evidence_priors=priors_in_words(candidates[0].claim) if evidence and candidates else (),
    )


def _findings(data: Dataset, problem: Problem, false_alarm: float, seed: int | None) -> Findings:
    """Rank the hypotheses of the `problem`, and judge their orbits.

    A binary that PINT keeps is not linear. So if there are new companions, it is refitted together
    with them, and the ranking is repeated.
    """
    found = findings_of(problem, Hypothesis(problem.given), false_alarm, seed)
    if problem.pint_orbit is None or isinstance(data.timing, LinearTiming) or not found.companions:
        return found
    system = claimed_system(found)
    assert system is not None
    joined = with_orbits(data, system)
    result = best_fit(replace(joined, noise=found.best.noise), start=system)
    problem = with_timing(problem, joined, result)
    return findings_of(problem, Hypothesis(result.system), false_alarm, seed)


def _has_held(found: Findings, fit: FitResult, numbered: dict[str, str]) -> bool:
    """Whether the final `fit` is a solution, and still has the orbits that were ranked."""
    periods = {c.suffix: c.pb for c in fit.system.companions} if fit.system else {}
    orbits, are_near = (c.claim.orbit for c in found.companions), found.best.problem.are_near
    has_stayed = all(are_near(orbit.pb, periods[numbered[orbit.suffix]]) for orbit in orbits)
    return fit.converged and fit.is_solution and has_stayed


def _outcome(
    found: Findings, fit: FitResult, numbered: dict[str, str], *, held: bool
) -> tuple[tuple[Find, ...], tuple[Candidate, ...]]:
    """The companions of the final `fit`, and the candidates, with their final labels and aliases.

    `numbered` has each new orbit's suffix in the fit. Unless the fit has `held` the new orbits,
    they are only contested candidates.
    """
    new = {numbered[candidate.claim.orbit.suffix]: candidate for candidate in found.companions}
    finds = finds_of(fit, found.best.problem, {key: c.false_alarm for key, c in new.items()})
    if not held:
        demoted = (replace(candidate, label=None) for candidate in found.companions)
        return tuple(f for f in finds if f.false_alarm is None), (*demoted, *found.doubted)
    new = {(label := key.lstrip("_") or "1"): replace(c, label=label) for key, c in new.items()}

    def with_family(find: Find) -> Find:
        one = OneOrbit(found.best, new[find.label].claim.orbit)
        pair = two_circles(one)
        return replace(find, aliases=likely_aliases(one), alternatives=(pair,) if pair else ())

    finds = tuple(with_family(find) if find.label in new else find for find in finds)
    return finds, (*new.values(), *found.doubted)


def _limits(
    found: Findings, sensitivity: Sensitivity, last: Periodogram, false_alarm: float, edges: Array
) -> tuple[Array, Array, UpperLimits]:
    """The periods (days), the amplitude (s) that would be announced at each, and the upper limits.

    Both limits are raised at each signal that may yet be a companion, and at its aliases. `last` is
    the periodogram of the final residuals, and `edges` are the bins of period, in days.
    """
    doubts = doubtful_peaks(found)
    days, seconds = detection_limits(sensitivity, last, false_alarm)
    seconds = raised_limits(days, seconds, doubts, found.best.problem.span)
    return days, seconds, upper_limits(sensitivity, last, edges, doubts)


def _warnings(
    found: Findings, fit: FitResult, finds: tuple[Find, ...], *, held: bool
) -> Iterator[str]:
    """The warnings on a search: an early end, peaks set aside, unstable pairs, and aliases.

    `held` says whether the final fit succeeded and kept the new orbits.
    """
    if not held:
        yield "The final fit failed, so there is no new companion and no limit."
    elif not found.ranking.is_finished:
        yield "The search stopped with better hypotheses still to try, so there is no limit."
    for peak in found.set_aside:
        yield (
            Remark(
                Kind.SET_ASIDE,
                f"A significant peak at {digits(peak.period_days, 5)} d is not taken for a "
                f"companion: {peak.reason}.",
            )
        )
    bodies = bodies_of(found.best.problem, fit.system) if found.companions and held else []
    for inner, outer, closeness in too_close(bodies):
        yield (
            f"The orbits of {inner.name} and {outer.name} are too close to last, {closeness}. "
            "Unless a resonance protects them, one is no companion: try secular."
        )
    for find in finds:
        if (chance := sum(alias.weight for alias in find.aliases)) > SUGGESTIVE:
            others = ", ".join(f"{alias.period_days:.5g}" for alias in find.aliases[:6])
            yield (
                Remark(
                    Kind.ALIAS,
                    f"With a probability of {chance:.0%}, the period of companion {find.label} is "
                    f"an alias of the cadence: {others} d fit too. Observe off that cadence.",
                )
            )
        for pair in (pair for pair in find.alternatives if pair.weight > SUGGESTIVE):
            yield (
                f"Companion {find.label} has a rival with a probability of {pair.weight:.0%}: "
                f"{pair.kind}, of {digits(pair.period_days[0], 5)} and "
                f"{digits(pair.period_days[1], 5)} d."
            )
