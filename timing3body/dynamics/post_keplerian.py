"""The post-Keplerian terms that a par file gives for one orbit, with PINT's meanings.

They are those of Damour & Deruelle 1986 (Ann. Inst. H. Poincaré 44, 263), applied to whatever
ellipse the dynamics gives at each moment. `terms` holds them by keyword, in radians and seconds,
with the T0 or TASC from which the drifts count. The formulas run on arrays and on dual numbers.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from timing3body.numerics.tracing import choose
from timing3body.parameters import MOST_FREQUENCY_DERIVATIVES, MOST_HARMONICS
from timing3body.theory.kepler import plane_state

_USUAL_HARMONICS = 7  # of H3 and H4; PINT never takes fewer
# Keeps the Shapiro delay finite when an edge-on companion passes exactly in front.
GRAZING = 1e-14


class Ellipse(NamedTuple):
    """An orbit at one moment, in the units of `Orbits`."""

    n: Any
    x: Any
    longitude: Any
    h: Any
    k: Any

    def roemer_delay(self) -> Any:
        return self.x * plane_state(self.longitude, self.h, self.k)[1]


def has_terms(constants: Mapping[str, Any]) -> bool:
    """Whether the constants of one companion include post-Keplerian terms."""
    return "T0" in constants or "TASC" in constants


def drifted(orbit: Ellipse, terms: Mapping[str, Any], time: Any, travel: Any = 0.0) -> Ellipse:
    """The orbit after its drifts up to `time`, in seconds from the epoch.

    As in PINT, the periastron is turned to where it will be `travel` seconds later.
    """
    n, x, longitude, h, k = orbit
    elapsed = time - terms["T0" if "T0" in terms else "TASC"]
    x = x + terms.get("A1DOT", 0) * elapsed
    h, k = h + terms.get("EPS1DOT", 0) * elapsed, k + terms.get("EPS2DOT", 0) * elapsed
    if "EDOT" in terms:
        growth = 1 + terms["EDOT"] * elapsed / np.sqrt(h * h + k * k)
        h, k = h * growth, k * growth

    # The derivatives of the orbital frequency, in radians.
    slopes = [2 * np.pi * terms.get(f"FB{j + 1}", 0) for j in range(MOST_FREQUENCY_DERIVATIVES)]
    if "PBDOT" in terms:
        slopes[0] = slopes[0] - 2 * np.pi * terms["PBDOT"] / (terms["PB"] * terms["PB"])
    phase: Any = 0
    motion: Any = 0
    for order, slope in reversed(list(enumerate(slopes, 1))):  # Horner's rule
        phase = (phase + slope / math.factorial(order + 1)) * elapsed
        motion = (motion + slope / math.factorial(order)) * elapsed
    n, longitude = n + motion, longitude + phase * elapsed

    if "OMDOT" in terms:
        turn = terms["OMDOT"] * elapsed
        if "T0" in terms:
            # The periastron keeps pace with the true anomaly, and PB is the time between passages.
            later = longitude + n * travel
            along, across = plane_state(later, h, k)[:2]
            cos, sin = np.cos(later), np.sin(later)
            lead = np.arctan2(across * cos - along * sin, along * cos + across * sin)
            true_anomaly = (orbit.n + phase) * elapsed + n * travel + lead
            turn = terms["OMDOT"] * true_anomaly / n
            longitude = longitude + turn
        cos, sin = np.cos(turn), np.sin(turn)
        h, k = h * cos + k * sin, k * cos - h * sin
    return Ellipse(n, x, longitude, h, k)


def delays_with_terms(
    orbit: Ellipse, terms: Mapping[str, Any], time: Any, travel: Any
) -> tuple[Any, Any]:
    """The Roemer and Einstein delays of a pulse emitted at `time`, and its Shapiro delay.

    `travel` is this orbit's share of the whole delay. The Shapiro delay is taken that much later,
    as PINT and tempo2 take it, so that their M2 and SINI keep their meaning.
    """
    now = drifted(orbit, terms, time, travel)
    x, y, vx, vy = plane_state(now.longitude, now.h, now.k)
    delay = now.x * y
    if "GAMMA" in terms:  # r·v is e sin E
        delay += terms["GAMMA"] * (x * vx + y * vy) / np.sqrt(now.h * now.h + now.k * now.k)
    return delay, _shapiro_delay(now._replace(longitude=now.longitude + now.n * travel), terms)


def _shapiro_delay(orbit: Ellipse, terms: Mapping[str, Any]) -> Any:
    """H3, H4 and STIGMA are those of Freire & Wex 2010 (MNRAS 409, 199)."""
    if "H3" in terms and "STIGMA" in terms:
        ratio = terms["STIGMA"]
        mass, sine = terms["H3"] / (ratio * ratio * ratio), 2 * ratio / (1 + ratio * ratio)
    elif "H3" in terms:
        return _shapiro_harmonics(orbit.longitude, terms)
    elif "M2" in terms and "SINI" in terms:
        mass, sine = terms["M2"], terms["SINI"]
    else:
        return 0.0
    x, y = plane_state(orbit.longitude, orbit.h, orbit.k)[:2]
    return -2 * mass * np.log((1 + GRAZING) * np.sqrt(x * x + y * y) - sine * y)


def _shapiro_harmonics(longitude: Any, terms: Mapping[str, Any]) -> Any:
    """The third harmonic and up; the elements absorb the first two."""
    third, from_conjunction = terms["H3"], longitude - np.pi / 2
    total = 4 / 3 * third * np.cos(3 * from_conjunction)
    if "H4" not in terms:
        return total
    size, ratio = terms["H4"], terms["H4"] * third / (third * third + 1e-60)
    for order in range(4, 1 + (MOST_HARMONICS if "NHARMS" in terms else _USUAL_HARMONICS)):
        if order > _USUAL_HARMONICS:
            size *= choose(terms["NHARMS"].real >= order, 1.0, 0.0)
        total += 4 / order * size * np.cos(order * from_conjunction)
        size *= ratio
    return total
