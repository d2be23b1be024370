"""The warnings on a forecast."""

from collections.abc import Iterator, Sequence

import numpy as np

from fitters.analyses.forecasting.assumed_system import (
    EDGE_ON,
)
from fitters.analyses.forecasting.chance import Chance
from fitters.analyses.forecasting.check import Check
from fitters.analyses.forecasting.noiseless_signal import NoiselessSignal
from fitters.analyses.forecasting.result import Curve
from timing3body.orbits import orbits_of
from timing3body.remarks import Kind, Remark


def forecast_cautions(
    outlook: NoiselessSignal,
    curve: Curve,
    detect: int | None,
    checks: Sequence[Check],
    chance: Chance | None,
    alias: str,
) -> Iterator[str]:
    """The warnings on a forecast: failed refits, trials that disagree, too short a span, an alias.

    `detect` is the number of TOAs at which the interaction is detected, if it is.
    """
    for check in checks:
        if not check.agrees:
            yield (
                f"At {check.years:.1f} years the simulated fits disagree with the forecast: the "
                "fit is not linear there. Trust the trials."
            )
    if outlook.mjd.size < outlook.fewest:
        yield Remark(
            Kind.TOO_SHORT,
            "The campaign is too short, or has too few TOAs, to fit the orbits at all.",
        )
    if lost := int((np.isnan(curve.power) & (curve.n_toas >= outlook.fewest)).sum()):
        yield f"Fixed orbits could not be fitted to {lost} of the spans, which are left blank."
    if outlook.failed_before(detect):
        yield "A refit failed for an earlier span, so the signal may be detected sooner."
    if chance and chance.failed:
        yield (
            f"{chance.failed} refits of the possible systems failed, so the chance of a detection "
            "may be higher."
        )
    truth = outlook.truth
    if not truth.coplanar and np.sin(orbits_of(truth).inclination[0]).max() > EDGE_ON:
        yield (
            "A tilted orbit is nearly edge-on, where the error of its mass is overstated. Use "
            "--unknown-masses, or coplanar orbits."
        )
    if alias:
        yield Remark(
            Kind.ALIAS, f"{alias} That delays the masses: change the cadence, or vary the dates."
        )
