"""The noise parameters that can be fitted, as a vector."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitters.observations.dataset import EVERY_TOA, Dataset, Parameter
from fitters.observations.noise import Noise, RedNoise
from timing3body.constants import DAY
from timing3body.numerics import Array
from timing3body.parfile import Line, ParFile
from timing3body.system import System

_FEWEST_MODES, _MOST_MODES = 30, 100
_AMPLITUDE_RANGE, _INDEX_RANGE, _EFAC_RANGE = (-18.0, -7.0), (0.0, 7.0), (0.1, 1e5)
_REPLACED = ("EFAC", "T2EFAC", "TNEF", "EQUAD", "T2EQUAD", "TNEQ", "RNAMP", "RNIDX")
_FEWEST_EPOCHS = 5


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """σ² = EFAC²·(error² + EQUAD²) in each of the data's groups, and power-law red noise.

    A vector holds, as log10: EFAC of each group; EQUAD (s) of each group whose errors differ (else
    it would repeat EFAC); one ECORR (s) if there is an `epoch` index; the red noise's amplitude.
    Last comes the red noise's index. The par file's DM noise and ECORR are held.
    """

    data: Dataset
    modes: int
    epoch: Array | None = None

    @classmethod
    def for_data(
        cls, data: Dataset, system: System | None, session: float | None = None
    ) -> "NoiseModel":
        """TOAs within a `session` (days) share an offset; by default those of PINT's ECORR."""
        # The red noise should reach the largest orbits' frequencies, or it could pass for them.
        largest = sorted(system.companions if system else (), key=lambda companion: -companion.a1)[
            :2
        ]
        cycles = max((float(np.ptp(data.timing.mjd)) / c.pb for c in largest), default=0.0)
        given = data.par.find("TNREDC")
        wanted = min(max(1.3 * cycles, _FEWEST_MODES), _MOST_MODES, max(5, data.n_toas // 3))
        epoch = None
        if session is not None:
            epoch = _epochs(data.timing.mjd, session)
        elif data.noise.epoch is None and "site_mjd" in data.labels:
            epoch = _epochs(data.labels["site_mjd"], 1 / DAY)
        return cls(data, max(int(wanted), int(given.number) if given else 0), epoch)

    @cached_property
    def with_equad(self) -> list[int]:
        errors = (self.data.errors[self.data.group == g] for g in range(len(self.data.selectors)))
        return [group for group, own in enumerate(errors) if np.ptp(own) > 0.1 * own.mean()]

    @cached_property
    def _keywords(self) -> list[tuple[str, tuple[str, ...]]]:
        selectors = self.data.selectors
        return [
            *(("EFAC", selector) for selector in selectors),
            *(("EQUAD", selectors[group]) for group in self.with_equad),
            *[("ECORR", EVERY_TOA)] * (self.epoch is not None),
            ("TNREDAMP", ()),
            ("TNREDGAM", ()),
        ]

    @cached_property
    def names(self) -> list[str]:
        return [
            " ".join((name, *selector * (selector != EVERY_TOA)))
            for name, selector in self._keywords
        ]

    @cached_property
    def bounds(self) -> Array:
        typical = math.log10(np.median(self.data.errors))
        ranges = {
            "EFAC": np.log10(_EFAC_RANGE),
            "TNREDAMP": _AMPLITUDE_RANGE,
            "TNREDGAM": _INDEX_RANGE,
        }
        return np.array(
            [ranges.get(name, (typical - 3, typical + 5)) for name, _ in self._keywords]
        )

    def parameters(self, vector: Array) -> tuple[Parameter, ...]:
        """In the units of the par file."""
        values, groups = np.append(10 ** vector[:-2], vector[-2:]), len(self.data.selectors)
        values[groups:-2] *= 1e6
        return tuple(
            Parameter(name, float(value), "us" * (groups <= index < vector.size - 2))
            for index, (name, value) in enumerate(zip(self.names, values, strict=True))
        )

    def written_into(self, par: ParFile, vector: Array) -> ParFile:
        kept = [
            line
            for line in par.timing
            if not (line.keyword in _REPLACED or line.keyword.startswith("TNRED"))
        ]
        new = [
            Line(name, (*selector, f"{parameter.value:.10g}"))
            for parameter, (name, selector) in zip(
                self.parameters(vector), self._keywords, strict=True
            )
        ]
        return replace(par, timing=(*kept, *new, Line("TNREDC", (str(self.modes),))))

    def noise(self, vector: Array) -> Noise:
        return replace(self.white(vector), red=self.red_basis(*vector[-2:]))

    def red_basis(self, log10_amplitude: float, gamma: float) -> Array:
        return RedNoise(log10_amplitude=log10_amplitude, gamma=gamma, modes=self.modes).basis(
            self.data.timing.mjd
        )

    def variances(self, vector: Array) -> tuple[Array, Array]:
        """Each TOA's, and the part of it that is EQUAD's."""
        groups, group = len(self.data.selectors), self.data.group
        equad = np.zeros(groups)
        equad[self.with_equad] = 100 ** vector[groups : groups + len(self.with_equad)]
        scale = (100 ** vector[:groups])[group]
        return scale * (self.data.errors**2 + equad[group]), scale * equad[group]

    def white(self, vector: Array) -> Noise:
        noise = replace(self.data.noise, sigma=np.sqrt(self.variances(vector)[0]), red=None)
        if self.epoch is None:
            return noise
        return replace(
            noise, epoch=self.epoch, epoch_sigma=np.full(self.epoch.max() + 1, 10 ** vector[-3])
        )


def _epochs(mjd: Array, length: float) -> Array | None:
    """Each TOA's epoch, or −1 if it is alone; None if too few epochs have company."""
    order = np.argsort(mjd)
    times, epoch, first, count = mjd[order], np.full(mjd.size, -1), 0, 0
    while first < mjd.size:
        end = int(np.searchsorted(times, times[first] + length))
        if end - first > 1:
            epoch[order[first:end]] = count
            count += 1
        first = end
    return epoch if count >= _FEWEST_EPOCHS else None
