"""How soon the program answers."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import process, seconds, show

EVERY_KERNEL = """if True:
    from dataclasses import replace
    from timing3body import TOAModel
    from timing3body.dynamics import DYNAMICS
    for name in DYNAMICS:
        model = TOAModel.from_par("b1257-1992", name)
        model.delay([50000]), model.jacobian([50000])
    eccentric = replace(model.system.companions[0], pb=5, ecc=0.95)
    TOAModel(replace(model.system, companions=(eccentric,))).delay([48100])
"""


def run() -> None:
    show("--help", seconds(partial(process, "-m", "fitters", "--help"), 5))
    with tempfile.TemporaryDirectory() as folder:
        work = partial(process, "-c", EVERY_KERNEL, TIMING3BODY_KERNELS=folder)
        show("importing, and compiling every kernel", seconds(work))
        show("importing, and reading them from disk", seconds(work))
    with tempfile.TemporaryDirectory() as folder:
        table = Path(__file__).parents[1] / "data" / "b1257-simulated.csv"
        fit = "-m", "fitters", "fit", "b1257-1992", table
        first, second = (seconds(partial(process, *fit, TIMING3BODY_KERNELS=folder)) for _ in "12")
        show("the first fit of a table", first, remark=f"{first / second:.2f} times the second")
