"""The moments at which a delay is wanted, with all else that a delay may depend on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from timing3body.constants import DAY
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.sky import Sky


@dataclass(frozen=True, eq=False)
class Epochs:
    """Barycentric arrival times, as `mjd` in TDB, in any order.

    `observer`, where it is known, has a row for each time: the telescope's position from the solar
    system's barycentre, in light-seconds along the ICRS axes. `sky`, where a fit has moved it,
    takes the place of the system's own.
    """

    mjd: Array
    observer: Array | None = None
    sky: Sky | None = None

    @classmethod
    def of(cls, times: Any) -> "Epochs":
        """From epochs, or from bare MJDs: floats, long doubles, or an astropy Time or Quantity."""
        if isinstance(times, cls):
            return times
        if hasattr(times, "tdb"):
            times = times.tdb.to_value("mjd", "long")
        elif getattr(times, "unit", None) is not None:
            times = times.to("d").value
        days = np.atleast_1d(np.asarray(times))
        if days.ndim != 1 or days.dtype.kind not in "fiu" or not np.isfinite(days).all():
            raise InputError("times must be finite MJDs, in a one-dimensional array")
        return cls(days.astype(np.result_type(days, np.float64), copy=False))

    def __getitem__(self, rows: Array | slice) -> "Epochs":
        observer = None if self.observer is None else self.observer[rows]
        return Epochs(self.mjd[rows], observer, self.sky)

    def seconds_since(self, mjd: float) -> Array:
        return np.asarray((self.mjd - mjd) * DAY, np.float64)
