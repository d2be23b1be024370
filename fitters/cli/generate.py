"""The commands that compute from a par file alone."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fitters
from fitters.cli import options as o
from fitters.cli.output import Output
from fitters.runtime.atomic import write_files


def simulate(
    *,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="A .tim file, or a .csv table of residuals."),
    ],
    observing: o.Observing,
    like: Annotated[
        Path | None, Option(metavar="TIM", help="Take the epochs, sites and errors of this file.")
    ] = None,
    schedule: o.ScheduleFile = None,
    site: Annotated[
        str, Option(metavar="NAME", help="The observatory, or its X,Y,Z in metres.")
    ] = "geocenter",
    frequency: Annotated[
        list[float] | None, Option(metavar="MHZ", help="Repeat it to alternate. Default: 1400.")
    ] = None,
    dynamics: o.Dynamics = None,
    seed: o.Seed = None,
    json: o.Json = False,
    par: o.Par,
    corrections: o.Corrections,
) -> None:
    """Simulate TOAs."""
    result = fitters.simulate(
        par.read(),
        like=like,
        schedule=schedule,
        site=site,
        frequencies=tuple(frequency or [1400.0]),
        dynamics=dynamics,
        table=output.suffix.lower() == ".csv",
        seed=seed,
        **vars(observing),
        **vars(corrections),
    )
    write_files({output: result.text().encode()}, result.files)
    done = f"Wrote {result.data.mjd.size:,} simulated TOAs to {output} (seed {result.seed})\n"
    Output(json=json).deliver(result, text=done)


def predict(
    *,
    times: Annotated[Path, Option(metavar="FILE", help="Barycentric MJDs (TDB), one on a line.")],
    dynamics: o.Dynamics = None,
    output: Output,
    par: o.ParAlone,
) -> None:
    """Compute delays and osculating elements."""
    output.deliver(fitters.predict(par.read(), times, dynamics=dynamics))


def polyco(
    *,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The polyco file.")],
    site: Annotated[
        str, Option(metavar="NAME", help="The observatory, such as gbt, or its X,Y,Z in metres.")
    ],
    start: Annotated[
        str, Option(metavar="DATE", help="An MJD, YYYY-MM-DD or YYYY-MM-DDTHH:MM, in UTC.")
    ],
    span: Annotated[str, Option(metavar="TIME", help="How long to cover, such as 8h.")],
    frequency: Annotated[float, Option(metavar="MHZ", help="The observing frequency.")] = 1400.0,
    max_error: Annotated[
        str, Option(metavar="TIME", help="How far the file may depart from the model.")
    ] = "10ns",
    json: o.Json = False,
    par: o.Par,
    corrections: o.Corrections,
) -> None:
    """Write a folding ephemeris in TEMPO's polyco format."""
    result = fitters.polyco(
        par.read(),
        site=site,
        start=start,
        span=span,
        frequency=frequency,
        max_error=max_error,
        **vars(corrections),
    )
    write_files({output: result.text.encode()}, result.files)
    Output(json=json).deliver(result, text=f"{result}\nWrote {output}\n")


def convert(
    *,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Default: standard output.")
    ] = None,
    to: Annotated[
        str,
        Option(
            metavar="FORM", help="THREEBODY, or fixed orbits: T2 (tempo2), BT2P or BTX (TEMPO)."
        ),
    ] = "THREEBODY",
    dynamics: o.Dynamics = None,
    start: Annotated[
        str | None,
        Option(metavar="DATE", help="With --span: when fixed and perturbed orbits agree best."),
    ] = None,
    span: Annotated[str | None, Option(metavar="TIME", help="Default: START to FINISH.")] = None,
    json: o.Json = False,
    par: o.ParAlone,
) -> None:
    """Write a par file in our form, or as fixed orbits for TEMPO or tempo2."""
    result = fitters.convert(par.read(), to, dynamics=dynamics, start=start, span=span)
    if output:
        write_files({output: result.text.encode()}, result.files)
    Output(json=json).deliver(result, text=f"Wrote {output}\n" if output else result.text)


def terms(*, output: Output, par: o.ParAlone) -> None:
    """List the interaction's terms, to see which resonance makes the signal."""
    output.deliver(fitters.list_terms(par.read()))
