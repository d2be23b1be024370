"""Move TOAs onto the pulses of a timing model."""

from dataclasses import replace

import numpy as np

from fitters.inputs.options import Settings
from fitters.inputs.pint_side.frame import choose_frame
from fitters.inputs.pint_side.geometry import geometry
from fitters.inputs.pint_side.model import blaming, build_model
from fitters.inputs.pint_side.noise import noise_of
from fitters.inputs.pint_side.phase import evaluate_phases
from fitters.inputs.pint_side.timing import wants_planets
from fitters.inputs.pint_side.toas_object import pint_toas
from fitters.inputs.toas import RawTOAs
from timing3body.errors import InputError
from timing3body.parfile import ParFile

_SETTLED = 1e-6  # s; the next correction is 10⁻⁴ of the last, or less


def simulate_arrivals(
    par: ParFile,
    epochs: RawTOAs,
    settings: Settings,
    rng: np.random.Generator,
    notes: list[str],
    warnings: list[str],
) -> RawTOAs:
    """Move each of the `epochs` to the arrival of a pulse of `par`, plus noise drawn from `rng`.

    What `settings` lead to assume or doubt is added to `notes` and `warnings`.
    """
    nothing = np.zeros(epochs.day.size)
    toas = replace(
        epochs,
        source="simulated TOAs",
        name=np.full(nothing.size, "fake"),
        time_offset=nothing,
        phase_offset=nothing,
        dm_offset=nothing,
        unwrapped=None,
        pulse_number=None,
        simulated=True,
        files=(),
    )
    model = build_model(par, toas)
    frame = choose_frame(par, toas, settings, planets=wants_planets(model))
    noise = None
    for _ in range(8):
        prepared = pint_toas(toas, frame, geometry(toas, frame))
        with frame.active(), blaming(par):
            phases = evaluate_phases(model, prepared, toas)
            if noise is None:
                noise = noise_of(model, prepared).draw(rng)
                toas = replace(toas, pulse_number=phases.whole)
        turns = phases.whole - toas.pulse_number + phases.fraction
        correction = noise - turns / phases.spin
        toas = toas.shifted(correction)
        if np.abs(correction).max() < _SETTLED:
            notes += frame.notes
            warnings += dict.fromkeys(frame.warnings)
            return toas
    raise InputError(
        f"{par.source}: the pulses of this timing model cannot be found; check F0 and A1"
    )
