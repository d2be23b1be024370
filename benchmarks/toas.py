"""Real TOAs, beside PINT."""

import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pint.config

from benchmarks.measure import process, seconds, show

# Imports are left out on both sides, and each side starts with an empty memory.
LOAD = """if True:
    import sys, time, numpy
    from fitters.inputs import load, pint_side
    from fitters.inputs.options import Settings
    from fitters.inputs.pint_side import frame, geometry_cache, toas_object, timing
    from fitters.inputs.tim.reader import read_tim
    from timing3body.parfile import read_par

    par, settings = read_par(sys.argv[1]), Settings(clock_dir=sys.argv[3])
    start = time.perf_counter()
    toas = read_tim(sys.argv[2], settings)
    chosen = frame.choose_frame(par, toas, settings, planets=False)
    table = toas_object.pint_toas(toas, chosen, geometry_cache.cached_geometry(toas, chosen)).table
    print(time.perf_counter() - start)
    numpy.savez(sys.argv[4], tdbld=table["tdbld"], position=table["ssb_obs_pos"])
"""


def run() -> None:
    if not (reference := os.environ.get("TIMING3BODY_REFERENCE")):
        print("  skipped: TIMING3BODY_REFERENCE is not set (see docs/validation.md)")
        return
    clock = Path(reference, "data", "clock")
    triple = [
        Path(reference, "data", "J0337+1715", f"ransom2014.{kind}") for kind in ("par", "tim")
    ]
    with tempfile.TemporaryDirectory() as folder:
        theirs, ours = Path(folder, "theirs.npz"), Path(folder, "ours.npz")
        peer = float(process("-m", "benchmarks.pint_peer", "load", *triple, clock, theirs))
        first = float(process("-c", LOAD, *triple, clock, ours))
        gaps = {
            key: np.abs(np.load(ours)[key] - np.load(theirs)[key]).max()
            for key in ("tdbld", "position")
        }
        remark = f"within {gaps['tdbld'] * 86400e9:.2f} ns and {gaps['position'] * 1e6:.2f} mm"
        show("loading J0337's 26,280 TOAs", first, peer, remark)
        show("the same, a second time", float(process("-c", LOAD, *triple, clock, ours)), peer)

        options = ("--clock-dir", clock, "--no-cache", "--json")
        process("-m", "fitters", "compare", *triple, *options)  # compiles the kernels, if need be
        whole = seconds(lambda: process("-m", "fitters", "compare", *triple, *options))
        show("whole compare on J0337, with imports", whole, peer, "the peer only loads")

        binary = [
            pint.config.examplefile(f"B1855+09_NANOGrav_9yv1.{kind}") for kind in ("gls.par", "tim")
        ]
        outputs = []
        peer = seconds(
            lambda: outputs.append(
                process("-m", "benchmarks.pint_peer", "fit", *binary, clock, theirs)
            )
        )
        whole = seconds(lambda: outputs.append(process("-m", "fitters", "fit", *binary, *options)))
        remark = f"χ² {json.loads(outputs[1])['chi2']:.2f} and {float(outputs[0].split()[-1]):.2f}"
        show("fit of B1855+09, both with imports", whole, peer, remark)
