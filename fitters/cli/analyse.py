"""The commands that analyse TOAs."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fitters
from fitters.cli import options as o
from fitters.cli.output import Output


def demo(
    seed: Annotated[int, Option(metavar="N", help="Seed of the simulated noise.")] = 1,
    out: o.Out = Path("timing3body-demo"),
    json: o.Json = False,
    offline: Annotated[bool, Option("--offline", help="The demo is always offline.")] = True,
) -> None:
    """Simulate PSR B1257+12, weigh its planets, and forecast the same campaign."""
    from fitters.analyses.demonstration import demonstrate

    output = Output(out=out, json=json)
    output.deliver(demonstrate(seed))


def fit(
    *,
    dynamics: o.Dynamics = None,
    stated_noise: o.StatedNoise = False,
    fit_noise: o.FitNoise = False,
    clip: o.Clip = None,
    heavy_tails: o.HeavyTails = False,
    priors: o.Priors = None,
    ties: Annotated[
        list[str] | None,
        Option("--tie", metavar="TEXT", help="A tie, as 'MRATIO_2 = 0.9*MRATIO'. May be repeated."),
    ] = None,
    bounds: Annotated[
        list[str] | None,
        Option("--bound", metavar="TEXT", help="A range, as 'ECC 0 0.1'. May be repeated."),
    ] = None,
    profile: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Find where chi-squared has risen by 1. May be repeated."),
    ] = None,
    output: Output,
    par: o.Par,
    data: o.Data,
    loading: o.Loading,
) -> None:
    """Fit the orbits, the masses and the rest of the timing model."""
    dataset = loading.load(par.read(), data)
    result = fitters.fit(
        dataset,
        dynamics,
        stated_noise=stated_noise,
        fit_noise=fit_noise,
        heavy_tails=heavy_tails,
        clip=clip,
        priors=priors,
        ties=ties,
        bounds=bounds,
        profile=profile,
    )
    output.deliver(result)


def compare(
    *,
    dynamics: Annotated[
        str | None, Option(metavar="NAME,NAME", help="The perturbed fits. Default: all that apply.")
    ] = None,
    false_alarm: o.FalseAlarm = 0.0027,
    stated_noise: o.StatedNoise = False,
    fit_noise: o.FitNoise = False,
    clip: o.Clip = None,
    heavy_tails: o.HeavyTails = False,
    priors: o.Priors = None,
    relativity: Annotated[
        bool, Option("--relativity", help="Also test 1PN against Newtonian motion.")
    ] = False,
    trials: o.Trials,
    output: Output,
    par: o.Par,
    data: o.Data,
    loading: o.Loading,
) -> None:
    """Test perturbed orbits against fixed Keplerian ones."""
    dataset = loading.load(par.read(), data)
    with trials.executor() as executor:
        result = fitters.compare(
            dataset,
            dynamics,
            false_alarm=false_alarm,
            stated_noise=stated_noise,
            fit_noise=fit_noise,
            heavy_tails=heavy_tails,
            relativity=relativity,
            clip=clip,
            priors=priors,
            trials=trials.trials,
            seed=trials.seed,
            executor=executor,
        )
    output.deliver(result)


def sample(
    *,
    dynamics: o.Dynamics = None,
    pulsar_mass: Annotated[
        tuple[float, float] | None,
        Option(metavar="MEAN WIDTH", help="A normal prior, in solar masses."),
    ] = None,
    priors: o.Priors = None,
    stated_noise: o.StatedNoise = False,
    fit_noise: o.FitNoise = False,
    heavy_tails: o.HeavyTails = False,
    samples: Annotated[int, Option(metavar="N", help="Effective samples to reach.")] = 1000,
    max_steps: Annotated[int, Option(metavar="N", help="Give up after so many steps.")] = 20_000,
    chain: Annotated[
        Path | None, Option(metavar="FILE", help="Default: chain.csv in --out, else in the cache.")
    ] = None,
    seed: o.FixedSeed = 0,
    workers: o.Workers,
    output: Output,
    par: o.Par,
    data: o.Data,
    loading: o.Loading,
) -> None:
    """Sample the posterior of the orbits and the masses. Run it again to resume."""
    dataset = loading.load(par.read(), data)
    with workers.executor() as executor:
        result = fitters.sample(
            dataset,
            dynamics,
            pulsar_mass=pulsar_mass,
            priors=priors,
            stated_noise=stated_noise,
            fit_noise=fit_noise,
            heavy_tails=heavy_tails,
            samples=samples,
            max_steps=max_steps,
            chain=chain or (output.out / "chain.csv" if output.out else None),
            seed=seed,
            executor=executor,
        )
    output.deliver(result)
