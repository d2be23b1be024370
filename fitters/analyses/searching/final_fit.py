"""The fit that a search hands over: the par file's model, changed only where the data ask."""

from dataclasses import replace

import numpy as np

from fitters.analyses.fitting import FitResult
from fitters.analyses.fitting.summary import nuisances_of, summarise
from fitters.analyses.searching.masses import BINARY_LABEL, bodies_of, pulsar_mass
from fitters.analyses.searching.model import SearchModel
from fitters.data.dataset import Dataset
from fitters.diagnostics.noise_check import FoundEvent, found_events
from fitters.inference.best_fit import best_fit
from fitters.inference.decisions import is_significant
from fitters.inference.heavy_tails import noted
from fitters.inference.noise_fit import NoiseFit
from fitters.inference.nuisances import Nuisances
from fitters.inference.optimum import Optimum
from fitters.likelihoods.projector import Projector
from fitters.signals.noise_model import noise_signals
from timing3body.parameters import stem
from timing3body.parfile.lines import parse_lines
from timing3body.parfile.orbit import SUFFIXES
from timing3body.system import System


def with_orbits(data: Dataset, system: System) -> Dataset:
    """`data` with `system` as its orbits, beside any binary that only PINT can model."""
    par = data.par
    if par.why_pint_keeps_binary():
        return data.under(par.joined_by(system))
    if par.system is None and par.find("BINARY"):
        par = par.with_binary_as_companion()  # for its notes
    return data.under(par.with_system(system))


def final_fit(
    given: Dataset, searched: Dataset, first: SearchModel, last: SearchModel, new: list[str]
) -> tuple[FitResult, dict[str, str], list[str]]:
    """The fit, its suffix for each of the `new` ones, and notes on what was changed.

    `given` is the user's data, and `searched` the same with spin and astrometry free. `first` and
    `last` are the models at which the search began and ended.
    """
    notes, data, start, renamed = [], searched, None, {suffix: suffix for suffix in new}
    is_unchanged = _freedom(first) == _freedom(last)
    if searched is not given:
        if not _needs_freed_terms(given, last, is_unchanged=is_unchanged):
            data = given
            notes.append("Spin and astrometry were free in the search, and are as flagged again.")
        else:
            notes.append(
                "Spin and astrometry are freed, since their errors would look like orbits."
            )
    if not is_unchanged:
        assert last.system is not None
        notes += _changes(first, last)
        start = last.system
        if len(new) == len(start.companions):
            start, renamed = _numbered(start)
        if last.pint_orbit is not None and first.system is None:
            # PINT's companion is none of ours, so it counts only as part of the central mass.
            innermost = next(b for b in bodies_of(last) if b.label != BINARY_LABEL)
            start = replace(start, mpsr=innermost.inside * pulsar_mass(last))
            if innermost.inside > 1:
                notes.append(f"MPSR {start.mpsr:.3f} is the mass of both stars of the binary.")
        data = with_orbits(data, start)
    events = _events_of(last)
    notes += [f"The search allows for {event}." for event in events]
    notes += [f"The search allows for {name}." for name in _processes_of(first, last)]
    if events and new:
        lines = parse_lines((text for event in events for text in event.par_lines), "the search")
        data = data.under(replace(data.par, timing=(*data.par.timing, *lines)))
    if last.data.weights is not data.weights:
        data = noted(data.weighted(last.data.weights, last.data.outlier_probability))

    result = best_fit(data, start=start, fit_noise=last.always_fit_noise)
    was_fitted = last.noise is not last.data.noise
    has_more = ((last.ignored or last.aside) and not is_unchanged) or _processes_of(first, last)
    # A peak that is set aside stays in the residuals, so a find's errors must allow for it.
    if not last.always_fit_noise and (was_fitted or has_more or (events and not new)):
        if _noise_is_wrong(result):
            notes.append("The par file's noise does not describe the data, so it was fitted.")
            result = best_fit(data, start=start, fit_noise=True)
        elif was_fitted:
            notes.append(
                "The peaks and limits allow for a fitted noise, with an offset for each session. "
                "The fit keeps the par file's noise, which is not clearly wrong."
            )
    return summarise(result, nuisances_of(result)), renamed, notes


def _events_of(model: SearchModel) -> list[FoundEvent]:
    if not model.events:
        return []
    residuals, columns = replace(model, events=()).linearised
    data = replace(model.data, noise=model.noise)
    return list(
        found_events(
            Nuisances(
                data=data,
                system=model.system,
                residuals=residuals,
                columns=columns,
                events=model.events,
            )
        )
    )


def _processes_of(first: SearchModel, last: SearchModel) -> list[str]:
    """The rivals that the search has added to the noise."""
    return [name for name in last.data.noise.bases if name not in first.data.noise.bases]


def _freedom(model: SearchModel) -> tuple[frozenset[str], str] | None:
    return (model.system.free, model.system.dynamics) if model.system else None


def _needs_freed_terms(given: Dataset, model: SearchModel, *, is_unchanged: bool) -> bool:
    """Beside a find they stay free if they act at all, since its errors depend on them."""
    flagged = {parameter.name for parameter in given.timing.parameters}
    freed = [j for j, p in enumerate(model.data.timing.parameters) if p.name not in flagged]
    residuals, columns = model.linearised
    # The model may have moved them already, so the par file's own residuals are the test.
    if model.system is None:
        residuals = given.timing.observed
    free, held = (Projector(c, model.noise) for c in (columns, np.delete(columns, freed, axis=1)))
    count = free.linear.rank - held.linear.rank
    gain = held.chi2(residuals) - free.chi2(residuals)
    return bool(count and (not is_unchanged or is_significant(gain, count)))


def _noise_is_wrong(fit: Optimum) -> bool:
    """Each fitted value gains something by chance, and a real par file has many."""
    columns = fit.columns()
    fitted = NoiseFit.of(fit.data, noise_signals(fit.data, fit.system), fit.residuals, columns)
    stated, best = (Projector(columns, noise) for noise in (fit.data.noise, fitted.noise))
    gain = stated.deviance(fit.residuals) - best.deviance(fit.residuals)
    return is_significant(gain, len(fitted.values))


def _changes(first: SearchModel, last: SearchModel) -> list[str]:
    assert last.system is not None
    notes = []
    if first.system is not None:
        added = (last.system.free - first.system.free) - _new_keywords(first.system, last.system)
        if added:
            notes.append(f"The data ask for {', '.join(sorted(added))}: now fitted.")
    if not last.system.coplanar and (first.system is None or first.system.coplanar):
        notes.append("A tilt between the orbits explains a peak, so they are no longer coplanar.")
    if cause := first.data.par.why_pint_keeps_binary():
        notes.append(f"{cause}. Its interaction with the other companions is not tested.")
    return notes


def _new_keywords(before: System, after: System) -> set[str]:
    known = {companion.suffix for companion in before.companions}
    return {n + c.suffix for c in after.companions if c.suffix not in known for n in c.given()}


def _numbered(system: System) -> tuple[System, dict[str, str]]:
    """`system` with its orbits numbered by period, and the new suffix for each old one."""
    suffixes = [suffix for suffix in SUFFIXES if any(c.suffix == suffix for c in system.companions)]
    renamed = {c.suffix: suffix for c, suffix in zip(system.companions, suffixes, strict=True)}
    numbered = replace(
        system,
        companions=tuple(replace(c, suffix=renamed[c.suffix]) for c in system.companions),
        free=frozenset(stem(name) + renamed[name.removeprefix(stem(name))] for name in system.free),
    )
    return numbered, renamed
