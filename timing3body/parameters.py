"""The table of parameters. The reader, the plugin, the fit and the manual all follow it."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from timing3body.constants import DAY, SPEED_OF_LIGHT, SUN_SECONDS, YEAR_DAYS

DYNAMICS_NAMES = ("keplerian", "malhotra", "series", "nbody")  # from the simplest to the most exact
RELATIVITY_LEVELS = ("none", "delays", "1pn")
DEFAULT_PULSAR_MASS = 1.4
MOST_FREQUENCY_DERIVATIVES, MOST_HARMONICS = 20, 30

Scope = Literal["system", "companion"]


class Role(Enum):
    """What a parameter does to the delay, which decides when a fit can move it."""

    ELEMENT = auto()  # shapes one fixed ellipse
    MASS = auto()  # acts through the interaction and through relativity
    NODE = auto()  # turns one orbit about the line of sight
    FORCE = auto()  # the strength of an extra force, which must be integrated
    DRIFT = auto()  # a post-Keplerian term that changes an ellipse, from its T0 or TASC on
    DELAY = auto()  # a post-Keplerian term that is a delay of its own


TERM_ROLES = (Role.DRIFT, Role.DELAY)


@dataclass(frozen=True)
class Definition:
    """One numerical keyword. `System` or `Companion` has a field of its name in lower case.

    `unit` is astropy's name for the par file's unit; MJD marks a date. A TCB value becomes a TDB
    one when multiplied by (1 + 1.55e-8) to the `tcb_power`. The kernels get a force or a term
    multiplied by `to_seconds`, which brings it to radians and to seconds with G = c = 1. With
    `tempo_scale`, a value above 1e-7 in a par file is in units of 1e-12.
    """

    keyword: str
    role: Role
    unit: str
    meaning: str
    scope: Scope = "companion"
    aliases: tuple[str, ...] = ()
    tcb_power: int = 0
    to_seconds: float = 1.0
    tempo_scale: bool = False

    @property
    def dynamics(self) -> tuple[str, ...]:
        """Those that support the parameter."""
        return ("keplerian", "nbody") if self.role is Role.FORCE else DYNAMICS_NAMES


_DEGREE_A_YEAR = math.radians(1) / (YEAR_DAYS * DAY)
_TABLE = (
    Definition("PB", Role.ELEMENT, "d", "orbital period", tcb_power=-1, to_seconds=DAY),
    Definition("A1", Role.ELEMENT, "lsec", "the pulsar's projected semi-major axis", tcb_power=-1),
    Definition("ECC", Role.ELEMENT, "", "eccentricity", aliases=("E",)),
    Definition("OM", Role.ELEMENT, "deg", "longitude of the pulsar's periastron"),
    Definition("T0", Role.ELEMENT, "MJD", "time of periastron", to_seconds=DAY),
    Definition("EPS1", Role.ELEMENT, "", "ECC sin OM"),
    Definition("EPS2", Role.ELEMENT, "", "ECC cos OM"),
    Definition("TASC", Role.ELEMENT, "MJD", "time of zero mean longitude", to_seconds=DAY),
    Definition("MRATIO", Role.MASS, "", "the companion's mass over the pulsar's"),
    Definition("KIN", Role.MASS, "deg", "inclination"),
    Definition("KOM", Role.NODE, "deg", "longitude of the ascending node"),
    Definition("PBDOT", Role.DRIFT, "", "rate of PB", tempo_scale=True),
    Definition("A1DOT", Role.DRIFT, "lsec / s", "rate of A1", aliases=("XDOT",), tempo_scale=True),
    Definition(
        "OMDOT", Role.DRIFT, "deg / yr", "rate of OM", tcb_power=1, to_seconds=_DEGREE_A_YEAR
    ),
    Definition(
        "EDOT",
        Role.DRIFT,
        "1 / s",
        "rate of ECC",
        aliases=("ECCDOT",),
        tcb_power=1,
        tempo_scale=True,
    ),
    Definition("EPS1DOT", Role.DRIFT, "1e-12 / s", "rate of EPS1", tcb_power=1, to_seconds=1e-12),
    Definition("EPS2DOT", Role.DRIFT, "1e-12 / s", "rate of EPS2", tcb_power=1, to_seconds=1e-12),
    *(
        Definition(
            f"FB{n}", Role.DRIFT, f"1 / s{n + 1}", f"derivative {n} of 1/PB", tcb_power=n + 1
        )
        for n in range(1, MOST_FREQUENCY_DERIVATIVES + 1)
    ),
    Definition("GAMMA", Role.DELAY, "s", "amplitude of the Einstein delay", tcb_power=-1),
    Definition(
        "M2",
        Role.DELAY,
        "solMass",
        "the Shapiro delay's mass",
        tcb_power=-1,
        to_seconds=SUN_SECONDS,
    ),
    Definition("SINI", Role.DELAY, "", "the Shapiro delay's sin i"),
    Definition("H3", Role.DELAY, "s", "third harmonic of the Shapiro delay", tcb_power=-1),
    Definition("H4", Role.DELAY, "s", "its fourth harmonic", tcb_power=-1),
    Definition(
        "STIGMA", Role.DELAY, "", "the ratio of its harmonics", aliases=("VARSIGMA", "STIG")
    ),
    Definition("NHARMS", Role.DELAY, "", "its highest harmonic, with H4", aliases=("NHARM",)),
    Definition("MPSR", Role.MASS, "solMass", "the pulsar's mass", "system", tcb_power=-1),
    Definition(
        "ARAD",
        Role.FORCE,
        "m / s2",
        "a constant outward acceleration of the companions",
        "system",
        tcb_power=1,
        to_seconds=1 / SPEED_OF_LIGHT,
    ),
    Definition(
        "SEPDELTA", Role.FORCE, "", "Δ: the pulsar and a companion attract with G(1 + Δ)", "system"
    ),
)
PARAMETERS = {row.keyword: row for row in _TABLE}
_SPELLINGS = {name: row for row in _TABLE for name in (row.keyword, *row.aliases)}

PERIASTRON_FORM = ("ECC", "OM", "T0")
NODE_FORM = ("EPS1", "EPS2", "TASC")
SIZE_AND_PHASE = ("PB", "FB0", "A1", "T0", "TASC")  # an orbit's elements that are not its shape


@dataclass(frozen=True)
class Setting:
    """A keyword of the whole system that chooses among words; with no `choices`, Y or N."""

    keyword: str
    meaning: str
    choices: tuple[str, ...] = ()


SETTINGS = (
    Setting("DYNAMICS", "the law of motion", DYNAMICS_NAMES),
    Setting("COPLANAR", "whether the orbits share one plane"),
    Setting("KOPEIKIN", "whether the orbits couple to proper motion and parallax"),
    Setting("RELATIVITY", "which relativistic effects follow from the masses", RELATIVITY_LEVELS),
)


def stem(keyword: str) -> str:
    """A keyword without its companion's suffix: PB for PB_2."""
    return keyword.partition("_")[0]


def definition_of(keyword: str) -> Definition | None:
    """The row of any spelling of a keyword, with or without a suffix; None if it is not ours."""
    return _SPELLINGS.get(stem(keyword))


def role_of(keyword: str) -> Role:
    """The role of one of our keywords, with or without a suffix."""
    return PARAMETERS[stem(keyword)].role


def keywords_in(scope: Scope) -> tuple[str, ...]:
    return tuple(row.keyword for row in _TABLE if row.scope == scope)


def is_date(keyword: str) -> bool:
    """Whether one of our keywords is an MJD, which a `Companion` counts from the system's epoch."""
    return PARAMETERS[stem(keyword)].unit == "MJD"
