"""tempo2's DMMODEL: offsets of the DM at given dates.

The method is that of Keith et al., "Measurement and correction of variations in interstellar
dispersion in high-precision pulsar timing".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from timing3body.parfile.lines import Line, find
from timing3body.parfile.tempo2 import UNLIKE

NODES = ("DMOFF", "_DM", "_CM")  # DMOFF is a node of both the DM and the common mode
KEYWORDS = ("DMMODEL", *NODES, "CONSTRAIN", "CONSTRAINT_EFACTOR")

# Each name is a function of time to which a fit's change of the nodes must be orthogonal.
_SPIN = ("dm", "constant", "linear", "quadratic")
_YEAR = ("sin", "cos", "t sin", "t cos", "sin 2", "cos 2")
_CONSTRAINTS = {
    "DMMODEL": (*_SPIN, *_YEAR),
    "DMMODEL_DM1": (*_SPIN, *_YEAR, "dm linear"),
    "DMMODEL_OLD": _SPIN,
    "DMMODEL_YEAR": _YEAR,
    "DMMODEL_MEAN": ("dm", "constant"),
    "DMMODEL_X": ("dm", "constant"),
    "DMMODEL_CMX": ("constant",),
    "DMMODEL_CUBIC": ("cubic",),
}
# CONSTRAIN AUTO keeps the common mode from whichever of these parameters are fitted.
_AUTOMATIC = {
    ("F0",): ("linear",),
    ("F1",): ("quadratic",),
    ("F2",): ("cubic",),
    ("RAJ", "DECJ", "ELONG", "ELAT", "LAMBDA", "BETA"): ("sin", "cos"),
    ("PMRA", "PMDEC", "PMELONG", "PMELAT", "PMLAMBDA", "PMBETA"): ("t sin", "t cos"),
    ("PX",): ("sin 2", "cos 2"),
}
_FIRM_WEIGHT = 1e9  # of tempo2's constraints, which then hold the common mode to nanoseconds


@dataclass(frozen=True, kw_only=True)
class DMModel:
    """The MJDs and offsets (pc/cm³) of the DM's nodes, and the MJDs of the common mode's.

    The common mode is a delay at all radio frequencies, which is fitted beside the DM if that is
    `free`. As in tempo2, it starts from zero in every fit.
    """

    dates: tuple[float, ...]
    offsets: tuple[float, ...]
    common_dates: tuple[float, ...]
    free: bool
    constraints: tuple[str, ...]


def dm_model_of(lines: Sequence[Line]) -> DMModel | None:
    """The model in `lines`, which are as `standardised` gives them."""
    if (switch := find(lines, "DMMODEL")) is None:
        return None
    dispersive, common = (_nodes(lines, "DMOFF", name) for name in ("_DM", "_CM"))
    if not dispersive:
        raise switch.error("DMMODEL has no nodes; add lines such as DMOFF 55000 0 0, or remove it")
    return DMModel(
        dates=tuple(float(line.number) for line in dispersive),
        offsets=tuple(map(_offset, dispersive)),
        common_dates=tuple(float(line.number) for line in common),
        free=switch.free,
        constraints=_constraints(lines),
    )


def _nodes(lines: Sequence[Line], *keywords: str) -> list[Line]:
    nodes = sorted((x for x in lines if x.keyword in keywords), key=lambda line: line.number)
    for earlier, later in pairwise(nodes):
        if later.number == earlier.number:
            raise later.error(f"DMMODEL has two nodes at MJD {later.word}; keep one of them")
    return nodes


def _offset(node: Line) -> float:
    return float(replace(node, fields=node.fields[1:]).number)


def _constraints(lines: Sequence[Line]) -> tuple[str, ...]:
    names: list[str] = []
    for line in (x for x in lines if x.keyword == "CONSTRAIN"):
        if line.word.upper() == "AUTO":
            fitted = {x.keyword for x in lines if x.free}
            chosen = (own for keywords, own in _AUTOMATIC.items() if fitted & set(keywords))
            return ("dm", "constant", *(name for own in chosen for name in own))
        if line.word.upper() not in _CONSTRAINTS:
            raise line.error(
                f"CONSTRAIN {line.word} is not supported; we have AUTO, {', '.join(_CONSTRAINTS)}"
            )
        names += _CONSTRAINTS[line.word.upper()]
    return tuple(dict.fromkeys(names))


def standardised(lines: list[Line], notes: list[str], warnings: list[str]) -> list[Line]:
    """The `lines` with DMMODEL tied to DM, and without those that tempo2 would not use."""
    if (switch := find(lines, "DMMODEL")) is None:
        if nodes := [line for line in lines if line.keyword in NODES]:
            warnings.append(
                f"{nodes[0].where}: {nodes[0].keyword} is left out as in tempo2, since the par "
                "file has no DMMODEL. To apply these offsets, add DMMODEL DM 0."
            )
        if any(x.keyword == "CONSTRAIN" and x.word.upper() == "PARAM" for x in lines):
            _constraints(lines)  # refuses it; the others act only on terms that we do not fit
        return [line for line in lines if line.keyword not in KEYWORDS]
    if switch.word.upper() != "DM":
        notes.append(f"As in tempo2, the value {switch.word} of DMMODEL replaces DM.")
        dm = (find(lines, "DM") or Line("DM", (), switch.where)).with_value(switch.number)
        lines = [switch.with_value("DM") if x is switch else x for x in lines if x.keyword != "DM"]
        lines.append(dm)
    elif find(lines, "DM") is None:
        raise switch.error("DMMODEL DM needs a line for DM; add it")
    if ranges := [line for line in lines if line.keyword.startswith("DMX")]:
        warnings.append(f"{ranges[0].where}: as in tempo2, DMX is left out beside DMMODEL.")
        lines = [line for line in lines if not line.keyword.startswith("DMX")]
    if (weight := find(lines, "CONSTRAINT_EFACTOR")) and weight.number < _FIRM_WEIGHT:
        notes.append(f"{UNLIKE}we meet each constraint exactly, whatever CONSTRAINT_EFACTOR says.")
    dm_model_of(lines)  # to name a faulty line now
    # tempo2 forgets the nodes that come before DMMODEL, and needs them in order of date.
    own = [line for line in lines if line.keyword in KEYWORDS]
    own.sort(key=lambda x: (KEYWORDS.index(x.keyword), x.number if x.keyword in NODES else 0))
    return [*(line for line in lines if line.keyword not in KEYWORDS), *own]
