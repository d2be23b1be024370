"""Pulse phases."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from pint import DMconst
from pint.phase import Phase
from pint.utils import taylor_horner_deriv

from fitters.inputs.pint_side.tempo_times import delay_taken_as_phase, jump_excess
from fitters.inputs.pint_side.troposphere import add_troposphere
from fitters.inputs.toas import RawTOAs
from timing3body.numerics import Array


@dataclass(frozen=True, eq=False)
class Phases:
    """A timing model evaluated at each TOA."""

    whole: Array  # turns
    fraction: Array
    spin: Array  # Hz
    mjd: Array  # barycentric
    orbit_delay: Array  # s; ours only
    chain: Any  # what PINT's derivatives need
    before_orbits: Any  # the delay so far, at which they are computed
    offset: Array  # turns; what the TOA file's phase and DM offsets add

    def origin(self, pulse_number: Array) -> np.longdouble:
        """The model's count of turns at pulse number 0, found from the first TOA.

        It is needed since pulse numbers may start anywhere.
        """
        return np.longdouble(self.whole[0] - pulse_number[0])

    def residuals(self, pulse_number: Array, origin: np.longdouble | None = None) -> Array:
        """The timing residuals in seconds, for TOAs with these pulse numbers.

        A fit passes the `origin` of its start, or a step could shift all residuals by a turn.
        """
        origin = self.origin(pulse_number) if origin is None else origin
        return np.asarray((self.whole - pulse_number - origin + self.fraction) / self.spin, float)


def _own_dm_excess(model: Any, prepared: Any, toas: RawTOAs) -> Array | float:
    """By how much each TOA's own DM exceeds the model's, in pc/cm³."""
    if toas.own_dm is None:
        return 0.0
    excess = toas.own_dm
    for name, method in (("DispersionDM", "base_dm"), ("DispersionDMX", "dmx_dm")):
        if name in model.components:
            dm = getattr(model.components[name], method)(prepared)
            excess = excess - np.asarray(dm.to_value(u.pc / u.cm**3), float)
    return np.asarray(np.nan_to_num(excess))


def evaluate_phases(model: Any, prepared: Any, toas: RawTOAs) -> Phases:
    """The pulse phases under PINT's `model` of `toas`, whose PINT object is `prepared`."""
    add_troposphere(model, prepared)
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
    if (extra_dm := toas.dm_offset + _own_dm_excess(model, prepared, toas)).any():
        dispersion = DMconst * extra_dm * u.pc / u.cm**3
        late = dispersion / model.barycentric_radio_freq(prepared) ** 2
        offset = offset - spin * late.to_value(u.s)
    as_phase = delay_taken_as_phase(model, stages)
    turns = np.asarray(as_phase.to_value(u.s) * model.F0.value, float)
    phase = Phase(offset - turns + jump_excess(model, prepared, chain, spin))
    for function in model.phase_funcs:
        phase += Phase(function(prepared, delay - as_phase))
    mjd = np.asarray(prepared.table["tdbld"]) - before.to_value(u.day)
    return Phases(phase.int.value, phase.frac.value, spin, mjd, orbit_delay, chain, before, offset)
