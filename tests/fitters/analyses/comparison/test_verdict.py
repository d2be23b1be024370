"""Fits that are better for the wrong reason, and what a test of a binary's planet may count."""

from dataclasses import replace

import numpy as np
import pytest

import fitters
from fitters.analyses.comparison.null import fit_null
from fitters.analyses.comparison.verdict import judge
from fitters.analyses.forecasting.noiseless_signal import NoiselessSignal
from fitters.diagnostics.mass_records import Measurement
from fitters.inference.decisions import chance_of
from fitters.inputs.table.model import table_dataset
from fitters.inputs.table.reader import Table
from tests.helpers import par_of, simulated_table
from timing3body import TOAModel
from timing3body.free_parameters import settle_freedom, without_interaction
from timing3body.parfile import parse_par

BINARY_AND_PLANET = """
PSR J0000+0000
RAJ 06:00:00
DECJ 20:00:00
F0 300 1
PEPOCH 55000
BINARY T2
PB 12.3 1
A1 9.2 1
TASC 55000 1
EPS1 1e-5 1
EPS2 2e-5 1
PB_2 170 1
A1_2 0.002 1
T0_2 55010 1
ECC_2 0.02 1
OM_2 30 1
"""
SHAPIRO = "M2 0.25 1\nSINI 0.9875 1\n"
MJD = 55000 + np.sort(np.random.default_rng(0).uniform(0, 1500, 250))


def observed(terms="", *, interacting=False, sigma=0.3e-6, understated=1.0, seed=0):
    par = parse_par((BINARY_AND_PLANET + terms).splitlines(), "a.par")
    truth = par.system if interacting else without_interaction(par.system)
    noise = understated * sigma * np.random.default_rng(seed).standard_normal(MJD.size)
    table = Table("simulated", MJD, TOAModel(truth).evaluate(MJD).seconds + noise, sigma + 0 * MJD)
    return table_dataset(par, table)


def outcome_with_masses(result, *masses):
    fit = result.fits["nbody"]
    companions = tuple(
        replace(companion, mass=Measurement(*mass))
        for companion, mass in zip(fit.masses.companions, masses, strict=True)
    )
    fit = replace(fit, masses=replace(fit.masses, companions=companions))
    return judge({**result.fits, "nbody": fit}, result.robust, {}, result.false_alarm).outcome


@pytest.mark.parametrize(("understated", "sound"), [(1, "detected"), (2, "detected")])
def test_a_negative_star_is_never_accepted_however_large_its_error(understated, sound):
    result = fitters.compare(observed(SHAPIRO, interacting=True, understated=understated), "nbody")
    assert outcome_with_masses(result, (0.2, 0.1), (1e-5, 5e-7)) == sound
    assert outcome_with_masses(result, (-0.05, 0.1), (1e-5, 5e-7)) == "inconclusive"


def test_planets_that_are_all_negative_are_no_detection():
    result = fitters.compare(simulated_table(par_of("b1257-1992")).dataset(), "nbody")
    assert outcome_with_masses(result, (4e-4, 1e-4), (-1e-4, 1e-4)) == "detected"
    assert outcome_with_masses(result, (-2.5e-4, 1e-4), (-2.5e-4, 1e-4)) == "inconclusive"


def test_rescaled_errors_keep_the_allowance_for_a_signal_that_cannot_be_switched_off():
    data = observed(SHAPIRO, interacting=True, sigma=1e-6, understated=3)
    result = fitters.compare(data, "nbody")
    fit, test = result.fits["nbody"], result.tests["nbody"]
    rescaled = test.delta_chi2 * fit.dof / fit.chi2
    known_scale = chance_of(rescaled, test.extra_parameters, nested=False)
    assert known_scale < test.f_p_value < 2 * known_scale


def test_an_edge_on_planets_shapiro_delay_weighs_nothing():
    """It is a nanosecond deep, though its slope is steep for a TOA at conjunction."""
    data = observed(sigma=0.1e-6)
    assert "MRATIO_2" not in fit_null(data).parameters
    truth = settle_freedom(data.par.system).system
    assert NoiselessSignal(truth, data).test(0.0027).extra == 1
