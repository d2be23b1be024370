"""The linear theory of a planetary system's interaction (Malhotra 1993, eqs. 9 and 21 to 37)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from timing3body.errors import UnphysicalError
from timing3body.numerics import Array, complex_step
from timing3body.orbits import Orbits
from timing3body.theory.kepler import with_gravity_scaled
from timing3body.theory.pair import PairCoefficients, nearest_resonance, pair_coefficients


@dataclass(frozen=True)
class Planets:
    """Elements in the convention of Malhotra 1993, with all angles counted from one direction.

    Each array has the shape (batch, planets). The mean motion `n` is in rad/s, the axis `a` and the
    pulsar's projected axis `x` are in light-seconds, and angles are in radians. `h` and `k` are e
    sin ϖ and e cos ϖ, and `mratio` is the planet's mass over the pulsar's.
    """

    n: Array
    a: Array
    x: Array
    longitude: Array
    h: Array
    k: Array
    mratio: Array
    origin: Array  # the angle from the common direction to each orbit's ascending node

    @classmethod
    def from_orbits(cls, orbits: Orbits) -> "Planets":
        """Convert our Jacobi elements to the paper's, at the same positions and velocities."""
        # Eq. 9 has n²a³ = G m* η_j / η_{j−1}, where we have G η_j.
        factor = 1 / (orbits.interior - orbits.mratio)
        with np.errstate(invalid="ignore"):
            axis, longitude, h, k = with_gravity_scaled(
                orbits.longitude, orbits.h, orbits.k, factor
            )
        if not np.all(axis.real > 0):
            raise UnphysicalError(
                "the companions are too heavy for a planetary theory", "use DYNAMICS nbody"
            )
        # Tilt each plane onto the first about their mutual node (the paper's footnote 2).
        to_node, past_node = orbits.axes()
        origin = complex_step.arctan2(
            (to_node * past_node[:, :1] - past_node * to_node[:, :1]).sum(axis=-1),
            (to_node * to_node[:, :1] + past_node * past_node[:, :1]).sum(axis=-1),
        )
        cos, sin = np.cos(origin), np.sin(origin)
        return cls(
            n=orbits.n * np.sqrt(factor / axis**3),
            a=orbits.a * axis,
            x=orbits.x * axis,
            longitude=longitude + origin,
            h=h * cos + k * sin,
            k=k * cos - h * sin,
            mratio=orbits.mratio,
            origin=origin,
        )


@dataclass(frozen=True)
class Interaction:
    """One pair of planets, next to the resonance j:j−1. `alpha` is the ratio of their axes."""

    planets: Planets
    inner: int
    outer: int
    j: int
    alpha: Array
    coefficients: PairCoefficients

    @classmethod
    def between(cls, planets: Planets, inner: int, outer: int) -> "Interaction":
        """The interaction of the planets with the indices `inner` and `outer`."""
        inner_n, outer_n = planets.n[0, [inner, outer]].real
        if inner_n <= outer_n:
            raise UnphysicalError("two companions share one orbit", "use DYNAMICS nbody")
        j = nearest_resonance(inner_n, outer_n)
        alpha = planets.a[:, inner] / planets.a[:, outer]
        return cls(planets, inner, outer, j, alpha, pair_coefficients(alpha, j))

    @property
    def inner_strength(self) -> Array:
        """(m₂/m*) n₁ α, the factor on every rate of the inner planet."""
        return self.planets.mratio[:, self.outer] * self.planets.n[:, self.inner] * self.alpha  # type: ignore[no-any-return]

    @property
    def outer_strength(self) -> Array:
        """(m₁/m*) n₂, the factor on every rate of the outer planet."""
        return self.planets.mratio[:, self.inner] * self.planets.n[:, self.outer]

    @property
    def detuning(self) -> Array:
        """The rate of the resonant angle φ = j λ₂ − (j − 1) λ₁."""
        n = self.planets.n
        return self.j * n[:, self.outer] - (self.j - 1) * n[:, self.inner]  # type: ignore[no-any-return]

    def forced_eccentricity(self, matrix: Array) -> Array:
        """The amplitude F of the eccentricity that the resonance forces on every planet.

        `matrix` comes from `secular_matrix`. See eqs. 23 and 37 of Malhotra 1993.
        """
        if np.any(self.detuning.real == 0):
            raise UnphysicalError(
                f"two periods are in exact {self.j}:{self.j - 1} resonance", "use DYNAMICS nbody"
            )
        forcing = np.zeros_like(self.planets.n)
        forcing[:, self.inner] = self.inner_strength * self.coefficients.c1[0]
        forcing[:, self.outer] = self.outer_strength * self.coefficients.c2[0]
        response = self.detuning[:, None, None] * np.eye(forcing.shape[1]) - matrix
        return np.linalg.solve(response, forcing[..., None])[..., 0]

    def lock_ratio(self) -> float:
        """The resonance's half-width over the distance to it, in the pendulum model.

        At 1 and above, φ can librate.
        """
        planets, pair = self.planets, [self.inner, self.outer]
        c = np.array([self.coefficients.c1[0, 0], self.coefficients.c2[0, 0]]).real
        strength = np.abs([self.inner_strength[0], self.outer_strength[0]])
        detuning = abs(self.detuning[0])
        if detuning == 0:
            return np.inf
        free = np.hypot(c @ planets.h[0, pair].real, c @ planets.k[0, pair].real)
        forced = strength @ c**2 / detuning
        stiffness = 3 * strength @ (planets.n[0, pair].real * [(self.j - 1) ** 2, self.j**2])
        return float(2 * np.sqrt(stiffness * (free + forced)) / detuning)


def secular_matrix(planets: Planets, pairs: Iterable[Interaction], *, nodes: bool = False) -> Array:
    """The matrix A of Malhotra 1993, eq. 22, in the unit of the mean motions.

    It sums over `pairs`, and has the shape (batch, planets, planets). The free eccentricities obey
    dh/dt = A k and dk/dt = −A h. With `nodes` it is the matching matrix of the inclinations.
    """
    matrix = np.zeros((*planets.n.shape, planets.n.shape[1]), planets.n.dtype)
    for pair in pairs:
        for planet, other, strength in (
            (pair.inner, pair.outer, pair.inner_strength),
            (pair.outer, pair.inner, pair.outer_strength),
        ):
            own, mutual = pair.coefficients.a1[0], pair.coefficients.a2[0]
            matrix[:, planet, planet] += strength * (-own if nodes else own)
            matrix[:, planet, other] = strength * (own if nodes else mutual)
    return matrix
