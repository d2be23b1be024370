"""What is measured of a distant companion, whether by TOAs or by the values of a par file.

Units are seconds (G = c = 1). z is the delay by the companion, so Fₙ = −F0·dⁿ⁺¹z/dtⁿ⁺¹ (Joshi &
Rasio 1997).
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitters.diagnostics.noise_check import NoiseCheck
from timing3body.constants import DAY
from timing3body.numerics import Array
from timing3body.parfile import ParFile
from timing3body.parfile.lines import parse_lines
from timing3body.parfile.orbit import split_keyword
from timing3body.parfile.tempo_scale import as_meant
from timing3body.theory.distant import derivatives, mean_anomaly, places


class Measured(NamedTuple):
    value: float
    error: float


class Arcs(NamedTuple):
    """Many orbits: their mean motion, their eccentricity, and their mean anomaly at the epoch."""

    n: Array
    eccentricity: Array
    anomaly: Array

    @classmethod
    def of(cls, log_period: Array, eccentricity: Array, true_anomaly: Array) -> "Arcs":
        rate = math.tau * np.exp(-log_period)
        return cls(rate, eccentricity, mean_anomaly(true_anomaly, eccentricity))

    def take(self, rows: Array | slice) -> "Arcs":
        return Arcs(*(part[rows] for part in self))

    def acceleration(self) -> Array:
        """That of the two coordinates in the plane, at the epoch: (orbits, 2)."""
        return derivatives(*self, 2)[..., 2]


@dataclass(frozen=True, eq=False, kw_only=True)
class Spin:
    """Numbers that are linear in z, each mostly one derivative: the second, the third, and so on.

    `values[0]` is an acceleration. `whitener` is upper triangular, so only its first row depends on
    that one. With `nodes` (s from the `epoch`), the values are `operator`·z(nodes); without, they
    are the derivatives of these `orders` at the epoch. `significant` counts the values after the
    first that stand out from zero.
    """

    epoch: float  # MJD
    span: float  # s
    values: Array
    whitener: Array
    significant: int
    orders: tuple[int, ...] = ()
    nodes: Array | None = None
    operator: Array | None = None

    def response(self, arcs: Arcs) -> Array:
        """The values for one second of x·sin ω, and of x·cos ω: (orbits, 2, values)."""
        if self.nodes is None or self.operator is None:
            return derivatives(*arcs, max(self.orders))[..., self.orders]
        return np.asarray(places(*arcs, self.nodes) @ self.operator.T)

    @cached_property
    def acceleration(self) -> Measured:
        """The first value on its own."""
        error = np.linalg.norm(np.linalg.inv(self.whitener)[0])
        return Measured(float(self.values[0]), float(error))


@dataclass(frozen=True, kw_only=True)
class InnerOrbit:
    """The size and shape of the known binary. `periastron` is ω, and `sine` any stated sin i."""

    n: float
    x: float
    eccentricity: float
    periastron: float
    sine: float | None = None

    @classmethod
    def of(cls, values: dict[str, float]) -> "InnerOrbit | None":
        """From `orbital_values`."""
        if "A1" not in values:
            return None
        shape = complex(values.get("EPS2", 0.0), values.get("EPS1", 0.0))
        angle = math.radians(values["OM"]) if "OM" in values else math.atan2(shape.imag, shape.real)
        tilt = math.sin(math.radians(values["KIN"])) if "KIN" in values else None
        return cls(
            n=math.tau * (values.get("FB0") or 1 / (values["PB"] * DAY)),
            x=values["A1"],
            eccentricity=values.get("ECC", abs(shape)),
            periastron=angle,
            sine=values.get("SINI") or tilt,
        )


def orbital_values(par: ParFile, suffix: str = "") -> dict[str, float]:
    """The numbers of one orbit, whichever model has it, by keyword without the suffix."""
    found = {}
    for line in parse_lines(par.text().splitlines(), par.source):
        name, own = split_keyword(line.keyword) or (
            line.keyword,
            "" if "FB" in line.keyword else None,
        )
        if own == suffix and line.word.upper() != "KIN":
            found[name] = float(as_meant(name, line.number))
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurements:
    """`par` has the fitted values. `derivatives` has F1, F2, … at its PEPOCH, to be reported.

    `period_drift` is PBDOT/PB at the spin's epoch. `drifts` has the other ones by name, in seconds
    and radians. `log_odds` is ln B of a companion against the best hypothesis without
    one, and `noise_check` describes the better of the two. Both are None without TOAs.
    """

    par: ParFile
    spin: Spin
    derivatives: dict[str, Measured]
    inner: InnerOrbit | None = None
    period_drift: Measured | None = None
    drifts: dict[str, Measured] = field(default_factory=dict)
    log_odds: float | None = None
    noise_check: NoiseCheck | None = None

    def drift_rows(self) -> Array:
        """What each of the `drifts` is, in the rates of ln A1, e sin ω and e cos ω."""
        assert self.inner is not None
        sin, cos = math.sin(self.inner.periastron), math.cos(self.inner.periastron)
        rows = {
            "A1DOT": [self.inner.x, 0, 0],
            "EDOT": [0, sin, cos],
            "OMDOT": np.array([0, cos, -sin]) / max(self.inner.eccentricity, 1e-30),
            "EPS1DOT": [0, 1, 0],
            "EPS2DOT": [0, 0, 1],
        }
        return np.reshape([rows[name] for name in self.drifts], (-1, 3))
