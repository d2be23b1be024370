"""When the interaction becomes detectable, and what it will measure."""

from fitters.forecasting.result import Forecast
from fitters.forecasting.run import forecast

__all__ = ["Forecast", "forecast"]
