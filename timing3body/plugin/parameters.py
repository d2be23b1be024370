"""Our keywords as PINT parameters."""

from collections.abc import Iterator, Sequence
from typing import Any

import astropy.constants as constants
import astropy.units as u
from pint.models.parameter import MJDParameter, boolParameter, floatParameter, strParameter

from timing3body.system import DEFAULT_PULSAR_MASS, TIME_KEYWORDS

_PURE = u.Quantity(1)
_TO_SECONDS = {"A1": 1 / constants.c, "MPSR": constants.G / constants.c**3}
_COMPANION = {
    "PB": (u.day, "Osculating orbital period"),
    "A1": (u.lsec, "Projected semi-major axis of the pulsar's orbit"),
    "ECC": ("", "Eccentricity"),
    "OM": (u.deg, "Longitude of the pulsar's periastron"),
    "T0": (None, "Epoch of periastron passage"),
    "EPS1": ("", "ECC sin OM"),
    "EPS2": ("", "ECC cos OM"),
    "TASC": (None, "Epoch of zero mean longitude"),
    "MRATIO": ("", "Companion's mass over the pulsar's"),
    "KIN": (u.deg, "Inclination"),
    "KOM": (u.deg, "Longitude of the ascending node"),
}


def _number(name: str, suffix: str, units: Any, description: str, value: Any = None) -> Any:
    if name in (*TIME_KEYWORDS, "OSCEPOCH"):
        return MJDParameter(
            name=name + suffix,
            description=description,
            time_scale="tdb",
            tcb2tdb_scale_factor=_PURE,
        )
    return floatParameter(
        name=name + suffix,
        value=value,
        units=units,
        description=description,
        long_double=name in ("PB", "OM"),
        tcb2tdb_scale_factor=_TO_SECONDS.get(name, _PURE),
    )


def parameters(suffixes: Sequence[str]) -> Iterator[Any]:
    yield strParameter(name="DYNAMICS", value="nbody", description="Law of motion")
    yield boolParameter(name="COPLANAR", value=True, description="Whether orbits share a plane")
    yield strParameter(name="RELATIVITY", value="none", description="Relativistic effects")
    yield _number("OSCEPOCH", "", None, "Epoch at which the elements osculate")
    yield _number("MPSR", "", u.M_sun, "Pulsar's mass", DEFAULT_PULSAR_MASS)
    yield _number("ARAD", "", u.m / u.s**2, "Extra radial acceleration of the companions")
    for suffix in sorted(suffixes):
        for name, (units, description) in _COMPANION.items():
            yield _number(name, suffix, units, description)
