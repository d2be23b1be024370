"""The commands for planning a campaign."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fitters
from fitters.cli import options as o
from fitters.cli.output import Output
from timing3body.errors import InputError

Existing = Annotated[Path | None, Argument(metavar="[DATA]", help="TOAs that exist already.")]


def forecast(
    *,
    campaign: o.Campaign,
    dynamics: o.Dynamics = None,
    stated_noise: o.StatedNoise = False,
    false_alarm: o.FalseAlarm = 0.0027,
    power: Annotated[float, Option(metavar="P", help="The chance of detection to reach.")] = 0.5,
    mass_precision: Annotated[
        float, Option(metavar="FRACTION", help="The error of the masses to reach.")
    ] = 0.1,
    by: Annotated[
        str | None, Option(metavar="DATE", help="Find the precision that detects by this date.")
    ] = None,
    scan: Annotated[bool, Option("--scan", help="Repeat for sin i from 1 to 0.05.")] = False,
    sin_i: Annotated[
        list[float] | None, Option(metavar="SINE", help="Scan this sin i; can be repeated.")
    ] = None,
    map: Annotated[
        bool, Option("--map", help="Map detection time over sigma and cadence.")
    ] = False,
    unknown_masses: Annotated[
        bool, Option("--unknown-masses", help="Average the chances over isotropic orbits.")
    ] = False,
    chain: Annotated[
        Path | None,
        Option(metavar="CSV", help="Average them over this chain from sample or distant."),
    ] = None,
    goal: Annotated[
        list[str] | None,
        Option(
            metavar="'NAME ERROR'", help="A precision to reach, as 'MASS_2 5%'; can be repeated."
        ),
    ] = None,
    versus: Annotated[
        str | None, Option(metavar="PAR", help="Find when this second solution is ruled out.")
    ] = None,
    solutions: Annotated[
        bool, Option("--solutions", help="The same, for the second solution that DATA allows.")
    ] = False,
    cadences: Annotated[
        str | None, Option(metavar="LIST", help="Rank these for the same hours, as 7d,14d,33d.")
    ] = None,
    alternative: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Another campaign or schedule to compare; can be repeated."),
    ] = None,
    sessions: Annotated[
        int | None, Option(metavar="N", help="Choose the best N dates; --out writes schedule.csv.")
    ] = None,
    aim: Annotated[
        str | None,
        Option(metavar="NAME", help="What they serve: masses, detection, goals or solutions."),
    ] = None,
    trials: o.Trials,
    output: Output,
    par: o.Par,
    data: Existing = None,
    loading: o.Loading,
) -> None:
    """Forecast when the interaction is detected, and the masses known."""
    document = par.read()
    existing = loading.load(document, data) if data else None
    if chain is not None and (precision := _period_goal(chain, goal or [])) is not None:
        options = campaign.keywords(trials.seed)
        output.deliver(
            fitters.forecast_period(document, existing, chain=chain, precision=precision, **options)
        )
        return
    with trials.executor() as executor:
        result = fitters.forecast(
            document,
            existing,
            dynamics=dynamics,
            stated_noise=stated_noise,
            false_alarm=false_alarm,
            power=power,
            mass_precision=mass_precision,
            by=by,
            scan=sin_i or scan,
            map=map,
            trials=trials.trials,
            executor=executor,
            unknown_masses=unknown_masses,
            chain=chain,
            goals=goal or (),
            versus=None if versus is None else replace(par, par=versus).read(),
            solutions=solutions,
            cadences=None if cadences is None else cadences.split(","),
            alternatives=alternative or (),
            sessions=sessions,
            aim=aim,
            **campaign.keywords(trials.seed),
        )
    output.deliver(result)


def _period_goal(chain: Path, goals: list[str]) -> float | None:
    """The share to which the period is wanted, if the `chain` is a sample of distant."""
    from fitters.inference.mcmc.chain import DISTANT_MARK, head_of

    if (suffix := head_of(chain)[0].get(DISTANT_MARK)) is None:
        return None
    match = re.fullmatch(
        rf"PB{suffix} +(\d+\.?\d*)%", " ".join(goals or [f"PB{suffix} 10%"]).upper()
    )
    if match is None:
        raise InputError(f"a sample of distant takes one goal, for its period, as 'PB{suffix} 10%'")
    return float(match[1]) / 100


def effects(
    *,
    campaign: o.Campaign,
    stated_noise: o.StatedNoise = False,
    false_alarm: o.FalseAlarm = 0.0027,
    seed: o.FixedSeed = 0,
    output: Output,
    par: o.Par,
    data: Existing = None,
    loading: o.Loading,
) -> None:
    """Size up each effect for a campaign, and name the simplest adequate DYNAMICS."""
    document = par.read()
    existing = loading.load(document, data) if data else None
    result = fitters.effects(
        document,
        existing,
        stated_noise=stated_noise,
        false_alarm=false_alarm,
        **campaign.keywords(seed),
    )
    output.deliver(result)
