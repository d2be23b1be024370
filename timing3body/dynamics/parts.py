"""One kind of term of the first-order series, alone."""

from dataclasses import dataclass

import numpy as np

from timing3body.dynamics.analytic import History, linear_trend
from timing3body.dynamics.ellipses import LONGITUDE, ROWS, X
from timing3body.dynamics.series import Series
from timing3body.orbits import Orbits
from timing3body.theory import nearest_resonance

PARTS = ("conjunctions", "near-resonance", "secular")
_SLOW = 0.2  # of the outer mean motion


@dataclass(frozen=True)
class SeriesPart(Series):
    """Near-resonant terms are the multiples of each pair's j:j−1, and any others that are slow.

    Each part osculates at the epoch, and has the steady drift that follows from that.
    """

    part: str = "secular"
    first_order: bool = True

    def history(self, orbits: Orbits, reach: float) -> History:
        whole = super().history(orbits, reach)
        given = np.stack([orbits.x, orbits.longitude, orbits.h, orbits.k], axis=-1)
        assert whole.harmonics is not None
        if self.part == "secular":
            trend = np.stack([given, whole.trend[..., 1]], axis=-1)
            trend[:, :, LONGITUDE, 1] = orbits.n * reach
            return History(reach, trend)

        _, i, p, j, q = whole.harmonics.index.T
        n = orbits.n[0]
        order = np.array(
            [nearest_resonance(inner, outer) for inner, outer in zip(n[i], n[j], strict=True)]
        )
        resonant = (p * order + q * (order - 1) == 0) | (np.abs(p * n[i] + q * n[j]) < _SLOW * n[j])
        terms = whole.harmonics.only(resonant == (self.part == "near-resonance"))
        mean = given - terms.at_epoch(n.size * ROWS).reshape(given.shape)
        stretch = np.divide(mean[..., X], orbits.x, out=np.ones_like(orbits.x), where=orbits.x != 0)
        return History(reach, linear_trend(mean, orbits.n * stretch**-1.5, reach), terms)
