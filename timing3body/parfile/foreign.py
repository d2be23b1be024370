"""Other programs' sums of fixed orbits, in our keywords: BT1P, BT2P, BTX, T2 and BINARY2."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from timing3body.free_parameters import with_free_masses
from timing3body.orbits import orbits_of
from timing3body.parameters import DEFAULT_PULSAR_MASS
from timing3body.parfile.lines import Line, find
from timing3body.parfile.orbit import is_orbital, split_keyword, suffix_of
from timing3body.system import System

# What PINT calls the single orbit of these models.
_SINGLE = {"BTX": "BT", "BT1P": "BT", "BT2P": "BT", "DDFWHE": "DDH"}
_NOTICEABLE_DELAY = 1e-9  # s


def has_several_orbits(lines: Sequence[Line]) -> bool:
    return len({parts[1] for line in lines if (parts := split_keyword(line.keyword))}) > 1


def as_single_binary(lines: Sequence[Line]) -> list[Line]:
    """An ordinary binary, under the name that PINT knows."""
    renamed = []
    for line in lines:
        if line.keyword == "BINARY":
            line = line.with_value(_SINGLE.get(line.word, line.word))
        elif is_orbital(line.keyword):
            line = replace(line, keyword=line.keyword.removesuffix("_1"))
        if line.keyword != "PLAN":
            renamed.append(line)
    return renamed


def in_our_keywords(lines: Sequence[Line]) -> list[Line]:
    """M2 and SINI give the masses and the inclinations."""
    given = find(lines, "MPSR")
    pulsar = given.number if given and given.number > 0 else Decimal(str(DEFAULT_PULSAR_MASS))
    ours = []
    for line in lines:
        name, suffix = line.keyword.partition("_")[0], suffix_of(line.keyword)
        if name in ("PLAN", "BINARY2") or (name == "SINI" and line.word.upper() == "KIN"):
            continue
        if name == "KOM" and line.number != 0 and not find(lines, "COPLANAR"):
            raise line.error(
                f"{line.keyword} adds parallax and proper-motion terms to this binary model, "
                "which are not modelled here; remove it"
            )
        if name == "M2" and line.number != 0:
            line = replace(
                line, keyword="MRATIO" + suffix, fields=(f"{line.number / pulsar:.12g}",)
            )
        elif name == "SINI" and line.number != 0:
            if not 0 < line.number <= 1:
                raise line.error(f"{line.keyword} is {line.word}; expected a number from 0 to 1")
            line = replace(
                line, keyword="KIN" + suffix, fields=(repr(math.degrees(math.asin(line.number))),)
            )
        ours.append(line)
    return ours


def with_defaults(system: System, lines: Sequence[Line], notes: list[str]) -> System:
    """Settle what these files have no keyword for."""
    size = orbits_of(system).relativistic_delay
    if size > _NOTICEABLE_DELAY and system.dynamics == "nbody" and not find(lines, "RELATIVITY"):
        notes.append(
            f"RELATIVITY delays is on: the Einstein and Shapiro delays reach {size * 1e6:.2g} µs."
        )
        system = replace(system, relativity="delays")
    if system.free and any(c.mratio or c.kin for c in system.companions):
        system = with_free_masses(system)
    return system
