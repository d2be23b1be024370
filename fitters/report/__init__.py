"""Results as text, web pages, tables and plots."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from fitters.report import (
    demonstration,
    fits,
    forecasts,
    physics,
    posteriors,
    predictions,
    searches,
)
from fitters.report.blocks import Report
from fitters.report.files import report_files
from fitters.report.page import fragment
from fitters.report.terminal import report_text
from fitters.runtime.atomic import write_files

__all__ = ["as_html", "as_text", "report_of", "save"]

_REPORTS: dict[str, Callable[[Any], Report]] = {
    "Comparison": fits.comparison_report,
    "Demonstration": demonstration.demonstration_report,
    "Effects": physics.effects_report,
    "Encounter": physics.encounter_report,
    "Secular": physics.secular_report,
    "FitResult": fits.fit_report,
    "Forecast": forecasts.forecast_report,
    "Posterior": posteriors.posterior_report,
    "Prediction": predictions.prediction_report,
    "SearchResult": searches.search_report,
    "TermList": predictions.terms_report,
}


def report_of(result: Any) -> Report:
    return _REPORTS[type(result).__name__](result)


def as_text(result: Any) -> str:
    warnings = "".join(f"warning: {warning}\n" for warning in result.warnings)
    return report_text(report_of(result)) + warnings


def as_html(result: Any) -> str:
    return fragment(report_of(result), result)


def save(result: Any, folder: str | PathLike[str]) -> list[str]:
    """Write a result's files, and give their names."""
    contents = report_files(report_of(result), result)
    write_files({Path(folder, name): data for name, data in contents.items()}, result.files)
    return list(contents)
