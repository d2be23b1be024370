"""Simulated hierarchical triples of random tilt, each with the par file of its Keplerian fit."""

from dataclasses import replace

import numpy as np

import fitters
from fitters.inputs.table.model import table_dataset
from fitters.inputs.table.reader import Table
from timing3body import Companion, System, TOAModel
from timing3body.free_parameters import free_elements
from timing3body.orbits import orbits_of
from timing3body.parfile import ParFile

SIGMA = 1e-6


def random_triple(rng):
    inner = rng.uniform(3, 12)
    companions = []
    for suffix, pb, ecc, mass in (
        ("", inner, rng.uniform(0.001, 0.02), rng.uniform(0.15, 0.3)),
        ("_2", inner * rng.uniform(60, 150), rng.uniform(0.03, 0.3), rng.uniform(0.2, 0.6)),
    ):
        orbit = {"ecc": ecc, "om": rng.uniform(0, 360), "t0": rng.uniform(0, pb), "suffix": suffix}
        kin, kom = np.degrees(np.arccos(rng.uniform(-0.9, 0.9))), rng.uniform(0, 360) * bool(suffix)
        companions.append(Companion(pb=pb, a1=1e-3, mratio=mass / 1.4, kin=kin, kom=kom, **orbit))
    system = System(companions=tuple(companions), epoch=55000.0, coplanar=False)
    orbits = orbits_of(system)
    sines = np.sin(np.radians([c.kin for c in companions]))
    axes = (orbits.a * orbits.mratio / orbits.interior)[0] * sines
    return system.changed({"A1": axes[0], "A1_2": axes[1], "MRATIO": None, "MRATIO_2": None})


def observed_triple(seed):
    """The truth, its χ², and data whose par file has the best fixed orbits, and no mass."""
    rng = np.random.default_rng(seed)
    truth = random_triple(rng)
    mjd = 55000 + np.sort(rng.uniform(-1500, 1500, 350))
    noise = SIGMA * rng.standard_normal(mjd.size)
    table = Table("simulated", mjd, TOAModel(truth).delay(mjd) + noise, np.full(mjd.size, SIGMA))
    par = ParFile("triple.par", (), replace(truth, free=free_elements(truth)))
    fixed = fitters.fit(table_dataset(par, table), "keplerian", stated_noise=True).system
    bare = fixed.changed(dict.fromkeys(("KIN", "KOM", "KIN_2", "KOM_2")))
    par = replace(par, system=replace(bare, dynamics="nbody"), mean_elements=True)
    return truth, float(np.sum((noise / SIGMA) ** 2)), table_dataset(par, table)


def triple_is_found(seed):
    _, chi2_of_truth, data = observed_triple(seed)
    return fitters.fit(data, stated_noise=True).chi2 < chi2_of_truth
