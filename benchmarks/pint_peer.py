"""PINT's own loading and fitting, each in a process of its own."""

import sys
import time

import numpy as np


def main(task: str, par: str, tim: str, clock_dir: str, output: str) -> None:
    from pint.fitter import DownhillGLSFitter
    from pint.models import get_model
    from pint.toa import get_TOAs

    from fitters.inputs.options import Settings
    from fitters.inputs.pint_side.programs import serve_our_files
    from fitters.inputs.pint_side.session import network, quiet

    serve_our_files(Settings(clock_dir=clock_dir))
    with quiet(), network(offline=True):
        model = get_model(par)
        start = time.perf_counter()
        toas = get_TOAs(tim, model=model)
        print(time.perf_counter() - start)
        if task == "fit":
            fitter = DownhillGLSFitter(toas, model)
            fitter.fit_toas()
            print(fitter.resids.chi2)
    np.savez(output, tdbld=toas.table["tdbld"], position=toas.table["ssb_obs_pos"])


if __name__ == "__main__":
    main(*sys.argv[1:])
