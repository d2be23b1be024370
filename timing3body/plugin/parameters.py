"""Our keywords as PINT parameters."""

from collections.abc import Iterator, Sequence
from typing import Any

import astropy.units as u
from pint.models.parameter import MJDParameter, boolParameter, floatParameter, strParameter

from timing3body.parameters import PARAMETERS, SETTINGS, Definition, keywords_in
from timing3body.system import System


def _date(name: str, meaning: str) -> Any:
    return MJDParameter(
        name=name, description=meaning, time_scale="tdb", tcb2tdb_scale_factor=u.Quantity(1)
    )


def _number(row: Definition, suffix: str = "", value: float | None = None) -> Any:
    if row.unit == "MJD":
        return _date(row.keyword + suffix, row.meaning)
    unit = u.Unit(row.unit)
    return floatParameter(
        name=row.keyword + suffix,
        value=value,
        units=unit,
        description=row.meaning,
        long_double=row.keyword in ("PB", "OM"),
        # PINT finds the scaling from the power of time that is left after this factor.
        tcb2tdb_scale_factor=u.Quantity(1, u.s**-row.tcb_power / unit),
    )


def parameters(suffixes: Sequence[str]) -> Iterator[Any]:
    """The settings and parameters of a system whose companions have these suffixes."""
    for setting in SETTINGS:
        kind = strParameter if setting.choices else boolParameter
        default = getattr(System, setting.keyword.lower())
        yield kind(name=setting.keyword, value=default, description=setting.meaning)
    yield _date("OSCEPOCH", "the epoch at which the elements osculate")
    for name in keywords_in("system"):
        yield _number(PARAMETERS[name], value=getattr(System, name.lower()))
    for suffix in sorted(suffixes):
        for name in keywords_in("companion"):
            yield _number(PARAMETERS[name], suffix)
