"""Count the pulses from each start that is possible, and propose planets where none will do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitters.analyses.searching.findings import findings_of
from fitters.analyses.solving.orbits import Alias
from fitters.analyses.solving.priors import Start
from fitters.data.dataset import Dataset
from fitters.data.parameters import Parameter
from fitters.inference.counting.connection import count_turns
from fitters.inference.counting.counts import Count, Counts, Widths
from fitters.inference.counting.sessions import Arrivals
from fitters.inference.decisions import COMPANION_FALSE_ALARM
from fitters.inference.periodogram import frequency_grid
from fitters.selection.hypothesis import Hypothesis, Problem
from fitters.selection.orbit_priors import ln_orbit_ratio, usual_ranges, widths
from timing3body.parfile import Line

# The errors of a fitted orbit are widened, since they are correlated and rest on a rough model.
_WIDER = 2.0
_FOLDED_DAYS = 1 / 24  # the usual time over which one period is measured
_MOST_SMOOTHED = 0.05  # the largest share of A1 that this is taken to hide
_LONG_GAPS = 1 / 6  # of the gaps between sessions
_SHORTEST_PLANET = 1.0  # days


@dataclass(frozen=True, eq=False)
class Attempt:
    """One try at counting the pulses: the unnumbered `data`, under the par file of one `start`."""

    start: Start
    data: Dataset

    @cached_property
    def names(self) -> list[str]:
        """The names of the free parameters, orbits first, in the order of a count's `offsets`."""
        orbits = self.start.par.system.free_keywords() if self.start.par.system else ()
        return [*orbits, *(parameter.name for parameter in self.data.timing.parameters)]

    @cached_property
    def arrivals(self) -> Arrivals:
        """The TOAs in the form that `count_turns` takes, with the spin period (s) at each."""
        timing, spin = self.data.timing, self.data.par.find("F0")
        assert spin is not None
        return Arrivals(
            epochs=timing.epochs,
            observed=timing.observed,
            design=timing.design,
            sigma=self.data.noise.sigma,
            period=timing.design[:, 0] / float(spin.number),  # that column is F0 over the spin
        )

    @cached_property
    def priors(self) -> list[Widths]:
        return self.start.priors(self.names, max(float(np.ptp(self.data.timing.mjd)), 1.0))

    def counts(self, number: int) -> Counts:
        """Find the likely counts of the pulses, and mark each with the `number` of this attempt."""
        found = count_turns(
            self.arrivals, self.start.par.system, self.priors, rate_error=self.start.rate_error
        )
        return replace(found, listed=[replace(count, attempt=number) for count in found.listed])

    def under(self, start: Start) -> "Attempt":
        return Attempt(start, self.data.under(start.par))

    def with_planets(self, count: Count, *, trusting: bool) -> Iterator[Start]:
        """Search the residuals of this `count` for more orbits, or for their interaction.

        Yields one new start if the best hypothesis has more free orbital parameters. Unless it is
        `trusting` the count, the search leaves the phase free across the longest gaps.
        """
        timing, arrivals = self.data.timing, self.arrivals
        counted = self.data.with_observed(timing.observed + count.turns * arrivals.period)
        if not trusting:
            days = np.sort(np.asarray(timing.mjd, float))
            gaps = np.diff(days)
            longest = np.argsort(-gaps)[: math.ceil(_LONG_GAPS * np.sum(gaps > 0.5))]
            jumps = [
                (Parameter(f"GAP{k}", 0.0, "s"), 1.0 * (timing.mjd > days[k] + gaps[k] / 2))
                for k in longest
            ]
            counted = replace(counted, timing=counted.timing.with_terms(jumps))
        frequency = frequency_grid(np.asarray(timing.mjd, float), _SHORTEST_PLANET, None)
        errors = dict(zip(self.names, np.linalg.norm(count.root, axis=1).tolist(), strict=True))
        problem = Problem(
            data=counted,
            frequency=frequency,
            ranges=usual_ranges((_SHORTEST_PLANET, 1 / frequency[0])),
            given=count.system,
            errors={name: errors[name] for name in count.system.free} if count.system else {},
        )
        found = findings_of(problem, Hypothesis(count.system), COMPANION_FALSE_ALARM, None)
        if not (system := found.best.system) or not (added := system.free - errors.keys()):
            return
        sizes, new = widths(problem, system), problem.new_orbits(system)
        # A slip of the count would bias the orbits by far more than their errors.
        loose = {name: max(_WIDER * found.best.errors[name], sizes[name] / 50) for name in added}
        # These TOAs chose the new terms, so the start is weighted by their prior probability.
        cost = sum(ln_orbit_ratio(problem, system, orbit, loose) for orbit in new)
        cost += sum(math.log(error / sizes[name]) for name, error in loose.items() if sizes[name])
        start = self.start.with_orbits(system, loose, min(cost, 0.0))
        yield replace(start, before_ranking=self.start.before_ranking or self.start)


def start_from(alias: Alias, start: Start) -> Start:
    """`start` with the spin and the orbits of a fit of the periods."""
    fit, (spin, error) = alias.fit, alias.fit.spin
    assert fit.system is not None
    errors = {name: _WIDER * size for name, size in {**fit.errors, "F0": error}.items()}
    for orbit in fit.system.companions:
        name = "A1" + orbit.suffix
        # A period is a mean over its session, which lowers the amplitude.
        lost = min((math.tau * _FOLDED_DAYS / orbit.pb) ** 2 / 24, _MOST_SMOOTHED)
        errors[name] = math.hypot(errors[name], lost * orbit.a1)
    lines = [line for line in start.par.timing if line.keyword != "F0"]
    lines.append(Line("F0", (repr(spin), "1", f"{error:.3g}")))
    if start.par.find("PEPOCH") is None:
        lines.append(Line("PEPOCH", (repr(fit.shifts.epoch),)))
    start = replace(start, par=replace(start.par, timing=tuple(lines)))
    start = replace(
        start, rate_error=_WIDER * float(np.median(fit.predicted(fit.shifts.periods.mjd)[1]))
    )
    return start.with_orbits(fit.system, errors, math.log(alias.weight))
