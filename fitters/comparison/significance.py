"""How much better a perturbed fit is than the fixed one."""

import math
from dataclasses import dataclass

from scipy import stats

from fitters.fitting import FitResult
from fitters.fitting.linear import Decomposition
from fitters.fitting.noise_fit import deviance

FALSE_ALARM = 0.0027  # 3σ


@dataclass(frozen=True, kw_only=True)
class Significance:
    """`p_value` trusts the TOA errors; `f_p_value` takes their scale from the residuals."""

    delta_chi2: float
    extra_parameters: int
    p_value: float
    f_statistic: float
    f_p_value: float
    delta_bic: float  # positive favours the perturbed orbits


def chance_of(delta_chi2: float, extra: int) -> float:
    """The probability that noise alone lets `extra` more parameters gain `delta_chi2`.

    This is the likelihood-ratio test: by Wilks's theorem the gain follows a χ² distribution.
    """
    if extra > 0:
        return float(stats.chi2.sf(delta_chi2, extra))
    # With held masses, Δχ² is normal with mean −λ and variance 4λ. This is the worst case over λ.
    return float(stats.chi2.sf(delta_chi2, 1) / 2) if delta_chi2 > 0 else 1.0


def improvement(first: FitResult, second: FitResult) -> float:
    """Δχ²; or, where each fit has noise of its own, twice the log of the likelihood ratio."""
    if first.noise_fit is None:
        return first.chi2 - second.chi2
    shared = Decomposition.of(first.columns()).basis
    before, after = (deviance(fit.data.noise, fit.chi2, shared) for fit in (first, second))
    return before - after


def significance(fixed: FitResult, perturbed: FitResult) -> Significance:
    """Test a `perturbed` fit against the `fixed` fit of the same TOAs."""
    gain, extra = improvement(fixed, perturbed), fixed.dof - perturbed.dof
    ratio = gain / max(extra, 1) / max(perturbed.chi2 / perturbed.dof, 1e-300)
    return Significance(
        delta_chi2=gain,
        extra_parameters=extra,
        p_value=chance_of(gain, extra),
        f_statistic=ratio,
        f_p_value=float(stats.f.sf(ratio, max(extra, 1), perturbed.dof)),
        delta_bic=gain - extra * math.log(fixed.data.n_toas),
    )
