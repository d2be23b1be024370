"""The result of a search."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fitters.analyses.distant import Distant
from fitters.analyses.fitting import FitResult
from fitters.analyses.searching.candidates import Candidate
from fitters.analyses.searching.findings import SetAside
from fitters.analyses.searching.injection import Injections
from fitters.analyses.searching.masses import Find
from fitters.analyses.searching.upper_limits import UpperLimits
from fitters.inference.periodogram import Periodogram
from fitters.results.display import Displayable
from fitters.results.serialise import document
from fitters.selection.limits.detection import CONFIDENCE
from timing3body.numerics import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchResult(Displayable):
    """`periodograms` has one for each find, beside the others, and last that of what is left.

    Each has only the points that a plot needs.

    A circular orbit heavier than `limit_mearth` would have been announced 95 times in 100; that is
    infinite where there is no sensitivity. `upper_limits` are the Bayesian ones. Around each peak
    that is `set_aside` or contested, both are raised by that peak's amplitude.

    `candidates` are the new companions, and then the signals that a rival explains too. If an
    undecided one is longer than the span, `distant` has the orbits that would give it.
    """

    companions: tuple[Find, ...]
    fit: FitResult
    periodograms: tuple[Periodogram, ...]
    false_alarm: float
    limit_period_days: Array
    limit_a1_s: Array
    limit_mearth: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    set_aside: tuple[SetAside, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    evidence_priors: tuple[str, ...] = ()
    upper_limits: UpperLimits | None = None
    injections: Injections | None = None
    distant: Distant | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        return self.fit.files

    @property
    def converged(self) -> bool:
        weighed = (entry.evidence for entry in self.candidates if entry.evidence)
        return self.fit.converged and all(evidence.converged for evidence in weighed)

    @property
    def remaining_false_alarm(self) -> float:
        last = self.periodograms[-1]
        return last.false_alarm(last.delta_chi2.max())

    def to_dict(self) -> dict[str, Any]:
        return document(
            pulsar=self.fit.data.par.pulsar,
            simulated=self.fit.data.simulated,
            companions=[asdict(find) for find in self.companions],
            set_aside=[vars(peak) for peak in self.set_aside],
            candidates=[candidate.to_dict() for candidate in self.candidates],
            evidence_priors=self.evidence_priors,
            false_alarm=self.false_alarm,
            remaining_false_alarm=self.remaining_false_alarm,
            limits={
                "confidence": CONFIDENCE,
                "period_days": self.limit_period_days,
                "a1_s": self.limit_a1_s,
                "msini_mearth": self.limit_mearth,
            },
            upper_limits=self.upper_limits and self.upper_limits.to_dict(),
            injections=self.injections and self.injections.to_dict(),
            distant=self.distant and self.distant.to_dict(),
            fit=self.fit.to_dict(),
            notes=[str(note) for note in self.notes],
            warnings=[str(warning) for warning in self.warnings],
        )
