"""What a timing paper derives from the fitted parameters, with errors from their covariance."""

from collections.abc import Mapping, Sequence

import numpy as np

from fitters.diagnostics.mass_records import Masses, Measurement
from fitters.diagnostics.masses import propagated
from timing3body.constants import DAY, SUN_SECONDS
from timing3body.numerics import Array, complex_step
from timing3body.orbits import mass_ratio, orbits_of
from timing3body.parameters import DEFAULT_PULSAR_MASS
from timing3body.system import System


def of_orbits(
    system: System, masses: Masses, root: Array, undetermined: Array
) -> dict[str, Measurement]:
    """Quantities derived from our orbits, such as mass functions, masses and mutual inclinations.

    The keys are names with the companion's suffix. `root`·`root`ᵀ is the covariance of the free
    parameters of `system`, and `undetermined` has a row for each combination of them that the data
    do not determine. Masses are in M☉ and angles in degrees. AXIS is the semi-major axis of the
    companion's orbit about all that lies within, in AU.
    """
    orbits = orbits_of(system, system.free_keywords())
    found: dict[str, Measurement] = {}
    for j, (companion, weighed) in enumerate(
        zip(system.companions, masses.companions, strict=True)
    ):
        n, x = orbits.n[:, j], orbits.x[:, j]
        stepped = _shape(orbits.h[:, j], orbits.k[:, j]) if companion.ecc is None else {}
        if ("FB1", j) in orbits.constants and "PBDOT" not in companion.terms():
            stepped["PBDOT"] = -orbits.constants["FB1", j] * (2 * np.pi / n) ** 2
        stepped["MASS_FUNCTION"] = n**2 * x**3 / SUN_SECONDS
        own: dict[str, Measurement | None] = {
            name: propagated(values, root, undetermined) for name, values in stepped.items()
        }
        own |= {"AXIS": weighed.axis_au, "MINIMUM_MASS": weighed.minimum_mass}
        if weighed.measured:
            own |= {"MASS": weighed.mass, "KIN": weighed.inclination}
        own |= {"SHAPIRO_MASS": weighed.shapiro_mass, "SHAPIRO_MPSR": weighed.shapiro_pulsar_mass}
        found |= {name + companion.suffix: entry for name, entry in own.items() if entry}
    return found | {f"TILT_{a}_{b}": angle for (a, b), angle in masses.mutual_inclinations.items()}


def of_timing(
    values: Mapping[str, float], free: Sequence[str], root: Array, undetermined: Array
) -> dict[str, Measurement]:
    """Quantities derived from PINT's part of the model, such as the spin period and the distance.

    `values` has that part's parameters by keyword. `root`·`root`ᵀ is the covariance of those that
    are `free`, in that order, and `undetermined` has a row for each combination of them that the
    data do not determine. Which quantities there are depends on the values alone, and never on
    their errors.
    """
    steps = dict(zip(free, 1j * complex_step.STEP * np.eye(len(free)), strict=True))
    none = np.zeros(max(len(free), 1), complex)
    v = {name: value + steps.get(name, none) for name, value in values.items()}
    stepped = {}
    if values.get("F0"):
        stepped["P0"] = 1 / v["F0"]
        if values.get("F1"):
            stepped["P1"] = -v["F1"] / v["F0"] ** 2
    if "PX" in free and values["PX"] > 0:
        stepped["DISTANCE"] = 1 / v["PX"]
    if values.get("A1") and (values.get("PB") or values.get("FB0")):
        n = 2 * np.pi * (v["FB0"] if values.get("FB0") else 1 / (v["PB"] * DAY))
        if values.get("FB0"):
            stepped["PB"] = 1 / (v["FB0"] * DAY)
        if values.get("FB1"):
            stepped["PBDOT"] = -v["FB1"] * (2 * np.pi / n) ** 2
        stepped |= _shape(v.get("EPS1", none), v.get("EPS2", none))
        stepped["MASS_FUNCTION"] = n**2 * v["A1"] ** 3 / SUN_SECONDS
        ratio = mass_ratio(n, v["A1"], 1.0, DEFAULT_PULSAR_MASS * SUN_SECONDS, 1.0)
        stepped["USUAL_MINIMUM_MASS"] = ratio * DEFAULT_PULSAR_MASS
    return {name: propagated(each, root, undetermined) for name, each in stepped.items()}


def _shape(h: Array, k: Array) -> dict[str, Array]:
    """ECC and OM (degrees) from h = EPS1 and k = EPS2, with complex steps; empty for a circle."""
    if not (h[0].real or k[0].real):
        return {}
    angle = complex_step.arctan2(h, k) * (180 / np.pi)
    return {"ECC": np.sqrt(h * h + k * k), "OM": angle + 360 * (angle[0].real < 0)}
