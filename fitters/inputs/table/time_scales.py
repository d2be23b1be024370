"""Times that state their own scale: astropy's `Time`, or a column such as `mjd (TCB)`."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fitters.data.quantities import EARLIEST_MJD, JD_OF_MJD_ZERO, LATEST_MJD
from fitters.inputs.table.cells import Cells, dates
from fitters.inputs.table.header import ECSV_MARK, FIRST_OF_TWO_PARTS
from timing3body.errors import InputError
from timing3body.numerics import Array

# All of astropy's scales. The last two have no fixed relation to TDB.
_SCALES = ("tdb", "tcb", "tt", "tcg", "tai", "utc", "ut1", "local")


def tdb_of(time: Any, source: str, notes: list[str]) -> Array:
    """An astropy `Time` as MJDs in TDB. A change of scale is added to `notes`."""
    from astropy.utils import iers
    from erfa import ErfaWarning

    if time.scale in _SCALES[-2:]:
        raise InputError(f"{source}: the times are in the scale {time.scale}; give them in TDB")
    if np.any(time.mask):
        raise InputError(f"{source}: time number {np.argmax(time.mask) + 1} is missing; remove it")
    if time.scale != "tdb":
        notes.append(
            f"The times of {source} are in {time.scale.upper()}, and are converted to TDB. They "
            "are taken as arrival times at the barycentre."
        )
    # astropy would download a list of leap seconds, and calls each year beyond its own dubious.
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
        warnings.simplefilter("ignore", ErfaWarning)
        tdb = time.tdb
    return np.atleast_1d(np.asarray(tdb.jd1 - JD_OF_MJD_ZERO, np.longdouble) + tdb.jd2)


def column_in_tdb(
    cells: Cells, unit: str, lines: Sequence[str], mark: str, notes: list[str]
) -> Array:
    """The MJDs of a column of times, of the file with these `lines` and this decimal `mark`.

    They are in TDB already, unless the column is a `Time`, or its `unit` names another scale.
    """
    name = cells.name.removesuffix(FIRST_OF_TWO_PARTS)
    if (time := ecsv_time_columns(lines, cells.source).get(name)) is not None:
        if time.shape != (len(cells.texts),):
            raise InputError(f"{cells.source}: expected one time on each row; write the file again")
        mjd = tdb_of(time, cells.source, notes)
        cells.require((mjd >= EARLIEST_MJD) & (mjd <= LATEST_MJD), "expected a date after 1900")
        return mjd
    scale = next((word for word in re.findall(r"[^\W_]+", unit.lower()) if word in _SCALES), "tdb")
    if scale == "tdb":
        return dates(cells, mark, notes)
    from astropy.time import Time

    day, fraction = (np.asarray(part, float) for part in np.divmod(dates(cells, mark, []), 1))
    return tdb_of(Time(day, fraction, format="mjd", scale=scale), cells.source, notes)


def ecsv_time_columns(lines: Sequence[str], source: str) -> dict[str, Any]:
    """The `Time` columns among the `lines` of a file, by name. Only ECSV files have any."""
    if not (lines[0].startswith(ECSV_MARK) and any("astropy.time" in line for line in lines)):
        return {}
    from astropy.table import Table
    from astropy.time import Time

    try:
        table = Table.read([line for line in lines if line.strip()], format="ascii.ecsv")
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{source}: astropy cannot read this ECSV file ({cause})") from None
    return {name: column for name, column in table.columns.items() if isinstance(column, Time)}
