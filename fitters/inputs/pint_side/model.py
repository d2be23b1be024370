"""PINT's timing model for a par file."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from io import StringIO
from traceback import walk_tb
from typing import Any

import numpy as np
from pint.exceptions import UnknownParameter
from pint.models.model_builder import ModelBuilder
from pint.models.timing_model import Component, ignore_params

from fitters.data.noise_lines import standard_name
from fitters.data.noise_terms import TERM_KEYWORDS, noise_terms
from fitters.inputs.pint_side import dm_model, repairs, t2_angles, tempo_times
from fitters.inputs.pint_side.noise import LONE_EPOCHS, NOISE_TERMS
from fitters.inputs.pint_side.selectors import widen_selectors, with_known_site
from fitters.inputs.pint_side.session import quiet
from fitters.inputs.toas import RawTOAs
from timing3body.constants import YEAR_DAYS
from timing3body.errors import InputError, Timing3BodyError
from timing3body.parfile import Line, ParFile
from timing3body.parfile.dm_model import KEYWORDS as DM_MODEL_KEYWORDS
from timing3body.parfile.lines import find
from timing3body.parfile.orbit import is_orbital
from timing3body.parfile.tempo2 import AT_A_SITE
from timing3body.parfile.values import check_power_laws
from timing3body.plugin.component import our_component
from timing3body.remarks import routine

# The phase reference only sets a constant, which every fit frees. PINT would need clocks for it.
_PHASE_REFERENCE = ("TZRMJD", "TZRFRQ", "TZRSITE", "PHOFF")
# Statistics of an earlier fit, and settings that ours replace.
_SUPERSEDED = (
    *("NTOA", "TRES", "CHI2", "CHI2R", "DMRES", "START", "FINISH", "NITS"),
    *("EPHEM", "CLK", "CLOCK", "MODE"),
)
# Bookkeeping of TEMPO and tempo2 that changes no delay.
_INERT = re.compile(
    r"NPRNT|IBOOT|NDDM|DMX|DMX(EP|F1|F2)_\d+|INFO|NOTRACK|TNSUBTRACT\w+|DM_SERIES|DMDATA"
    r"|PLANET_SHAPIRO2|RM|RMEPOCH|WHITE_NOISE_MODEL_FILE|GAIN"
    r"|NSPAN|TSPAN|REFPHS|AVERAGERES|HEAD|TOAS?"
)


def carried_lines(par: ParFile) -> list[Line]:
    """The lines that PINT does not get from us, and that a written par file keeps."""
    return [
        line
        for line in par.timing
        if line.keyword in _PHASE_REFERENCE
        or line.keyword in TERM_KEYWORDS
        or _INERT.fullmatch(line.keyword)
        or (line.keyword in ("START", "FINISH") and line.free)
        or (line.keyword == "MODE" and line.number == 0)
    ]


def build_model(par: ParFile, toas: RawTOAs) -> Any:
    """Build PINT's `TimingModel` from `par`, following the conventions of its dialect.

    The model gets a JUMP for each jump of the TOA file. Our orbits are frozen in it.
    """
    if all(line.keyword == "UNITS" for line in par.timing):
        raise InputError(
            f"{par.source} has only orbits, and TOAs need the pulsar's spin and position too; "
            "give a whole par file, or join the two with read_par(par).with_system(system)"
        )
    for keyword in ("F0", "PEPOCH"):
        if par.find(keyword) is None:
            raise InputError(f"{par.source}: no {keyword}, which TOAs need; add it")
    check_power_laws(par.timing)
    carried = carried_lines(par)
    lines = [line for line in par.timing if line not in carried and line.keyword not in _SUPERSEDED]
    lines = [line for line in lines if line.keyword not in DM_MODEL_KEYWORDS]
    at_barycentre = toas.at_barycentre()
    if at_barycentre.all() or np.isfinite(toas.frequency[at_barycentre]).any():
        # No program means a wind there, but PINT would put the observer next to the Sun.
        lines = [line for line in lines if line.where != AT_A_SITE]
    lines = [with_known_site(line, toas) for line in _red_noise_span(_one_spelling(lines), toas)]
    with quiet():
        builder = ModelBuilder()
        for line in lines:
            _check_known(builder, line)
        lines += [*_tim_jumps(lines, toas), *_position_epoch(lines), *_dm_epoch(lines)]
        try:
            model = _built(builder, par, lines)
        except Exception as error:  # PINT raises many kinds, assertions among them
            raise _blame(par, lines, error) from None
        repairs.repair(model, lines)
        dm_model.add_dm_model(model, par)
    tempo_times.follow_dialect(model, par)
    widen_selectors(model, toas)
    model.meta[LONE_EPOCHS] = par.dialect.lone_epochs
    model.meta[NOISE_TERMS] = noise_terms(par.timing)
    t2_angles.mark(model, par)
    if (ours := our_component(model)) is not None:
        for name in ours.params:
            model[name].frozen = True
    return model


def _built(builder: Any, par: ParFile, lines: Sequence[Line]) -> Any:
    text = ParFile(par.source, tuple(repairs.acceptable(lines)), par.system).text()
    return builder(StringIO(text), allow_T2=True)


def conventions_replaced(par: ParFile) -> list[str]:
    """A note that names the tempo2 conventions in `par` which PINT replaces, if there are any."""
    replaced = [
        f"{keyword} {line.word} by {ours}"
        for keyword, ours in (("TIMEEPH", "FB90"), ("T2CMETHOD", "IAU2000B"), ("DILATEFREQ", "N"))
        if (line := par.find(keyword)) and line.word.upper() not in (ours, "0")
    ]
    note = routine(f"PINT replaces {', '.join(replaced)}; a fit absorbs nearly all of that.")
    return [note] if replaced else []


def _one_spelling(lines: list[Line]) -> list[Line]:
    """`lines` with one spelling for each of EFAC, EQUAD and ECORR, since PINT refuses a mixture."""
    for name in ("EFAC", "EQUAD", "ECORR"):
        same = {x.keyword for x in lines if standard_name(x) == name} - {"TNEQ"}
        if len(same) > 1:
            lines = [replace(x, keyword=name) if x.keyword in same else x for x in lines]
    return lines


def _red_noise_span(lines: list[Line], toas: RawTOAs) -> list[Line]:
    """`lines` with TNRedFLow converted to TNREDTSPAN, which is how PINT lowers the frequencies.

    TNRedFLow is log10 of the product of the lowest frequency and the span of the TOAs.
    """
    if (low := find(lines, "TNREDFLOW")) is None:
        return lines
    lines, shift = [line for line in lines if line.keyword != low.keyword], float(low.number)
    if abs(shift) > 6 or find(lines, "TNREDTSPAN"):
        raise low.error("TNRedFLow must lie between -6 and 6, and excludes TNREDTSPAN")
    if not shift or all(standard_name(line) != "TNREDAMP" for line in lines):
        return lines
    span = float(np.ptp(toas.mjd)) / YEAR_DAYS / math.pow(10, shift)
    return [*lines, Line("TNREDTSPAN", (repr(span),))]


def _check_known(builder: Any, line: Line) -> None:
    """Refuse a `line` whose keyword PINT neither models nor knows that it can ignore."""
    keyword = re.sub(r"^FDJUMP(\d+)", r"FD\1JUMP", line.keyword)
    try:
        builder.all_components.alias_to_pint_param(keyword)
    except UnknownParameter:
        if keyword not in ignore_params:
            raise line.error(
                f"{line.keyword} is not modelled by PINT or by timing3body, and it may change "
                "the delay; if it does not, comment the line out"
            ) from None


def _position_epoch(lines: list[Line]) -> list[Line]:
    """A POSEPOCH line equal to PEPOCH, if a proper motion is free and `lines` have none.

    PINT falls back on PEPOCH only if that motion is not 0.
    """
    epoch, is_moving = (
        find(lines, "PEPOCH"),
        any(x.keyword.startswith("PM") and x.free for x in lines),
    )
    is_lacking = is_moving and find(lines, "POSEPOCH") is None
    return [Line("POSEPOCH", (epoch.word,))] if epoch and is_lacking else []


def _dm_epoch(lines: list[Line]) -> list[Line]:
    """A DMEPOCH line equal to PEPOCH, if `lines` have derivatives of the DM but no such epoch.

    That is the default of TEMPO and tempo2. PINT has none.
    """
    epoch = find(lines, "PEPOCH")
    is_lacking = any(re.fullmatch(r"DM\d+", x.keyword) for x in lines) and not find(
        lines, "DMEPOCH"
    )
    return [Line("DMEPOCH", (epoch.word,))] if epoch and is_lacking else []


def _tim_jumps(lines: Iterable[Line], toas: RawTOAs) -> list[Line]:
    """A free JUMP line for each jump of the TOA file that `lines` do not have already."""
    given = {line.fields[:2] for line in lines if line.keyword == "JUMP"}
    labels = dict.fromkeys(flags["tim_jump"] for flags in toas.flags if "tim_jump" in flags)
    selectors = (("-tim_jump", label) for label in labels)
    return [Line("JUMP", (*selector, "0", "1")) for selector in selectors if selector not in given]


@contextmanager
def blaming(par: ParFile) -> Iterator[None]:
    """Turn an error in one of PINT's components into an InputError that names its lines of `par`.

    PINT rejects some lines only when it evaluates them.
    """
    try:
        yield
    except (Timing3BodyError, MemoryError):
        raise
    except Exception as error:  # PINT raises many kinds
        frames = [frame for frame, _ in walk_tb(error.__traceback__)]
        parts = [part for f in frames if isinstance(part := f.f_locals.get("self"), Component)]
        if not parts:
            raise
        aliases = {name.upper() for name in parts[-1].aliases_map}
        own = [line for line in par.timing if line.keyword in aliases]
        names = ", ".join(dict.fromkeys(line.keyword for line in own)) or type(parts[-1]).__name__
        where = own[0].where if own and own[0].where else par.source
        raise InputError(
            f"{where}: PINT cannot evaluate {names} ({' '.join(str(error).split())}); check that "
            "these are complete, and stay in their range at all TOAs"
        ) from None


def _blame(par: ParFile, lines: Sequence[Line], error: Exception) -> InputError:
    """The InputError for PINT's `error` in building a model, at the line that seems to cause it."""
    reason = " ".join(str(error).split()) or type(error).__name__
    reason = reason.partition(", but the current timing model uses")[0]  # a list of its classes
    words = set(re.findall(r"[\w.:+-]+", reason.upper()))
    for line in lines:
        if line.keyword in words or any(
            len(field) > 2 and any(word.startswith(field.upper()) for word in words)
            for field in line.fields[:1]
        ):
            return line.error(f"PINT cannot use this line: {reason}")
    # Its message names none, so find the term of the binary without which it can go on.
    for line in (x for x in lines[::-1] if is_orbital(x.keyword) and x.keyword != "BINARY"):
        with suppress(Exception):
            _built(ModelBuilder(), par, [other for other in lines if other is not line])
            return line.error(f"PINT cannot use {line.keyword} in this model: {reason}")
    return InputError(f"{par.source}: PINT cannot use this timing model: {reason}")
