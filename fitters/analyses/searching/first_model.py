"""The model from which a search starts: the par file's, fitted."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitters.analyses.searching.masses import pint_ellipse
from fitters.analyses.searching.model import SearchModel
from fitters.data.dataset import Dataset
from fitters.inference.best_fit import best_fit
from fitters.inference.optimum import Optimum
from fitters.inference.periodogram import Periodogram
from timing3body.errors import InputError
from timing3body.fit_coordinates import to_regular
from timing3body.free_parameters import without_interaction
from timing3body.numerics import Array
from timing3body.parameters import stem

_LONGEST_SESSION = 0.25  # days
_SHAPIRO_TERMS = ("M2", "SINI", "H3", "H4", "STIGMA")


def first_model(data: Dataset, fit_noise: bool, frequency: Array) -> SearchModel:
    par, session = data.par, min(_LONGEST_SESSION, 0.125 / frequency[-1])
    if par.system is None and par.find("BINARY") and par.why_pint_keeps_binary() is None:
        data = data.under(par.with_binary_as_companion())
    given, pint_orbit = data.par.system, pint_ellipse(data.par)
    if given is None:
        model = SearchModel(data, None, fit_noise, session, pint_orbit)
        if pint_orbit is not None and not _lacks_outer_orbit(model, frequency):
            # A missing planet can drive the binary's terms out of their range.
            with suppress(InputError):
                return with_timing(model, data, best_fit(data))
        return model
    known = best_fit(data).system
    assert known is not None
    if len(known.companions) == 1:
        # A new companion must not pull on this one before the data ask for that.
        known = without_interaction(known)
    regular = to_regular(known, float(np.median(data.timing.mjd)) - known.epoch)
    shapiro = {name: given.values()[name] for name in regular.free if stem(name) in _SHAPIRO_TERMS}
    return SearchModel(data, regular, fit_noise, session, pint_orbit, shapiro)


def _lacks_outer_orbit(model: SearchModel, frequency: Array) -> bool:
    """Whether one signal, too slow to be the binary's own, is most of what is left.

    A fit of PINT's binary without that signal would be long, and would end in the wrong place.
    """
    assert model.pint_orbit is not None
    slow = frequency[frequency < 0.5 / model.pint_orbit.companions[0].pb]
    if not slow.size:
        return False
    noise = model.data.noise
    gains = Periodogram.of(model.days, model.linearised[0], model.projector(noise), slow).delta_chi2
    return bool(gains.max() > model.chi2(noise) / 2)


def with_timing(model: SearchModel, data: Dataset, result: Optimum) -> SearchModel:
    """`model` with PINT's binary, its masses included, as the `result` of fitting `data` has it."""
    binary = pint_ellipse(data.par, [*result.parameters.values()])
    fitted = replace(data, timing=result.timing, noise=model.data.noise)
    return replace(model, data=fitted, pint_orbit=binary)
