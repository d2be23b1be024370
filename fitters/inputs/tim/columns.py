"""From the text of TOAs, and the commands in force for each, to checked arrays."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import compress
from typing import NamedTuple

import numpy as np

from fitters.inputs.tim.lines import Fields
from fitters.inputs.toas import RawTOAs
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.text import exact_number, is_number

_PRINCETON_DAY_ZERO = 39126  # old Princeton files count days from 1966
_ZERO, _ONE, _NO_LIMIT = Decimal(0), Decimal(1), Decimal("inf")
_CONSUMED_FLAGS = ("to", "addsat", "padd", "phase", "pn")
_UNMODELLED_FLAGS = ("radd", "dmo", "telx", "tely", "telz", "clkcorr")


class State(NamedTuple):
    """The commands in force. Errors are in µs, frequencies in MHz, TIME in seconds."""

    time: Decimal = _ZERO
    phase: Decimal = _ZERO
    efac: Decimal = _ONE
    global_efac: Decimal = _ONE
    equad: Decimal = _ZERO
    efloor: Decimal = _ZERO
    sigma: Decimal = _ZERO
    emin: Decimal = _ZERO
    emax: Decimal = _NO_LIMIT
    fmin: Decimal = _ZERO
    fmax: Decimal = _NO_LIMIT
    jump: int = 0
    info: str = ""


def build_toas(
    source: str, rows: Sequence[Fields], states: Sequence[State], where: Sequence[str]
) -> RawTOAs:
    """Turn the `rows` of the file `source` into arrays.

    Each row has the commands in force in `states`, and its file and line in `where`.
    """

    def numbers(texts: Sequence[str], what: str) -> Array:
        try:
            return np.array([text or "0" for text in texts], float)
        except ValueError:
            for text, place in zip(texts, where, strict=True):
                if text and not is_number(text) and text.lower() != "nan":
                    raise InputError(f"{place}: {what} is {text!r}; expected a number") from None
            return np.array([text.upper().replace("D", "E") or "0" for text in texts], float)

    def flag(key: str) -> Array:
        values = numbers([row.flags.get(key, "") for row in rows], f"the flag -{key}")
        require(np.isfinite(values), values, f"the flag -{key} is {{}}; expected a number")
        return values

    def command(key: str) -> Array:
        return np.array([float(getattr(state, key)) for state in distinct])[state_index]  # type: ignore[no-any-return]

    def require(good: Array, values: Array, problem: str) -> None:
        if (bad := np.flatnonzero(keep & ~good)).size:
            raise InputError(f"{where[bad[0]]}: {problem.format(f'{values[bad[0]]:g}')}")

    distinct: dict[State, int] = {}
    state_index = np.array([distinct.setdefault(state, len(distinct)) for state in states])
    columns = Fields(*zip(*rows, strict=True))  # type: ignore[arg-type]
    frequency = numbers(columns.frequency, "the frequency")
    given = np.where(command("sigma") > 0, command("sigma"), numbers(columns.error, "the error"))
    emin, emax, fmin, fmax = (command(key) for key in ("emin", "emax", "fmin", "fmax"))
    keep = ~(((emin > 0) & (given < emin)) | ((emax > 0) & (given > emax)))
    keep &= ~(((fmin > 0) & (frequency < fmin)) | ((fmax > 0) & (frequency > fmax)))
    if not keep.any():
        raise InputError(f"{source}: EMIN, EMAX, FMIN and FMAX leave no TOA; widen them")

    error = np.hypot(np.maximum(given, command("efloor")) * command("efac"), command("equad"))
    error *= command("global_efac")
    usable = (given >= 0) & (error > 0) & np.isfinite(error)
    require(usable, given, "the TOA's error is {}; give a positive one, or comment the line out")
    require(frequency >= 0, frequency, "the frequency is {}; expected MHz, or 0 for infinite")
    day, fraction = np.array([_split_mjd(text) for text in columns.mjd]).T
    old = (day < 40000) & np.array([not row.flags and len(row.site) == 1 for row in rows])
    day = day + _PRINCETON_DAY_ZERO * old
    require((day > 15000) & (day < 1e6), day, "the date is {}; expected an MJD")

    time_offset = command("time") + flag("to") + flag("addsat")
    require(np.abs(time_offset) < 1e8, time_offset, "the time offset is {}; expected seconds")
    phase_offset = command("phase") + flag("padd") + flag("phase")
    phase_offset = phase_offset + numbers(columns.phase, "the phase")
    numbered = np.array(["pn" in row.flags for row in rows])[keep]
    warnings = []
    if numbered.any() and not numbered.all():
        warnings.append(
            f"Only {numbered.sum()} of {numbered.size} TOAs have -pn, so all pulses are counted "
            "afresh from the par file."
        )
    notes = [] if keep.all() else [f"EMIN, EMAX, FMIN and FMAX leave out {(~keep).sum()} TOAs."]
    if any("pp_dm" in row.flags for row in rows):
        notes.append("Only the TOAs are used, not their wideband DM measurements (-pp_dm).")
    return RawTOAs(
        source=source,
        name=np.array(columns.name)[keep],
        day=day[keep],
        fraction=fraction[keep],
        error=error[keep] * 1e-6,
        frequency=np.where(frequency == 0, np.inf, frequency)[keep],
        site=np.array(columns.site)[keep],
        flags=[_flags(*entry) for entry in compress(zip(rows, states, where, strict=True), keep)],
        where=list(compress(where, keep)),
        time_offset=time_offset[keep],
        phase_offset=phase_offset[keep],
        dm_offset=numbers(columns.dm, "the DM correction")[keep],
        pulse_number=flag("pn")[keep] if numbered.all() else None,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _split_mjd(text: str) -> tuple[float, float]:
    """The day and its fraction, which together hold the MJD to ten picoseconds."""
    day, _, decimals = text.partition(".")
    if day.isdigit() and decimals.isdigit():
        return float(day), float("0." + decimals)
    if not is_number(text) or abs(value := exact_number(text)) > 10**9:
        return np.nan, np.nan
    return float(value // 1), float(value % 1)


def _flags(row: Fields, state: State, where: str) -> dict[str, str]:
    for key in _UNMODELLED_FLAGS:
        if key in row.flags:
            raise InputError(
                f"{where}: the flag -{key} changes the TOA, and is not supported; "
                "apply it to the MJD, and remove it"
            )
    flags = {key: value for key, value in row.flags.items() if key not in _CONSUMED_FLAGS}
    if state.jump:
        flags["tim_jump"] = str(state.jump)
    if state.info:
        flags["info"] = state.info
    return flags
