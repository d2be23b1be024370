"""What the first TOAs of a schedule can tell: the noiseless signal, held and refitted."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitters.analyses.forecasting import false_masses
from fitters.data.dataset import Dataset, LinearTiming
from fitters.diagnostics.mass_records import Masses
from fitters.diagnostics.masses import derive_masses
from fitters.inference.decisions import CLEAR_SIGMAS, SAME_CHI2, RatioTest
from fitters.inference.least_squares import OrbitProblem, Solution
from fitters.inference.measurable import (
    free_masses_and_nodes,
    with_masses_held,
    with_measurable_masses,
)
from fitters.likelihoods.covariance import whiten
from fitters.numerics.linear import Decomposition
from timing3body.constants import SUN_SECONDS, YEAR_DAYS
from timing3body.dynamics import Delay
from timing3body.errors import InputError, Timing3BodyError
from timing3body.fit_coordinates import to_regular
from timing3body.free_parameters import (
    can_switch_off_interaction,
    meaningful_errors,
    without_interaction,
)
from timing3body.model import TOAModel
from timing3body.numerics import Array, complex_step
from timing3body.orbits import orbits_of
from timing3body.parameters import stem
from timing3body.system import System

CERTAIN = 0.9999  # a power that is shown as 100%
_SPARE_TOAS = 5
_MOST_EVALUATIONS = 80
_PRECISION = 1e-4  # of a refit's χ²
_SAME_MINIMUM = 1.02  # the ratio of two χ² that end so, or differ only by the linearisation


@dataclass(frozen=True)
class Refit:
    """The χ² and the weighted rms (s) that refitted fixed orbits leave of the noiseless signal.

    Both are NaN where the span is too short, or the refit failed.
    """

    delta_chi2: float = math.nan
    rms: float = math.nan


class NoiselessSignal:
    """The true delays at a schedule's TOAs, and what fits of the first `count` of them would show.

    Fixed orbits are refitted to the noiseless delays, and the χ² that they leave gives the
    probability of a detection. The errors come from a linearised fit of `truth.free`. To measure
    one effect alone, `delay` (s) replaces the truth's delay, and `rival` the fixed orbits.
    """

    def __init__(
        self, truth: System, toas: Dataset, delay: Array | None = None, rival: System | None = None
    ) -> None:
        self.truth, self.toas, self.mjd = truth, toas, toas.timing.mjd
        self.epochs, self._model = toas.timing.epochs, TOAModel(truth)
        self.delay = self._model.evaluate(self.epochs).seconds if delay is None else delay
        self._null = rival or without_interaction(self._model.osculating_at(self.mjd[0]))
        self._rival = rival or with_masses_held(self._null)
        self._problem = OrbitProblem(self.epochs, self.delay, toas.timing.design, toas.noise)
        self._parts: dict[int, OrbitProblem] = {}
        self._refits: dict[int, Refit] = {}
        self._solutions: dict[int, Solution] = {}

    def test(self, false_alarm: float) -> RatioTest:
        """The test that `compare` would make of all the TOAs."""
        extra = len(self.truth.free) - len(self._rival.free) - len(self._null_masses)
        return RatioTest(extra, false_alarm, can_switch_off_interaction(self.truth, self._null))

    @cached_property
    def _null_masses(self) -> frozenset[str]:
        """The masses and nodes that relativity alone measures, which a refit therefore frees."""
        if self._null is self._rival or self.mjd.size < self.fewest:
            return frozenset()
        measurable = with_measurable_masses(self._null, self._problem)
        return free_masses_and_nodes(measurable)

    def years(self, count: int | None) -> float | None:
        """The span of the first `count` TOAs, in years. None gives None."""
        return None if count is None else float(self.mjd[count - 1] - self.mjd[0]) / YEAR_DAYS

    def count_by(self, mjd: float) -> int:
        """The number of TOAs up to and including this `mjd`."""
        return int(np.searchsorted(self.mjd, mjd + 1e-6))

    @cached_property
    def held(self) -> Array:
        """The delay (s) less that of the fixed orbits that osculate at the first TOA, unfitted."""
        difference: Array = self.delay - TOAModel(self._rival).evaluate(self.epochs).seconds
        return difference - difference[0]  # type: ignore[no-any-return]

    @cached_property
    def fewest(self) -> int:
        """The least number of TOAs that can determine the orbits whose masses are sought.

        One whole orbit always can. Precise TOAs do it sooner, as their errors of PB and A1 show.
        """
        weighed = [c.pb for c in self.truth.companions if self.truth.free_mass(c)]
        period = max([*weighed, self.truth.companions[:2][-1].pb])
        least = len(self.truth.free) + self.toas.timing.design.shape[1] + _SPARE_TOAS
        whole = max(least, self.count_by(self.mjd[0] + period) + 1)
        counts = range(least, min(whole, self.mjd.size + 1))
        if not (counts and self._determines_orbits(counts[-1])):
            return whole
        return counts[bisect_left(counts, True, key=self._determines_orbits)]

    def _determines_orbits(self, count: int) -> bool:
        """Whether the first `count` TOAs measure every free PB and A1 well enough for a fit."""
        scales, errors = meaningful_errors(self.truth), self._solved(count).errors
        return all(
            error < scales[name] / CLEAR_SIGMAS
            for name, error in zip(self._model.free_parameters, errors, strict=False)
            if stem(name) in ("PB", "A1")
        )

    def refit(self, count: int) -> Refit:
        """What a refit of fixed orbits leaves in the first `count` TOAs. It is cached."""
        if count not in self._refits:
            self._refits[count] = self._refit(count) if count >= self.fewest else Refit()
            self._mend_shorter(count)
        return self._refits[count]

    def gains(self, counts: Sequence[int], enough: float = math.inf) -> Array:
        """The Δχ² for each of the rising `counts` of TOAs; NaN after the first above `enough`."""
        reached = len(counts)
        for place, count in enumerate(counts):
            if self.refit(count).delta_chi2 > enough:
                self.refit(counts[min(place + 1, len(counts) - 1)])  # it would show a false minimum
                if self.refit(count).delta_chi2 > enough:
                    reached = place + 1
                    break
        found = [self.refit(count).delta_chi2 for count in counts[:reached]]
        return np.array(found + [math.nan] * (len(counts) - reached))

    def known(self, count: int) -> Refit | None:
        """The refit of the first `count` TOAs if it has been made already, and else None."""
        return self._refits.get(count)

    def powers(self, counts: Sequence[int], test: RatioTest) -> Array:
        """The probability of a detection for each of the rising `counts` of TOAs.

        More TOAs cannot lower it, so no refit is made once it is certain.
        """
        power = test.power(self.gains(counts, test.signal_for(CERTAIN)))
        return np.where(np.fmax.accumulate(power) > CERTAIN, np.fmax.accumulate(power), power)

    def masses(self, count: int) -> Masses | None:
        """The true masses, with the errors that a fit would give them."""
        if count < self.fewest:
            return None
        solved, ours = self._solved(count), slice(len(self.truth.free))
        return derive_masses(
            self.truth, solved.covariance_root[ours], solved.open_directions[:, ours]
        )

    def error_of(self, name: str, count: int | None = None) -> float:
        """The expected error of a free parameter or of a MASS, by default from all the TOAs."""
        count = self.mjd.size if count is None else count
        if count < self.fewest:
            return math.nan
        solved, slope = self._solved(count), self.slope_of(name)
        if solved.undetermined[: slope.size][slope != 0].any():
            return math.inf
        return float(np.linalg.norm(slope @ solved.covariance_root[: slope.size]))

    def slope_of(self, name: str) -> Array:
        """The derivatives of a free parameter, or of a MASS in M☉, by the free parameters."""
        free = self._model.free_parameters
        if name in free:
            return np.array([float(name == other) for other in free])
        place = ["MASS" + c.suffix for c in self.truth.companions].index(name)
        return complex_step.derivatives(orbits_of(self.truth, free).mass[:, place]) / SUN_SECONDS

    def _solved(self, count: int) -> Decomposition:
        """The decomposed, whitened design matrix of the true model, for the first `count` TOAs."""
        part = self._part(count)
        columns = np.hstack([self.jacobian[:count], part.design])
        return Decomposition.of(whiten(part.noise, columns))

    def _part(self, count: int) -> OrbitProblem:
        if count not in self._parts:  # the last alone is kept, as its factorisation is large
            self._parts = {count: self._problem.select(slice(count))}
        return self._parts[count]

    def first(self, reached: Callable[[int], bool]) -> int | None:
        """The least number of TOAs for which `reached` is true, by bisection. None if it never is.

        Once true, `reached` must stay true for more TOAs.
        """
        known = sorted(count for count in self._refits if count >= self.fewest)
        low, high = self.fewest - 1, None
        doublings = int(math.log2(max(1, self.mjd.size / self.fewest)))
        doubled = (self.fewest * 2**step for step in range(doublings + 1))
        for count in (*(known if self.mjd.size in known else doubled), self.mjd.size):
            if self.fewest <= count <= self.mjd.size and reached(count):
                high = count
                break
            low = count
        while high is not None and high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reached(middle) else (middle, high)
        return high

    def first_with(self, delta_chi2: float) -> int | None:
        """The least number of TOAs in which the refit leaves `delta_chi2`, or None."""

        def shown_by(count: int) -> bool:
            # More TOAs cannot lower χ², so a refit that fails has at least that of any shorter one.
            return any(r.delta_chi2 >= delta_chi2 for n, r in self._refits.items() if n <= count)

        def reached(count: int) -> bool:
            if not shown_by(count):
                self.refit(count)
            return shown_by(count)

        # Only the refit of a longer span reveals a false minimum, and may then move the answer.
        found, checked = self.first(reached), None
        while found != checked and found:
            if not any(other > found for other in self._solutions):
                self.refit(min(found + found // 4 + 1, self.mjd.size))
            checked, found = found, self.first(reached)
        return found

    def failed_before(self, count: int | None) -> bool:
        """Whether a refit of fewer TOAs than `count` has failed, and may hide an earlier date."""
        return any(
            math.isnan(refit.delta_chi2) and self.fewest <= n < (count or math.inf)
            for n, refit in self._refits.items()
        )

    def left_and_slopes(self) -> Array:
        """A matrix: the residuals (s) of the refit of all the TOAs, and then its Jacobian."""
        self.refit(self.mjd.size)
        if (solution := self._solutions.get(self.mjd.size)) is None:
            raise InputError("the refit of the whole span fails; aim at the masses or at a goal")
        return np.column_stack([self.delay - solution.delay.seconds, solution.delay.jacobian])

    def dataset(self, count: int) -> Dataset:
        """The first TOAs, without noise."""
        part = self._part(count)
        timing = LinearTiming(part.mjd, part.observed, part.design, self.toas.timing.parameters)
        par = self.toas.par.with_system(self.truth)
        return replace(self.toas, par=par, timing=timing, noise=part.noise, errors=part.noise.sigma)

    @cached_property
    def jacobian(self) -> Array:
        """The derivatives of the true delay by the free parameters."""
        return self._model.evaluate(self.epochs, self._model.free_parameters).jacobian

    def _refit(self, count: int) -> Refit:
        """Refit the first `count` TOAs, starting from the solutions of neighbouring spans."""
        # A shorter span's solution is the nearest start. With none, fit half the span first.
        has_start = any(count / 2 <= other < count for other in self._solutions)
        if not (has_start or self.is_costly) and count >= 2 * self.fewest:
            self.refit((count + 1) // 2)
        shorter = [other for other in self._solutions if other < count]
        longer = [other for other in self._solutions if other > count and self.is_costly]
        nearest = [*sorted(shorter)[-1:], *sorted(longer)[:1]]
        return self._least(count, [self._solutions[other].model for other in nearest])

    def _least(self, count: int, starts: list[TOAModel]) -> Refit:
        """Refit the first `count` TOAs from the `starts`, and store the deepest minimum.

        The true orbits are one more start, if they may lead deeper. The result is NaN if no fit
        converged near the lowest χ².
        """
        part, ends = self._part(count), list[Solution]()
        for start in starts if starts and self.is_costly else (*starts, None):
            if any(end.converged and self._is_deep(end, part) for end in ends):
                break
            with suppress(Timing3BodyError):
                ends.append(self._descended(part, start))
        # A refit that stops short, or in a false minimum, would overstate the signal.
        least = min((end.chi2 for end in ends), default=0.0) * _SAME_MINIMUM + SAME_CHI2
        good = [end for end in ends if (end.converged and end.chi2 < least) or end.chi2 < SAME_CHI2]
        if not good:
            self._solutions.pop(count, None)
            return Refit()
        self._solutions[count] = min(good, key=lambda end: end.chi2)
        return self._left_by(self._solutions[count], part)

    def _descended(self, part: OrbitProblem, start: TOAModel | None) -> Solution:
        """Fit fixed orbits to `part` from `start`, or from the true orbits if that is None."""
        if not self.is_costly:
            return part.solve(start or self._fresh, _MOST_EVALUATIONS, share=_PRECISION)
        if start is not None:
            return false_masses.followed(part, start.system)
        null = replace(self._rival, free=self._rival.free | self._null_masses)
        return false_masses.surveyed(part, to_regular(null, 0.0))

    @property
    def is_costly(self) -> bool:
        """Whether the fixed orbits have masses to fit, which move far along a curved valley."""
        return bool(self._null_masses)

    @cached_property
    def _fresh(self) -> TOAModel:
        return TOAModel(to_regular(self._rival, 0.0)).tuned(self.epochs).for_trials()

    @cached_property
    def _fresh_delay(self) -> Delay:
        return self._fresh.evaluate(self.epochs, self._fresh.free_parameters)

    def _is_deep(self, end: Solution, part: OrbitProblem) -> bool:
        """Whether one step from the true orbits, with their masses held, would do no better."""
        rows, delay = slice(part.mjd.size), self._fresh_delay
        left = part.project(part.observed - delay.seconds[rows])
        basis = Decomposition.of(part.project(delay.jacobian[rows])).basis
        bound = float(np.sum((left - basis @ (basis.T @ left)) ** 2))
        return end.chi2 < bound * _SAME_MINIMUM + SAME_CHI2

    def _mend_shorter(self, count: int) -> None:
        """Refit each shorter span whose χ² exceeds that of `count` TOAs, from the longer solution.

        More TOAs cannot lower χ², so such a span is in a false minimum.
        """
        if (longer := self._solutions.get(count)) is None:
            return
        for other, solution in list(self._solutions.items()):
            if other < count and solution.chi2 > longer.chi2 * _SAME_MINIMUM + SAME_CHI2:
                self._refits[other] = self._least(other, [longer.model])

    def _left_by(self, solution: Solution, part: OrbitProblem) -> Refit:
        """The χ² and the rms of the residuals of `solution`, with the timing model refitted."""
        residuals = part.observed - solution.delay.seconds
        chi2 = float(np.sum(part.project(residuals) ** 2))
        residuals = residuals - part.design @ part.project.steps(residuals)
        if part.noise.correlated:  # the plain rms, not that of the noise-weighted fit
            residuals = residuals - part.design @ Decomposition.of(part.design).solve(residuals)
        return Refit(chi2, math.sqrt(np.average(residuals**2, weights=part.noise.sigma**-2)))
