"""The Hannay angle of an orbit under a distant companion (Spallicci, Morbidelli & Metris 2005)."""

import math

# The formula keeps only the quadrupole, and only the first order in the ratio of the periods.
LARGEST_AXIS_RATIO = 0.2
LARGEST_PERIOD_RATIO = 0.1
LARGEST_ECCENTRICITY = 0.1
LARGEST_TILT_DEG = 10.0


def hannay_angle(mass_ratio: float, axis_ratio: float) -> float:
    """The angle, in radians, that the inner orbit gains in each turn of the perturber.

    `mass_ratio` is the perturber's mass over that of the inner pair, and `axis_ratio` is the inner
    semi-major axis over the outer. This is eq. 38 of Spallicci, Morbidelli & Metris 2005.
    """
    return 1261 / 16 * math.pi * mass_ratio**2 * axis_ratio**6


def hannay_objection(
    axis_ratio: float, period_ratio: float, ecc: float, tilt_deg: float
) -> str | None:
    """Say why the expansion of `hannay_angle` does not apply, or give None if it does.

    Both ratios are of the inner orbit to the outer. `ecc` is the larger eccentricity, and
    `tilt_deg` is the mutual inclination in degrees.
    """
    for name, value, limit in (
        ("the ratio of the axes", axis_ratio, LARGEST_AXIS_RATIO),
        ("the ratio of the periods", period_ratio, LARGEST_PERIOD_RATIO),
        ("an eccentricity", ecc, LARGEST_ECCENTRICITY),
        ("the tilt in degrees", tilt_deg, LARGEST_TILT_DEG),
    ):
        if value > limit:
            return f"{name} is {value:.2g}, and the expansion needs less than {limit:g}"
    return None
