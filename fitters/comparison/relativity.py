"""Post-Newtonian motion against Newtonian motion."""

from dataclasses import dataclass, replace
from typing import Any

from fitters.comparison.significance import chance_of, improvement
from fitters.fitting import FitResult, fit
from fitters.results.wording import chance


@dataclass(frozen=True, eq=False)
class RelativityTest:
    """Both fits have the Einstein and Shapiro delays, and the same free parameters."""

    newtonian: FitResult
    post_newtonian: FitResult

    @property
    def delta_chi2(self) -> float:
        return improvement(self.newtonian, self.post_newtonian)

    @property
    def p_value(self) -> float:
        """The chance that the worse model, if true, loses by so much, with the errors rescaled."""
        best = min(self.newtonian.chi2, self.post_newtonian.chi2)
        return chance_of(abs(self.delta_chi2) / max(1.0, best / self.newtonian.dof), 0)

    def text(self, false_alarm: float) -> str:
        scores = f"Δχ² = {self.delta_chi2:,.1f} with no more parameters ({chance(self.p_value)})"
        converged = self.newtonian.converged and self.post_newtonian.converged
        if self.p_value > false_alarm or not converged:
            return f"These data do not tell post-Newtonian from Newtonian motion: {scores}."
        how = "better" if self.delta_chi2 > 0 else "worse"
        return f"Post-Newtonian motion fits {how} than Newtonian: {scores}."

    def to_dict(self) -> dict[str, Any]:
        fits = {"newtonian": self.newtonian.to_dict(), "1pn": self.post_newtonian.to_dict()}
        return {"delta_chi2": self.delta_chi2, "p_value": self.p_value, "fits": fits}


def weigh_relativity(exact: FitResult) -> RelativityTest:
    assert exact.system is not None
    fits = [
        exact
        if exact.system.relativity == level
        else fit(
            exact.data,
            start=replace(exact.system, relativity=level),
            fit_noise=exact.noise_fit is not None,
        )
        for level in ("delays", "1pn")
    ]
    return RelativityTest(*fits)
