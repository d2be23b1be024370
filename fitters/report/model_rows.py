"""One timing solution as rows: what is assumed, what is measured, and what is derived."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from fitters.analyses.fitting import FitResult
from fitters.data.dataset import LinearTiming
from fitters.data.noise_lines import standard_name
from fitters.data.parameters import Parameter
from fitters.diagnostics import derived
from fitters.diagnostics.mass_records import Measurement
from fitters.diagnostics.masses import masses_of
from fitters.inference.decisions import CLEAR_SIGMAS
from fitters.report.keywords import described
from fitters.results.wording import (
    digits,
    is_significant,
    mass_unit,
    sexagesimal_with_error,
    with_error,
)
from timing3body.parameters import stem
from timing3body.parfile.lines import Line, parse_lines
from timing3body.text import exact_number, is_number

Kind = Literal["assumed", "measured", "noise", "derived"]

_MASS_KEYWORDS = ("MRATIO", "MPSR", "M2", "MTOT", "H3", "H4", "STIGMA", "SINI", "KIN")
_NOISE = re.compile(r"(DM)?EFAC|(DM)?EQUAD|ECORR|TN.*")
_SELECTS = re.compile(r".*JUMP\d*|(DM)?EFAC|(DM)?EQUAD|ECORR")
# These change no delay.
_RECORDS = re.compile(
    r"PSR[JB]?|START|FINISH|NTOA|CHI2R?|TRES|DMRES|MODE|NITS|INFO|TRACK|TZR.*|EPHVER|DMDATA"
    r"|TIMEEPH|T2CMETHOD|DILATEFREQ"
)
# A held value has all its digits, unless it is one of these.
_ROUGH = ("MPSR", "M2", "MRATIO", "DM", "NE", "PX", "PMRA", "PMDEC", "PMELONG", "PMELAT")


@dataclass(frozen=True, kw_only=True)
class Row:
    """One quantity in the table of a timing model.

    `text` is its value with the error that a paper should quote, in `text_unit` if that is set. The
    numbers are in `unit`, and NaN where they do not apply.
    """

    name: str
    kind: Kind
    text: str
    unit: str
    selector: str = ""
    text_unit: str = ""
    value: float = math.nan
    error: float = math.nan
    low: float = math.nan  # of a posterior's 68% interval
    high: float = math.nan


def rows_of(fit: FitResult) -> list[Row]:
    """The table's rows for `fit`: held values, noise, fitted parameters and derived quantities."""
    lines = list(parse_lines(fit.par_text().splitlines(), "the fit"))
    if isinstance(fit.timing, LinearTiming):  # the par file's own timing model had no part
        unused = {line.keyword for line in fit.data.par.timing}
        lines = [x for x in lines if x.keyword not in unused or _NOISE.fullmatch(standard_name(x))]
    rows = [*_held(lines, fit)]
    for name in fit.fitted_names:
        p = fit.parameters[name]
        rows.append(
            Row(
                name=name,
                kind="measured",
                text=fitted_text(fit, p),
                unit=p.unit,
                selector=p.selector,
                value=p.value,
                error=p.error,
            )
        )
    taken = {row.name for row in rows}
    return rows + [row for row in _derived(fit, lines) if row.name not in taken]


def fitted_text(fit: FitResult, parameter: Parameter) -> str:
    """A fitted parameter as text with its error.

    A mass is "not measured" if `fit` is no solution.
    """
    if not fit.is_solution and stem(parameter.name) in _MASS_KEYWORDS:
        return "not measured"
    error = parameter.error
    if ":" in parameter.text:  # a position, whose error belongs to the seconds
        return sexagesimal_with_error(parameter.text, error)
    exact = exact_number(parameter.text) if is_number(parameter.text) else parameter.value
    return with_error(exact, error)


def _held(lines: list[Line], fit: FitResult) -> Iterator[Row]:
    """Yield a row for each of the par file's `lines` that states noise or a held value.

    Bookkeeping lines are left out, as are values of zero other than KOM.
    """
    for line in lines:
        name, fields, selector = standard_name(line), line.fields, ""
        if _SELECTS.fullmatch(name):
            count = 3 if line.word.upper() in ("MJD", "FREQ") else 2
            count = 1 if line.keyword == "EPOCHNOISE" else count
            selector, fields = " ".join(fields[:count]), fields[count:]
        is_noise = bool(_NOISE.fullmatch(name))
        is_fitted = line.keyword in fit.fitted_names or (fields[1:2] == ("1",) and not is_noise)
        if not fields or is_fitted or _RECORDS.fullmatch(name):
            continue
        text, value = fields[0], math.nan
        if is_number(text):
            if not (value := float(exact_number(text))) and stem(name) != "KOM":
                continue
            text = f"{value:.{5 if is_noise else 7 if stem(name) in _ROUGH else 15}g}"
        yield Row(
            name=line.keyword,
            kind="noise" if is_noise else "assumed",
            text=" ".join(fields[:2]) if re.fullmatch(r"(WAVE|IFUNC)\d+", name) else text,
            unit=described(line.keyword)[1],
            selector=selector,
            value=value,
        )


def _derived(fit: FitResult, lines: list[Line]) -> Iterator[Row]:
    """Yield a row for each derived quantity, but none for an insignificant mass or parallax."""
    quoted = _quantities(fit, lines)
    for name, entry in quoted.items():
        suffix = re.sub(r"^\D+?(?=_\d$|$)", "", name)
        is_weighing = name in ("MASS" + suffix, "KIN" + suffix)
        if is_weighing and not is_significant(quoted["MASS" + suffix]):
            continue
        if name == "DISTANCE" and entry.value <= CLEAR_SIGMAS * entry.error:
            continue  # the inverse of a parallax that is so near to zero is biased
        if not fit.is_solution and ("MASS" in name or name.startswith(("TILT", "AXIS"))):
            continue
        factor, unit = shown_unit(name, entry.value)
        value: float | Decimal = entry.value * factor
        if name == "P0":  # a float has too few digits
            value = 1 / next(line.number for line in lines if line.keyword == "F0")
        error = entry.error * factor
        yield Row(
            name=name,
            kind="derived",
            text=with_error(value, error) if error else digits(float(value), 7),
            unit=described(name)[1],
            text_unit=unit,
            value=entry.value,
            error=entry.error,
        )


def shown_unit(name: str, value: float) -> tuple[float, str]:
    """For a mass, the factor to the unit that suits it, and that unit."""
    return mass_unit(value) if re.fullmatch(r".*MASS(_\d)?", name) else (1.0, "")


def _quantities(fit: FitResult, lines: list[Line]) -> Mapping[str, Measurement]:
    """All quantities derived from the timing model and the orbits of `fit`, with their errors."""
    system, root, undetermined = (
        fit.system,
        fit.linearisation.root,
        fit.linearisation.open_directions,
    )
    count = len(system.free_keywords()) if system else 0
    ours, free = system.keywords() if system else (), [p.name for p in fit.timing.parameters]
    values = {
        line.keyword: float(line.number)
        for line in lines
        if line.fields and is_number(line.word) and line.keyword not in ours
    }
    rest = slice(count, count + len(free))
    found = derived.of_timing(values, free, root[rest], undetermined[:, rest])
    if system is not None:
        masses = masses_of(fit)
        assert masses is not None
        found |= derived.of_orbits(system, masses, root[:count], undetermined[:, :count])
    return found
