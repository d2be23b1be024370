"""Simulated red noise, with or without a planet, and the odds that a search gives."""

import numpy as np

import fitters
from fitters.data.noise import RED_NOISE
from fitters.inputs.table.model import table_dataset
from fitters.inputs.table.reader import Table
from fitters.likelihoods.projector import Projector
from tests.simulations.search import isolated

SPAN, SIGMA = 2000.0, 1e-6


def red_noise_data(seed, signal_to_noise=0.0):
    """The period of the planet, and data whose par file says nothing of the noise.

    The noise is cut from a record four times as long, so that it does not repeat after the span.
    """
    rng = np.random.default_rng(seed)
    mjd = 50000 + np.sort(rng.uniform(0, SPAN, 150))
    errors = np.full(mjd.size, SIGMA)
    red = fitters.RedNoise(
        log10_amplitude=rng.uniform(-13, -12), gamma=rng.uniform(2, 6), modes=200
    )
    basis = red.basis(np.append(mjd, 50000 + 4 * SPAN))[:-1]
    quiet = table_dataset(isolated(), Table("simulated", mjd, 0 * mjd, errors))
    noise = type(quiet.noise)(errors).with_basis(RED_NOISE, basis)
    period = 10 ** rng.uniform(1, 2.4)
    wave = np.sin(2 * np.pi * (mjd / period + rng.uniform()))
    wave *= signal_to_noise / np.linalg.norm(Projector(quiet.timing.design, noise)(wave))
    return period, table_dataset(
        isolated(), Table("simulated", mjd, noise.draw(rng) + wave, errors)
    )


def odds_of_noise(seed):
    """The highest ln B of any candidate in red noise alone."""
    found = fitters.search(red_noise_data(seed)[1], evidence=True).candidates
    return max((candidate.ln_bayes_factor for candidate in found), default=-np.inf)


def odds_of_planet(seed):
    """The ln B of a planet whose signal is 10σ under the true noise."""
    period, data = red_noise_data(1000 + seed, 10.0)
    found = fitters.search(data, evidence=True).candidates
    right = [c for c in found if abs(1 / c.period_days - 1 / period) * SPAN < 0.5]
    return right[0].ln_bayes_factor if right else -np.inf


def write_two_bands(folder):
    """A template for simulations, with two radio frequencies on each day."""
    rng = np.random.default_rng(1)
    days = 50000 + np.sort(rng.uniform(0, 2500, 110))
    lines = [f"toa {mhz} {day:.8f} 1.0 geocenter" for day in days for mhz in (800, 1400)]
    path = folder / "template.tim"
    path.write_text("\n".join(["FORMAT 1", *lines]))
    return path


def wandering_dm(template, seed):
    return fitters.simulate(
        isolated("TNDMAmp -12.3\nTNDMGam 3\nTNDMC 30\n"), like=template, seed=seed
    )


def search_in_wandering_dm(seed, template):
    """The periods of the companions, each candidate's ln B, and the noise that was needed."""
    result = fitters.search(wandering_dm(template, seed).dataset(isolated()), evidence=True)
    processes = result.fit.to_dict().get("noise_processes") or ()
    return {
        "companions": [companion.period_days for companion in result.companions],
        "odds": [candidate.ln_bayes_factor for candidate in result.candidates],
        "noise": [process["kind"] for process in processes if process["needed"]],
    }


def assert_is_dm_noise(found):
    """Most such searches have no candidate, so the wander must also be named for what it is."""
    assert found["companions"] == [] and max(found["odds"], default=-np.inf) < 3, found
    assert "DM noise" in found["noise"], found
