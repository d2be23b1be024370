"""What a campaign is meant to reach, beside a detection: precisions, and a choice of solution."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fitters.analyses.forecasting.noiseless_signal import NoiselessSignal
from fitters.diagnostics.mass_records import Masses
from timing3body.errors import InputError
from timing3body.orbits import orbits_of
from timing3body.parameters import PARAMETERS, is_date, stem
from timing3body.system import System

GoalsLike = str | Sequence[str] | Mapping[str, float | str]


@dataclass(frozen=True)
class Precision:
    """A goal: the 1σ error to which one parameter is to be measured.

    Attributes
    ----------
    name : str
        A par-file keyword, or MASS, MASS_2, … for a companion's mass.
    error : float
        The wanted error, in the parameter's own unit; for a mass, M☉.
    text : str
        That error as it is printed, such as "5%" or "0.001 d".
    """

    name: str
    error: float
    text: str


@dataclass(frozen=True, kw_only=True)
class Reached:
    """When a campaign reaches one goal of precision.

    Attributes
    ----------
    goal : Precision
        The parameter and its wanted error.
    years : float or None
        The years from the first TOA until it is reached. None if the campaign ends first.
    final_error : float
        The expected 1σ error from all the TOAs, in the unit of the goal.
    """

    goal: Precision
    years: float | None
    final_error: float

    @classmethod
    def of(cls, goal: Precision, signal: NoiselessSignal) -> "Reached":
        first = signal.first(lambda count: expected_error(signal, goal.name, count) <= goal.error)
        final = expected_error(signal, goal.name, signal.mjd.size)
        return cls(goal=goal, years=signal.years(first), final_error=final)


def expected_error(signal: NoiselessSignal, name: str, count: int) -> float:
    """The expected 1σ error of a free parameter or of a MASS (M☉), from the first `count` TOAs.

    Near edge-on, linear propagation understates the error of a tilted orbit's mass, so that is at
    least the one of `mass_errors`.
    """
    error, truth = signal.error_of(name, count), signal.truth
    if truth.coplanar or name in truth.free or math.isnan(error):
        return error
    label = next(c.label for c in truth.companions if name == "MASS" + c.suffix)
    share = mass_errors(signal.masses(count)).get(label, math.inf)
    return max(error, share * weighed_masses(truth)[name])


def precisions(goals: GoalsLike, truth: System) -> list[Precision]:
    """Parse the `goals`: texts such as "PB_2 0.001" and "MASS_2 5%", or errors by name."""
    if isinstance(goals, Mapping):
        goals = [f"{name} {error}" for name, error in goals.items()]
    return [_precision(text, truth) for text in ([goals] if isinstance(goals, str) else goals)]


def weighed_masses(truth: System) -> dict[str, float]:
    """The true masses of the companions whose masses are fitted, in M☉, as MASS, MASS_2, …"""
    ratios = zip(truth.companions, orbits_of(truth).mratio[0], strict=True)
    return {"MASS" + c.suffix: float(r * truth.mpsr) for c, r in ratios if truth.free_mass(c)}


def _precision(text: str, truth: System) -> Precision:
    """Parse one goal, such as "PB_2 0.001". A percentage is of the value in `truth`."""
    try:
        name, size = str(text).upper().split()
        error = float(size.removesuffix("%"))
    except ValueError:
        error = math.nan
    if not 0 < error < math.inf:
        raise InputError(
            f"the goal is {text!r}; expected a parameter and its error, as 'PB_2 0.001' or "
            "'MASS 5%'"
        )
    values = {key: truth.values()[key] for key in truth.free_keywords()} | weighed_masses(truth)
    if name not in values:
        raise InputError(
            f"the goal names {name}, which the forecast does not fit; expected {', '.join(values)}"
        )
    if size.endswith("%"):
        if (name in truth.free and is_date(name)) or not values[name]:
            raise InputError(f"a percentage of {name} means nothing; give its error as a number")
        error *= abs(values[name]) / 100
        return Precision(name, error, size)
    unit = PARAMETERS[stem(name)].unit if name in truth.free else "M☉"
    return Precision(name, error, f"{error:g} {'d' if unit == 'MJD' else unit}".rstrip())


def mass_errors(masses: Masses | None) -> dict[str, float]:
    """The 1σ error of each measured mass as a fraction of it, by the companion's label."""
    errors = {}
    for c in masses.companions if masses else ():
        if masses and c.measured and c.mass:
            errors[c.label] = c.mass.error / abs(c.mass.value) if c.mass.value else math.inf
            if masses.mutual_inclinations:
                # Near edge-on, the mass changes only as the square of a fitted inclination.
                tilt = math.radians(c.inclination_error)
                errors[c.label] = max(errors[c.label], tilt**2 / 2 if tilt < math.pi else math.inf)
    return errors


def worst_mass_error(signal: NoiselessSignal, count: int) -> float:
    """The largest relative error of a fitted mass from the first `count` TOAs; infinite if none."""
    return max(mass_errors(signal.masses(count)).values(), default=math.inf)


def first_weighed(signal: NoiselessSignal, precision: float) -> int | None:
    """The fewest TOAs that give every fitted mass to the relative `precision`, or None."""
    return signal.first(lambda count: worst_mass_error(signal, count) <= precision)
