"""Weigh every count of the pulses that the TOAs allow.

As in Freire & Ridolfi 2018 (MNRAS 476, 4794), the unknowns are the whole turns in the gaps between
the sessions. The timing model is linear in its parameters, which have normal priors. So the phases
across the gaps are normal too, and the weight of a count is their density there. It is summed over
several priors and several kinds of noise. The orbits are linearised again if they move far.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from fitters.inference.counting.counts import NO_COUNT, Count, Counts, Widths
from fitters.inference.counting.integers import Choices, Lattice
from fitters.inference.counting.scatter import WHITE, Scatter, noises, white_noises
from fitters.inference.counting.sessions import Arrivals, Sessions, Within, groups_of
from fitters.runtime.progress import beat
from timing3body.errors import Timing3BodyError
from timing3body.fit_coordinates import stepped
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.orbits import orbits_of
from timing3body.system import System

_STRAY = math.log(0.01)  # the prior that one session is an outlier
_NEGLIGIBLE = 14.0  # in ln weight, under the best count
_LINEAR = 0.5  # of the noise: the most by which the orbits may leave their linear model
# These bound the time. Sessions past the most are counted by the prediction of the others.
MOST_SESSIONS, MOST_BRANCHES, MOST_WORK = 400, 3000, 200_000_000
_MOST_LINEARISATIONS, _MOST_STRAYS, _MOST_STRAYS_TRIED, _LISTED = 5, 3, 40, 30
_TOLERANCE = 1e-6  # s


def count_turns(
    arrivals: Arrivals,
    system: System | None,
    priors: Sequence[Widths],
    *,
    rate_error: float | None = None,
    white: bool = False,
) -> Counts:
    """The counts of `arrivals` that fit the orbits of `system`, under any of the `priors`.

    `rate_error` is the relative error of the model's spin frequency at any one time, if that is
    known to be less than the priors allow. With `white`, only white noise is allowed for. The
    system should be in regular coordinates.
    """
    start = system and TOAModel(system, tolerance=_TOLERANCE).tuned(arrivals.epochs)
    names, widest = start.free_parameters if start else (), np.max([p.errors for p in priors], 0)
    elapsed = arrivals.epochs.seconds_since(float(arrivals.epochs.mjd[0])) / np.mean(
        arrivals.period
    )
    model, guess, period = start, np.zeros(widest.size), arrivals.period
    for _ in range(_MOST_LINEARISATIONS):
        observed, columns = arrivals.observed, arrivals.design * ~arrivals.is_jump
        if model:
            delay = model.evaluate(arrivals.epochs, names)
            observed = observed - delay.seconds + delay.jacobian @ guess[: len(names)]
            columns = np.hstack([delay.jacobian, columns])
        phases, columns = observed / period, columns / period[:, None]
        spread = columns * _usual_widths(priors)
        spread = spread if rate_error is None else rate_error * elapsed[:, None]
        group, setup = groups_of(arrivals, spread)
        sessions = Sessions(group, phases, arrivals.sigma / period, columns, guess, widest)
        search = _Search(sessions, setup, np.asarray(arrivals.epochs.mjd, float), priors)
        found = search.counts(phases, columns, white=white)
        if not (start and found.listed):
            return found
        found = _with_systems(found, start.system)
        if not found.listed or found.listed[0].log_weight < NO_COUNT:
            return found
        best, bend = found.listed[0], 0.0
        assert best.system is not None
        with suppress(Timing3BodyError):
            model = start.with_system(best.system)
            linear = arrivals.observed - observed + delay.jacobian @ best.offsets[: len(names)]
            bend = np.std((model.evaluate(arrivals.epochs).seconds - linear) / period)
        # Where the count is certain, a fit will follow the orbits from here.
        if bend < _LINEAR * (max(best.scatter, 0.02) if found.is_unique else search.typical_error):
            break
        guess = best.offsets
    return found


def _usual_widths(priors: Sequence[Widths]) -> Array:
    """A typical prior width for each parameter: three times the `priors`' geometric mean.

    The mean is weighted by their probabilities. The rare, very wide priors would split every
    session into single TOAs.
    """
    shares = softmax([prior.log_prior for prior in priors])
    mean = np.prod([prior.errors**share for prior, share in zip(priors, shares, strict=True)], 0)
    return np.asarray(3 * mean)


def _with_systems(found: Counts, start: System) -> Counts:
    """Give each count its orbits: `start`, moved by the count's offsets.

    A count whose orbits are impossible leaves the list, and its weight joins `log_rest`.
    """
    listed, rest = [], [found.log_rest]
    for count in found.listed:
        steps = dict(zip(start.free_keywords(), count.offsets, strict=False))
        try:
            orbits_of(system := stepped(start, steps))
            listed.append(replace(count, system=system))
        except Timing3BodyError:
            rest.append(count.log_weight)
    return Counts(listed, float(logsumexp(rest)), found.complete)


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    """A normal model of the sessions' phases, for one prior and one noise.

    `within` has the parameters as the TOAs within the sessions measure them, and `scatter` is the
    noise. The sessions in `strays` are left out as outliers.
    """

    search: "_Search"
    within: Within
    scatter: Scatter
    strays: frozenset[int]
    log_prior: float

    @cached_property
    def gaps(self) -> tuple[Array, Array, Array, Array]:
        """Four arrays of session indices, which say between which sessions turns are counted.

        The first two have the usable session before and after each gap, under the same JUMPs. The
        third has the sessions that are left out, and the fourth a usable neighbour of each of
        those.
        """
        search = self.search
        is_used = search.is_usable.copy()
        is_used[[*self.strays]] = False
        used, others = np.flatnonzero(is_used), np.flatnonzero(~is_used)
        is_gap = np.diff(search.setup[used]) == 0
        place = np.searchsorted(used, others)
        below, above = used[(place - 1).clip(0)], used[place.clip(max=used.size - 1)]
        near = np.where(search.setup[below] == search.setup[others], below, above)
        return used[:-1][is_gap], used[1:][is_gap], others, near

    def root(self) -> Array:
        """A square root of the covariance of the sessions' phases (turns), with a row for each.

        Its columns are those of the parameters, of the shared noise, and of the white noise.
        """
        sessions, used = self.search.sessions, np.union1d(*self.gaps[:2])
        white = np.zeros((sessions.errors.size, used.size))
        white[used, np.arange(used.size)] = self.scatter.factor * sessions.errors[used]
        shared = self.scatter.root[:, self.scatter.root[used].any(axis=0)]
        return np.hstack([sessions.columns @ self.within.root, shared, white])

    @cached_property
    def phases(self) -> Array:
        sessions = self.search.sessions
        return np.asarray(sessions.phases - sessions.columns @ self.within.mean)

    def lattice(self) -> Lattice:
        root, (before, after, _, _) = self.root(), self.gaps
        return Lattice(root[after] - root[before])

    def explained(self, turns: Array) -> tuple[Array, Array, Array]:
        """Fit the parameters for each row of `turns`, which has the whole turns across each gap.

        Returns the whole turns of each session and the parameters' offsets, each with a row for
        each row of `turns`, and a square root of the offsets' covariance. A session that is left
        out gets the count nearest to its prediction.
        """
        root, (before, after, others, near) = self.root(), self.gaps
        basis, triangle = np.linalg.qr((root[after] - root[before]).T)
        across = self.phases[after] - self.phases[before] + turns
        causes = (basis @ np.linalg.solve(triangle.T, across.T)).T
        steps = np.zeros((len(turns), self.phases.size))
        steps[:, after] = turns
        whole = np.cumsum(steps, axis=1)
        expected = causes @ (root[others] - root[near]).T
        whole[:, others] = whole[:, near] + np.round(
            expected - self.phases[others] + self.phases[near]
        )
        # Whole turns of all the sessions under one JUMP change only that JUMP.
        whole -= whole[:, np.searchsorted(self.search.setup, self.search.setup)]
        size, prior = self.within.mean.size, self.within.root
        left = np.eye(size, len(basis)) - basis[:size] @ basis.T
        return whole + 0.0, self.within.mean + causes[:, :size] @ prior.T, prior @ left


class _Found(NamedTuple):
    """The weight of one count under one `hypothesis`, which has these `turns` in its gaps."""

    log_weight: float
    hypothesis: _Hypothesis
    turns: Array


class _Search:
    """A search over the pulse counts of the `sessions`, under several `priors` and noises.

    `setup` numbers each session's combination of JUMPs, and `mjd` has the date of each TOA.
    """

    def __init__(
        self, sessions: Sessions, setup: Array, mjd: Array, priors: Sequence[Widths]
    ) -> None:
        self.sessions, self.setup = sessions, setup
        self.days = np.bincount(sessions.group, mjd) / np.bincount(sessions.group)
        self.typical_error = float(np.median(sessions.errors))
        self.is_usable = ~sessions.doubtful
        self.is_usable &= np.arange(setup.size) % math.ceil(setup.size / MOST_SESSIONS) == 0
        self.is_usable[np.unique(setup, return_index=True)[1]] |= (
            np.bincount(setup, self.is_usable) == 0
        )
        within = [sessions.within(prior.errors) for prior in priors]
        logs = np.array([p.log_prior + w.log_evidence for p, w in zip(priors, within, strict=True)])
        logs += logsumexp([prior.log_prior for prior in priors]) - logsumexp(logs)
        self._priors = [*zip(within, logs.tolist(), strict=True)]
        self._found: dict[bytes, list[_Found]] = {}
        self._dropped: list[tuple[float, Choices, bytes]] = []
        self._best, self._work = NO_COUNT, 0

    def counts(self, phases: Array, columns: Array, *, white: bool) -> Counts:
        """Find the likeliest counts. If none is unique, try sessions as outliers too.

        `phases` and the design matrix `columns` have a row for each TOA, in turns. With `white`,
        only white noise is allowed for, and no session is tried as an outlier.
        """
        plain = [*white_noises(self.days.size)]
        every = plain if white else noises(self.days, self.typical_error)
        self._try(every, [frozenset()], MOST_BRANCHES)
        strays, found = frozenset[int](), self._result(phases, columns)
        for _ in range(_MOST_STRAYS * (not white)):
            best = self._leader()
            # With white noise alone, a likely count leaves nothing for an outlier to explain.
            if found.is_unique or (found.best_weight > 0.05 and found.listed[0].noise == WHITE):
                break
            if best and len(best.hypothesis.strays) < len(strays):
                break
            strays = best.hypothesis.strays if best else strays
            suspects = [strays | {each} for each in self._suspects(found) if each not in strays]
            self._try(plain, suspects, MOST_BRANCHES // 10)
            strays, found = next(iter(suspects), strays), self._result(phases, columns)
        return found

    def _leader(self) -> _Found | None:
        found = (each for same in self._found.values() for each in same)
        return max(found, key=lambda each: each.log_weight, default=None)

    def _suspects(self, found: Counts) -> list[int]:
        """The sessions to try as outliers: all if few, else those least like their neighbours."""
        usable = np.flatnonzero(self.is_usable)
        if usable.size > _MOST_STRAYS_TRIED and found.listed:
            group = self.sessions.group
            means = (np.bincount(group, found.listed[0].phases) / np.bincount(group))[usable]
            bends = np.abs(np.convolve(means, [-0.5, 1, -0.5], "same"))
            usable = usable[np.argsort(-bends)[: _MOST_STRAYS_TRIED // 8]]
        return [*usable[:_MOST_STRAYS_TRIED].tolist()]

    def _try(
        self, scatters: Iterable[Scatter], strays: Sequence[frozenset[int]], branches: int
    ) -> None:
        """Search the counts for each noise in `scatters`, each set of `strays`, and each prior."""
        for scatter, left_out, (within, log_prior) in product(scatters, strays, self._priors):
            log_prior += scatter.log_prior + _STRAY * len(left_out)
            if self.is_usable.sum() > len(left_out):
                self._follow(_Hypothesis(self, within, scatter, left_out, log_prior), branches)

    def _follow(self, hypothesis: _Hypothesis, branches: int) -> None:
        """Find and record the likely counts under one `hypothesis`.

        At most so many `branches`, or partial counts, are kept at once. A hypothesis whose weight
        cannot come near the best so far is skipped.
        """
        beat()
        (before, after, _, _), floor = hypothesis.gaps, self._best - _NEGLIGIBLE
        if not after.size:
            return
        # No prediction is better than the white noise, which spares most factorisations.
        errors = hypothesis.scatter.factor * self.sessions.errors[after] * math.sqrt(math.tau)
        floor -= hypothesis.log_prior
        if -np.log(errors.clip(max=1)).sum() < floor:
            return
        if (lattice := hypothesis.lattice()).log_bound < floor:
            return
        lattice.combine()
        # The time of a step grows with the number of gaps that are left.
        branches = min(branches, max(branches * 900 // after.size**2, 30))
        branches = branches if self._work < MOST_WORK else 1
        phases = hypothesis.phases[after] - hypothesis.phases[before]
        choices = lattice.likeliest(phases, floor, branches)
        self._work += choices.work
        first = b""
        if choices.log_density.size:
            turns = choices.turns[:_LISTED]
            for row, whole in reversed([*enumerate(hypothesis.explained(turns)[0])]):
                weight, first = hypothesis.log_prior + choices.log_density[row], whole.tobytes()
                self._found.setdefault(first, []).append(_Found(weight, hypothesis, turns[row]))
            self._best = max(self._best, hypothesis.log_prior + choices.log_density[0])
        self._dropped.append((hypothesis.log_prior, choices._replace(turns=np.zeros(0)), first))

    def _result(self, phases: Array, columns: Array) -> Counts:
        """Sum each count's weight over the hypotheses, list the best, and estimate the rest."""
        totals = {
            key: float(np.logaddexp.reduce([each.log_weight for each in same]))
            for key, same in self._found.items()
        }
        keys = sorted(totals, key=lambda key: -totals[key])
        keys, unlisted = keys[:_LISTED], keys[_LISTED:]
        rest = [-math.inf, *(totals[key] for key in unlisted)]
        for log_prior, choices, first in self._dropped:
            # A choice that was dropped would have fared like the wrong ones that were followed.
            wrong = choices.log_density[int(keys[:1] == [first]) :]
            like_them = (
                wrong + math.log(choices.dropped_odds) if choices.dropped_odds else wrong[:0]
            )
            logs = [choices.log_dropped, *choices.log_density[_LISTED:], *like_them]
            rest.append(log_prior + float(np.logaddexp.reduce(logs)))
        listed = [
            self._count(
                max(self._found[key], key=lambda f: f.log_weight), totals[key], phases, columns
            )
            for key in keys
            if totals[key] > totals[keys[0]] - _NEGLIGIBLE
        ]
        return Counts(listed, float(logsumexp(rest)), self._work < MOST_WORK)

    def _count(self, found: _Found, log_weight: float, phases: Array, columns: Array) -> Count:
        """Build the `Count` of the single TOAs from the turns that were `found` in the gaps."""
        hypothesis, sessions = found.hypothesis, self.sessions
        (whole,), (offsets,), root = hypothesis.explained(found.turns[None])
        turns, setup = sessions.turns + whole[sessions.group], self.setup[sessions.group]
        left = phases + turns - columns @ offsets
        middles = np.array([np.median(left[setup == each]) for each in range(setup.max() + 1)])
        left = left - middles[setup]
        steps = np.diff(np.bincount(sessions.group, left) / np.bincount(sessions.group))
        before, after, _, _ = hypothesis.gaps
        wide = hypothesis.lattice().errors > 0.1
        is_stray = sessions.doubtful | np.isin(np.arange(self.setup.size), [*hypothesis.strays])
        return Count(
            turns=turns - np.round(middles - middles[0])[setup],
            log_weight=log_weight,
            noise=hypothesis.scatter.name,
            offsets=offsets,
            root=root,
            columns=columns,
            phases=left,
            zero=float(middles[0]),
            is_used=sessions.is_good & ~is_stray[sessions.group],
            doubts=tuple(zip(self.days[before][wide], self.days[after][wide], strict=True)),
            scatter=float(np.median(np.abs(steps))),
        )
