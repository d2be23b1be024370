"""Follow the signal and the errors of the masses as a campaign grows."""

import math

import numpy as np

from fitters.analyses.forecasting.goals import (
    mass_errors,
)
from fitters.analyses.forecasting.noiseless_signal import NoiselessSignal, Refit
from fitters.analyses.forecasting.result import Curve
from fitters.inference.decisions import RatioTest
from fitters.runtime.progress import heartbeat
from timing3body.constants import YEAR_DAYS

_MOST_SPANS = 64


def curve_of(outlook: NoiselessSignal, test: RatioTest) -> Curve:
    """Compute the signal, the power and the errors of the masses at up to 64 even spans."""
    total = outlook.years(outlook.mjd.size) or 0.0
    step = 2.0 ** math.ceil(math.log2(max(total, 1e-6) / _MOST_SPANS))
    years = np.append(np.arange(step, total - step / 4, step), total)
    counts = [outlook.count_by(outlook.mjd[0] + span * YEAR_DAYS) for span in years]
    with heartbeat("Refitting fixed orbits", outlook.mjd.size):
        if not (outlook.is_costly and outlook.truth.integrated_effects()):
            outlook.gains(counts)
        power = outlook.powers(counts, test)
    refits = [outlook.known(count) or Refit() for count in counts]
    masses = [outlook.masses(count) for count in counts]
    fractions = [mass_errors(entry) for entry in masses]
    angles = [
        {c.label: c.inclination_error for c in entry.companions} if entry else {}
        for entry in masses
    ]
    gains = np.array([refit.delta_chi2 for refit in refits])
    return Curve(
        years=years,
        n_toas=np.array(counts),
        held_us=np.maximum.accumulate(np.abs(outlook.held))[np.array(counts) - 1] * 1e6,
        refit_rms_us=np.array([refit.rms for refit in refits]) * 1e6,
        delta_chi2=gains,
        power=power,
        mass_error={
            key: np.array([row.get(key, np.nan) for row in fractions]) for key in fractions[-1]
        },
        inclination_error_deg={
            key: np.array([row.get(key, np.nan) for row in angles]) for key in fractions[-1]
        },
    )
