"""Put orbits into a system, take them out, and look at one of them beside the rest of a fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitters.likelihoods.projector import Projector
from fitters.selection.bodies import pulsar_mass
from fitters.selection.hypothesis import Peak, Problem
from fitters.selection.scoring import Fitted
from fitters.signals.trial_orbit import TrialOrbit
from timing3body.free_parameters import without_interaction
from timing3body.numerics import Array
from timing3body.parameters import SIZE_AND_PHASE, stem
from timing3body.parfile.orbit import SUFFIXES
from timing3body.system import Companion, System

_CIRCLE, SHAPE = ("PB", "A1", "TASC"), ("EPS1", "EPS2")


def peak_of(orbit: Companion) -> Peak:
    return Peak(orbit.pb, abs(orbit.a1))


def free_suffixes(problem: Problem, system: System | None) -> list[str]:
    """The keyword suffixes that are still available for a new companion of `system`."""
    taken = {c.suffix for c in system.companions} if system else set()
    return [s for s in SUFFIXES if s not in taken and (s or problem.pint_orbit is None)]


def with_orbit(problem: Problem, system: System | None, trial: TrialOrbit) -> System:
    """`system` with one more orbit, whose shape is free unless it is a circle."""
    suffix, period = free_suffixes(problem, system)[0], 1 / trial.frequency
    epoch, longitude = system.epoch if system else problem.middle, math.atan2(*trial.amplitudes)
    new = Companion(
        pb=period,
        a1=trial.a1,
        eps1=trial.eccentricity * math.sin(trial.periastron + longitude),
        eps2=trial.eccentricity * math.cos(trial.periastron + longitude),
        tasc=problem.middle - epoch - longitude / math.tau * period,
        suffix=suffix,
    )
    free = frozenset(name + suffix for name in (*_CIRCLE, *SHAPE * bool(trial.eccentricity)))
    if system is None:
        mass = pulsar_mass(problem)
        return System(companions=(new,), epoch=epoch, dynamics="keplerian", free=free, mpsr=mass)
    return replace(system, companions=(*system.companions, new), free=system.free | free)


def own_names(system: System, orbit: Companion) -> set[str]:
    """The free parameters of `system` that belong to one `orbit`."""
    keywords = {name + orbit.suffix for name in orbit.given()}
    return {name for name in system.free if name in keywords}


def held_elements(system: System, orbit: Companion) -> list[str]:
    """The keywords of the period, axis and epoch of one `orbit` that `system` does not fit."""
    stated = (name + orbit.suffix for name in SIZE_AND_PHASE if name in orbit.given())
    return [name for name in stated if name not in system.free]


def without_orbits(system: System, *orbits: Companion) -> System | None:
    """`system` without these `orbits` and their free parameters; None if no orbit is left.

    A single remaining orbit loses the interaction, and its node is held.
    """
    gone = {orbit.suffix for orbit in orbits}
    if not (kept := tuple(c for c in system.companions if c.suffix not in gone)):
        return None
    free = system.free.difference(*(own_names(system, orbit) for orbit in orbits))
    rest = replace(system, companions=kept, free=free)
    if len(kept) > 1 or system.dynamics == "keplerian":
        return rest
    rest = without_interaction(rest)
    return replace(rest, free=frozenset(name for name in rest.free if stem(name) != "KOM"))


@dataclass(frozen=True, eq=False)
class OneOrbit:
    """One `companion` of a `fitted` hypothesis, treated as a fixed Keplerian ellipse.

    Its perturbation of the other orbits stays in the model.
    """

    fitted: Fitted
    companion: Companion

    @property
    def days(self) -> Array:
        return self.fitted.problem.days

    @cached_property
    def orbit(self) -> TrialOrbit:
        """The companion's ellipse as a `TrialOrbit`, in days from the problem's `middle`."""
        assert self.fitted.system is not None
        c, middle = self.companion.in_node_form(), self.fitted.problem.middle
        longitude = math.tau * (middle - self.fitted.system.epoch - (c.tasc or 0.0)) / c.pb
        return TrialOrbit(
            frequency=1 / c.pb,
            amplitudes=c.a1 * np.array([math.sin(longitude), math.cos(longitude)]),
            eccentricity=c.eccentricity,
            periastron=math.atan2(c.eps1 or 0.0, c.eps2 or 0.0) - longitude,
        )

    @cached_property
    def names(self) -> set[str]:
        assert self.fitted.system is not None
        return own_names(self.fitted.system, self.companion)

    @cached_property
    def observed(self) -> Array:
        """The residuals (s), with this orbit put back."""
        return self.fitted.residuals + self.orbit.delay(self.days)

    @cached_property
    def project(self) -> Projector:
        """The projector that whitens by the fitted noise, and removes all but this orbit."""
        is_other = [name not in self.names for name in self.fitted.widths]
        design = self.fitted.problem.data.timing.design
        return Projector(
            np.hstack([design, self.fitted.delay.jacobian[:, is_other]]), self.fitted.noise
        )
