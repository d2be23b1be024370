"""Par files from one program's form to another's."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fitters.generating import foreign_terms
from fitters.inputs import input_files
from fitters.observations import quantities
from fitters.results.serialise import document
from fitters.runtime.diagnostics import collected_warnings
from timing3body.errors import InputError
from timing3body.free_parameters import fixed_orbits
from timing3body.mean_elements import averaging_window, matched
from timing3body.model import TOAModel
from timing3body.parameters import NODE_FORM, PERIASTRON_FORM, TERM_ROLES, Role, definition_of
from timing3body.parfile import Line, ParFile, read_par
from timing3body.parfile.foreign import precession_notes
from timing3body.parfile.orbit import BINARY_NAME, SUFFIXES, system_lines
from timing3body.system import System, left_out
from timing3body.term_checks import term_warnings

_MOST_ORBITS = {"T2": 4, "BT2P": 3}


@dataclass(frozen=True, eq=False, kw_only=True)
class Conversion:
    """`misfit` is the rms difference, in seconds, between the delays before and after."""

    text: str
    misfit: float
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return document(
            par=self.text, misfit_us=self.misfit * 1e6, notes=self.notes, warnings=self.warnings
        )


def convert(
    par: ParFile | str | PathLike[str],
    to: str = BINARY_NAME,
    *,
    dynamics: str | None = None,
    start: quantities.Date = None,
    span: quantities.Duration = None,
) -> Conversion:
    """Write a par file as THREEBODY, or as fixed orbits for another program.

    `par` is a par file, its path, or the name of a preset. `to` is THREEBODY, T2 for tempo2, or
    BT2P for TEMPO. For THREEBODY, `dynamics` replaces the par file's DYNAMICS.

    Between fixed and perturbed orbits the elements change, so that the delays agree as well as they
    can for `span` (with its unit, such as "5yr") from `start` (an MJD or "YYYY-MM-DD"). By default
    they agree from START to FINISH. A post-Keplerian term is carried over, or refused by name.
    """
    par, form = read_par(par), to.upper()
    if form not in (BINARY_NAME, *_MOST_ORBITS):
        raise InputError(f"cannot convert to {to!r}; expected {BINARY_NAME}, T2 or BT2P")
    if (start is None) != (span is None):
        raise InputError("give both a start and a span, or neither")
    if par.pint_binary and form != BINARY_NAME:
        raise InputError(
            f"{par.source}: BINARY {par.pint_binary} is PINT's, and cannot be written as one of "
            f"the orbits of {form}; convert to {BINARY_NAME}"
        )
    par = par.with_binary_as_companion()
    given = par.require_system()
    source = fixed_orbits(given) if par.mean_elements else given
    target = given.under(dynamics) if form == BINARY_NAME else fixed_orbits(given)
    if len(given.companions) > _MOST_ORBITS.get(form, len(SUFFIXES)):
        raise InputError(
            f"{form} holds {_MOST_ORBITS[form]} orbits; {par.source} has {len(given.companions)}"
        )

    notes, misfit = [*par.notes, *left_out(given, target)], 0.0
    if form != BINARY_NAME:
        target = foreign_terms.with_foreign_terms(target, form, notes)
        notes += precession_notes(target.companions, form)
    with collected_warnings() as warnings:
        if (source.dynamics == "keplerian") != (target.dynamics == "keplerian"):
            first, last = averaging_window(par)
            if start is not None:
                first = quantities.mjd(start, "start")
                last = first + quantities.days(span, "span")
            target = matched(source, target, (first, last))
            mjd = np.random.default_rng(0).uniform(first, last, 2000)
            misfit = float(np.std(TOAModel(source).delay(mjd) - TOAModel(target).delay(mjd)))
            notes.append(
                f"The elements are matched from MJD {first:.0f} to {last:.0f}, where fixed and "
                f"perturbed orbits differ by {misfit * 1e6:.3g} µs rms. Refit them to the TOAs."
            )
    converted = par.with_system(target)
    text = converted.text() if form == BINARY_NAME else _fixed_text(converted, target, form, notes)
    return Conversion(
        text=text,
        misfit=misfit,
        files=input_files(par, ()),
        notes=tuple(notes),
        warnings=tuple(dict.fromkeys([*warnings, *term_warnings(target)])),
    )


def _fixed_text(par: ParFile, system: System, form: str, notes: list[str]) -> str:
    """Both programs want the innermost orbit first, and numbers without gaps."""
    companions, free = [], set()
    renamed = dict(zip(NODE_FORM, PERIASTRON_FORM, strict=True))
    for companion, suffix in zip(system.companions, SUFFIXES, strict=False):
        companions.append(replace(foreign_terms.in_periastron_form(companion), suffix=suffix))
        own = [
            name
            for name in (*renamed, *companion.given())
            if name + companion.suffix in system.free
        ]
        free |= {renamed.get(name, name) + suffix for name in own}
    ordered = replace(system, companions=tuple(companions), free=frozenset(free))
    orbits = [
        foreign_terms.in_foreign_spelling(line, form)
        for line in system_lines(ordered)
        if (row := definition_of(line.keyword)) and row.role in (Role.ELEMENT, *TERM_ROLES)
    ]
    lines = [
        replace(line, keyword="CLK") if line.keyword == "CLOCK" else line for line in par.timing
    ]
    jumps = [line for line in lines if line.fields[:1] == ("-tim_jump",)]
    lines = [line for line in lines if line not in jumps]
    if form == "BT2P":
        form = ("BT", "BT1P", "BT2P")[len(companions) - 1]
        lines += [Line(f"JUMP_{line.fields[1]}", line.fields[2:]) for line in jumps]
    elif jumps:
        notes.append("The values of the TOA file's own JUMPs are left out; tempo2 fits them anew.")
    return "".join(f"{line}\n" for line in (*lines, Line("BINARY", (form,)), *orbits))
