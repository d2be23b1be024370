"""Numbers as text."""

import math
from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING

from timing3body.constants import EARTHS_PER_SUN

if TYPE_CHECKING:
    from fitters.diagnostics.mass_records import CompanionMass, Masses, Measurement

_HEAVIEST_IN_EARTHS = 0.003  # M☉; about three Jupiters
_LEAST_CHANCE = 1e-300
LINKED_MIRROR = (
    "The mirror image fits as well: it has 180° − i for every orbit at once, and the opposite sign "
    "of each difference of nodes."
)


def _decimals(error: Decimal) -> int:
    """The number of decimal places that show the rounded `error` to two significant digits."""
    return max(0, 1 - Decimal(f"{error:.1e}").adjusted())


def _bracketed(error: Decimal, decimals: int) -> str:
    return f"({error.scaleb(decimals):.0f})"


def with_error(value: float | Decimal, error: float) -> str:
    """A value with the error of its last digits in brackets: 1.4378(13) is 1.4378 ± 0.0013."""
    if not 0 < error < math.inf:
        return f"{value:.6g}" + ("" if error == 0 else " (undetermined)")
    value, spread = Decimal(value), Decimal(error)
    exponent = max(value.adjusted() if value else spread.adjusted(), spread.adjusted())
    if -4 < exponent < 6:
        exponent = 0
    value, spread = value.scaleb(-exponent), spread.scaleb(-exponent)
    decimals = _decimals(spread)
    return (
        f"{value:z.{decimals}f}{_bracketed(spread, decimals)}{f'e{exponent}' if exponent else ''}"
    )


def sexagesimal_with_error(position: str, error: float) -> str:
    """A position written as h:m:s or d:m:s, with its `error` in hours or degrees."""
    head, _, tail = position.rpartition(":")
    seconds, error = Decimal(tail), error * 3600
    if 1e6 <= error < math.inf:
        return position
    if 0 < error < math.inf:
        decimals = _decimals(Decimal(error))
        spread = _bracketed(Decimal(error), decimals)
    else:
        decimals = min(3, -int(seconds.as_tuple().exponent))
        spread = " (undetermined)" if error else ""
    width = 3 + decimals if decimals else 2
    return f"{head}:{seconds:0{width}.{decimals}f}{spread}"


def probability(p_value: float) -> str:
    """A probability to two digits, or "< 1e-300" if it is smaller than that."""
    return "< 1e-300" if p_value < _LEAST_CHANCE else f"{p_value:.2g}"


def chance(p_value: float) -> str:
    """A p-value as a phrase, such as "p = 0.03"."""
    return f"p {'' if p_value < _LEAST_CHANCE else '= '}{probability(p_value)}"


def mass_unit(solar_masses: float) -> tuple[float, str]:
    """The factor to the unit that suits a mass, and that unit."""
    return (EARTHS_PER_SUN, "M⊕") if abs(solar_masses) < _HEAVIEST_IN_EARTHS else (1.0, "M☉")


def mass_and_unit(mass: "Measurement") -> tuple[str, str]:
    """A mass in M☉ as a number in the unit that suits it, and that unit."""
    factor, unit = mass_unit(mass.value)
    mass = mass.times(factor)
    return with_error(*mass) if mass.error else f"{mass.value:.4g}", unit


def earths_text(earths: float) -> str:
    """A mass in M⊕, in the unit that suits it."""
    factor, unit = mass_unit(earths / EARTHS_PER_SUN)
    return figure(earths / EARTHS_PER_SUN * factor, f" {unit}")


def delay_text(seconds: float) -> str:
    return figure(seconds, " s") if abs(seconds) >= 0.1 else figure(seconds * 1e6, " µs")


def is_significant(mass: "Measurement") -> bool:
    """Whether a fitted mass is far enough from zero to be quoted as a result."""
    return abs(mass.value) > 2 * mass.error


def mass_text(mass: "Measurement") -> str:
    return " ".join(mass_and_unit(mass))


def inclination_text(companion: "CompanionMass", *, mirror_excluded: bool = False) -> str:
    """A companion's inclination as text, usually as both i and 180° − i.

    The posterior interval is quoted if there is one. Otherwise `mirror_excluded` leaves out 180° −
    i.
    """
    if interval := companion.inclination_interval:
        low, high = round(interval.low), round(interval.high)
        return f"{low}–{high}° or {180 - high}–{180 - low}°"
    if (angle := companion.inclination) is None:
        return "none"
    if mirror_excluded and 0 < angle.error < math.inf:
        return f"{with_error(*angle)}°"
    if not angle.error:
        return f"{angle.value:.1f}° or {180 - angle.value:.1f}°"
    if not 0 < angle.error < math.inf:
        return "undetermined"
    return f"{with_error(*angle)}° or {with_error(180 - angle.value, angle.error)}°"


def masses_sentence(masses: "Masses | None") -> str:
    """A sentence that gives the fitted masses and inclinations; empty if `masses` is None."""
    if masses is None:
        return ""
    angle = partial(inclination_text, mirror_excluded=masses.mirror_excluded)
    parts = []
    for companion in masses.companions:
        if not (companion.measured and companion.mass):
            continue
        text = mass_text(companion.mass)
        if companion.inclination or companion.inclination_interval:
            text += f" at i = {angle(companion)}"
        if not is_significant(companion.mass):
            least = mass_text(companion.minimum_mass._replace(error=0.0))
            text = f"at least {least}, and is not weighed"
        parts.append(f"companion {companion.label} ({digits(companion.period)} d) has {text}")
    if not parts:
        return "The masses were held at the par file's values."
    text = "; ".join(parts) + "."
    if text.count("° or ") > 1:
        text += " The choices of i are linked: all the first, or all the second."
    if masses.pulsar_measured:
        return f"The pulsar has {mass_text(masses.pulsar)}; {text}"
    return f"If the pulsar has {masses.pulsar.value:g} M☉, {text}"


def figure(value: float, unit: str = "", sign: str = "") -> str:
    """`value` to three digits, between `sign` and `unit`, or a dash if it is not finite."""
    if not math.isfinite(value):
        return "–"
    return sign + digits(value, 3) + unit


def digits(value: float, count: int = 4) -> str:
    """`value` to `count` digits, with no power of ten unless it is very large or very small."""
    if 10 ** (count - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:,.{count}g}"


def with_sides(median: float, low: float, high: float) -> str:
    """A median with its distances to `high` and `low`, as in 1.023 +0.078 −0.061.

    The smaller distance is shown to two digits.
    """
    below, above = median - low, high - median
    if not min(below, above) > 0:
        return f"{median:.6g}"
    size = max(abs(median), below, above)
    exponent = math.floor(math.log10(size)) if not 1e-3 <= size < 1e6 else 0
    scale = 10.0**exponent
    decimals = _decimals(Decimal(min(below, above) / scale))
    text = "{} +{} −{}".format(*(f"{x / scale:z.{decimals}f}" for x in (median, above, below)))
    return f"({text})e{exponent}" if exponent else text


def years_text(years: float | None) -> str:
    return "not within this span" if years is None else f"{years:.2f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(phrases: Sequence[str]) -> str:
    """Join `phrases` as in 'a, b and c'."""
    return " and ".join(filter(None, (", ".join(phrases[:-1]), *phrases[-1:])))
