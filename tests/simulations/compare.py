"""Two planets, fitted and compared: with their interaction, without it, and in unstated noise."""

import fitters
from tests.helpers import par_of, pulls, simulated_table

P_VALUES = [(name, kind) for name in ("malhotra", "nbody") for kind in ("p_value", "f_p_value")]
MISSTATED = {"EFAC": "MJD 0 99999 2", "TNRedAmp": -12.2, "TNRedGam": 3, "TNRedC": 60}
PLANETS = par_of("b1257-1992")


def unperturbed(seed, **options):
    return simulated_table(PLANETS, seed, dynamics="keplerian", **options).dataset(PLANETS)


def mass_pulls(seed, dynamics):
    fit = fitters.fit(simulated_table(PLANETS, seed, dynamics=dynamics).dataset())
    return list(pulls(fit, PLANETS.system, ("MRATIO", "MRATIO_2")).values())


def null_p_values(seed):
    """Each of P_VALUES, for data with no interaction."""
    result = fitters.compare(unperturbed(seed), "malhotra,nbody")
    assert result.converged, "a fit did not converge"
    return {(name, kind): getattr(result.tests[name], kind) for name, kind in P_VALUES}


def misstated_noise_trial(seed, option="fit_noise"):
    """The p-value, and whether it is a false alarm, when the par file understates the noise."""
    simulation = simulated_table(par_of("b1257-1992", **MISSTATED), seed, dynamics="keplerian")
    result = fitters.compare(simulation.dataset("b1257-1992"), "nbody", **{option: True})
    return result.tests["nbody"].p_value, result.preferred != "keplerian"
