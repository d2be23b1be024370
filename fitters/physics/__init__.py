"""Which physics a timing model needs, and what becomes of a system in the long run."""

from fitters.physics.budget import Effects, effects
from fitters.physics.evolution import Secular, secular
from fitters.physics.flyby import Encounter, encounter

__all__ = ["Effects", "Encounter", "Secular", "effects", "encounter", "secular"]
