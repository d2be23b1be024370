"""CPU time and memory beside the last release, which git takes from this project's history."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import fitters
from benchmarks.measure import STANDARD, show

ROOT, _RELEASE = Path(__file__).parents[1], "e5db2fb"
_PULSAR = (
    "PSR SIMULATED\nRAJ 18:00:00\nDECJ -20:00:00\nF0 300 1\nF1 -1e-15 1\nPEPOCH 57000\nDM 10 1\n"
)


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, old = Path(name), Path(name, _RELEASE)
        archive = subprocess.run(["git", "archive", _RELEASE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            print(f"  skipped: {_RELEASE} is not in this folder's history")
            return
        old.mkdir()
        subprocess.run(["tar", "-xf", "-", "-C", old], input=archive.stdout, check=True)

        def both(*task: object) -> list[dict[str, float]]:
            return [measured(source, *task) for source in (ROOT, old)]

        for ours, theirs in (both("likelihood"), both("orbits")):
            for work in (work for work in ours if work != "modes"):
                alone = ours[work.replace(" and gradient", "")]
                remark = "" if work in theirs else f"{ours[work] / alone:.1f} times ln L alone"
                show(work, ours[work], theirs.get(work), remark)
        for work, task in _analyses(folder).items():
            show(work, *(each["seconds"] for each in both("analysis", *task)))
        table, cadence = folder / "many.csv", f"{30 / 300_000}yr"
        campaign = {"sigma": "2us", "cadence": cadence, "jitter": cadence, "span": "30yr"}
        table.write_text(fitters.simulate(STANDARD, **campaign, table=True, seed=1).text())
        ours, theirs = (each["megabytes"] for each in both("memory", STANDARD, table))
        print(f"  peak memory of a fit of 300,000 TOAs: {ours:.0f} MB beside {theirs:.0f} MB")


def measured(source: Path, *task: object) -> dict[str, float]:
    """The figures of a `task` of `release_work`, on one thread, under the code in `source`."""
    command = [sys.executable, "-P", ROOT / "benchmarks" / "release_work.py", *map(str, task)]
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def _analyses(folder: Path) -> dict[str, list[object]]:
    found = {"search of 50,000 TOAs in 250 epochs": ["search", *_many_channels(folder)]}
    if not (reference := os.environ.get("TIMING3BODY_REFERENCE")):
        print("  TIMING3BODY_REFERENCE is not set, so there are no real TOAs")
        return found
    data = Path(reference, "data")
    files = [data / "J0337+1715" / f"ransom2014.{kind}" for kind in ("par", "tim")]
    triple = {
        f"{name} on J0337+1715": [name, *files, data / "clock"] for name in ("fit", "compare")
    }
    return triple | found


def _many_channels(folder: Path) -> tuple[Path, Path]:
    """Ten years of a pulsar with red noise and a planet, seen in 200 channels at a time."""
    par, tim, rng = folder / "channels.par", folder / "channels.tim", np.random.default_rng(0)
    par.write_text(_PULSAR + "EPHEM DE421\nCLK TT(TAI)\nUNITS TDB\n")
    days, mhz = np.sort(rng.uniform(55200, 58850, 250)), np.linspace(700, 2000, 200)
    rows = [f"sim {f:.3f} {day:.10f} 10 geocenter" for day in days for f in mhz]
    tim.write_text("\n".join(["FORMAT 1", *rows]) + "\n")
    more = ["TNREDAMP -13", "TNREDGAM 3", "BINARY ELL1", "PB 43.1", "A1 2e-6", "TASC 57000"]
    (truth := folder / "truth.par").write_text(par.read_text() + "\n".join(more) + "\n")
    tim.write_text(fitters.simulate(truth, like=tim, seed=1).text())
    return par, tim
