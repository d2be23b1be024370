"""The figures of a forecast."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fitters.analyses.forecasting import Forecast
from fitters.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    heading,
    legend_below,
    panels,
)
from fitters.results.wording import digits
from fitters.results.wording import figure as short
from timing3body.constants import YEAR_DAYS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MJD_OF_2000 = 51544.0
_MOST_DOTS = 2000


def calendar_year(mjd: float) -> float:
    return 2000 + (mjd - _MJD_OF_2000) / YEAR_DAYS


def shown_years(forecast: Forecast) -> tuple[float, float]:
    """The ends of a plot's time axis, in years from the first TOA.

    The time before the new TOAs gets at most a third of the width.
    """
    end, existing = float(forecast.curve.years[-1]), forecast.schedule.existing
    start = min(campaign.start for campaign in forecast.schedule.campaigns)
    past = (start - forecast.start_mjd) / YEAR_DAYS if existing else 0.0
    return max(past - (end - past) / 2, 0.0) if end > past else 0.0, end


def forecast_figure(forecast: Forecast, title: str) -> "Figure":
    """Plot the signal, the probability of detection and the mass errors against time."""
    figure, grid = panels(f"{title}\nfor {forecast.assumption}", 3, height=2.9)
    signal, power, mass = grid[:, 0]
    curve, toas = forecast.curve, forecast.schedule.toas

    signal.plot(curve.years, curve.held_us, color=ORANGE, label="orbits held: largest so far")
    signal.plot(curve.years, curve.refit_rms_us, color=BLUE, label="orbits refitted: rms")
    years = np.asarray(toas.timing.mjd - forecast.start_mjd, float) / YEAR_DAYS
    shown = np.random.default_rng(0).permutation(years.size)[:_MOST_DOTS]
    errors = years[shown], toas.noise.sigma[shown] * 1e6
    signal.plot(*errors, ".", color=GREY, markersize=1.5, zorder=1, label="error of each TOA")
    signal.set(yscale="log", ylabel="signal (µs)")
    low, high = signal.get_ylim()
    signal.set_ylim(min(max(low, high / 3000), errors[1].min()) / 2, high)

    power.plot(curve.years, 100 * curve.power, color=BLUE)
    power.set(ylim=(0, 104), ylabel="detection (%)")
    _mark(power, forecast, {forecast.power: forecast.detect_years, 0.95: forecast.detect95_years})

    draw_mass_errors(mass, forecast)
    mass.set(xlim=shown_years(forecast), xlabel="years from the first TOA")
    _mark(mass, forecast, {forecast.mass_precision: forecast.mass_years}, "all masses to ")

    for check in forecast.checks:
        style = {"fmt": "o", "color": "black", "markersize": 4, "clip_on": False, "zorder": 4}
        label = f"{check.count} simulated fits" if check is forecast.checks[0] else ""
        power.errorbar(
            check.years, 100 * check.power, 100 * check.power_error, label=label, **style
        )
        for entry in check.masses:
            mass.errorbar(check.years, 100 * entry.scatter / entry.true, **style)
    if existing := forecast.schedule.existing:
        observed = float(existing.timing.mjd.max() - forecast.start_mjd) / YEAR_DAYS
        label = f"existing {'simulated ' * existing.simulated}TOAs"
        for axis in grid[:, 0]:
            axis.axvspan(0, observed, color="0.93", zorder=0, label=label)
    signal.yaxis.set_major_formatter("{x:g}")
    first = calendar_year(forecast.start_mjd)
    calendar = signal.secondary_xaxis("top", functions=(lambda x: x + first, lambda x: x - first))
    calendar.xaxis.set_major_formatter("{x:g}")
    figure.align_ylabels()
    legend_below(figure, 3)
    return figure


def draw_mass_errors(axis: Any, forecast: Forecast, first_year: float = 0.0) -> None:
    """Draw each mass's error, in per cent, against the years counted from `first_year`."""
    periods = {companion.label: companion.pb for companion in forecast.truth.companions}
    axis.set_prop_cycle(color=(GREEN, PURPLE, "black", RED))
    for label, shares in forecast.curve.mass_error.items():
        name = f"mass of companion {label} ({digits(periods[label])} d)"
        axis.plot(first_year + forecast.curve.years, 100 * shares, label=name)
    axis.axhline(100 * forecast.mass_precision, color=GREY, linestyle=":")
    axis.set(yscale="log", ylabel="mass error (%)")
    axis.set_ylim(None, max(min(axis.get_ylim()[1], 300), 3 * axis.get_ylim()[0]))
    axis.yaxis.set_major_formatter("{x:g}")


def _mark(
    axis: Any, forecast: Forecast, goals: Mapping[float, float | None], lead: str = ""
) -> None:
    """Mark on `axis` where each goal is met, and say when in the panel's heading, after `lead`.

    `goals` maps a level, as a fraction, to the years that it takes, or to None if it is not
    reached.
    """
    texts = []
    for level, years in goals.items():
        if years is None:
            texts.append(f"{100 * level:g}% not within this span")
            continue
        axis.plot(years, 100 * level, "D", color=RED, markersize=5, zorder=3)
        month = (forecast.date_after(years) or "")[:7]
        texts.append(f"{100 * level:g}% after {years:.1f} yr ({month})")
    heading(axis, lead + "; ".join(texts), color=RED)


def scan_figure(forecast: Forecast, title: str) -> "Figure":
    """Plot the years until detection, and until the masses are measured, against sin i."""
    figure, grid = panels(title, 1, height=3.4)
    axis, rows = grid[0, 0], sorted(forecast.scan, key=lambda row: row.sin_i)
    sines = np.array([row.sin_i for row in rows])
    held, detect, weighed = np.array(
        [(r.held_years, r.detect_years, r.mass_years) for r in rows], float
    ).T
    locked = np.array([row.lock_possible for row in rows])
    axis.plot(sines, held, "o-", color=ORANGE, label="held signal exceeds one TOA's error")
    axis.plot(sines, detect, "o-", color=BLUE, label=f"{forecast.power:.0%} chance of detection")
    masses = f"masses to {100 * forecast.mass_precision:g}%"
    axis.plot(sines, weighed, "o-", color=GREEN, label=masses)
    if locked.any():
        ring = {"markersize": 13, "markerfacecolor": "none", "markeredgecolor": RED}
        axis.plot(sines[locked], detect[locked], "o", label="resonance lock possible", **ring)
    axis.set(xscale="log", xlabel="sin i", ylabel="years from the first TOA", ylim=(0, None))
    axis.set_xticks(sines, [f"{sine:.2g}" for sine in sines], rotation=90)
    axis.minorticks_off()
    legend_below(figure, 3)
    return figure


def map_figure(forecast: Forecast, title: str) -> "Figure":
    """Plot the years until detection and until the masses, on a grid of TOA error and cadence."""
    assert forecast.map is not None
    figure, grid = panels(f"{title}\nfor {forecast.assumption}", 2, height=3.0)
    chart, longest = forecast.map, forecast.curve.years[-1]
    goals = {
        f"a {forecast.power:.0%} chance of detection": chart.detect_years,
        f"masses to {100 * forecast.mass_precision:g}%": chart.mass_years,
    }
    for axis, (goal, cells) in zip(grid[:, 0], goals.items(), strict=True):
        image = axis.imshow(
            cells, cmap="viridis_r", vmin=0, vmax=longest, aspect="auto", origin="lower"
        )
        for (row, column), years in np.ndenumerate(cells):
            text = f"> {longest:.0f}" if np.isnan(years) else short(years)
            colour = "white" if years > 0.5 * longest else "black"
            axis.text(column, row, text, ha="center", va="center", color=colour)
        axis.set_xticks(range(chart.sigma_us.size), [f"{sigma:.3g}" for sigma in chart.sigma_us])
        axis.set_yticks(range(chart.cadence_days.size), [f"{d:.3g}" for d in chart.cadence_days])
        axis.set(ylabel="days between TOAs")
        figure.colorbar(image, label=f"years to {goal}")
    axis.set(xlabel="error of one TOA (µs)")
    return figure
