"""Whole commands that take minutes, on the Nançay TOAs of J0337+1715."""

import json
import os
import time
from pathlib import Path

from benchmarks.hard_fits import PLANET
from benchmarks.measure import process, show


def run() -> None:
    if not (reference := os.environ.get("TIMING3BODY_REFERENCE")):
        print("  TIMING3BODY_REFERENCE is not set, so there are no real TOAs")
        return
    data = Path(reference, "data")
    folder = data / "J0337+1715" / "nancay"
    files = [folder / "start.par", folder / "voisin2025.tim", "--clock-dir", data / "clock"]
    files += ["--set", "RELATIVITY 1pn", "--json"]
    lines = [part for x in (*PLANET, "KOPEIKIN Y", "SEPDELTA 0 1") for part in ("--set", x)]
    for name, command in {
        "search --evidence": ["search", *files, "--evidence"],
        "sample": ["sample", *files, *lines, "--samples", 500],
    }.items():
        start = time.perf_counter()
        count = json.loads(process("-m", "fitters", *command)).get("effective_samples")
        show(name, time.perf_counter() - start, remark=f"{count:,.0f} samples" if count else "")
