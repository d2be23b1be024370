"""Which program a par file was written for. TEMPO, tempo2 and PINT read some lines differently."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from timing3body.errors import InputError
from timing3body.parfile.lines import Line

TEMPO, TEMPO2, PINT = DIALECTS = ("TEMPO", "tempo2", "PINT")
_MARK = re.compile(r"#\s*Dialect: (TEMPO|tempo2|PINT)\b(?:; TOAs: (\w+), (TDB|TCB))?", re.I)
_LONE = "; ECORR applies to lone TOAs"
_PINT_HEADER = re.compile(r"#\s*(PINT_version:|Format: pint)", re.I)
_FOR_OTHERS = re.compile(r"#\s*Format: (tempo2?)\b", re.I)
_ONLY_TEMPO = re.compile(r"NDDM|NPRNT|JUMP_\d+|PLAN|COORD")
_ONLY_TEMPO2 = re.compile(r"TNREDFLOW|TNGLOBALE[FQ]|TNSUBTRACT\w+|DMMODEL")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """`par` and `toas` name the program for each file, or are None where nothing tells.

    `reason` is the evidence, and `scale` the time scale of TOAs at the barycentre. With
    `lone_epochs`, ECORR also applies to a TOA that shares its epoch with no other, as in tempo2.
    `tempo_units` says that the par file's numbers are as TEMPO itself wrote them.
    """

    par: str | None = None
    toas: str | None = None
    reason: str = ""
    scale: str = "TDB"
    lone_epochs: bool = False
    tempo_units: bool = False

    def mark(self) -> str:
        """The comment for a file in PINT's conventions, whose TOA file keeps its own."""
        toas = f"{self.toas or 'any'}, {self.scale}{_LONE * self.lone_epochs}"
        return f"# Dialect: {PINT}; TOAs: {toas}\n"


def dialect_named(name: str) -> str:
    """The standard spelling of a dialect's `name`."""
    for dialect in DIALECTS:
        if name.lower() == dialect.lower():
            return dialect
    raise InputError(f"the dialect is {name!r}; expected TEMPO, tempo2 or PINT")


def find_dialect(text: Sequence[str], lines: Sequence[Line], given: str | None) -> Dialect:
    """The dialect of a file's `text` and its `lines`, unless one is `given`."""
    mark = next(filter(None, map(_MARK.match, text)), None)
    scale = (mark[3] or "TDB").upper() if mark else "TDB"
    is_lone = mark is not None and _LONE in mark.string
    name: str | None
    toas: str | None
    if given is not None:
        name = toas = dialect_named(given)
        reason = "as asked"
    elif mark:
        name = dialect_named(mark[1])
        toas = None if (mark[2] or "").lower() == "any" else dialect_named(mark[2] or name)
        reason = "as the par file is marked"
    else:
        name, sign = _by_signs(text, lines)
        reason = f"from the par file's {sign}" if name else ""
        toas = name
    is_lone |= name == TEMPO2 and any(line.keyword in ("ECORR", "TNECORR") for line in lines)
    # PINT and we write our own units, whichever program the file came from or is meant for.
    is_rewritten = (
        any(line.startswith("#") and "PINT_version" in line for line in text)
        or (mark is not None and mark[1].upper() == PINT)
        or any(x.keyword.startswith("BINARY") and "THREEBODY" in str(x).upper() for x in lines)
    )
    return Dialect(
        par=name,
        toas=toas,
        reason=reason,
        scale=scale,
        lone_epochs=is_lone,
        tempo_units=name == TEMPO and not is_rewritten,
    )


def _by_signs(text: Sequence[str], lines: Sequence[Line]) -> tuple[str | None, str]:
    if header := next(filter(None, map(_FOR_OTHERS.match, text)), None):
        return dialect_named(header[1]), "header"
    if any(map(_PINT_HEADER.match, text)):
        return PINT, "header"
    words = {line.keyword: line.fields[0].upper() if line.fields else "" for line in lines}
    # Only tempo2 writes these, even where it emulates TEMPO.
    for keyword in ("EPHVER", "TEMPO1"):
        if keyword in words:
            return TEMPO2, keyword
    if words.get("UNITS") in ("TCB", "SI"):
        return TEMPO2, "UNITS"
    if words.get("BINARY") in ("T2", "BT1P", "BT2P"):
        return TEMPO2 if words["BINARY"] == "T2" else TEMPO, "BINARY"
    for name, pattern in ((TEMPO2, _ONLY_TEMPO2), (TEMPO, _ONLY_TEMPO)):
        if sign := next(filter(pattern.fullmatch, words), None):
            return name, sign
    # TEMPO writes both into every par file. tempo2 writes NE_SW, and PINT replaces the method.
    if "SOLARN0" in words and words.get("T2CMETHOD") == "TEMPO":
        return TEMPO, "SOLARN0 and T2CMETHOD"
    return None, ""
