"""What else can make a signal that looks like an orbit. Each rival is added to the noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from fitters.analyses.searching.masses import bodies_of
from fitters.analyses.searching.model import SearchModel
from fitters.analyses.searching.orbit_or_noise import OrbitOrNoise
from fitters.data.dataset import Dataset
from fitters.data.noise import RED_NOISE
from fitters.data.noise_lines import noise_lines
from fitters.data.parameters import Values
from fitters.inference.event_search import likeliest_event, log_odds_of
from fitters.likelihoods.projector import Projector
from fitters.numerics.linear import Decomposition
from fitters.results.wording import digits
from fitters.signals import annual
from fitters.signals.base import GaussianProcess
from fitters.signals.events import Event
from fitters.signals.modulated_noise import ModulatedNoise
from fitters.signals.power_law import FEWEST_MODES
from fitters.signals.quasi_periodic import QuasiPeriodic
from fitters.signals.scaled_columns import ScaledColumns
from timing3body.constants import DAY
from timing3body.numerics import Array
from timing3body.parfile import ParFile
from timing3body.parfile.sky import sky_of
from timing3body.theory.stability import STELLAR_SHARE

NOISE, ANNUAL, WIND, CHROMATIC = "red noise", "annual terms", "solar wind", "chromatic noise"
SWITCHING, WANDER = "quasi-periodic spin-down", "orbital wander"

# Half widths of a line, in cycles a span: one that keeps its phase for a third of the span at
# most, and one that nearly keeps it throughout.
_BROAD, _NARROW = (0.5, 8.0), (0.03, 0.5)
# Shares of the spin-down. Switching of this size can be so regular that it keeps its phase, and
# then only the pulse's shape tells it from an orbit. That of PSR B1828−11 is 0.004.
STEADY_SWITCHING = (0.0005, 0.1)
_RECYCLED_PDOT, _RECYCLED_HZ = 1e-17, 5.0
_MAGNETAR_SWING = 10.0  # times the mean spin-down
_LONGEST_SPIDER = 10.0  # days
_CONJUNCTIONS, _LATITUDES = 180, np.radians([1.0, 3.0, 8.0, 20.0])
_MOST_ROWS = 2000  # TOAs that choose the wind's position; the fit then uses all


@dataclass(frozen=True, eq=False)
class Rival:
    """`cost` is ln of the number of trials by which its epoch, period or place was chosen.

    One that `holds_the_orbit` as a limit cannot lose to it, and so counts only where it wins by
    more than chance would let it.
    """

    name: str
    process: GaussianProcess
    cost: float = 0.0
    event: Event | None = None
    holds_the_orbit: bool = False
    start: Values | None = None  # its best values so far


def rivals_of(fits: OrbitOrNoise) -> list[Rival]:
    """All but red noise and DM noise, which every hypothesis has.

    One that is in the model already is fitted again, since a false orbit may have held part of it.
    """
    data, sizes, frequency = fits.model.data, fits.priors["A1"], fits.orbit.frequency
    order = int(np.clip(round(frequency * annual.SIDEREAL_YEAR), 1, annual.LONE_HARMONICS))
    terms = annual.annual_terms(
        f"{ANNUAL} at {annual.SIDEREAL_YEAR / order:.0f} d", data.timing.mjd, order, sizes
    )
    rivals = [Rival(ANNUAL, terms, math.log(order * (order + 1))), _solar_wind(fits)]
    if (factors := data.dispersion) is not None:
        scattering = ModulatedNoise(CHROMATIC, data, fits.modes, factors**2 / np.mean(factors**2))
        rivals.append(Rival(CHROMATIC, scattering.widened()))
    rivals += [*_events(fits), *_switching(fits), *wanders(fits.model, 1 / fits.guess.frequency)]
    names = {rival.process.name for rival in rivals}
    return rivals + [held for name, held in fits.model.rivals.items() if name not in names]


def untested(data: Dataset) -> list[str]:
    """The rivals that these data cannot tell from an orbit."""
    one_band = "changes of DM, and other chromatic noise: the TOAs have one radio band, or none"
    shape = "changes of the pulse's shape, which would show that the spin-down switches"
    return [one_band] * (data.dispersion is None) + [shape] * bool(largest_switching(data.par, 1.0))


def largest_switching(par: ParFile, frequency: Array | float) -> Array:
    """The amplitude (s) at this `frequency` (cycles a day) if the whole spin-down were to switch.

    It is 0 for a recycled pulsar, in which switching has not been seen, and without F0 or F1.
    """
    return np.asarray(_whole_swing(par, frequency) if _is_unrecycled(par) else 0.0 * frequency)


def expects_red_noise(par: ParFile) -> bool:
    """Most pulsars that were never recycled have it, and a par file may state it."""
    return _is_unrecycled(par) or bool(noise_lines(par, "TNREDAMP"))


def _is_unrecycled(par: ParFile) -> bool:
    spin, rate = _spin_and_rate(par)
    return bool(spin * rate) and not (spin > _RECYCLED_HZ and rate < _RECYCLED_PDOT * spin**2)


def _spin_and_rate(par: ParFile) -> tuple[float, float]:
    spin, rate = (abs(float(line.number)) if (line := par.find(k)) else 0.0 for k in ("F0", "F1"))
    return spin, rate


def _whole_swing(par: ParFile, frequency: Array | float) -> Array:
    spin, rate = _spin_and_rate(par)
    return np.asarray(
        (rate / spin if spin and rate else math.inf) * (DAY / math.tau / frequency) ** 2
    )


def _switching(fits: OrbitOrNoise) -> Iterator[Rival]:
    par, orbit = fits.model.data.par, fits.orbit
    if orbit.a1 > _MAGNETAR_SWING * _whole_swing(par, orbit.frequency):
        return
    whole = largest_switching(par, orbit.frequency)
    is_usual = {
        _BROAD: orbit.a1 < whole,
        _NARROW: STEADY_SWITCHING[0] * whole < orbit.a1 < STEADY_SWITCHING[1] * whole,
    }
    cycles = orbit.frequency * fits.model.span
    for low, high in (_BROAD, _NARROW):
        name = f"{SWITCHING} at {digits(1 / orbit.frequency)} d"
        line = QuasiPeriodic(name, fits.days, orbit.frequency, (low, high), fits.priors["A1"])
        # Its period is searched to within its width, whose own prior is log-uniform.
        mean_width = (high - low) / math.log(high / low)
        cost = math.log(max(fits.period_range * cycles / (2 * mean_width), 1.0))
        cost -= _cost_of_harmonics(fits) if is_usual[low, high] else 0.0
        yield Rival(SWITCHING, line, cost, holds_the_orbit=not is_usual[low, high])


def _cost_of_harmonics(fits: OrbitOrNoise) -> float:
    """ln of the number of periods that other signals could have had, in place of a harmonic's.

    They are in the fit under both hypotheses, but switching gives them with no search.
    """
    model, cost = fits.model, 0.0
    others = [(1 / body.orbit.pb, body.orbit.a1) for body in bodies_of(model)]
    for held in model.rivals.values():
        if isinstance(held.process, QuasiPeriodic) and held.start:
            others.append((held.process.frequency, held.start["QP_RMS"]))
    for frequency, size in others:
        slow, fast = sorted(model.span * f for f in (fits.orbit.frequency, frequency))
        if any(abs(fast - order * slow) < 0.5 < fast - slow for order in (2, 3)):
            error = math.sqrt(6) / math.pi * model.noise.mean_error / size  # in cycles a span
            cost += math.log(max(fits.period_range * model.span * frequency / error, 1.0))
    return cost


def _events(fits: OrbitOrNoise) -> Iterator[Rival]:
    """The likeliest event beside each noise, since the fitted one may have absorbed it."""
    mjd, residuals, seen = fits.model.data.timing.mjd, fits.likelihood.observed, set()
    noisy = fits.projector(fits.noise_alone)
    plain = Projector(fits.columns, fits.likelihood.noise(fits.as_orbit.values).without(RED_NOISE))
    for project in (plain, noisy):
        found = likeliest_event(mjd, residuals, project)
        if (
            found is None
            or found.log_odds < 0
            or (found.event.kind, round(found.event.epoch)) in seen
        ):
            continue
        seen.add((found.event.kind, round(found.event.epoch)))
        # Its terms get equal signal-to-noise ratios, and a unit of each is one second rms.
        columns = found.event.columns(mjd, 1.0)
        unit = Decomposition.of(plain(columns)).covariance_root / plain.noise.mean_error
        if unit.size:
            process = ScaledColumns("event", {"EVENT": columns @ unit}, fits.priors["A1"])
            odds_there = float(log_odds_of(np.array(found.gain), columns.shape[1]))
            # A strong event's odds were raised when its epoch was refined, so they bound the cost.
            cost = float(np.clip(odds_there - found.log_odds, 0.0, 2 * math.log(mjd.size)))
            yield Rival(found.event.kind, process, cost, found.event)


def _solar_wind(fits: OrbitOrNoise) -> Rival:
    """Half of its prior is on the par file's position, and half on any day of conjunction."""
    data = fits.model.data
    mjd, mhz = data.timing.mjd, data.labels.get("frequency_mhz", np.ones(data.n_toas))
    factor = np.where(mhz > 0, mhz, np.inf).astype(float) ** -2.0
    factor = factor if factor.any() else np.ones(mjd.size)  # barycentred TOAs have no frequency
    turns = np.arange(_CONJUNCTIONS) * math.tau / _CONJUNCTIONS
    places = np.reshape(np.meshgrid(turns, _LATITUDES), (2, -1)).T
    priors = np.full(len(places), 1 / len(places))
    if sky := sky_of(data.par.timing):
        places, priors = np.vstack([places, annual.ecliptic_place(sky)]), np.append(priors, 1) / 2
    rows = np.arange(0, mjd.size, math.ceil(mjd.size / _MOST_ROWS))
    project = Projector(
        fits.columns[rows], fits.likelihood.noise(fits.as_orbit.values).select(rows)
    )
    trials = annual.wind_column(mjd[rows], places[:, :1], places[:, 1:])
    shapes = project((trials * factor[rows]).T)
    target = project(fits.likelihood.observed[rows])
    sizes = np.sum(shapes**2, axis=0)
    gains = (target @ shapes).clip(0) ** 2 / (sizes + 1e-300) / np.mean(target**2)
    best = int(np.argmax(gains / 2 + np.log(priors)))
    delay = annual.wind_column(mjd, *places[best]) * factor
    cost = gains[best] / 2 - float(logsumexp(gains / 2, b=priors))
    return Rival(
        WIND, annual.solar_wind(f"the {WIND}", mjd, delay, fits.priors["A1"]), max(cost, 0.0)
    )


def wanders(model: SearchModel, but: float = 0.0) -> Iterator[Rival]:
    """The orbital phase of a black widow or a redback wanders, which gives sidebands.

    There is one for each such orbit of `model`, `but` that of this period in days.
    """
    for body in bodies_of(model):
        orbit = body.orbit.in_node_form()
        # A black widow's companion may be a tenth of the lightest star.
        if (
            orbit.pb < _LONGEST_SPIDER
            and body.share > STELLAR_SHARE / 20
            and not math.isclose(orbit.pb, but)
        ):
            days = np.asarray(model.data.timing.mjd - body.epoch, float) - (orbit.tasc or 0.0)
            slope = np.cos(math.tau * days / orbit.pb)
            name = f"the {WANDER} at {digits(orbit.pb, 3)} d"
            yield Rival(WANDER, ModulatedNoise(name, model.data, FEWEST_MODES, slope).widened())
