"""The report of forecast."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from fitters.analyses.forecasting import Forecast
from fitters.analyses.forecasting.check import Check
from fitters.analyses.forecasting.proposal import gain_from_new_toas
from fitters.analyses.forecasting.schedule import Schedule
from fitters.analyses.forecasting.variations import Tilted
from fitters.data.quantities import calendar_date
from fitters.diagnostics.mass_records import Measurement
from fitters.report.blocks import Report, Table, report_of
from fitters.report.files import csv_text
from fitters.report.forecast_plots import forecast_figure, map_figure, scan_figure
from fitters.report.proposals import answers, proposal_figure, ranking_figure, schedule_text
from fitters.results.wording import digits, figure, mass_text, years_text
from timing3body.constants import YEAR_DAYS
from timing3body.numerics import Array

_MOST_ROWS = 10


def campaign_title(schedule: Schedule) -> str:
    """A title with the pulsar's name, any existing TOAs, and each planned campaign."""
    parts = []
    if existing := schedule.existing:
        kind = "simulated TOAs" if existing.simulated else "TOAs"
        parts.append(f"{existing.n_toas:,} existing {kind}")
    parts += [
        f"{c.name + ' at ' if c.name else ''}{digits(c.sigma * 1e6, 3)} µs "
        + (f"on {len(c.dates)} dates " if c.dates else f"every {digits(c.cadence, 3)} d ")
        + f"for {digits((c.end - c.start) / YEAR_DAYS, 3)} yr from {calendar_date(c.start)}"
        for c in schedule.campaigns
    ]
    title = f"{schedule.par.pulsar}: {'; '.join(parts)}"
    return f"{title}, with red noise" if schedule.red else title


@report_of.register
def forecast_report(forecast: Forecast) -> Report:
    """The report of forecast: when each goal is met, with tables and plots against time."""
    title = campaign_title(forecast.schedule)
    count = forecast.extra_parameters
    extra = f"{count} parameter{'s' * (count != 1)}" if count > 0 else "two models of equal size"
    blocks = [
        milestone_table(forecast),
        f"These dates assume {forecast.assumption}. "
        f"Held means that nothing is refitted; a real fit absorbs most of that. A detection is a "
        f"likelihood-ratio test of {extra} at a false-alarm rate of "
        f"{forecast.false_alarm:g}, after the refit; {forecast.power:.0%} power takes "
        f"Δχ² = {forecast.threshold:.2f}.",
        _curve_table(forecast),
        *_extras(forecast),
        *answers(forecast),
        forecast.proposal,
    ]
    plots = {"forecast.png": partial(forecast_figure, forecast, title)}
    if forecast.scan:
        plots["inclination.png"] = partial(scan_figure, forecast, title)
    if forecast.map:
        plots["map.png"] = partial(map_figure, forecast, title)
    if forecast.ranking:
        plots["campaigns.png"] = partial(ranking_figure, forecast)
    plots["proposal.png"] = partial(proposal_figure, forecast)
    texts = (
        {"schedule.csv": partial(schedule_text, forecast.schedule)} if forecast.best_dates else {}
    )
    columns: dict[str, Array] = {}
    for name, values in vars(forecast.curve).items():
        if isinstance(values, dict):
            columns |= {f"{name}_{label}": column for label, column in values.items()}
        else:
            columns[name] = values
    return Report(
        name="forecast",
        title=title,
        blocks=blocks,
        plots=plots,
        texts={"forecast.csv": partial(csv_text, columns), **texts},
        verdict=gain_from_new_toas(forecast),
        parameters=milestone_table(forecast),
    )


def milestone_table(forecast: Forecast) -> Table:
    """A table of the years and the date at which each goal of the `forecast` is met."""
    masses = "all masses" if forecast.weighed == "masses" else forecast.weighed
    milestones = (
        ("the held signal exceeds one TOA's error", forecast.held_years),
        (f"{forecast.power:.0%} chance of detection", forecast.detect_years),
        ("95% chance of detection", forecast.detect95_years),
        (f"{masses} known to {forecast.mass_precision * 100:g}%", forecast.mass_years),
    )
    more = [(f"{each.goal.name} known to {each.goal.text}", each.years) for each in forecast.goals]
    if forecast.apart:
        more.append(
            (f"{forecast.power:.0%} chance to tell the solutions apart", forecast.apart.years)
        )
    rows = [
        (name, years_text(years), forecast.date_after(years) or "")
        for name, years in (*milestones, *more)
    ]
    return Table("Forecast", ("", "years", "date"), rows)


def _curve_table(forecast: Forecast) -> Table:
    """A table of the signal, Δχ², power and the errors of masses and inclinations against span."""
    curve = forecast.curve
    stride = 2 ** max(0, math.ceil(math.log2(curve.years.size / _MOST_ROWS)))
    shown = np.unique([*range(stride - 1, curve.years.size, stride), curve.years.size - 1])
    header = ["years", "held/µs", "refitted/µs", "Δχ²", "power"]
    columns = [
        [figure(value) for value in values[shown]]
        for values in (curve.years, curve.held_us, curve.refit_rms_us, curve.delta_chi2)
    ]
    columns.append([figure(100 * value, "%") for value in curve.power[shown]])
    for label, errors in curve.mass_error.items():
        header += [f"mass {label}", f"incl. {label}"]
        columns.append([figure(100 * value, "%", "±") for value in errors[shown]])
        angles = curve.inclination_error_deg[label]
        columns.append([figure(value, "°", "±") for value in angles[shown]])
    title = "Against span: the largest held signal, and the refitted rms"
    return Table(title, header, list(zip(*columns, strict=True)))


def _sigma_text(sigma: float) -> str:
    """Words for the TOA error `sigma` (s) that a goal needs: infinite if any does, NaN if none."""
    if math.isinf(sigma):
        return "TOAs of any precision"
    if math.isnan(sigma):
        return "more than any precision can give"
    return f"TOAs of {digits(sigma * 1e6, 3)} µs"


def _extras(forecast: Forecast) -> Iterator[str | Table]:
    """Yield the optional parts: a deadline, the inclination scan, the map and simulated checks."""
    if needed := forecast.deadline:
        scaled = (
            f" Those are the errors of {campaigns[0].name or 'the first telescope'}; the other "
            "telescopes' must change by the same factor."
            if len(campaigns := forecast.schedule.campaigns) > 1 and math.isfinite(needed.sigma)
            else ""
        )
        yield (
            f"By {calendar_date(needed.mjd)}, a {100 * forecast.power:.3g}% chance of detection "
            f"takes {_sigma_text(needed.sigma)}, and a 95% chance {_sigma_text(needed.sigma_95)}."
            + scaled
        )
    if forecast.scan:
        header = ("sin i", "dynamics", "held/yr", "detection/yr", "masses/yr", "final Δχ²", "")
        yield Table("Against inclination", header, [_scan_row(row) for row in forecast.scan])
    if chart := forecast.map:
        sigmas = [f"{digits(sigma, 3)} µs" for sigma in chart.sigma_us]
        for goal, cells in (("detection", chart.detect_years), ("the masses", chart.mass_years)):
            rows = [
                (f"{digits(cadence, 3)} d", *map(figure, years))
                for cadence, years in zip(chart.cadence_days, cells, strict=True)
            ]
            yield Table(f"Years to {goal}; – is not within this span", ("cadence", *sigmas), rows)
    yield from map(_check_table, forecast.checks)


def _scan_row(row: Tilted) -> tuple[str, ...]:
    """The cells for one inclination in the table of the scan."""
    if row.problem:
        return f"{row.sin_i:g}", row.dynamics, "", "", "", "", row.cause
    years = map(years_text, (row.held_years, row.detect_years, row.mass_years))
    remark = "resonance lock possible" if row.lock_possible else ""
    return f"{row.sin_i:g}", row.dynamics, *years, figure(row.delta_chi2), remark


def _check_table(check: Check) -> Table:
    """A table of the forecast power and mass errors, next to those of simulated fits."""
    title = f"{check.count:,} simulated fits at {check.years:.1f} years"
    if check.failed:
        title += f", {check.failed} of which did not converge"
    power = f"{check.power:.1%} ± {check.power_error:.1%}"
    rows = [("power", f"{check.predicted_power:.1%}", power)]
    for mass in check.masses:
        predicted = mass_text(Measurement(mass.predicted_error, 0.0))
        simulated = mass_text(Measurement(mass.scatter, mass.scatter_error))
        rows.append((f"error of mass {mass.companion}", predicted, simulated))
    return Table(title, ("", "forecast", "simulated"), rows)
