"""Fixed orbits."""

from dataclasses import dataclass

import numpy as np

from timing3body.dynamics.analytic import AnalyticDynamics, History, linear_trend
from timing3body.orbits import Orbits


@dataclass(frozen=True)
class Keplerian(AnalyticDynamics):
    """A sum of independent ellipses, exact in eccentricity."""

    def history(self, orbits: Orbits, reach: float) -> History:
        elements = np.stack([orbits.x, orbits.longitude, orbits.h, orbits.k], axis=-1)
        return History(reach, linear_trend(elements, orbits.n, reach))
