"""A pulsar and its companions, in the units of the par file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from timing3body.errors import InputError, UnphysicalError

MAX_COMPANIONS = 9
DEFAULT_PULSAR_MASS = 1.4
RELATIVITY_LEVELS = ("none", "delays", "1pn")

PERIASTRON_FORM = ("ECC", "OM", "T0")
NODE_FORM = ("EPS1", "EPS2", "TASC")
KEPLERIAN_KEYWORDS = ("PB", "A1", *PERIASTRON_FORM, *NODE_FORM)
COMPANION_KEYWORDS = (*KEPLERIAN_KEYWORDS, "MRATIO", "KIN", "KOM")
SYSTEM_KEYWORDS = ("MPSR", "ARAD")
TIME_KEYWORDS = ("T0", "TASC")
UNITS = {
    "PB": "d",
    "A1": "lsec",
    "ECC": "",
    "OM": "deg",
    "T0": "MJD",
    "EPS1": "",
    "EPS2": "",
    "TASC": "MJD",
    "MRATIO": "",
    "KIN": "deg",
    "KOM": "deg",
    "MPSR": "solMass",
    "ARAD": "m / s2",
}


def stem(keyword: str) -> str:
    """A keyword without its companion's suffix: PB for PB_2."""
    return keyword.partition("_")[0]


@dataclass(frozen=True, kw_only=True)
class Companion:
    """Osculating Jacobi elements of one orbit. Each field is a par keyword in lower case.

    Give either `ecc`, `om`, `t0` or `eps1`, `eps2`, `tasc`. The two times count days from the
    system's epoch, because a float MJD resolves only a microsecond.
    """

    pb: float
    a1: float
    ecc: float | None = None
    om: float | None = None
    t0: float | None = None
    eps1: float | None = None
    eps2: float | None = None
    tasc: float | None = None
    mratio: float | None = None
    kin: float | None = None
    kom: float | None = None
    suffix: str = ""

    def __post_init__(self) -> None:
        given = self.given()
        form = NODE_FORM if given.keys() & set(NODE_FORM) else PERIASTRON_FORM
        if form == NODE_FORM and given.keys() & set(PERIASTRON_FORM):
            raise InputError(
                f"orbit {self.label} mixes ECC, OM, T0 with EPS1, EPS2, TASC; give one set"
            )
        if missing := [name + self.suffix for name in form if name not in given]:
            raise InputError(f"orbit {self.label} lacks {', '.join(missing)}; add it")
        for name, number in given.items():
            if not math.isfinite(number):
                raise UnphysicalError(f"{name}{self.suffix} is {number}; expected a finite number")
        if self.pb <= 0:
            raise UnphysicalError(f"PB{self.suffix} is {self.pb}; expected a positive period")
        if self.eccentricity >= 1:
            raise UnphysicalError(
                f"orbit {self.label} has eccentricity {self.eccentricity:g}; "
                "a bound orbit needs less than 1"
            )

    @property
    def label(self) -> str:
        """The companion's number in the user's par file."""
        return self.suffix.lstrip("_") or "1"

    @property
    def eccentricity(self) -> float:
        if self.ecc is not None:
            return abs(self.ecc)
        return math.hypot(self.eps1 or 0.0, self.eps2 or 0.0)

    def given(self) -> dict[str, float]:
        """The values that are set, by keyword without suffix."""
        values = {name: getattr(self, name.lower()) for name in COMPANION_KEYWORDS}
        return {name: number for name, number in values.items() if number is not None}

    def in_node_form(self) -> "Companion":
        """The same orbit as EPS1, EPS2, TASC, which are regular at zero eccentricity."""
        if self.ecc is None or self.om is None or self.t0 is None:
            return self
        om = math.radians(self.om)
        return replace(
            self,
            ecc=None,
            om=None,
            t0=None,
            eps1=self.ecc * math.sin(om),
            eps2=self.ecc * math.cos(om),
            tasc=self.t0 - self.pb * self.om / 360,
        )

    def in_periastron_form(self) -> "Companion":
        """The same orbit as ECC, OM, T0."""
        if self.eps1 is None or self.eps2 is None or self.tasc is None:
            return self
        om = math.degrees(math.atan2(self.eps1, self.eps2)) % 360
        return replace(
            self,
            eps1=None,
            eps2=None,
            tasc=None,
            ecc=self.eccentricity,
            om=om,
            t0=self.tasc + self.pb * om / 360,
        )

    def passing_near(self, days: float) -> "Companion":
        """The same orbit, with T0 or TASC moved by whole periods to lie nearest to `days`."""
        field = "tasc" if self.t0 is None else "t0"
        passage = getattr(self, field)
        moved: dict[str, Any] = {field: passage + round((days - passage) / self.pb) * self.pb}
        return replace(self, **moved)


@dataclass(frozen=True, kw_only=True)
class System:
    """A pulsar with its companions, which are kept in order of period.

    `epoch` is the MJD (TDB) at which the elements osculate, and `free` holds the keywords that
    carry a fit flag.
    """

    companions: tuple[Companion, ...]
    epoch: float
    mpsr: float = DEFAULT_PULSAR_MASS
    coplanar: bool = True
    dynamics: str = "nbody"
    relativity: str = "none"
    arad: float | None = None  # m/s², outward positive
    free: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        ordered = tuple(sorted(self.companions, key=lambda companion: companion.pb))
        object.__setattr__(self, "companions", ordered)
        object.__setattr__(self, "free", frozenset(self.free))
        if not 1 <= len(ordered) <= MAX_COMPANIONS:
            raise InputError(f"expected 1 to {MAX_COMPANIONS} companions, got {len(ordered)}")
        if len({companion.suffix for companion in ordered}) < len(ordered):
            raise InputError("each companion needs a suffix of its own: '', '_2', '_3', …")
        if not 0 < self.mpsr < math.inf:
            raise UnphysicalError(f"MPSR is {self.mpsr}; expected a positive mass in solar masses")
        if self.relativity not in RELATIVITY_LEVELS:
            raise InputError(
                f"RELATIVITY is {self.relativity!r}; expected {' or '.join(RELATIVITY_LEVELS)}"
            )

    def _entries(self) -> Iterator[tuple[str, float]]:
        for companion in sorted(self.companions, key=lambda companion: companion.label):
            for name, number in companion.given().items():
                yield name + companion.suffix, number
        for name in SYSTEM_KEYWORDS:
            if (shared := getattr(self, name.lower())) is not None:
                yield name, shared

    def keywords(self) -> tuple[str, ...]:
        """The numerical keywords that have a value, in the order of a par file."""
        return tuple(keyword for keyword, _ in self._entries())

    def values(self) -> dict[str, float]:
        """Values by keyword, as in a par file: times are MJD."""
        return {
            keyword: number + (self.epoch if stem(keyword) in TIME_KEYWORDS else 0.0)
            for keyword, number in self._entries()
        }

    def shifted(self, offsets: Mapping[str, float]) -> "System":
        """A copy with each keyword changed by its offset."""
        if unknown := offsets.keys() - set(self.keywords()):
            raise InputError(f"{', '.join(sorted(unknown))}: not set in this system")

        def moved(owner: Any, names: tuple[str, ...], suffix: str) -> dict[str, Any]:
            return {
                name.lower(): getattr(owner, name.lower()) + float(offsets[name + suffix])
                for name in names
                if name + suffix in offsets
            }

        companions = tuple(
            replace(companion, **moved(companion, COMPANION_KEYWORDS, companion.suffix))
            for companion in self.companions
        )
        return replace(self, companions=companions, **moved(self, SYSTEM_KEYWORDS, ""))

    def check_separate(self) -> None:
        """Refuse orbits that reach into each other."""
        for inner, outer in pairwise(self.companions):
            reach = (inner.pb / outer.pb) ** (2 / 3) * (1 + inner.eccentricity)
            if reach >= 1 - outer.eccentricity:
                raise UnphysicalError(
                    f"orbits {inner.label} and {outer.label} cross: the inner one reaches "
                    f"{reach:.3f} of the outer one's semi-major axis, whose periastron lies at "
                    f"{1 - outer.eccentricity:.3f}; check their periods and eccentricities"
                )
