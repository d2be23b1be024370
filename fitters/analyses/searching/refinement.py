"""Eccentricities, the interaction and tilts: added to known orbits where the data ask for them."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitters.analyses.searching.masses import BINARY_LABEL, bodies_of
from fitters.analyses.searching.model import SearchModel
from fitters.analyses.searching.peaks import Peak
from fitters.data.noise import Noise
from fitters.inference.decisions import CLEAR_CHI2, is_significant
from fitters.inference.multistart import Search
from fitters.numerics.linear import Decomposition
from timing3body.errors import Timing3BodyError, UnphysicalError
from timing3body.free_parameters import with_free_masses
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.orbits import orbits_of
from timing3body.parameters import NODE_FORM, PERIASTRON_FORM
from timing3body.system import MAX_COMPANIONS, Companion, System
from timing3body.theory.stability import STELLAR_SHARE

# The edge-on minimum rests on the pulsar's mass, which is seldom known. This allows for half of it.
_LIGHTEST_STAR = 0.5  # of its minimum
# A tilt's signal is a small part of the orbits' own.
_LARGEST_BEAT = 0.05
_LEAST_SINE = 0.01  # one random orbit in 20,000 is nearer to face-on
_STEEPEST_START = 80.0  # degrees; edge-on, a descent could not tell which way to tilt


def settled(model: SearchModel) -> tuple[SearchModel, list[str]]:
    """`model` with the eccentricities and the interaction that the data ask for.

    Each is taken at a lower gain than a new companion, so it cannot be announced as a planet.
    The list has a warning for each that is significant, and could not be fitted.
    """
    dropped: list[str] = []
    for _ in range(2 * MAX_COMPANIONS if model.system else 0):
        dropped = []
        better = _with_eccentricity(model, dropped) or _with_interaction(model, dropped)
        if better is None:
            break
        model = better
    return model, dropped


def tilted(model: SearchModel, peak: Peak) -> SearchModel | None:
    """`model` with its interacting orbits out of one plane, if that fits as well as `peak`."""
    system = model.system
    if system is None or system.dynamics == "keplerian" or not system.coplanar:
        return None
    weighed = [c for c in system.companions if system.free_mass(c)]
    if len(weighed) < 2 or peak.amplitude > _LARGEST_BEAT * max(c.a1 for c in weighed):
        return None
    with_orbit = model.ignoring(model.sinusoid(peak.frequency)).chi2(peak.noise)
    with suppress(Timing3BodyError):
        start = TOAModel(_out_of_plane(system)).tuned(model.data.timing.epochs)
        found = model.problem(peak.noise).solve(start, 60)
        if found.chi2 < with_orbit + CLEAR_CHI2:
            return replace(model, system=found.model.system)
    return None


def _out_of_plane(system: System) -> System:
    with np.errstate(all="ignore"):
        sines = orbits_of(system).sin_inclination[0]
    companions, free = [], set(system.free)
    for companion, sine in zip(system.companions, sines, strict=True):
        tilt = math.degrees(math.asin(sine)) if 0 < sine < 1 else 90.0
        companions.append(replace(companion, mratio=None, kin=min(tilt, _STEEPEST_START)))
        free.discard("MRATIO" + companion.suffix)
    return with_free_masses(
        replace(system, companions=tuple(companions), coplanar=False, free=frozenset(free))
    )


def _with_eccentricity(model: SearchModel, dropped: list[str]) -> SearchModel | None:
    assert model.system is not None
    for companion in sorted(model.system.companions, key=lambda companion: -companion.a1):
        try:
            system, names = _with_free_shape(model.system, companion)
            if not names:
                continue
            slopes = TOAModel(system).evaluate(model.data.timing.epochs, names).jacobian
        except Timing3BodyError:
            continue  # `other_explanation` still tries it on any peak
        gain, noise = model.gain_from(slopes)
        if is_significant(gain, 2):
            try:
                return model.refitted(system, noise)
            except Timing3BodyError as error:
                dropped.append(
                    f"The eccentricity of companion {companion.label} is significant "
                    f"(Δχ² = {gain:.0f}), but is held: {error.cause}."
                )
    return None


def _with_free_shape(system: System, companion: Companion) -> tuple[System, list[str]]:
    """`system` with this orbit's eccentricity free, and the keywords that this adds."""
    suffix = companion.suffix
    shape = [
        name + suffix for name in (("EPS1", "EPS2") if companion.t0 is None else ("ECC", "OM"))
    ]
    names = [name for name in shape if name not in system.free]
    if not names or companion.t0 is None or (companion.drifts and companion.eccentricity):
        return replace(system, free=system.free | set(names)), names
    # A circle has no periastron to move.
    regular = tuple(c.in_node_form() if c is companion else c for c in system.companions)
    free = system.free - {name + suffix for name in PERIASTRON_FORM}
    free |= {name + suffix for name in NODE_FORM}
    return replace(system, companions=regular, free=free), ["EPS1" + suffix, "EPS2" + suffix]


def _with_interaction(model: SearchModel, dropped: list[str]) -> SearchModel | None:
    assert model.system is not None
    if len(model.system.companions) < 2:
        return None
    was_fixed = model.system.dynamics == "keplerian"
    try:
        system = with_free_masses(replace(model.system, dynamics="nbody"))
        if not (names := sorted(system.free - model.system.free)):
            return None
        # At zero mass the integrator gives fixed orbits, and the slopes of the interaction.
        probe = system.changed({n: 0.0 for n in names if was_fixed and n.startswith("MRATIO")})
        slopes = TOAModel(probe).evaluate(model.data.timing.epochs, names).jacobian
    except Timing3BodyError as error:
        dropped.append(f"The interaction could not be tested: {error.cause}.")
        return None
    gain, noise = model.gain_from(slopes)
    if not is_significant(min(gain, _plausible_gain(model, names, slopes, noise)), len(names)):
        return None
    try:
        return replace(model, system=_interacting(model, system, noise))
    except Timing3BodyError as error:
        dropped.append(
            f"A signal like that of an interaction is significant (Δχ² = {gain:.0f}), but is left "
            f"out: {error.cause}. Try compare."
        )
        return None


def _plausible_gain(model: SearchModel, names: list[str], slopes: Array, noise: Noise) -> float:
    """What the `slopes` by the masses gain, under a prior that rules out face-on orbits."""
    least = {
        "MRATIO" + b.orbit.suffix: b.ratio for b in bodies_of(model) if b.label != BINARY_LABEL
    }
    if not least.keys() >= set(names):
        return math.inf
    widths = np.array([least[name] for name in names]) / _LEAST_SINE
    project, residuals = model.projector(noise), model.linearised[0]
    solved = Decomposition.of(np.vstack([project(slopes) * widths, np.eye(len(names))]))
    return float(np.sum((solved.basis[: residuals.size].T @ project(residuals)) ** 2))


def _interacting(model: SearchModel, system: System, noise: Noise) -> System:
    """The best fit of `system`, if its stars have possible masses and it improves on `model`."""
    assert model.system is not None
    problem, before = model.problem(noise), model.chi2(noise)
    to_match = before if model.system.dynamics == "keplerian" else math.inf
    found = Search(problem, system, model.system.dynamics, to_match).best()
    stars = {b.label: b.ratio for b in bodies_of(model) if b.share >= STELLAR_SHARE}
    fitted, cause = found.model.system, "no interacting orbits were found that fit better"
    too_light = {
        "MRATIO" + c.suffix: stars[c.label]
        for c, ratio in zip(fitted.companions, orbits_of(fitted).mratio[0], strict=True)
        if c.label in stars and ratio < _LIGHTEST_STAR * stars[c.label]
    }
    if too_light:
        cause = "it needs a star of negative mass, or far under its edge-on minimum"
        held = replace(system.changed(too_light), free=system.free - too_light.keys())
        found = Search(problem, held, model.system.dynamics).best()
    count = max(len(found.model.system.free - model.system.free), 1)
    # Once the orbits interact, a held star would be tried again in every round.
    stuck = model.system.dynamics != "keplerian" and found.model.system.free <= model.system.free
    if stuck or not is_significant(before - found.chi2, count):
        raise UnphysicalError(cause)
    return found.model.system
