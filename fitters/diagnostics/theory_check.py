"""How wrong an analytic theory is at a fitted solution, against direct integration."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fitters.diagnostics.mass_records import Masses
from fitters.inference.decisions import NOTICEABLE_CHI2, NOTICEABLE_VARIANCE
from fitters.inference.least_squares import OrbitProblem
from fitters.runtime.diagnostics import collected_warnings
from timing3body.constants import SUN_SECONDS
from timing3body.fit_coordinates import to_regular
from timing3body.model import TOAModel
from timing3body.orbits import orbits_of
from timing3body.remarks import Kind, Remark
from timing3body.system import System


@dataclass(frozen=True, kw_only=True)
class TheoryCheck:
    """The error of an analytic dynamics at a fitted solution, against an N-body integration.

    A fit absorbs part of that error, by biasing the parameters.

    Attributes
    ----------
    largest_error_us : float
        The largest difference between the two delays for the same parameters, in µs.
    left_chi2 : float
        The χ² that remains when the theory is fitted to noiseless N-body delays.
    mass_bias_sigma : dict of float
        The bias of each measured mass in that fit, in units of its error, by the companion's label.
        It is positive if the fitted mass is too large.
    adequate : bool
        Whether that χ² and those biases are all negligible.
    """

    largest_error_us: float
    left_chi2: float
    mass_bias_sigma: dict[str, float]
    adequate: bool

    def cautions(self, dynamics: str) -> Iterator[str]:
        """Warn if the theory, whose name is `dynamics`, is too coarse for the data."""
        if not self.adequate:
            biases = ", ".join(
                f"{bias:+.1f}σ (companion {label})" for label, bias in self.mass_bias_sigma.items()
            )
            yield Remark(
                Kind.COARSE_THEORY,
                f"DYNAMICS {dynamics} is too coarse for these data: its error of up to "
                f"{self.largest_error_us:.2g} µs adds {self.left_chi2:.1f} to χ²"
                + (f", and biases the masses by {biases}" if biases else "")
                + ". Use nbody.",
            )


def check_theory(system: System, masses: Masses, problem: OrbitProblem) -> TheoryCheck:
    """Measure the error of the analytic dynamics of `system`, and the bias of its masses.

    N-body orbits are fitted to the theory's delays, and taken as the truth. The theory is then
    fitted to their noiseless delays. `problem` gives the times and the noise. Biases are in units
    of the errors of `masses`.
    """
    centre = float(np.median(problem.mjd)) - system.epoch
    with collected_warnings():
        theory, exact = (
            TOAModel(to_regular(system.under(name), centre)).tuned(problem.epochs)
            for name in (system.dynamics, "nbody")
        )
        delay = theory.evaluate(problem.epochs).seconds
        error = exact.evaluate(problem.epochs).seconds - delay
        truth = replace(problem, observed=delay).solve(exact, 60).model
        solution = replace(problem, observed=truth.evaluate(problem.epochs).seconds).solve(
            theory, 60
        )
    excess = orbits_of(solution.model.system).mass[0] - orbits_of(truth.system).mass[0]
    biases = {
        companion.label: float(mass / SUN_SECONDS / companion.mass.error)
        for companion, mass in zip(masses.companions, excess, strict=True)
        if companion.measured and companion.mass
    }
    unbiased = all(bias**2 < NOTICEABLE_VARIANCE for bias in biases.values())
    adequate = solution.chi2 < NOTICEABLE_CHI2 and unbiased
    return TheoryCheck(
        largest_error_us=float(np.abs(error).max() * 1e6),
        left_chi2=solution.chi2,
        mass_bias_sigma=biases,
        adequate=adequate,
    )
