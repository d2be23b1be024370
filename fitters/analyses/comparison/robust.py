"""The test on which a verdict rests: under the noise that the data have, and against rivals."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fitters.analyses.comparison.inclination import log_bayes_factor
from fitters.analyses.comparison.significance import Significance, are_nested, significance
from fitters.diagnostics.noise_check import NoiseCheck, found_events
from fitters.inference.alternation import HOPELESS_EVALUATIONS, converge, problem_of
from fitters.inference.decisions import CLEAR_CHI2, chance_of
from fitters.inference.measurable import free_masses_and_nodes
from fitters.inference.nuisances import Nuisances
from fitters.inference.optimum import Optimum, linearised_at
from fitters.runtime.diagnostics import collected_warnings
from timing3body.errors import Timing3BodyError
from timing3body.fit_coordinates import to_regular
from timing3body.system import System

_BEYOND_ANY_EVENT = 1000.0  # χ²; no glitch or step has the interaction's shape to 3%


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustTest:
    """The `test` of one `dynamics`, with all that its noise `check` asks for in both hypotheses.

    `rival` names what fixed orbits would need to explain the data best, if the gain is significant
    and anything helps them. Over that, with its cost paid, the interaction gains `rival_gain`.
    """

    dynamics: str
    check: NoiseCheck | None
    test: Significance
    ln_bayes_factor: float
    rival: str | None
    rival_gain: float
    rival_p_value: float
    null: Optimum = field(repr=False)
    perturbed: Optimum = field(repr=False)
    null_nuisances: Nuisances | None = field(repr=False)

    @property
    def is_refitted(self) -> bool:
        """Whether this is another test than that under the stated noise."""
        return bool(self.check and self.check.causes)

    def opening(self) -> str:
        """What a report says first. Empty if the stated noise holds."""
        if not (self.check and self.is_refitted):
            return self.check.sentence() if self.check else ""
        return (
            f"{self.check.sentence()} The verdict allows for that in both models; the table's Δχ² "
            "and p do not."
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "dynamics": self.dynamics,
            "delta_chi2": self.test.delta_chi2,
            "p_value": self.test.p_value,
            "best_rival": self.rival,
            "rival_delta_chi2": self.rival_gain,
            "rival_p_value": self.rival_p_value,
        }


def robust_test(
    name: str, null: Optimum, fit: Optimum, nuisances: Nuisances | None, false_alarm: float
) -> RobustTest:
    """Of the `fit` of the dynamics `name`, which leaves these `nuisances`, against the `null`."""
    check = NoiseCheck.of(nuisances) if nuisances else None
    stated_null, doubted = null, bool(nuisances and nuisances.doubted)
    if nuisances and doubted:
        # Both hypotheses keep the orbit, so each gets the noise that is likeliest beside it.
        nuisances = replace(nuisances, doubted=()).with_noise_tested(keep=True)
    beside_null = nuisances.beside(null) if nuisances else None
    if nuisances and beside_null and nuisances.rejected:
        beside_null = beside_null.with_noise_tested(keep=True)
    if nuisances and beside_null and check and check.causes:
        stated, null, fit = fit, _refitted(null, beside_null), _refitted(fit, nuisances)
        if not stated.converged and (start := _without_masses(null, fit)):
            # A fit that was following the noise may have ended far from the true orbits.
            fresh = _refitted(replace(stated, system=start), nuisances)
            fit = (
                fresh
                if fresh.total_chi2 < fit.total_chi2 + CLEAR_CHI2 * (not fit.converged)
                else fit
            )
        # Fixed orbits that stopped short are given all that they could still gain.
        null = replace(null, chi2=null.chi2 - null.linearisation.allowed_gain)
    test = significance(null, fit)
    rival, gain = None, test.delta_chi2
    if beside_null and test.p_value < false_alarm:
        # The interaction may have absorbed what is really there, so fixed orbits get their own try.
        tested = beside_null if beside_null.rejected else beside_null.with_noise_tested()
        best = tested.improved() if test.delta_chi2 < _BEYOND_ANY_EVENT else tested
        if (advantage := best.score - beside_null.score) > 0:
            rival, gain = _added(beside_null, best), gain - 2 * advantage
        beside_null = best
    if beside_null and doubted:
        beside_null = beside_null.doubting(stated_null)
    return RobustTest(
        dynamics=name,
        check=check,
        test=test,
        ln_bayes_factor=log_bayes_factor(null, fit, test.delta_chi2),
        rival=rival,
        rival_gain=gain,
        rival_p_value=chance_of(gain, test.extra_parameters, nested=are_nested(null, fit)),
        null=null,
        perturbed=fit,
        null_nuisances=beside_null,
    )


def _without_masses(null: Optimum, fit: Optimum) -> System | None:
    """The fixed orbits of `null` as a start for the `fit`, if they are a special case of it."""
    assert null.system is not None and fit.system is not None
    if not are_nested(null, fit):
        return None
    masses = free_masses_and_nodes(fit.system)
    start = replace(null.system, dynamics=fit.system.dynamics, free=fit.system.free)
    return start.changed(dict.fromkeys(masses, 0.0)) if all("MRATIO" in m for m in masses) else None


def _refitted(fit: Optimum, nuisances: Nuisances) -> Optimum:
    """The minimum next to `fit`, with the `nuisances` in its model.

    Masses that only follow the noise can crawl for long, and would gain little, so it is brief.
    """
    data, system = nuisances.dataset(), fit.system
    assert system is not None
    problem = problem_of(data, data.timing, system)
    with collected_warnings():
        try:
            model = problem.model(to_regular(system, float(np.median(problem.mjd)) - system.epoch))
            solution = problem.solve(model, 2 * HOPELESS_EVALUATIONS)
            found = converge(data, problem, solution, system, hopeless=True)
        except Timing3BodyError:
            steps = problem.project.steps(fit.residuals)  # the orbits then stay where they are
            found = linearised_at(data, data.timing.advanced(steps, system), system)
    return replace(found, noise_fit=nuisances.fitted if nuisances.rejected else None)


def _added(before: Nuisances, after: Nuisances) -> str:
    events = [*map(str, found_events(after))][len(before.events) :]
    outliers = ["outliers"] * (after.mixture is not None and before.mixture is None)
    return " and ".join(
        [*events, *outliers, *["a fitted noise"] * (after.rejected and not before.rejected)]
    )
