"""Random pulsars in which companions and nuisances occur together. All are simulated.

The noise and the lone orbits are written out here, and REBOUND integrates the systems of planets.
"""

from dataclasses import dataclass, replace

import numpy as np
import rebound

import fitters
from fitters.data.noise import Noise
from fitters.inputs.table.model import table_dataset
from fitters.inputs.table.reader import Table
from tests.helpers import DAY, SOLAR_MASS
from timing3body.parfile import parse_par

MIDDLE, SIDEREAL_DAY, YEAR, PULSAR = 56000.0, 0.9972696, 365.25636, 1.4 * SOLAR_MASS
HEAVIEST_OF_SEVERAL = 3e-5  # of the pulsar's mass: 14 Earths, at which they stay apart


@dataclass(frozen=True)
class Planet:
    period: float
    size: float
    eccentricity: float
    periastron: float
    phase: float

    def delay(self, days):
        mean = (2 * np.pi * days / self.period + self.phase) % (2 * np.pi)
        anomaly, e = np.full(days.size, np.pi), self.eccentricity
        for _ in range(50):
            anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        place = np.cos(anomaly) - e + 1j * np.sqrt(1 - e**2) * np.sin(anomaly)
        return self.size * (place * np.exp(1j * self.periastron)).imag


@dataclass(frozen=True)
class Pulsar:
    """The `clear` planets are those that the true noise leaves well over χ² = 200."""

    data: fitters.Dataset
    planets: list
    clear: list
    is_recycled: bool


def _between(rng, low, high):
    return low * (high / low) ** rng.uniform()


def _axis(period):
    return np.cbrt(PULSAR * (period * DAY / (2 * np.pi)) ** 2)


def _dates(rng):
    """Near the transit, at a rate that changes once, as when a programme is renewed."""
    span, count = _between(rng, 2.5, 30) * YEAR, int(_between(rng, 70, 500))
    share = np.interp(rng.uniform(size=count), [0, rng.uniform(0.3, 0.7), 1], [0, 0.5, 1])
    transits = np.unique(np.round((share - 0.5) * span)) * SIDEREAL_DAY
    return transits + rng.normal(0, _between(rng, 0.3, 3) / 24, transits.size)


def _power_law(rng, days, index, rms):
    cycles = np.geomspace(0.05, 300, 400)
    waves = np.exp(2j * np.pi * np.outer(days, cycles) / np.ptp(days)) * cycles ** ((1 - index) / 2)
    basis, trend = np.hstack([waves.real, waves.imag]), np.vander(days / np.ptp(days), 3)
    basis -= trend @ np.linalg.lstsq(trend, basis)[0]
    return basis * rms * np.sqrt(days.size) / np.linalg.norm(basis)


def _planets(rng, span, sigma):
    count = rng.choice(4, p=[0.35, 0.4, 0.15, 0.1])
    period = _between(rng, *((0.05, span / 2.5) if count == 1 else (10, 90)))
    for _ in range(count):
        most = 0.06 if count > 1 else 0.9 * (period > 3) * rng.integers(2)
        heaviest = (HEAVIEST_OF_SEVERAL if count > 1 else 0.02) * _axis(period)
        size = min(sigma * _between(rng, 0.7, 1e4), heaviest * rng.uniform(0.2, 1))
        yield Planet(period, size, rng.uniform(0, most), *rng.uniform(0, 2 * np.pi, 2))
        period *= rng.uniform(1.65, 3.5)


def _integrated(planets, days):
    system = rebound.Simulation()
    system.G = DAY**2
    system.add(m=PULSAR)
    for p in planets:
        mass = PULSAR * p.size / _axis(p.period)
        system.add(
            m=mass,
            P=p.period,
            e=p.eccentricity,
            inc=np.pi / 2,
            omega=p.periastron + np.pi,
            M=p.phase,
        )
    system.move_to_com()
    delay = np.zeros(days.size)
    for sign in (-1, 1):
        run = system.copy()
        for row in sorted(np.flatnonzero(np.sign(days) == sign), key=lambda row: abs(days[row])):
            run.integrate(days[row])
            delay[row] = run.particles[0].z
    return delay


def pulsar(seed, scale=1.0):
    """With each planet so many times as large as the `seed` gives it."""
    rng = np.random.default_rng([37, seed])
    is_recycled, emitted = rng.uniform() < 0.7, _dates(rng)
    spin, age, sigma = (
        (_between(rng, 150, 600), _between(rng, 1e9, 1e10), _between(rng, 2e-7, 2e-5))
        if is_recycled
        else (_between(rng, 0.5, 10), _between(rng, 1e6, 1e8), _between(rng, 1e-4, 3e-3))
    )
    span, errors = np.ptp(emitted), sigma * rng.lognormal(0, 0.5, emitted.size)
    white = np.hypot(errors * rng.choice([1, 1, 1.4, 2.2]), sigma * rng.choice([0, 0, 0, 1.5]))
    if rng.uniform() < 0.25:
        white[rng.choice(white.size, 1 + white.size // 40)] *= _between(rng, 6, 50)
    red = _power_law(rng, emitted, rng.uniform(2, 6), sigma * _between(rng, 0.3, 300))
    noise, columns = (
        Noise(white, bases={"red": red * (rng.uniform() < 0.5)}),
        [np.vander(emitted / span, 3)],
    )
    delay = noise.draw(rng)
    for is_glitch in (True, False):
        if rng.uniform() < 0.15:
            since = (emitted / span - rng.uniform(-0.35, 0.35)).clip(0)
            columns.append(-30 * since if is_glitch else np.sign(since))
            delay += columns[-1] * sigma * _between(rng, 2, 100)
    planets = [replace(p, size=scale * p.size) for p in _planets(rng, span, sigma)]
    signals = [planet.delay(emitted) for planet in planets]
    delay += _integrated(planets, emitted) if len(planets) > 1 else sum(signals)
    root, clear = np.linalg.cholesky(np.diag(white**2) + noise.basis @ noise.basis.T), []
    for planet, own in zip(planets, signals, strict=True):
        rest = [*columns, *(signal for signal in signals if signal is not own)]
        chi2 = np.linalg.qr(np.linalg.solve(root, np.column_stack([*rest, own])))[1][-1, -1] ** 2
        is_annual = np.abs(1 / planet.period - np.arange(1, 5) / YEAR).min() * span < 2
        clear += [planet] * bool(chi2 > 200 and span > 4 * planet.period and not is_annual)
    lines = [f"F0 {spin} 1", f"F1 {-spin / (2 * age * YEAR * DAY)} 1", f"PEPOCH {MIDDLE}"]
    table = Table("simulated", MIDDLE + np.longdouble(emitted) + delay / DAY, delay, errors)
    data = table_dataset(parse_par(["PSR SIMULATED", *lines], "simulated.par"), table)
    return Pulsar(data, planets, clear, is_recycled)


def outcome(seed):
    """The counts of false companions, of clear planets and of those found; and any pull of A1."""
    truth = pulsar(seed)
    result, span = fitters.search(truth.data), float(np.ptp(truth.data.timing.mjd))

    def is_among(planet, periods):
        return any(abs(1 / period - 1 / planet.period) * span < 0.5 for period in periods)

    families = [[c.period_days, *(a.period_days for a in c.aliases)] for c in result.companions]
    false = sum(not any(is_among(p, family) for p in truth.planets) for family in families)
    named = [period for family in families for period in family]
    # TOAs alone may not tell an orbit from a switching spin-down, where that is usual.
    for c in () if truth.is_recycled else result.candidates:
        named += [c.period_days] * (c.verdict == "undecided" and "spin-down" in c.best_rival)
    pulls = []
    if len(truth.planets) == len(families) == 1 and is_among(truth.planets[0], families[0][:1]):
        size = result.fit.parameters["A1"]
        pulls.append((size.value - truth.planets[0].size) / size.error)
    return false, len(truth.clear), sum(is_among(p, named) for p in truth.clear), pulls
