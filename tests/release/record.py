"""Record a release: check it out, and run `python -m tests.release.record NAME`.

The record goes to tests/release/NAME, where the tests find it. It is never edited afterwards.
"""

import lzma
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import fitters
from fitters.runtime.cache import digest
from tests.release import promises, surface, usage
from timing3body.parfile import read_par

# With the position held there are no annual terms, whose sines would differ in the last bit from
# one processor to the next, and with them the key of the chain.
HELD = ["RAJ 13:00:03.05767", "DECJ 12:40:56.4721", "PMRA 45.50", "PMDEC -84.70"]
OUTER_ORBIT = ["PB_2", "A1_2", "ECC_2", "OM_2", "T0_2", "MRATIO_2"]
TILTED = ["COPLANAR N", "RELATIVITY 1pn", "ARAD 1e-9 1", "KOM_2 2"]
TILTED += ["MRATIO 9e-6", "MRATIO_2 8e-6"]
# The spin of PSR B1620-26, from Thorsett et al. 1999.
WIDE = """PSR B1620-26
PEPOCH 48725
F0 90.287332005426
F1 -5.4693e-15 1 3e-19
F2 1.9283e-23 1 1.4e-26
F3 6.39e-33 1 2.5e-34
F4 -2.1e-40 1 2e-41
F5 3e-49 1 3e-49
"""
LEFT_OUT = ("*.png", "*.pdf", "*.html")  # large, and nothing reads them again


def record_inputs(release):
    start = read_par("b1257-1992", changes=HELD)
    (release / "start.par").write_text(start.text())
    inner = read_par(release / "start.par", changes=[*OUTER_ORBIT, "MRATIO", "DYNAMICS keplerian"])
    (release / "one-planet.par").write_text(inner.text())
    (release / "wide.par").write_text(WIDE)
    red = read_par(release / "start.par", changes=["TNREDAMP -12", "TNREDGAM 4", "TNREDC 30"])
    for name, par in {"simulated.csv": start, "simulated-red.csv": red}.items():
        simulation = fitters.simulate(
            par, sigma="1us", cadence="20d", span="5yr", jitter="6d", table=True, seed=1
        )
        (release / name).write_text(simulation.text())


def record_fits(release):
    data = usage.load(release)
    fits = {name: fitters.fit(data, name) for name in ("keplerian", "malhotra", "series", "nbody")}
    tilted = read_par(release / "start.par", changes=TILTED)
    fits["3d"] = fitters.fit(fitters.load(tilted, release / "simulated.csv"))
    red = fitters.load(release / "start.par", release / "simulated-red.csv")
    fits["noise"] = fitters.fit(red, "nbody", fit_noise=True)
    meanings = {}
    for name, fit in fits.items():
        path = release / f"{name}.par"
        path.write_text(fit.par_text())
        meanings[path.name] = usage.read_back(path) | {"chi2": fit.chi2, "dof": fit.dof}
    return meanings


def pack(path, folder):
    (folder / f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))


def record_chains(release, scratch):
    posterior = usage.sample(release, scratch / "chain.csv", usage.CHAIN_STEPS)
    usage.sample_with_noise(release, scratch / "noise-chain.csv", usage.CHAIN_STEPS)
    usage.sample_toas(release, scratch / "toa-chain.csv", usage.CHAIN_STEPS)
    for name in ("chain.csv", "noise-chain.csv", "toa-chain.csv"):
        pack(scratch / name, release)
    return {name: list(interval) for name, interval in posterior.parameters.items()}


def record_output_folder(release, scratch):
    """What `fit --out` writes for a TOA file, less the plots and the page."""
    par, tim = release / "start.par", scratch / "toas.tim"
    tim.write_text(fitters.simulate(par, **usage.CAMPAIGN, jitter="6d", seed=1).text())
    fitters.fit(fitters.load(par, tim)).save(scratch / "out")
    shutil.copytree(scratch / "out", release / "out", ignore=shutil.ignore_patterns(*LEFT_OUT))


def record_schedule(release, scratch):
    chosen = fitters.forecast(release / "start.par", sigma="1us", span="5yr", sessions=60)
    chosen.save(scratch / "chosen")
    shutil.copy(scratch / "chosen" / "schedule.csv", release)
    return usage.read_schedule(release, release / "schedule.csv")


def record_distant(release, scratch):
    """The sample and the par files that `distant --out` writes."""
    fitters.distant(release / "wide.par", inner_mass=1.7).save(scratch / "family")
    (release / "distant").mkdir()
    pars = [Path(shutil.copy(path, release / "distant")) for path in scratch.glob("family/*.par")]
    pack(scratch / "family" / "sample.csv", release / "distant")
    forecast = usage.forecast_period(release, scratch / "family" / "sample.csv").to_dict()
    return {"pars": {path.name: usage.read_back(path) for path in pars}, "forecast": forecast}


def record_survey(release, scratch):
    """The rows that a survey keeps under `--out`, and without that in the cache.

    Their keys hash absolute paths. What was hashed is recorded, so that a test can move them.
    """
    pairs, hashed = usage.lay_out_survey(release, scratch / "pairs"), {}

    def noted_digest(parts, *version):
        parts = list(parts)
        hashed[key := digest(parts, *version)] = parts
        return key

    with patch("fitters.analyses.surveying.store.digest", noted_digest):
        document, _ = usage.run("survey", pairs, *usage.SURVEY_OPTIONS, "--out", scratch / "saved")
        usage.run("survey", pairs, *usage.SURVEY_OPTIONS)
    ignore = shutil.ignore_patterns(*LEFT_OUT)
    shutil.copytree(scratch / "saved" / "pulsars", release / "survey" / "out", ignore=ignore)
    shutil.copytree(scratch / "cache" / "surveys", release / "survey" / "cache", ignore=ignore)
    return {"folder": str(pairs.parent), "hashed": hashed, "pulsars": document["pulsars"]}


def record_journal(release, cache):
    executor = usage.CountingExecutor(limit=2)
    with suppress(usage.InterruptedRunError):
        usage.run_trials(release, executor)
    shutil.copytree(cache / "trials", release / "trials")
    shutil.rmtree(cache / "trials")
    unbroken = usage.run_trials(release, usage.CountingExecutor())
    return {"finished": executor.trials, "unbroken": unbroken.to_dict()["trials"]}


def record_surface(release, scratch):
    outputs = {
        name: usage.run_command(name, release, scratch)
        for name in usage.command_lines(release, scratch)
    }
    shutil.copy(scratch / "fit" / "fit.json", release)
    return (
        surface.describe_names()
        | surface.describe_objects(usage.results(release, scratch))
        | surface.describe_commands()
        | surface.describe_outputs(outputs, promises.is_shown)
    )


def main(name):
    release = Path(__file__).parent / name
    if release.exists():
        sys.exit(f"{release} exists, and a record is never rewritten")
    release.mkdir()
    with TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        os.environ.update(TIMING3BODY_CACHE=str(scratch / "cache"), TIMING3BODY_OFFLINE="1")
        record_inputs(release)
        record_output_folder(release, scratch)
        expected = {
            "schedule": record_schedule(release, scratch),
            "distant": record_distant(release, scratch),
            "survey": record_survey(release, scratch),
            "pars": record_fits(release),
            "posterior": record_chains(release, scratch),
            "trials": record_journal(release, scratch / "cache"),
        }
        surface.write_json(release / "expected.json", expected)
        surface.write_json(release / "surface.json", record_surface(release, scratch))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
