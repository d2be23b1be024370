"""The final fit of a search: the par file's model, changed only where that is significant."""

import math
from dataclasses import replace

import numpy as np

from fitters.analyses.fitting import FitResult
from fitters.analyses.fitting.summary import summarise
from fitters.analyses.searching.findings import Findings
from fitters.data.dataset import Dataset
from fitters.inference.best_fit import best_fit
from fitters.inference.decisions import COMPANION_FALSE_ALARM, is_significant
from fitters.results.wording import digits
from fitters.selection.bodies import BINARY_LABEL, bodies_of, pulsar_mass
from fitters.selection.companions import OneOrbit, free_suffixes, without_orbits
from fitters.selection.hypothesis import Problem, Term
from fitters.selection.moves import NUISANCES
from fitters.selection.residuals import Ranked
from fitters.selection.scoring import Fitted, Scored, score
from fitters.selection.winner import Winner
from fitters.signals.noise_model import noise_signals
from fitters.signals.scaled_columns import ScaledColumns
from timing3body.constants import YEAR_DAYS
from timing3body.parameters import NODE_FORM, PERIASTRON_FORM, stem
from timing3body.remarks import Kind, Remark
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
    """Fit the timing model with the new companions, under the best hypothesis of the noise.

    `given` is the user's data, and `searched` the same with the usual terms free. Returns the fit,
    a map from each new orbit's suffix in the search to that in the fit, and notes on what was
    changed.
    """
    best, problem, system = found.best, found.best.problem, claimed_system(found)
    notes, data, start = list[str](), searched, None
    renamed = {orbit.suffix: orbit.suffix for orbit in problem.new_orbits(system)}
    is_unchanged = _freedom(problem.given) == _freedom(system)
    if is_unchanged and _rejects_held_orbit(searched, best):
        is_unchanged = False
        notes.append(Remark(Kind.FREED_TERMS, "The TOAs reject the held orbit: now fitted."))
    if freed := ", ".join(name for name in searched.timing.units if name not in given.timing.units):
        if _needs_freed_terms(given, best, is_unchanged=is_unchanged):
            notes.append(f"Freed, since their errors would look like orbits: {freed}.")
        else:
            data = given
            notes.append(f"Free in the search, and now as flagged again: {freed}.")
    if not is_unchanged:
        assert system is not None
        notes += _changes(problem, searched, system)
        start, renamed = _numbered(problem, _as_observers_state(problem, system))
        if problem.pint_orbit is not None and problem.given is None:
            # PINT's companion is none of ours, so it counts only as part of the central mass.
            innermost = next(b for b in bodies_of(problem, system) if b.label != BINARY_LABEL)
            start = replace(start, mpsr=innermost.inside * pulsar_mass(problem))
            if innermost.inside > 1:
                notes.append(f"MPSR {start.mpsr:.3f} is the mass of both stars of the binary.")
        data = with_orbits(data, start)
    ranked = _without_unclaimed_orbits(found)
    # A new companion would move to absorb a periodic signal that the noise does not cover.
    if found.companions and ranked.best.score < best.score + math.log(COMPANION_FALSE_ALARM):
        ranked = _with_unclaimed_orbits(found)
    kinds = noise_signals(problem.data, system) if problem.kept else ()
    winner = Winner.of(ranked, kinds, heavy_tails=heavy_tails)
    result = best_fit(winner.applied(data), start=start)
    stated = result if winner.changes_nothing else None
    return summarise(result, winner.check, stated), renamed, notes


def _without_unclaimed_orbits(found: Findings) -> Ranked:
    """The best hypothesis whose only new orbits are the companions."""
    ranking, best = found.ranking, found.best
    if found.unclaimed:
        start = Fitted.of(best.problem, best.hypothesis.with_system(claimed_system(found)))
        rivals = [c.claim.rivals[0] for c in found.doubted if c.claim.held is best]
        rivals = [each for each in rivals if _freedom(each.system) == _freedom(start.system)]
        best = max([ranking.follow(score(start), NUISANCES), *rivals], key=lambda each: each.score)
    return Ranked(ranking, best)


def _with_unclaimed_orbits(found: Findings) -> Ranked:
    """The best hypothesis, with the new orbits that are no companions as Gaussian processes."""
    best = found.best
    hypothesis = best.hypothesis.with_system(claimed_system(found))
    for orbit in found.unclaimed:
        own, slot = OneOrbit(best, orbit).names, f"the signal at {digits(orbit.pb)} d"
        widths = np.array([width * (name in own) for name, width in best.widths.items()])
        columns = (best.delay.jacobian * widths)[:, widths > 0] / orbit.a1
        signal = ScaledColumns(slot, {slot: columns}, best.problem.ranges["A1"])
        hypothesis = hypothesis.with_term(
            Term(name=slot, slot=slot, ln_prior=0.0, signal=signal, start={slot: orbit.a1})
        )
    return Ranked(found.ranking, score(Fitted.of(best.problem, hypothesis)))


def _freedom(system: System | None) -> tuple[frozenset[str], str] | None:
    """The free parameters and the dynamics of a `system`, by which two are told apart."""
    return (system.free, system.dynamics) if system else None


def _rejects_held_orbit(searched: Dataset, best: Scored) -> bool:
    """Whether the par file holds its binary's orbit, and freeing it lowers χ² significantly.

    The ranking always fits that orbit, so its noise does not describe the held one's residuals.
    """
    if searched.par.system is not None or best.problem.given is None:
        return False
    timing, free = searched.timing, best.project
    # Any orbit that is only a candidate stays in both models.
    is_new = [name not in best.problem.given.free for name in best.widths]
    held = best.projector(np.hstack([timing.design, best.delay.jacobian[:, is_new]]))
    count = free.linear.rank - held.linear.rank
    gain = held.chi2(timing.observed) - free.chi2(best.residuals)
    return count > 0 and is_significant(gain, count)


def _needs_freed_terms(given: Dataset, best: Scored, *, is_unchanged: bool) -> bool:
    """Whether the terms that the search freed should stay free in the final fit.

    With a new orbit they do, since its errors must allow for them. Without one they do only if they
    lower χ² significantly.
    """
    flagged = {parameter.name for parameter in given.timing.parameters}
    freed = [j for j, p in enumerate(best.data.timing.parameters) if p.name not in flagged]
    # Beside PINT's binary they were refitted already, so the par file's own residuals are the test.
    is_refitted = best.problem.pint_orbit is not None
    residuals = given.timing.observed - best.delay.seconds if is_refitted else best.residuals
    free, held = best.project, best.projector(np.delete(best.columns, freed, axis=1))
    count = free.linear.rank - held.linear.rank
    gain = held.chi2(residuals) - free.chi2(residuals)
    return bool(count and (not is_unchanged or is_significant(gain, count)))


def _changes(problem: Problem, searched: Dataset, last: System) -> list[str]:
    """Notes on the terms that the search has added to the orbits."""
    first, notes = problem.given, list[str]()
    if first is not None and (added := last.free - first.free - _new_keywords(first, last)):
        notes.append(
            Remark(Kind.FREED_TERMS, f"The data need {', '.join(sorted(added))}: now fitted.")
        )
    notes += [
        Remark(
            Kind.FREED_TERMS,
            f"The orbit of {digits(orbit.pb)} d needs {', '.join(orbit.terms())}: now fitted.",
        )
        for orbit in problem.new_orbits(last)
        if orbit.terms()
    ]
    if not last.coplanar and (first is None or first.coplanar):
        notes.append("A tilt between the orbits explains a peak, so they are no longer coplanar.")
    if cause := searched.par.why_pint_keeps_binary():
        notes.append(f"{cause}. Its interaction with the other companions is not tested.")
    return notes


def _new_keywords(before: System, after: System) -> set[str]:
    known = {companion.suffix for companion in before.companions}
    return {n + c.suffix for c in after.companions if c.suffix not in known for n in c.given()}


def _as_observers_state(problem: Problem, system: System) -> System:
    """`system` with each new orbit that precesses in ECC, OM and T0, as observers state it.

    Its PB is then the time between periastra.
    """
    for orbit in problem.new_orbits(system):
        if rate := orbit.given().get("OMDOT"):
            period = 1 / (1 / orbit.pb - rate / 360 / YEAR_DAYS)
            turned = replace(orbit.in_periastron_form(), pb=period)
            old, new = ({name + orbit.suffix for name in f} for f in (NODE_FORM, PERIASTRON_FORM))
            companions = tuple(turned if c is orbit else c for c in system.companions)
            system = replace(system, companions=companions, free=system.free - old | new)
    return system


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
