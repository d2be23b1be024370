"""Between mean and osculating elements: match one dynamics to the delays of another."""

import math
from dataclasses import replace

import numpy as np

from fitters.fitting.orbits import OrbitProblem
from fitters.noise import Noise
from timing3body.constants import DAY
from timing3body.model import TOAModel
from timing3body.system import KEPLERIAN_KEYWORDS, System, stem

_POINTS = 300
_GROWTH = 5.0
# Evenly spread, yet in step with no orbit.
_SPREAD = np.sort((np.arange(_POINTS) + np.random.default_rng(0).uniform(size=_POINTS)) / _POINTS)


def translate(source: TOAModel, start: System, first: float, last: float) -> System:
    """Move the free elements of `start` until its delays follow `source` from MJD first to last.

    The two agree best at the epoch, and drift apart by whole orbits far from it. So the span
    grows from there. Masses are held.
    """
    elements = frozenset(name for name in start.free if stem(name) in KEPLERIAN_KEYWORDS)
    system = replace(start, free=elements)
    periods = [companion.pb for companion in start.companions]
    size = sum(companion.a1 for companion in start.companions)
    before, after = min(first - start.epoch, 0.0), max(last - start.epoch, 0.0)
    reach = min(3 * periods[-1], 300 * periods[0])
    stages = max(0, math.ceil(math.log(max(after, -before, 1 / DAY) / reach, _GROWTH)))
    spans = [
        (start.epoch + max(before, -limit), start.epoch + min(after, limit))
        for limit in reach * _GROWTH ** np.arange(stages)
    ]
    for begin, end in [*spans, (first, last)]:
        mjd = begin + (end - begin) * _SPREAD
        # An orbit that this stage does not cover would only wander.
        covered = {c.suffix for c in system.companions if c.pb < end - begin or end == last}
        free = frozenset(name for name in elements if name[len(stem(name)) :] in covered)
        noise = Noise(np.full(_POINTS, 1e-4 * size))
        problem = OrbitProblem(mjd, source.evaluate(mjd).seconds, np.ones((_POINTS, 1)), noise)
        model = TOAModel(replace(system, free=free), tolerance=1e-7 * size).tuned(mjd)
        system = problem.solve(model, 40).model.system
    return replace(system, free=start.free)
