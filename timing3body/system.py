"""A pulsar and its companions, in the units of the par file."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

from timing3body.errors import InputError, UnphysicalError
from timing3body.parameters import (
    DEFAULT_PULSAR_MASS,
    DYNAMICS_NAMES,
    MOST_HARMONICS,
    NODE_FORM,
    PARAMETERS,
    PERIASTRON_FORM,
    RELATIVITY_LEVELS,
    TERM_ROLES,
    Role,
    Scope,
    is_date,
    keywords_in,
    role_of,
    stem,
)

if TYPE_CHECKING:  # it needs numpy, which would slow down --help
    from timing3body.sky import Sky

MAX_COMPANIONS = 9

_Class = TypeVar("_Class", bound=type)
_FIELDS = {
    scope: {name: name.lower() for name in keywords_in(scope)} for scope in ("system", "companion")
}


def _with_fields(scope: Scope) -> Callable[[_Class], _Class]:
    """Give a dataclass an optional field for each row of the table that it does not declare."""

    def add_fields(owner: _Class) -> _Class:
        annotations = dict(owner.__annotations__)
        for name in _FIELDS[scope].values():
            if name not in annotations:
                annotations[name] = float | None
                setattr(owner, name, None)
        owner.__annotations__ = annotations
        return owner

    return add_fields


def _given(owner: object, scope: Scope) -> dict[str, float]:
    values = ((name, getattr(owner, field)) for name, field in _FIELDS[scope].items())
    return {name: number for name, number in values if number is not None}


@dataclass(frozen=True, kw_only=True)
@_with_fields("companion")
class Companion:
    """Osculating Jacobi elements of one orbit. Each field is a par keyword in lower case.

    `timing3body.parameters` has their meanings and units.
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
        for name, expected in self._violations(given):
            keyword = name + self.suffix
            raise UnphysicalError(f"{keyword} is {given[name]}", expected, keyword=keyword)
        if self.eccentricity >= 1:
            raise UnphysicalError(
                f"orbit {self.label} has eccentricity {self.eccentricity:g}",
                "a bound orbit needs less than 1",
                keyword=form[0] + self.suffix,
            )

    def _violations(self, given: dict[str, float]) -> Iterator[tuple[str, str]]:
        """Each keyword whose value cannot be used, with what is expected of it."""
        for name, number in given.items():
            if not math.isfinite(number):
                yield name, "expected a finite number"
            elif name == "PB" and number <= 0:
                yield name, "expected a positive period"
            elif name == "SINI" and not 0 <= number <= 1:
                yield name, "expected a number from 0 to 1"
            elif name == "STIGMA" and number <= 0:
                yield name, "expected a positive number"
            elif name == "NHARMS" and number > MOST_HARMONICS:
                yield name, f"expected at most {MOST_HARMONICS}; or give STIGMA in place of H4"
            elif name in ("EDOT", "GAMMA") and not self.eccentricity:
                yield name, "it needs an eccentric orbit"
            elif name in ("H4", "STIGMA") and "H3" not in given:
                yield name, "it needs H3 beside it"
            elif name == "H4" and "STIGMA" in given:
                yield name, "give either H4 or STIGMA"
            elif name == "H3" and "SINI" in given and "M2" in given:
                yield name, "give the Shapiro delay either by H3, or by M2 and SINI"

    def __repr__(self) -> str:
        """Without the many terms that are not set."""
        values = "".join(f"{name.lower()}={value!r}, " for name, value in self._values.items())
        return f"Companion({values}suffix={self.suffix!r})"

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
        return dict(self._values)

    @cached_property
    def _values(self) -> dict[str, float]:
        return _given(self, "companion")

    def terms(self) -> dict[str, float]:
        """Those of `given` that are post-Keplerian terms."""
        return {name: value for name, value in self._values.items() if role_of(name) in TERM_ROLES}

    @property
    def drifts(self) -> bool:
        """Whether a term counts from T0 or TASC, which then cannot move without changing it."""
        return any(role_of(name) is Role.DRIFT for name in self._values)

    @property
    def has_shapiro_terms(self) -> bool:
        """Whether its own terms give its Shapiro delay, in place of RELATIVITY."""
        return "H3" in self._values or self._values.keys() >= {"M2", "SINI"}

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
@_with_fields("system")
class System:
    """A pulsar with its companions, which are kept in order of period.

    `epoch` is the MJD (TDB) at which the elements osculate, and `free` holds the keywords that
    carry a fit flag. `sky` is set where `kopeikin` needs it.
    Every other field is a par keyword in lower case, as in `parameters`.
    """

    companions: tuple[Companion, ...]
    epoch: float
    mpsr: float = DEFAULT_PULSAR_MASS
    coplanar: bool = True
    dynamics: str = "nbody"
    relativity: str = "none"
    free: frozenset[str] = frozenset()
    kopeikin: bool = False
    sky: "Sky | None" = None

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
        if self.kopeikin and self.coplanar:
            raise InputError("KOPEIKIN Y needs orbits in three dimensions; set COPLANAR N")
        if self.relativity not in RELATIVITY_LEVELS:
            raise InputError(
                f"RELATIVITY is {self.relativity!r}; expected {' or '.join(RELATIVITY_LEVELS)}"
            )

    def given(self) -> dict[str, float]:
        """The values that are set for the whole system, by keyword."""
        return _given(self, "system")

    @cached_property
    def _entries(self) -> dict[str, float]:
        ordered = sorted(self.companions, key=lambda companion: companion.label)
        own = {name + c.suffix: number for c in ordered for name, number in c.given().items()}
        return own | self.given()

    def keywords(self) -> tuple[str, ...]:
        """The numerical keywords that have a value, in the order of a par file."""
        return tuple(self._entries)

    def free_keywords(self) -> tuple[str, ...]:
        """Those of `keywords` that carry a fit flag."""
        return tuple(name for name in self._entries if name in self.free)

    def values(self) -> dict[str, float]:
        """Values by keyword, as in a par file: times are MJD."""
        return {
            keyword: number + (self.epoch if is_date(keyword) else 0.0)
            for keyword, number in self._entries.items()
        }

    def shifted(self, offsets: Mapping[str, float]) -> "System":
        """A copy with each keyword changed by its offset, in the unit of the par file."""
        if unknown := offsets.keys() - self._entries.keys():
            raise InputError(f"{', '.join(sorted(unknown))}: not set in this system")
        moves = {
            name: offsets[self.first_node]
            for name in self.carried_nodes()
            if self.first_node in offsets
        }
        moves |= {name: moves.get(name, 0.0) + offset for name, offset in offsets.items()}
        return self.changed(
            {k: self._entries.get(k, 0.0) + float(move) for k, move in moves.items()}
        )

    @property
    def first_node(self) -> str:
        """The keyword of the node that gives the whole system's turn on the sky."""
        return "KOM" + min(companion.suffix for companion in self.companions)

    def carried_nodes(self) -> list[str]:
        """The held nodes, which turn with a free `first_node` under KOPEIKIN Y."""
        if not (self.kopeikin and self.first_node in self.free):
            return []
        return [name for c in self.companions if (name := "KOM" + c.suffix) not in self.free]

    def changed(self, values: Mapping[str, float | None]) -> "System":
        """A copy with these keywords set, or removed by None. Dates count days from the epoch."""
        fields: dict[str | None, dict[str, Any]] = {}
        for keyword, number in values.items():
            name = stem(keyword)
            owner = keyword.removeprefix(name) if PARAMETERS[name].scope == "companion" else None
            fields.setdefault(owner, {})[name.lower()] = number
        companions = tuple(
            replace(c, **fields[c.suffix]) if c.suffix in fields else c for c in self.companions
        )
        free = self.free - {keyword for keyword, number in values.items() if number is None}
        return replace(self, companions=companions, free=free, **fields.get(None, {}))

    def free_mass(self, companion: Companion) -> str | None:
        """The keyword by which a fit weighs this companion, if it does."""
        flagged = (name + companion.suffix for name in ("MRATIO", "KIN"))
        return next((keyword for keyword in flagged if keyword in self.free), None)

    @property
    def uses_masses(self) -> bool:
        """Whether the companions' masses act, through their pull or through relativity."""
        return self.dynamics != "keplerian" or self.relativity != "none"

    def integrated_effects(self) -> list[str]:
        """The effects beyond Newton's gravity that are switched on, as a par file names them."""
        forces = [
            keyword
            for keyword, number in self._entries.items()
            if role_of(keyword) is Role.FORCE and (number or keyword in self.free)
        ]
        return forces if self.relativity == "none" else [f"RELATIVITY {self.relativity}", *forces]

    def newtonian(self) -> "System":
        """A copy without relativity and extra forces."""
        forces = (keyword for keyword in self._entries if role_of(keyword) is Role.FORCE)
        return replace(self.changed(dict.fromkeys(forces)), relativity="none")

    def under(self, dynamics: str | None) -> "System":
        """The same numbers under another dynamics. Only nbody keeps relativity and forces."""
        if dynamics is None:
            return self
        name = dynamics_name(dynamics)
        return replace(self if name == "nbody" else self.newtonian(), dynamics=name)

    def with_tilts(self) -> "System":
        """A copy with COPLANAR N. Orbits that shared a plane share their node."""
        if not self.coplanar:
            return self
        node = self._entries.get(self.first_node)
        nodes = {"KOM" + companion.suffix: node for companion in self.companions}
        return replace(self.changed(nodes) if node is not None else self, coplanar=False)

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


def dynamics_name(name: str) -> str:
    """The standard spelling of the name of a dynamics."""
    if (known := name.strip().lower()) not in DYNAMICS_NAMES:
        raise InputError(f"unknown dynamics {name!r}; expected one of {', '.join(DYNAMICS_NAMES)}")
    return known


def left_out(given: System, used: System) -> list[str]:
    """A sentence for each effect that `System.under` has dropped."""
    return [
        f"{name} is left out of DYNAMICS {used.dynamics}; nbody would keep it."
        for name in given.integrated_effects()
        if name not in used.integrated_effects()
    ]
