"""Learn the shape of a valley from a few rounds of integrations, each wider than the last."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fitters.posterior.density import Density
from fitters.posterior.valley import Valley, outcomes_at
from fitters.runtime.crew import Crew
from fitters.solving.polynomial import quadratic_terms
from timing3body.numerics import Array

_MOST_ROUNDS = 12
_WIDENING = 1.8
_STRAIGHT = 0.25  # σ
_GOOD_MISS, _BLIND_MISS = 0.5, 5.0  # in ln of the density
_FEW_POOR, _FEW_BLIND = 0.2, 0.025
_SETTLED = 0.4  # widths of the cloud
_POINTS_A_TASK = 20


class Survey(NamedTuple):
    """In a `blind_share` of what the `valley` expects, its forecast was far too high."""

    valley: Valley
    blind_share: float
    was_brief: bool = False


def surveyed(density: Density, crew: Crew, rng: np.random.Generator, *, briefly: bool) -> Survey:
    """The valley of `density`. A solution of no weight need only be looked at `briefly`."""
    valley, size = Valley.straight(density.space, rng), density.space.size
    ours = density.space.n_elements
    points, outcomes = np.zeros((0, size)), np.zeros((0, density.space.directions.shape[1] + 1))
    reach, count, quadratic, blind = 1.0, 4 * size + 20, len(quadratic_terms(size)), 1.0
    for number in range(1 if briefly else _MOST_ROUNDS):
        centre = valley.cloud.centre
        places = centre + reach * (valley.cloud.draw(count, rng) - centre)
        forecast = valley.forecast(places)
        batches = np.array_split(forecast.points, math.ceil(count / _POINTS_A_TASK))
        found = np.vstack(crew.map(partial(outcomes_at, density), batches))
        usable = np.isfinite(found).all(axis=1)
        points = np.vstack([points, forecast.points[usable]])
        outcomes = np.vstack([outcomes, found[usable]])
        if len(points) < 2 * size:
            reach /= _WIDENING
            continue
        before, curved = valley, number > 0 and len(points) > 1.3 * quadratic
        valley = valley.taught(points, outcomes, curved=curved)
        if number == 0:
            bend = np.quantile(
                np.linalg.norm(found[usable, :ours] - places[usable, :ours], axis=1), 0.7
            )
            if bend < _STRAIGHT and not density.space.period_ranges:
                return Survey(valley.centred(rng).centred(rng), 0.0)
            reach, count = max(bend, 1.0) ** -0.5, int(1.5 * quadratic) + 60
            valley = valley.centred(rng) if reach == 1 else valley
            continue
        if reach == 1:
            poor, blind = _missed_shares(before, places[usable], found[usable])
            valley = valley.centred(rng).centred(rng)
            move = np.abs(np.linalg.solve(valley.cloud.root, valley.cloud.centre - centre)).max()
            if poor < _FEW_POOR and blind < _FEW_BLIND and move < _SETTLED:
                break
        reach, count = min(1.0, reach * _WIDENING), quadratic + 60
    return Survey(valley.centred(rng), blind, briefly)


def _missed_shares(valley: Valley, places: Array, outcomes: Array) -> tuple[float, float]:
    """The shares of the expected posterior where its forecast is poor, and where it is useless."""
    if not len(places):
        return 1.0, 1.0
    forecast, special = valley.forecast(places), places[:, valley.space.n_elements :]
    true = valley.space.log_prior(special) + forecast.log_stretch
    miss = forecast.log_density - true + np.sum(outcomes[:, :-1] ** 2, axis=1) / 2 + outcomes[:, -1]
    ratio = forecast.log_density - valley.cloud.log_density(places)
    weights = softmax(ratio.clip(max=np.quantile(ratio, 0.9)))
    return float(weights @ (np.abs(miss) > _GOOD_MISS)), float(weights @ (miss > _BLIND_MISS))
