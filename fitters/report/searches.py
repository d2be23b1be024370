"""The report of search."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from fitters.analyses.searching import SearchResult
from fitters.analyses.searching.candidates import Candidate
from fitters.analyses.searching.upper_limits import PRIOR
from fitters.inference.decisions import STRONG_EVIDENCE
from fitters.report.blocks import Report, Table, report_of
from fitters.report.distant import distant_figure, distant_report
from fitters.report.files import csv_text
from fitters.report.fits import data_title, fit_report, noise_sentence, period_text
from fitters.report.search_plots import orbit_or_noise_figure, search_figure, why_no_limit
from fitters.results.wording import chance, delay_text, digits, earths_text, figure, with_error


@report_of.register
def search_report(result: SearchResult) -> Report:
    """The report of search: the companions, the candidates with their rivals, and mass limits."""
    whole, title = fit_report(result.fit), data_title(result.fit.data)
    new = sum(find.false_alarm is not None for find in result.companions)
    periods = result.limit_period_days
    count = "1 new companion" if new == 1 else f"{new or 'no'} new companions"
    verdict = f"Found {count} between {digits(periods.min(), 3)} and {periods.max():,.0f} days."
    system = result.fit.system
    if system and system.dynamics != "keplerian" and len(system.companions) > 1:
        verdict += " The fit includes the companions' pull on each other."
    for candidate in result.candidates:
        verdict += f" {_noise_sentence(candidate)}" if candidate.contested else ""
    verdict += f" {_highest_peak_sentence(result)}"
    if aside := len(result.set_aside):
        verdict += f" Significant peaks set aside: {aside}; the limits are raised there."
    verdict = " ".join([verdict, *why_no_limit(result)])
    finds = [
        (
            find.label,
            period_text(result.fit, find.label, find.period_days),
            delay_text(find.a1_s),
            figure(find.eccentricity),
            earths_text(find.minimum_mass_mearth),
            "given" if find.false_alarm is None else chance(find.false_alarm),
        )
        for find in result.companions
    ]
    marks = [p for p in 10.0 ** np.arange(-2, 6, 0.5) if periods.min() <= p <= periods.max()]
    limits = [
        (figure(periods[row]), _limit(result.limit_mearth[row]))
        for row in np.searchsorted(periods, marks)
    ]
    header = ("companion", "period/d", "A1", "ECC", "minimum mass", "false alarm")
    blocks: list[str | Table] = [Table("", header, finds)] if finds else []
    blocks += [verdict, *_candidate_table(result), *_family_table(result)]
    blocks += [*map(_checks_sentence, result.candidates), *noise_sentence(result.fit)]
    if result.evidence_priors:
        blocks.append(f"Priors of ln B: {'; '.join(result.evidence_priors)}.")
    if result.set_aside:
        peaks = [
            (digits(peak.period_days, 5), figure(peak.a1_s * 1e6), chance(peak.false_alarm))
            for peak in result.set_aside
        ]
        blocks.append(Table("Peaks set aside", ("period/d", "amplitude/µs", "false alarm"), peaks))
    caption = "Sensitivity: a circular orbit that would be announced 95 times in 100"
    if np.isfinite(result.limit_mearth).any():
        blocks += [Table(caption, ("period/d", "m sin i/M⊕"), limits), *_injection_sentence(result)]
    blocks += _upper_limit_blocks(result)
    columns = {
        "period_days": periods,
        "a1_s": result.limit_a1_s,
        "msini_mearth": result.limit_mearth,
    }
    texts: dict[str, Callable[[], str]] = {
        "search.par": result.fit.par_text,
        "residuals.csv": whole.texts["residuals.csv"],
        "limits.csv": partial(csv_text, columns),
    }
    if upper := result.upper_limits:
        ends = {"shortest_days": upper.edges_days[:-1], "longest_days": upper.edges_days[1:]}
        sizes = {"a1_s": upper.a1_s, "msini_mearth": upper.msini_mearth}
        texts["upper_limits.csv"] = partial(csv_text, ends | sizes)
    plots = {"search.png": partial(search_figure, result, title)}
    if fitted := [entry for entry in result.candidates if entry.contested or entry.evidence]:
        plots["contest.png"] = partial(orbit_or_noise_figure, fitted, title)
    if result.distant:
        family = distant_report(result.distant)
        blocks += [f"Of the signal that is longer than the span, distant says: {family.verdict}"]
        blocks += [family.parameters] if family.parameters else []
        plots["distant.png"] = partial(distant_figure, result.distant, family.title)
    return Report(
        name="search",
        title=title,
        blocks=blocks,
        plots={**plots, **whole.plots},
        minor_plots=whole.plots.keys(),
        texts=texts,
        opening=check.sentence(None, "the search allows")
        if (check := result.fit.noise_check)
        else "",
        verdict=verdict,
        model=whole.model,
        methods=(
            *(*whole.methods, "search", "odds", "planets"),
            *["around a pair", "two planets"] * bool(system),
            *["evidence"] * bool(result.evidence_priors),
            *(family.methods if result.distant else ()),
        ),
    )


def _highest_peak_sentence(result: SearchResult) -> str:
    """A sentence on the highest peak of the final residuals. A significant one gets its period."""
    left = result.remaining_false_alarm
    sentence = f"The highest peak that is left has a false-alarm probability of {left:.2g}."
    if left >= result.false_alarm:
        return sentence
    last = result.periodograms[-1]
    period = digits(1 / last.frequency[last.delta_chi2.argmax()], 4)
    return f"{sentence} It is at {period} d, where the ranking does not favour an orbit."


def _limit(mass: float) -> str:
    return figure(mass) if np.isfinite(mass) else "no sensitivity"


def _upper_limit_blocks(result: SearchResult) -> list[str | Table]:
    """A table of the 95% upper limits on m sin i and a sentence on their prior, if any."""
    if (upper := result.upper_limits) is None or not np.isfinite(upper.msini_mearth).any():
        return []
    rows = [
        (f"{figure(low)} to {figure(high)}", _limit(mass))
        for (low, high), mass in zip(pairwise(upper.edges_days), upper.msini_mearth, strict=True)
    ]
    header = ("period/d", "m sin i/M⊕")
    return [Table("95% upper limits, for a paper", header, rows), f"Their prior is {PRIOR}."]


def _injection_sentence(result: SearchResult) -> list[str]:
    """A sentence on how many injected orbits were recovered, if any were injected."""
    if (added := result.injections) is None:
        return []
    return [
        f"Of {added.announced.size:,} orbits that were added to these TOAs at the limit, "
        f"{added.announced.sum():,} were announced."
    ]


def _candidate_table(result: SearchResult) -> list[Table]:
    """A table of the candidates, each with its verdict, best rival and ln B, if there are any."""
    header = ("candidate", "period/d", "A1/µs", "ECC", "verdict", "best rival", "ln B")
    rows = []
    for entry in result.candidates:
        numbers = [*map(figure, (entry.period_days, entry.a1_s * 1e6, entry.eccentricity))]
        if entry.family_days:
            numbers = [" to ".join(map(figure, entry.family_days)), "–", "–"]
        rows.append((entry.label or "–", *numbers, entry.verdict, entry.best_rival, _odds(entry)))
    return [Table("Candidates", header, rows)] if rows else []


def _odds(candidate: Candidate) -> str:
    """A candidate's ln B against its best rival, as text, with its error if that is known."""
    best = candidate.rivals[0]
    if best.error is None:
        return f"about {best.ln_bayes_factor:z,.0f}"
    return with_error(best.ln_bayes_factor, best.error)


def _family_table(result: SearchResult) -> list[Table]:
    """A table of the aliases and other orbits that could replace each companion, if any could."""
    rows = []
    for find in result.companions:
        rows += [
            (find.label, "an alias", digits(a.period_days, 5), figure(a.weight))
            for a in find.aliases
        ]
        rows += [
            (
                find.label,
                pair.kind,
                " and ".join(digits(p, 5) for p in pair.period_days),
                figure(pair.weight),
            )
            for pair in find.alternatives
        ]
    header = ("companion", "or else", "period/d", "probability")
    return [Table("Other orbits that fit", header, rows)] if rows else []


def _checks_sentence(candidate: Candidate) -> str:
    """Sentences on whether a candidate is steady in time and the same at all radio frequencies."""
    parts = []
    if halves := candidate.halves:
        periods = map(with_error, halves.period_days, halves.period_error_days)
        shift = with_error(halves.phase_shift_deg, halves.phase_shift_error_deg)
        parts.append(
            f"In the two halves of the data its period is {' and '.join(periods)} d, and its phase "
            f"shifts by {shift}°: it is {'steady' if halves.consistent else 'not steady'}."
        )
    if candidate.radio_frequencies != "untested":
        parts.append(f"Across radio frequencies: {candidate.radio_frequencies}.")
    if candidate.untested:
        parts.append(f"Not tested: {'; '.join(candidate.untested)}.")
    return f"Checks of {candidate.name}. {' '.join(parts)}"


def _noise_sentence(candidate: Candidate) -> str:
    """Sentences on whether a contested candidate is an orbit, or better explained by its rival."""
    signal = (
        f"A signal of {figure(candidate.a1_s * 1e6)} µs at {figure(candidate.period_days)} days"
    )
    signal = "A signal that is longer than the span" if candidate.is_longer_than_span else signal
    if candidate.radio_frequencies == "differs":
        return f"{signal} depends on the radio frequency, so it is no planet."
    if candidate.verdict == "rejected":
        return f"{signal} is no orbit: it is better explained as {_rival(candidate)}."
    text = f"{signal} can be an orbit or {_rival(candidate)}."
    if candidate.family_days:
        ends = " to ".join(map(figure, candidate.family_days))
        return f"{text} A family of orbits fits it, with periods of {ends} days (95%)."
    if (evidence := candidate.evidence) is None:
        return f"{text} Run search --evidence for the odds."
    odds, (low, high) = candidate.rivals[0].ln_bayes_factor, evidence.period_range_days
    outcome = "which favours the orbit" if odds > STRONG_EVIDENCE else "which does not decide"
    return (
        f"{text} Against that it has ln B = {odds:.1f}, {outcome}. With the noise "
        f"marginalised, the period would be {digits(low)} to {digits(high)} days (68%)."
    )


def _rival(candidate: Candidate) -> str:
    """Words for a candidate's best rival, such as "noise" or "a glitch at MJD 55000"."""
    if (rival := candidate.rivals[0].rival) is None:
        return "noise"
    if rival.event is None:
        return rival.name
    return f"a{'n' * (rival.name == 'offset')} {rival.name} at MJD {rival.event.epoch:.0f}"
