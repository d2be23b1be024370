"""The fit that a search hands over: the par file's model, changed only where the data ask."""

from dataclasses import replace
from functools import partial

import numpy as np

from fitters.analyses.fitting import FitResult
from fitters.analyses.fitting.summary import nuisances_of, summarise
from fitters.analyses.searching.findings import Findings
from fitters.data.basis import Basis
from fitters.data.dataset import Dataset
from fitters.diagnostics.noise_check import FoundEvent, found_events
from fitters.inference.best_fit import best_fit, with_fitted_noise
from fitters.inference.decisions import SAFE_EVIDENCE, STRONG_EVIDENCE, is_significant
from fitters.inference.heavy_tails import noted, reweighted
from fitters.inference.nuisances import Nuisances
from fitters.likelihoods.projector import Projector
from fitters.results.wording import digits
from fitters.selection.bodies import BINARY_LABEL, bodies_of, pulsar_mass
from fitters.selection.companions import OneOrbit, free_suffixes, without_orbits
from fitters.selection.hypothesis import Problem, Term
from fitters.selection.moves.binary_terms import WANDER
from fitters.selection.scoring import Scored
from fitters.signals.base import GaussianProcess
from timing3body.parameters import stem
from timing3body.parfile.lines import parse_lines
from timing3body.system import System


def with_orbits(data: Dataset, system: System) -> Dataset:
    """`data` with `system` as its orbits, beside any binary that only PINT can model."""
    par = data.par
    if par.why_pint_keeps_binary():
        return data.under(par.joined_by(system))
    if par.system is None and par.find("BINARY"):
        par = par.with_binary_as_companion()  # for its notes
    return data.under(par.with_system(system))


def claimed_system(found: Findings) -> System | None:
    """The orbits of the best hypothesis, less the new ones that are no companions."""
    system, rest = found.best.system, found.unclaimed
    return without_orbits(system, *rest) if system and rest else system


def final_fit(
    given: Dataset, searched: Dataset, found: Findings, *, heavy_tails: bool
) -> tuple[FitResult, dict[str, str], list[str]]:
    """The fit, its suffix for each of the new orbits', and notes on what was changed.

    `given` is the user's data, and `searched` the same with spin and astrometry free.
    """
    best, problem, system = found.best, found.best.problem, claimed_system(found)
    notes, data, start = [], searched, None
    renamed = {orbit.suffix: orbit.suffix for orbit in problem.new_orbits(system)}
    is_unchanged = _freedom(problem.given) == _freedom(system)
    if searched is not given:
        if _needs_freed_terms(given, best, is_unchanged=is_unchanged):
            notes.append(
                "Spin and astrometry are freed, since their errors would look like orbits."
            )
        else:
            data = given
            notes.append("Spin and astrometry were free in the search, and are as flagged again.")
    if not is_unchanged:
        assert system is not None
        notes += _changes(problem, searched, system)
        start, renamed = _numbered(problem, system)
        if problem.pint_orbit is not None and problem.given is None:
            # PINT's companion is none of ours, so it counts only as part of the central mass.
            innermost = next(b for b in bodies_of(problem, system) if b.label != BINARY_LABEL)
            start = replace(start, mpsr=innermost.inside * pulsar_mass(problem))
            if innermost.inside > 1:
                notes.append(f"MPSR {start.mpsr:.3f} is the mass of both stars of the binary.")
        data = with_orbits(data, start)
    terms, support = best.hypothesis.terms, partial(found.ranking.support, best)
    events = _events_of(best, [t for t in terms if t.event and support(t) > STRONG_EVIDENCE])
    notes += [f"The search allows for {event}." for event in events]
    allowed = (t for t in terms if t.name == WANDER or (t.peak and not found.companions))
    notes += [f"The search allows for {term.slot}." for term in allowed]
    if events:
        lines = parse_lines((text for event in events for text in event.par_lines), "the search")
        data = data.under(replace(data.par, timing=(*data.par.timing, *lines)))
    weighted = best.data
    if heavy_tails:
        weighted = reweighted(problem.data, best.residuals, best.columns, best.system)
    if weighted.weights is not data.weights:
        data = noted(data.weighted(weighted.weights, weighted.outlier_probability))

    # A new companion would move to absorb any periodic signal that its fit lacked.
    signals = _other_signals(found) if found.companions else {}
    if signals:
        data = replace(data, noise=replace(data.noise, bases={**data.noise.bases, **signals}))
        notes.append(
            f"The fit also allows for {' and for '.join(signals)}. The par file cannot state that, "
            "so a fit from it gives other values."
        )
    # What else the par file cannot state stays in the residuals, so the errors must allow for it.
    unstated = [t for t in terms if t.signal and not t.event and not (signals and t.peak)]
    bare = best.hypothesis.without(*unstated).with_system(best.system if signals else system)
    stated = found.ranking.scored(bare, best, best.score)
    if not problem.kept and stated and best.score - stated.score < _rejecting(found):
        result = best_fit(data, start=start)
    else:
        noise = replace(best.noise, bases={**best.noise.bases, **signals})
        result = with_fitted_noise(data, best_fit(replace(data, noise=noise), start=start))
        notes += ["The par file's noise does not describe the data, so it was fitted."] * (
            not problem.kept
        )
    return summarise(result, nuisances_of(result)), renamed, notes


def _other_signals(found: Findings) -> dict[str, Basis]:
    """The periodic signals of the best hypothesis that are no companions, as Gaussian processes."""
    best = found.best
    rivals = (term.signal for term in best.hypothesis.terms if term.peak)
    names = [signal.name for signal in rivals if isinstance(signal, GaussianProcess)]
    signals = {name: best.noise.bases[name] for name in names}
    for orbit in found.unclaimed:
        own = OneOrbit(best, orbit).names
        widths = np.array([width * (name in own) for name, width in best.widths.items()])
        columns = (best.delay.jacobian * widths)[:, widths > 0]
        signals[f"the signal at {digits(orbit.pb)} d"] = columns
    return signals


def _rejecting(found: Findings) -> float:
    """The ln B at which the stated noise is replaced. An orbit in doubt needs that of a claim."""
    doubts = (c.claim.ln_bayes_factor for c in found.doubted if c.claim.held is found.best)
    return STRONG_EVIDENCE + sum(min(each, SAFE_EVIDENCE) for each in doubts)


def _events_of(best: Scored, terms: list[Term]) -> list[FoundEvent]:
    nuisances = Nuisances(
        data=replace(best.data, noise=best.noise.without(*(term.slot for term in terms))),
        system=best.system,
        residuals=best.residuals,
        columns=best.columns,
        events=tuple(term.event for term in terms if term.event),
    )
    return list(found_events(nuisances))


def _freedom(system: System | None) -> tuple[frozenset[str], str] | None:
    return (system.free, system.dynamics) if system else None


def _needs_freed_terms(given: Dataset, best: Scored, *, is_unchanged: bool) -> bool:
    """Beside a new orbit they stay free unless they change nothing, since its errors need them."""
    flagged = {parameter.name for parameter in given.timing.parameters}
    freed = [j for j, p in enumerate(best.data.timing.parameters) if p.name not in flagged]
    # The search may have moved them already, so the par file's own residuals are the test.
    residuals = given.timing.observed if best.system is None else best.residuals
    free, held = best.project, Projector(np.delete(best.columns, freed, axis=1), best.noise)
    count = free.linear.rank - held.linear.rank
    gain = held.chi2(residuals) - free.chi2(residuals)
    return bool(count and (not is_unchanged or is_significant(gain, count)))


def _changes(problem: Problem, searched: Dataset, last: System) -> list[str]:
    first, notes = problem.given, []
    if first is not None and (added := last.free - first.free - _new_keywords(first, last)):
        notes.append(f"The data ask for {', '.join(sorted(added))}: now fitted.")
    notes += [
        f"The periastron of the orbit of {digits(orbit.pb)} d turns, so its OMDOT is fitted."
        for orbit in problem.new_orbits(last)
        if orbit.drifts
    ]
    if not last.coplanar and (first is None or first.coplanar):
        notes.append("A tilt between the orbits explains a peak, so they are no longer coplanar.")
    if cause := searched.par.why_pint_keeps_binary():
        notes.append(f"{cause}. Its interaction with the other companions is not tested.")
    return notes


def _new_keywords(before: System, after: System) -> set[str]:
    known = {companion.suffix for companion in before.companions}
    return {n + c.suffix for c in after.companions if c.suffix not in known for n in c.given()}


def _numbered(problem: Problem, system: System) -> tuple[System, dict[str, str]]:
    """`system` with its new orbits numbered by period, and the new suffix for each old one."""
    new = (orbit.suffix for orbit in problem.new_orbits(system))
    renamed = {orbit.suffix: orbit.suffix for orbit in system.companions}
    renamed |= zip(new, free_suffixes(problem, problem.given), strict=False)
    numbered = replace(
        system,
        companions=tuple(replace(c, suffix=renamed[c.suffix]) for c in system.companions),
        free=frozenset(stem(name) + renamed[name.removeprefix(stem(name))] for name in system.free),
    )
    return numbered, renamed
