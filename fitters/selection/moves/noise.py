"""White noise, an offset for each session, and the power laws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fitters.data.noise import RED_NOISE, session_of_each
from fitters.inference.event_search import SESSION_DAYS
from fitters.likelihoods.whitening import WhiteCovariance
from fitters.selection.hypothesis import Hypothesis, Problem, Term
from fitters.selection.moves import Stage
from fitters.selection.pulsar import COMMON, USUAL
from fitters.selection.scoring import Fitted, Scored
from fitters.signals.base import NoiseSignal
from fitters.signals.epoch_noise import EpochNoise
from fitters.signals.noise_model import noise_signals
from fitters.signals.power_law import FEWEST_MODES, FIRST_INDEX, PowerLaw
from fitters.signals.white_noise import WhiteNoise

WHITE = WhiteNoise.kind
_MOST_RED_MODES, _MOST_OTHER_MODES = 480, 240  # of a power law; these bound the time
_VISIBLE = 0.2  # of the white noise in one mode: under this, faster modes would add nothing
# The last doubling is slow, so it waits until the power that is left out could pass for an orbit.
_LIKE_AN_ORBIT = 1.0
_USUAL_STEEPEST = 6.0  # the index of a random walk in the spin-down


def usual_terms(fitted: Fitted) -> Iterator[Term]:
    """One factor on the errors, and each other kind of noise that applies to these TOAs."""
    problem, white = fitted.problem, fitted.noise.sigma
    scatter = np.sqrt(fitted.chi2 / white.size)
    factor = WhiteNoise.one_factor(problem.data)
    start = {"EFAC": max(scatter, 0.1)}
    yield Term(
        name=WHITE, slot=WHITE, ln_prior=USUAL, form="one factor", signal=factor, start=start
    )
    rms = float(scatter * np.median(fitted.noise.single_errors)) / 2
    for signal in _signals(problem):
        if isinstance(signal, PowerLaw):
            yield power_law(problem, signal, signal.with_rms(rms, FIRST_INDEX))
        elif not isinstance(signal, WhiteNoise):
            start = (
                {"ECORR": 1e6 * rms}
                if isinstance(signal, EpochNoise)
                else signal.start(scatter, flat=False)
            )
            name = signal.kind
            yield Term(name=name, slot=name, ln_prior=COMMON, signal=signal, start=start)


def power_law(problem: Problem, law: PowerLaw, start: dict[str, float]) -> Term:
    is_expected = law.name == RED_NOISE and problem.pulsar.expects_red_noise
    odds = USUAL if is_expected else COMMON
    return Term(
        name=law.kind, slot=law.name, ln_prior=odds, form=law.modes, signal=law, start=start
    )


def _signals(problem: Problem) -> list[NoiseSignal]:
    """They are kept with the problem, since their bases take time to compute."""
    if "noise" not in problem.cache:
        found = noise_signals(problem.data, None, SESSION_DAYS, stationary=True)
        problem.cache["noise"] = [s.widened() if isinstance(s, PowerLaw) else s for s in found]
    return problem.cache["noise"]  # type: ignore[no-any-return]


def more_noise(scored: Scored) -> Iterator[Hypothesis]:
    for term in usual_terms(scored):
        if scored.hypothesis.term(term.slot) is None:
            yield scored.hypothesis.with_term(term)


def white_noise_by_backend(scored: Scored) -> Iterator[Hypothesis]:
    """Propose an EFAC and an EQUAD for each backend in place of one factor, or the reverse."""
    hypothesis, plain = scored.hypothesis, next(usual_terms(scored))
    signal = next(s for s in _signals(scored.problem) if isinstance(s, WhiteNoise))
    excess = np.median(scored.noise.sigma / scored.data.noise.sigma)
    if (present := hypothesis.term(WHITE)) and present.form != plain.form:
        yield hypothesis.with_term(plain).with_values({"EFAC": excess})
    elif len(signal.parameters) > 1:
        start = signal.start(float(np.median(scored.noise.sigma / scored.data.errors)), flat=False)
        yield hypothesis.with_term(
            Term(name=WHITE, slot=WHITE, ln_prior=COMMON, signal=signal, start=start)
        )


def more_modes(scored: Scored) -> Iterator[Hypothesis]:
    """Propose more Fourier modes for a power law whose fastest mode exceeds the white noise."""
    problem, values = scored.problem, scored.hypothesis.values
    sessions = session_of_each(problem.days, SESSION_DAYS).max() + 1
    for term in scored.hypothesis.terms:
        if isinstance(law := term.signal, PowerLaw) and law.weight is not None:
            most = _MOST_RED_MODES if law.name == RED_NOISE else _MOST_OTHER_MODES
            modes = min(2 * law.modes, most, max(sessions // 2, FEWEST_MODES))
            level = 2 / np.sum(WhiteCovariance(scored.noise).whiten(law.weight) ** 2)
            least = _VISIBLE if 2 * modes <= most else _LIKE_AN_ORBIT
            if modes > law.modes and law.last_variance(values) > least * level:
                if (key := (law.name, modes)) not in problem.cache:
                    problem.cache[key] = law.with_modes(modes)
                odds, wider = term.ln_prior + COMMON, problem.cache[key]
                # With too few modes the index runs to its end, as the slow ones stand in for more.
                start = law.flattened(values, _USUAL_STEEPEST)
                yield scored.hypothesis.with_term(
                    replace(term, ln_prior=odds, form=modes, signal=wider, start=start)
                )


def fewer_terms(scored: Scored) -> Iterator[Hypothesis]:
    """Propose the hypothesis without one of its terms, for each term in turn."""
    spared = scored.problem.kept | scored.beyond_doubt
    terms = (term for term in scored.hypothesis.terms if term.slot not in spared)
    return map(scored.hypothesis.without, terms)


MOVES = {
    more_noise: Stage.NOISE,
    fewer_terms: Stage.FEWER_TERMS,
    more_modes: Stage.FINER_NOISE,
    white_noise_by_backend: Stage.WHITE_NOISE,
}
