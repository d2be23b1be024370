"""ECORR: the TOAs of one epoch share a random offset."""

from dataclasses import replace
from typing import Self

import numpy as np

from fitters.data.dataset import Dataset
from fitters.data.noise import Noise, group_into_epochs
from fitters.data.noise_lines import noise_lines
from fitters.data.parameters import Values
from fitters.signals.base import PER_DECADE, NoiseSettings, VarianceChange, WhiteVariance
from fitters.signals.white_noise import rms_parameter
from timing3body.constants import DAY
from timing3body.numerics import Array

_FEWEST_EPOCHS = 5


class EpochNoise(WhiteVariance):
    """`epoch` numbers the epoch of each TOA; −1 means none."""

    rank, replaces = 1, "ECORR"

    def __init__(self, errors: Array, epoch: Array) -> None:
        self.parameters, self.epoch = (rms_parameter("ECORR", errors),), epoch
        self.switches = {"ECORR": {"ECORR": self.parameters[0].bounds[0]}}
        self._count = epoch.max() + 1

    @classmethod
    def for_data(cls, data: Dataset, settings: NoiseSettings) -> Self | None:
        """An epoch is a session; or else one second, as in PINT, if the par file has no ECORR."""
        epochs, index = [], np.full(data.n_toas, -1)
        if settings.session is not None:
            epochs = group_into_epochs(data.timing.mjd, settings.session)
        elif not noise_lines(data.par, "ECORR") and "site_mjd" in data.labels:
            epochs = group_into_epochs(data.labels["site_mjd"], 1 / DAY)
        for number, rows in enumerate(epochs):
            index[rows] = number
        return cls(data.errors, index) if len(epochs) >= _FEWEST_EPOCHS else None

    def applied(self, noise: Noise, values: Values) -> Noise:
        sigma = np.full(self._count, values["ECORR"] * 1e-6)
        return replace(noise, epoch=self.epoch, epoch_sigma=sigma)

    def changes(self, values: Values) -> dict[str, VarianceChange]:
        slopes = np.full(self._count, PER_DECADE * (values["ECORR"] * 1e-6) ** 2)
        return {"ECORR": VarianceChange(slice(None), slopes, of_epochs=True)}
