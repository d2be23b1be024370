"""Count the pulses of TOAs whose par file was once a solution, but does not hold phase over all."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from fitters.inference.counting.connection import count_turns
from fitters.inference.counting.counts import Count, Counts, Widths, pooled
from fitters.inference.counting.sessions import Arrivals
from fitters.inference.event_search import SESSION_DAYS
from timing3body.errors import InputError, Timing3BodyError
from timing3body.fit_coordinates import to_regular
from timing3body.free_parameters import meaningful_errors, settle_freedom
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.parameters import RELATIVITY_LEVELS
from timing3body.system import System

_SLIGHT = 0.01  # turns; the delay of a companion that can be left out
_DRIFTS = (1.0, 30.0, 300.0)  # turns in the span, that the error of one parameter may cause
_LIKELY, _ALIKE = 0.5, 0.05  # a probability; turns


class ConnectionLost(InputError):
    """No single count of the pulses fits the TOAs."""


class AmbiguousCount(ConnectionLost):
    """Several counts of the pulses fit the TOAs."""


def connect(arrivals: Arrivals, system: System | None) -> Count:
    """Find the unique pulse count of `arrivals`, starting from the orbits of `system`, if any.

    Ever wider priors are tried. Raises `ConnectionLost`, or `AmbiguousCount`, if none gives one.
    """
    system = system and _felt_part(system, float(arrivals.period.min()))
    results: list[Counts] = []
    laws = _laws_for(system, arrivals) if system else [None]
    # The least drift that fits is taken, since a regular cadence gives each drift exact aliases.
    for drift, law in product(_DRIFTS, laws):
        with suppress(Timing3BodyError):
            regular = law and to_regular(settle_freedom(law).system, 0.0)
            prior = _prior(arrivals, regular, drift)
            results.append(count_turns(arrivals, regular, [prior], rate_error=0.0))
            if (found := pooled(results)).is_unique:
                return found.listed[0]
    if not results:
        raise ConnectionLost("the par file's orbits cannot be integrated")
    if found.weights.sum() < _LIKELY:
        raise ConnectionLost("no count of the pulses fits much better than chance")
    best, *others = found.listed
    reason = f"no count is unique: the best has a probability of {found.best_weight:.1%}"
    if others:
        shift = others[0].turns - best.turns
        when = np.asarray(arrivals.epochs.mjd, float)[shift != np.median(shift)]
        reason += f", and the next differs from MJD {when.min():.0f} to {when.max():.0f}"
    # A model that misses the TOAs, as for lack of a planet, cannot judge a count.
    raise (AmbiguousCount if best.scatter < _SLIGHT else ConnectionLost)(reason)


def _laws_for(system: System, arrivals: Arrivals) -> list[System]:
    """`system` under each dynamics for which its elements may have been meant, best fit first.

    One is left out if its delays are too like another's to give another count.
    """
    laws = [system, system.under("keplerian")]
    if len(system.companions) > 1 or system.relativity != "none":
        exact = replace(system, dynamics="nbody")
        laws += [replace(exact, relativity=level) for level in RELATIVITY_LEVELS]
    kept: dict[System, Array] = {}
    for law in laws:
        with suppress(Timing3BodyError):
            turns = TOAModel(law).evaluate(arrivals.epochs).seconds / arrivals.period
            if all(np.std(turns - other) > _ALIKE for other in kept.values()):
                kept[law] = turns
    order = np.argsort(arrivals.epochs.mjd)
    is_gap = np.diff(arrivals.epochs.mjd[order]) > SESSION_DAYS

    def misfit(law: System) -> float:
        """How badly `law` predicts the phase from one session to the next.

        The worst laws are tried last, since a count that fails takes long.
        """
        steps = np.diff((arrivals.observed / arrivals.period - kept[law])[order])[is_gap]
        return float(np.sum(1 - np.cos(math.tau * steps)))

    return sorted(kept, key=misfit)


def _felt_part(system: System, period: float) -> System | None:
    """`system` without the companions whose delay is negligible against the spin `period` (s).

    They cannot affect a count, and their parameters would be unconstrained. None if none is left.
    """
    felt = tuple(c for c in system.companions if c.a1 > _SLIGHT * period)
    if not felt:
        return None
    kept = replace(system, companions=felt)
    return replace(kept, free=kept.free & set(kept.keywords()))


def _prior(arrivals: Arrivals, system: System | None, drift: float) -> Widths:
    """A prior under which each parameter's 1σ error shifts the phase by at most `drift` turns."""
    columns, limits = arrivals.design, np.full(arrivals.design.shape[1], np.inf)
    if system:
        names, sizes = system.free_keywords(), meaningful_errors(system)
        columns = np.hstack([TOAModel(system).evaluate(arrivals.epochs, names).jacobian, columns])
        # Farther than this the delay is not linear in them, and a wrong count could pass.
        limits = np.append([sizes.get(name, 0.0) / 5 or np.inf for name in names], limits)
    turns = np.abs(columns).max(axis=0) / arrivals.period[0]
    unit = np.divide(1, turns, out=np.zeros(turns.size), where=turns > 0)
    return Widths(-math.log(len(_DRIFTS)), np.minimum(drift * unit, limits))
