"""The dates that serve a goal best, for a given number of the first telescope's sessions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from fitters.analyses.forecasting.goals import Precision, expected_error
from fitters.analyses.forecasting.noiseless_signal import NoiselessSignal
from fitters.analyses.forecasting.schedule import Schedule
from fitters.data.campaign import Campaign
from fitters.inference.decisions import SAME_CHI2
from fitters.likelihoods.whitening import WhiteCovariance
from fitters.numerics.exchange import best_rows
from timing3body.constants import YEAR_DAYS
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.system import System

_MOST_CANDIDATES = 4000
MOST_SESSIONS = 1000
# The best dates crowd together. Even ones between them keep the pulse count, and test the noise.
_EVEN_ONE_IN = 4


@dataclass(frozen=True)
class Aim:
    """What the observing dates are chosen for: to measure parameters, or to reject other orbits.

    Attributes
    ----------
    name : {"detection", "masses", "goals", "solutions"}
        Which aim it is.
    errors : dict of float
        For each parameter to be measured, the scale against which its error counts, in its own
        unit. Empty if the aim is to reject the `rival`.
    rival : System or None
        The orbits to be rejected. None stands for the fixed orbits.
    """

    name: str
    errors: Mapping[str, float]
    rival: System | None = None

    @classmethod
    def of(
        cls,
        name: str | None,
        masses: Mapping[str, float],
        goals: Sequence[Precision],
        rival: System | None,
    ) -> "Aim":
        """The aim of this `name`.

        By default it is to reject the `rival`, or else to reach the `goals`, or else to measure the
        `masses` (M☉, by name), or else to detect the interaction.
        """
        aims = [
            cls("detection", {}),
            *[cls("masses", masses)] * bool(masses),
            *[cls("goals", {goal.name: goal.error for goal in goals})] * bool(goals),
            *[cls("solutions", {}, rival)] * (rival is not None),
        ]
        known = {aim.name: aim for aim in aims}
        if name is not None and name not in known:
            raise InputError(
                f"the aim is {name!r}; with these options, expected {' or '.join(known)}"
            )
        return known[name] if name else aims[-1]

    def measure(self, truth: System, schedule: Schedule) -> float:
        """How well the `schedule` serves this aim.

        That is the rms of the expected errors, each divided by its entry in `errors`. Without such
        entries, it is the χ² that a refit of the rival leaves.
        """
        signal = NoiselessSignal(truth, schedule.toas, rival=self.rival)
        if not self.errors:
            return signal.refit(signal.mjd.size).delta_chi2
        shares = [
            expected_error(signal, name, signal.mjd.size) / error
            for name, error in self.errors.items()
        ]
        return math.sqrt(np.mean(np.square(shares)))


@dataclass(frozen=True, kw_only=True)
class BestDates:
    """The chosen observing dates, compared with as many evenly spaced ones.

    Attributes
    ----------
    aim : Aim
        What the dates were chosen for.
    schedule, even_schedule : Schedule
        The campaign on the chosen dates, and on the even ones. They are the same if no better dates
        were found.
    chosen, even : float
        `Aim.measure` for each: an rms of scaled errors, for which lower is better, or a Δχ², for
        which higher is.
    """

    aim: Aim
    schedule: Schedule
    even_schedule: Schedule
    chosen: float
    even: float

    @property
    def serves(self) -> bool:
        """False if the errors are unbounded, or the refit leaves nothing to choose dates by."""
        return math.isfinite(self.chosen) and (bool(self.aim.errors) or self.chosen > SAME_CHI2)

    @property
    def gain(self) -> float:
        """How many times the weight even dates would need to do as well, in white noise."""
        with np.errstate(all="ignore"):
            ratio = np.divide(self.chosen, self.even)
            return float(ratio**-2 if self.aim.errors else ratio)


def even_sessions(schedule: Schedule, sessions: int) -> Schedule:
    """`schedule` with so many `sessions` of the first telescope, spread evenly over its days."""
    days = _candidate_days(schedule, sessions)
    even = days[np.linspace(0, days.size - 1, sessions).round().astype(int)]
    first = schedule.campaigns[0]
    sigma, years = first.sigma, (first.end - first.start) / YEAR_DAYS
    if first.allocation:
        sigma = first.allocation.sigma(sessions / years)
    return _on(schedule, even, sigma)


def best_dates(truth: System, planned: Schedule, sessions: int, aim: Aim) -> BestDates:
    """Choose the dates of so many `sessions` of the first telescope that serve the `aim` best.

    Every fourth date of an even cadence is kept, and the others are moved to minimise the variance
    in a linearised model. The even dates are returned if that gains nothing.
    """
    even, days = even_sessions(planned, sessions), _candidate_days(planned, sessions)
    sigma = even.campaigns[0].sigma
    dense = _on(even, days, sigma)
    rows, targets = _linear_model(NoiselessSignal(truth, dense.toas, rival=aim.rival), aim)
    # A stable sort put the first telescope's TOA after any existing one of the same time.
    old = np.sort(planned.existing.timing.mjd) if planned.existing else np.zeros(0)
    own = np.searchsorted(dense.toas.timing.mjd, days) + (
        np.searchsorted(old, days, "right") - np.searchsorted(old, days)
    )
    start = np.searchsorted(days, even.epochs[0])
    kept = start[::_EVEN_ONE_IN]
    movable = np.setdiff1d(np.arange(days.size), kept)
    found = best_rows(
        np.delete(rows, own[movable], axis=0),
        rows[own[movable]],
        np.searchsorted(movable, np.setdiff1d(start, kept)),
        targets,
    )
    chosen = _on(even, days[np.union1d(kept, movable[found])], sigma)
    best = BestDates(
        aim=aim,
        schedule=chosen,
        even_schedule=even,
        chosen=aim.measure(truth, chosen),
        even=aim.measure(truth, even),
    )
    if best.serves and not best.gain < 1:
        return best
    return replace(best, schedule=even, chosen=best.even)


def _candidate_days(schedule: Schedule, sessions: int) -> Array:
    """The MJDs on which the first telescope can observe, checked to hold so many `sessions`."""
    if not schedule.campaigns or schedule.campaigns[0].dates:
        raise InputError("the best dates are chosen within a campaign; give its sigma and span")
    first = schedule.campaigns[0]
    step = math.ceil((first.end - first.start) / _MOST_CANDIDATES) or 1
    days = first.outside_gap(np.arange(first.start, first.end + 1e-6, step))
    most = min(days.size, MOST_SESSIONS)
    if not isinstance(sessions, Integral) or not 2 <= sessions <= most:
        raise InputError(f"{sessions} sessions asked for; this window takes 2 to {most:,}")
    return days


def _on(schedule: Schedule, dates: Array, sigma: float) -> Schedule:
    """`schedule` with the first telescope on these `dates` (MJD), with the error `sigma` (s).

    The other telescopes keep exactly the epochs that they had.
    """
    first, *others = schedule.campaigns
    kept = (
        Campaign.on_dates(own, c.errors(own.size), c.name)
        for c, own in zip(others, schedule.epochs[1:], strict=True)
    )
    chosen = Campaign.on_dates(dates, np.full(dates.size, sigma), first.name)
    return replace(schedule, campaigns=(chosen, *kept))


def _linear_model(signal: NoiselessSignal, aim: Aim) -> tuple[Array, Array]:
    """The whitened design matrix, and the combinations of its parameters that the `aim` measures.

    The matrix has a row for each TOA, and then one for the prior of each noise coefficient. To
    reject a rival is to measure the amplitude of the residuals that it leaves.
    """
    if signal.mjd.size < signal.fewest:
        raise InputError("the window is too short to fit the orbits, on any dates; lengthen it")
    if aim.errors:
        columns = signal.jacobian
        targets = np.array([signal.slope_of(name) / error for name, error in aim.errors.items()])
    else:
        columns, targets = signal.left_and_slopes(), np.ones((1, 1))
    noise = signal.toas.noise
    basis = np.zeros((signal.mjd.size, 0)) if noise.basis is None else noise.basis
    rows = WhiteCovariance(noise).whiten(np.hstack([columns, signal.toas.timing.design, basis]))
    priors = np.eye(rows.shape[1])[rows.shape[1] - basis.shape[1] :]
    return np.vstack([rows, priors]), np.pad(
        targets, ((0, 0), (0, rows.shape[1] - targets.shape[1]))
    )
