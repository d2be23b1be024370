"""From pulse times of arrival to answers: fits, comparisons, forecasts and simulations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitters.comparison.compare import Comparison, compare
    from fitters.fitting import FitResult, fit
    from fitters.forecasting.forecast import forecast
    from fitters.forecasting.result import Forecast
    from fitters.generating.conversion import Conversion, convert
    from fitters.generating.folding import Polyco, polyco
    from fitters.generating.prediction import Prediction, predict
    from fitters.generating.simulation import Simulation, simulate
    from fitters.generating.terms import TermList, list_terms
    from fitters.inputs import load
    from fitters.observations.dataset import Dataset
    from fitters.observations.noise import RedNoise
    from fitters.physics.effects import Effects, effects
    from fitters.physics.encounter import Encounter, encounter
    from fitters.physics.secular import Secular, secular
    from fitters.posterior import Posterior, read_chain
    from fitters.posterior.sample import sample
    from fitters.searching.search import SearchResult, search

__all__ = [
    "Comparison",
    "Conversion",
    "Dataset",
    "Effects",
    "Encounter",
    "FitResult",
    "Forecast",
    "Polyco",
    "Posterior",
    "Prediction",
    "RedNoise",
    "SearchResult",
    "Secular",
    "Simulation",
    "TermList",
    "compare",
    "convert",
    "effects",
    "encounter",
    "fit",
    "forecast",
    "list_terms",
    "load",
    "polyco",
    "predict",
    "read_chain",
    "sample",
    "search",
    "secular",
    "simulate",
]

# Imported on first use, so that `--help` does not wait for numpy and scipy.
_HOMES = {
    "comparison": ("Comparison", "compare"),
    "generating.conversion": ("Conversion", "convert"),
    "generating.folding": ("Polyco", "polyco"),
    "generating.terms": ("TermList", "list_terms"),
    "posterior": ("Posterior", "read_chain", "sample"),
    "searching": ("SearchResult", "search"),
    "physics": ("Effects", "Encounter", "Secular", "effects", "encounter", "secular"),
    "observations.dataset": ("Dataset",),
    "fitting": ("FitResult", "fit"),
    "forecasting": ("Forecast", "forecast"),
    "observations.noise": ("RedNoise",),
    "inputs": ("load",),
    "generating.prediction": ("Prediction", "predict"),
    "generating.simulation": ("Simulation", "simulate"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fitters.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
