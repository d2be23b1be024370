"""The laws of motion, behind one interface."""

from timing3body.dynamics.base import Delay, Dynamics
from timing3body.dynamics.keplerian import Keplerian
from timing3body.dynamics.malhotra import Malhotra
from timing3body.dynamics.nbody import NBody
from timing3body.dynamics.series import Series
from timing3body.errors import InputError

# From the simplest to the most exact.
DYNAMICS: dict[str, type[Dynamics]] = {
    "keplerian": Keplerian,
    "malhotra": Malhotra,
    "series": Series,
    "nbody": NBody,
}


def dynamics_name(name: str) -> str:
    """The registry's spelling of a name."""
    if (known := name.strip().lower()) not in DYNAMICS:
        raise InputError(f"unknown dynamics {name!r}; expected one of {', '.join(DYNAMICS)}")
    return known


__all__ = ["DYNAMICS", "Delay", "Dynamics", "dynamics_name"]
