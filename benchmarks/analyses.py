"""Whole analyses, after imports."""

from benchmarks.measure import seconds, show
from fitters import forecast, sample, simulate


def run() -> None:
    campaign = {"sigma": "10us", "cadence": "7d", "span": "15yr"}
    show("forecast of b1257-1992, 15 years", seconds(lambda: forecast("b1257-1992", **campaign)))

    data = simulate(
        "b1257-2003", sigma="2us", cadence="7.32d", span="10yr", jitter="2d", table=True, seed=1
    ).dataset()
    results = []
    time = seconds(lambda: results.append(sample(data)))
    remark = (
        f"{results[0].effective_samples:,.0f} effective samples, converged: {results[0].converged}"
    )
    show(f"posterior of {data.n_toas} TOAs, nbody", time, remark=remark)
