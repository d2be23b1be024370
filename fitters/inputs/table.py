"""Tables of barycentric residuals."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from fitters.inputs.toas import SIMULATED_MARK
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.text import is_number, read_lines

_COLUMNS = ("mjd", "residual_us", "error_us")


@dataclass(frozen=True, eq=False)
class Table:
    """Residuals in seconds, with no orbit removed, at barycentric MJDs."""

    source: str
    mjd: Array
    residual: Array
    error: Array
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def text(self, comment: str) -> str:
        rows = (
            f"{np.format_float_positional(mjd, 14, trim='0')},"
            f"{residual * 1e6:.6f},{error * 1e6:.9g}"
            for mjd, residual, error in zip(self.mjd, self.residual, self.error, strict=True)
        )
        return "\n".join([f"# {comment}", ",".join(_COLUMNS), *rows]) + "\n"


def _cells(line: str) -> list[str]:
    return line.partition("#")[0].replace(",", " ").split()


def is_table(path: str | PathLike[str]) -> bool:
    return any("residual_us" in _cells(line.lower()) for line in read_lines(path)[:100])


def read_table(path: str | PathLike[str]) -> Table:
    lines = read_lines(path)
    (_, header), *rows = [(n, cells) for n, line in enumerate(lines, 1) if (cells := _cells(line))]
    if not rows or not set(_COLUMNS) <= set(header):
        raise InputError(f"{path}: expected the columns {', '.join(_COLUMNS)}, and rows under them")
    for number, cells in rows:
        if len(cells) != len(header) or not all(
            is_number(cells[header.index(c)]) for c in _COLUMNS
        ):
            raise InputError(f"{path}, line {number}: expected a number in each column")
        if float(cells[header.index("error_us")]) <= 0:
            raise InputError(f"{path}, line {number}: the error must be positive")
    mjd, residual, error = (
        np.array([cells[header.index(column)] for _, cells in rows], float) for column in _COLUMNS
    )
    simulated = any(SIMULATED_MARK in line for line in lines)
    return Table(str(path), mjd, residual * 1e-6, error * 1e-6, simulated)


def read_times(path: Path) -> Array:
    rows = [(n, cells) for n, line in enumerate(read_lines(path), 1) if (cells := _cells(line))]
    for number, cells in rows:
        if len(cells) != 1 or not is_number(cells[0]):
            raise InputError(f"{path}, line {number}: expected one MJD")
    return np.array([cells[0] for _, cells in rows], np.longdouble)
