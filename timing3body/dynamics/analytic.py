"""What the analytic dynamics share: elements as a smooth trend plus periodic terms."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from timing3body.dynamics.base import Delay, Dynamics, Osculation
from timing3body.dynamics.ellipses import LONGITUDE, ROWS, H, K, X, sum_ellipses
from timing3body.dynamics.harmonics import Harmonics
from timing3body.epochs import Epochs
from timing3body.errors import UnphysicalError
from timing3body.numerics import Array, complex_step
from timing3body.orbits import Orbits, orbits_of
from timing3body.system import System


@dataclass(frozen=True)
class History:
    """The elements against time.

    `trend` has shape (batch, companions, ROWS, degree + 1): Chebyshev coefficients in t / reach.
    """

    reach: float
    trend: Array
    harmonics: Harmonics | None = None

    def basis(self, times: Array) -> Array:
        return chebvander(times / self.reach, self.trend.shape[-1] - 1).T

    def elements(self, times: Array) -> Array:
        """The elements, of shape (companions, ROWS, times)."""
        trend = complex_step.value(self.trend)
        rows: Array = trend.reshape(-1, trend.shape[-1]) @ self.basis(times)
        if self.harmonics is not None:
            self.harmonics.add_to(rows, times)
        return rows.reshape(len(trend), ROWS, times.size)

    def jacobian(self, partials: Array, times: Array) -> Array:
        """Carry ∂Δ/∂element on to the parameters."""
        weights = partials.reshape(len(partials) * ROWS, times.size)
        slopes = complex_step.derivatives(self.trend).reshape(
            len(weights), -1, len(self.trend)
        )  # (rows, degree + 1, parameters)
        jacobian = np.zeros((times.size, len(self.trend)))
        for degree, polynomial in enumerate(self.basis(times)):
            jacobian += (weights * polynomial).T @ slopes[:, degree]
        if self.harmonics is not None:
            jacobian += self.harmonics.jacobian(weights, times)
        return jacobian


def reach_of(times: Array) -> float:
    """A power of two, which divides the times without rounding them."""
    return float(2.0 ** np.ceil(np.log2(np.abs(times).max(initial=1.0))))


def linear_trend(elements: Array, drift: Array, reach: float, degree: int = 1) -> Array:
    """The trend of `elements` (batch, companions, ROWS) whose longitudes advance at `drift`."""
    trend = np.zeros((*elements.shape, degree + 1), elements.dtype)
    trend[..., 0] = elements
    trend[:, :, LONGITUDE, 1] = drift * reach
    return trend


@dataclass(frozen=True)
class AnalyticDynamics(Dynamics):
    @abstractmethod
    def history(self, orbits: Orbits, reach: float) -> History:
        """The elements within `reach` seconds of the epoch."""

    def delay(self, orbits: Orbits, epochs: Epochs) -> Delay:
        times = epochs.seconds_since(orbits.system.epoch)
        history, elements = self._evaluate(orbits, times)
        seconds, rate, by_element, jacobian = sum_ellipses(orbits, elements, times)
        if not np.isfinite(seconds).all():
            raise UnphysicalError(
                "the perturbations drive an eccentricity past 1", "use DYNAMICS nbody"
            )
        if orbits.wrt:
            jacobian += history.jacobian(by_element, times)
        return Delay(seconds, rate, jacobian)

    def osculation(self, orbits: Orbits, times: Array) -> Osculation:
        _, elements = self._evaluate(orbits, times)
        x = elements[:, X]
        steady = np.ones_like(x)
        growth = np.divide(x, orbits.x.T, out=steady.copy(), where=orbits.x.T != 0)
        return Osculation(
            orbits.n.T * growth**-1.5,
            x,
            elements[:, H],
            elements[:, K],
            elements[:, LONGITUDE],
            orbits.inclination.T * steady,
            orbits.node.T * steady,
        )

    def _evaluate(self, orbits: Orbits, times: Array) -> tuple[History, Array]:
        history = _history(self, orbits.system, orbits.wrt, reach_of(times))
        return history, history.elements(times)


@lru_cache(maxsize=8)
def _history(
    dynamics: AnalyticDynamics, system: System, wrt: tuple[str, ...], reach: float
) -> History:
    return dynamics.history(orbits_of(system, wrt), reach)
