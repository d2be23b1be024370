"""Terms that tempo2 or TEMPO take at another time than PINT: the site's, or the barycentre's."""

import copy
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import astropy.constants
import astropy.units as u
import numpy as np

from fitters.inputs.pint_side.dm_model import site_mjd
from timing3body.constants import DAY
from timing3body.numerics import Array
from timing3body.parfile import ParFile
from timing3body.parfile.dialect import PINT, TEMPO, TEMPO2
from timing3body.parfile.timescale import tdb_minus_tcb

_JUMPS_AT_SITE, _HAS_PHASES = "jumps_at_site", "dips_and_fd_jumps_are_phases"
_PHASES_IN_TEMPO2 = ("simple_exp_dip", "fdjump")  # PINT's categories, in which they are delays
_SUDDEN_DAYS = 1e-8  # a dip in tempo2 begins at once; PINT rounds its edge over this time


def follow_dialect(model: Any, par: ParFile) -> None:
    """Make PINT's `model` evaluate its terms at the times that the program of `par` uses.

    That concerns JUMP, WAVE, IFUNC, FD, the DM's derivatives and exponential dips. A fitted par
    file records the dialect as that of its TOAs.
    """
    model.meta[_JUMPS_AT_SITE] = par.dialect.toas == TEMPO
    model.meta[_HAS_PHASES] = par.dialect.toas == TEMPO2
    if par.dialect.toas == PINT:
        return
    is_tcb = par.dialect.scale == "TCB"
    # Only tempo2 can fit IFUNC and WAVE, so they are its own in any file that does not name PINT.
    if (waves := model.components.get("Wave")) is not None:
        waves.phase_funcs_component = [partial(_wave_phase, waves)]
    if (ifunc := model.components.get("IFunc")) is not None:
        ifunc.phase_funcs_component = [partial(_ifunc_phase, ifunc, is_tcb)]
    if par.dialect.toas and "FD" in model.components:
        _put_before_orbits(model, model.components["FD"])
    if par.dialect.toas and any(re.fullmatch(r"DM\d+", line.keyword) for line in par.timing):
        dm = model.components["DispersionDM"]
        dm.delay_funcs_component = [partial(_at_site, f, is_tcb) for f in dm.delay_funcs_component]
    if par.dialect.toas == TEMPO2 and (dips := model.components.get("SimpleExponentialDip")):
        if par.find("EXPDIPEPS") is None:
            dips.EXPDIPEPS.value = _SUDDEN_DAYS
        for functions in (dips.delay_funcs_component, *dips.deriv_funcs.values()):
            functions[:] = [partial(_at_barycentre, dips, function) for function in functions]


def _put_before_orbits(model: Any, component: Any) -> None:
    """Move a delay `component` ahead of the binary, which then sees times without that delay."""
    delays = model.DelayComponent_list
    if orbit := next((c for c in delays if c.category.startswith("pulsar_system")), None):
        delays.remove(component)
        delays.insert(delays.index(orbit), component)


def _at_site(function: Callable[..., Any], is_tcb: bool, toas: Any, delay: Any) -> Any:
    """Evaluate PINT's delay `function` at the times on the site's clock, in place of TDB."""
    mjd = site_mjd(toas)
    # The term's epoch was converted from TCB with all others, so the times must follow it.
    return function(_with_times(toas, mjd + is_tcb * tdb_minus_tcb(mjd) / DAY), delay)


def _delay_before_orbits(model: Any, toas: Any, total: Any) -> Any:
    """The delay from the site to the barycentre. For tempo2, dips and FDJUMPs are phases."""
    for component in model.DelayComponent_list:
        if component.category.startswith(("pulsar_system", *_PHASES_IN_TEMPO2)):
            return model.delay(toas, type(component).__name__, include_last=False)
    return total


def _wave_phase(waves: Any, toas: Any, delay: Any) -> Any:
    """The phase of PINT's WAVE terms, evaluated at the barycentric arrival times as in tempo2."""
    return waves.wave_phase(toas, _delay_before_orbits(waves._parent, toas, delay))


def _at_barycentre(component: Any, function: Callable[..., Any], toas: Any, *rest: Any) -> Any:
    """Evaluate `function`, a delay of `component` or its derivative, at the barycentric times.

    The last of its arguments `rest` is the delay that comes before.
    """
    delay = _delay_before_orbits(component._parent, toas, rest[-1])
    mjd = np.asarray(toas.table["tdbld"]) - delay.to_value(u.day)
    return function(_with_times(toas, mjd), *rest)


def _with_times(toas: Any, mjd: Array) -> Any:
    """PINT's `toas` with `mjd` in place of their times, which are in TDB at the site."""
    changed = copy.copy(toas)
    changed.table = toas.table.copy(copy_data=False)
    changed.table.replace_column("tdbld", np.asarray(mjd, np.longdouble))
    return changed


def _ifunc_phase(ifunc: Any, is_tcb: bool, toas: Any, delay: Any) -> Any:
    """The phase (turns) of the IFUNC offsets, interpolated as tempo2 does for each SIFUNC.

    Their dates are on the clock of the TOA file. At the barycentre that is TCB if `is_tcb`.
    """
    dates, seconds = np.array([getattr(ifunc, f"IFUNC{n}").value for n in ifunc.terms], float).T
    if (kind := int(ifunc.SIFUNC.value)) == 2:
        mjd, was_converted = site_mjd(toas), is_tcb & (toas.get_obss() == "barycenter")
        offsets = np.interp(mjd - was_converted * tdb_minus_tcb(mjd) / DAY, dates, seconds)
    elif kind == 0:  # tempo2 stops at the first node that precedes the TOA
        offsets = np.full(len(toas.table), seconds[0])
    else:
        return ifunc.ifunc_phase(toas, delay)
    return offsets * ifunc._parent.F0.value * u.dimensionless_unscaled


def delay_taken_as_phase(model: Any, stages: Sequence[Any]) -> Any:
    """The part of PINT's delay that tempo2 counts at F0, and not at the changing spin frequency.

    `stages` has the delay so far before each of the `model`'s components, and then the whole.
    """
    parts = (
        after - before
        for component, (before, after) in zip(
            model.DelayComponent_list, pairwise(stages), strict=True
        )
        if model.meta.get(_HAS_PHASES) and component.category.startswith(_PHASES_IN_TEMPO2)
    )
    return sum(parts, 0.0 * u.s)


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
