"""True masses and inclinations, with errors from the full covariance."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from fitters.diagnostics.mass_records import (
    Angle,
    AngleInterval,
    CompanionMass,
    Mass,
    Masses,
    Measurement,
    arcsine,
)
from fitters.inference.decisions import CLEAR_CHI2
from fitters.inference.optimum import Optimum
from timing3body.constants import AU_SECONDS, SUN_SECONDS
from timing3body.numerics import Array, complex_step
from timing3body.orbits import Orbits, mass_ratio, orbits_of
from timing3body.system import System
from timing3body.term_checks import credible_shapiro_mass, shapiro_mass

_ANGLES = np.radians(np.linspace(0.01, 90, 9000))


def masses_of(optimum: Optimum) -> Masses | None:
    """The masses and inclinations at a fit's `optimum`, or None if it has none of our orbits."""
    if optimum.system is None:
        return None
    linear, ours = optimum.linearisation, slice(len(optimum.system.free_keywords()))
    masses = derive_masses(optimum.system, linear.root[ours], linear.open_directions[:, ours])
    if mirror := optimum.mirror:
        masses = replace(
            masses, mirror_delta_chi2=mirror.delta_chi2, mirror_excluded=mirror.excluded
        )
    return masses if optimum.is_solution else _unmeasured(masses)


def propagated(stepped: Array, root: Array, undetermined: Array) -> Measurement:
    """The value of a derived quantity, and its error by linear propagation of the covariance.

    `stepped` has the quantity with a complex step in each free parameter, which gives its
    derivatives. `root`·`root`ᵀ is the covariance of those parameters. The error is infinite if the
    quantity changes along a row of `undetermined`: a combination that the data do not determine.
    """
    if not len(root):
        return Measurement(float(stepped[0].real), 0.0)
    slope = complex_step.derivatives(stepped)
    leak, size = np.abs(undetermined @ slope), np.abs(undetermined) @ np.abs(slope)
    is_open = np.any((leak > 1e-4 * size) & (size > 1e-4 * np.abs(root.T @ slope).sum()))
    error = math.inf if is_open else float(np.linalg.norm(root.T @ slope))
    return Measurement(float(stepped[0].real), error)


def derive_masses(system: System, root: Array, undetermined: Array) -> Masses:
    """Compute the masses and inclinations of `system`, with their errors.

    `root`·`root`ᵀ is the covariance of the system's free parameters, in their order. `undetermined`
    has a row for each combination of them that the data do not determine.
    """
    names = system.free_keywords()
    orbits = orbits_of(system, names)

    def measure(stepped: Array, factor: float = 1.0) -> Measurement:
        return propagated(stepped, root, undetermined).times(factor)

    weighed = system.uses_masses
    pulsar, inside, companions = orbits.pulsar_mass[:, 0], np.ones(1), []
    for j, companion in enumerate(system.companions):
        least = mass_ratio(orbits.n[:, j], orbits.x[:, j], 1.0, pulsar, inside)
        shapiro = _shapiro_masses(orbits, j)
        known, central = least, system.mpsr * float(inside[0].real)
        if shapiro and credible_shapiro_mass(companion, companion.terms(), central):
            known = max(least, shapiro[0] / pulsar, key=lambda ratio: ratio[0].real)
        within = float(inside[0].real)
        inside = orbits.interior[:, j] if weighed else inside + known
        measured = system.free_mass(companion) is not None
        entry = CompanionMass(
            label=companion.label,
            period=companion.pb,
            minimum_mass=Mass(*measure(least * pulsar, 1 / SUN_SECONDS)),
            measured=measured,
            axis_au=measure((pulsar * inside / orbits.n[:, j] ** 2) ** (1 / 3), 1 / AU_SECONDS),
        )
        if weighed:
            ratio, mass = measure(orbits.mratio[:, j]), measure(orbits.mass[:, j], 1 / SUN_SECONDS)
            entry = replace(entry, mass_ratio=ratio, mass=Mass(*mass))
            if ratio.value > 0:
                with np.errstate(all="ignore"):  # another companion may have no mass
                    sine = measure(orbits.sin_inclination[:, j])
                tilt = measure(orbits.inclination[:, j], 180 / np.pi)
                angle = arcsine(sine) if system.coplanar else tilt
                entry = replace(entry, sin_inclination=sine, inclination=angle and Angle(*angle))
            if measured and system.coplanar and _is_loose(entry.inclination, ratio):
                size = orbits.n[0, j].real, abs(orbits.x[0, j].real)
                ratios = mass_ratio(*size, np.sin(_ANGLES), pulsar[0].real, within)
                entry = replace(entry, inclination_interval=_isotropic_interval(ratios, ratio))
        if shapiro:
            own, star = (Mass(*measure(mass, 1 / SUN_SECONDS)) for mass in shapiro)
            entry = replace(entry, shapiro_mass=own, shapiro_pulsar_mass=star)
        companions.append(entry)

    mutual, mirror = {}, {}
    if weighed and not system.coplanar:
        for i, j in combinations(range(len(companions)), 2):
            with np.errstate(all="ignore"):  # the angle has no derivative at zero
                angle = measure(orbits.mutual_inclination(i, j), 180 / np.pi)
            mutual[companions[i].label, companions[j].label] = Angle(*angle)
        for companion, tilt in zip(system.companions, orbits.inclination[0].real, strict=True):
            mirror["KIN" + companion.suffix] = 180 - math.degrees(tilt)
            mirror["KOM" + companion.suffix] = 0.0 - (companion.kom or 0.0)
    pulsar_mass = Mass(system.mpsr, measure(pulsar, 1 / SUN_SECONDS).error)
    return Masses(
        pulsar=pulsar_mass,
        pulsar_measured="MPSR" in system.free,
        companions=tuple(companions),
        mutual_inclinations=mutual,
        mirror={} if system.kopeikin else mirror,
    )


def _shapiro_masses(orbits: Orbits, j: int) -> tuple[Array, Array] | None:
    """The masses of companion `j` and the pulsar, from its Shapiro terms and its mass function.

    Both are in seconds (GM/c³), with complex steps. None unless the terms give a positive mass and
    a positive sin i.
    """
    mass, sine = shapiro_mass(orbits.system.companions[j].terms())
    if not (mass > 0 and sine > 0):
        return None
    terms = {name: value for (name, owner), value in orbits.constants.items() if owner == j}
    if "H3" in terms:  # Freire & Wex 2010
        ratio = terms["STIGMA"] if "STIGMA" in terms else terms["H4"] / terms["H3"]
        terms = {"M2": terms["H3"] / ratio**3, "SINI": 2 * ratio / (1 + ratio * ratio)}
    total = (terms["M2"] * terms["SINI"] / orbits.x[:, j]) ** 1.5 / orbits.n[:, j]
    return terms["M2"], total - terms["M2"] - orbits.mass[:, :j].sum(axis=1)


def _is_loose(angle: Measurement | None, ratio: Measurement) -> bool:
    """Whether a normal error describes the inclination badly, so that an interval is needed.

    That is so if `angle` is None, or within twice its error of 0° or 90°. The mass `ratio` must
    also have a positive, finite error, from which to compute the interval.
    """
    is_inside = angle is not None and 2 * angle.error < min(angle.value, 90 - angle.value)
    return not is_inside and 0 < ratio.error < math.inf


def _isotropic_interval(ratios: Array, fitted: Measurement) -> AngleInterval | None:
    """The posterior of the inclination, for a prior of random orientations (density sin i).

    The likelihood is normal in the mass ratio, as `fitted`. `ratios` has the mass ratio at each of
    the `_ANGLES`. None if none of them is within 3σ of the fitted one.
    """
    squares = ((ratios - fitted.value) / fitted.error) ** 2
    if squares.min() > CLEAR_CHI2:
        return None
    shares = np.cumsum(np.sin(_ANGLES) * np.exp(-squares / 2))
    quantiles = special.ndtr([0, -1, 1]) * shares[-1]
    return AngleInterval(*np.degrees(np.interp(quantiles, shares, _ANGLES)).tolist())


def _unmeasured(masses: Masses) -> Masses:
    """The `masses` marked as not measured, with infinite errors, for a fit that is no solution."""

    def bare(entry: Any) -> Any:
        return entry and entry._replace(error=math.inf)

    companions = tuple(
        replace(
            companion,
            measured=False,
            mass=bare(companion.mass),
            mass_ratio=bare(companion.mass_ratio),
            sin_inclination=bare(companion.sin_inclination),
            inclination=bare(companion.inclination),
            inclination_interval=None,
            shapiro_mass=None,
            shapiro_pulsar_mass=None,
        )
        for companion in masses.companions
    )
    pulsar = masses.pulsar._replace(error=math.inf if masses.pulsar_measured else 0.0)
    tilts = {pair: a._replace(error=math.inf) for pair, a in masses.mutual_inclinations.items()}
    return replace(
        masses,
        pulsar=pulsar,
        pulsar_measured=False,
        companions=companions,
        mutual_inclinations=tilts,
    )
