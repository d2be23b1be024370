"""An error that depends on the hour of observation repeats each solar or sidereal day."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fitters.data.parameters import Values
from fitters.selection.companions import peak_of, without_orbits
from fitters.selection.hypothesis import Hypothesis, Peak, Problem, Term
from fitters.selection.moves import Stage
from fitters.selection.pulsar import OCCASIONAL
from fitters.selection.scoring import Fitted, Scored
from fitters.signals.annual import SIDEREAL_YEAR
from fitters.signals.base import GaussianProcess
from fitters.signals.quasi_periodic import QuasiPeriodic
from fitters.signals.scaled_columns import ScaledColumns
from timing3body.errors import Timing3BodyError

DAILY = "daily terms"
_HARMONICS = 24  # of an error of any shape, which then resolves half an hour
_WIDTHS = (0.03, 3.0)  # of its line, in cycles a span: the instrument may change with time


def _harmonics_near(problem: Problem, period: float) -> Iterator[tuple[str, float, int]]:
    """The name and frequency of each day that has a harmonic near this `period`, and its order."""
    for day, rate in (("sidereal day", 1 + 1 / SIDEREAL_YEAR), ("solar day", 1.0)):
        order = max(round(1 / period / rate), 1)
        if abs(1 / period - order * rate) * problem.span < 2 * _WIDTHS[1]:
            yield day, rate, order


def daily_terms(bare: Fitted, peak: Peak) -> Iterator[Hypothesis]:
    """Propose an error that repeats each day, in place of an orbit near a harmonic of that day.

    It may have any shape, or be that harmonic alone. The latter may also wander, as the instrument
    changes.
    """
    problem = bare.problem
    for day, rate, order in _harmonics_near(problem, peak.period):
        whole, one = f"an error that repeats each {day}", f"harmonic {order} of the {day}"
        line = QuasiPeriodic(one, problem.days, order * rate, _WIDTHS, problem.ranges["A1"])
        rms, width, ratio = line.parameters
        wandering = line, {rms.name: peak.amplitude, width.name: 1.0, ratio.name: ratio.value}
        for form, lowest, (signal, start) in (
            ("any shape", 1, _steady(problem, whole, rate, _HARMONICS, peak.amplitude)),
            ("steady", order, _steady(problem, one, order * rate, 1, peak.amplitude)),
            ("wandering", order, wandering),
        ):
            yield bare.hypothesis.with_term(
                Term(
                    name=DAILY,
                    slot=signal.name,
                    ln_prior=OCCASIONAL - math.log(2 * lowest * (lowest + 1)),
                    form=form,
                    signal=signal,
                    start=start,
                    peak=peak,
                    reason="an error that depends on the hour of observation fits it better",
                )
            )


def _steady(
    problem: Problem, name: str, frequency: float, count: int, size: float
) -> tuple[GaussianProcess, Values]:
    """`count` harmonics of `frequency` with a slow drift, and their start at an rms of `size` (s).

    The rms of harmonic k falls as 1/k, as that of a step does.
    """
    at_site = problem.data.labels.get("site_mjd", problem.data.timing.mjd)
    days, orders = np.asarray(at_site - problem.middle, float), np.arange(1, count + 1)
    phase = math.tau * frequency * np.outer(days, orders)
    waves = np.hstack([np.cos(phase) / orders, np.sin(phase) / orders])
    blocks = {name: waves, f"{name}: drift": waves * days[:, None] / problem.span}
    signal = ScaledColumns(name, blocks, problem.ranges["A1"], list(frequency * orders))
    return signal, dict.fromkeys(blocks, size)


def daily_terms_for_orbits(scored: Scored) -> Iterator[Hypothesis]:
    """Propose daily terms for each new orbit near a harmonic of the day, before more are added.

    The other harmonics of such an error would else become orbits too, one by one.
    """
    for orbit in scored.problem.new_orbits(scored.system):
        if scored.system and any(_harmonics_near(scored.problem, orbit.pb)):
            rest = scored.hypothesis.with_system(without_orbits(scored.system, orbit))
            with suppress(Timing3BodyError):
                yield from daily_terms(Fitted.of(scored.problem, rest), peak_of(orbit))


MOVES = {daily_terms_for_orbits: Stage.ORBIT_TERMS}
RIVALS = [daily_terms]
