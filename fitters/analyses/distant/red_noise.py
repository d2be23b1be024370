"""Could red noise give the slow delay? And if a companion gives it, how much noise may be left?

The data are whitened, and turned so that their first values are the polynomials of rising degree.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from fitters.inference.decisions import CLEAR_SIGMAS
from fitters.likelihoods.covariance import triangular_root
from fitters.signals.spin_noise import SpinNoise
from timing3body.numerics import Array

STEEPEST = 7  # the index; no pulsar's timing noise is known to be steeper
_STRENGTHS, _WEAKEST, _HEADROOM = 36, 0.1, 30.0
# A companion's terms fall by a steady factor, which grows with its period.
_FALLS, _SIZES = np.geomspace(3, 1000, 7), 14
_NEGLIGIBLE = 0.1  # of an error
# The share of each term by which a real orbit may differ from a Keplerian delay: by the time of
# emission, and by the quadrupole of an inner binary.
_NOT_KEPLERIAN = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class RedNoiseFamily:
    """`log_odds` is ln B of a companion against the red noise that suits the data best, so it holds
    whatever the true noise is. `mean_log_odds` is that against the mean over all of them.

    `whitener` is for the first `values`, under the noise that is left beside a companion, with its
    uncertainty. It is upper triangular. So many of them after the first are `significant`.
    """

    values: Array
    log_odds: float
    mean_log_odds: float
    significant: int
    whitener: Array

    @classmethod
    def of(
        cls, values: Array, law: SpinNoise, basis: Array, known: Array, count: int
    ) -> "RedNoiseFamily":
        """`basis` is that of the `law`, and `known` one more column of unit variance, in the same
        coordinates as the `values`. The first `count` of those are polynomials.
        """
        largest = _HEADROOM * max(float(np.abs(values[1:]).max()), 1.0)
        roots = [triangular_root(known[:, None])]
        for index in range(1, STEEPEST + 1):
            modes = basis * np.exp(law.log_variances({law.amplitude: -13.0, law.index: index}) / 2)
            modes /= np.linalg.norm(modes[1])
            strengths = np.geomspace(_WEAKEST, largest, _STRENGTHS)
            roots += [triangular_root(np.column_stack([each * modes, known])) for each in strengths]
        root = np.array(roots)
        # Half of all pulsars are taken to have none that shows.
        prior = np.log(np.r_[1.0, np.full(len(root) - 1, 1 / (len(root) - 1))] / 2)
        pulls = np.linalg.solve(root, values[None, :, None])[..., 0]
        errors = np.abs(np.diagonal(root, axis1=1, axis2=2))
        each = -(pulls**2) / 2 - np.log(errors)  # of each value, given those after it
        alone, tested = each[:, 1:].sum(axis=1), slice(1, count)
        beside = _beside_companion(root[:, tested, tested], pulls[:, tested], each[:, 1:], largest)
        beside += prior
        total, best = float(logsumexp(beside)), int(beside.argmax())
        # The terms under the first clear one count too, and a lone one further on does not.
        clear = np.abs(values[tested]) > CLEAR_SIGMAS * np.linalg.norm(root[best, tested], axis=1)
        gaps = np.flatnonzero(~np.r_[clear, False] & ~np.r_[clear[1:], False, False])
        significant = int(gaps[0])
        weights = softmax(each[:, 1 + max(significant, 1) :].sum(axis=1) + prior)
        floor = np.diag(_NOT_KEPLERIAN * values[:count] * (np.arange(count) > 0))
        mixed = np.hstack([floor, *(np.sqrt(weights)[:, None, None] * root[:, :count])])
        return cls(
            values=values,
            log_odds=total - float(alone.max()),
            mean_log_odds=total - float(logsumexp(alone + prior)),
            significant=significant,
            whitener=np.triu(np.linalg.inv(triangular_root(mixed, white=False))),
        )


def _beside_companion(roots: Array, pulls: Array, each: Array, largest: float) -> Array:
    """ln L under each of the `roots` of a noise, averaged over companions.

    The noise alone gives the values these `pulls`, and `each` of them this ln L.
    """
    heights = []
    for first, fall in product(np.geomspace(1.0, largest, _SIZES), _FALLS):
        size = min(math.ceil(math.log(first / _NEGLIGIBLE, fall)), roots.shape[1])
        noise = roots[:, :size, :size]
        own = np.broadcast_to(np.diag(first / fall ** np.arange(size)), noise.shape)
        both = triangular_root(np.concatenate([noise, own], axis=-1), white=False)
        left = np.linalg.solve(both, noise @ pulls[:, :size, None])[..., 0]
        volume = np.log(np.abs(np.diagonal(both, axis1=1, axis2=2))).sum(axis=1)
        heights.append(each[:, size:].sum(axis=1) - np.sum(left**2, axis=1) / 2 - volume)
    return np.asarray(logsumexp(heights, axis=0) - math.log(len(heights)))
