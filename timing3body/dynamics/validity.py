"""The range of the perturbation theories."""

import math
from itertools import combinations

from timing3body.errors import UnphysicalError
from timing3body.orbits import Orbits
from timing3body.remarks import Kind, Remark, is_about
from timing3body.theory.interaction import Interaction, Planets

LARGEST_MASS_RATIO = 1e-3
LARGEST_LOCK_RATIO = 0.5
LARGEST_ECCENTRICITY = 0.1
LARGEST_GAP_SHARE = 0.25
LARGEST_TILT_DEG = 5.0


def first_order_warnings(orbits: Orbits) -> list[str]:
    """Why a theory of first order in the masses may fail."""
    companions = orbits.system.companions
    heavy = [
        f"companion {companion.label} has mass ratio {ratio:.3g}, and the theory needs less "
        f"than {LARGEST_MASS_RATIO:g}"
        for companion, ratio in zip(companions, orbits.mratio[0], strict=True)
        if abs(ratio) > LARGEST_MASS_RATIO
    ]
    try:
        planets = Planets.from_orbits(orbits)
        pairs = [
            Interaction.between(planets, *pair) for pair in combinations(range(len(companions)), 2)
        ]
    except UnphysicalError as error:
        return heavy or [error.cause]
    return heavy + [
        Remark(
            Kind.RESONANCE_LOCK,
            f"companions {companions[pair.inner].label} and {companions[pair.outer].label} are in "
            f"or near {pair.j}:{pair.j - 1} resonance lock: its half-width is {ratio:.2g} times "
            f"their distance from it, and the theory needs less than {LARGEST_LOCK_RATIO}",
        )
        for pair in pairs
        if (ratio := pair.lock_ratio()) > LARGEST_LOCK_RATIO
    ]


def lock_is_possible(orbits: Orbits) -> bool:
    return any(is_about(reason, Kind.RESONANCE_LOCK) for reason in first_order_warnings(orbits))


def closed_form_warnings(orbits: Orbits) -> list[str]:
    """Why a theory that is also linear in eccentricity, and flat, may fail."""
    companions = orbits.system.companions
    warnings = first_order_warnings(orbits)
    warnings += [
        f"companion {companion.label} has eccentricity {companion.eccentricity:.3g}, and the "
        f"theory needs less than {LARGEST_ECCENTRICITY}"
        for companion in companions
        if companion.eccentricity > LARGEST_ECCENTRICITY
    ]
    h, k, a = orbits.h[0], orbits.k[0], orbits.a[0]
    for i, j in combinations(range(len(companions)), 2):
        names = f"companions {companions[i].label} and {companions[j].label}"
        excursion = math.hypot(a[j] * h[j] - a[i] * h[i], a[j] * k[j] - a[i] * k[i])
        if excursion > LARGEST_GAP_SHARE * (a[j] - a[i]) > 0:
            warnings.append(
                f"the eccentricities of {names} close {excursion / (a[j] - a[i]):.0%} of the gap "
                f"between their orbits, and the theory needs less than {LARGEST_GAP_SHARE:.0%}"
            )
        tilt = 0.0 if orbits.system.coplanar else math.degrees(orbits.mutual_inclination(i, j)[0])
        if tilt > LARGEST_TILT_DEG:
            warnings.append(
                f"the orbits of {names} are tilted by {tilt:.1f}°, and the theory needs less "
                f"than {LARGEST_TILT_DEG:g}°"
            )
    return warnings
