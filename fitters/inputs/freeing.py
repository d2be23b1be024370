"""Free the terms of a timing model whose errors could pass for a companion."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from fitters.data.dataset import Dataset
from fitters.inputs.table.model import MOTION, POSITION
from timing3body.constants import YEAR_DAYS
from timing3body.parameters import SIZE_AND_PHASE
from timing3body.parfile import Line
from timing3body.parfile.sky import sky_of

_GLITCH_SIZES = re.compile(r"GL(PH|F0|F1|F0D)_\d+")
_RANGES = ("MJD", "FREQ")  # the selectors that have two ends
_INDEPENDENT = 1e-7  # the least norm of a unit column once the others are projected out
_YEARS_FOR_MOTION = 3.0  # in a shorter span, a proper motion looks like an error of the position


def with_usual_terms_free(data: Dataset) -> Dataset:
    """`data` with the spin, the astrometry, the jumps and the sizes of the stated glitches free.

    A par file often holds them at the values of a fit that had other TOAs, another ephemeris or no
    red noise. F1 and a proper motion are added if it lacks them. A binary that PINT keeps gets its
    period, axis and epoch free; the ranking frees those of our own orbits.
    """
    par, added = data.par, [] if data.par.find("F1") else ["F1"]
    is_long = np.ptp(data.timing.mjd) > _YEARS_FOR_MOTION * YEAR_DAYS
    if is_long and (sky := sky_of(par.timing)) and not any(map(par.find, MOTION)):
        added += ["PMELONG", "PMELAT"] if sky.ecliptic else ["PMRA", "PMDEC"]
    lines = [*par.timing, *(Line(name, ("0",)) for name in added)]
    freed = partial(_freed, more=SIZE_AND_PHASE if par.why_pint_keeps_binary() else ())
    if [*map(freed, lines)] == [*par.timing]:
        return data
    loose = data.under(replace(par, timing=tuple(map(freed, lines))))
    if not (idle := _repeating_others(loose, data)):
        return loose
    kept = [*par.timing, *(line for line in lines[len(par.timing) :] if _name(line) not in idle)]
    timing = tuple(line if _name(line) in idle else freed(line) for line in kept)
    return data if timing == par.timing else data.under(replace(par, timing=timing))


def _repeating_others(loose: Dataset, given: Dataset) -> set[str]:
    """The parameters that are free in `loose` but not in `given`, and cannot be determined.

    Their columns of the design matrix are zero, or combinations of earlier columns. Those that are
    free in `given` are taken first.
    """
    names = [parameter.selector or parameter.name for parameter in loose.timing.parameters]
    known = {parameter.selector or parameter.name for parameter in given.timing.parameters}
    design, basis, idle = loose.timing.design, np.zeros((loose.n_toas, 0)), set()
    for place in sorted(range(len(names)), key=lambda place: names[place] not in known):
        left = design[:, place] / (np.linalg.norm(design[:, place]) or 1.0)
        for _ in range(2):  # a second projection removes the first one's rounding error
            left = left - basis @ (basis.T @ left)
        if (size := np.linalg.norm(left)) > _INDEPENDENT:
            basis = np.column_stack([basis, left / size])
        elif names[place] not in known:
            idle.add(names[place])
    return idle


def _name(line: Line) -> str:
    """The name of the parameter on `line`: its keyword, or for a JUMP the words that select TOAs.

    The ends of a range are spelled as in `Parameter.selector`.
    """
    if line.keyword != "JUMP":
        return line.keyword
    if line.word.upper() in _RANGES:
        return " ".join([line.word, *(str(float(end)) for end in line.fields[1:3])])
    return " ".join(line.fields[:2])


def _freed(line: Line, more: Collection[str]) -> Line:
    """`line` with its fit flag set, if it is a JUMP, F0, F1, astrometry or the size of a glitch.

    The keywords in `more` are freed too.
    """
    if line.keyword == "JUMP":
        # The value follows the words that select the TOAs: a range has three, and the rest two.
        place = 3 if line.word.upper() in _RANGES else 2
        is_held = len(line.fields) > place and line.fields[place + 1 : place + 2] != ("1",)
        return replace(line, fields=(*line.fields[: place + 1], "1")) if is_held else line
    is_usual = line.keyword in ("F0", "F1", *POSITION, *MOTION, "PX", *more)
    if (is_usual or _GLITCH_SIZES.fullmatch(line.keyword)) and not line.free:
        return replace(line, fields=(line.word, "1"))
    return line
