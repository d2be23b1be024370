"""Search for companions, and limit those that are not found."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from fitters.analyses.fitting import FitResult
from fitters.analyses.searching.bayes_factor import priors_in_words
from fitters.analyses.searching.beyond_span import handed_over
from fitters.analyses.searching.candidates import Candidate, candidate_warnings
from fitters.analyses.searching.evidence_priors import prior_ranges
from fitters.analyses.searching.exploration import Exploration, explore
from fitters.analyses.searching.families import aliases_of, two_circles
from fitters.analyses.searching.final_fit import final_fit
from fitters.analyses.searching.first_model import first_model
from fitters.analyses.searching.growth import FEWEST_SPARE_TOAS, Growth, Plan
from fitters.analyses.searching.injection import inject as injected
from fitters.analyses.searching.limits import detection_limits, lack_of_sensitivity
from fitters.analyses.searching.masses import Find, finds_of, limit_masses, raised_limits
from fitters.analyses.searching.peaks import stability_warnings
from fitters.analyses.searching.result import SearchResult
from fitters.analyses.searching.sensitivity import Sensitivity
from fitters.analyses.searching.upper_limits import BinsLike, UpperLimits, bin_edges, upper_limits
from fitters.data import quantities
from fitters.data.dataset import Dataset, checked_dataset
from fitters.data.noise import RED_NOISE
from fitters.data.priors import RangesLike
from fitters.diagnostics.cautions import bound_cautions
from fitters.inference.decisions import SUGGESTIVE
from fitters.inference.nuisances import SLOW_CYCLES
from fitters.inference.periodogram import (
    SHORTEST_DEFAULT_PERIOD,
    STRONG_ALIAS,
    frequency_grid,
    window_peaks,
)
from fitters.inputs.table.model import with_smooth_terms_free
from fitters.results.wording import digits
from fitters.runtime.diagnostics import collected_warnings, log, silenced
from fitters.runtime.progress import heartbeat
from fitters.runtime.threads import one_blas_thread
from fitters.runtime.trials import Trials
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
    false_alarm: float = 0.001,
    fit_noise: bool = False,
    heavy_tails: bool = False,
    evidence: bool = False,
    evidence_priors: RangesLike | None = None,
    limit_bins: BinsLike = None,
    inject: int = 0,
    seed: int = 0,
    executor: Executor | None = None,
) -> SearchResult:
    """Add companions to any that the par file of `data` has, until no peak is significant.

    `min_period` and `max_period` are durations, such as "2d". A peak is significant if noise alone
    would give one as high with a chance under `false_alarm`. Noise that clearly exceeds the par
    file's is always fitted; `fit_noise` fits it in any case. `heavy_tails` is as in `fit`; the
    weights are found again after each find.

    A companion is announced only if it beats every rival, such as a glitch or annual terms.
    `evidence` integrates those Bayes factors in full, by a sampler that draws from `seed`.
    `evidence_priors` changes the ranges of the priors: texts such as 'A1 0.1us 10ms' or
    'ECC 0 0.5', or a mapping from a name to its two ends.

    `limit_bins` are those of the upper limits: their number, or their edges as durations. `inject`
    checks the limits by so many searches with an orbit added, on `executor` or on all cores.
    """
    given, trials = checked_dataset(data, "search"), Trials(inject, seed, executor)
    quantities.checked_fraction(false_alarm, "the false-alarm rate")
    if evidence_priors and not evidence:
        raise InputError("priors for the evidence are given, but not asked for; add --evidence")
    limits = min_period, max_period
    periods = [None if p is None else quantities.days(p, "a limit of the period") for p in limits]
    if (par := with_smooth_terms_free(data.par)).timing != data.par.timing:
        data = data.under(par)
    if data.n_toas < len(data.timing.parameters) + FEWEST_SPARE_TOAS:
        raise InputError(
            f"{data.source}: {data.n_toas} TOAs are too few for a search; {data.more_data}"
        )
    frequency = frequency_grid(np.asarray(data.timing.mjd, float), *periods)
    edges = bin_edges(limit_bins, frequency)
    shortest = periods[0] or SHORTEST_DEFAULT_PERIOD
    plan = Plan(
        frequency=frequency,
        highest=1 / shortest,
        false_alarm=false_alarm,
        priors=prior_ranges((shortest, 1 / frequency[0]), evidence_priors or ()),
        heavy_tails=heavy_tails,
        seed=seed if evidence else None,
    )
    log.info("Fitting what is known…")
    with heartbeat("Searching"), collected_warnings(), silenced():
        first = first_model(data, fit_noise, frequency)
        found = explore(data, first, plan)
    growth = found.growth
    fit, numbered, notes = final_fit(given, data, first, growth.model, list(growth.chances))
    held = _has_held(found, fit, numbered)
    finds, candidates = _outcome(found, fit, numbered, plan, held=held)
    candidates, family = handed_over(fit, candidates, seed, notes)
    with heartbeat("Finding the limits"), collected_warnings():
        days, seconds, upper = _limits(growth, candidates, plan, edges, hold=held)
    checked = injected(growth.model, plan, days, seconds, trials) if inject else None
    warnings = [*fit.warnings, *_warnings(growth, fit, finds, held=held)]
    warnings += [text for c in candidates for text in candidate_warnings(c, was_weighed=evidence)]
    if held and growth.finished and not np.isfinite(seconds).any():
        warnings.append(lack_of_sensitivity(Sensitivity(growth.model)))
    if RED_NOISE in growth.model.noise.bases and np.isfinite(seconds).any():
        notes.append(
            f"In red noise, the size that would be announced may be too low at periods over "
            f"{growth.model.span / SLOW_CYCLES:,.0f} d. Check it with --inject."
        )
    if checked and checked.contradict_the_limits:
        warnings.append("Too few of the injected orbits were announced. Do not quote the limits.")
    return SearchResult(
        companions=finds,
        fit=fit,
        periodograms=tuple(growth.periodograms),
        false_alarm=false_alarm,
        limit_period_days=days,
        limit_a1_s=seconds,
        limit_mearth=limit_masses(growth.model, days, seconds),
        upper_limits=upper,
        injections=checked,
        distant=family,
        notes=(*fit.notes, *notes, *["There is no limit to check."] * (inject > 0 and not checked)),
        warnings=tuple(dict.fromkeys(warnings)),
        set_aside=tuple(growth.set_aside),
        candidates=candidates,
        evidence_priors=priors_in_words(candidates[0].fits) if evidence and candidates else (),
    )


def _has_held(found: Exploration, fit: FitResult, numbered: dict[str, str]) -> bool:
    """Whether the final `fit` is a solution, and still has the orbits that were ranked."""
    periods = {c.suffix: c.pb for c in fit.system.companions} if fit.system else {}
    pairs = zip(found.growth.new, found.companions, strict=True)
    has_stayed = all(ranked.is_near(periods[numbered[orbit.suffix]]) for orbit, ranked in pairs)
    return fit.converged and fit.is_solution and has_stayed


def _outcome(
    found: Exploration, fit: FitResult, numbered: dict[str, str], plan: Plan, *, held: bool
) -> tuple[tuple[Find, ...], tuple[Candidate, ...]]:
    """The companions and the candidates. `numbered` has each new orbit's suffix in the `fit`."""
    growth = found.growth
    finds = finds_of(fit, growth.model, {numbered[key]: p for key, p in growth.chances.items()})
    if not held:
        demoted = (replace(candidate, label=None) for candidate in found.companions)
        return tuple(f for f in finds if f.false_alarm is None), (*demoted, *found.doubted)
    new = {
        (label := numbered[orbit.suffix].lstrip("_") or "1"): replace(candidate, label=label)
        for orbit, candidate in zip(growth.new, found.companions, strict=True)
    }

    def with_family(find: Find) -> Find:
        fits = new[find.label].fits
        pair = two_circles(fits)
        return replace(
            find, aliases=aliases_of(fits, plan.band), alternatives=(pair,) if pair else ()
        )

    finds = tuple(with_family(find) if find.label in new else find for find in finds)
    return finds, (*new.values(), *found.doubted)


def _limits(
    growth: Growth, candidates: tuple[Candidate, ...], plan: Plan, edges: Array, *, hold: bool
) -> tuple[Array, Array, UpperLimits]:
    """The periods, the amplitude that would be announced at each, and the upper limits."""
    sensitivity, last = Sensitivity(growth.model), growth.periodograms[-1]
    if not (hold and growth.finished and sensitivity.dof >= FEWEST_SPARE_TOAS):
        days, none = last.limits(plan.false_alarm, 0.5)[0], np.full(edges.size - 1, np.inf)
        return days, days * np.inf, UpperLimits(edges_days=edges, a1_s=none, msini_mearth=none)
    doubts = [(peak.period_days, peak.a1_s) for peak in growth.set_aside]
    doubts += [(c.period_days, c.a1_s) for c in candidates if c.contested]
    shifts = window_peaks(growth.model.days, STRONG_ALIAS)
    doubts += [(1 / abs(k + sign / p), a1) for p, a1 in doubts for k in shifts for sign in (-1, 1)]
    days, seconds = detection_limits(sensitivity, last, plan)
    seconds = raised_limits(days, seconds, doubts, growth.model.span)
    return days, seconds, upper_limits(sensitivity, last, edges, doubts)


def _warnings(
    growth: Growth, fit: FitResult, finds: tuple[Find, ...], *, held: bool
) -> Iterator[str]:
    model = growth.model
    if not held:
        yield Remark(
            Kind.NO_LIMIT, "The final fit failed, so there is no new companion and no limit."
        )
    elif not growth.finished:
        yield Remark(
            Kind.NO_LIMIT, "The search stopped with significant peaks left, so there is no limit."
        )
    for peak in growth.set_aside:
        yield (
            f"A significant peak at {digits(peak.period_days, 5)} d is not taken for a companion: "
            f"{peak.reason}."
        )
    if model.noise is not model.data.noise:
        yield from bound_cautions(model.noise_fit, model.linearised[1])
    if growth.new and held:
        yield from stability_warnings(replace(model, system=fit.system))
    for find in finds:
        if (chance := sum(alias.weight for alias in find.aliases)) > SUGGESTIVE:
            others = ", ".join(f"{alias.period_days:.5g}" for alias in find.aliases[:6])
            yield (
                f"With a probability of {chance:.0%}, the period of companion {find.label} is an "
                f"alias of the cadence: {others} d fit too. Observe off that cadence."
            )
        for pair in (pair for pair in find.alternatives if pair.weight > SUGGESTIVE):
            yield (
                f"Companion {find.label} has a rival with a probability of {pair.weight:.0%}: "
                f"{pair.kind}, of {digits(pair.period_days[0], 5)} and "
                f"{digits(pair.period_days[1], 5)} d."
            )
    yield from growth.dropped
