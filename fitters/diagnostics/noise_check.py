"""What the ranking of a fit's noise found, in words and numbers."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from fitters.data.parameters import Parameter
from fitters.inference.optimum import Optimum
from fitters.results.wording import digits, joined
from fitters.signals.dispersion_noise import DispersionNoise
from fitters.signals.noise_model import FittedNoise


@dataclass(frozen=True, kw_only=True)
class FoundEvent:
    """`size` is ΔF0/F0 for a glitch, and the delay in seconds for a step or an offset."""

    kind: str
    mjd: float
    end_mjd: float | None
    size: float
    par_lines: tuple[str, ...]

    def __str__(self) -> str:
        if self.kind == "glitch":
            return f"a glitch of ΔF0/F0 = {self.size:.2g} at MJD {self.mjd:.0f}"
        if self.end_mjd is None:
            return f"a step of {digits(self.size * 1e6, 3)} µs at MJD {self.mjd:.0f}"
        size = digits(self.size * 1e6, 3)
        return f"an offset of {size} µs from MJD {self.mjd:.0f} to {self.end_mjd:.0f}"


class Need(NamedTuple):
    """This `kind` of noise raises 2 ln L by `gain`. It is `needed` by the best hypothesis."""

    kind: str
    gain: float
    needed: bool


class StatedFit(NamedTuple):
    """The fit under the par file's own noise."""

    chi2: float
    dof: int
    wrms_us: float

    @classmethod
    def of(cls, fit: Optimum) -> "StatedFit":
        return cls(fit.chi2, fit.dof, fit.wrms * 1e6)


@dataclass(frozen=True, kw_only=True)
class NoiseCheck:
    """The `terms` of the best hypothesis, by name, and as phrases in `causes`.

    The stated noise is `rejected` if any of them is a noise. The likeliest such `noise` raises
    2 ln L by `gain`, and would do so by chance with the probability `p_value`. `fitted` is the
    noise that a fit has in place of the stated one. No par file can hold the `unstated` terms.
    """

    terms: tuple[str, ...]
    causes: tuple[str, ...]
    rejected: bool
    gain: float
    p_value: float
    noise: tuple[Parameter, ...]
    fitted: FittedNoise | None
    needs: tuple[Need, ...]
    events: tuple[FoundEvent, ...]
    scatter: float  # the usual white noise of a TOA, over the stated one
    n_outliers: int
    lacks_sessions: bool  # whether the TOAs of a session share an offset, which ECORR cannot state
    unstated: tuple[str, ...]
    doubted_orbits: tuple[str, ...]  # all of the above is then what would take their place
    missing: str  # a periodic signal that beats all of it

    def sentence(self, stated: StatedFit | None, subject: str = "the fit allows") -> str:
        """Empty if the stated noise holds."""
        if orbits := self.doubted_orbits:
            noun, pronoun = ("Orbits", "them") if orbits[1:] else ("Orbit", "it")
            return (
                f"{noun} {joined(orbits)} may not be real: without {pronoun}, the data are "
                f"explained about as well by {joined(self.causes) or 'the stated noise'}. So "
                f"{subject} for that."
            )
        if not self.causes:
            return ""
        quality = ""
        if stated:
            quality = f", with χ² = {stated.chi2:,.1f} for {stated.dof:,} degrees of freedom"
        return f"The stated noise is rejected{quality}, so {subject} for {joined(self.causes)}."

    def with_dm_noise(self) -> "NoiseCheck":
        """For data whose par file has been given the DM noise that an earlier ranking found."""
        kind = DispersionNoise.kind
        return replace(self, terms=(kind, *self.terms), causes=(kind, *self.causes), rejected=True)

    def to_dict(self) -> dict[str, Any]:
        return {
            "holds": not self.terms,
            "terms": self.terms,
            "rejected": self.rejected,
            "gain": self.gain,
            "p_value": self.p_value,
            "noise": {p.name: {"value": p.value, "unit": p.unit} for p in self.noise},
            "events": [asdict(event) for event in self.events],
            "n_outliers": self.n_outliers,
            "lacks_sessions": self.lacks_sessions,
            "doubted_orbits": self.doubted_orbits,
            "missing": self.missing or None,
        }
