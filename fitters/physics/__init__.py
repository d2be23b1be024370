"""Which physics a timing model needs, and what becomes of a system in the long run."""

from fitters.physics.effects import Effects, effects
from fitters.physics.encounter import Encounter, encounter
from fitters.physics.secular import Secular, secular

__all__ = ["Effects", "Encounter", "Secular", "effects", "encounter", "secular"]
