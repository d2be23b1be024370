"""What passes for a planet, and planets beside it. None of this uses the product's noise code."""

import numpy as np

import fitters
from tests.simulations import nuisances as n
from timing3body.parfile import parse_par

YEAR = 365.25636
B1828 = "PSR SIMULATED\nF0 2.4689 1\nF1 -3.65e-13 1\nPEPOCH 57000\n"
# With no position, a table has no annual terms to free, as for TOAs at the barycentre.
BARYCENTRED = "PSR SIMULATED\nF0 200 1\nF1 -1e-15 1\nPEPOCH 57000\n"
ORDINARY = "PSR SIMULATED\nF0 2 1\nF1 -5e-17 1\nPEPOCH 57000\n"
MAGNETAR = "PSR SIMULATED\nF0 0.23 1\nF1 -5e-13 1\nPEPOCH 57000\n"
SPIDER = "BINARY ELL1\nPB 0.1388 1\nA1 0.035 1\nTASC 57000 1\nEPS1 0\nEPS2 0\n"


def wave(rng, mjd, size, period):
    return size * np.sin(2 * np.pi * (mjd / period + rng.uniform()))


def twice_integrated(mjd, rate_at):
    """The delay from a change of F1/F0 (1/s), which `rate_at` gives for any dates."""
    days = np.arange(mjd.min() - 1, mjd.max() + 1, 0.25)
    rate = rate_at(days)
    return np.interp(mjd, days, np.cumsum(np.cumsum(rate - rate.mean()))) * (0.25 * 86400) ** 2


def switching(rng):
    """Two spin-down rates that differ by 0.7%, as in B1828−11. Each stay varies by 2% to 20%."""
    mjd, errors = n.epochs(rng)
    period, duty, scatter = rng.uniform(250, 600), rng.uniform(0.25, 0.5), rng.uniform(0.02, 0.2)
    stays = np.tile([duty, 1 - duty], 20) * period * rng.normal(1, scatter, 40).clip(0.3)
    switches = mjd.min() - rng.uniform(0, period) + np.cumsum(stays)
    step = 0.007 * 3.65e-13 / 2.4689
    delay = twice_integrated(mjd, lambda days: step * (np.searchsorted(switches, days) % 2))
    return n.observed(_par(B1828), mjd, 300 * errors, delay, rng)


def magnetar(rng):
    """A spin-down that wanders by its own size, in sparse TOAs whose errors hide their jitter."""
    mjd = n.START + np.sort(rng.uniform(0, 430, 77))

    def wander(days):
        return 2e-12 * n.red_noise(rng, days, 1.0, rng.uniform(1, 3))

    delay = twice_integrated(mjd, wander) + rng.normal(0, 0.09, mjd.size)
    return n.observed(_par(MAGNETAR), mjd, rng.uniform(3e-3, 1e-2, mjd.size), delay, rng)


def spider(rng):
    """An orbital phase that wanders by seconds. A transit telescope aliases its sidebands."""
    mjd, errors = n.epochs(rng)
    mjd = np.floor(mjd / 0.99727) * 0.99727 + rng.uniform(-0.01, 0.01, mjd.size)
    shift = n.red_noise(rng, mjd, 10 ** rng.uniform(-0.3, 0.7), rng.uniform(2, 4)) / 86400
    delay = np.zeros(mjd.size)
    for _ in range(3):
        delay = 0.035 * np.sin(2 * np.pi * (mjd - 57000 - shift - delay / 86400) / 0.1388)
    return n.observed(n.pulsar(SPIDER), mjd, errors, delay, rng)


def solar_wind(rng, mjd):
    """In one band, with a density that changes by a third from year to year."""
    turns = (mjd - rng.uniform(0, YEAR)) / YEAR
    angle = np.arccos(np.cos(np.radians(rng.uniform(2, 15))) * np.cos(2 * np.pi * turns))
    density = np.interp(mjd, n.START + YEAR * np.arange(12), rng.normal(1, 0.3, 12))
    return rng.uniform(0.3, 2) * n.SIGMA * density * (np.pi - angle) / np.sin(angle)


def _par(text):
    return parse_par(text.splitlines(), "simulated.par")


def _size(rng):
    return n.SIGMA * 10 ** rng.uniform(0, 1.5)


def _beside(delay):
    def simulate(rng):
        mjd, errors = n.epochs(rng)
        return n.observed(_par(BARYCENTRED), mjd, errors, delay(rng, mjd), rng)

    return simulate


def small_glitch(rng, mjd):
    return n.glitch(rng, mjd, 10 ** rng.uniform(-13, -11))


NO_PLANET = {
    "a glitch": _beside(small_glitch),
    "switching spin-down": switching,
    "a wrong position": _beside(lambda rng, mjd: wave(rng, mjd, _size(rng), YEAR)),
    "no proper motion": _beside(
        lambda rng, mjd: (
            wave(rng, mjd, _size(rng), YEAR)
            * (mjd - n.START - rng.uniform(-1, 2) * n.SPAN)
            / n.SPAN
        )
    ),
    "the solar wind": _beside(solar_wind),
    "a magnetar": magnetar,
    "a spider": spider,
    "red noise": _beside(lambda rng, mjd: n.red_noise(rng, mjd, 3 * _size(rng), rng.uniform(2, 7))),
}
BESIDE_A_PLANET = {
    "white noise": lambda rng, mjd: 0.0,
    "red noise": lambda rng, mjd: n.red_noise(rng, mjd, 5 * n.SIGMA),
    "a glitch": small_glitch,
    "outliers": n.outliers,
}


def new_periods(result):
    return [find.period_days for find in result.companions if find.false_alarm is not None]


def names(result, period, span=n.SPAN):
    return any(abs(1 / found - 1 / period) * span < 1 for found in new_periods(result))


def without_a_planet(seed, kind, evidence=False):
    """How many companions are announced, and each candidate's verdict, best rival and ln B."""
    data = NO_PLANET[kind](np.random.default_rng([seed, list(NO_PLANET).index(kind)]))
    result = fitters.search(data, evidence=evidence)
    rows = [(c.verdict, c.best_rival, c.ln_bayes_factor) for c in result.candidates]
    return len(new_periods(result)), rows


def with_a_planet(seed, kind):
    """Whether a planet of 5σ at 20 to 300 days is announced, and how many others are."""
    rng = np.random.default_rng([seed, 20 + list(BESIDE_A_PLANET).index(kind)])
    (mjd, errors), period = n.epochs(rng), 20 * 15 ** rng.uniform()
    delay = BESIDE_A_PLANET[kind](rng, mjd) + wave(rng, mjd, 5 * n.SIGMA, period)
    result = fitters.search(n.observed(n.pulsar(), mjd, errors, delay, rng))
    return names(result, period), len(new_periods(result)) - names(result, period)


def in_noise(seed, kind, period=100.0, size=0.0, par=None):
    """At dates that are the same for every seed."""
    mjd, errors = n.epochs(np.random.default_rng(0))
    rng = np.random.default_rng([seed, 30])
    delay = BESIDE_A_PLANET[kind](rng, mjd) + wave(rng, mjd, size, period)
    return n.observed(_par(par) if par else n.pulsar(), mjd, errors, delay, rng)


def announces(data, period):
    """Periods under 10 days would only cost time."""
    return names(fitters.search(data, min_period="10d"), period)


def is_announced(seed, kind, period, size, par=None):
    """In new noise of the same kind."""
    return announces(in_noise(seed, kind, period, size, par), period)


def is_announced_in(seed, data, period, size):
    """In the same `data`, at a new phase."""
    delay = wave(np.random.default_rng(seed), np.asarray(data.timing.mjd, float), size, period)
    return announces(data.with_observed(data.timing.observed + delay), period)


def ellipse(rng, mjd, size, period):
    """With an eccentricity under 0.9, by Kepler's equation."""
    e, omega, mean = (
        rng.uniform(0, 0.9),
        rng.uniform(0, 2 * np.pi),
        2 * np.pi * (mjd / period + rng.uniform()),
    )
    anomaly = mean
    for _ in range(200):
        anomaly = mean + e * np.sin(anomaly)
    along, across = np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly)
    return size * (np.sin(omega) * along + np.cos(omega) * across)


def is_covered(seed, kind):
    """Whether a faint planet is announced, or lies under the upper limit of its bin; and which."""
    rng = np.random.default_rng([seed, 40])
    (mjd, errors), period = n.epochs(rng), 20 * 90 ** rng.uniform()
    noise = BESIDE_A_PLANET[kind](rng, mjd)
    # Up to what would be announced, which red noise raises at long periods.
    size = rng.uniform(0, 1) * n.SIGMA * np.hypot(1, (kind == "red noise") * (period / 400) ** 2)
    data = n.observed(n.pulsar(), mjd, errors, noise + ellipse(rng, mjd, size, period), rng)
    result = fitters.search(data, min_period="10d")
    upper = result.upper_limits
    if names(result, period):
        return "announced"
    limit = upper.a1_s[np.searchsorted(upper.edges_days, period) - 1]
    return "no sensitivity" if np.isinf(limit) else "covered" if limit > size else "missed"
