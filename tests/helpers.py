from dataclasses import replace
from pathlib import Path

import numpy as np
import rebound
from typer.testing import CliRunner

import fitters
from fitters.cli import app
from fitters.inputs.table.model import table_dataset
from fitters.inputs.table.reader import Table
from timing3body import TOAModel
from timing3body.constants import DAY
from timing3body.orbits import orbits_of
from timing3body.parfile import parse_par, read_par

REFERENCE = Path(__file__).parent / "reference"
EXAMPLES = Path(__file__).parents[1] / "data"
NANOSECOND = 1e-9
MICROSECOND = 1e-6


def reference_system(name, **changes):
    return replace(read_par(REFERENCE / f"{name}.par").system, **changes)


def reference_model(name, **changes):
    return TOAModel(reference_system(name, **changes))


def with_companions(system, *changes):
    """Apply one dictionary of changes to each companion."""
    pairs = zip(system.companions, changes, strict=True)
    return replace(system, companions=tuple(replace(c, **change) for c, change in pairs))


def par_text(name, drop=(), **values):
    """A reference par file, less the keywords in `drop`, with `values` replaced or added."""
    lines = (REFERENCE / f"{name}.par").read_text().splitlines()
    kept = [line for line in lines if line.split()[0] not in (*drop, *values)]
    return "\n".join(kept + [f"{key} {value}" for key, value in values.items()]) + "\n"


def rebound_simulation(system):
    """The system in REBOUND, built with its own element conversion; G = c = 1, in seconds."""
    orbits = orbits_of(system)
    simulation = rebound.Simulation()
    simulation.add(m=orbits.pulsar_mass[0, 0])
    for j in range(len(system.companions)):
        om = np.arctan2(orbits.h[0, j], orbits.k[0, j])
        simulation.add(
            m=orbits.mass[0, j],
            P=2 * np.pi / orbits.n[0, j],
            e=np.hypot(orbits.h[0, j], orbits.k[0, j]),
            omega=om + np.pi,
            M=orbits.longitude[0, j] - om,
            inc=orbits.inclination[0, j],
            Omega=orbits.node[0, j],
        )
    simulation.move_to_com()
    return simulation


def rebound_delay(system, mjd):
    """The Roemer delay from IAS15, for a system whose masses agree with its axes."""
    simulation = rebound_simulation(system)
    delays = []
    for arrival in (np.asarray(mjd) - system.epoch) * DAY:
        delay = 0.0
        for _ in range(4):
            simulation.integrate(arrival - delay)
            delay = simulation.particles[0].z
        delays.append(delay)
    return np.array(delays)


def par_of(name, drop=(), **values):
    return parse_par(par_text(name, drop, **values).splitlines(), f"{name}.par")


def simulated_table(par, seed=0, sigma="1us", cadence="14d", span="8yr", **options):
    return fitters.simulate(
        par, sigma=sigma, cadence=cadence, span=span, jitter="4d", table=True, seed=seed, **options
    )


def pulls(result, truth, names=None):
    """Fitted less true values, in units of the errors."""
    true = truth.values()
    return {
        name: (result.parameters[name].value - true[name]) / result.parameters[name].error
        for name in names or result.system.free
    }


def run(*arguments):
    """The command line, in this process."""
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def noiseless(par, years=10, sigma=1e-6):
    mjd = par.system.epoch + np.arange(0, years * 365.25, 5.0)
    return table_dataset(
        par, Table("noiseless", mjd, TOAModel(par.system).delay(mjd), np.full(mjd.size, sigma))
    )
