"""Direct integration of the N-body problem and of its variational equations."""

from timing3body.dynamics.nbody.dynamics import NBody

__all__ = ["NBody"]
