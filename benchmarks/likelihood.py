"""ln L of B1855+09, beside enterprise, which runs under the Python in $ENTERPRISE_PYTHON.

Then the periodogram of thirty years, down to a period of one hour.
"""

import os
import subprocess
from pathlib import Path

import numpy as np
import pint.config
from skyfield_data import get_skyfield_data_path

from benchmarks.measure import seconds, show
from benchmarks.release import ROOT, measured
from fitters.data.noise import Noise, RedNoise
from fitters.inference.periodogram import Periodogram, frequency_grid
from fitters.likelihoods.projector import Projector
from fitters.runtime.threads import one_blas_thread


def run() -> None:
    files = [pint.config.examplefile(f"B1855+09_NANOGrav_9yv1.{end}") for end in ("gls.par", "tim")]
    ours, peer = measured(ROOT, "likelihood"), {}
    print(f"  both have {(modes := ours.pop('modes'))} red modes")
    if python := os.environ.get("ENTERPRISE_PYTHON"):
        command = [python, str(Path(__file__).with_name("enterprise_peer.py")), *files]
        command += [f"{get_skyfield_data_path()}/de421.bsp", str(modes)]
        alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(command, capture_output=True, text=True, env=alone, check=True)
        names = (f"ln L of B1855+09, white noise {white}" for white in ("held", "free"))
        peer = dict(zip(names, map(float, done.stdout.split()[-2:]), strict=True))
    for work, took in ours.items():
        show(work, took, peer.get(work))
    for count in (300, 1000):
        _periodogram(count)


@one_blas_thread()
def _periodogram(count: int) -> None:
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 30 * 365.25, count))
    red = RedNoise(log10_amplitude=-12.5, gamma=4, modes=100).basis(days)
    noise, frequency = (
        Noise(np.full(count, 1e-6), bases={"red": red}),
        frequency_grid(days, 1 / 24, None),
    )
    residuals, project = noise.draw(rng), Projector(np.vander(days, 3), noise)
    took = seconds(lambda: Periodogram.of(days, residuals, project, frequency), 3)
    show(f"periodogram of {count:,} TOAs", took, remark=f"{frequency.size:,} frequencies")
