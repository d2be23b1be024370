"""The command that runs PINT's own programs."""

from typing import Annotated

from typer import Argument, Context

from fitters.cli import options as o


def pint(
    context: Context,
    program: Annotated[str, Argument(help="pintempo, pintk or zima; its own arguments follow.")],
    ephem: o.Ephem = None,
    clock_dir: o.ClockDir = None,
    offline: o.Offline = False,
) -> None:
    """Run one of PINT's programs, with BINARY THREEBODY known to it."""
    from fitters.inputs.options import Settings
    from fitters.inputs.pint_side.programs import run_program

    run_program(program, context.args, Settings(ephem=ephem, clock_dir=clock_dir, offline=offline))
