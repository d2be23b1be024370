"""An isolated pulsar in white or red noise, searched with and without a planet."""

import numpy as np

import fitters
from fitters.inputs.table.model import table_dataset
from fitters.inputs.table.reader import Table
from tests.helpers import par_text
from timing3body.parfile import parse_par

ISOLATED = par_text("b1257-2003").partition("BINARY")[0]
RED = "TNRedAmp -12\nTNRedGam 4\n"
NOISES = {"white": ("", True), "red": (RED, True), "red, not in the par file": (RED, False)}


def isolated(extra=""):
    return parse_par((ISOLATED + extra).splitlines(), "isolated.par")


def noise_only(seed, extra="", known=True, signal=lambda mjd: 0.0):
    mjd = 50000 + np.sort(np.random.default_rng(0).uniform(0, 2000, 150))
    data = table_dataset(isolated(extra), Table("x", mjd, 0 * mjd, np.full(mjd.size, 1e-6)))
    observed = data.noise.draw(np.random.default_rng(seed)) + signal(mjd)
    return table_dataset(isolated(extra * known), Table("x", mjd, observed, data.errors))


def false_alarm(seed, noise):
    """Whether a search at a false-alarm chance of 10% finds a companion in noise alone."""
    data = noise_only(seed, *NOISES[noise])
    return bool(fitters.search(data, min_period="20d", false_alarm=0.1).companions)


def planets_at_the_limit(noise, count):
    """Periods, amplitudes and phases, on the 95% limit of a search that found nothing."""
    empty = fitters.search(noise_only(1, *NOISES[noise]), min_period="20d")
    rng, planets = np.random.default_rng(2), []
    for _ in range(count):
        row = rng.choice(
            np.flatnonzero((empty.limit_period_days < 300) & np.isfinite(empty.limit_a1_s))
        )
        phase = rng.uniform(0, 2 * np.pi)
        planets.append((empty.limit_period_days[row], empty.limit_a1_s[row], phase))
    return planets


def planet_is_found(seed, noise, planets):
    period, size, phase = planets[seed]
    data = noise_only(
        seed, *NOISES[noise], lambda mjd: size * np.sin(2 * np.pi * mjd / period + phase)
    )
    companions = fitters.search(data, min_period="20d").companions
    return any(abs(1 / c.period_days - 1 / period) < 1 / 2000 for c in companions)


def wave(amplitude, period):
    return lambda mjd: amplitude * np.sin(2 * np.pi * mjd / period)
