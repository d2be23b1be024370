"""Put the best hypothesis into a data set, in the form in which a par file can state it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from fitters.data.dataset import Dataset
from fitters.data.noise import Noise
from fitters.data.parameters import Parameter
from fitters.diagnostics.noise_check import FoundEvent, Need, NoiseCheck
from fitters.inference.heavy_tails import outlier_mixture
from fitters.inference.maximise import maximise, starting_values
from fitters.likelihoods.projector import Projector
from fitters.results.wording import counted, digits
from fitters.selection.hypothesis import Hypothesis, Term
from fitters.selection.moves.noise import WHITE, usual_terms
from fitters.selection.moves.outliers import OUTLIERS
from fitters.selection.residuals import Ranked
from fitters.selection.scoring import Fitted, Scored
from fitters.signals.base import NoiseSignal, parameters_of
from fitters.signals.dispersion_noise import DispersionNoise
from fitters.signals.epoch_noise import EpochNoise, SessionOffsets
from fitters.signals.events import Event, glitch_numbers, spin_of
from fitters.signals.noise_model import FittedNoise
from fitters.signals.power_law import PowerLaw
from timing3body.numerics import Array
from timing3body.parfile import ParFile
from timing3body.parfile.lines import parse_lines


@dataclass(frozen=True, eq=False, kw_only=True)
class Winner:
    """The `noise` has the `weights` of any outliers in it. `check` says what was found."""

    noise: Noise
    events: tuple[Event, ...]
    weights: Array | None
    outlier_probability: Array | None
    check: NoiseCheck

    @classmethod
    def of(
        cls,
        ranked: Ranked,
        kinds: Sequence[NoiseSignal] = (),
        *,
        heavy_tails: bool = False,
        apart: Collection[str] = (),
    ) -> "Winner":
        """The `kinds` of noise are fitted too, even if the best hypothesis does without them.

        With `heavy_tails`, each TOA is weighted by its probability of not being an outlier. The
        terms in the slots `apart` are left out, since the caller models them itself.
        """
        best = ranked.best
        hypothesis, probability = _for_par_file(best, kinds), best.data.outlier_probability
        if heavy_tails:
            mixture = outlier_mixture(best.data, best.noise, best.residuals, best.columns)
            tails = Term(name=OUTLIERS, slot=OUTLIERS, ln_prior=0.0, weights=mixture.weights)
            hypothesis, probability = hypothesis.with_term(tails), mixture.probability
        fitted, found = Fitted(best.problem, hypothesis, best.delay), None
        events = {t.slot: t.event for t in hypothesis.terms if t.event}
        slots = [t.slot for t in hypothesis.terms if t.signal]
        if signals := [
            s
            for slot, s in zip(slots, fitted.signals, strict=True)
            if slot not in {*events, *apart}
        ]:
            likelihood = fitted.likelihood()
            more = starting_values(fitted.data, likelihood) if kinds else [{}]
            starts = [*(each | dict(hypothesis.values) for each in more), *more * bool(kinds)]
            starts = [dict(hypothesis.values) | each for each in starts]
            fitted = fitted.with_values(maximise(likelihood, starts).values)
            found = FittedNoise(tuple(signals), fitted.hypothesis.values)
        noise = fitted.noise.without(*events, *apart)
        in_order = tuple(sorted(events.values(), key=lambda event: event.epoch))
        return cls(
            noise=noise,
            events=in_order,
            weights=fitted.data.weights,
            outlier_probability=probability,
            check=_check(
                ranked,
                found,
                tuple(_found_events(best, in_order, fitted.noise.without(*events))),
                apart,
            ),
        )

    @property
    def changes_nothing(self) -> bool:
        return not (self.events or self.check.fitted or self.weights is not None)

    def applied(self, data: Dataset) -> Dataset:
        """`data` with this noise and these weights, and with the events as free parameters."""
        if self.events:
            texts = (text for event in self.check.events for text in event.par_lines)
            par = replace(data.par, timing=(*data.par.timing, *parse_lines(texts, "the fit")))
            if data.rebuild is None:
                data = replace(data, par=par, timing=data.timing.with_terms(self._terms(data)))
            else:
                data = replace(
                    data.under(par), notes=data.notes, warnings=data.warnings, clipped=data.clipped
                )
        return replace(
            data,
            noise=self.noise,
            stated_noise=data.as_stated().noise,
            weights=self.weights,
            outlier_probability=self.outlier_probability,
        )

    def with_dm_noise(self, par: ParFile) -> ParFile:
        """`par` with any fitted DM noise, and nothing else of this noise."""
        fitted = self.check.fitted
        own = [s for s in fitted.signals if isinstance(s, DispersionNoise)] if fitted else []
        return FittedNoise(tuple(own), fitted.values).written_into(par) if fitted and own else par

    def least_chi2(self, data: Dataset, residuals: Array, columns: Array) -> float:
        """What a linear fit of the `columns` and the events leaves of the `residuals` (s)."""
        both = np.column_stack([columns, *(column for _, column in self._terms(data))])
        return Projector(both, self.noise).chi2(residuals)

    def _terms(self, data: Dataset) -> list[tuple[Parameter, Array]]:
        mjd, spin = data.timing.mjd, spin_of(data.par)
        labelled = ((event, f" at {event.epoch:.0f}") for event in self.events)
        return [term for event, label in labelled for term in event.with_columns(mjd, spin, label)]


def _for_par_file(best: Scored, kinds: Sequence[NoiseSignal]) -> Hypothesis:
    """Each of the `kinds` takes the place of the ranking's own, unless that one has more to it."""
    data, values = best.problem.data, best.hypothesis.values
    terms = {
        t.slot: replace(t, signal=t.signal and t.signal.for_par_file(data, values))
        for t in best.hypothesis.terms
    }
    for signal in kinds:
        slot = signal.name if isinstance(signal, PowerLaw) else signal.kind
        own = terms[slot].signal if slot in terms else None
        if isinstance(own, PowerLaw) and isinstance(signal, PowerLaw):
            signal = own.with_modes(max(own.modes, signal.modes))
        if not isinstance(own, EpochNoise):
            terms[slot] = Term(name=signal.kind, slot=slot, ln_prior=0.0, signal=signal)
    in_order = sorted(terms.values(), key=lambda term: getattr(term.signal, "rank", np.inf))
    return replace(best.hypothesis, terms=tuple(in_order))


def _found_events(best: Scored, events: Sequence[Event], noise: Noise) -> Iterator[FoundEvent]:
    if not events:
        return
    mjd, par = best.data.timing.mjd, best.data.par
    columns = np.hstack([best.columns, *(event.columns(mjd, spin_of(par)) for event in events)])
    amplitudes = Projector(columns, noise).steps(best.residuals)[best.columns.shape[1] :]
    number = max(glitch_numbers(par), default=0)
    for event in events:
        own, amplitudes = np.split(amplitudes, [len(event.terms)])
        number += event.kind == "glitch"
        changes = sum(size for term, size in zip(event.terms, own, strict=True) if term != "GLF1")
        yield FoundEvent(
            kind=event.kind,
            mjd=float(event.epoch),
            end_mjd=float(event.end) if event.kind == "offset" else None,
            size=float(changes / spin_of(par) if event.kind == "glitch" else -changes),
            par_lines=tuple(event.lines(own, number)),
        )


def _check(
    ranked: Ranked,
    fitted: FittedNoise | None,
    events: tuple[FoundEvent, ...],
    apart: Collection[str],
) -> NoiseCheck:
    ranking, best = ranked.ranking, ranked.best
    hypothesis = best.hypothesis
    terms = [term for term in hypothesis.terms if term.slot not in apart]
    noises = [term for term in terms if term.signal and not term.event]

    def gain_of(other: Scored | None) -> float:
        return 2 * abs(best.ln_likelihood - other.ln_likelihood) if other else 0.0

    idle = {
        term.name: found
        for term in (
            usual_terms(best) if fitted is None or len(fitted.signals) > len(noises) else ()
        )
        if not hypothesis.term(term.slot)
        and (found := ranking.scored(hypothesis.with_term(term), best))
    }
    needs = [
        *(Need(t.name, gain_of(ranking.scored(hypothesis.without(t), best)), True) for t in noises),
        *(Need(name, gain_of(found), False) for name, found in idle.items()),
    ]
    # Where the stated noise holds, the figures are those of the fitted noise that comes nearest.
    likeliest = best if noises else max(idle.values(), key=lambda each: each.score, default=best)
    stated = ranking.scored(hypothesis.without(*noises), best) if noises else likeliest
    own = [
        t.signal
        for t in likeliest.hypothesis.terms
        if t.signal and not (t.event or t.slot in apart)
    ]
    noise = fitted or FittedNoise(tuple(own), likeliest.hypothesis.values)
    weights = best.data.weights
    return NoiseCheck(
        terms=tuple(term.name for term in terms),
        causes=in_words(best, terms, events),
        rejected=bool(noises),
        gain=gain_of(stated),
        p_value=float(stats.chi2.sf(gain_of(stated), max(len(parameters_of(own)), 1))),
        noise=noise.parameters,
        fitted=fitted,
        needs=tuple(needs) if fitted else (),
        events=events,
        scatter=float(np.median(best.noise.single_errors / best.data.noise.single_errors)),
        n_outliers=0 if weights is None else int(np.sum(weights < 1)),
        lacks_sessions=any(
            isinstance(s, EpochNoise | SessionOffsets) and s.days for s in own if noises
        ),
        unstated=tuple(t.slot for t in noises if t.signal and t.signal.replaces is None),
        doubted_orbits=ranked.doubted,
        missing=ranked.missing,
    )


def in_words(
    best: Scored, terms: Sequence[Term], events: Sequence[FoundEvent] = ()
) -> tuple[str, ...]:
    """A phrase for each of these `terms`. Their `events` may be given, with their sizes."""
    rest = (term for term in terms if not (events and term.event))
    return (*map(str, events), *(_phrase(term, best) for term in rest))


def _phrase(term: Term, best: Scored) -> str:
    if event := term.event:
        return f"a{'n' * (event.kind == 'offset')} {event.kind} at MJD {event.epoch:.0f}"
    if term.weights is not None:
        return counted(int(np.sum(term.weights < 1)), "outlier")
    if term.slot == WHITE:
        factor = float(np.median(best.noise.sigma / best.data.noise.sigma))
        by_backend = "" if term.form else " with EFAC and EQUAD"
        return f"white noise{by_backend} of {digits(factor, 3)} times the stated errors"
    if isinstance(term.signal, EpochNoise | SessionOffsets):
        length = "session" if (term.signal.days or 0) > 0.01 else "observation"
        return f"an offset that the TOAs of each {length} share"
    return term.slot if term.peak else term.name
