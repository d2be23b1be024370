"""Numbers as text."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING

from timing3body.constants import EARTHS_PER_SUN

if TYPE_CHECKING:
    from fitters.fitting.masses import Masses, Measurement

_HEAVIEST_IN_EARTHS = 0.003  # M☉; about three Jupiters


def with_error(value: float | Decimal, error: float) -> str:
    """Both to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{value:.6g}" + ("" if error == 0 else " (undetermined)")
    value, spread = Decimal(value), Decimal(error)
    exponent = max(value.adjusted() if value else spread.adjusted(), spread.adjusted())
    if -4 < exponent < 6:
        exponent = 0
    value, spread = value.scaleb(-exponent), spread.scaleb(-exponent)
    decimals = max(0, 1 - spread.adjusted())
    text = f"{value:.{decimals}f} ± {spread:.{decimals}f}"
    return f"({text})e{exponent}" if exponent else text


def chance(p_value: float) -> str:
    return "p < 1e-300" if p_value < 1e-300 else f"p = {p_value:.2g}"


def mass_unit(solar_masses: float) -> tuple[float, str]:
    """The factor to the unit that suits a mass, and that unit."""
    return (EARTHS_PER_SUN, "M⊕") if abs(solar_masses) < _HEAVIEST_IN_EARTHS else (1.0, "M☉")


def mass_text(mass: "Measurement") -> str:
    """A mass in M☉, in the unit that suits it."""
    factor, unit = mass_unit(mass.value)
    mass = mass.times(factor)
    return f"{with_error(*mass) if mass.error else format(mass.value, '.4g')} {unit}"


def inclination_text(angle: "Measurement | None") -> str:
    if angle is None:
        return "none"
    if not angle.error:
        return f"{angle.value:.1f}° or {180 - angle.value:.1f}°"
    value, _, error = with_error(*angle).partition(" ± ")
    mirror = with_error(180 - angle.value, angle.error).partition(" ± ")[0]
    return f"{value}° or {mirror}° ± {error}°" if error else "undetermined"


def masses_sentence(masses: "Masses | None") -> str:
    if masses is None:
        return ""
    parts = [
        f"companion {companion.label} ({companion.period:.4g} d) has {mass_text(companion.mass)}"
        + (f" at i = {inclination_text(companion.inclination)}" if companion.inclination else "")
        for companion in masses.companions
        if companion.measured and companion.mass
    ]
    if not parts:
        return "The masses were held at the par file's values."
    if masses.pulsar_measured:
        return f"The pulsar has {mass_text(masses.pulsar)}; {'; '.join(parts)}."
    return f"If the pulsar has {masses.pulsar.value:g} M☉, {'; '.join(parts)}."


def figure(value: float, unit: str = "", sign: str = "") -> str:
    """Three digits, or a dash for what is not known."""
    if not math.isfinite(value):
        return "–"
    return sign + (f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}") + unit


def years_text(years: float | None) -> str:
    return "not within this span" if years is None else f"{years:.2f}"
