"""Rank the hypotheses of a search, and turn the claims of their orbits into verdicts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fitters.analyses.searching.candidates import Candidate, candidate_of
from fitters.data.noise import RED_NOISE
from fitters.inference.decisions import (
    POSITIVE_EVIDENCE,
    STRONG_EVIDENCE,
    SUSPECT_SCATTER,
    is_significant,
)
from fitters.selection.bodies import bodies_of, too_close
from fitters.selection.companions import OneOrbit, with_orbit
from fitters.selection.hypothesis import Hypothesis, Problem
from fitters.selection.moves.chromatic import DEPENDS_ON_FREQUENCY
from fitters.selection.moves.noise import usual_terms
from fitters.selection.moves.orbits import one_more_orbit
from fitters.selection.peaks import shapes_at
from fitters.selection.radio_frequency import radio_verdict
from fitters.selection.ranking import Claim, Ranking, rank, rival_term
from fitters.selection.scoring import Fitted, Scored, score
from timing3body.errors import Timing3BodyError
from timing3body.system import Companion

_ORBIT_PARAMETERS = 5  # of an ellipse: the degrees of freedom of its gain


@dataclass(frozen=True, kw_only=True)
class SetAside:
    """A significant peak of the periodogram that is not taken for a companion.

    Attributes
    ----------
    period_days : float
        Its period, in days.
    a1_s : float
        Its amplitude, in seconds.
    false_alarm : float
        One over its Bayes factor, which bounds the probability of so strong a false peak.
    reason : str
        Why it is no companion.
    """

    period_days: float
    a1_s: float
    false_alarm: float
    reason: str


@dataclass(frozen=True, eq=False)
class Findings:
    """The `best` hypothesis of the `ranking`. Of its new orbits, only the `companions` are claimed.

    The `doubted` candidates are its other ones, and those that a rival explains as well or better.
    """

    ranking: Ranking
    best: Scored
    companions: list[Candidate]
    doubted: list[Candidate]
    set_aside: list[SetAside]

    @property
    def unclaimed(self) -> list[Companion]:
        """The new orbits of the best hypothesis that are no companions."""
        claimed = [candidate.claim.orbit for candidate in self.companions]
        return [c for c in self.best.problem.new_orbits(self.best.system) if c not in claimed]


def findings_of(
    problem: Problem, start: Hypothesis, false_alarm: float, seed: int | None
) -> Findings:
    """Rank the hypotheses from `start`, and sort their orbits into companions and the rest.

    A companion beats its best rival by a Bayes factor of at least 1/`false_alarm`, has no
    `_obstacle`, and has a period that the span can measure. With a `seed` the Bayes factors are
    integrated by sampling, and with None by Laplace's method.
    """
    first = Fitted.of(problem, start)
    for term in usual_terms(first) if problem.kept else ():
        start = start.with_term(term) if term.slot in problem.kept else start
    ranking = Ranking(problem)
    best, claims, displaced = rank(ranking, score(Fitted(problem, start, first.delay)))
    companions, doubted, aside = [], [], []
    for claim in claims:
        if claim.ln_bayes_factor > -math.log(false_alarm) and (reason := _obstacle(claim)):
            chance = math.exp(-claim.ln_bayes_factor)
            orbit = claim.orbit
            aside.append(
                SetAside(period_days=orbit.pb, a1_s=orbit.a1, false_alarm=chance, reason=reason)
            )
        elif claim.ln_bayes_factor > POSITIVE_EVIDENCE or _is_listed(claim):
            candidate = candidate_of(claim, seed)
            if candidate.false_alarm <= false_alarm and not candidate.is_longer_than_span:
                companions.append(replace(candidate, label=claim.orbit.label))
            else:
                doubted.append(candidate)
    aside[:0] = _explained_peaks(ranking, best, [each.period_days for each in companions])
    taken = [claim.orbit.pb for claim in claims] + [peak.period_days for peak in aside]
    for claim in (*_beside(ranking, best, displaced), *_absorbed(ranking, best)):
        if _is_listed(claim) and not any(problem.are_near(claim.orbit.pb, p) for p in taken):
            doubted.append(candidate_of(claim, seed))
            taken.append(claim.orbit.pb)
    companions.sort(key=lambda candidate: candidate.period_days)
    return Findings(ranking, best, companions, doubted, aside)


def _obstacle(claim: Claim) -> str:
    """Why an orbit that has beaten its rivals is still no companion, if there is a reason."""
    held, orbit, one = claim.held, claim.orbit, OneOrbit(claim.held, claim.orbit)
    if radio_verdict(held.data, one.observed, one.orbit.waves(one.days), one.project) == "differs":
        return DEPENDS_ON_FREQUENCY
    new = held.problem.new_orbits(held.system)
    for *pair, closeness in too_close(bodies_of(held.problem, held.system)):
        for own, other in (pair, pair[::-1]):
            if own.orbit is orbit and (other.orbit not in new or other.orbit.a1 > orbit.a1):
                return (
                    f"it is too near {other.name} to be stable, {closeness}, and is more likely a "
                    "sideband; try compare --3d"
                )
    white = float(np.median(held.noise.single_errors))
    if orbit.a1 < white > SUSPECT_SCATTER * np.median(held.data.noise.single_errors):
        return (
            "the TOAs scatter by more than that, and by many times their errors, so the model "
            "lacks something larger"
        )
    return ""


def _explained_peaks(ranking: Ranking, best: Scored, announced: list[float]) -> Iterator[SetAside]:
    """The peaks that a term of the `best` hypothesis explains, and gives a reason for.

    A term may have come in for a peak that a companion has since taken. So the periods that are
    `announced` (days) are left out.
    """
    for term in best.hypothesis.terms:
        if not (term.reason and term.peak):
            continue
        period, size = term.peak
        if not any(best.problem.are_near(period, other) for other in announced):
            chance = math.exp(-max(ranking.support(best, term), 0.0))
            yield SetAside(period_days=period, a1_s=size, false_alarm=chance, reason=term.reason)


def _is_listed(claim: Claim) -> bool:
    """Whether an orbit that is not announced should be listed as a candidate.

    It is, if its best rival is more than noise, or if red noise beats it only narrowly. The margin
    is smaller in a pulsar that is expected to have red noise.
    """
    if rival_term(claim.rivals[0], claim.held):
        return True
    problem = claim.held.problem
    if RED_NOISE not in claim.rivals[0].noise.bases:
        return False
    if claim.ln_bayes_factor > -POSITIVE_EVIDENCE:
        return True
    if problem.pulsar.expects_red_noise or not is_significant(claim.gain, _ORBIT_PARAMETERS):
        return False
    # An orbit that is longer than the span loses by its prior alone.
    return claim.ln_bayes_factor > -STRONG_EVIDENCE or claim.orbit.pb > problem.span


def _added_orbit(held: Scored, best: Scored) -> Companion:
    """The orbit that the hypothesis `held` has, and `best` lacks."""
    assert held.system is not None
    known = {c.suffix for c in best.system.companions} if best.system else set()
    return next(c for c in held.system.companions if c.suffix not in known)


def _beside(ranking: Ranking, best: Scored, displaced: list[Claim]) -> Iterator[Claim]:
    """Yield the orbits that lost to a term of the `best` hypothesis, such as an annual one.

    Each orbit replaces its term, is scored, and becomes a claim whose rival is `best`. It comes
    from `displaced`, the claims that lost during the ranking, or else is an ellipse at the term's
    period. A term with a `reason` is skipped, since its peak is reported as set aside.
    """
    problem, orbits = ranking.problem, {}
    for claim in displaced:
        if (term := rival_term(claim.rivals[0], claim.held)) and not term.reason:
            orbits[term.slot] = OneOrbit(claim.held, claim.orbit).orbit
    for term in best.hypothesis.terms:
        bare = Fitted(problem, best.hypothesis.without(term), best.delay)
        if term.peak and not term.reason and term.slot not in orbits:
            shapes = shapes_at(problem, bare.residuals, bare.project, 1 / term.peak.period)
            orbits[term.slot] = shapes.ellipse
        if term.slot in orbits:
            with suppress(Timing3BodyError):
                system = with_orbit(problem, best.system, orbits[term.slot])
                if held := ranking.scored(bare.hypothesis.with_system(system), best):
                    yield Claim(held, _added_orbit(held, best), [best])


def _absorbed(ranking: Ranking, best: Scored) -> Iterator[Claim]:
    """The orbits that could be added to the `best` hypothesis next, likeliest first."""
    found = filter(None, (ranking.scored(each, best, best.score) for each in one_more_orbit(best)))
    for held in sorted(found, key=lambda each: -each.score):
        yield Claim(held, _added_orbit(held, best), [best])
