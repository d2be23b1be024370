"""The signals that a search took out of the residuals, but that may be companions after all."""

import numpy as np

from fitters.analyses.searching.findings import Findings
from fitters.inference.periodogram import window_peaks
from fitters.selection.companions import peak_of
from fitters.selection.hypothesis import Peak
from fitters.selection.limits.harmonics import other_harmonics


def doubtful_peaks(found: Findings) -> list[Peak]:
    """Every periodic signal that is neither announced nor left in the residuals, and its aliases.

    No limit may exclude an orbit of that period and amplitude.
    """
    best, problem = found.best, found.best.problem
    peaks = [Peak(candidate.period_days, candidate.a1_s) for candidate in found.doubted]
    peaks += map(peak_of, found.unclaimed)
    for term in best.hypothesis.terms:
        peaks += [term.peak, *other_harmonics(best, term, term.peak)] if term.peak else []
    if not peaks:
        return []
    step = problem.frequency[1] - problem.frequency[0]
    shifts = window_peaks(problem.days, np.arange(0, 2 * problem.frequency[-1], step))
    return peaks + [
        Peak(1 / frequency, amplitude)
        for period, amplitude in peaks
        for shift in shifts
        for frequency in (abs(shift - 1 / period), shift + 1 / period)
        if frequency
    ]
