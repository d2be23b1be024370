"""The parts of a forecast's report that answer a proposal's questions."""

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from fitters.analyses.forecasting import Forecast
from fitters.analyses.forecasting.best_dates import BestDates
from fitters.analyses.forecasting.chance import Chance
from fitters.analyses.forecasting.schedule import Schedule
from fitters.data.quantities import calendar_date
from fitters.report.blocks import Table
from fitters.report.files import csv_text
from fitters.report.forecast_plots import calendar_year, draw_mass_errors, shown_years
from fitters.report.style import BLUE, CYCLE, GREEN, GREY, legend_below, panels
from fitters.results.wording import figure as short
from fitters.results.wording import years_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 8


def answers(forecast: Forecast) -> Iterator[str | Table]:
    """Yield the paragraphs and tables for the optional questions that the `forecast` has answered.

    Those are the Δχ² in existing TOAs, a second solution, the chances with unknown masses, the best
    dates, and a ranking of campaigns.
    """
    if (now := forecast.existing_delta_chi2) is not None and np.isfinite(now):
        yield (
            f"In the existing TOAs alone, compare should find Δχ² = "
            f"{now + forecast.extra_parameters:,.1f} ± "
            f"{2 * np.sqrt(now + forecast.extra_parameters / 2):,.1f}."
        )
    if apart := forecast.apart:
        tilt = f", tilted by {apart.mutual_inclination_deg:.0f}°," * (not apart.other.coplanar)
        yield (
            f"The second solution{tilt} counts as ruled out when its refit leaves "
            f"Δχ² = {apart.threshold:.3g}. That takes the par file's solution for the true one."
        )
    if forecast.chance:
        yield from _chance_blocks(forecast, forecast.chance)
    if forecast.best_dates:
        yield _gain_sentence(forecast.best_dates)
    if forecast.ranking:
        header = ("campaign", "TOA/µs", "detection/yr", "masses/yr", "final mass error", "")
        rows = [
            (
                row.name,
                short(row.sigma_us),
                years_text(row.detect_years),
                years_text(row.mass_years),
                short(100 * row.mass_error[-1], "%", "±"),
                "aliases an orbit" * bool(row.alias),
            )
            for row in forecast.ranking
        ]
        yield Table(
            f"Campaigns, the best for the masses first, for {forecast.assumption}", header, rows
        )


def _chance_blocks(forecast: Forecast, chance: Chance) -> Iterator[str | Table]:
    """Yield a table of the chances of a detection and of the masses, and its assumptions."""
    shown = np.arange(chance.years.size)[:: -int(np.ceil(chance.years.size / _MOST_ROWS))][::-1]
    rows = [
        (short(years), forecast.date_after(years) or "", f"{detection:.0%}", f"{masses:.0%}")
        for years, detection, masses in np.c_[chance.years, chance.detection, chance.masses][shown]
    ]
    header = ("years", "date", "detection", f"masses to {100 * forecast.mass_precision:g}%")
    yield Table("The chances, with the masses unknown", header, rows)
    lost = f" {chance.unstable} more would not last, and are left out." * bool(chance.unstable)
    yield f"These average {chance.draws} systems over {chance.source}.{lost}"


def _gain_sentence(best: BestDates) -> str:
    """A sentence on what the chosen dates gain over an even cadence."""
    count = len(best.schedule.campaigns[0].dates)
    if not best.serves:
        return f"No dates were found that serve the {best.aim.name}, so all {count} stay even."
    if best.aim.name == "masses":
        result = (
            f"mass errors of {short(100 * best.chosen, '%')} in place of "
            f"{short(100 * best.even, '%')} (rms)"
        )
    elif best.aim.errors:
        result = f"{short(best.chosen)} times the errors aimed at, in place of {short(best.even)}"
    else:
        result = (
            f"Δχ² = {short(best.chosen)} for the {best.aim.name}, in place of {short(best.even)}"
        )
    worth = f" That is worth {best.gain:.2f} times the weight." * bool(np.isfinite(best.gain))
    return f"Against an even cadence, the {count} chosen dates end with {result}.{worth}"


def schedule_text(schedule: Schedule) -> str:
    """The planned sessions, as `--schedule` reads them."""
    pairs = list(zip(schedule.campaigns, schedule.epochs, strict=True))
    mjd = np.concatenate(schedule.epochs)
    columns = {
        "mjd": mjd,
        "sigma_us": np.concatenate([c.errors(own.size) for c, own in pairs]) * 1e6,
        "date": np.array([calendar_date(day) for day in mjd]),
        "telescope": np.array([c.name for c, own in pairs for _ in own]),
    }
    return csv_text(
        {name: column[np.argsort(mjd, kind="stable")] for name, column in columns.items()}
    )


def proposal_figure(forecast: Forecast) -> "Figure":
    """Plot the chances against the calendar year, with their assumptions in the title.

    If the masses are taken as known, a second panel has their errors.
    """
    chance, curve, first = forecast.chance, forecast.curve, calendar_year(forecast.start_mjd)
    basis = f"averaged over {chance.source}" if chance else f"for {forecast.assumption}"
    title = f"PSR {forecast.schedule.par.pulsar}: forecast {basis}"
    shows_errors = not chance and bool(curve.mass_error)
    figure, grid = panels(title, 1 + shows_errors, height=2.8 if shows_errors else 3.4)
    if shows_errors:
        draw_mass_errors(grid[1, 0], forecast, first)
    axis, masses = grid[0, 0], f"masses to {100 * forecast.mass_precision:g}%"
    if chance:
        axis.plot(first + chance.years, 100 * chance.detection, color=BLUE, label="detection")
        axis.plot(first + chance.years, 100 * chance.masses, color=GREEN, label=masses)
    label, line = ("detection, assumed masses", ":") if chance else ("detection", "-")
    axis.plot(first + curve.years, 100 * curve.power, line, color=BLUE, label=label)
    dates = {} if chance else {masses: forecast.mass_years}
    dates |= {f"{each.goal.name} to {each.goal.text}": each.years for each in forecast.goals}
    dates |= {"solutions told apart": forecast.apart.years} if forecast.apart else {}
    for (name, years), colour in zip(dates.items(), cycle(CYCLE[1:]), strict=False):
        if years is not None:
            axis.axvline(first + years, color=colour, linestyle="--", label=name)
    if existing := forecast.schedule.existing:
        last = calendar_year(float(existing.timing.mjd.max()))
        label = f"existing {'simulated ' * existing.simulated}TOAs"
        for each in grid[:, 0] if last > first + shown_years(forecast)[0] else ():
            each.axvspan(first, last, color="0.93", zorder=0, label=label)
    axis.set(xlim=np.add(first, shown_years(forecast)), ylim=(0, 104), ylabel="chance (%)")
    grid[-1, 0].set_xlabel("year")
    axis.xaxis.set_major_formatter("{x:g}")
    legend_below(figure, 3)
    return figure


def ranking_figure(forecast: Forecast) -> "Figure":
    """Plot each campaign's chance of detection and largest mass error against the year."""
    title = f"PSR {forecast.schedule.par.pulsar}: campaigns compared, for {forecast.assumption}"
    figure, grid = panels(title, 2, height=2.6)
    power, mass = grid[:, 0]
    styles = cycle((line, colour) for line in ("-", "--", ":") for colour in CYCLE)
    for row, (line, colour) in zip(forecast.ranking, styles, strict=False):
        years, name = (
            calendar_year(row.start_mjd) + row.years,
            row.name + " (alias)" * bool(row.alias),
        )
        power.plot(years, 100 * row.power, line, color=colour, label=name)
        mass.plot(years, 100 * row.mass_error, line, color=colour)
    mass.axhline(100 * forecast.mass_precision, color=GREY, linestyle=":")
    power.set(ylim=(0, 104), ylabel="chance of detection (%)")
    mass.set(yscale="log", ylabel="largest error of a mass (%)", xlabel="year")
    low, high = mass.get_ylim()
    mass.set_ylim(low, max(min(high, 300), 3 * low))
    mass.xaxis.set_major_formatter("{x:g}")
    mass.yaxis.set_major_formatter("{x:g}")
    figure.align_ylabels()
    legend_below(figure, 4)
    return figure
