"""An entry of the ATNF catalogue, whose third column is an error and whose last is a citation."""

import re
from collections.abc import Sequence
from dataclasses import replace

from timing3body.parfile.lines import Line
from timing3body.text import is_number

_CITATION = re.compile(r"[a-z]{2,}\+?\d\d[a-z]?")
# The catalogue's entries that are no part of a timing model.
_DESCRIPTIVE = re.compile(
    r"S\d+G?|W[15]0|SPINDX|DIST\w*|TAU_SC|ASSOC|SURVEY|BINCOMP|TYPE|NGLT|DATE|PSRB|GL|GB|AGE\w*"
    r"|BSURF\w*|B_LC|R_LUM\w*|VTRANS|PMTOT|M(IN|ED|AX)MASS|UPRMASS|MASSFN|MASS_Q|OM_ASC|P1_I|EDOTD2"
    r"|RAJD|DECJD|OSURVEY"
)
_REFITTED = re.compile(r"[FP][0-2]|RAJ|DECJ|ELONG|ELAT|PM(RA|DEC|ELONG|ELAT)|PX")


def is_catalogue(lines: Sequence[Line]) -> bool:
    numbers = [line for line in lines if 2 <= len(line.fields) <= 3 and is_number(line.fields[0])]
    cited = sum(bool(_CITATION.fullmatch(line.fields[-1])) for line in numbers)
    return cited >= 2 or any(line.keyword.startswith("@-") for line in lines)


def without_description(lines: Sequence[Line]) -> list[Line]:
    """Also for psrcat's ephemeris output, which carries fluxes and distances along."""
    name = next((line for line in lines if line.keyword == "PSRB"), None)
    kept = [line for line in lines if not _DESCRIPTIVE.fullmatch(line.keyword)]
    # The catalogue's own EDOT is the spin-down luminosity, in erg/s.
    kept = [x for x in kept if not (x.keyword == "EDOT" and _is_luminosity(x))]
    if name is None:
        return kept
    return [
        replace(name, keyword="PSR"),
        *(line for line in kept if line.keyword not in ("PSR", "PSRJ")),
    ]


def _is_luminosity(line: Line) -> bool:
    return is_number(line.word) and abs(line.number) > 10**20


def from_catalogue(lines: Sequence[Line], notes: list[str]) -> list[Line]:
    entries = [line for line in lines if not line.keyword.startswith("@")]
    if len(names := [line for line in entries if line.keyword == "PSRJ"]) > 1:
        raise names[1].error("a second pulsar starts here; copy one entry into a file of its own")
    notes.append("Read as a psrcat entry, which has no fit flags; spin and astrometry are freed.")
    return [
        replace(
            line, fields=(line.word, "1") if _REFITTED.fullmatch(line.keyword) else line.fields[:1]
        )
        for line in entries
    ]
