"""The place and the motion on the sky, which KOPEIKIN Y needs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from timing3body.orbits import orbits_of
from timing3body.parfile.lines import Line, find
from timing3body.sky import Sky
from timing3body.system import System

_EQUATORIAL = (("RAJ", "RA"), ("DECJ", "DEC"), ("PMRA",), ("PMDEC",))
_ECLIPTIC = (("ELONG", "LAMBDA"), ("ELAT", "BETA"), ("PMELONG", "PMLAMBDA"), ("PMELAT", "PMBETA"))


def sky_of(lines: Sequence[Line]) -> Sky | None:
    """None if the `lines` give no position, or no epoch for it."""
    ecliptic = find(lines, *_ECLIPTIC[0]) is not None
    longitude, latitude, east, north = (
        find(lines, *names) for names in (_ECLIPTIC if ecliptic else _EQUATORIAL)
    )
    epoch = find(lines, "POSEPOCH") or find(lines, "PEPOCH")
    if longitude is None or latitude is None or epoch is None:
        return None
    rates = [float(line.number) if line else 0.0 for line in (east, north, find(lines, "PX"))]
    return Sky(
        longitude=_sexagesimal(longitude) * (1 if ecliptic else 15),
        latitude=_sexagesimal(latitude),
        epoch=float(epoch.number),
        motion_east=rates[0],
        motion_north=rates[1],
        parallax=rates[2],
        ecliptic=ecliptic,
    )


def _sexagesimal(line: Line) -> float:
    parts = [abs(float(replace(line, fields=(part,)).number)) for part in line.word.split(":")]
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if line.word.startswith("-") else size


def seen_at(system: System, mjd: float) -> System:
    """The orbits as they are seen along the line of sight of another MJD, and not POSEPOCH's.

    DDK and T2 count the proper motion from T0 or TASC, so their elements are those seen then. A
    date before POSEPOCH undoes the change. The formulas are those of Kopeikin 1996.
    """
    assert system.sky is not None
    east, north = system.sky.turn_in(mjd - system.sky.epoch)
    values: dict[str, float] = {}
    for c, tilt in zip(system.companions, orbits_of(system).inclination[0], strict=True):
        node = math.radians(c.kom or 0.0)
        growth = (north * math.cos(node) - east * math.sin(node)) / math.tan(tilt)
        turn = (east * math.cos(node) + north * math.sin(node)) / math.sin(tilt)
        own = {"A1": c.a1 * (1 + growth)}
        if c.om is not None:
            own["OM"] = c.om + math.degrees(turn)
        elif c.tasc is not None:
            shape = complex(c.eps2 or 0.0, c.eps1 or 0.0) * np.exp(1j * turn)
            own |= {"EPS1": shape.imag, "EPS2": shape.real, "TASC": c.tasc - turn * c.pb / math.tau}
        values |= {name + c.suffix: float(value) for name, value in own.items()}
    return system.changed(values)
