"""The Bayes factors of an orbit against its rivals: quickly, or by the full integral."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from fitters.analyses.searching.linearity import linearisation_error
from fitters.analyses.searching.orbit_or_noise import OrbitOrNoise
from fitters.analyses.searching.rivals import NOISE, Rival, rivals_of
from fitters.analyses.searching.trial_likelihood import TrialLikelihood
from fitters.data.parameters import Range, Values
from fitters.inference.decisions import POSITIVE_EVIDENCE, SAFE_EVIDENCE, STRONG_EVIDENCE
from fitters.inference.evidence import approximate_evidence, evidence
from fitters.inference.maximise import maximise
from fitters.signals.base import GaussianProcess
from fitters.signals.power_law import PowerLaw
from timing3body.numerics import Array

_ASCENT = 20.0  # in ln L: a rival that starts so far behind the orbit is not fitted
_ROUGHNESS = 5.0  # in ln B: a rival so far behind the best is not worth the full integral


@dataclass(frozen=True, eq=False, kw_only=True)
class Odds:
    """ln B of the orbit against a `rival`, which is None for noise alone, and that one's best fit.

    `error` is the sampler's 1σ, and None where ln B is the quick approximation.
    """

    ln_bayes_factor: float
    error: float | None = None
    rival: Rival | None = field(default=None, repr=False)
    values: Values = field(repr=False)

    @property
    def name(self) -> str:
        return self.rival.name if self.rival else NOISE


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Against the best rival. `error` is the sampler's 1σ.

    The `linearisation_error` of the known orbits is in ln B too.

    `period_range_days` is the central 68% of the period, if the signal is an orbit.
    """

    ln_bayes_factor: float
    error: float
    linearisation_error: float
    period_range_days: tuple[float, float]
    converged: bool


def priors_in_words(fits: OrbitOrNoise) -> tuple[str, ...]:
    priors, ranges = fits.priors, {p.name: p.bounds for p in fits.likelihood.parameters}
    factor, offset = ranges.pop("EFAC"), np.array(ranges.pop("ECORR")) * 1e-6
    sessions = "an offset for each session, its rms log-uniform from {:.2g} to {:.2g} s"
    return (
        "PB log-uniform from {:,.4g} to {:,.4g} d".format(*priors["PB"]),
        "A1 log-uniform from {:g} to {:g} s, with soft ends".format(*priors["A1"]),
        "ECC uniform from {:g} to {:g}".format(*priors["ECC"]),
        "all angles uniform",
        *(f"{name} uniform from {low:g} to {high:g}" for name, (low, high) in ranges.items()),
        "one factor on the white noise, log-uniform from {:g} to {:g}".format(*factor),
        *([sessions.format(*offset)] if fits.likelihood.has_offsets else []),
        "each rival's rms log-uniform over the range of A1",
        "flat in the timing model and the known orbits",
    )


def quick_odds(fits: OrbitOrNoise) -> list[Odds]:
    """Against noise alone, and each rival that explains the data better than that; best first."""
    window = 1 / fits.window[1], 1 / fits.window[0]
    start = fits.with_orbit.values
    orbit = approximate_evidence(_with_orbit(fits, window, start), start) + _log_share(fits, window)
    noise = approximate_evidence(fits.likelihood, fits.noise_alone.values)
    found = [Odds(ln_bayes_factor=orbit - noise, values=fits.noise_alone.values)]
    for rival in rivals_of(fits):
        likelihood = fits.likelihood_with(rival.process)
        heights, starts = _starts_of(fits, likelihood, rival)
        bar = max(noise, orbit + SAFE_EVIDENCE) if rival.holds_the_orbit else noise
        reach = heights.max() - rival.cost
        is_better = reach > fits.noise_alone.log_likelihood + STRONG_EVIDENCE
        is_hopeless = reach + _ASCENT < orbit + STRONG_EVIDENCE and rival.start is None
        if is_hopeless and (rival.holds_the_orbit or not is_better):
            continue
        close = compress(starts, heights > heights.max() - _ASCENT)
        height, values = maximise(likelihood, close, rough=True)
        if is_held := rival.process.name in fits.model.data.noise.bases:
            # The other hypotheses hold it at its best values, and so do not pay for them either.
            own = noise + height - fits.noise_alone.log_likelihood
        elif height - rival.cost > max(bar, fits.noise_alone.log_likelihood):
            own = approximate_evidence(likelihood, values) - rival.cost
        else:
            continue
        if own > bar + POSITIVE_EVIDENCE * is_held:
            found.append(Odds(ln_bayes_factor=float(orbit - own), rival=rival, values=values))
    return _ranked(found)


def integrated_odds(
    fits: OrbitOrNoise, quick: Sequence[Odds], seed: int
) -> tuple[list[Odds], Evidence | None]:
    """The `quick` odds, of which those that matter are integrated in full.

    The prior spreads over all its periods, and only the part in the signal's window is counted. So
    a factor pays for the search, and owes nothing to other peaks. There is no `Evidence` if the
    prior allows no period in that window.
    """
    start, alone = fits.with_orbit.values, fits.noise_alone.values
    shortest, longest = np.clip(1 / np.array(fits.window[::-1]), *fits.priors["PB"])
    if not shortest < longest:
        return list(quick), None
    peak = maximise(_with_orbit(fits, (shortest, longest), start), [start]).values
    peaks, middle = [peak, peak | alone], peak["PERIASTRON"]
    if fits.rival is not None:
        angle = middle + math.remainder(fits.rival.values["PERIASTRON"] - middle, math.tau)
        peaks.append(fits.rival.values | {"PERIASTRON": angle})
    orbit = evidence(_with_orbit(fits, (shortest, longest), peak), peaks, seed)
    total, converged = orbit.log_evidence + _log_share(fits, (shortest, longest)), orbit.converged
    found = []
    for odds in quick:
        rival = odds.rival
        if odds.ln_bayes_factor > quick[0].ln_bayes_factor + _ROUGHNESS:
            found.append(odds)
            continue
        likelihood = fits.likelihood_with(rival.process) if rival else fits.likelihood
        own = evidence(likelihood, [odds.values], seed)
        factor = total - own.log_evidence + (rival.cost if rival else 0.0)
        found.append(
            replace(odds, ln_bayes_factor=factor, error=math.hypot(orbit.error, own.error))
        )
        converged &= own.converged
    ends = np.quantile(
        orbit.samples["PB"], (0.16, 0.84), weights=orbit.weights, method="inverted_cdf"
    )
    best = (found := _ranked(found))[0]
    return found, Evidence(
        ln_bayes_factor=float(best.ln_bayes_factor),
        error=_ROUGHNESS if best.error is None else best.error,
        linearisation_error=linearisation_error(fits, np.random.default_rng(seed)),
        period_range_days=(float(ends[0]), float(ends[1])),
        converged=bool(converged),
    )


def _ranked(found: Sequence[Odds]) -> list[Odds]:
    """Best first, and only the best of each name."""
    worst_first = sorted(found, key=lambda odds: -odds.ln_bayes_factor)
    return sorted({o.name: o for o in worst_first}.values(), key=lambda o: o.ln_bayes_factor)


def _with_orbit(fits: OrbitOrNoise, periods: Range, about: Values) -> TrialLikelihood:
    turn = about["PERIASTRON"] - np.pi, about["PERIASTRON"] + np.pi
    shape = {"PB": periods, "ECC": fits.priors["ECC"], "PERIASTRON": turn}
    return fits.likelihood.with_orbit(shape, fits.priors["A1"])


def _log_share(fits: OrbitOrNoise, periods: Range) -> float:
    return math.log(min(math.log(periods[1] / periods[0]) / fits.period_range, 1.0))


def _starts_of(
    fits: OrbitOrNoise, likelihood: TrialLikelihood, rival: Rival
) -> tuple[Array, list[Values]]:
    """ln L and the best start, for the noise beside the orbit and for the noise without it."""
    heights, starts = np.zeros(2), list[Values]()
    for place, noise in enumerate((fits.as_orbit.values, fits.noise_alone.values)):
        starts_of_rival = [*_starts(rival.process, fits), *filter(None, [rival.start])]
        trials = [{**noise, **own} for own in starts_of_rival]
        found = likelihood(np.clip([likelihood.point(t) for t in trials], *likelihood.bounds.T))
        heights[place] = found.max()
        starts.append(trials[int(found.argmax())])
    return heights, starts


def _starts(rival: GaussianProcess, fits: OrbitOrNoise) -> Iterator[dict[str, float]]:
    """No part is so weak that it could not grow."""
    faint = 2 * fits.model.noise.mean_error
    for size in fits.orbit.a1 * np.array([0.1, 0.7, 3.0]):
        if isinstance(rival, PowerLaw):
            excess = max(size / float(np.median(fits.sigma)), 0.1)
            yield from (rival.start(excess, flat=flat) for flat in (False, True))
            continue
        sizes = [p.name for p in rival.parameters if p.unit == "s"]
        others = {p.name: p.value for p in rival.parameters}
        for strong in (sizes, *([name] for name in sizes[: 2 * (len(sizes) > 1)])):
            yield others | dict.fromkeys(sizes, faint) | dict.fromkeys(strong, size)
