"""The report of demo."""

from dataclasses import replace

from fitters.analyses.comparison.verdict import best_perturbed
from fitters.analyses.demonstration import Demonstration
from fitters.diagnostics.mass_records import Measurement
from fitters.inputs.table import reader
from fitters.report.blocks import Report, Table, report_of
from fitters.report.fits import comparison_report
from fitters.report.forecasts import forecast_report, milestone_table
from fitters.results.wording import mass_text


@report_of.register
def demonstration_report(demo: Demonstration) -> Report:
    """The report of demo: the comparison, the true and recovered masses, and the forecast."""
    report = comparison_report(demo.comparison)
    fits = demo.comparison.fits
    masses = fits[best_perturbed(fits, demo.comparison.tests)].masses
    assert masses is not None
    rows = []
    for planet in masses.companions:
        true = mass_text(Measurement(demo.true_masses[planet.label], 0.0))
        found = mass_text(planet.mass) if planet.measured and planet.mass else "too light to weigh"
        rows.append((planet.label, f"{planet.period:.2f}", true, found))
    table = Table("", ("planet", "period/d", "true mass", "recovered mass"), rows)
    kind = "csv" if isinstance(demo.simulation.data, reader.Table) else "tim"
    texts = {f"simulated.{kind}": demo.simulation.text, "truth.par": demo.simulation.par.text}
    outlook = forecast_report(demo.forecast)
    blocks = [report.blocks[0], table, demo.comparison.verdict.text, milestone_table(demo.forecast)]
    plots = {**report.plots, "forecast.png": outlook.plots["forecast.png"]}
    return replace(report, name="demo", blocks=blocks, plots=plots, texts={**report.texts, **texts})
