"""The report of sample."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fitters.fitting.equivalence import ASSUMPTIONS
from fitters.posterior.sample import Interval, Posterior
from fitters.report.blocks import Report, Table, report_of
from fitters.report.fits import data_title, fit_report
from fitters.report.style import BLUE
from fitters.results.wording import mass_unit
from timing3body.parameters import definition_of, stem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 7


def _shown(posterior: Posterior, name: str) -> tuple[float, str]:
    """A factor to the unit that suits a parameter, and that unit."""
    if stem(name) in ("MASS", "MPSR"):
        return mass_unit(float(np.median(posterior.samples[name])))
    if row := definition_of(name):
        return 1.0, row.unit
    return 1.0, "µs" if name.startswith(("EQUAD", "ECORR")) else ""


def _interval_texts(interval: Interval, factor: float) -> list[str]:
    """To the second digit of the nearer side."""
    median, low, high = (value * factor for value in interval)
    width = min(median - low, high - median) or 1e-9 * abs(median) or 1.0
    exponent = math.floor(math.log10(abs(median))) if 0 < abs(median) < 1e-3 else 0
    decimals = max(0, 1 - math.floor(math.log10(width)) + exponent)
    suffix = f"e{exponent}" if exponent else ""
    return [f"{value / 10**exponent:.{decimals}f}{suffix}" for value in (median, low, high)]


@report_of.register
def posterior_report(posterior: Posterior) -> Report:
    rows, masses = [], []
    for name, interval in posterior.parameters.items():
        factor, unit = _shown(posterior, name)
        median, low, high = _interval_texts(interval, factor)
        rows.append((name, median, f"{low} to {high}", unit))
        if stem(name) == "MASS":
            label = name.partition("_")[2] or 1
            masses.append(f"companion {label} has {median} {unit} ({low} to {high})")
    verdict = (
        f"The chain {'converged' if posterior.converged else 'DID NOT CONVERGE'}: "
        f"{posterior.effective_samples:,.0f} effective samples, with an autocorrelation time of "
        f"{posterior.autocorrelation_time:.1f} steps."
    )
    if masses and posterior.converged:
        verdict += f" At 68% credibility, {'; '.join(masses)}."
    if limit := posterior.sepdelta_limit:
        verdict += (
            f" |Δ| < {limit:.3g} at 95%, with no scaling for χ²/dof. It assumes that {ASSUMPTIONS}."
        )
    table = Table("Posterior", ("keyword", "median", "68% interval", "unit"), rows)
    mirror = "Timing cannot tell KIN from 180° − KIN."
    if posterior.fit.system and posterior.fit.system.kopeikin:
        mirror = "Only the best fit's turn on the sky, and its branch of KIN, are sampled."
    remark = f"Priors: {'; '.join(posterior.priors)}. {mirror} The chain is in {posterior.path}."
    title = data_title(posterior.fit.data)
    return Report(
        name="sample",
        title=title,
        blocks=[table, remark, verdict],
        plots={"corner.png": partial(_corner, posterior, title)},
        texts={"fit.par": posterior.fit.par_text},
        verdict=verdict,
        parameters=table,
        methods=(*fit_report(posterior.fit).methods, "emcee"),
    )


def _corner(posterior: Posterior, title: str) -> "Figure":
    from corner import corner
    from matplotlib.figure import Figure

    names = [
        name
        for kind in ("MASS", "KIN", "MPSR", "TNREDAMP", "TNREDGAM")
        for name in posterior.samples
        if stem(name) == kind
    ]
    names = (names if len(names) > 1 else [*posterior.samples])[:_MOST_PANELS]
    columns, labels = [], []
    for name in names:
        factor, unit = _shown(posterior, name)
        columns.append(posterior.samples[name] * factor)
        labels.append(f"{name} ({unit})" if unit else name)
    values, figure = np.transpose(columns), Figure(figsize=(1.5 + 1.7 * len(names),) * 2)
    options = {"levels": (0.68, 0.95), "plot_datapoints": False, "smooth": 1.0, "quiet": True}
    corner(values, fig=figure, labels=labels, color=BLUE, quantiles=(0.16, 0.5, 0.84), **options)
    caption = title.replace(": ", ":\n") + "\ncontours hold 68% and 95%"
    figure.text(0.97, 0.97, caption, ha="right", va="top", parse_math=False)
    figure.subplots_adjust(left=0.12, bottom=0.12)
    return figure
