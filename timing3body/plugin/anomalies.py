"""What PINT's `orbital_phase` and `conjunction` ask of a binary model."""

from typing import Any

import astropy.units as u
import numpy as np

from timing3body.model import Elements
from timing3body.numerics import Array
from timing3body.theory.kepler import eccentric_sin_cos


class Anomalies:
    """The osculating orbit of the companion that has no suffix. PINT dictates the names."""

    def __init__(self, component: Any) -> None:
        self._component = component
        self._mjd: Any = np.zeros(0)

    def update_input(self, barycentric_toa: Any) -> None:
        self._mjd = barycentric_toa

    def elements_at(self, mjd: Any) -> Elements:
        elements: tuple[Elements, ...] = self._component.toa_model().elements(mjd)
        return min(elements, key=lambda orbit: orbit.suffix)

    def omega(self) -> Any:
        return np.radians(self.elements_at(self._mjd).om) * u.rad

    def M(self) -> Any:
        return self._anomalies()[0] * u.rad

    def E(self) -> Any:
        return self._anomalies()[1] * u.rad

    def nu(self) -> Any:
        return self._anomalies()[2] * u.rad

    def orbits(self) -> Any:
        return self._anomalies()[0] / (2 * np.pi) * u.dimensionless_unscaled

    def _anomalies(self) -> tuple[Array, Array, Array]:
        orbit = self.elements_at(self._mjd)
        mean = np.radians(orbit.mean_longitude - orbit.om) % (2 * np.pi)
        half = (
            np.arctan2(*eccentric_sin_cos(mean, np.zeros_like(mean), orbit.ecc)) % (2 * np.pi) / 2
        )
        true = np.arctan2(
            np.sqrt(1 + orbit.ecc) * np.sin(half), np.sqrt(1 - orbit.ecc) * np.cos(half)
        )
        return mean, 2 * half, 2 * true
