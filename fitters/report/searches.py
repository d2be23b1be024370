"""The report of search."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fitters.report.blocks import Report, Table, report_of
from fitters.report.files import csv_text
from fitters.report.fits import data_title, fit_report
from fitters.report.style import BLUE, GREY, RED, panels
from fitters.results.wording import chance, figure
from fitters.searching import SearchResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAVIEST_PLANET = 4000.0  # M⊕


@report_of.register
def search_report(result: SearchResult) -> Report:
    whole, title = fit_report(result.fit), data_title(result.fit.data)
    new = sum(find.false_alarm is not None for find in result.companions)
    periods = result.limit_period_days
    count = "1 new companion" if new == 1 else f"{new or 'no'} new companions"
    verdict = f"Found {count} between {periods.min():.3g} and {periods.max():,.0f} days."
    if result.fit.dynamics != "keplerian":
        verdict += " The orbits interact, and are integrated together."
    highest = f"{result.remaining_false_alarm:.2g}"
    verdict += f" The highest peak that is left has a false-alarm probability of {highest}."
    if aside := len(result.set_aside):
        verdict += f" Significant peaks set aside: {aside}; the limits are raised there."
    finds = [
        (
            find.label,
            f"{find.period_days:.4f}",
            figure(find.a1_s * 1e6),
            figure(find.eccentricity),
            figure(find.minimum_mass_mearth),
            "given" if find.false_alarm is None else chance(find.false_alarm),
        )
        for find in result.companions
    ]
    marks = [p for p in 10.0 ** np.arange(-2, 6, 0.5) if periods.min() <= p <= periods.max()]
    limits = [
        (figure(periods[row]), figure(result.limit_mearth[row]))
        for row in np.searchsorted(periods, marks)
    ]
    header = ("companion", "period/d", "A1/µs", "ECC", "m sin i/M⊕", "false alarm")
    blocks: list[str | Table] = [Table("", header, finds)] if finds else []
    blocks.append(verdict)
    if result.set_aside:
        peaks = [
            (f"{peak.period_days:.4f}", figure(peak.a1_s * 1e6), chance(peak.false_alarm))
            for peak in result.set_aside
        ]
        blocks.append(Table("Peaks set aside", ("period/d", "amplitude/µs", "false alarm"), peaks))
    blocks += [Table("95% limits on other companions", ("period/d", "m sin i/M⊕"), limits)]
    columns = {
        "period_days": periods,
        "a1_s": result.limit_a1_s,
        "msini_mearth": result.limit_mearth,
    }
    texts: dict[str, Callable[[], str]] = {
        "search.par": result.fit.par_text,
        "residuals.csv": whole.texts["residuals.csv"],
        "limits.csv": partial(csv_text, columns),
    }
    return Report(
        name="search",
        title=title,
        blocks=blocks,
        plots={"search.png": partial(_figure, result, title), **whole.plots},
        texts=texts,
        verdict=verdict,
        parameters=whole.parameters,
        methods=(*whole.methods, "search"),
    )


def _figure(result: SearchResult, title: str) -> "Figure":
    count = len(result.periodograms)
    drawing, grid = panels(title, count + 1, height=1.5, height_ratios=[*[1] * count, 2])
    for found, (axis, periodogram) in enumerate(zip(grid[:, 0], result.periodograms, strict=False)):
        axis.plot(1 / periodogram.frequency, periodogram.delta_chi2, color=BLUE, linewidth=0.6)
        threshold = periodogram.threshold(result.false_alarm)
        axis.axhline(threshold, color=RED, linestyle=":", linewidth=1)
        axis.set(ylabel="Δχ²", ylim=(0, None))
        at_first = f"at first; dotted: false alarm {result.false_alarm:g}"
        if result.set_aside:
            at_first += "; peaks set aside by then are removed"
        axis.set_title(f"after {found} found" if found else at_first, loc="left", fontsize=9)
    limit = grid[-1, 0]
    limit.plot(result.limit_period_days, result.limit_mearth, color=GREY, label="95% limit")
    # A star that was known would squeeze the limits and the planets into a corner.
    shown = [
        find
        for find in result.companions
        if find.false_alarm is not None or find.minimum_mass_mearth < _HEAVIEST_PLANET
    ]
    masses = [find.minimum_mass_mearth for find in shown]
    if masses:
        periods = [find.period_days for find in shown]
        limit.plot(periods, masses, "o", color=RED, label="companions")
    for star in (find for find in result.companions if find not in shown):
        limit.axvline(star.period_days, color=BLUE, linewidth=0.8, label="known star")
    for number, peak in enumerate(result.set_aside):
        label = None if number else "set aside"
        limit.axvline(peak.period_days, color=RED, linestyle="--", linewidth=0.8, label=label)
    limit.set(xscale="log", yscale="log", xlabel="period (days)", ylabel="m sin i (M⊕)")
    ceiling = 1e4 * result.limit_mearth.min() + 10 * max([0, *masses])
    limit.set_ylim(None, min(limit.get_ylim()[1], ceiling))
    limit.xaxis.set_major_formatter("{x:g}")
    limit.legend(frameon=False, loc="upper left")
    drawing.align_ylabels()
    return drawing
