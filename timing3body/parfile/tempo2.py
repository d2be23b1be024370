"""What tempo2 assumes where a par file is silent, and where it computes something else than we do.

The differential test in tests/tempo2 holds this file to tempo2 2025.02.1.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from timing3body.constants import DAY
from timing3body.parfile.lines import Line, find
from timing3body.parfile.orbit import is_in_use

AT_A_SITE = "a default for TOAs at an observatory"  # in place of a line's file and number
UNLIKE = "Unlike tempo2, "
_NOTICEABLE_DELAY = 3e-9  # s
_ONLY_IN_PINT = re.compile(
    r"(DM|CM)?WX(SIN|COS)_\d+|CMX_\d+|SWXDM_\d+|PW(PH|F\d)_\d+|NE_SW\d+|ORBWAVE[CS]\d+|FDJUMPLOG"
    r"|TN(RED|DM|CHROM)(FLOG|TSPAN)|TNSWAMP|TDSWLOGSIG|CHROMGAUSS_LOGAMP_\d+|EXPDIPAMP_\d+"
    r"|EFAC|EQUAD|VLBIA[XYZ]|LNEDOT"
)
# The terms that a binary model lacks, in tempo2 and in PINT. They stay behind in a par file whose
# model was changed.
_UNUSED = {"BT": "M2|SINI|MTOT", "DD": "MTOT", "DDS": "SINI|MTOT", "ELL1": "MTOT"}
# The terms that each of tempo2's binary models skips, and those that it treats in its own way.
_SKIPPED = {
    "BT": r"EDOT|FB[1-9]\d*",
    "DD|DDS|DDH|DDK|DDGR": r"FB[1-9]\d*|A0|B0|DR|DTH(ETA)?",
    "T2": r"FB[1-9]\d*|DTHETA",
}
_ITS_OWN = {
    ("T2", "EDOT"): "we let EDOT change the eccentricity in every term of the delay",
    ("ELL1H|T2", "H4"): "we sum at least seven harmonics for H4, with their exact derivatives",
    ("DDS|T2", "SHAPMAX"): "we fit SHAPMAX if it is flagged, which widens the other errors",
    ("DDK", "KOM"): "we take the exact derivatives by KIN and KOM, so the errors differ",
    ("ELL1K", "OMDOT"): "we use PINT's form of OMDOT in ELL1k, so the errors differ",
    ("T2", r"A1_[2-9]"): "we take the orbit of A1_2 and all others at one time of emission",
}


def emulates_tempo(lines: Sequence[Line]) -> bool:
    """The keyword TEMPO1 does only part of that: it leaves the wind and the obliquity."""
    return _word(lines, "EPHVER") in ("TEMPO1", "2")


def _is_like_tempo(lines: Sequence[Line]) -> bool:
    return emulates_tempo(lines) or find(lines, "TEMPO1") is not None


def with_defaults(lines: Sequence[Line], notes: list[str]) -> list[Line]:
    """The `lines` in PINT's spelling, and those that PINT would otherwise assume differently."""
    lines, is_old = [*map(_in_pints_spelling, lines)], _is_like_tempo(lines)
    is_ecliptic = find(lines, "ELONG", "LAMBDA") is not None
    angles = [line for line in lines if line.keyword in ("ELONG", "LAMBDA", "ELAT", "BETA")]
    if len({line.free for line in angles}) > 1:
        notes.append("As in tempo2, a fit flag on one ecliptic coordinate frees both.")
        lines = [replace(x, fields=(x.word, "1")) if x in angles else x for x in lines]
    model = _word(lines, "BINARY")
    if model in _UNUSED and (unused := _in_use(lines, _UNUSED[model])):
        notes.append(f"As in tempo2, BINARY {model} makes no use of {unused}: left out.")
        lines = [line for line in lines if not re.fullmatch(_UNUSED[model], line.keyword)]
    added = []
    if not is_old and (is_ecliptic or find(lines, "RAJ", "RA")):
        added = [Line(k, ("Y",), AT_A_SITE) for k in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE")]
    dips = (line.keyword.removeprefix("EXPEP") for line in lines if line.keyword[:6] == "EXPEP_")
    added += [Line(f"EXPINDEX{number}", ("-2",)) for number in dips]
    added += [Line("ECL", (_obliquity(lines),))] * is_ecliptic
    if added := [line for line in added if find(lines, line.keyword) is None]:
        listed = ", ".join(f"{line.keyword} {line.word}" for line in added)
        notes.append(f"As in tempo2, what the par file leaves out is: {listed}.")
    return [*lines, *added]


def _obliquity(lines: Sequence[Line]) -> str:
    return "IERS1992" if emulates_tempo(lines) else "IERS2003"


def _in_pints_spelling(line: Line) -> Line:
    if line.keyword in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE"):
        return replace(line, fields=("Y" if line.word[0] in "1yY" else "N",))
    if line.keyword == "FDJUMP_SCALE":
        return Line("FDJUMPLOG", ("N" if line.word.upper() == "LINEAR" else "Y",), line.where)
    return line


def differences(lines: Sequence[Line]) -> list[str]:
    """A note for each of the `lines` with which tempo2 would get other residuals or errors."""
    found = [*_of_settings(lines), *_of_noise(lines), *_of_binary(lines)]
    if foreign := _in_use(lines, _ONLY_IN_PINT.pattern):
        found.append(f"we obey {foreign}, as PINT does")
    return [f"{UNLIKE}{clause}." for clause in found]


def differences_at_the_barycentre(lines: Sequence[Line]) -> list[str]:
    """As `differences`, for TOAs at the barycentre."""
    chromatic = _in_use(lines, r"EXPPH_\d+|FDJUMP\w+|FD\d+JUMP|TN(CHROM|DM)AMP")
    note = f"{UNLIKE}we give {chromatic} no delay at the barycentre; noise keeps its frequency."
    return [note] if chromatic else []


def differences_in_span(lines: Sequence[Line], first: float, last: float) -> list[str]:
    """As `differences`, for TOAs from the MJD `first` to `last`.

    tempo2 fits a glitch or a dip only between those dates, or between a flagged START and FINISH.
    """
    start, finish = (
        float(line.number) if (line := find(lines, keyword)) and line.free else date
        for keyword, date in (("START", first), ("FINISH", last))
    )
    held = [
        line.keyword
        for line in lines
        if line.free
        and (term := re.fullmatch(r"(GL|EXP)[A-Z0-9]+(_\d+)", line.keyword))
        and (epoch := find(lines, f"{term[1]}EP{term[2]}"))
        and not start < float(epoch.number) < finish
    ]
    note = f"{UNLIKE}we obey the fit flag of {', '.join(held)}; it fits no event outside the span."
    return [note] if held else []


def _in_use(lines: Sequence[Line], pattern: str) -> str:
    matches = (x for x in lines if re.fullmatch(pattern, x.keyword) and is_in_use(x))
    return ", ".join(dict.fromkeys(line.keyword for line in matches))


def _word(lines: Sequence[Line], keyword: str) -> str:
    return line.word.upper() if (line := find(lines, keyword)) else ""


def _of_settings(lines: Sequence[Line]) -> Iterator[str]:
    if _is_like_tempo(lines) or _word(lines, "T2CMETHOD") == "TEMPO":
        yield (
            "we turn the Earth by IAU 2000B, whatever T2CMETHOD, TEMPO1 or EPHVER say. That is "
            "worth tens of nanoseconds"
        )
    if emulates_tempo(lines) and (stated := _in_use(lines, "NE_SW|PLANET_SHAPIRO|CORRECT_TROPO.*")):
        yield f"we obey {stated}, which its emulation of TEMPO overrides"
    if find(lines, "ELONG", "LAMBDA") and _word(lines, "ECL") not in ("", _obliquity(lines)):
        yield f"we obey ECL; it always takes {_obliquity(lines)}, which moves the position"
    if _in_use(lines, "SWM"):
        yield "we take SWM for PINT's model of the wind, and not for that of the solar magnetograms"


def _of_noise(lines: Sequence[Line]) -> Iterator[str]:
    ends = [line.keyword for line in lines if line.keyword in ("START", "FINISH") and line.free]
    if ends and (laws := _in_use(lines, "TN(RED|DM|CHROM)AMP|RNAMP")):
        yield f"we give {laws} the harmonics of the span that is left by {' and '.join(ends)}"
    for prefix in ("TNRED", "TNDM", "TNCHROM"):
        if find(lines, prefix + "AMP") and not find(lines, prefix + "C"):
            yield f"we give {prefix}AMP 30 modes, though {prefix}C is missing; it then has no noise"


def _of_binary(lines: Sequence[Line]) -> Iterator[str]:
    model, is_circular = _word(lines, "BINARY"), find(lines, "TASC") is not None
    for models, pattern in _SKIPPED.items():
        if re.fullmatch(models, model) and (skipped := _in_use(lines, pattern)):
            yield f"we obey {skipped}, which its BINARY {model} skips"
    for (models, pattern), clause in _ITS_OWN.items():
        if re.fullmatch(models, model) and _in_use(lines, pattern):
            yield clause
    fitted = [x.keyword for x in lines if x.free and x.keyword.startswith(("PM", "PX"))]
    if model == "T2" and fitted and _in_use(lines, "KOM"):
        yield f"the orbit, through KOM, also measures {', '.join(fitted)}, so the errors differ"
    has_ratio = _in_use(lines, "H4|STIG(MA)?")
    if model == "T2" and _in_use(lines, "H3") and not (is_circular and has_ratio):
        yield "we obey H3, which its BINARY T2 skips unless it has TASC, and H4 or STIG"
    if is_circular and model != "THREEBODY":
        yield from _of_circular_orbit(lines)


def _of_circular_orbit(lines: Sequence[Line]) -> Iterator[str]:
    def value(*keywords: str) -> float:
        return float(line.number) if (line := find(lines, *keywords)) else 0.0

    axis, eccentricity = value("A1"), math.hypot(value("EPS1"), value("EPS2"))
    rate = math.tau * (value("FB0") or 1 / (DAY * (value("PB") or math.inf)))
    if (size := abs(axis) * eccentricity * (eccentricity + abs(axis) * rate)) > _NOTICEABLE_DELAY:
        yield (
            "we keep the terms of higher order in EPS1 and EPS2. They reach about "
            f"{size * 1e6:.2g} µs, most of which a fit of the orbit absorbs"
        )
    if (third := value("H3")) and (ratio := value("STIG", "STIGMA")) and axis:
        shift = 4 * third / ratio**2
        yield (
            f"we leave no part of the Shapiro delay of H3 and STIG in A1 and EPS1. Its A1 is "
            f"{axis - shift:.10f} here. To compare with tempo2, add {shift:.9f} s to our fitted "
            f"A1, and {shift * ratio / axis:.4g} to EPS1"
        )
