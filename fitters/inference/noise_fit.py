"""The likeliest noise of a fit's residuals, and which kinds of it the data ask for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fitters.data.dataset import Dataset
from fitters.data.noise import MEASURED_DM, Noise
from fitters.data.parameters import Parameter, Range, Values
from fitters.inference.decisions import SAME_CHI2, is_significant
from fitters.inference.maximise import maximise
from fitters.likelihoods.marginal import Likelihood
from fitters.signals.base import GaussianProcess, LinearDelay, NoiseSignal, parameters_of
from timing3body.numerics import Array

_TOAS_A_MODE = 10  # with so many, the processes take little of the white noise


class Need(NamedTuple):
    """Without this `kind` of noise, and with the rest refitted, −2 ln L rises by `gain`."""

    kind: str
    gain: float
    needed: bool


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The likeliest `values` of the `signals`, and the whole `noise` that they give."""

    signals: tuple[NoiseSignal, ...]
    values: dict[str, float]
    noise: Noise

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            replace(p, value=float(self.values[p.name])) for p in parameters_of(self.signals)
        )

    @classmethod
    def of(
        cls,
        data: Dataset,
        signals: Sequence[NoiseSignal],
        residuals: Array,
        columns: Array,
        start: Values | None = None,
        *,
        rough: bool = False,
    ) -> "NoiseFit":
        """For the `residuals` (s) of a fit to `data`, with its derivatives `columns` marginalised.

        The search begins at the `start`, or else at the signals' own starts. The options are
        those of `maximise`.
        """
        likelihood = Likelihood.of(data, [LinearDelay(columns), *signals], residuals)
        values = maximise(
            likelihood,
            [start] if start else starting_values(data, likelihood),
            rough=rough,
        ).values
        return cls(tuple(signals), values, likelihood.noise(values))

    @classmethod
    def by_blocks(
        cls, data: Dataset, signals: Sequence[NoiseSignal], residuals: Array, columns: Array
    ) -> "NoiseFit":
        """As `of`, but with the white noise and the processes in turn, if there are many TOAs.

        Neither step then multiplies the whole basis again. It ends a little short of the maximum.
        """
        fit = partial(cls.of, rough=True)
        processes = [signal for signal in signals if isinstance(signal, GaussianProcess)]
        white = [signal for signal in signals if signal not in processes]
        modes = sum(process.basis.shape[1] for process in processes)
        modes += data.noise.bases[MEASURED_DM].shape[1] if MEASURED_DM in data.noise.bases else 0
        if data.n_toas < _TOAS_A_MODE * modes:
            return fit(data, signals, residuals, columns)
        plain = data.noise.without(*data.noise.bases)
        left, offset = residuals, np.ones((data.n_toas, 1))
        first = None
        for _ in range(2):
            first = fit(
                replace(data, noise=plain), white, left, offset, first.values if first else None
            )
            noise = replace(first.noise, bases=data.noise.bases)
            held = replace(data, noise=noise)
            likelihood = Likelihood.of(held, [LinearDelay(columns), *processes], residuals)
            values = maximise(likelihood, starting_values(held, likelihood), rough=True).values
            noise, left = likelihood.noise(values), likelihood.white_residuals(values)
            del likelihood  # so that two are never in memory
        assert first is not None
        return cls(tuple(signals), first.values | values, noise)

    def needs(self, data: Dataset, residuals: Array, columns: Array) -> tuple[Need, ...]:
        """Which kinds of noise the data ask for. The arguments are those of `of`.

        The kinds are taken away one by one, the last first, and each that is not missed stays away.
        So of two that can stand in for each other, the earlier and plainer one is kept.
        """
        likelihood = Likelihood.of(data, [LinearDelay(columns), *self.signals], residuals)
        values, strong, found = (
            self.values,
            likelihood.point(starting_values(data, likelihood)[1]),
            [],
        )
        deviance = likelihood.deviance(values)
        for kind, switch in reversed([each for s in self.signals for each in s.switches.items()]):
            off = {name: values[name] if value is None else value for name, value in switch.items()}
            pins: dict[str, Range] = {name: (value, value) for name, value in off.items()}
            pinned, trial = likelihood.bounded(pins), values | off
            if (without := pinned.deviance(trial)) > deviance + 2 * SAME_CHI2:
                # Another kind may take over, but cannot grow from nothing.
                point = pinned.point(trial)
                revived = pinned.values(np.where(point < strong - 1, strong, point))
                height, trial = maximise(pinned, [trial, revived])
                without = -2 * height
            gain = max(without - deviance, 0.0)
            found.append(Need(kind, gain, is_significant(gain, len(switch))))
            if not found[-1].needed:
                deviance, values, likelihood = without, trial, pinned
        return tuple(reversed(found))


def starting_values(data: Dataset, likelihood: Likelihood) -> list[dict[str, float]]:
    """With steep and with flat spectra, as strong as the residuals scatter."""
    # Differences between neighbours show the white noise, even under strong red noise.
    scaled = likelihood.without_linear_terms(likelihood.observed) / data.errors
    scaled *= 1.0 if data.weights is None else np.sqrt(data.weights)
    scatter = max(np.diff(scaled[np.argsort(data.timing.mjd)]).std() / math.sqrt(2), 0.1)
    signals = *likelihood.variances, *likelihood.processes
    return [
        {name: value for s in signals for name, value in s.start(scatter, flat=flat).items()}
        for flat in (False, True)
    ]
