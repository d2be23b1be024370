"""The commands that search for companions."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import fitters
from fitters.cli import options as o
from fitters.cli.groups import Group
from fitters.cli.output import Output


class Searching(Group):
    """How to search; named as the library's keywords are."""

    min_period: Annotated[str | None, Option(metavar="TIME", help="Default: one hour.")] = None
    max_period: Annotated[str | None, Option(metavar="TIME", help="Default: twice the span.")] = (
        None
    )
    false_alarm: o.FalseAlarm = 0.001
    fit_noise: o.FitNoise = False
    heavy_tails: o.HeavyTails = False
    evidence: Annotated[
        bool, Option("--evidence", help="Integrate each candidate's Bayes factors in full.")
    ] = False
    evidence_priors: Annotated[
        list[str] | None,
        Option(
            "--evidence-prior",
            metavar="TEXT",
            help="The range of a prior, as 'A1 0.1us 10ms' or 'ECC 0 0.5'. May be repeated.",
        ),
    ] = None
    limit_bins: Annotated[
        str | None,
        Option(metavar="N|EDGES", help="The upper limits' bins: a number, or as 10d,100d,3yr."),
    ] = None
    inject: Annotated[
        int, Option(metavar="N", help="Check the limits by N searches with an orbit added.")
    ] = 0
    seed: o.FixedSeed = 0


def search(
    *,
    searching: Searching,
    workers: o.Workers,
    output: Output,
    par: o.Par,
    data: o.Data,
    loading: o.Loading,
) -> None:
    """Find companions in the residuals, and limit those that are not found."""
    dataset = loading.load(par.read(), data)
    with workers.executor() as executor:
        result = fitters.search(dataset, executor=executor, **vars(searching))
    output.deliver(result)


def survey(
    *,
    release: Annotated[
        Path,
        Argument(metavar="FOLDER", help="Par and TOA files; or a list, with a pair on each line."),
    ],
    overrides: Annotated[
        Path | None, Option(metavar="TOML", help="Other options for single pulsars.")
    ] = None,
    time_limit: Annotated[
        str, Option(metavar="TIME", help="Give up on a pulsar after so long.")
    ] = "30min",
    searching: Searching,
    workers: o.Workers,
    output: Output,
    reading: o.Reading,
    loading: o.Loading,
) -> None:
    """Search every pulsar of a data release. Run it again to resume."""
    from fitters.runtime.executors import open_executor

    with open_executor(workers.scheduler, None, needed=bool(workers.scheduler)) as cluster:
        result = fitters.survey(
            release,
            out=output.out,
            overrides=overrides,
            time_limit=time_limit,
            workers=workers.workers,
            executor=cluster,
            **vars(searching),
            **reading.keywords(),
            **loading.keywords(),
        )
    if output.out is not None:
        typer.echo(f"Wrote {output.out}/report.html, which links to each pulsar's.", err=True)
    replace(output, out=None).deliver(result)


def distant(
    *,
    inner_mass: Annotated[
        float | None, Option(metavar="MSUN", help="All the mass inside the companion's orbit.")
    ] = None,
    intrinsic_f1: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="The range of all the F1 that is not the companion's."),
    ] = None,
    eccentricity: Annotated[
        list[float] | None,
        Option(metavar="E", help="Of the exact orbits; may be repeated. Default: 0 to 0.9."),
    ] = None,
    distance: Annotated[
        float | None, Option(metavar="KPC", help="For the Shklovskii term. Default: from PX.")
    ] = None,
    acceleration: Annotated[
        float | None, Option(metavar="M/S2", help="The rms pull of the Galaxy or a cluster.")
    ] = None,
    seed: o.FixedSeed = 0,
    output: Output,
    par: o.Par,
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="TOAs to fit. Default: the par file's values.")
    ] = None,
    loading: o.Loading,
) -> None:
    """Find the companions that would give the spin derivatives and the drifts of a binary."""
    document = par.read()
    result = fitters.distant(
        document,
        loading.load(document, data) if data else None,
        inner_mass=inner_mass,
        intrinsic_f1=intrinsic_f1,
        eccentricity=eccentricity or None,
        distance=distance,
        acceleration=acceleration,
        seed=seed,
    )
    output.deliver(result)
