"""Whole analyses, after imports."""

from benchmarks.measure import seconds, show
from fitters import forecast


def run() -> None:
    campaign = {"sigma": "10us", "cadence": "7d", "span": "15yr"}
    show("forecast of b1257-1992, 15 years", seconds(lambda: forecast("b1257-1992", **campaign)))
