"""Everything that needs PINT. Tables never import this package."""

import numpy as np

from timing3body.errors import InputError

if np.finfo(np.longdouble).eps > 2e-19:
    raise InputError(
        "TOA files need PINT, and PINT needs extended-precision numbers, which this Python lacks "
        "(Apple silicon and Windows do). Use a table of barycentric residuals, or an x86-64 "
        "Python on Linux or macOS"
    )
