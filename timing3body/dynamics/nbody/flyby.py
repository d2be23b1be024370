"""A binary and a heavy body on a parabola, in the units of `theory.tidal`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from timing3body.dynamics.nbody.integration import free_motion
from timing3body.dynamics.nbody.problem import free_bodies
from timing3body.numerics import Array
from timing3body.theory.kepler import plane_state
from timing3body.theory.tidal import parabola, time_at

# Three bodies with this mass ratio obey the tidal equations to its cube root, 10⁻⁵.
TIDAL_MASS_RATIO = 1e15
_FAR_AXES, _FAR_PERIAPSES = 100.0, 20.0  # where the run starts and ends
_COLLISION = 1e-5  # of the binary's axis


class Outcome(NamedTuple):
    """The orbit long after the passage; NaN if there is none."""

    axis: float = math.nan
    ecc: float = math.nan
    normal: Array = np.full(3, np.nan)
    torn: bool = False
    collided: bool = False


@dataclass(frozen=True, eq=False)
class Flyby:
    """The binary's axis is 1/`depth`, and the columns of `orientation` are its plane's axes.

    `kappa` is the companion's share of the binary's mass.
    """

    depth: float
    h: float
    k: float
    orientation: Array
    mass_ratio: float
    kappa: float

    @property
    def half_time(self) -> float:
        return time_at(max(_FAR_AXES / self.depth, _FAR_PERIAPSES))

    @property
    def orbits(self) -> float:
        return self.half_time * self.depth**1.5 / math.pi  # type: ignore[no-any-return]

    def undisturbed(self, longitude: float, times: Array) -> Array:
        """Separation and velocity, (times, 2, 3), with this mean longitude at closest approach."""
        x, y, vx, vy = plane_state(
            longitude + self.depth**1.5 * times, np.array(self.h), np.array(self.k)
        )
        plane = np.array(
            [[x / self.depth, y / self.depth], [vx * self.depth**0.5, vy * self.depth**0.5]]
        )
        return np.einsum("cp,spt->tsc", self.orientation[:, :2], plane)  # type: ignore[no-any-return]

    def follow(self, longitude: float, times: Array) -> Array | None:
        """The true separation and velocity at rising times; None after a collision."""
        first = np.array([-self.half_time])
        inner = self.undisturbed(longitude, first)[0]
        # The three-body parabola has the total mass, and must keep the tide of the tidal one.
        outer = np.array(parabola(first))[..., 0] * (self.mass_ratio + 1) ** (1 / 3)
        position, velocity = np.stack([inner, outer + self.kappa * inner], axis=1)
        masses = np.array([self.kappa, self.mass_ratio, 1 - self.kappa])
        states = free_motion(
            free_bodies(masses, position, velocity, _COLLISION / self.depth), times - first
        )
        return None if states is None else states[:, :, 0]

    def departure(self, longitude: float, times: Array) -> Array:
        """The separation less the undisturbed one."""
        states = self.follow(longitude, times)
        return (
            np.full((times.size, 3), np.nan)
            if states is None
            else (states - self.undisturbed(longitude, times))[:, 0]
        )

    def outcome(self, longitude: float) -> Outcome:
        if (states := self.follow(longitude, np.array([self.half_time]))) is None:
            return Outcome(collided=True)
        position, velocity = states[0]
        binding = 2 / np.linalg.norm(position) - velocity @ velocity
        if binding <= 0:
            return Outcome(torn=True)
        momentum = np.cross(position, velocity)
        ecc = np.linalg.norm(np.cross(velocity, momentum) - position / np.linalg.norm(position))
        return Outcome(float(1 / binding), float(ecc), momentum / np.linalg.norm(momentum))
