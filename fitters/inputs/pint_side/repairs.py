"""Mend PINT's binaries where they refuse a published file, or give a wrong derivative."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from pint.models.stand_alone_psr_binaries.binary_orbits import OrbitFBX
from pint.models.stand_alone_psr_binaries.DDK_model import DDKmodel

from timing3body.numerics import Array
from timing3body.parfile import Line

# The Shapiro delay is linear in these, so a fit to one that is too faint may end under zero.
_SHAPIRO_SIZES = ("M2", "H3")


class _OrbitWithEpoch(OrbitFBX):  # type: ignore[misc]
    """PINT's FBX orbit with the derivative of its phase by T0, which PINT's own leaves out."""

    def d_orbits_d_T0(self) -> Any:
        return -2 * np.pi * u.rad / self.pbprime().to(u.day)


class _DDKAtRest(DDKmodel):  # type: ignore[misc]
    """PINT's DDK, also for a pulsar with no proper motion, whose direction is a single vector."""

    def update_input(self, **updates: Any) -> None:
        if "psr_pos" in updates:
            updates["psr_pos"] = np.atleast_2d(updates["psr_pos"])
        super().update_input(**updates)


def _is_negative(line: Line) -> bool:
    return line.keyword in _SHAPIRO_SIZES and line.number < 0


def acceptable(lines: Sequence[Line]) -> list[Line]:
    """`lines` with a negative M2 or H3 made positive, as PINT demands. `repair` undoes that."""
    return [
        replace(x, fields=(str(-x.number), *x.fields[1:])) if _is_negative(x) else x for x in lines
    ]


def repair(model: Any, lines: Sequence[Line]) -> None:
    """Restore a negative M2 or H3 in PINT's `model`, and mend its FBX and DDK orbits.

    The model was built from the `acceptable` form of these `lines`, and is changed in place.
    """
    for line in filter(_is_negative, lines):
        model[line.keyword].value = -model[line.keyword].value
    for component in model.components.values():
        orbit = getattr(getattr(component, "binary_instance", None), "orbits_cls", None)
        if orbit is None:
            continue
        if "H3" in component.params or any(map(_is_negative, lines)):
            component.validate = partial(_validate_either_sign, component)
        if type(orbit) is OrbitFBX and "T0" in component.params:
            orbit.__class__, orbit.orbit_params = _OrbitWithEpoch, [*orbit.orbit_params, "T0"]
        if type(component.binary_instance) is DDKmodel:
            component.binary_instance.__class__ = _DDKAtRest


def missing_slope(model: Any, prepared: Any, before: Any, name: str) -> Array | float:
    """The derivative of DDK's binary delay (s) by a proper motion or the parallax `name`.

    PINT leaves it out. The delay is linear in all three, so a finite difference gives it. It is 0
    for any other parameter or model. `before` is the delay that comes before the binary's.
    """
    if (binary := model.components.get("BinaryDDK")) is None or not name.startswith(("PM", "PX")):
        return 0.0
    parameter, value, delays = model[name], model[name].value, []
    for step in (1.0, 0.0):
        parameter.value = value + step
        delays.append(binary.binarymodel_delay(prepared, before).to_value(u.s))
    return np.asarray(delays[0] - delays[1], float)


def takes_either_sign(model: Any) -> bool:
    """Whether `repair` has made `model` accept a negative M2 or H3."""
    return any("validate" in vars(component) for component in model.components.values())


def _validate_either_sign(component: Any) -> None:
    """Run PINT's validation of a binary `component`, with its H3 or M2 briefly positive."""
    with _positive(getattr(component, "H3" if "H3" in component.params else "M2")):
        type(component).validate(component)


@contextmanager
def _positive(parameter: Any) -> Iterator[None]:
    value = parameter.value
    parameter.value = value and abs(value)
    try:
        yield
    finally:
        parameter.value = value
