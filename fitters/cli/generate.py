"""The commands that compute from a par file alone."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import fitters
from fitters.cli import options as o
from fitters.cli.output import deliver
from fitters.runtime.atomic import write_files


def simulate(
    context: Context,
    par: o.Par,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="A .tim file, or a .csv table of residuals."),
    ],
    sigma: o.Sigma = None,
    cadence: o.Cadence = None,
    span: o.Span = None,
    start: o.Start = None,
    jitter: o.Jitter = "0d",
    gap: o.Gap = "0d",
    like: Annotated[
        Path | None, Option(metavar="TIM", help="Take the epochs, sites and errors of this file.")
    ] = None,
    site: Annotated[str, Option(metavar="NAME", help="The observatory.")] = "geocenter",
    frequency: Annotated[
        list[float] | None, Option(metavar="MHZ", help="Repeat it to alternate. Default: 1400.")
    ] = None,
    dynamics: o.Dynamics = None,
    seed: o.Seed = None,
    json: o.Json = False,
    units: o.Units = None,
    changes: o.Changes = None,
    three_d: o.ThreeD = False,
    ephem: o.Ephem = None,
    clock_dir: o.ClockDir = None,
    no_clock: o.NoClock = False,
    offline: o.Offline = False,
) -> None:
    """Simulate TOAs."""

    result = fitters.simulate(
        o.par_file(context),
        sigma=sigma,
        cadence=cadence,
        span=span,
        start=start,
        jitter=jitter,
        gap=gap,
        like=like,
        site=site,
        frequencies=tuple(frequency or [1400.0]),
        dynamics=dynamics,
        table=output.suffix.lower() == ".csv",
        seed=seed,
        **o.load_options(context),
    )
    write_files({output: result.text().encode()}, result.files)
    done = f"Wrote {result.data.mjd.size:,} simulated TOAs to {output} (seed {result.seed})\n"
    deliver(result, json=json, text=done)


def predict(
    context: Context,
    par: o.Par,
    times: Annotated[Path, Option(metavar="FILE", help="Barycentric MJDs (TDB), one on a line.")],
    dynamics: o.Dynamics = None,
    out: o.Out = None,
    json: o.Json = False,
    units: o.Units = None,
    changes: o.Changes = None,
    three_d: o.ThreeD = False,
    offline: o.AlwaysOffline = True,
) -> None:
    """Compute delays and osculating elements."""

    result = fitters.predict(o.par_file(context), times, dynamics=dynamics)
    deliver(result, json=json, out=out)


def convert(
    context: Context,
    par: o.Par,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Default: standard output.")
    ] = None,
    to: Annotated[
        str, Option(metavar="FORM", help="THREEBODY, or fixed orbits: T2 (tempo2) or BT2P (TEMPO).")
    ] = "THREEBODY",
    dynamics: o.Dynamics = None,
    start: Annotated[
        str | None,
        Option(metavar="DATE", help="With --span: when fixed and perturbed orbits agree best."),
    ] = None,
    span: Annotated[str | None, Option(metavar="TIME", help="Default: START to FINISH.")] = None,
    json: o.Json = False,
    units: o.Units = None,
    changes: o.Changes = None,
    three_d: o.ThreeD = False,
    offline: o.AlwaysOffline = True,
) -> None:
    """Write a par file in our form, or as fixed orbits for TEMPO or tempo2."""

    result = fitters.convert(o.par_file(context), to, dynamics=dynamics, start=start, span=span)
    if output:
        write_files({output: result.text.encode()}, result.files)
    deliver(result, json=json, text=f"Wrote {output}\n" if output else result.text)


def terms(
    context: Context,
    par: o.Par,
    out: o.Out = None,
    json: o.Json = False,
    units: o.Units = None,
    changes: o.Changes = None,
    three_d: o.ThreeD = False,
    offline: o.AlwaysOffline = True,
) -> None:
    """List the interaction's terms, to see which resonance makes the signal."""

    result = fitters.list_terms(o.par_file(context))
    deliver(result, json=json, out=out)
