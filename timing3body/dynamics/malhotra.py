"""The closed-form solution of Malhotra 1993 (ApJ 407, 266), summed over pairs of planets."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.polynomial.chebyshev import chebint

from timing3body.dynamics.analytic import AnalyticDynamics, History, linear_trend
from timing3body.dynamics.base import Osculation
from timing3body.dynamics.ellipses import LONGITUDE, ROWS, H, K, X
from timing3body.dynamics.harmonics import Harmonics
from timing3body.dynamics.validity import closed_form_warnings
from timing3body.errors import UnphysicalError
from timing3body.numerics import Array
from timing3body.orbits import Orbits
from timing3body.theory.interaction import Interaction, Planets, secular_matrix
from timing3body.theory.kepler import with_gravity_scaled

_NEGLIGIBLE = 1e-8  # of the largest term
_MOST_PRECESSION = 150.0  # radians


@dataclass(frozen=True)
class Malhotra(AnalyticDynamics):
    """Conjunction, secular and near-resonant terms, to first order in the mass ratios."""

    def history(self, orbits: Orbits, reach: float) -> History:
        planets = Planets.from_orbits(orbits)
        count = planets.n.shape[1]
        pairs = [Interaction.between(planets, *pair) for pair in combinations(range(count), 2)]
        matrix = secular_matrix(planets, pairs)

        terms = _Terms(planets)
        drift = planets.n.copy()
        for pair in pairs:
            _add_axis_and_longitude(pair, terms, drift)
            _add_forced_eccentricity(pair, matrix, terms)
        harmonics = terms.harmonics()
        if not orbits.wrt:  # a term that is nothing may still have a derivative
            size = np.hypot(harmonics.cos[0], harmonics.sin[0]) * orbits.x.max()
            harmonics = harmonics.only(size > _NEGLIGIBLE * size.max(initial=0.0))

        # The trend starts from whatever makes the total osculate at the epoch.
        initial = np.stack([np.ones_like(drift), planets.longitude, planets.h, planets.k], axis=-1)
        start = initial - harmonics.at_epoch(count * ROWS).reshape(initial.shape)
        drift = drift - 1.5 * planets.n * (start[..., X] - 1)  # eq. 28
        free_h, free_k = _free_eccentricity(matrix * reach, start[..., H], start[..., K])
        trend = linear_trend(start, drift, reach, free_h.shape[-1] - 1)
        trend[:, :, H], trend[:, :, K] = free_h, free_k
        return _seen_from_earth(History(reach, trend, harmonics), planets)

    def osculation(self, orbits: Orbits, times: Array) -> Osculation:
        papers = super().osculation(orbits, times)
        factor = (orbits.interior - orbits.mratio).T
        axis, longitude, h, k = with_gravity_scaled(papers.longitude, papers.h, papers.k, factor)
        return papers._replace(
            n=papers.n * axis**-1.5, x=papers.x * axis, h=h, k=k, longitude=longitude
        )

    def range_warnings(self, orbits: Orbits) -> list[str]:
        return closed_form_warnings(orbits)


class _Terms:
    """Collects periodic terms; the X rows hold δa/a."""

    def __init__(self, planets: Planets) -> None:
        self._planets = planets
        nothing = planets.n[:, :0]
        self._index, self._cos, self._sin = [np.zeros((0, 5), np.int64)], [nothing], [nothing]

    def add(
        self, pair: Interaction, row: Array | int, p: Array, q: Array, cos: Array, sin: Array
    ) -> None:
        index = np.empty((cos.shape[1], 5), np.int64)
        for column, entry in enumerate((row, pair.inner, p, pair.outer, q)):
            index[:, column] = entry
        self._index.append(index)
        self._cos.append(cos)
        self._sin.append(sin)

    def harmonics(self) -> Harmonics:
        return Harmonics(
            self._planets.longitude,
            self._planets.n,
            np.concatenate(self._index),
            np.concatenate(self._cos, axis=1),
            np.concatenate(self._sin, axis=1),
        )


def _add_axis_and_longitude(pair: Interaction, terms: _Terms, drift: Array) -> None:
    """Eqs. 19 and 20, integrated term by term along the unperturbed orbits (eqs. 24 to 32).

    The Fourier series of P(ψ, α) takes the place of the appendix's elliptic integrals.
    """
    c, planets = pair.coefficients, pair.planets
    order = np.arange(1, c.conjunction.shape[-1])
    p, q = np.append(order, 1 - pair.j), np.append(-order, pair.j)
    frequency = p * planets.n[:, [pair.inner]] + q * planets.n[:, [pair.outer]]
    h1, h2 = planets.h[:, pair.inner], planets.h[:, pair.outer]
    k1, k2 = planets.k[:, pair.inner], planets.k[:, pair.outer]

    def amplitudes(conjunction: Array, c1: Array, c2: Array) -> tuple[Array, Array]:
        """Of cos and sin, for the harmonics of ψ and then for φ."""
        cos = np.column_stack([conjunction[:, 1:], c1 * k1 + c2 * k2])
        sin = np.zeros_like(cos)
        sin[:, -1] = c1 * h1 + c2 * h2
        return cos, sin

    e1e1, e2e2, e1e2 = h1 * h1 + k1 * k1, h2 * h2 + k2 * k2, h1 * h2 + k1 * k2
    inner_rate = (
        -2 * c.conjunction[1],
        c.c1[0] / 2 - 2 * c.c1[1],
        -2 * c.c2[1],
        c.a1[0] * e1e1 / 2 - c.a1[1] * (e1e1 + e2e2) + (c.a2[0] / 2 - 2 * c.a2[1]) * e1e2,
    )
    outer_rate = (
        2 * (c.conjunction[0] + c.conjunction[1]),
        2 * (c.c1[0] + c.c1[1]),
        2.5 * c.c2[0] + 2 * c.c2[1],
        c.a1[0] * e2e2 / 2
        + (c.a1[0] + c.a1[1]) * (e1e1 + e2e2)
        + (2.5 * c.a2[0] + 2 * c.a2[1]) * e1e2,
    )
    potential_cos, potential_sin = amplitudes(c.conjunction[0], c.c1[0], c.c2[0])
    for planet, multiple, strength, (conjunction, c1, c2, secular) in (
        (pair.inner, p, pair.inner_strength, inner_rate),
        (pair.outer, q, pair.outer_strength, outer_rate),
    ):
        gain = 2 * strength[:, None] * multiple / frequency
        axis_cos, axis_sin = gain * potential_cos, gain * potential_sin
        terms.add(pair, planet * ROWS + X, p, q, axis_cos, axis_sin)

        direct_cos, direct_sin = amplitudes(conjunction, c1, c2)
        rate_cos = strength[:, None] * direct_cos - 1.5 * planets.n[:, [planet]] * axis_cos
        rate_sin = strength[:, None] * direct_sin - 1.5 * planets.n[:, [planet]] * axis_sin
        row = planet * ROWS + LONGITUDE
        terms.add(pair, row, p, q, -rate_sin / frequency, rate_cos / frequency)
        drift[:, planet] += strength * (conjunction[:, 0] + secular)


def _add_forced_eccentricity(pair: Interaction, matrix: Array, terms: _Terms) -> None:
    """The F sin φ and F cos φ of eq. 34."""
    forced = pair.forced_eccentricity(matrix)
    first_rows = np.arange(forced.shape[1]) * ROWS
    p, q = np.array(1 - pair.j), np.array(pair.j)
    terms.add(pair, first_rows + H, p, q, np.zeros_like(forced), forced)
    terms.add(pair, first_rows + K, p, q, forced, np.zeros_like(forced))


def _free_eccentricity(matrix: Array, h: Array, k: Array) -> tuple[Array, Array]:
    """Chebyshev coefficients of the solution of h′ = A k, k′ = −A h on −1 ≤ t ≤ 1.

    This is the sum over modes in eq. 34. Eigenvectors would fail where a fit takes the masses
    through zero.
    """
    precession = float(np.abs(matrix[0].real).sum(axis=1).max())
    if not precession < _MOST_PRECESSION:
        raise UnphysicalError(
            f"the periastra turn by up to {precession:.0f} rad over this span, and "
            f"DYNAMICS malhotra follows {_MOST_PRECESSION:.0f}",
            "use DYNAMICS nbody",
        )
    terms = 2
    while (precession / 2) ** terms > 1e-16 * math.factorial(terms):
        terms += 1
    terms += 1
    batch, count = h.shape
    integral = chebint(np.eye(terms))[:terms]
    turn = np.einsum("bij,mn->bimjn", matrix, integral).reshape(batch, count * terms, -1)
    start = np.zeros((2, batch, count, terms), h.dtype)
    start[..., 0] = h, k
    h0, k0 = start.reshape(2, batch, -1, 1)
    free_h = np.linalg.solve(np.eye(count * terms) + turn @ turn, h0 + turn @ k0)
    return free_h.reshape(batch, count, terms), (k0 - turn @ free_h).reshape(batch, count, terms)


def _seen_from_earth(history: History, planets: Planets) -> History:
    """Scale a/a₀ to the projected axis, and count the angles from each orbit's own node."""
    assert history.harmonics is not None
    terms, trend = history.harmonics, history.trend.copy()
    trend[:, :, X] *= planets.x[..., None]
    trend[:, :, LONGITUDE, 0] -= planets.origin
    cos, sin = np.cos(planets.origin)[..., None], np.sin(planets.origin)[..., None]
    h, k = history.trend[:, :, H], history.trend[:, :, K]
    trend[:, :, H], trend[:, :, K] = h * cos - k * sin, k * cos + h * sin

    planet, row = np.divmod(terms.index[:, 0], ROWS)
    scale = np.where(row == X, planets.x[:, planet], 1.0)
    # A forced eccentricity is a pure rotation, so turning it only shifts its phase.
    shift = np.where(row >= H, planets.origin[:, planet], 0.0)
    cos, sin = scale * np.cos(shift), scale * np.sin(shift)
    turned = Harmonics(
        terms.phase,
        terms.rate,
        terms.index,
        terms.cos * cos - terms.sin * sin,
        terms.sin * cos + terms.cos * sin,
    )
    return History(history.reach, trend, turned)
