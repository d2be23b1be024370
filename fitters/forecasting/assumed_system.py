"""The system whose signal is forecast."""

from dataclasses import replace

from timing3body.errors import InputError
from timing3body.free_parameters import fixed_orbits, settle_freedom, with_free_masses
from timing3body.mean_elements import system_under
from timing3body.model import TOAModel
from timing3body.parfile import ParFile
from timing3body.remarks import Kind, Remark
from timing3body.system import System, left_out


def assumed_truth(
    par: ParFile, dynamics: str | None, notes: list[str], *, lone: bool = False
) -> System:
    """The par file's system, with the parameters free that a comparison would fit."""
    given = par.require_system()
    if len(given.companions) < 2 and not lone:
        raise InputError(f"{par.source} has one companion, so there is no interaction")
    if dynamics is None and given.dynamics == "keplerian":
        notes.append("The par file has fixed orbits; the signal is that of DYNAMICS nbody.")
        dynamics = "nbody"
    system = system_under(par, dynamics)
    notes += left_out(given, system)
    if system.dynamics == "keplerian":
        raise InputError("fixed orbits have no signal to forecast; choose a perturbed dynamics")
    if unweighed := [c.label for c in system.companions if c.mratio is None and c.kin is None]:
        text = (
            f"No mass is given for companion {', '.join(unweighed)}, so the edge-on minimum is "
            "assumed: the weakest signal."
        )
        notes.append(Remark(Kind.ASSUMED_MASS, text))
    freedom = settle_freedom(system)
    system = freedom.system
    notes += freedom.notes
    if system.newtonian().free == fixed_orbits(system).free and len(given.companions) > 1:
        system = with_free_masses(system)
        notes.append("No mass has a fit flag; the forecast is for a fit that frees them.")
    return system


def within_range(system: System) -> System:
    """The same system, integrated directly if its theory does not hold."""
    return replace(system, dynamics="nbody") if TOAModel(system).range_warnings() else system
