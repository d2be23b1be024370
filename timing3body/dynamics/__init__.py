"""The laws of motion, behind one interface."""

from timing3body.dynamics.base import Delay, Dynamics
from timing3body.dynamics.keplerian import Keplerian
from timing3body.dynamics.malhotra import Malhotra
from timing3body.dynamics.nbody import NBody
from timing3body.dynamics.series import Series
from timing3body.system import System, dynamics_name

DEFAULT_TOLERANCE = 1e-9  # s

# From the simplest to the most exact.
DYNAMICS: dict[str, type[Dynamics]] = {
    "keplerian": Keplerian,
    "malhotra": Malhotra,
    "series": Series,
    "nbody": NBody,
}


def dynamics_for(system: System, tolerance: float = DEFAULT_TOLERANCE) -> Dynamics:
    """The law of motion that a system names, with a numerical error under `tolerance` seconds."""
    name = dynamics_name(system.dynamics)
    if system.integrated_effects():
        return NBody(tolerance)  # which leaves out the interaction if the dynamics is keplerian
    if len(system.companions) == 1:
        return Keplerian(tolerance)
    return DYNAMICS[name](tolerance)


__all__ = ["DEFAULT_TOLERANCE", "DYNAMICS", "Delay", "Dynamics", "dynamics_for"]
