"""Minimum masses of finds and limits, each about all the mass inside its orbit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitters.analyses.fitting import FitResult
from fitters.analyses.searching.model import SearchModel
from fitters.data.parameters import Parameter
from timing3body.constants import DAY, EARTHS_PER_SUN, SUN_SECONDS
from timing3body.numerics import Array
from timing3body.orbits import mass_ratio
from timing3body.parameters import DEFAULT_PULSAR_MASS, PARAMETERS
from timing3body.parfile import ParFile
from timing3body.system import Companion, System
from timing3body.term_checks import credible_shapiro_mass

BINARY_LABEL = "binary"  # of the companion whose orbit PINT keeps
_MASS_TERMS = ("M2", "MTOT", "KIN", "H3", "H4")
_STIGMA = ("STIGMA", *PARAMETERS["STIGMA"].aliases)


@dataclass(frozen=True, kw_only=True)
class Body:
    """A companion: `ratio` is its edge-on mass, and `mass` the larger one that the model may give.

    `inside` is the mass within its orbit, without its own.
    Masses are in units of the pulsar's. The `orbit` counts its dates from the MJD `epoch`.
    """

    orbit: Companion
    label: str
    epoch: float
    ratio: float
    mass: float
    inside: float

    @property
    def share(self) -> float:
        """Its part of all the mass within its orbit."""
        return self.ratio / (self.inside + self.ratio)


@dataclass(frozen=True, kw_only=True)
class Alias:
    """`weight` is its probability, among all the periods that fit."""

    period_days: float
    weight: float


@dataclass(frozen=True, kw_only=True)
class TwoCircles:
    """Two circular orbits at 2:1, outer first. `weight` is their probability beside one ellipse."""

    period_days: tuple[float, float]
    a1_s: tuple[float, float]
    weight: float
    kind: str = "two circular orbits at 2:1"


@dataclass(frozen=True, kw_only=True)
class Find:
    """`false_alarm` is None for a companion that the par file had already.

    `aliases` are other periods that fit a new one, and `alternatives` other orbits that do.
    """

    label: str
    period_days: float
    a1_s: float
    eccentricity: float
    minimum_mass_mearth: float
    false_alarm: float | None
    aliases: tuple[Alias, ...] = ()
    alternatives: tuple[TwoCircles, ...] = ()


def pint_ellipse(par: ParFile, fitted: Sequence[Parameter] = ()) -> System | None:
    """The plain ellipse of a binary that PINT keeps; None if `par` has no such binary.

    Its masses follow the `fitted` parameters, and else the par file.
    """
    if par.find("BINARY") is None:
        return None

    def number(*keywords: str) -> float:
        return float(line.number) if (line := par.find(*keywords)) else 0.0

    orbit = par.pint_binary_orbit()
    if par.find("TASC"):
        ellipse = Companion(
            pb=orbit.pb, a1=orbit.a1, eps1=number("EPS1"), eps2=number("EPS2"), tasc=0.0
        )
    else:
        ellipse = Companion(
            pb=orbit.pb, a1=orbit.a1, ecc=orbit.eccentricity, om=number("OM"), t0=0.0
        )
    terms = {name: number(name) for name in _MASS_TERMS} | {"STIGMA": number(*_STIGMA)}
    terms["SINI"] = 0.0 if terms["KIN"] else number("SINI")  # tempo2 then writes SINI KIN
    terms |= {p.name: float(p.value) for p in fitted if p.name in terms}
    if terms["MTOT"] > terms["M2"] > 0:
        mass, pulsar = terms["M2"], terms["MTOT"] - terms["M2"]
    else:
        terms["SINI"] = math.sin(math.radians(terms["KIN"])) or terms["SINI"]
        pulsar = DEFAULT_PULSAR_MASS
        mass = credible_shapiro_mass(ellipse, terms, pulsar)
    return System(
        companions=(replace(ellipse, mratio=mass / pulsar) if mass > 0 else ellipse,),
        epoch=number("TASC", "T0"),
        dynamics="keplerian",
        mpsr=pulsar,
    )


def pulsar_mass(model: SearchModel) -> float:
    """In M☉."""
    system = model.pint_orbit or model.system
    return system.mpsr if system else DEFAULT_PULSAR_MASS


def bodies_of(model: SearchModel, new: Companion | None = None) -> list[Body]:
    """The companions of `model`, PINT's included, and any `new` one, in order of period."""
    return _bodies(model.system, model, new)


def _bodies(system: System | None, model: SearchModel, new: Companion | None = None) -> list[Body]:
    orbits = [(c, c.label, system.epoch) for c in system.companions] if system else []
    if model.pint_orbit is not None:
        orbits.append((model.pint_orbit.companions[0], BINARY_LABEL, model.pint_orbit.epoch))
    if new is not None:
        orbits.append((new, "new", model.epoch))
    bodies, inside = [], 1.0
    for orbit, label, epoch in sorted(orbits, key=lambda entry: entry[0].pb):
        ratio = float(_edge_on_ratio(model, np.array(orbit.pb), np.array(orbit.a1), inside))
        mass = max(ratio, _stated_ratio(model, orbit, inside))
        bodies.append(
            Body(orbit=orbit, label=label, epoch=epoch, ratio=ratio, mass=mass, inside=inside)
        )
        inside += mass
    return bodies


def _stated_ratio(model: SearchModel, orbit: Companion, inside: float) -> float:
    """From the Shapiro terms, or MRATIO, or KIN; 0 if there is none."""
    if mass := credible_shapiro_mass(orbit, orbit.terms(), inside * pulsar_mass(model)):
        return mass / pulsar_mass(model)
    if orbit.has_shapiro_terms:
        return 0.0  # MRATIO and KIN may only repeat the values from which they started
    if orbit.mratio is not None or orbit.kin is None:
        return orbit.mratio or 0.0
    axis = orbit.a1 / np.sin(np.radians(orbit.kin))
    return float(_edge_on_ratio(model, np.array(orbit.pb), axis, inside))


def _edge_on_ratio(model: SearchModel, days: Array, seconds: Array, inside: Array | float) -> Array:
    mean_motion, pulsar = 2 * np.pi / (days * DAY), pulsar_mass(model) * SUN_SECONDS
    return np.asarray(mass_ratio(mean_motion, seconds, 1.0, pulsar, inside))


def finds_of(
    result: FitResult, model: SearchModel, chances: Mapping[str, float]
) -> tuple[Find, ...]:
    """Every companion of the final fit. `chances` has the new ones' false alarms, by suffix."""
    # Where the fit weighs the companions, it knows the inner masses best.
    fitted = result.masses.companions if result.masses and model.pint_orbit is None else ()
    masses = {mass.label: mass.minimum_mass.value for mass in fitted if mass.mass}
    return tuple(
        Find(
            label=body.label,
            period_days=body.orbit.pb,
            a1_s=body.orbit.a1,
            eccentricity=body.orbit.eccentricity,
            minimum_mass_mearth=EARTHS_PER_SUN
            * masses.get(body.label, body.ratio * pulsar_mass(model)),
            false_alarm=None if body.label == BINARY_LABEL else chances.get(body.orbit.suffix),
        )
        for body in _bodies(result.system or model.system, model)
    )


def limit_masses(model: SearchModel, days: Array, seconds: Array) -> Array:
    """m sin i in M⊕ of orbits with these periods (`days`) and amplitudes (`seconds`)."""
    inside = 1.0 + sum(body.mass * (days > body.orbit.pb) for body in bodies_of(model))
    ratios = _edge_on_ratio(model, days, np.where(np.isinf(seconds), 1.0, seconds), inside)
    return np.where(np.isinf(seconds), np.inf, ratios * pulsar_mass(model) * EARTHS_PER_SUN)


def raised_limits(
    days: Array, seconds: Array, peaks: Sequence[tuple[float, float]], span: float
) -> Array:
    """The limits (`seconds`, at ascending periods in `days`), raised around the `peaks`.

    Each is the period and amplitude of a signal that may be a companion after all. Its width
    follows from the data's `span` in days.
    """
    raised = seconds.copy()
    for period, amplitude in (peak for peak in peaks if peak[0] > 0.9 * days[0]):
        near = np.abs(1 / days - 1 / period) < 1 / span
        # The rows on both sides, so that a reader who interpolates sees it too.
        after = int(np.searchsorted(days, period))
        near[max(after - 1, 0) : after + 1] = True
        raised[near] = np.maximum(raised, seconds + amplitude)[near]
    return raised
