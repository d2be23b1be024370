"""Terms that tempo2 or TEMPO apply at the site's time, and PINT at the barycentre's."""

from functools import partial
from typing import Any

import astropy.constants
import astropy.units as u
import numpy as np

from fitters.inputs.pint_side.dm_model import site_mjd
from timing3body.numerics import Array
from timing3body.parfile import ParFile
from timing3body.parfile.dialect import PINT, TEMPO

_JUMPS_AT_SITE = "jumps_at_site"


def follow_dialect(model: Any, par: ParFile) -> None:
    """Change PINT's `model` of `par`. A fitted par file records the dialect as that of its TOAs."""
    model.meta[_JUMPS_AT_SITE] = par.dialect.toas == TEMPO
    # Only tempo2 can fit IFUNC, so it is tempo2's in any file that does not name PINT.
    if (ifunc := model.components.get("IFunc")) is not None and par.dialect.toas != PINT:
        ifunc.phase_funcs_component = [partial(_ifunc_phase, ifunc)]


def _ifunc_phase(ifunc: Any, toas: Any, delay: Any) -> Any:
    dates, seconds = np.array([getattr(ifunc, f"IFUNC{n}").value for n in ifunc.terms], float).T
    if (kind := int(ifunc.SIFUNC.value)) == 2:
        offsets = np.interp(site_mjd(toas), dates, seconds)
    elif kind == 0:  # tempo2 stops at the first node that precedes the TOA
        offsets = np.full(len(toas.table), seconds[0])
    else:
        return ifunc.ifunc_phase(toas, delay)
    return offsets * ifunc._parent.F0.value * u.dimensionless_unscaled


def jump_excess(model: Any, prepared: Any, chain: Any, spin: Array) -> Array | float:
    """The turns that TEMPO's JUMPs add beyond PINT's, to first order in each JUMP.

    TEMPO adds a JUMP to the site's time, so it counts at the spin frequency that the site sees.
    `chain` is PINT's chain rule for the delays, and `spin` the pulsar's own frequency in Hz.
    """
    if not model.meta.get(_JUMPS_AT_SITE) or "PhaseJump" not in model.components:
        return 0.0
    turns = model.components["PhaseJump"].jump_phase(prepared, chain.total_delay)
    rate = spin / model.F0.value
    for factor in chain.chain_factors:
        rate = rate * np.asarray(factor)
    if hasattr(model, "ssb_to_psb_xyz_ICRS"):
        velocity = (prepared.table["ssb_obs_vel"].quantity / astropy.constants.c).to_value("")
        rate = rate * (1 + velocity @ np.ravel(model.ssb_to_psb_xyz_ICRS().value))
    return np.asarray(turns.to_value("") * (rate - 1), float)
