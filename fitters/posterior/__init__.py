"""The posterior of the orbits and the masses."""

from fitters.posterior.chain import Chain, read_chain
from fitters.posterior.result import Posterior
from fitters.posterior.sample import sample

__all__ = ["Chain", "Posterior", "read_chain", "sample"]
