"""Terms of an orbit that the hypothesis lacks give sidebands and harmonics of that orbit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fitters.numerics.linear import Decomposition
from fitters.results.wording import digits
from fitters.selection.bodies import LIGHTEST_SPIDER, Body, bodies_of
from fitters.selection.companions import held_elements
from fitters.selection.hypothesis import Hypothesis, Peak, Term
from fitters.selection.moves import Stage
from fitters.selection.pulsar import COMMON, OCCASIONAL, USUAL
from fitters.selection.scoring import Fitted, Scored
from fitters.signals.modulated_noise import ModulatedNoise
from fitters.signals.power_law import FEWEST_MODES
from fitters.signals.scaled_columns import ScaledColumns
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.system import System
from timing3body.theory.stability import STELLAR_SHARE

WANDER = "orbital wander"
_LONGEST_SPIDER = 10.0  # days
_TRIAL_SINES = (0.7, 0.9, 0.98, 0.998)
_HEAVIEST_SHAPIRO_MASS = 30.0  # M☉
_SHARE_OF_A_SIGNAL = 0.3  # of its χ², which a term must take to be worth a score
_DRIFTS = (
    ("a drift in the period", ["PBDOT"], "fit PBDOT"),
    ("a drift in the axis", ["A1DOT"], "fit A1DOT"),
    ("a drift in the period and axis", ["PBDOT", "A1DOT"], "fit PBDOT and A1DOT"),
    ("a drift in the shape", ["EPS1DOT", "EPS2DOT"], "fit OMDOT, or EPS1DOT and EPS2DOT"),
)


def wander(scored: Scored) -> Iterator[Hypothesis]:
    """Propose power-law noise in a binary's orbital phase, as black widows and redbacks have."""
    for body in bodies_of(scored.problem, scored.system):
        orbit, slot = body.orbit.in_node_form(), f"the {WANDER} at {digits(body.orbit.pb, 3)} d"
        is_spider = orbit.pb < _LONGEST_SPIDER and body.share > LIGHTEST_SPIDER
        if is_spider and scored.hypothesis.term(slot) is None:
            days = np.asarray(scored.data.timing.mjd - body.epoch, float) - (orbit.tasc or 0.0)
            law = ModulatedNoise(
                slot, scored.data, FEWEST_MODES, np.cos(math.tau * days / orbit.pb)
            )
            start = law.with_rms(float(np.median(scored.noise.single_errors)) / 2, 3.0)
            yield scored.hypothesis.with_term(
                Term(name=WANDER, slot=slot, ln_prior=OCCASIONAL, signal=law.widened(), start=start)
            )


def missing_terms(bare: Fitted, peak: Peak) -> Iterator[Hypothesis]:
    """Propose terms that a known orbit lacks, in place of a new orbit.

    They enter the hypothesis linearly. The report then tells the user to fit them.
    """
    project, phase = bare.project, math.tau * bare.problem.days / peak.period
    wave = Decomposition.of(project(np.column_stack([np.cos(phase), np.sin(phase)]))).basis
    signal = wave @ (project(bare.residuals) @ wave)
    for body in bodies_of(bare.problem, bare.system):
        for form, (change, columns, advice) in enumerate(_changes(bare, body, peak)):
            # A term that is fitted already leaves little but rounding.
            left = project(columns)
            is_new = np.linalg.norm(left, axis=0) > 1e-4 * np.linalg.norm(
                project.whiten(columns), axis=0
            )
            solved = Decomposition.of(left[:, is_new])
            if np.sum((signal @ solved.basis) ** 2) > _SHARE_OF_A_SIGNAL * (signal @ signal):
                slot = f"{change} of {body.name}"
                unit = columns[:, is_new] @ solved.covariance_root / bare.noise.mean_error
                yield bare.hypothesis.with_term(
                    Term(
                        name=change,
                        slot=slot,
                        ln_prior=USUAL if body.share >= STELLAR_SHARE else COMMON,
                        form=form,
                        signal=ScaledColumns(slot, {slot: unit}, bare.problem.ranges["A1"]),
                        start={slot: peak.amplitude},
                        peak=peak,
                        reason=f"{slot} fits it better than a new orbit; {advice}",
                    )
                )


def _changes(bare: Fitted, body: Body, peak: Peak) -> Iterator[tuple[str, Array, str]]:
    """Each change to the orbit of `body` in words, its derivatives, and what to do about it."""
    plain = replace(body.orbit, suffix="", mratio=None, kin=None, kom=None)
    no_terms = {name.lower(): None for name in plain.terms()}
    plain = replace(plain, **no_terms).in_node_form()  # type: ignore[arg-type]
    system = System(companions=(plain,), epoch=body.epoch, dynamics="keplerian")

    def columns(terms: Mapping[str, float], *names: str) -> Array:
        orbits = TOAModel(system.changed(terms))
        return orbits.evaluate(bare.data.timing.epochs, names or list(terms)).jacobian

    # Only a companion's own delay can carry a sideband or a harmonic of it.
    if peak.amplitude < body.orbit.a1:
        if not (bare.system and body.orbit in bare.system.companions):  # else a move frees it
            yield (
                "the eccentricity",
                columns({}, "EPS1", "EPS2"),
                "fit ECC and OM, or EPS1 and EPS2",
            )
        elif held := held_elements(bare.system, body.orbit):
            slopes = TOAModel(bare.system).evaluate(bare.data.timing.epochs, held).jacobian
            yield "an error in the held elements", slopes, f"fit {', '.join(held)}"
        for change, names, advice in _DRIFTS:
            yield change, columns(dict.fromkeys(names, 0.0)), f"{advice}, or try compare --3d"
    if body.share >= STELLAR_SHARE and not body.orbit.has_shapiro_terms:
        for sine in _TRIAL_SINES:
            delay = columns({"M2": 1.0, "SINI": sine})
            # No star's Shapiro delay is as large as a heavy planet's orbit.
            if peak.amplitude < _HEAVIEST_SHAPIRO_MASS * np.ptp(delay[:, 0]):
                yield "the Shapiro delay", delay, "fit M2 and SINI"


MOVES = {wander: Stage.NOISE}
RIVALS = [missing_terms]
