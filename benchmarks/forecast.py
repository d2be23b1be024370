"""Time the standard forecast, after imports."""

import time

from fitters import forecast

start = time.perf_counter()
forecast("b1257-1992", sigma="10us", cadence="7d", span="15yr")
print(f"forecast: {time.perf_counter() - start:.2f} s")
