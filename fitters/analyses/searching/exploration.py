"""Search until every orbit that is left has beaten its rivals.

An orbit is ranked with all the others in the fit. A rival that it does not beat joins the model,
and the search starts again, so a real orbit beside a real glitch is found the second time.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from fitters.analyses.searching.candidates import (
    Candidate,
    contested_candidates,
    found_candidate,
    weighed,
)
from fitters.analyses.searching.growth import Growth, Plan, grow
from fitters.analyses.searching.model import SearchModel
from fitters.analyses.searching.rivals import wanders
from fitters.data.dataset import Dataset
from fitters.inference.decisions import DECISIVE_CHI2, is_significant
from fitters.inference.event_search import likeliest_event
from fitters.inference.noise_fit import NoiseFit
from fitters.inference.nuisances import Nuisances
from fitters.signals.events import Event

_MOST_ROUNDS = 10  # restarts; after the last there is no companion and no limit
_NEXT_TO = 0.02  # of the span: a few sessions


@dataclass(frozen=True, eq=False)
class Exploration:
    """`companions` are the new orbits of the `growth`; the other candidates are `doubted`."""

    growth: Growth
    companions: list[Candidate]
    doubted: list[Candidate]


def explore(data: Dataset, start: SearchModel, plan: Plan) -> Exploration:
    """From the model `start` of `data`."""
    doubted: list[Candidate] = []
    start = _with_wander(start)
    has_looked = False  # for the events and the outliers that no candidate points to
    for _ in range(_MOST_ROUNDS):
        growth = grow(data, start, plan)
        model, last = growth.model, growth.periodograms[-1]
        found = _ranked(growth, plan)
        if left := [c for c in found if c.unbeaten is None and any(map(c.is_left_of, doubted))]:
            # The rival's model is never exact, so a second win over it proves nothing.
            start = _setting_aside(left[0], start)
            continue
        if found and not (loser := found[-1]).beats_its_rivals(plan.false_alarm):
            is_noise = loser.unbeaten is None and loser.false_alarm > plan.false_alarm
            if is_noise and start.least_modes < loser.fits.modes:
                start = replace(start, least_modes=loser.fits.modes)
            else:
                start, doubted = _allowing_for(loser, start), [*doubted, replace(loser, label=None)]
            continue
        found.sort(key=lambda candidate: candidate.period_days)
        contested = contested_candidates(
            model, growth.peaks, last, plan.false_alarm, plan.priors, doubted
        )
        listed = [_weighed(candidate, plan) for candidate in contested]
        if explained := [candidate for candidate in listed if candidate.unbeaten]:
            start, doubted = _allowing_for(explained[0], start), [*doubted, explained[0]]
            continue
        if not (has_looked or model.noise is model.data.noise):
            has_looked = True
            if (mended := _with_nuisances(start, model, events=not listed)) is not start:
                start = mended
                continue
        return Exploration(growth, found, [*_distinct(doubted, found), *listed])
    return Exploration(replace(grow(data, start, plan, 0), finished=False), [], doubted)


def _ranked(growth: Growth, plan: Plan) -> list[Candidate]:
    """The new orbits, from the least significant on, up to the first that fails."""
    found = []
    for orbit in sorted(growth.new, key=lambda orbit: -growth.chances[orbit.suffix]):
        candidate = found_candidate(growth.model, orbit, growth.periodograms[-1], plan.priors)
        found.append(_weighed(candidate, plan))
        if not found[-1].beats_its_rivals(plan.false_alarm):
            break
    return found


def _weighed(candidate: Candidate, plan: Plan) -> Candidate:
    return candidate if plan.seed is None else weighed(candidate, plan.seed)


def _distinct(doubted: list[Candidate], found: list[Candidate]) -> list[Candidate]:
    """The last word on each signal stands."""
    return [
        candidate
        for place, candidate in enumerate(doubted)
        if not any(
            candidate.is_near(later.period_days) for later in [*doubted[place + 1 :], *found]
        )
    ]


def _allowing_for(candidate: Candidate, model: SearchModel) -> SearchModel:
    """`model` with the rival that the `candidate` did not beat, or else with that set aside."""
    odds, fits = candidate.unbeaten, candidate.fits
    if odds is None or odds.rival is None:
        return _setting_aside(candidate, model)
    if odds.rival.event:
        return replace(model, events=_events_with(odds.rival.event, fits.model))
    return model.holding(odds.rival, odds.values)


def _setting_aside(candidate: Candidate, model: SearchModel) -> SearchModel:
    fits = candidate.fits
    orbit, since = fits.orbit, fits.model.epoch + fits.middle - model.epoch
    turned = complex(*orbit.amplitudes) * cmath.exp(1j * math.tau * orbit.frequency * since)
    return model.setting_aside(orbit.frequency, np.array([turned.real, turned.imag]))


def _events_with(new: Event, model: SearchModel) -> tuple[Event, ...]:
    """The events of `model`, and a `new` one. Next to an old one, it may only mend its epoch."""
    residuals, added = model.linearised[0], (*model.events, new)
    near = [e for e in model.events if abs(e.epoch - new.epoch) < _NEXT_TO * model.span]
    if not near:
        return added
    rest = replace(model, events=tuple(e for e in model.events if e not in near))
    noise = replace(model, events=added).noise
    again = likeliest_event(model.data.timing.mjd, residuals, rest.projector(noise))
    if again is None or again.event in near:
        return added
    mended = (*rest.events, again.event)
    one, both = (replace(model, events=events).chi2(noise) for events in (mended, added))
    return mended if one < both + DECISIVE_CHI2 else added


def _with_wander(model: SearchModel) -> SearchModel:
    """A spider's wander has many sidebands, and each would be fitted as an orbit first."""
    for rival in wanders(model):
        if model.noise is model.data.noise or rival.process.name in model.data.noise.bases:
            break
        signals = [*model.noise_fit.signals, rival.process]
        fit = NoiseFit.of(model.data, signals, *model.linearised, rough=True)
        before, after = (
            model.projector(n).deviance(model.linearised[0]) for n in (model.noise, fit.noise)
        )
        if is_significant(before - after, len(rival.process.parameters)):
            model = model.holding(rival, fit.values)
    return model


def _with_nuisances(start: SearchModel, model: SearchModel, *, events: bool) -> SearchModel:
    """`start`, with the outliers and any `events` in what `model` leaves, which can hide orbits."""
    residuals, columns = model.linearised
    plain = Nuisances(data=model.data, system=model.system, residuals=residuals, columns=columns)
    found = plain.with_noise_tested(model.noise_fit).improved()
    if found.mixture:
        weights = found.data.weights, found.data.outlier_probability
        start = replace(start, data=start.data.weighted(*weights))
    return (
        replace(start, events=(*start.events, *found.events)) if events and found.events else start
    )
