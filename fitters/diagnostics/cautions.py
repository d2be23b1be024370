"""What a reader must know before trusting a fit."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fitters.data.dataset import Dataset
from fitters.data.parameters import Parameter
from fitters.data.prior_rows import FittedPrior
from fitters.diagnostics.mass_records import Masses
from fitters.inference.decisions import (
    CLEAR_CHI2,
    DECISIVE_CHI2,
    NO_SOLUTION,
    OUTLIER_SIGMAS,
    SUSPECT_SCATTER,
    goodness,
)
from fitters.inference.optimum import Optimum
from fitters.likelihoods.projector import Projector
from fitters.results.wording import digits
from fitters.signals.base import GaussianProcess
from fitters.signals.noise_model import FittedNoise
from fitters.signals.power_law import PowerLaw
from timing3body.free_parameters import meaningful_errors
from timing3body.orbits import orbits_of
from timing3body.remarks import Kind, Remark
from timing3body.system import System

_EDGE_ON = 1e-4  # in sin i


def goodness_cautions(chi2: float, dof: int) -> Iterator[str]:
    """Warn if `chi2` is far from its `dof` degrees of freedom."""
    reduced = chi2 / dof
    if reduced >= NO_SOLUTION:
        text = (
            f"This is no solution: χ²/dof is {reduced:,.0f}. Do not use its values or its errors."
        )
        yield Remark(Kind.POOR_FIT, text)
    elif goodness(chi2, dof) == "high":
        yield Remark(
            Kind.POOR_FIT,
            f"χ²/dof is {digits(reduced)}: the model or the TOA errors do not describe the data. "
            "Parameter errors are not scaled, and are too small by "
            f"{math.sqrt(reduced):.3g} or more.",
        )
    elif goodness(chi2, dof) == "low":
        text = f"χ²/dof is {reduced:.3g}: the TOA errors look too large, and so do the parameters'."
        yield Remark(Kind.POOR_FIT, text)


def constraint_cautions(
    parameters: Mapping[str, Parameter], system: System | None
) -> Iterator[str]:
    """Name the fitted `parameters` that the data determine poorly, or not at all.

    An error is judged against the size of its orbit in the fitted `system`.
    """
    if degenerate := [name for name, entry in parameters.items() if math.isinf(entry.error)]:
        yield (
            Remark(
                Kind.DEGENERATE,
                f"Degenerate: the data do not determine {', '.join(degenerate)}, which repeat each "
                "other or affect no TOA. Their values are arbitrary; hold some of them.",
            )
        )
    if system is None:
        return
    scales = meaningful_errors(system)
    errors = {name: entry.error for name, entry in parameters.items() if name in scales}
    if loose := [name for name, error in errors.items() if scales[name] < error < math.inf]:
        yield Remark(
            Kind.UNCONSTRAINED,
            f"Unconstrained: {', '.join(loose)}. Each error is a large part of the parameter's "
            "range, so it is only a rough guide.",
        )


def relativity_cautions(system: System, precision: float) -> Iterator[str]:
    """Warn if `system` leaves out relativistic delays that exceed the `precision` of the data.

    `precision` is the error of the mean of all TOAs, in seconds.
    """
    if system.dynamics != "keplerian" and system.relativity == "none":
        size = orbits_of(system).relativistic_delay
        if size > precision:
            yield (
                f"The Einstein and Shapiro delays, of about {size * 1e6:.2g} µs, are left out, and "
                "these data can feel them. Use DYNAMICS nbody with RELATIVITY delays."
            )


def edge_on_cautions(system: System, masses: Masses) -> Iterator[str]:
    """Warn of a fitted mass whose orbit is edge-on, with a suspiciously small error of sin i.

    The Shapiro delay then peaks so sharply that one TOA at conjunction can seem to fix the mass.
    """
    for companion, weighed in zip(system.companions, masses.companions, strict=True):
        sine, own_delay = weighed.sin_inclination, companion.has_shapiro_terms
        if system.relativity == "none" or own_delay or not (weighed.measured and sine):
            continue
        if abs(1 - sine.value) < _EDGE_ON and sine.error < _EDGE_ON:
            yield Remark(
                Kind.UNCONSTRAINED,
                f"Orbit {companion.label} ends edge-on, where one TOA at conjunction can make the "
                "Shapiro delay seem to fix its mass. Do not trust that error; use sample.",
            )


def pulsar_mass_cautions(
    system: System, masses: Masses, priors: Sequence[FittedPrior]
) -> Iterator[str]:
    """Warn if the pulsar's mass is fitted, but is only a lower limit since all orbits are edge-on.

    Newtonian orbits near one plane fix only m sin³i. At i = 90° its derivative by i is zero, so the
    covariance does not show the degeneracy. Relativistic delays or a prior on MPSR break it.
    """
    angles = [companion.inclination for companion in masses.companions]
    has_scale = system.relativity != "none" or any(c.has_shapiro_terms for c in system.companions)
    if not masses.pulsar_measured or has_scale or any(p.name == "MPSR" for p in priors):
        return
    if all(angle and (angle.value - 90) ** 2 < DECISIVE_CHI2 * angle.error**2 for angle in angles):
        yield Remark(
            Kind.UNCONSTRAINED,
            "All orbits end edge-on, so MPSR and the other masses are only lower limits: heavier "
            "bodies at a lower inclination can fit as well. Do not trust their errors. Hold MPSR, "
            "or set RELATIVITY delays.",
        )


def mass_cautions(masses: Masses) -> Iterator[str]:
    """Name the fitted `masses` that no inclination can give."""
    for companion in masses.companions:
        mass, least = companion.mass, companion.minimum_mass.value
        if mass is None or mass.value >= least * (1 - 1e-6):
            continue
        sigmas = (least - mass.value) / mass.error if companion.measured else 0.0
        size = f" by {sigmas:.1f}σ" if sigmas >= 1 else ", within its error" * companion.measured
        state = "is negative, and lies" if mass.value < 0 else "lies"
        text = f"The mass of companion {companion.label} {state} under the edge-on minimum"
        yield Remark(Kind.IMPOSSIBLE_MASS, f"{text}{size}.")


def noise_cautions(data: Dataset) -> Iterator[str]:
    """Warn if the fitted white noise is too large to come from underestimated TOA errors."""
    if (factor := float(np.median(data.noise.single_errors / data.errors))) > SUSPECT_SCATTER:
        yield (
            Remark(
                Kind.LARGE_WHITE_NOISE,
                f"The fitted white noise is {factor:.3g} times the TOAs' errors. An orbit that the "
                "model lacks can hide in so much noise, and bias the rest. Check the pulse "
                "numbers and the held terms. Only search looks for new orbits.",
            )
        )


def dm_cautions(data: Dataset) -> Iterator[str]:
    """Warn if wideband DMs do not fit their model."""
    if (dms := data.dms) is None:
        return
    worst = f"{dms.worst}, at {dms.worst_sigmas:.1f}σ"
    if dms.dof > 0 and goodness(dms.chi2, dms.dof) == "high":
        cure = "DMEFAC, DMEQUAD or DMJUMP" + ("" if dms.is_followed else ", or DMX or TNDMAmp")
        yield (
            Remark(
                Kind.DM_MISFIT,
                f"The DM measurements alone have χ² = {dms.chi2:,.1f} for {dms.dof:,} degrees of "
                f"freedom; the worst is {worst}. No fitted noise allows for "
                f"that, so errors may be too small. Mend the file, or add {cure}.",
            )
        )
    elif dms.worst_sigmas > OUTLIER_SIGMAS:
        yield f"A DM measurement stands out: {worst}. Mend it, or remove its -pp_dm."


def bound_cautions(fitted: FittedNoise, fit: Optimum) -> Iterator[str]:
    """Warn of each parameter of the `fitted` noise that ends at a bound of its range.

    The lower bound of an amplitude is passed over, since it only says that the noise is absent. So
    is a Gaussian process whose expected χ² is insignificant once the parameters of the `fit` have
    absorbed what they can.
    """
    for signal in (each for each in fitted.signals if each.replaces is not None):
        pressed = [
            p.name
            for p in (signal.widened() if isinstance(signal, PowerLaw) else signal).parameters
            for end in (p.bounds if p.name.endswith("GAM") else p.bounds[1:])
            if math.isclose(fitted.values[p.name], end, abs_tol=1e-3)
        ]
        if pressed and isinstance(signal, GaussianProcess):
            others = Projector(fit.columns(), fit.data.noise.without(signal.name))
            if np.sum(others(np.asarray(fit.data.noise.bases[signal.name])) ** 2) < DECISIVE_CHI2:
                continue
        for name in pressed:
            yield (
                f"The fitted {name} ends at its bound, {fitted.values[name]:.3g}. The noise may be "
                "of another kind, and what is left of it can pass for a signal."
            )


def prior_cautions(priors: Sequence[FittedPrior]) -> list[str]:
    """Warn of each of the `priors` that the TOAs contradict."""
    return [
        Remark(
            Kind.PRIOR_IN_TENSION,
            f"{prior.name} ends {math.sqrt(prior.chi2):.1f} widths from the mean of its prior, so "
            "the TOAs and the prior disagree. Check the prior and its unit.",
        )
        for prior in priors
        if prior.chi2 > CLEAR_CHI2
    ]
