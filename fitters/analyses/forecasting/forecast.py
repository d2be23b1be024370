"""Make a forecast."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from fitters.analyses.forecasting import variations
from fitters.analyses.forecasting.alternatives import (
    at_equal_cost,
    from_files,
    harmful_alias,
    ranked,
)
from fitters.analyses.forecasting.assumed_system import (
    as_compared,
    assumed_truth,
    with_masses_free_as_in,
)
from fitters.analyses.forecasting.best_dates import Aim, best_dates, even_sessions
from fitters.analyses.forecasting.cautions import forecast_cautions
from fitters.analyses.forecasting.chance import averaged
from fitters.analyses.forecasting.check import check_forecast
from fitters.analyses.forecasting.curve import curve_of
from fitters.analyses.forecasting.existing import Existing
from fitters.analyses.forecasting.goals import (
    GoalsLike,
    Reached,
    first_weighed,
    precisions,
    weighed_masses,
)
from fitters.analyses.forecasting.noiseless_signal import CERTAIN, NoiselessSignal
from fitters.analyses.forecasting.possible_systems import ChainLike, from_chain, isotropic
from fitters.analyses.forecasting.proposal import light_masses
from fitters.analyses.forecasting.result import Deadline, Forecast
from fitters.analyses.forecasting.schedule import CampaignOptions, Schedule
from fitters.analyses.forecasting.solutions import apart_cautions, second_solution, told_apart
from fitters.data import quantities
from fitters.data.dataset import Dataset
from fitters.inference.decisions import FALSE_ALARM
from fitters.inputs import PintTOAs, load
from fitters.runtime.diagnostics import collected_warnings
from fitters.runtime.threads import one_blas_thread
from fitters.runtime.trials import Trials
from timing3body.errors import InputError
from timing3body.model import TOAModel
from timing3body.parfile import ParLike, read_par
from timing3body.remarks import Kind, Remark
from timing3body.term_checks import term_warnings

_COARSE_SPANS = 32


@one_blas_thread()
def forecast(
    par: ParLike,
    data: Dataset | str | PathLike[str] | PintTOAs | None = None,
    *,
    dynamics: str | None = None,
    stated_noise: bool = False,
    false_alarm: float = FALSE_ALARM,
    power: float = 0.5,
    mass_precision: float = 0.1,
    by: quantities.Date = None,
    scan: bool | Sequence[float] = False,
    map: bool = False,
    trials: int = 0,
    executor: Executor | None = None,
    unknown_masses: bool = False,
    chain: ChainLike | None = None,
    goals: GoalsLike = (),
    versus: ParLike | None = None,
    solutions: bool = False,
    cadences: Sequence[quantities.Duration] | None = None,
    alternatives: Sequence[str | PathLike[str]] = (),
    sessions: int | None = None,
    aim: str | None = None,
    **campaign: Unpack[CampaignOptions],
) -> Forecast:
    """Forecast when a campaign detects the interaction, and when it weighs the companions.

    The par file's system is taken for the truth. A fitted mass that existing TOAs do not measure is
    taken as unknown.

    Parameters
    ----------
    par : path, preset, result or `TimingModel`
        The timing model: a par file, or anything else that `read_par` takes.
    data : Dataset, optional
        TOAs that exist already, from `load`. The campaign follows them.
    dynamics : {"keplerian", "malhotra", "series", "nbody"}, optional
        The law of motion. By default, the par file's.
    stated_noise : bool
        Take the par file's noise as it is, with no test, as PINT and tempo2 do.
    false_alarm : float
        The probability that noise alone passes for a detection.
    power : float
        The probability of a detection for which the date is given.
    mass_precision : float
        The relative error at which a mass counts as known.
    by : float, str or Time, optional
        Find the TOA error that detects the signal by this date.
    scan : bool or list of float
        Repeat the forecast over sin i: for a standard list, or for these values.
    map : bool
        Repeat it over the error and the cadence.
    trials : int
        Check it by so many simulated fits.
    executor : concurrent.futures.Executor, optional
        Where parallel work runs. By default, on all cores.
    unknown_masses : bool
        Average the chances over orbits of random orientation.
    chain : path, optional
        Average them over the posterior that `sample` wrote.
    goals : str or list of str
        Precisions to reach, such as "PB_2 0.001" or "MASS 5%".
    versus : path or result, optional
        A second solution, to be told from `par`.
    solutions : bool
        Seek such a second solution in `data`.
    cadences : list of durations, optional
        Other cadences at which to try the same `hours`.
    alternatives : list of path
        More campaign or schedule files, to set beside this campaign.
    sessions : int, optional
        Choose so many dates in the first telescope's window, and forecast for those.
    aim : {"masses", "detection", "goals", "solutions"}, optional
        What those dates serve. By default, the last of these that is given.
    **campaign
        `sigma`, `cadence`, `span`, `start`, `jitter` and `gap` are as in `simulate`. `hours` a
        year, with `sigma_hour`, `overhead` and `jitter_floor`, replace `sigma`. In place of all
        those, `campaign` names a TOML file of several telescopes, or `schedule` a CSV file of
        dates. `red_noise` replaces that of the files, and `seed` fixes the random numbers.

    Returns
    -------
    Forecast
        Its milestones are in years from the first TOA, and None if they are not reached.

    Raises
    ------
    InputError
        If an argument or a file cannot be used. The message names the cause.

    Examples
    --------
    >>> plan = fitters.forecast("b1257-1992", sigma="10us", cadence="7d", span="15yr")
    >>> round(plan.detect_years)
    6
    """
    quantities.checked_fraction(false_alarm, "the false-alarm rate")
    quantities.checked_fraction(power, "the power")
    quantities.checked_fraction(mass_precision, "the mass precision")
    par = given = read_par(par)
    notes: list[str] = []
    truth = assumed_truth(par, dynamics, notes)
    existing = data if data is None or isinstance(data, Dataset) else load(par, data)
    with collected_warnings():
        known = Existing.of(par, existing, truth, stated_noise=stated_noise)
        (par, unmeasured), existing = known.without_unmeasured_masses(), known.data
    if unmeasured:
        truth = with_masses_free_as_in(assumed_truth(par, dynamics, notes := [unmeasured]), truth)
        unknown_masses |= all(
            c.mratio is None for c in par.require_system().companions if truth.free_mass(c)
        )
    notes += known.notes
    if sessions is not None and not campaign.get("campaign") and campaign.get("cadence") is None:
        campaign["cadence"] = "1yr"  # the sessions replace it
    schedule = planned = Schedule.plan(par, existing, **campaign)
    if sessions is not None:
        if cadences:
            raise InputError(
                "the sessions replace the cadence; rank cadences in a run of their own"
            )
        schedule = even_sessions(planned, sessions)
    others = from_files(schedule, _listed(alternatives), campaign.get("red_noise"))
    others |= at_equal_cost(schedule, None if cadences is None else _listed(cadences))
    plan = Trials(trials, schedule.seed, executor)
    deadline, sines = _checked_deadline(by, schedule), variations.checked_sines(scan)
    if (map or others) and not schedule.campaigns:
        raise InputError(
            "a map or a ranking needs a campaign to vary; give sigma, cadence and span"
        )
    if map and any(each.dates for each in schedule.campaigns):
        raise InputError("a map varies the cadence, which a schedule of dates does not have")
    if aim is not None and sessions is None:
        raise InputError("an aim is what chosen dates serve; give the number of sessions too")
    if solutions and versus is not None:
        raise InputError("the second solution is either given or sought; drop one of the two")
    rival = None if versus is None else assumed_truth(read_par(versus), dynamics, [])

    with collected_warnings() as warnings:
        truth = as_compared(truth, given, schedule.toas, notes)
        wanted = precisions(goals, truth)
        draws = None if chain is None else from_chain(truth, par, chain, schedule.seed)
        if unknown_masses and draws is None:
            draws = isotropic(truth, par, None if unmeasured else known.fit, schedule.seed)
        rival = second_solution(schedule, truth) if solutions else rival
        dates = None
        if sessions is not None:
            target = Aim.of(aim, weighed_masses(truth), wanted, rival)
            dates = best_dates(truth, planned, sessions, target)
            schedule, others = dates.schedule, others | {"even cadence": dates.even_schedule}
        outlook = NoiselessSignal(truth, schedule.toas)
        test = outlook.test(false_alarm)
        threshold, threshold_95 = test.signal_for(power), test.signal_for(0.95)
        today = outlook.count_by(existing.timing.mjd.max()) if existing else 0
        now = outlook.refit(today).delta_chi2 if existing else None
        curve = curve_of(outlook, test)
        detect = outlook.first_with(threshold)
        weighed = first_weighed(outlook, mass_precision)
        held, detect_95 = variations.first_held(outlook), outlook.first_with(threshold_95)
        needed = None
        if deadline is not None:
            sigma_for = partial(variations.needed_sigma, truth, schedule, deadline)
            needed = Deadline(deadline, sigma_for(threshold), sigma_for(threshold_95))
        rows = (
            variations.scan_inclination(truth, schedule, sines, threshold, mass_precision)
            if sines
            else ()
        )
        chart = (
            variations.detection_map(truth, schedule, threshold, mass_precision) if map else None
        )
        reached = tuple(Reached.of(goal, outlook) for goal in wanted)
        coarse = np.arange(curve.years.size)[:: -math.ceil(curve.years.size / _COARSE_SPANS)][::-1]
        years, spans = curve.years[coarse], curve.n_toas[coarse].tolist()
        later = [today, *(count for count in spans if count > today)]
        apart = told_apart(outlook, rival, later, power) if rival else None
        chance = (
            averaged(draws, schedule.toas, years, spans, test, mass_precision) if draws else None
        )
        named = {"chosen dates" if dates else "as planned": schedule} | others
        ranking = ranked(truth, named, test, power, mass_precision) if others else ()
        alias = harmful_alias(schedule, outlook, mass_precision)

    last = outlook.mjd.size
    counts = sorted({count for count in (detect, last) if count and count >= outlook.fewest})
    checks = check_forecast(outlook, counts, false_alarm, plan) if trials and counts else ()
    warnings += [*TOAModel(truth).range_warnings(), *term_warnings(truth), *light_masses(truth)]
    warnings += [*known.warnings, *(apart_cautions(apart) if apart else ())]
    warnings += forecast_cautions(outlook, curve, detect, checks, chance, alias)
    if detect == outlook.fewest:
        notes.append("The signal is detectable as soon as the orbits can be fitted.")
    if outlook.is_costly and math.isnan(curve.delta_chi2[-1]) and curve.power[-1] > CERTAIN:
        notes.append(
            "Once a detection is certain, the fixed orbits are not fitted to longer spans."
        )
    held_nodes = [
        name for c in truth.companions[1:] if (name := "KOM" + c.suffix) not in truth.free
    ]
    if chance and chain is None and held_nodes and not truth.coplanar:
        warnings.append(
            Remark(
                Kind.UNKNOWN_VALUE,
                f"{', '.join(held_nodes)}: drawn at random, but held at the true value in each "
                f"fit, so the chances may be too hopeful. Free it, as with --set '{held_nodes[0]} "
                "0 1'.",
            )
        )
    if chance and existing and chain is None:
        notes.append(
            "The draws ignore what the existing TOAs say of the masses; a chain from sample has it."
        )
    schedule_notes, schedule_warnings = schedule.remarks
    return Forecast(
        schedule=schedule,
        truth=truth,
        extra_parameters=test.extra,
        false_alarm=false_alarm,
        power=power,
        threshold=threshold,
        mass_precision=mass_precision,
        held_years=outlook.years(held),
        detect_years=outlook.years(detect),
        detect95_years=outlook.years(detect_95),
        mass_years=outlook.years(weighed),
        curve=curve,
        deadline=needed,
        scan=rows,
        map=chart,
        checks=checks,
        existing_delta_chi2=now,
        existing_power=math.nan if now is None else float(test.power(now)),
        chance=chance,
        goals=reached,
        apart=apart,
        ranking=ranking,
        best_dates=dates,
        other_files=(
            *(path for other in others.values() for path in other.files),
            *(
                Path(p)
                for p in (chain, versus)
                if isinstance(p, str | PathLike) and Path(p).is_file()
            ),
        ),
        notes=tuple(dict.fromkeys([*notes, *schedule_notes])),
        warnings=tuple(dict.fromkeys([*schedule_warnings, *warnings])),
    )


def _checked_deadline(by: quantities.Date, schedule: Schedule) -> float | None:
    """The date `by` as an MJD, which must lie within the campaign. None if none is given."""
    if by is None:
        return None
    deadline = quantities.mjd(by, "the date to detect by")
    if not schedule.campaigns:
        raise InputError("the precision needed by a date is that of a campaign; give one")
    first, last = min(c.start for c in schedule.campaigns), max(c.end for c in schedule.campaigns)
    if not first < deadline <= last + 1:
        raise InputError(
            f"{quantities.calendar_date(deadline)} lies outside the campaign "
            f"({quantities.calendar_date(first)} to {quantities.calendar_date(last)}); "
            "change its start or its span"
        )
    return deadline


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | PathLike) else list(given)
