"""When the interaction becomes detectable, and what it will measure."""

from fitters.forecasting.forecast import forecast
from fitters.forecasting.result import Forecast

__all__ = ["Forecast", "forecast"]
