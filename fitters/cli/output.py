"""Results to standard output and files; progress, warnings and errors to standard error."""

import logging
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import typer

from fitters.atomic import check_folder, write_files
from timing3body.errors import Timing3BodyError

if TYPE_CHECKING:
    from fitters.report.blocks import Report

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
    result: Result,
    report: "Report",
    *,
    json: bool,
    out: Path | None,
    extra: Mapping[Path, bytes] | None = None,
) -> None:
    from fitters.report.files import json_text, report_files
    from fitters.report.terminal import print_report

    contents = dict(extra or {})
    if out is not None:
        contents |= {
            out / name: data for name, data in report_files(report, result.to_dict()).items()
        }
    write_files(contents, result.files)
    for note in result.notes:
        typer.echo(f"note: {note}", err=True)
    if json:
        typer.echo(json_text(result.to_dict()), nl=False)
    else:
        print_report(report)
    for warning in result.warnings:
        typer.secho(f"warning: {warning}", err=True, fg="yellow")
    if out is not None:
        typer.echo(f"Wrote {', '.join(path.name for path in contents)} to {out}", err=True)
    if not getattr(result, "converged", True):
        raise typer.Exit(NOT_CONVERGED)
