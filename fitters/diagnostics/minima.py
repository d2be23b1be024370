"""The distinct minima of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fitters.data.parameters import Parameter
from fitters.diagnostics.mass_records import Masses
from fitters.diagnostics.masses import masses_of
from fitters.inference.decisions import DECISIVE_CHI2
from fitters.inference.optimum import Optimum
from fitters.numerics.linear import variance_factor
from timing3body.remarks import Kind, Remark
from timing3body.system import System


@dataclass(frozen=True, eq=False, kw_only=True)
class Minimum:
    """One solution of a fit: a local minimum of χ².

    Attributes
    ----------
    chi2 : float
        χ² of the data, without the priors.
    parameters : dict of Parameter
        The fitted parameters, by keyword.
    system : System or None
        The fitted orbits. None if there are none, or if PINT keeps the binary.
    masses : Masses or None
        The masses in M☉ and the inclinations in degrees. None if `system` is None.
    prior_chi2 : float
        What the normal priors add to χ².
    """

    chi2: float
    parameters: Mapping[str, Parameter]
    system: System | None
    masses: Masses | None
    prior_chi2: float = 0.0

    @property
    def mutual_inclination_deg(self) -> float:
        """The angle between the two innermost orbits; 0 where the model has one plane."""
        angles = self.masses.mutual_inclinations.values() if self.masses else ()
        return next((angle.value for angle in angles), 0.0)

    def to_dict(self) -> dict[str, Any]:
        return {
            "chi2": self.chi2,
            "prior_chi2": self.prior_chi2,
            "mutual_inclination_deg": self.mutual_inclination_deg,
            "parameters": parameters_to_dict(self.parameters),
            "derived": self.masses.to_dict() if self.masses else {},
        }


def minimum_of(optimum: Optimum) -> Minimum:
    return Minimum(
        chi2=optimum.chi2,
        parameters=optimum.parameters,
        system=optimum.system,
        masses=masses_of(optimum),
        prior_chi2=optimum.prior_chi2,
    )


def parameters_to_dict(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Each parameter's value, errors, unit and full text, as plain values for JSON."""
    return {
        name: {
            "value": p.value,
            "error": p.error,
            "robust_error": p.robust_error,
            "unit": p.unit,
            "text": p.text or repr(p.value),
        }
        for name, p in parameters.items()
    }


def rival_cautions(minima: Sequence[Minimum], dof: int) -> Iterator[str]:
    """Warn if the second of the `minima`, which have `dof` degrees of freedom, is about as good."""
    best, *others = minima
    totals = [minimum.chi2 + minimum.prior_chi2 for minimum in minima]
    if others and totals[1] - totals[0] < DECISIVE_CHI2 * variance_factor(best.chi2, dof):
        yield Remark(
            Kind.RIVAL,
            f"A second solution is about as good: its χ² is {totals[1] - totals[0]:.1f} "
            f"higher, and its orbits are tilted by {others[0].mutual_inclination_deg:.0f}°, not "
            f"{best.mutual_inclination_deg:.0f}°. The errors describe the first alone.",
        )
