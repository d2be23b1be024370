"""How wrong an analytic theory is at a fitted solution, against direct integration."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fitters.diagnostics import collected_warnings
from fitters.fitting.linear import Decomposition
from fitters.noise import Noise
from timing3body.model import TOAModel, with_dynamics
from timing3body.numerics import Array, complex_step
from timing3body.orbits import orbits_of
from timing3body.system import System

# A bias of this many σ adds a tenth to the variance.
_NOTICEABLE_BIAS = 0.3
_NOTICEABLE_CHI2 = 4.0


@dataclass(frozen=True)
class TheoryCheck:
    """The N-body delay less the theory's, for the same parameters.

    A refit absorbs part of it, by biasing the parameters; `left_chi2` is the rest.
    """

    largest_error_us: float
    left_chi2: float
    mass_bias_sigma: dict[str, float]  # by companion; positive if the fitted mass is too large
    adequate: bool

    def cautions(self, dynamics: str) -> Iterator[str]:
        if not self.adequate:
            biases = ", ".join(
                f"{bias:+.1f}σ (companion {label})" for label, bias in self.mass_bias_sigma.items()
            )
            yield (
                f"DYNAMICS {dynamics} is too coarse for these data: its error of up to "
                f"{self.largest_error_us:.2g} µs adds {self.left_chi2:.1f} to χ²"
                + (f", and biases the masses by {biases}" if biases else "")
                + ". Use nbody."
            )


def check_theory(system: System, mjd: Array, noise: Noise, solved: Decomposition) -> TheoryCheck:
    theory = TOAModel(system)
    with collected_warnings():
        error = (
            TOAModel(with_dynamics(system, "nbody")).evaluate(mjd).seconds
            - theory.evaluate(mjd).seconds
        )
    white, names = noise.whiten(error), theory.free_parameters
    absorbed = solved.basis.T @ white
    biases = {}
    for companion, mass in zip(system.companions, orbits_of(system, names).mass.T, strict=True):
        if system.free & {"MRATIO" + companion.suffix, "KIN" + companion.suffix}:
            direction = complex_step.derivatives(mass) @ solved.covariance_root[: len(names)]
            biases[companion.label] = float(direction @ absorbed / np.linalg.norm(direction))
    left = max(0.0, float(white @ white - absorbed @ absorbed))
    adequate = left < _NOTICEABLE_CHI2 and all(
        abs(bias) < _NOTICEABLE_BIAS for bias in biases.values()
    )
    return TheoryCheck(float(np.abs(error).max() * 1e6), left, biases, adequate)
