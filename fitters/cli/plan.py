"""The commands for planning a campaign."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

import fitters
from fitters.cli import options as o
from fitters.cli.output import deliver
from timing3body.errors import InputError

if TYPE_CHECKING:
    from fitters.forecasting.schedule import CampaignOptions

Existing = Annotated[Path | None, Argument(metavar="[DATA]", help="TOAs that exist already.")]


def forecast(
    context: Context,
    par: o.Par,
    data: Existing = None,
    sigma: o.Sigma = None,
    cadence: o.Cadence = None,
    span: o.Span = None,
    start: o.Start = None,
    jitter: o.Jitter = "0d",
    gap: o.Gap = "0d",
    campaign: o.CampaignFile = None,
    red_amplitude: o.RedAmplitude = None,
    red_index: o.RedIndex = None,
    dynamics: o.Dynamics = None,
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
    trials: o.Trials = 0,
    seed: o.FixedSeed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    json: o.Json = False,
    units: o.Units = None,
    changes: o.Changes = None,
    three_d: o.ThreeD = False,
    ephem: o.Ephem = None,
    clock_dir: o.ClockDir = None,
    no_clock: o.NoClock = False,
    offline: o.Offline = False,
    no_cache: o.NoCache = False,
    sites: o.Sites = None,
    pulse_numbers: o.PulseNumbers = None,
) -> None:
    """Forecast when the interaction is detected, and the masses known."""
    from fitters.runtime.trials import open_executor

    document = o.par_file(context)
    existing = fitters.load(document, data, **o.load_options(context)) if data else None
    with open_executor(scheduler, workers, needed=trials > 0) as executor:
        result = fitters.forecast(
            document,
            existing,
            dynamics=dynamics,
            false_alarm=false_alarm,
            power=power,
            mass_precision=mass_precision,
            by=by,
            scan=sin_i or scan,
            map=map,
            trials=trials,
            executor=executor,
            **_campaign_options(context),
        )
    deliver(result, json=json, out=out)


def effects(
    context: Context,
    par: o.Par,
    data: Existing = None,
    sigma: o.Sigma = None,
    cadence: o.Cadence = None,
    span: o.Span = None,
    start: o.Start = None,
    jitter: o.Jitter = "0d",
    gap: o.Gap = "0d",
    campaign: o.CampaignFile = None,
    red_amplitude: o.RedAmplitude = None,
    red_index: o.RedIndex = None,
    false_alarm: o.FalseAlarm = 0.0027,
    seed: o.FixedSeed = 0,
    out: o.Out = None,
    json: o.Json = False,
    units: o.Units = None,
    changes: o.Changes = None,
    three_d: o.ThreeD = False,
    ephem: o.Ephem = None,
    clock_dir: o.ClockDir = None,
    no_clock: o.NoClock = False,
    offline: o.Offline = False,
    no_cache: o.NoCache = False,
    sites: o.Sites = None,
    pulse_numbers: o.PulseNumbers = None,
) -> None:
    """Size up each effect for a campaign, and name the simplest adequate DYNAMICS."""
    document = o.par_file(context)
    existing = fitters.load(document, data, **o.load_options(context)) if data else None
    result = fitters.effects(
        document, existing, false_alarm=false_alarm, **_campaign_options(context)
    )
    deliver(result, json=json, out=out)


def _campaign_options(context: Context) -> "CampaignOptions":
    given = context.params
    amplitude, index = given["red_amplitude"], given["red_index"]
    if (amplitude is None) != (index is None):
        raise InputError("red noise needs both --red-amplitude and --red-index, such as -13 and 4")
    return {
        "sigma": given["sigma"],
        "cadence": given["cadence"],
        "span": given["span"],
        "start": given["start"],
        "jitter": given["jitter"],
        "gap": given["gap"],
        "campaign": given["campaign"],
        "red_noise": None
        if index is None
        else fitters.RedNoise(log10_amplitude=amplitude, gamma=index),
        "seed": given["seed"],
    }
