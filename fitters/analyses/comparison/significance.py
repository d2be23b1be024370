"""How much better a perturbed fit is than the fixed one."""

import math
from dataclasses import dataclass

from fitters.inference.decisions import chance_of
from fitters.inference.optimum import Optimum
from timing3body.free_parameters import can_switch_off_interaction


@dataclass(frozen=True, kw_only=True)
class Significance:
    """`p_value` trusts the TOA errors; `f_p_value` takes their scale from the residuals."""

    delta_chi2: float
    extra_parameters: int
    p_value: float
    f_statistic: float
    f_p_value: float
    delta_bic: float  # positive favours the perturbed orbits


def improvement(first: Optimum, second: Optimum) -> float:
    """Δχ² with the priors, for two fits under one noise."""
    return first.total_chi2 - second.total_chi2


def are_nested(fixed: Optimum, perturbed: Optimum) -> bool:
    assert fixed.system is not None and perturbed.system is not None
    if len(perturbed.priors) > len(fixed.priors):  # a prior on a mass keeps it from vanishing
        return False
    return can_switch_off_interaction(perturbed.system, fixed.system)


def significance(fixed: Optimum, perturbed: Optimum) -> Significance:
    """Test a `perturbed` fit against the `fixed` fit of the same TOAs."""
    gain, extra = improvement(fixed, perturbed), fixed.dof - perturbed.dof
    nested = are_nested(fixed, perturbed)
    rescaled = gain / max(perturbed.chi2 / perturbed.dof, 1e-300)
    return Significance(
        delta_chi2=gain,
        extra_parameters=extra,
        p_value=chance_of(gain, extra, nested=nested),
        f_statistic=rescaled / max(extra, 1),
        f_p_value=chance_of(rescaled, extra, nested=nested, scale_dof=perturbed.dof),
        delta_bic=gain - extra * math.log(fixed.data.n_toas),
    )
