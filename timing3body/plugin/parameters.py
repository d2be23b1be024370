"""Our keywords as PINT parameters."""

from collections.abc import Iterator, Sequence
from typing import Any

import astropy.units as u
from pint.models.parameter import MJDParameter, boolParameter, floatParameter, strParameter

from timing3body.parameters import PARAMETERS, SETTINGS, Definition, keywords_in
from timing3body.parfile.tempo_scale import as_written
from timing3body.system import System


class _Rate(floatParameter):  # type: ignore[misc]
    """PINT's own would write a rate above 1e-7 so that it is read back 1e12 times smaller."""

    def str_quantity(self, quan: Any) -> str:
        return as_written(self.name, super().str_quantity(quan))


def _date(name: str, meaning: str) -> Any:
    return MJDParameter(
        name=name, description=meaning, time_scale="tdb", tcb2tdb_scale_factor=u.Quantity(1)
    )


def number(row: Definition, suffix: str = "", value: float | None = None) -> Any:
    """The PINT parameter of a row of the table, for the companion with this suffix."""
    if row.unit == "MJD":
        return _date(row.keyword + suffix, row.meaning)
    unit = u.Unit(row.unit)
    return (_Rate if row.tempo_scale else floatParameter)(
        name=row.keyword + suffix,
        value=value,
        units=unit,
        description=row.meaning,
        long_double=row.keyword in ("PB", "OM"),
        # PINT finds the scaling from the power of time that is left after this factor.
        tcb2tdb_scale_factor=u.Quantity(1, u.s**-row.tcb_power / unit),
    )


def parameters(suffixes: Sequence[str]) -> Iterator[Any]:
    """The settings and parameters of a system whose companions have these suffixes.

    The many FBn are left out; the component adds those that a system has.
    """
    for setting in SETTINGS:
        kind = strParameter if setting.choices else boolParameter
        default = getattr(System, setting.keyword.lower())
        yield kind(name=setting.keyword, value=default, description=setting.meaning)
    yield _date("OSCEPOCH", "the epoch at which the elements osculate")
    for name in keywords_in("system"):
        yield number(PARAMETERS[name], value=getattr(System, name.lower()))
    for suffix in sorted(suffixes):
        for name in keywords_in("companion"):
            if not name.startswith("FB"):
                yield number(PARAMETERS[name], suffix)
