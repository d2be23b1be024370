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

    result = demonstrate(seed)
    deliver(result, json=json, out=out)


def fit(
    context: Context,
    par: o.Par,
    data: o.Data,
    dynamics: o.Dynamics = None,
    fit_noise: o.FitNoise = False,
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

    result = fitters.fit(
        fitters.load(o.par_file(context), data, **o.load_options(context)),
        dynamics,
        fit_noise=fit_noise,
    )
    deliver(result, json=json, out=out)


def compare(
    context: Context,
    par: o.Par,
    data: o.Data,
    dynamics: Annotated[
        str | None, Option(metavar="NAME,NAME", help="The perturbed fits. Default: all that apply.")
    ] = None,
    false_alarm: o.FalseAlarm = 0.0027,
    fit_noise: o.FitNoise = False,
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
    from fitters.runtime.trials import open_executor

    dataset = fitters.load(o.par_file(context), data, **o.load_options(context))
    with open_executor(scheduler, workers, needed=trials > 0) as executor:
        result = fitters.compare(
            dataset,
            dynamics,
            false_alarm=false_alarm,
            fit_noise=fit_noise,
            relativity=relativity,
            trials=trials,
            seed=seed,
            executor=executor,
        )
    deliver(result, json=json, out=out)


def search(
    context: Context,
    par: o.Par,
    data: o.Data,
    min_period: Annotated[
        str | None, Option(metavar="TIME", help="Default: 2d, or what the cadence allows.")
    ] = None,
    max_period: Annotated[str | None, Option(metavar="TIME", help="Default: the span.")] = None,
    false_alarm: o.FalseAlarm = 0.001,
    fit_noise: o.FitNoise = False,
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
    """Find companions in the residuals, and limit those that are not found."""
    dataset = fitters.load(o.par_file(context), data, **o.load_options(context))
    result = fitters.search(
        dataset,
        min_period=min_period,
        max_period=max_period,
        false_alarm=false_alarm,
        fit_noise=fit_noise,
    )
    deliver(result, json=json, out=out)


def sample(
    context: Context,
    par: o.Par,
    data: o.Data,
    dynamics: o.Dynamics = None,
    pulsar_mass: Annotated[
        tuple[float, float] | None,
        Option(metavar="MEAN WIDTH", help="A normal prior, in solar masses."),
    ] = None,
    fit_noise: Annotated[
        bool, Option("--fit-noise", help="Sample EFAC, EQUAD and red noise too.")
    ] = False,
    samples: Annotated[int, Option(metavar="N", help="Effective samples to reach.")] = 1000,
    max_steps: Annotated[int, Option(metavar="N", help="Give up after so many steps.")] = 20_000,
    chain: Annotated[
        Path | None, Option(metavar="FILE", help="Default: chain.csv in --out, else in the cache.")
    ] = None,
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
    """Sample the posterior of the orbits and the masses. Run it again to resume."""
    result = fitters.sample(
        fitters.load(o.par_file(context), data, **o.load_options(context)),
        dynamics,
        pulsar_mass=pulsar_mass,
        fit_noise=fit_noise,
        samples=samples,
        max_steps=max_steps,
        chain=chain or (out / "chain.csv" if out else None),
        seed=seed,
    )
    deliver(result, json=json, out=out)
