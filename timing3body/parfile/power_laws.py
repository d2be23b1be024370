"""The values that a power law of noise can have, and the lines of those that are switched off."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from timing3body.constants import DAY
from timing3body.parfile.lines import Line, find

MAX_MODES = 2000
# TEMPO's RNAMP is in µs·√yr, with other factors of 2π.
RNAMP_PER_TNREDAMP = DAY * 365.24 * 1e6 / (2 * math.pi * math.sqrt(3))
# log10 of TempoNest's and tempo2's amplitude of DM noise, less that of enterprise and PINT. The
# first is of the DM itself. The second is of the delay at 1400 MHz, and has a factor of 12π².
TEMPONEST_DM_SHIFT = math.log10(2.41e-4 * 1400**2 / math.sqrt(12 * math.pi**2))
NO_AMPLITUDE = -30.0  # files switch a law off with a logarithm such as −99
_PREFIXES = ("TNRED", "TNDM", "TNCHROM", "TNSW")
_ROUNDING = 0.01  # of a logarithm or an index that a file states twice


class Allowed(NamedTuple):
    low: float
    high: float
    expected: str
    is_count: bool = False

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high and not (self.is_count and value % 1)


AMPLITUDE = Allowed(-math.inf, -2.0, "log10 of an amplitude, under -2, such as -13.7")
# TempoNest's prior ends at 20. The solar wind's spectrum may rise with the frequency.
INDEX = Allowed(-10.0, 20.0, "a spectral index from -10 to 20, such as 4.33")
MODES = Allowed(0, MAX_MODES, f"a count of modes, from 0 to {MAX_MODES}", is_count=True)
_RANGES = {
    "AMP": AMPLITUDE,
    "GAM": INDEX,
    "C": MODES,
    "FLOG": Allowed(0, 30, "a count of slow modes, from 0 to 30", is_count=True),
    "FLOG_FACTOR": Allowed(1.001, 10.0, "a factor above 1 and up to 10"),
    "TSPAN": Allowed(1e-3, math.inf, "a positive span in years"),
}
_TEMPOS_RANGES = {
    "RNAMP": Allowed(0.0, RNAMP_PER_TNREDAMP * 10**AMPLITUDE.high, "an amplitude such as 0.02"),
    "RNIDX": Allowed(-INDEX.high, -INDEX.low, "a spectral index from -20 to 10, such as -4.33"),
}


def checked_power_laws(lines: Sequence[Line], notes: list[str], warnings: list[str]) -> list[Line]:
    """`lines`, without the laws that have no modes or no amplitude. Refuses absurd values."""
    kept = list(lines)
    for prefix in _PREFIXES:
        ranges = {prefix + suffix: allowed for suffix, allowed in _RANGES.items()}
        ranges |= _TEMPOS_RANGES if prefix == "TNRED" else {}
        own = [line for line in lines if line.keyword in ranges]
        if switch := _switch(own, prefix):
            notes.append(f"{switch.keyword} is {switch.word}, so there is no such noise.")
            kept = [x for x in kept if x not in own and x.keyword != prefix + "FLOW"]
            continue
        for line in own:
            if not (allowed := ranges[line.keyword]).holds(float(line.number)):
                raise line.error(f"{line.keyword} is {line.word}; expected {allowed.expected}")
    return kept if _agree(kept, warnings) else [x for x in kept if x.keyword not in _TEMPOS_RANGES]


def _switch(lines: Sequence[Line], prefix: str) -> Line | None:
    """The line, if any, by which this law is switched off."""
    modes, amplitude, tempos = (find(lines, key) for key in (prefix + "C", prefix + "AMP", "RNAMP"))
    if modes and modes.number == 0:
        return modes
    if amplitude:
        # tempo2 takes a logarithm of exactly 0 to mean that none was given.
        return amplitude if amplitude.number <= NO_AMPLITUDE or amplitude.number == 0 else None
    return tempos if tempos and tempos.number == 0 else None


def _agree(lines: Sequence[Line], warnings: list[str]) -> bool:
    """Whether red noise that is stated for both TEMPO and tempo2 is the same in the two."""
    given = {
        x.keyword: x for x in lines if re.fullmatch("RNAMP|RNIDX|TNREDAMP|TNREDGAM", x.keyword)
    }
    if len(given) < 4:
        return True
    value = {keyword: float(line.number) for keyword, line in given.items()}
    amplitude = math.log10(value["RNAMP"] / RNAMP_PER_TNREDAMP) if value["RNAMP"] else -math.inf
    if max(abs(amplitude - value["TNREDAMP"]), abs(value["RNIDX"] + value["TNREDGAM"])) < _ROUNDING:
        return True
    warnings.append(
        f"{given['RNAMP'].where}: RNAMP and RNIDX state other red noise than TNREDAMP and "
        "TNREDGAM. The latter are used, as in PINT."
    )
    return False
