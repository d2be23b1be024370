"""The post-Keplerian terms of a new star, and the elements that a par file holds.

If one is missing or wrong, it gives sidebands that look like planets.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from fitters.data.noise import RED_NOISE
from fitters.numerics.linear import Decomposition
from fitters.selection.bodies import LIGHTEST_SPIDER, Body, bodies_of
from fitters.selection.companions import held_elements
from fitters.selection.hypothesis import Hypothesis
from fitters.selection.moves import Stage
from fitters.selection.orbit_priors import OWN_TERMS
from fitters.selection.scoring import Fitted, Scored
from timing3body.errors import Timing3BodyError
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.system import System
from timing3body.theory.stability import STELLAR_SHARE

_TRIAL_SINES = (0.7, 0.9, 0.97, 0.995)
# These only spare scores of proposals that could not win.
_LEAST_CHI2, _SURE_CHI2 = 10.0, 50.0


def one_more_term(scored: Scored) -> Iterator[Hypothesis]:
    """Propose post-Keplerian terms for a new orbit, in order of their linear gain in χ²."""
    problem, system, found = scored.problem, scored.system, []
    if system is None or system.dynamics != "keplerian":
        return
    target, new = scored.project(scored.residuals), problem.new_orbits(system)
    for body in bodies_of(problem, system):
        for terms in _lacking(system, body) if body.orbit in new else ():
            terms = {name + body.orbit.suffix: value for name, value in terms.items()}
            with suppress(Timing3BodyError):
                trial = replace(system.changed(terms), free=system.free | terms.keys())
                first = next(iter(terms))
                solved = Decomposition.of(scored.project(_slope(scored, trial, first)))
                gain, step = np.sum((target @ solved.basis) ** 2), float(solved.solve(target)[0])
                # SINI has no effect until M2 has a size, which must be positive.
                if gain > _LEAST_CHI2 and (len(terms) == 1 or step > 0):
                    found.append((gain, trial.changed({first: step}) if len(terms) > 1 else trial))
    for _, trial in sorted(found, key=lambda each: -each[0]):
        yield scored.hypothesis.with_system(trial)


def _lacking(system: System, body: Body) -> Iterator[dict[str, float]]:
    """Each group of terms that the orbit of `body` could have, at their starting values."""
    orbit, is_star = body.orbit, body.share >= STELLAR_SHARE
    has_shape = "EPS1" + orbit.suffix in system.free
    names = ["PBDOT", "A1DOT"] * (body.share > LIGHTEST_SPIDER)
    names += ["OMDOT"] * (is_star and has_shape)
    names += ["GAMMA"] * (is_star and "OMDOT" in orbit.given())
    yield from ({name: 0.0} for name in names if name not in orbit.given())
    if is_star and has_shape and not orbit.has_shapiro_terms:
        yield from ({"M2": 0.0, "SINI": sine} for sine in _TRIAL_SINES)


def free_held_elements(scored: Scored) -> Iterator[Hypothesis]:
    """Propose to fit a period, axis or epoch that the par file holds, or all those of one orbit.

    The value may come from other TOAs, or have been rounded. The move comes last, since the
    elements of a slow orbit could absorb a planet or red noise. So it is also tried in place of
    that noise.
    """
    yield from _with_elements_free(scored)
    if (red := scored.hypothesis.term(RED_NOISE)) and RED_NOISE not in scored.problem.kept:
        white = Fitted(scored.problem, scored.hypothesis.without(red), scored.delay)
        yield from islice(_with_elements_free(white), 1)


def _with_elements_free(fitted: Fitted) -> Iterator[Hypothesis]:
    """Free held elements, in order of their linear gain in χ² less the cost of each."""
    if (system := fitted.system) is None:
        return
    found = []
    for orbit in system.companions:
        held = held_elements(system, orbit)
        for names in [[name] for name in held] + [held] * (len(held) > 1):
            basis = Decomposition.of(fitted.project(_slope(fitted, system, *names))).basis
            gain = np.sum((fitted.project(fitted.residuals) @ basis) ** 2)
            found.append((gain - _LEAST_CHI2 * len(names), names))
    for gain, names in sorted(found, reverse=True):
        if gain > 0:
            yield fitted.hypothesis.with_system(replace(system, free=system.free | set(names)))


def hold_freed_elements(scored: Scored) -> Iterator[Hypothesis]:
    """Propose to hold again, at the par file's value, each element that the search has freed."""
    system, given = scored.system, scored.problem.given
    if system and given:
        held = (name for orbit in given.companions for name in held_elements(given, orbit))
        for name in (name for name in held if name in system.free):
            with suppress(Timing3BodyError):
                stated = system.changed({name: given.values()[name]})
                yield scored.hypothesis.with_system(replace(stated, free=system.free - {name}))


def _slope(fitted: Fitted, system: System, *names: str) -> Array:
    return TOAModel(system).evaluate(fitted.data.timing.epochs, names).jacobian


def fewer_orbit_terms(scored: Scored) -> Iterator[Hypothesis]:
    system = scored.system
    for orbit in scored.problem.new_orbits(system):
        for name in (name for name in OWN_TERMS if name in orbit.given()):
            value, error = orbit.given()[name], scored.errors[name + orbit.suffix]
            if system and (name == "M2" or value**2 < _SURE_CHI2 * error**2):
                gone = [name, *["SINI"] * (name == "M2")]
                yield scored.hypothesis.with_system(
                    system.changed(dict.fromkeys(each + orbit.suffix for each in gone))
                )


MOVES = {
    one_more_term: Stage.ORBIT_TERMS,
    free_held_elements: Stage.OTHER_ORBITS,
    hold_freed_elements: Stage.FEWER_TERMS,
    fewer_orbit_terms: Stage.FEWER_TERMS,
}
