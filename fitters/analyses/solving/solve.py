"""Solve a new pulsar, as a user asks for it."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from os import PathLike
from typing import Unpack

import numpy as np

from fitters.analyses.fitting.fit import fit
from fitters.analyses.searching.search import search
from fitters.analyses.solving.attempts import Attempt, start_from
from fitters.analyses.solving.next_date import next_period, next_toa
from fitters.analyses.solving.orbits import FEWEST_MEASUREMENTS, Orbits, orbits_from
from fitters.analyses.solving.priors import Start, start_of
from fitters.analyses.solving.result import Solved
from fitters.analyses.solving.session_periods import session_periods
from fitters.analyses.solving.solutions import Solution
from fitters.data import quantities
from fitters.data.periods import Periods
from fitters.diagnostics.advice import without_options_of_fit
from fitters.inference.counting.counts import Counts, pooled
from fitters.inference.counting.scatter import WHITE
from fitters.inference.decisions import COUNT_FALSE_ALARM, SUSPECT_SCATTER
from fitters.inputs import input_files
from fitters.inputs.discovery import read_uncounted, uncounted_dataset, without_session_jumps
from fitters.inputs.options import LoadOptions, Settings
from fitters.inputs.table.periods import read_periods
from fitters.inputs.toas import RawTOAs
from fitters.results.wording import counted, digits
from fitters.runtime.diagnostics import collected_warnings, silenced
from fitters.runtime.progress import heartbeat
from fitters.runtime.threads import one_blas_thread
from timing3body.errors import InputError, Timing3BodyError
from timing3body.parfile import ParLike, read_par

MOST_ORBITS_COUNTED, MOST_SEARCHES = 12, 5
_WORTH_LISTING = 0.5  # the least probability that the true count is among the listed ones


@one_blas_thread()
def solve(
    par: ParLike,
    toas: str | PathLike[str] | None = None,
    *,
    periods: str | PathLike[str] | None = None,
    min_period: quantities.Duration = None,
    **options: Unpack[LoadOptions],
) -> Solved:
    """Find a new pulsar's orbits from its spin periods, and count the pulses between its TOAs.

    Parameters
    ----------
    par : path, or anything else that `read_par` takes
        A rough position and spin, and any orbits. Its errors are the priors.
    toas : path, optional
        A TOA file. Without it, only the orbits are found.
    periods : path, optional
        Measured barycentric spin periods or frequencies: a table, or fitorbit's .per file. Without
        it, they are measured within each session if the count needs an orbit.
    min_period : str or Quantity, optional
        The shortest orbit to seek in the periods, such as "20min". By default, one hour.
    **options
        Those of `load`, such as `ephem` and `clock_dir`.

    Returns
    -------
    Solved
        Its `status` is "unique", "ambiguous" or "failed".

    Raises
    ------
    InputError
        If a file cannot be read, or has too few measurements.

    Examples
    --------
    >>> found = fitters.solve("data/periods-simulated.par", periods="data/periods-simulated.csv")
    >>> found.status, round(found.to_dict()["orbits"][0]["period_days"], 2)
    ('unique', 6.8)
    """
    if toas is None and periods is None:
        raise InputError("solve needs TOAs, or measured spin periods (--periods), or both")
    for given in (toas, periods):
        if not isinstance(given, str | PathLike | None):
            raise InputError(f"solve takes the path of a file, not {type(given).__name__}")
    settings = Settings(**options)
    shortest = None if min_period is None else quantities.days(min_period, "the shortest period")
    par = read_par(par, dialect=settings.dialect)
    start, orbits = start_of(par), None
    raw = None if toas is None else read_uncounted(toas, par, settings)
    if periods is not None:
        if start.par.find("BINARY"):
            raise InputError(f"{par.why_pint_keeps_binary()}; remove that orbit, or --periods")
        spin = par.find("F0")
        measured = read_periods(periods, 1 / float(spin.number) if spin else None)
        if not _are_enough(measured):
            raise InputError(
                f"{periods}: an orbit needs at least {FEWEST_MEASUREMENTS} periods and "
                "accelerations, at three times or more; measure more"
            )
        orbits = _orbits(measured, start, shortest)
    if raw is not None:
        return _with_fewest_jumps(start, raw, settings, orbits, shortest)
    assert orbits is not None
    return _from_periods(start, orbits)


def _are_enough(periods: Periods) -> bool:
    count = periods.mjd.size + np.isfinite(periods.acceleration).sum()
    return bool(count >= FEWEST_MEASUREMENTS and np.unique(periods.mjd).size >= 3)


def _orbits(periods: Periods, start: Start, shortest: float | None) -> Orbits:
    with heartbeat("Finding orbits in the periods"), collected_warnings():
        return orbits_from(periods, start, shortest)


def _from_periods(start: Start, orbits: Orbits) -> Solved:
    """The result of `solve` when there are no TOAs, and only the `orbits` of the spin periods."""
    periods, aliases = orbits.periods, orbits.aliases
    result = Solved(
        status="failed",
        start=start,
        orbits=orbits,
        simulated=periods.simulated,
        files=input_files(start.par, periods.files),
        notes=(*start.par.notes, *periods.notes),
        warnings=start.par.warnings,
    )
    if not aliases:
        return replace(result, reason=_why_no_orbit(orbits))
    if aliases[0].weight > 1 - COUNT_FALSE_ALARM and orbits.are_well_measured:
        return replace(result, status="unique")
    when = next_period(aliases) if len(aliases) > 1 else None
    return replace(result, status="ambiguous", next_date=when)


def _why_no_orbit(orbits: Orbits) -> str:
    model = "the par file's orbits" if orbits.without.system else "a steady spin"
    if (scale := orbits.without.scale) < SUSPECT_SCATTER:
        return f"the periods fit {model}, and need no new orbit"
    return (
        f"the periods differ from {model} by {digits(scale, 2)} times their errors, but no orbit "
        "stands out yet. Measure more of them: an eccentric orbit needs at least 8"
    )


@dataclass
class _Tried:
    """The `attempts` so far, and the `results` of those that are still possible."""

    attempts: list[Attempt] = field(default_factory=list)
    results: list[Counts] = field(default_factory=list)

    @property
    def counts(self) -> Counts:
        return pooled(self.results)

    def add(self, base: Attempt, starts: Iterable[Start]) -> None:
        """Count the pulses of `base` from each of the `starts`. One that fails is skipped."""
        for start in starts:
            with suppress(Timing3BodyError):
                attempt = base if start is base.start else base.under(start)
                self.results.append(attempt.counts(len(self.attempts)))
                self.attempts.append(attempt)

    def add_orbits(self, base: Attempt, orbits: Orbits) -> None:
        """Count the pulses from each of the likeliest aliases of `orbits`.

        The aliases that are not followed keep their weight, as counts that are not listed.
        """
        aliases = [a for a in orbits.aliases[:MOST_ORBITS_COUNTED] if a.weight > 1e-5]
        rest = max(1 - sum(alias.weight for alias in aliases), 1e-300)
        self.results.append(Counts([], math.log(rest)))
        self.add(base, (start_from(alias, base.start) for alias in aliases))

    def add_planets(self) -> None:
        """Search for planets under the likeliest counts, and count again, until one is unique.

        Nothing is searched if the best count leaves only white noise.
        """
        searched = set[tuple[bytes, int, bool]]()
        while len(searched) < MOST_SEARCHES and not (counts := self.counts).is_unique:
            if not counts.listed or counts.listed[0].noise == WHITE:
                return
            for count, trusting in product(counts.listed, (True, False)):
                if (key := (count.turns.tobytes(), count.attempt, trusting)) not in searched:
                    break
            else:
                return
            searched.add(key)
            with suppress(Timing3BodyError):
                own = self.attempts[count.attempt]
                self.add(own, own.with_planets(count, trusting=trusting))


def _with_fewest_jumps(
    start: Start, toas: RawTOAs, settings: Settings, orbits: Orbits | None, shortest: float | None
) -> Solved:
    """Count the pulses without the JUMPs that only mark sessions; on failure, keep the long ones.

    A JUMP around several sessions may stand for unknown turns, or for a change of backend.
    """
    results: dict[int, Solved] = {}
    for keep_long in (False, True):
        par, plain, count = without_session_jumps(start.par, toas, keep_long=keep_long)
        if count in results or any(map(_needs_no_jump, results.values())):
            break
        result = _from_toas(replace(start, par=par), plain, settings, orbits, shortest)
        note = (
            f"Dropped {counted(count, 'JUMP')}, since no other site, receiver or radio band "
            "lies under them."
        )
        warning = (
            "The count needs the JUMPs around several sessions, which take up any whole turns. "
            "So it does not connect the TOAs under different JUMPs."
        )
        results[count] = replace(
            result,
            notes=(*result.notes, *[note] * bool(count)),
            warnings=(*result.warnings, *[warning] * (keep_long and result.status != "failed")),
        )
    tried = [*results.values()]
    first, last = tried[0], tried[-1]
    return last if first.status == "failed" or last.status == "unique" else first


def _needs_no_jump(result: Solved) -> bool:
    """Whether the count is unique, or else leaves only white noise, which hides no step."""
    is_white = bool(result.solutions) and result.solutions[0].count.noise == WHITE
    return result.status == "unique" or is_white


def _from_toas(
    start: Start, toas: RawTOAs, settings: Settings, orbits: Orbits | None, shortest: float | None
) -> Solved:
    """Count the pulses of the `toas`, and fit them if the count is unique.

    The count starts from each alias of `orbits`, or else from the par file. If it is not unique,
    orbits are sought in the sessions' own spin periods (unless `orbits` was given), and then
    planets in the residuals. `shortest` is the least orbital period to try, in days.
    """
    first = start_from(orbits.aliases[0], start) if orbits and orbits.aliases else start
    data = uncounted_dataset(first.par, toas, settings)
    base, tried = Attempt(start, data), _Tried()
    with heartbeat("Counting the pulses"), collected_warnings(), silenced():
        if orbits and orbits.aliases:
            tried.add_orbits(base, orbits)
        else:
            tried.results.append(base.counts(0))
            tried.attempts.append(base)
        if orbits is None and not tried.counts.is_unique:
            periods = session_periods(data, base.arrivals, start.errors.get("DM", 1.0))
            if _are_enough(periods) and (found := _orbits(periods, start, shortest)).aliases:
                # The par file alone keeps the weight that the periods leave to it.
                tried.results.clear()
                tried.add_orbits(base, orbits := found)
                log_prior = orbits.log_weight_without
                if log_prior > math.log(1e-6):
                    tried.add(base, [replace(start, log_prior=log_prior)])
        tried.add_planets()
    counts = tried.counts
    solutions = tuple(
        Solution(float(weight), count, tried.attempts[count.attempt])
        for weight, count in zip(counts.weights, counts.listed, strict=True)
    )
    result = Solved(
        status="failed",
        start=start,
        orbits=orbits,
        n_toas=data.n_toas,
        simulated=data.simulated,
        files=(*data.files, *(orbits.periods.files if orbits else ())),
        notes=(*data.notes, *(orbits.periods.notes if orbits else ())),
        warnings=data.warnings,
    )
    if counts.is_unique:
        return _fitted(replace(result, status="unique", solutions=solutions[:1]), settings)
    if counts.weights.sum() < _WORTH_LISTING:
        return replace(result, reason=_why_no_count(counts))
    when = next_toa(solutions, settings) if len(solutions) > 1 else None
    return replace(result, status="ambiguous", solutions=solutions, next_date=when)


def _why_no_count(counts: Counts) -> str:
    if not counts.complete:
        return (
            "the limit on the work was reached with too many counts left; give smaller errors in "
            "the par file, or start with the sessions that are closest together"
        )
    if counts.listed and counts.listed[0].noise == WHITE:
        return "too many counts fit the TOAs; add sessions that are hours and days apart"
    return (
        "no count fits much better than chance; check the errors in the par file, and if the "
        "pulsar may be in a binary, give its measured periods with --periods"
    )


def _fitted(result: Solved, settings: Settings) -> Solved:
    """`result` with the fit of its one solution, or with a warning if that fit fails."""
    (solution,), notes = result.solutions, [*result.notes]
    if held := sorted(solution.held - solution.attempt.start.optional):
        notes.append(f"Held, since the TOAs do not measure them yet: {', '.join(held)}.")
    try:
        data = solution.dataset(settings)
        # A planet that helped the count must still pass the test of a search.
        found = search(data).fit if solution.attempt.start.before_ranking else fit(data)
    except InputError as error:
        warning = f"The pulses are counted, but the fit failed: {error}."
        return replace(result, notes=tuple(notes), warnings=(*result.warnings, warning))
    notes, warnings = (
        [*notes, *found.notes],
        [*result.warnings, *without_options_of_fit(found.warnings)],
    )
    return replace(
        result,
        fit=found,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
    )
