"""The signals that may be companions, each with its verdict and its best rival."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from fitters.analyses.searching.bayes_factor import Evidence, Odds, integrated_odds, quick_odds
from fitters.analyses.searching.halves import Halves, halves_of
from fitters.analyses.searching.model import SearchModel
from fitters.analyses.searching.orbit_or_noise import OrbitOrNoise
from fitters.analyses.searching.peaks import Peak
from fitters.analyses.searching.radio_frequency import RadioVerdict, radio_verdict
from fitters.analyses.searching.rivals import (
    ANNUAL,
    CHROMATIC,
    SWITCHING,
    WIND,
    expects_red_noise,
    untested,
)
from fitters.data.noise import RED_NOISE
from fitters.data.parameters import Range
from fitters.inference.decisions import (
    POSITIVE_EVIDENCE,
    STRONG_EVIDENCE,
    SUGGESTIVE,
    is_significant,
    threshold,
)
from fitters.inference.periodogram import Periodogram
from fitters.likelihoods.projector import Projector
from fitters.results.wording import digits
from fitters.runtime.progress import announce
from timing3body.system import Companion

Verdict = Literal["companion", "undecided", "rejected"]
_ORBIT_PARAMETERS = 5  # of an ellipse: the degrees of freedom of its gain
_MOST_OF_THE_EXCESS = 0.5
_HARMLESS_BEND = 0.5  # in ln B


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """`label` is that of a new companion, or None for a signal that a rival explains too.

    `fits` has its fits as an orbit and as noise. `rivals` has the odds
    against noise alone and against each rival that does better than that, the best first.
    `false_alarm` is that of the orbit's gain over the refitted noise. If it is longer than the
    span, `period_days` is only one of those that fit, and `family_days` their range (95%).
    """

    label: str | None
    period_days: float
    a1_s: float
    eccentricity: float
    radio_frequencies: RadioVerdict
    fits: OrbitOrNoise = field(repr=False)
    evidence: Evidence | None = None
    rivals: tuple[Odds, ...] = ()
    false_alarm: float = 1.0
    halves: Halves | None = None
    family_days: Range | None = None

    @property
    def contested(self) -> bool:
        return self.label is None

    @property
    def verdict(self) -> Verdict:
        if not self.contested:
            return "companion"
        best = self.rivals[0]
        is_beaten = best.ln_bayes_factor < -STRONG_EVIDENCE if best.rival else self._is_red_noise
        return "rejected" if is_beaten or self.radio_frequencies == "differs" else "undecided"

    @property
    def _is_red_noise(self) -> bool:
        """Where red noise is the rule, it needs less evidence than where it would be news."""
        odds = self.rivals[0].ln_bayes_factor
        if expects_red_noise(self.fits.model.data.par):
            return odds < -POSITIVE_EVIDENCE
        # An orbit that is longer than the span loses by its prior alone.
        is_spared = self.is_longer_than_span and is_significant(self.fits.gain, _ORBIT_PARAMETERS)
        return odds < -STRONG_EVIDENCE and not is_spared

    @property
    def is_longer_than_span(self) -> bool:
        return self.period_days > self.fits.model.span

    @property
    def best_rival(self) -> str:
        return CHROMATIC if self.radio_frequencies == "differs" else self.rivals[0].name

    @property
    def ln_bayes_factor(self) -> float | None:
        return self.evidence.ln_bayes_factor if self.evidence else None

    @property
    def name(self) -> str:
        if self.is_longer_than_span:
            return "the signal that is longer than the span"
        if self.contested:
            return f"the signal at {digits(self.period_days)} d"
        return f"companion {self.label}"

    @property
    def untested(self) -> list[str]:
        halves = "whether it keeps its period and phase: half of the data cannot measure them"
        return [*untested(self.fits.model.data), *[halves] * (self.halves is None)]

    @property
    def unbeaten(self) -> Odds | None:
        """The best rival other than noise alone, unless the orbit clearly beats it."""
        best = self.rivals[0]
        return best if best.rival and best.ln_bayes_factor < STRONG_EVIDENCE else None

    def beats_its_rivals(self, false_alarm: float) -> bool:
        """Noise alone is judged by the `false_alarm`, and also by ln B where that is exact.

        Less than one cycle shows no period, however large it is.
        """
        if self.is_longer_than_span:
            return False
        if self.evidence and self.evidence.ln_bayes_factor < STRONG_EVIDENCE:
            return False
        is_achromatic = self.radio_frequencies != "differs"
        return self.false_alarm <= false_alarm and is_achromatic and self.unbeaten is None

    def is_left_of(self, earlier: "Candidate") -> bool:
        """Whether it is what remains of an `earlier` signal, which a rival of that period took."""
        odds = earlier.unbeaten
        is_periodic = odds is not None and odds.name in (ANNUAL, WIND, SWITCHING)
        return is_periodic and self.is_near(earlier.period_days)

    def is_near(self, period: float) -> bool:
        return abs(1 / self.period_days - 1 / period) * self.fits.model.span < 1

    def to_dict(self) -> dict[str, Any]:
        evidence = self.evidence
        return {
            "label": self.label,
            "contested": self.contested,
            "verdict": self.verdict,
            "best_rival": self.best_rival,
            "period_days": self.period_days,
            "a1_s": self.a1_s,
            "eccentricity": self.eccentricity,
            "radio_frequencies": self.radio_frequencies,
            "gain": self.fits.gain,
            "false_alarm": self.false_alarm,
            "ln_bayes_factor": self.ln_bayes_factor,
            "ln_bayes_factor_error": evidence and evidence.error,
            "linearisation_error": evidence and evidence.linearisation_error,
            "period_range_days": self.family_days or (evidence and evidence.period_range_days),
            "longer_than_span": self.is_longer_than_span,
            "rivals": [
                {"name": o.name, "ln_bayes_factor": o.ln_bayes_factor, "error": o.error}
                for o in self.rivals
            ],
            "halves": self.halves and asdict(self.halves),
            "untested": self.untested,
        }


def found_candidate(
    model: SearchModel, companion: Companion, periodogram: Periodogram, priors: Mapping[str, Range]
) -> Candidate:
    """For a `companion` of `model`, with all the others in the fit."""
    fits = OrbitOrNoise.of_companion(model, companion, priors)
    candidate = _ranked(fits, Projector(fits.columns, model.noise), periodogram)
    shape = {"a1_s": companion.a1, "eccentricity": companion.eccentricity}
    return replace(candidate, label=companion.label, period_days=companion.pb, **shape)  # type: ignore[arg-type]


def contested_candidates(
    model: SearchModel,
    peaks: Sequence[Peak],
    periodogram: Periodogram,
    false_alarm: float,
    priors: Mapping[str, Range],
    known: Sequence[Candidate],
) -> Iterator[Candidate]:
    """Those `peaks` that would be significant, were it not for the noise that absorbs them.

    Any steep red noise looks like a slow orbit. So such a peak counts only if an orbit also gains
    more than five idle parameters `SUGGESTIVE`ly would, and does not clearly lose to that noise.
    Beside `known` signals, which are not listed again, the peak itself must be suggestive.
    """
    taken = [1 / candidate.period_days for candidate in known]
    for peak in peaks:
        is_new = all(abs(peak.frequency - other) * model.span > 1 for other in taken)
        if known and periodogram.false_alarm(peak.gain) > SUGGESTIVE:
            continue
        if is_new and _is_absorbed(model, peak, periodogram, false_alarm):
            taken.append(peak.frequency)
            fits = OrbitOrNoise.of_peak(model, peak, priors)
            if fits.gain > threshold(SUGGESTIVE, _ORBIT_PARAMETERS):
                fits = fits.instead_of_noise()
                candidate = _ranked(fits, fits.projector(fits.with_orbit), periodogram)
                is_new = not any(other.is_near(candidate.period_days) for other in known)
                if is_new and (candidate.rivals[0].rival or candidate.verdict != "rejected"):
                    yield candidate


def _ranked(fits: OrbitOrNoise, project: Projector, periodogram: Periodogram) -> Candidate:
    signal, data = fits.orbit, fits.model.data
    period = f"{digits(1 / signal.frequency)} d" if signal.frequency * fits.model.span >= 1 else ""
    announce(f"Ranking the {f'signal at {period}' if period else 'slow signal'} against its rivals")
    # An eccentricity has two parameters that the periodogram's statistic lacks.
    gain = fits.gain - (threshold(SUGGESTIVE, 2) if signal.eccentricity else 0.0)
    waves = signal.waves(fits.days)
    return Candidate(
        label=None,
        period_days=1 / signal.frequency,
        a1_s=signal.a1,
        eccentricity=signal.eccentricity,
        radio_frequencies=radio_verdict(data, fits.likelihood.observed, waves, project),
        fits=fits,
        rivals=tuple(quick_odds(fits)),
        false_alarm=periodogram.false_alarm(gain),
        halves=halves_of(fits),
    )


def _is_absorbed(
    model: SearchModel, peak: Peak, periodogram: Periodogram, false_alarm: float
) -> bool:
    """It is most of the excess over white and DM noise; or suggestive, and clear once fitted."""
    residuals, frequency = model.linearised[0], np.array([peak.frequency])
    is_suggestive = periodogram.false_alarm(peak.gain) < SUGGESTIVE
    for noise in (peak.noise.without(RED_NOISE), peak.noise):
        project = model.projector(noise)
        gain = float(Periodogram.of(model.days, residuals, project, frequency).delta_chi2[0])
        excess = project.chi2(residuals) - (residuals.size - project.linear.rank)
        is_most = RED_NOISE not in noise.bases and gain > _MOST_OF_THE_EXCESS * excess
        if periodogram.false_alarm(gain) < false_alarm and (is_suggestive or is_most):
            return True
    return False


def weighed(candidate: Candidate, seed: int) -> Candidate:
    """With its odds integrated in full."""
    announce(f"Integrating the odds of {candidate.name}")
    rivals, evidence = integrated_odds(candidate.fits, candidate.rivals, seed)
    return replace(candidate, rivals=tuple(rivals), evidence=evidence)


def candidate_warnings(candidate: Candidate, *, was_weighed: bool) -> Iterator[str]:
    name, evidence = candidate.name, candidate.evidence
    if candidate.radio_frequencies == "differs":
        yield f"The size of {name} depends on the radio frequency, so it is no planet."
    elif candidate.radio_frequencies == "unclear" and not candidate.contested:
        yield f"The radio frequencies of the TOAs cannot tell {name} from a change of DM."
    if candidate.halves and not candidate.halves.consistent and not candidate.contested:
        yield (
            f"The orbit of {name} differs between the halves of the data "
            f"(p = {candidate.halves.p_value:.1g}). Another companion may pull on it."
        )
    if evidence is None:
        if was_weighed:
            yield f"The prior on PB leaves out the period of {name}, so it has no Bayes factor."
        return
    odds, priors = evidence.ln_bayes_factor, candidate.fits.priors
    if not evidence.converged:
        yield f"The sampler did not converge for {name}. Do not use its Bayes factor."
    if evidence.linearisation_error > max(_HARMLESS_BEND, abs(odds) / 10):
        yield (
            f"The Bayes factor of {name} may be off by {evidence.linearisation_error:.2g} in ln B, "
            "since the rest of the model is not linear over its errors. Hold its loose parameters."
        )
    values = candidate.period_days, candidate.a1_s, candidate.eccentricity
    low, high = np.transpose([priors[name] for name in ("PB", "A1", "ECC")])
    if not np.allclose(np.clip(values, low, high), values, atol=0):
        yield f"The best orbit of {name} lies outside the priors, which lowers its Bayes factor."
