"""Par files, to and from a System."""

from timing3body.parfile.document import PRESETS, ParFile, parse_par, read_par
from timing3body.parfile.lines import Line

__all__ = ["PRESETS", "Line", "ParFile", "parse_par", "read_par"]
