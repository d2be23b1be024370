"""The page of limits, held to the code."""

import re
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
# In the order of the page's rows.
CONSTANTS = [
    "timing3body.text.MAX_FILE_BYTES",
    "fitters.data.limits.MAX_TOAS",
    "fitters.data.limits.MAX_INCLUDE_DEPTH",
    "fitters.data.limits.MAX_INCLUDED_FILES",
    "timing3body.system.MAX_COMPANIONS",
    "timing3body.parameters.MOST_FREQUENCY_DERIVATIVES",
    "timing3body.parameters.MOST_HARMONICS",
    "timing3body.parfile.power_laws.MAX_MODES",
    "fitters.analyses.forecasting.best_dates.MOST_SESSIONS",
    "fitters.runtime.trials.MAX_TRIALS",
    "fitters.runtime.executors.MAX_WORKERS",
    "fitters.analyses.posterior.sample.MAX_STEPS",
    "fitters.inference.periodogram._MOST_FREQUENCIES",
    "fitters.export.polyco_segments.MAX_SEGMENTS",
    "fitters.analyses.physics.encounter.MAX_ORBITS",
    "timing3body.dynamics.nbody.stepping.MAX_ORBITS",
    "timing3body.dynamics.nbody.integration.MAX_STEPS",
    "timing3body.dynamics.nbody.integration._MOST_ADAPTIVE_STEPS",
    "timing3body.theory.torus._MOST_POINTS",
    "timing3body.dynamics.malhotra._MOST_PRECESSION",
    "fitters.selection.ranking.MOST_HYPOTHESES",
    "fitters.inference.counting.connection.MOST_SESSIONS",
    "fitters.inference.counting.connection.MOST_BRANCHES",
    "fitters.inference.counting.connection.MOST_WORK",
    "fitters.analyses.solving.orbits.MOST_ALIASES",
    "fitters.analyses.solving.solve.MOST_ORBITS_COUNTED",
    "fitters.analyses.solving.solve.MOST_SEARCHES",
    "fitters.selection.moves.events.MOST_EVENTS",
    "fitters.selection.moves.noise._MOST_RED_MODES",
    "fitters.selection.moves.noise._MOST_OTHER_MODES",
    "fitters.inputs.pint_side.noise._MOST_GROUPS",
    "fitters.signals.power_law.MOST_MODES",
    "fitters.inference.evidence.MOST_ROUNDS",
    "fitters.analyses.forecasting.schedule._MOST_MODES",
    "fitters.analyses.forecasting.curve._MOST_SPANS",
    "fitters.inference.misfit._MOST_ROWS",
    "timing3body.dynamics.nbody.dynamics._MOST_FOR_A_TRIAL",
    "fitters.inputs.pint_side.geometry_cache._MOST_ENTRIES",
]


def test_each_stated_limit_is_the_codes():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    stated = re.findall(r"\| ([\d,]+) \|$", page, re.MULTILINE)
    for name, text in zip(CONSTANTS, stated, strict=True):
        module, _, constant = name.rpartition(".")
        assert getattr(import_module(module), constant) == int(text.replace(",", "")), name


def test_each_public_limit_on_the_work_is_stated():
    found = set()
    for path in (*ROOT.glob("fitters/**/*.py"), *ROOT.glob("timing3body/**/*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for targets in re.findall(r"^([A-Z_, ]+) = ", path.read_text("utf-8"), re.MULTILINE):
            found |= {f"{module}.{name}" for name in re.findall(r"\b(?:MAX|MOST)_\w+", targets)}
    assert found and {name for name in found if ".report." not in name} <= set(CONSTANTS)
