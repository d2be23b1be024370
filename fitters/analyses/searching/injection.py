"""Check the limits on the user's own TOAs: add orbits at the limit, and search again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from fitters.analyses.searching.exploration import explore
from fitters.analyses.searching.families import aliases_of
from fitters.analyses.searching.growth import Plan
from fitters.analyses.searching.limits import CONFIDENCE
from fitters.analyses.searching.model import SearchModel
from fitters.analyses.searching.peaks import Peak, check_stable
from fitters.inference.decisions import NOISE_TEST
from fitters.runtime.diagnostics import collected_warnings, silenced
from fitters.runtime.trials import Trials
from timing3body.errors import UnphysicalError
from timing3body.numerics import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Injections:
    """Each orbit that was added, and whether it was `announced`. A search that failed is a miss."""

    period_days: Array
    a1_s: Array
    announced: Array

    @property
    def contradict_the_limits(self) -> bool:
        chance = stats.binom.cdf(self.announced.sum(), self.announced.size, CONFIDENCE)
        return bool(chance < NOISE_TEST)

    def to_dict(self) -> dict[str, Any]:
        rows = zip(self.period_days, self.a1_s, self.announced, strict=True)
        return {
            "count": self.announced.size,
            "announced": self.announced.sum(),
            "contradict_the_limits": self.contradict_the_limits,
            "orbits": [{"period_days": p, "a1_s": a1, "announced": seen} for p, a1, seen in rows],
        }


@dataclass(frozen=True, eq=False)
class _Injection:
    """`orbits` has a row with the period and the amplitude of each that may be drawn."""

    model: SearchModel
    plan: Plan
    orbits: Array

    def fingerprint(self) -> Sequence[Array | str]:
        plan, model = self.plan, self.model
        options = repr((plan.false_alarm, plan.priors, plan.seed, plan.heavy_tails, model.system))
        return [*model.data.fingerprint(), model.design, plan.frequency, self.orbits, options]

    def __call__(self, rng: np.random.Generator) -> list[float]:
        period, size = rng.choice(self.orbits)
        delay = size * np.sin(math.tau * (self.model.days / period + rng.uniform()))
        data = self.model.data.with_observed(self.model.data.timing.observed + delay)
        with collected_warnings(), silenced():
            found = explore(data, replace(self.model, data=data), self.plan).companions
        named = [c.period_days for c in found]
        named += [a.period_days for c in found for a in aliases_of(c.fits, self.plan.band)]
        is_named = any(abs(1 / each - 1 / period) * self.model.span < 1 for each in named)
        return [float(period), float(size), float(is_named)]


def inject(
    model: SearchModel, plan: Plan, periods: Array, seconds: Array, trials: Trials
) -> Injections | None:
    """At periods that are log-uniform over the limits. None if there is no limit to check."""
    rows = np.searchsorted(periods, np.geomspace(periods[0], periods[-1], 1000)[:-1])
    usable = {row for row in set(rows) if _can_exist(model, periods[row], seconds[row])}
    if not usable:
        return None
    orbits = np.array([(periods[row], seconds[row]) for row in rows if row in usable])
    linear = replace(model, data=model.data.with_observed(model.data.timing.observed))
    period, size, announced = trials.run(_Injection(linear, plan, orbits)).T
    return Injections(period_days=period, a1_s=size, announced=announced == 1)


def _can_exist(model: SearchModel, period: float, size: float) -> bool:
    if math.isinf(size):
        return False
    try:
        check_stable(model, Peak(1 / period, np.array([size, 0.0]), 0.0, model.noise))
    except UnphysicalError:
        return False
    return True
