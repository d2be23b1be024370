"""The table of parameters. The reader, the plugin, the fit and the manual all follow it."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from timing3body.constants import SPEED_OF_LIGHT

DYNAMICS_NAMES = ("keplerian", "malhotra", "series", "nbody")  # from the simplest to the most exact
RELATIVITY_LEVELS = ("none", "delays", "1pn")
DEFAULT_PULSAR_MASS = 1.4

Scope = Literal["system", "companion"]


class Role(Enum):
    """What a parameter does to the delay, which decides when a fit can move it."""

    ELEMENT = auto()  # shapes one fixed ellipse
    MASS = auto()  # acts through the interaction and through relativity
    NODE = auto()  # turns one orbit about the line of sight
    FORCE = auto()  # the strength of an extra force, which must be integrated


@dataclass(frozen=True)
class Definition:
    """One numerical keyword. `System` or `Companion` has a field of its name in lower case.

    `unit` is astropy's name for the par file's unit; MJD marks a date. A TCB value becomes a TDB
    one when multiplied by (1 + 1.55e-8) to the `tcb_power`. The kernels get a force or a term
    multiplied by `to_seconds`, which brings it to radians and to seconds with G = c = 1.
    """

    keyword: str
    role: Role
    unit: str
    meaning: str
    scope: Scope = "companion"
    aliases: tuple[str, ...] = ()
    tcb_power: int = 0
    to_seconds: float = 1.0

    @property
    def dynamics(self) -> tuple[str, ...]:
        """Those that support the parameter."""
        return ("nbody",) if self.role is Role.FORCE else DYNAMICS_NAMES


_TABLE = (
    Definition("PB", Role.ELEMENT, "d", "orbital period", tcb_power=-1),
    Definition("A1", Role.ELEMENT, "lsec", "the pulsar's projected semi-major axis", tcb_power=-1),
    Definition("ECC", Role.ELEMENT, "", "eccentricity", aliases=("E",)),
    Definition("OM", Role.ELEMENT, "deg", "longitude of the pulsar's periastron"),
    Definition("T0", Role.ELEMENT, "MJD", "time of periastron"),
    Definition("EPS1", Role.ELEMENT, "", "ECC sin OM"),
    Definition("EPS2", Role.ELEMENT, "", "ECC cos OM"),
    Definition("TASC", Role.ELEMENT, "MJD", "time of zero mean longitude"),
    Definition("MRATIO", Role.MASS, "", "the companion's mass over the pulsar's"),
    Definition("KIN", Role.MASS, "deg", "inclination"),
    Definition("KOM", Role.NODE, "deg", "longitude of the ascending node"),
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
)
PARAMETERS = {row.keyword: row for row in _TABLE}
_SPELLINGS = {name: row for row in _TABLE for name in (row.keyword, *row.aliases)}

PERIASTRON_FORM = ("ECC", "OM", "T0")
NODE_FORM = ("EPS1", "EPS2", "TASC")


@dataclass(frozen=True)
class Setting:
    """A keyword of the whole system that chooses among words; with no `choices`, Y or N."""

    keyword: str
    meaning: str
    choices: tuple[str, ...] = ()


SETTINGS = (
    Setting("DYNAMICS", "the law of motion", DYNAMICS_NAMES),
    Setting("COPLANAR", "whether the orbits share one plane"),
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
