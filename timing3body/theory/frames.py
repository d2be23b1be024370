"""Between the sky, where timing measures its angles, and a system's invariable plane."""

from dataclasses import dataclass

import numpy as np

from timing3body.numerics import Array
from timing3body.orbits import Orbits
from timing3body.theory.kepler import sky_axes


@dataclass(frozen=True)
class InvariablePlane:
    """The rows of `axes` are its ascending node on the sky, 90° past it, and its normal."""

    axes: Array

    @classmethod
    def of(cls, orbits: Orbits) -> "InvariablePlane":
        """The plane at right angles to the total angular momentum of the Jacobi orbits."""
        reduced_mass = np.abs(orbits.mratio) / orbits.interior * (orbits.interior - orbits.mratio)
        momentum = reduced_mass * orbits.n * orbits.a**2 * np.sqrt(1 - orbits.h**2 - orbits.k**2)
        x, y, z = sky_axes(orbits.inclination[0], orbits.node[0])[2] @ momentum[0]
        return cls(sky_axes(np.arctan2(np.hypot(x, y), z), np.arctan2(x, -y)))

    def from_sky(
        self, h: Array, k: Array, inclination: Array, node: Array
    ) -> tuple[Array, Array, Array]:
        """Refer orbits to this plane.

        `h` and `k` are e sin ω and e cos ω, and `inclination` and `node` are angles on the sky, in
        radians. The results are e·exp(iϖ), sin(I/2)·exp(iΩ), and the longitude in radians of the
        place where each orbit has its node on the sky.
        """
        to_node, _, normal = np.einsum("ij,aj...->ai...", self.axes, sky_axes(inclination, node))
        tilt = (1j * normal[0] - normal[1]) / np.sqrt(2 * (1 + normal[2]).clip(1e-300))
        # The node's direction, with the orbit laid flat about the line in which the planes cross.
        flat = (
            to_node[0]
            + 1j * to_node[1]
            - to_node[2] * (normal[0] + 1j * normal[1]) / (1 + normal[2]).clip(1e-300)
        )
        return (k + 1j * h) * flat, tilt, np.angle(flat)

    def to_sky(self, eccentricity: Array, tilt: Array) -> tuple[Array, Array]:
        """Undo `from_sky`, for an `eccentricity` e·exp(iϖ) and a `tilt` sin(I/2)·exp(iΩ).

        The results are k + ih, and the inclination to the sky in radians.
        """
        cosine = np.sqrt(1 - np.abs(tilt) ** 2)
        local = np.array([2 * cosine * tilt.imag, -2 * cosine * tilt.real, 2 * cosine**2 - 1])
        x, y, z = np.einsum("ij,i...->j...", self.axes, local)
        inclination = np.arctan2(np.hypot(x, y), z)
        _, _, origin = self.from_sky(0 * x, 0 * x, inclination, np.arctan2(x, -y))
        return eccentricity * np.exp(-1j * origin), inclination
