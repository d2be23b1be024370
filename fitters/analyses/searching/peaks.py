"""The strongest peak, and the reasons why it may be no companion."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fitters.analyses.searching.masses import BINARY_LABEL, Body, bodies_of
from fitters.analyses.searching.model import SearchModel, red_law
from fitters.data.noise import RED_NOISE, Noise
from fitters.inference.decisions import CLEAR_CHI2, SAME_CHI2
from fitters.inference.periodogram import Periodogram
from fitters.likelihoods.covariance import whiten
from fitters.likelihoods.projector import Projector
from fitters.numerics.linear import Decomposition
from fitters.signals import annual
from timing3body.errors import UnphysicalError
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.system import Companion, System
from timing3body.theory.stability import STELLAR_SHARE, least_axis_ratio

_SIDEBAND_CYCLES = 2.0  # in the span
_MOST_TURNS = 4
_TRIAL_SINES = (0.7, 0.9, 0.98, 0.998)
_HEAVIEST_SHAPIRO_MASS = 30.0  # M☉


@dataclass(frozen=True, eq=False)
class Peak:
    """A sinusoid: `amplitudes` (s) of cos and sin, at a `frequency` in cycles a day.

    `gain` is the fall of −2 ln L that it brings, and `noise` the noise that goes with it.
    """

    frequency: float
    amplitudes: Array
    gain: float
    noise: Noise

    @property
    def period(self) -> float:
        return 1 / self.frequency

    @property
    def amplitude(self) -> float:
        return math.hypot(*self.amplitudes)


class Explanation(NamedTuple):
    """A change to a known orbit: the derivatives of the delay by its terms, and a sentence."""

    columns: Array
    reason: str


def strongest_peaks(model: SearchModel, frequency: Array) -> tuple[Periodogram, list[Peak]]:
    """The periodogram of what `model` leaves at each `frequency` (cycles a day), and its peaks.

    Red or fitted noise absorbs much of a strong orbit, and hides where it is. So the highest peak
    is also sought among the red noise's modes, under the par file's noise, and without red noise.
    The best comes first.
    """
    residuals, step, stated = model.linearised[0], frequency[1] - frequency[0], model.data.noise
    noises = [model.noise, stated]
    if stated.red is not None:
        noises.append(stated.without(RED_NOISE))
    peaks: list[Peak] = []
    shown = None
    for noise in dict.fromkeys(noises):
        project = model.projector(noise)
        whole = Periodogram.of(model.days, residuals, project, frequency)
        shown = shown or whole
        tops = [whole.delta_chi2.argmax()]
        if noise is model.noise is not stated:
            is_red = frequency * model.span <= red_law(model.noise_fit.signals).modes
            if (among_modes := whole.delta_chi2 * is_red).max() > CLEAR_CHI2:
                tops.append(among_modes.argmax())
        for top in frequency[list(dict.fromkeys(tops))].tolist():
            if all(abs(top - peak.frequency) >= step / 2 for peak in peaks):
                peak = peak_at(model, _summit(model, project, top, step, frequency[0])[0], project)
                peaks += dict.fromkeys([peak, _under_own_noise(model, peak, frequency[0])])
    assert shown is not None
    return shown, sorted(peaks, key=lambda peak: -peak.gain)


def _summit(
    model: SearchModel, project: Projector, frequency: float, reach: float, lowest: float
) -> tuple[float, float]:
    """The best frequency within `reach` of this one, and what the move to it gains in χ²."""
    gains = []
    for width in (reach, reach / 10, reach / 100):
        near = np.r_[frequency, (frequency + width * np.linspace(-1, 1, 21)).clip(lowest)]
        gains.append(Periodogram.of(model.days, model.linearised[0], project, near).delta_chi2)
        frequency = float(near[gains[-1].argmax()])
    return frequency, float(gains[-1].max() - gains[0][0])


def _under_own_noise(model: SearchModel, peak: Peak, lowest: float) -> Peak:
    """A noise that absorbs an orbit also shifts its peak, so the two are fitted in turn."""
    if peak.noise is model.data.noise or peak.gain < CLEAR_CHI2:
        return peak
    for _ in range(_MOST_TURNS):
        project = model.projector(peak.noise)
        top, gain = _summit(model, project, peak.frequency, 0.5 / model.span, lowest)
        if gain < SAME_CHI2 or (moved := peak_at(model, top, project)).gain <= peak.gain:
            break
        peak = moved
    return peak


def peak_at(model: SearchModel, frequency: float, project: Projector) -> Peak:
    fitted = Periodogram.of(model.days, model.linearised[0], project, np.array([frequency]))
    return Peak(frequency, fitted.amplitudes[0], *model.gain_from_sinusoid(frequency))


def other_explanation(model: SearchModel, peak: Peak) -> Explanation | None:
    """The change to a known orbit that fits `peak` best, if it does as well as a new orbit."""
    project = model.projector(peak.noise)
    target = project(model.linearised[0])

    def gain(*parts: Array) -> float:
        columns = np.hstack(parts)
        left = project(columns)
        # A term that is fitted already leaves little but rounding.
        size = np.linalg.norm(whiten(peak.noise, columns), axis=0)
        new = np.linalg.norm(left, axis=0) > 1e-4 * size
        if not new.any():
            return 0.0
        return float(np.sum((Decomposition.of(left[:, new]).basis.T @ target) ** 2))

    sinusoid = model.sinusoid(peak.frequency)
    orbit, ranked = gain(sinusoid), []
    for body in bodies_of(model):
        for explanation in _explanations(model, body, peak):
            alone = gain(explanation.columns)
            # It must fit nearly as well as an orbit, which has chosen its frequency, and fit this
            # very peak rather than another signal.
            surviving = gain(explanation.columns, sinusoid) - alone
            if alone > orbit - CLEAR_CHI2 and surviving < orbit / 2:
                ranked.append((alone - CLEAR_CHI2 * explanation.columns.shape[1], explanation))
    return max(ranked, key=lambda entry: entry[0])[1] if ranked else None


def annual_drift(model: SearchModel, peak: Peak) -> Explanation | None:
    """An annual term that grows looks like two orbits next to each other."""
    order = round(peak.frequency * annual.SIDEREAL_YEAR)

    def is_near(frequency: float) -> bool:
        return abs(frequency - order / annual.SIDEREAL_YEAR) * model.span < _SIDEBAND_CYCLES

    has_neighbour = any(is_near(1 / body.orbit.pb) for body in bodies_of(model))
    if not (0 < order <= annual.LONE_HARMONICS and is_near(peak.frequency) and has_neighbour):
        return None
    columns = annual.harmonic(model.data.timing.mjd, order, drifting=True)
    if any(np.array_equal(columns, other) for other in model.ignored):
        return None
    return Explanation(columns, "a drift of the annual terms fits it; fit the proper motion")


def _explanations(model: SearchModel, body: Body, peak: Peak) -> Iterator[Explanation]:
    plain = replace(body.orbit, suffix="", mratio=None, kin=None, kom=None)
    no_terms = {name.lower(): None for name in plain.terms()}
    plain = replace(plain, **no_terms).in_node_form()  # type: ignore[arg-type]
    system = System(companions=(plain,), epoch=body.epoch, dynamics="keplerian")

    def columns(terms: Mapping[str, float], *names: str) -> Array:
        orbits = TOAModel(system.changed(terms))
        return orbits.evaluate(model.data.timing.epochs, names or list(terms)).jacobian

    def reason(change: str, advice: str) -> str:
        return f"{change} of {_name(body)} fits it as well as a new orbit; {advice}"

    # Only a companion's own delay can carry a sideband or a harmonic of it.
    if peak.amplitude < body.orbit.a1:
        shape = columns({}, "EPS1", "EPS2")
        yield Explanation(shape, reason("the eccentricity", "fit ECC and OM, or EPS1 and EPS2"))
        for change, names, advice in (
            ("a drift in the period", ["PBDOT"], "fit PBDOT"),
            ("a drift in the axis", ["A1DOT"], "fit A1DOT"),
            ("a drift in the period and axis", ["PBDOT", "A1DOT"], "fit PBDOT and A1DOT"),
            ("a drift in the shape", ["EPS1DOT", "EPS2DOT"], "fit OMDOT, or EPS1DOT and EPS2DOT"),
        ):
            drifts = columns(dict.fromkeys(names, 0.0))
            yield Explanation(drifts, reason(change, f"{advice}, or try compare --3d"))
    if body.share >= STELLAR_SHARE and not body.orbit.has_shapiro_terms:
        for sine in _TRIAL_SINES:
            delay = columns({"M2": 1.0, "SINI": sine})
            # No star's Shapiro delay is as large as a heavy planet's orbit.
            if peak.amplitude < _HEAVIEST_SHAPIRO_MASS * np.ptp(delay[:, 0]):
                yield Explanation(delay, reason("the Shapiro delay", "fit M2 and SINI"))


def check_stable(model: SearchModel, peak: Peak) -> None:
    """Refuse a circular orbit for `peak` that could not last beside the known ones."""
    new = Companion(pb=peak.period, a1=peak.amplitude, eps1=0.0, eps2=0.0, tasc=0.0)
    for inner, outer, closeness in _too_close(bodies_of(model, new)):
        if inner.orbit is new or outer.orbit is new:
            known = outer if inner.orbit is new else inner
            raise UnphysicalError(
                f"it is too near {_name(known)} to be stable, {closeness}, and is more likely a "
                "sideband; try compare --3d"
            )


def stability_warnings(model: SearchModel) -> Iterator[str]:
    """For the orbits as they were fitted in the end, with their eccentricities."""
    for inner, outer, closeness in _too_close(bodies_of(model)):
        yield (
            f"The orbits of {_name(inner)} and {_name(outer)} are too close to last, {closeness}. "
            "Unless a resonance protects them, one is no companion: try secular."
        )


def _too_close(bodies: Sequence[Body]) -> Iterator[tuple[Body, Body, str]]:
    for inner, outer in combinations(bodies, 2):
        masses = (outer.inside + outer.mass) / (inner.inside + inner.mass)
        ratio = math.cbrt(masses * (outer.orbit.pb / inner.orbit.pb) ** 2)
        least = least_axis_ratio(
            inner_share=inner.share,
            outer_share=outer.share,
            inner_eccentricity=inner.orbit.eccentricity,
            outer_eccentricity=outer.orbit.eccentricity,
        )
        apart = (1 + inner.orbit.eccentricity) / (1 - outer.orbit.eccentricity)
        if ratio < max(least, apart):
            closeness = (
                f"with axes in the ratio {ratio:.3g} where {max(least, apart):.3g} is needed"
            )
            yield inner, outer, closeness + " for the orbits not to cross" * (apart > least)


def _name(body: Body) -> str:
    return "the binary" if body.label == BINARY_LABEL else f"companion {body.label}"
