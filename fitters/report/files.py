"""Write outputs: whole or not at all, and never over an input."""

import csv
import io
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fitters.report.blocks import Report
from timing3body.errors import InputError
from timing3body.numerics import Array


def json_text(result: Mapping[str, Any]) -> str:
    return json.dumps(result, indent=1, allow_nan=False) + "\n"


def csv_text(columns: Mapping[str, Array]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
    return text.getvalue()


def _cells(column: Array) -> Iterable[Any]:
    if column.dtype == np.longdouble:
        return (np.format_float_positional(value, 14, trim="0") for value in column)
    if column.dtype.kind == "U":
        # A spreadsheet would run such a cell as a formula.
        return ("'" * text.startswith(tuple("=+-@\t\r")) + text for text in column.tolist())
    return column.tolist()  # type: ignore[no-any-return]


def report_files(report: Report, result: Mapping[str, Any]) -> dict[str, bytes]:
    contents = {f"{report.name}.json": json_text(result).encode()}
    contents |= {name: make().encode() for name, make in report.texts.items()}
    for name, draw in report.plots.items():
        image = io.BytesIO()
        draw().savefig(image, format=Path(name).suffix[1:], dpi=150)
        contents[name] = image.getvalue()
    return contents


def check_folder(folder: Path) -> None:
    """Fail before the work is done, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing}: not a folder that can be written to; choose another")


def write_files(contents: Mapping[Path, bytes], inputs: Iterable[Path] = ()) -> None:
    protected = list(inputs)
    for path in contents:
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another name for the output")
        if path.exists() and any(path.samefile(source) for source in protected):
            raise InputError(f"{path} is an input, and would be overwritten; choose another output")
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(contents[path])
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another output"
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
