"""Results to standard output and files; progress, warnings and errors to standard error."""

import logging
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, Protocol

import typer

from fitters.runtime.atomic import check_folder
from timing3body.errors import Timing3BodyError

BAD_INPUT, NOT_CONVERGED = 2, 3


class Result(Protocol):
    @property
    def files(self) -> tuple[Path, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    def to_dict(self) -> dict[str, Any]: ...


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Show progress, and turn our errors into one message."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        log, handler = logging.getLogger("timing3body"), logging.StreamHandler(sys.stderr)
        log.addHandler(handler)
        log.setLevel(logging.INFO if sys.stderr.isatty() else logging.WARNING)
        try:
            if arguments.get("out") is not None:
                check_folder(arguments["out"])
            command(**arguments)
        except Timing3BodyError as error:
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(BAD_INPUT) from None
        finally:
            log.removeHandler(handler)

    return run


def deliver(
    result: Result, *, json: bool, out: Path | None = None, text: str | None = None
) -> None:
    """`text` takes the place of the result's report."""
    from fitters.report import report_of, save
    from fitters.report.files import json_text
    from fitters.report.terminal import report_text

    written = save(result, out) if out is not None else []
    for note in result.notes:
        typer.echo(f"note: {note}", err=True)
    shown = json_text(result.to_dict()) if json else text or report_text(report_of(result))
    typer.echo(shown, nl=False)
    for warning in result.warnings:
        typer.secho(f"warning: {warning}", err=True, fg="yellow")
    if written:
        typer.echo(f"Wrote {out}/report.html, with {', '.join(written[1:])}", err=True)
    if not getattr(result, "converged", True):
        raise typer.Exit(NOT_CONVERGED)
