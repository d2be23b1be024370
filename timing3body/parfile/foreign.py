"""Other programs' orbits in our keywords: one binary, or BT1P, BT2P, BTX, T2 and BINARY2."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from timing3body.constants import DAY
from timing3body.free_parameters import with_free_masses
from timing3body.orbits import orbits_of
from timing3body.parameters import PARAMETERS, stem
from timing3body.parfile.lines import Line, find
from timing3body.parfile.orbit import is_in_use, split_keyword, suffix_of
from timing3body.system import Companion, System
from timing3body.term_checks import shapiro_mass

_BT_MODELS = ("BT", "BTX", "BT1P", "BT2P")
_NOTICEABLE_DELAY = 1e-9  # s
_MOTION = ("PX", "PMRA", "PMDEC", "PMELONG", "PMELAT", "PMLAMBDA", "PMBETA")


def has_several_orbits(lines: Sequence[Line]) -> bool:
    return len({parts[1] for line in lines if (parts := split_keyword(line.keyword))}) > 1


def in_our_keywords(lines: Sequence[Line]) -> list[Line]:
    """The lines with each sin i as a number, whether it came as SINI KIN, KIN or SHAPMAX."""
    ours = []
    for line in lines:
        name, suffix = stem(line.keyword), suffix_of(line.keyword)
        if name == "SINI" and line.word.upper() == "KIN":
            if not _of_orbit(lines, "KIN", suffix):
                raise line.error(f"{line.keyword} follows KIN{suffix}, which is not given; add it")
        elif name == "K96":
            if line.word.upper()[:1] in ("N", "F", "0"):
                raise line.error("K96 N leaves the proper motion out, which KOPEIKIN Y cannot do")
        elif name == "SHAPMAX" and line.number > 0:
            ours.append(line.with_value(1 - (-line.number).exp(), "SINI" + suffix))
        elif name == "KIN" and _sets_shapiro_delay(lines, suffix):
            sine = math.sin(math.radians(line.number))
            angle = line if find(lines, "KOPEIKIN") else replace(line, fields=(line.word,))
            ours += [angle, line.with_value(sine, "SINI" + suffix)]
        elif name not in ("PLAN", "BINARY2"):
            ours.append(line)
    return ours


def sky_node(lines: Sequence[Line]) -> Line | None:
    """The KOM that gives a DDK or a T2 binary its parallax and proper-motion terms, if any."""
    if find(lines, "COPLANAR") or find(lines, "KOPEIKIN"):
        return None
    nodes = (line for line in lines if stem(line.keyword) == "KOM")
    return next((line for line in nodes if _couples_to_motion(line, lines)), None)


def with_our_angles(lines: Sequence[Line], model: str) -> list[Line]:
    """KIN and KOM of the binary `model` as ours, which are DDK's, with KOPEIKIN Y."""
    sums = {"KIN": 180, "KOM": 90} if model == "T2" else {}  # tempo2 follows the IAU
    ours = [
        line.with_value(sums[stem(line.keyword)] - line.number)
        if stem(line.keyword) in sums
        else line
        for line in lines
    ]
    return [*ours, Line("KOPEIKIN", ("Y",)), Line("COPLANAR", ("N",))]


def _of_orbit(lines: Sequence[Line], name: str, suffix: str) -> Line | None:
    return next((line for line in lines if split_keyword(line.keyword) == (name, suffix)), None)


def _couples_to_motion(node: Line, lines: Sequence[Line]) -> bool:
    return node.number != 0 or any(is_in_use(x) for x in lines if x.keyword in _MOTION)


def _sets_shapiro_delay(lines: Sequence[Line], suffix: str) -> bool:
    sine = _of_orbit(lines, "SINI", suffix)
    return bool(_of_orbit(lines, "M2", suffix)) and (not sine or sine.word.upper() == "KIN")


def with_masses(system: System, model: str, notes: list[str]) -> System:
    """Start MRATIO and KIN from the Shapiro terms of the binary `model`.

    M2 and SINI stay as terms only where they give a delay. `notes` gets what was assumed.
    """
    # TEMPO's sums of orbits have no Shapiro delay.
    delays = model not in _BT_MODELS or len(system.companions) == 1
    for j, companion in enumerate(system.companions):
        terms, suffix = companion.terms(), companion.suffix
        mass, sine = shapiro_mass(terms)
        if not mass > 0:
            mass, sine = terms.get("M2", 0.0), terms.get("SINI", 0.0)
        values: dict[str, float | None] = {}
        if companion.kin is None and 0 < sine <= 1:
            values["KIN" + suffix] = math.degrees(math.asin(sine))
        # With KOPEIKIN Y the delay needs KIN itself, which a mass would override.
        if companion.mratio is None and mass > 0 and not (system.kopeikin and companion.kin):
            ratio = float(f"{mass / system.mpsr:.12g}")
            edge_on = system.changed({"KIN" + suffix: None})
            if not sine or ratio >= orbits_of(edge_on).mratio[0, j]:
                values["MRATIO" + suffix] = ratio
        idle = [name + suffix for name in ("M2", "SINI") if name in terms]
        if idle and not (delays and len(idle) == 2):
            values |= dict.fromkeys(idle)
            reason = "needs both M2 and SINI" if delays else f"is no part of BINARY {model}"
            notes.append(f"{' and '.join(idle)}: used only for the mass; a Shapiro delay {reason}.")
        system = system.changed(values)
    return system


def precession_notes(companions: Sequence[Companion], model: str) -> Iterator[str]:
    """Say where OMDOT means something else in the binary `model` than it does to us."""
    for companion in companions if model in _BT_MODELS else ():
        rate = companion.terms().get("OMDOT", 0.0) * PARAMETERS["OMDOT"].to_seconds
        size = abs(rate) * companion.pb * DAY / math.pi * companion.eccentricity * companion.a1
        if size > _NOTICEABLE_DELAY:
            yield (
                f"OMDOT{companion.suffix} turns the orbit evenly in BINARY {model}, and with the "
                f"true anomaly in THREEBODY. The delays differ by about {size * 1e6:.2g} µs "
                "until the elements are refitted."
            )


def with_defaults(system: System, lines: Sequence[Line], notes: list[str]) -> System:
    """Settle what these files have no keyword for."""
    size = orbits_of(system).relativistic_delay
    stated = find(lines, "RELATIVITY") or any("GAMMA" in c.terms() for c in system.companions)
    if size > _NOTICEABLE_DELAY and system.dynamics == "nbody" and not stated:
        notes.append(
            f"RELATIVITY delays is on: the Einstein and Shapiro delays reach {size * 1e6:.2g} µs."
        )
        system = replace(system, relativity="delays")
    if system.free and any(c.mratio or c.kin for c in system.companions):
        system = with_free_masses(system)
    return system
