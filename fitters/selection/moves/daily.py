"""An error that depends on the hour of observation repeats each solar or sidereal day."""

import math
from collections.abc import Iterator

from fitters.selection.hypothesis import Hypothesis, Peak, Term
from fitters.selection.pulsar import OCCASIONAL
from fitters.selection.scoring import Fitted
from fitters.signals.annual import SIDEREAL_YEAR
from fitters.signals.quasi_periodic import QuasiPeriodic

DAILY = "daily terms"
_WIDTHS = (0.03, 3.0)  # of its line, in cycles a span: the instrument may change with time


def daily_terms(bare: Fitted, peak: Peak) -> Iterator[Hypothesis]:
    problem = bare.problem
    for day, rate in (("solar", 1.0), ("sidereal", 1 + 1 / SIDEREAL_YEAR)):
        order = max(round(1 / peak.period / rate), 1)
        if abs(1 / peak.period - order * rate) * problem.span < 2 * _WIDTHS[1]:
            slot = f"harmonic {order} of the {day} day"
            line = QuasiPeriodic(slot, problem.days, order * rate, _WIDTHS, problem.ranges["A1"])
            start = {p.name: p.value for p in line.parameters}
            start |= {line.parameters[0].name: peak.amplitude, line.parameters[1].name: 1.0}
            yield bare.hypothesis.with_term(
                Term(
                    name=DAILY,
                    slot=slot,
                    ln_prior=OCCASIONAL - math.log(order * (order + 1)),
                    signal=line,
                    start=start,
                    peak=peak,
                    reason="an error that depends on the hour of observation fits it better",
                )
            )


RIVALS = [daily_terms]
