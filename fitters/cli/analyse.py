"""The commands that analyse TOAs."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import fitters
from fitters.cli import options as o
from fitters.cli.output import deliver


def demo(
    seed: Annotated[int, Option(metavar="N", help="Seed of the simulated noise.")] = 1,
    out: o.Out = Path("timing3body-demo"),
    json: o.Json = False,
    offline: Annotated[bool, Option("--offline", help="The demo is always offline.")] = True,
) -> None:
    """Simulate PSR B1257+12, weigh its planets, and forecast the same campaign."""
    from fitters.demonstration import demonstrate
    from fitters.report.demonstration import demonstration_report

    result = demonstrate(seed)
    deliver(result, demonstration_report(result), json=json, out=out)


def fit(
    context: Context,
    par: o.Par,
    data: o.Data,
    dynamics: o.Dynamics = None,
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
    """Fit the orbits, the masses and the rest of the timing model."""
    from fitters.report.fits import fit_report

    result = fitters.fit(
        fitters.load(o.par_file(context), data, **o.load_options(context)), dynamics
    )
    deliver(result, fit_report(result), json=json, out=out)


def compare(
    context: Context,
    par: o.Par,
    data: o.Data,
    dynamics: Annotated[
        str | None, Option(metavar="NAME,NAME", help="The perturbed fits. Default: all that apply.")
    ] = None,
    false_alarm: o.FalseAlarm = 0.0027,
    relativity: Annotated[
        bool, Option("--relativity", help="Also test 1PN against Newtonian motion.")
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
    """Test perturbed orbits against fixed Keplerian ones."""
    from fitters.report.fits import comparison_report
    from fitters.trials import open_executor

    dataset = fitters.load(o.par_file(context), data, **o.load_options(context))
    with open_executor(scheduler, workers, needed=trials > 0) as executor:
        result = fitters.compare(
            dataset,
            dynamics,
            false_alarm=false_alarm,
            relativity=relativity,
            trials=trials,
            seed=seed,
            executor=executor,
        )
    deliver(result, comparison_report(result), json=json, out=out)
