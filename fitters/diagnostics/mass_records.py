"""The masses and inclinations of a result, with their errors and units."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from astropy.units import Quantity

from timing3body.constants import EARTHS_PER_SUN


class Measurement(NamedTuple):
    """A derived quantity with its error.

    Attributes
    ----------
    value : float
        The value. Its unit is given by the record that holds it.
    error : float
        The 1σ error, in the same unit. It is 0 if the quantity depends on no free parameter, and
        infinite if the data do not determine it.
    """

    value: float
    error: float

    def times(self, factor: float) -> "Measurement":
        return Measurement(self.value * factor, self.error * factor)


class _WithUnit(Measurement):
    """A `Measurement` whose class knows its `unit`, and so can give astropy quantities."""

    unit = ""

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.value, self.unit)

    @property
    def uncertainty(self) -> Quantity:
        return Quantity(self.error, self.unit)


class Mass(_WithUnit):
    """A mass with its error.

    Attributes
    ----------
    value, error : float
        The mass and its 1σ error, in M☉.
    quantity, uncertainty : Quantity
        Those two with their astropy unit.
    """

    unit = "solMass"


class Angle(_WithUnit):
    """An angle with its error.

    Attributes
    ----------
    value, error : float
        The angle and its 1σ error, in degrees.
    quantity, uncertainty : Quantity
        Those two with their astropy unit.
    """

    unit = "deg"


class AngleInterval(NamedTuple):
    """The posterior of an inclination, folded into the range from 0° to 90°.

    Attributes
    ----------
    median : float
        The median, in degrees.
    low, high : float
        The ends of the central 68% interval, in degrees.
    """

    median: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class CompanionMass:
    """The mass and the inclination of one companion. Each has a `value` and a 1σ `error`.

    Attributes
    ----------
    label : str
        The companion's number in the par file.
    period : float
        Its orbital period, in days.
    minimum_mass : Mass
        Its mass if the orbit is edge-on, in M☉.
    measured : bool
        Whether the fit measured the mass. If not, any `mass` is only assumed, or belongs to a fit
        that is no solution.
    axis_au : Measurement or None
        The semi-major axis of its orbit about all that lies within, in AU.
    mass_ratio : Measurement or None
        Its mass divided by the pulsar's. None if `mass` is None.
    mass : Mass or None
        Its true mass, in M☉. None for fixed orbits without relativity, on which it has no effect.
    sin_inclination : Measurement or None
        sin i, which exceeds 1 if the mass is under the minimum. None without a positive `mass`.
    inclination : Angle or None
        The inclination i, in degrees. Timing cannot tell it from 180° − i. None if there is no
        `sin_inclination`, or no angle has that sine.
    inclination_interval : AngleInterval or None
        The posterior of i for orbits of random orientation. It is given for coplanar orbits where
        twice the error of i would reach past 0° or 90°, and is then the one to quote.
    shapiro_mass, shapiro_pulsar_mass : Mass or None
        The masses of the companion and the pulsar in M☉, from the terms of the Shapiro delay and
        the mass function. None if the orbit has no such terms with positive values.
    """

    label: str
    period: float
    minimum_mass: Measurement
    measured: bool
    axis_au: Measurement | None = None
    mass_ratio: Measurement | None = None
    mass: Measurement | None = None
    sin_inclination: Measurement | None = None
    inclination: Measurement | None = None
    inclination_interval: AngleInterval | None = None
    shapiro_mass: Measurement | None = None
    shapiro_pulsar_mass: Measurement | None = None

    @property
    def inclination_error(self) -> float:
        """The error of the inclination in degrees, or NaN if sin i is unknown.

        If the mass lies under its minimum, so that there is no inclination, it is the error at 90°.
        """
        if self.inclination is not None:
            return self.inclination.error
        sine = self.sin_inclination
        edge_on = arcsine(Measurement(1.0, sine.error)) if sine else None
        return edge_on.error if edge_on else math.nan

    def to_dict(self) -> dict[str, Any]:
        angle, interval = self.inclination, self.inclination_interval
        mirror = Measurement(180 - angle.value, angle.error) if angle else None
        entries = {
            "minimum_mass_msun": self.minimum_mass,
            "mass_ratio": self.mass_ratio,
            "mass_msun": self.mass,
            "mass_mearth": self.mass.times(EARTHS_PER_SUN) if self.mass else None,
            "sin_i": self.sin_inclination,
            "inclination_deg": angle,
            "mirror_inclination_deg": mirror,
            "shapiro_mass_msun": self.shapiro_mass,
            "shapiro_pulsar_mass_msun": self.shapiro_pulsar_mass,
        }
        return {
            "companion": self.label,
            "period_days": self.period,
            "mass_measured": self.measured,
            "inclination_interval_deg": interval._asdict() if interval else None,
            **{key: entry._asdict() if entry else None for key, entry in entries.items()},
        }


@dataclass(frozen=True, kw_only=True)
class Masses:
    """The masses and inclinations that follow from a fit of the orbits.

    Attributes
    ----------
    pulsar : Mass
        The pulsar's mass, in M☉. Its error is 0 if it was held.
    pulsar_measured : bool
        Whether the fit measured the pulsar's mass.
    companions : tuple of CompanionMass
        One for each companion, the innermost first.
    mutual_inclinations : dict of Angle
        The angle between each pair of orbits in degrees, by the pair of their labels. Empty if the
        orbits are coplanar, or if the masses have no effect.
    mirror : dict of float
        KIN and KOM in degrees, by keyword, of the mirror image that fits just as well. Empty if
        `mutual_inclinations` does not apply, or with KOPEIKIN Y.
    mirror_delta_chi2 : float or None
        With KOPEIKIN Y, by how much the χ² of the best mirror image is higher.
    mirror_excluded : bool
        Whether that rules the mirror image out.
    """

    pulsar: Measurement
    pulsar_measured: bool
    companions: tuple[CompanionMass, ...]
    mutual_inclinations: dict[tuple[str, str], Angle]
    mirror: dict[str, float]
    mirror_delta_chi2: float | None = None
    mirror_excluded: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {
            "pulsar_mass_msun": self.pulsar._asdict(),
            "pulsar_mass_measured": self.pulsar_measured,
            "companions": [companion.to_dict() for companion in self.companions],
            "mutual_inclinations_deg": [
                {"companions": list(pair), **angle._asdict()}
                for pair, angle in self.mutual_inclinations.items()
            ],
            "mirror_solution": self.mirror,
            "mirror_delta_chi2": self.mirror_delta_chi2,
            "mirror_excluded": self.mirror_excluded,
        }


def arcsine(sine: Measurement) -> Measurement | None:
    """The inclination in degrees that has this `sine`, or None if the sine exceeds 1.

    The error is the wider side of the 1σ interval, which stays finite next to 90°.
    """
    if sine.value > 1 + 1e-9:
        return None
    sines = np.clip(sine.value + np.array([-sine.error, 0, sine.error]), 0, 1)
    low, value, high = np.degrees(np.arcsin(sines))
    return Measurement(float(value), float(max(high - value, value - low)))
