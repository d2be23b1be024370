"""Pulse phases, and the counting of pulses."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from pint import DMconst
from pint.phase import Phase
from pint.utils import taylor_horner_deriv

from fitters.inputs.toas import RawTOAs
from timing3body.errors import InputError
from timing3body.numerics import Array

_AMBIGUOUS_TURNS = 0.4
_MOST_AMBIGUOUS_SHARE = 0.02  # pure noise would put a fifth of the TOAs there
_SMOOTH_TURNS = 0.25


@dataclass(frozen=True, eq=False)
class Phases:
    """A timing model evaluated at each TOA."""

    whole: Array  # turns
    fraction: Array
    spin: Array  # Hz
    mjd: Array  # barycentric
    orbit_delay: Array  # s; ours only
    chain: Any  # what PINT's derivatives need
    offset: Array  # turns; what the TOA file's phase and DM offsets add

    def origin(self, pulse_number: Array) -> np.longdouble:
        """The model's count for pulse number 0, by the first TOA: numbers may start anywhere."""
        return np.longdouble(self.whole[0] - pulse_number[0])

    def residuals(self, pulse_number: Array, origin: np.longdouble | None = None) -> Array:
        """Seconds. A fit keeps the `origin` of its start, or a step could shift all by a turn."""
        origin = self.origin(pulse_number) if origin is None else origin
        return np.asarray((self.whole - pulse_number - origin + self.fraction) / self.spin, float)


def evaluate_phases(model: Any, prepared: Any, toas: RawTOAs) -> Phases:
    """The pulse phases under PINT's `model` of `toas`, whose PINT object is `prepared`."""
    chain = model.delay_deriv_chain(prepared)
    delay = chain.total_delay
    stages = [*chain.acc_delays, delay]
    before, orbit_delay = delay, np.zeros(toas.day.size)
    for index, component in enumerate(model.DelayComponent_list):
        # Where both are present, our companions come before PINT's binary.
        if component.category.startswith("pulsar_system"):
            before = stages[index]
            if component.binary_model_name == "THREEBODY":
                orbit_delay = component.binarymodel_delay(prepared, before).to_value(u.s)
            break

    terms = [0.0 * u.dimensionless_unscaled, *model.get_spin_terms()]
    spin = taylor_horner_deriv(model.get_dt(prepared, 0), terms, deriv_order=1).to_value(u.Hz)
    offset = toas.phase_offset
    if toas.dm_offset.any():
        dispersion = DMconst * toas.dm_offset * u.pc / u.cm**3
        late = dispersion / model.barycentric_radio_freq(prepared) ** 2
        offset = offset - spin * late.to_value(u.s)
    phase = Phase(offset)
    for function in model.phase_funcs:
        phase += Phase(function(prepared, delay))
    mjd = np.asarray(prepared.table["tdbld"]) - before.to_value(u.day)
    return Phases(phase.int.value, phase.frac.value, spin, mjd, orbit_delay, chain, offset)


def coherence(phases: Phases) -> float:
    """1 where neighbouring TOAs have the same phase, and 0 where it is random."""
    fraction = np.asarray(phases.fraction, float)[np.argsort(phases.mjd)]
    return float(np.mean(np.cos(2 * np.pi * np.diff(fraction, prepend=fraction[0]))))


def count_pulses(phases: Phases, toas: RawTOAs, notes: list[str], warnings: list[str]) -> Array:
    """The number of the pulse nearest to each TOA."""
    fraction = np.asarray(phases.fraction, float)
    wraps = np.round(toas.phase_offset)
    if np.ptp(wraps):
        # PHASE repairs what TEMPO, which counts from the first TOA, would get wrong.
        return phases.whole + np.round(fraction - fraction[0]) - wraps  # type: ignore[no-any-return]

    centred = np.empty_like(fraction)
    groups = np.array([flags.get("tim_jump", "") for flags in toas.flags])
    for group in np.unique(groups):  # a jump of the TOA file has no starting value
        rows = groups == group
        mean_angle = np.angle(np.exp(2j * np.pi * fraction[rows]).sum())
        centred[rows] = fraction[rows] - mean_angle / (2 * np.pi)
    extra = np.round(centred)
    residual = centred - extra
    ambiguous = np.flatnonzero(np.abs(residual) > _AMBIGUOUS_TURNS)

    order = np.argsort(phases.mjd)
    tracked = np.unwrap(residual[order], period=1.0)
    slips = np.round(tracked - residual[order])
    if np.abs(np.diff(tracked)).max(initial=0.0) < _SMOOTH_TURNS:
        if slips.any():
            notes.append(
                f"The par file's phase drifts smoothly by {np.ptp(tracked):.1f} turns; "
                "pulses were counted along the drift."
            )
            extra[order] -= slips
    elif slips.any() and ambiguous.size > max(1, _MOST_AMBIGUOUS_SHARE * fraction.size):
        raise InputError(
            f"{toas.where[ambiguous[0]]}: phase connection is lost. The par file leaves "
            f"{ambiguous.size} of {fraction.size} TOAs, this one first, about half a turn from any "
            "pulse. Start from a better par file, or number the pulses (-pn or --pulse-numbers)"
        )
    elif ambiguous.size:
        warnings.append(
            f"{ambiguous.size} TOAs lie about half a turn from any pulse, and may be counted "
            f"wrongly (the first: {toas.where[ambiguous[0]]})."
        )
    return phases.whole + extra  # type: ignore[no-any-return]
