"""Run tempo2, with made-up clock files that we read too."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from timing3body.parfile.dm_model import NODES
from timing3body.parfile.lines import parse_lines

needs_tempo2 = pytest.mark.skipif(
    not (shutil.which("tempo2") and os.environ.get("TEMPO2")),
    reason="tempo2 is not on PATH, or TEMPO2 is not set",
)
_ITS_OWN_CLOCKS = ("leap.sec", "ut1.dat", "utc2ut1.clk", "utc2tai.clk", "tai2tt_tai.clk")


@dataclass(frozen=True)
class Tempo2:
    folder: Path

    @classmethod
    def within(cls, folder):
        installed, clock = Path(os.environ["TEMPO2"]), folder / "runtime" / "clock"
        clock.mkdir(parents=True)
        for part in installed.iterdir():
            if part.name != "clock":
                (clock.parent / part.name).symlink_to(part)
        for name in (*_ITS_OWN_CLOCKS, "tai2tt_bipm2013.clk", "tai2tt_bipm2019.clk"):
            shutil.copy(installed / "clock" / name, clock)
        rng = np.random.default_rng(0)
        for name, ends in (("pks2gps", "UTC(PKS) UTC(GPS)"), ("gps2utc", "UTC(GPS) UTC")):
            rows = (f"{mjd} {rng.normal(0, 1e-6):.12f}" for mjd in range(54000, 59000, 100))
            (clock / f"{name}.clk").write_text("\n".join([f"# {ends}", *rows, ""]))
        return cls(folder)

    @property
    def clock_dir(self):
        return self.folder / "runtime" / "clock"

    def run(self, *arguments):
        return subprocess.run(
            ["tempo2", *arguments, "-f", "a.par", "a.tim", "-nobs", "400", "-npsr", "1"],
            cwd=self.folder,
            env=os.environ | {"TEMPO2": str(self.clock_dir.parent)},
            capture_output=True,
            text=True,
            errors="replace",
            timeout=300,
        ).stdout

    def residuals(self):
        """Of a.par and a.tim, before any fit, in seconds. A TOA that it leaves out has none."""
        text = self.run("-output", "general2", "-s", r"ROW {file} {pre}\n", "-nofit")
        found = {name: float(value) for name, value in re.findall(r"ROW (\S+) (\S+)", text)}
        assert found, text[-2000:]
        return found

    def errors(self):
        """Those of the fitted parameters, not scaled by χ², by keyword."""
        (self.folder / "new.par").unlink(missing_ok=True)
        # Its default solver, an SVD, errs by tens of percent in the errors of a fit with GLF2.
        self.run("-newpar", "-norescale", "-qrfit")
        lines = parse_lines((self.folder / "new.par").read_text().splitlines(), "new.par")
        fitted = (x for x in lines if x.free and len(x.fields) > 2 and x.keyword not in NODES)
        return {line.keyword: float(line.fields[2]) for line in fitted}
