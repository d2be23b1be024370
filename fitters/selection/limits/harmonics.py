"""What a periodic term takes out at its other harmonics, where it could hide an orbit."""

import math
from collections.abc import Iterator

import numpy as np

from fitters.inference.decisions import RARE, threshold
from fitters.inference.periodogram import Periodogram
from fitters.likelihoods.projector import Projector
from fitters.selection.hypothesis import Peak, Term
from fitters.selection.scoring import Scored
from fitters.signals.base import GaussianProcess


def other_harmonics(best: Scored, term: Term, main: Peak) -> Iterator[Peak]:
    """The significant sinusoids that a periodic `term` absorbs, apart from its `main` peak.

    They are fitted near each harmonic, with the term replaced by a sinusoid at the main peak.
    """
    problem, signal = best.problem, term.signal
    if not isinstance(signal, GaussianProcess) or not signal.harmonics:
        return
    phase = math.tau * problem.days / main.period
    columns = np.column_stack([best.columns, np.cos(phase), np.sin(phase)])
    project = Projector(columns, best.noise.without(signal.name))
    for harmonic in signal.harmonics:
        near = problem.frequency[np.abs(problem.frequency - harmonic) * problem.span < 1]
        if near.size and not problem.are_near(1 / harmonic, main.period):
            fits = Periodogram.of(problem.days, best.residuals, project, near)
            row = int(fits.delta_chi2.argmax())
            if fits.delta_chi2[row] > threshold(RARE, dof=2):
                yield Peak(1 / near[row], math.hypot(*fits.amplitudes[row]))
