"""Results to standard output and files; progress, warnings and errors to standard error."""

import logging
import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, Protocol

import typer

from fitters.cli.groups import Group
from fitters.cli.options import Json, Out
from fitters.runtime.atomic import check_folder
from fitters.runtime.stopping import WorkersLostError, outlook
from timing3body.errors import InputError, Timing3BodyError

STOPPED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130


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
        log.setLevel(logging.INFO)
        if not sys.stderr.isatty():
            handler.addFilter(_suits_a_log_file)
        try:
            command(**arguments)
        except KeyboardInterrupt as error:
            typer.echo(f"Interrupted; {outlook(error)}.", err=True)
            raise typer.Exit(INTERRUPTED) from None
        except (MemoryError, WorkersLostError) as error:
            cause = "out of memory" if isinstance(error, MemoryError) else error
            typer.echo(f"error: {cause}; {outlook(error)}", err=True)
            raise typer.Exit(STOPPED) from None
        except Timing3BodyError as error:
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(BAD_INPUT) from None
        finally:
            log.removeHandler(handler)

    return run


def _suits_a_log_file(record: logging.LogRecord) -> bool:
    """Warnings, and the heartbeat of a long task, but not the name of every short step."""
    return record.levelno > logging.INFO or record.module == "progress"


class Output(Group):
    """Where a result goes. The folder is checked at once, before any long computation."""

    out: Out = None
    json: Json = False

    def __post_init__(self) -> None:
        if self.out is not None:
            check_folder(self.out)

    def deliver(self, result: Result, text: str | None = None) -> None:
        """Print a result and write its files. Any `text` takes the place of its report."""
        from fitters.report import report_of, save
        from fitters.report.files import json_text
        from fitters.report.terminal import report_text

        written = save(result, self.out) if self.out is not None else []
        for note in result.notes:
            typer.echo(f"note: {note}", err=True)
        shown = json_text(result.to_dict()) if self.json else text or report_text(report_of(result))
        try:
            typer.echo(shown, nl=False)
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                raise
            # Or Python would try again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            kept = f"the result is in {self.out}" if written else "send it elsewhere"
            raise InputError(
                f"standard output cannot be written ({error.strerror}); {kept}"
            ) from None
        for warning in result.warnings:
            typer.secho(f"warning: {warning}", err=True, fg="yellow")
        if written:
            typer.echo(f"Wrote {self.out}/report.html, with {', '.join(written[1:])}", err=True)
        if not getattr(result, "converged", True):
            raise typer.Exit(NOT_CONVERGED)
