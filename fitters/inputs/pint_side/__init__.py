"""Everything that needs PINT. Tables never import this package."""

from fitters.inputs.options import has_extended_precision
from timing3body.errors import InputError

if not has_extended_precision():
    raise InputError(
        "TOA files need PINT, and PINT needs extended-precision numbers, which this Python lacks "
        "(Apple silicon and Windows do). Use a table of barycentric residuals, or an x86-64 "
        "Python on Linux or macOS"
    )
