"""A system as arrays of regular elements, with the masses and inclinations that follow.

Units are seconds throughout (G = c = 1), and radians.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from timing3body.constants import DAY, SUN_SECONDS
from timing3body.errors import InputError, UnphysicalError
from timing3body.numerics import Array, complex_step
from timing3body.parameters import PARAMETERS, Role, role_of
from timing3body.system import Companion, System
from timing3body.theory.kepler import sky_axes

# A name, and the companion's place in order of period; None stands for the whole system.
ConstantName = tuple[str, int | None]

_DEGREE = np.pi / 180
# An edge-on mass written with a dozen digits may come back a hair too light.
_EDGE_ON_SLACK = 1e-9


@dataclass(frozen=True, kw_only=True)
class Orbits:
    """Arrays of shape (batch, companions).

    The batch has one real row, or one complex-stepped row for each parameter in `wrt`.
    """

    system: System
    wrt: tuple[str, ...]
    n: Array  # mean motion
    x: Array  # the pulsar's projected semi-major axis
    h: Array  # e sin ω
    k: Array  # e cos ω
    longitude: Array  # mean longitude at the epoch, from the ascending node
    mratio: Array
    inclination: Array  # 90° where the system is coplanar
    node: Array
    pulsar_mass: Array  # shape (batch, 1)
    constants: dict[ConstantName, Array]  # of extra forces and terms; each of shape (batch,)

    @property
    def mass(self) -> Array:
        return self.pulsar_mass * self.mratio

    @cached_property
    def interior(self) -> Array:
        """The mass inside each orbit, its own companion included, in pulsar masses."""
        return 1 + np.cumsum(self.mratio, axis=-1)  # type: ignore[no-any-return]

    @cached_property
    def a(self) -> Array:
        return (self.pulsar_mass * self.interior / self.n**2) ** (1 / 3)  # type: ignore[no-any-return]

    @property
    def sin_inclination(self) -> Array:
        """From the mass function; above 1 where a mass is under its edge-on minimum."""
        return self.x * self.interior / (self.mratio * self.a)  # type: ignore[no-any-return]

    @property
    def relativistic_delay(self) -> float:
        """Roughly the seconds of Einstein and Shapiro delay that no element or term can give.

        The pulsar's clock runs slow by v²/2, whose cross term between two orbits integrates to
        the inner position times the outer velocity.
        """
        x, n = self.x[0].real, self.n[0].real
        unstated = [not companion.has_shapiro_terms for companion in self.system.companions]
        shapiro = 2 * self.mass[0, unstated].real.max(initial=0.0)
        return float(max(np.triu(np.outer(x, x * n), 1).max(), shapiro))

    def axes(self) -> tuple[Array, Array]:
        """Unit vectors to each ascending node and to 90° past it, on a last axis."""
        to_node, past_node, _ = np.moveaxis(sky_axes(self.inclination, self.node), 1, -1)
        return to_node, past_node

    def mutual_inclination(self, first: int, second: int) -> Array:
        normals = np.cross(*self.axes())
        apart = normals[:, first] - normals[:, second]
        together = normals[:, first] + normals[:, second]
        return 2 * complex_step.arctan2(
            np.sqrt((apart * apart).sum(axis=-1)), np.sqrt((together * together).sum(axis=-1))
        )


def mass_ratio(n: Any, x: Any, sin_inclination: Any, pulsar_mass: Any, inside: Any) -> Any:
    """Solve the mass function for m/m*; `inside` is the mass already within the orbit, in m*."""
    scale = x * n ** (2 / 3) / (pulsar_mass ** (1 / 3) * sin_inclination)
    # Newton on the convex m − scale·(inside + m)^⅔ converges from this upper bound.
    ratio = 2 * scale * inside ** (2 / 3) + 4 * scale**3
    for _ in range(12):
        total = inside + ratio
        projected = scale * total ** (2 / 3)
        ratio = ratio - (ratio - projected) / (1 - 2 / 3 * projected / total)
    return ratio


def orbits_of(system: System, wrt: Sequence[str] = ()) -> Orbits:
    """The regular elements of a system, stepped for derivatives by the keywords in `wrt`."""
    return _orbits_of(system, tuple(wrt))


@lru_cache(maxsize=16)
def _orbits_of(system: System, wrt: tuple[str, ...]) -> Orbits:
    if unknown := set(wrt) - set(system.keywords()):
        raise InputError(f"no derivative by {', '.join(sorted(unknown))}: not set in this system")
    steps = dict(zip(wrt, 1j * complex_step.STEP * np.eye(len(wrt)), strict=True))
    if system.first_node in steps:
        turn = steps[system.first_node]
        steps |= {name: steps.get(name, 0) + turn for name in system.carried_nodes()}
    no_step = np.zeros(len(wrt), complex) if wrt else np.zeros(1)
    shared = {name: number + steps.get(name, no_step) for name, number in system.given().items()}
    constants: dict[ConstantName, Array] = {
        (name, None): number * PARAMETERS[name].to_seconds
        for name, number in shared.items()
        if role_of(name) is Role.FORCE
    }
    pulsar_mass = shared["MPSR"] * SUN_SECONDS

    rows = []
    inside = 1 + no_step
    for j, companion in enumerate(system.companions):
        given = {
            name: number + steps.get(name + companion.suffix, no_step)
            for name, number in companion.given().items()
        }
        if terms := companion.terms():
            for name in (*terms, "PB", "TASC" if companion.t0 is None else "T0"):
                constants[name, j] = given[name] * PARAMETERS[name].to_seconds
        n = 2 * np.pi / (given["PB"] * DAY)
        ratio, inclination = _mass_and_inclination(system, companion, given, n, pulsar_mass, inside)
        inside = inside + ratio
        node = (
            no_step
            if system.coplanar
            else ((companion.kom or 0.0) + steps.get("KOM" + companion.suffix, no_step)) * _DEGREE
        )
        rows.append((n, given["A1"], *_shape(given), ratio, inclination + no_step, node))
    n, x, h, k, longitude, ratio, inclination, node = np.transpose(rows, (1, 2, 0))
    return Orbits(
        system=system,
        wrt=wrt,
        n=n,
        x=x,
        h=h,
        k=k,
        longitude=longitude,
        mratio=ratio,
        inclination=inclination,
        node=node,
        pulsar_mass=pulsar_mass[:, None],
        constants=constants,
    )


def mass_ratios_at(system: System, inclination: float) -> Array:
    """The mass ratios that the axes imply if every orbit has this inclination, in degrees."""
    tilted = tuple(replace(c, mratio=None, kin=inclination) for c in system.companions)
    return orbits_of(replace(system, companions=tilted)).mratio[0]  # type: ignore[no-any-return]


def _shape(given: dict[str, Array]) -> tuple[Array, Array, Array]:
    if "TASC" in given:
        return given["EPS1"], given["EPS2"], -2 * np.pi * given["TASC"] / given["PB"]
    om = given["OM"] * _DEGREE
    longitude = om - 2 * np.pi * given["T0"] / given["PB"]
    return given["ECC"] * np.sin(om), given["ECC"] * np.cos(om), longitude


def _mass_and_inclination(
    system: System,
    companion: Companion,
    given: dict[str, Array],
    n: Array,
    pulsar_mass: Array,
    inside: Array,
) -> tuple[Array, Any]:
    suffix = companion.suffix
    if companion.a1 < 0 or (companion.a1 == 0 and not (system.coplanar and "MRATIO" in given)):
        raise UnphysicalError(
            f"A1{suffix} is {companion.a1:g}", "expected a positive axis", keyword="A1" + suffix
        )
    if "MRATIO" not in given:
        if companion.kin is not None and not 0 < companion.kin < 180:
            raise UnphysicalError(
                f"KIN{suffix} is {companion.kin:g}",
                "expected 0 to 180 degrees",
                keyword="KIN" + suffix,
            )
        inclination = given["KIN"] * _DEGREE if "KIN" in given else np.pi / 2
        ratio = mass_ratio(n, given["A1"], np.sin(inclination), pulsar_mass, inside)
        return ratio, np.pi / 2 if system.coplanar else inclination

    ratio = given["MRATIO"]
    if (inside + ratio)[0].real <= 0:
        raise UnphysicalError(
            f"MRATIO{suffix} is {companion.mratio:g}",
            "the total mass is negative",
            keyword="MRATIO" + suffix,
        )
    if system.coplanar:
        return ratio, np.pi / 2
    projected = given["A1"] * ((inside + ratio) * n) ** (2 / 3) / pulsar_mass ** (1 / 3)
    if projected[0].real > ratio[0].real * (1 + _EDGE_ON_SLACK):
        if system.dynamics == "keplerian" and not system.integrated_effects():  # no mass is used
            return ratio, np.pi / 2
        least = mass_ratio(n, given["A1"], 1.0, pulsar_mass, inside)[0].real
        raise UnphysicalError(
            f"MRATIO{suffix} is {companion.mratio:g}, under the edge-on minimum {least:.9g}, so "
            "COPLANAR N has no inclination for it",
            "raise it, or give KIN instead",
            keyword="MRATIO" + suffix,
        )
    sine = projected / ratio
    inclination = np.arcsin(sine) if sine[0].real < 1 else np.pi / 2
    return ratio, np.pi - inclination if (companion.kin or 0.0) > 90 else inclination
