"""Work that runs under this code and under a release's alike. It prints its figures as JSON.

It uses only the public API, and is run as a script, so that either source can be on the path.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import fitters
from timing3body import TOAModel
from timing3body.parfile import read_par


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def likelihood() -> dict[str, float]:
    """The least time of a call, among points at which only some parameters move."""
    import pint.config

    files = [pint.config.examplefile(f"B1855+09_NANOGrav_9yv1.{end}") for end in ("gls.par", "tim")]
    model, found = fitters.likelihood(fitters.load(*files, no_clock=True), fit_noise=True), {}
    start = np.array([*model.start.values()])
    calls = {"ln L": model.log_likelihood}
    if hasattr(model, "gradient"):
        calls["ln L and gradient"] = lambda point: (
            model.log_likelihood(point),
            model.gradient(point),
        )
    for white, prefixes, count in (("free", ("TN", "EF", "EQ"), 150), ("held", ("TN",), 1500)):
        moves = [name.startswith(prefixes) for name in model.names]
        shifts = 0.01 * np.random.default_rng(0).normal(size=(count, start.size)) * moves
        for name, call in calls.items():
            times = [cpu_seconds(partial(call, point)) for point in start * (1 + shifts)]
            found[f"{name} of B1855+09, white noise {white}"] = min(times)
    found["modes"] = sum(p.basis.shape[1] for p in model._likelihood.processes) // 2
    return found


def orbits() -> dict[str, float]:
    model = TOAModel(read_par("b1257-2003").system)
    mjd = 49750 + np.sort(np.random.default_rng(0).uniform(0, 30 * 365.25, 5000))
    work = {"N-body delays": model.delay, "N-body Jacobian": model.jacobian}
    return {n: min(cpu_seconds(partial(call, mjd)) for _ in range(60)) for n, call in work.items()}


def analysis(name: str, par: str, toas: str, clock_dir: str | None = None) -> dict[str, float]:
    """With the loading, but not the imports."""
    import fitters.inputs.pint_side.timing

    call = getattr(fitters, name)
    took = cpu_seconds(lambda: call(fitters.load(par, toas, clock_dir=clock_dir, cache=False)))
    return {"seconds": took}


def memory(par: str, table: str) -> dict[str, float]:
    fitters.fit(fitters.load(par, table))
    return {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
