"""Search for companions, one after another."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from fitters.fitting import FitResult, fit
from fitters.inputs.table.model import with_smooth_terms_free
from fitters.observations import quantities
from fitters.observations.dataset import Dataset
from fitters.observations.noise import Noise
from fitters.results.display import Displayable
from fitters.results.serialise import document
from fitters.runtime.diagnostics import collected_warnings, log, silenced
from fitters.runtime.threads import one_blas_thread
from fitters.searching.current_model import Stage
from fitters.searching.periodogram import Periodogram, frequency_grid
from timing3body.constants import DAY, EARTHS_PER_SUN, SUN_SECONDS
from timing3body.errors import InputError, Timing3BodyError
from timing3body.fit_coordinates import to_regular
from timing3body.numerics import Array
from timing3body.orbits import mass_ratio, orbits_of
from timing3body.parameters import DEFAULT_PULSAR_MASS, stem
from timing3body.parfile.orbit import SUFFIXES
from timing3body.system import MAX_COMPANIONS, System

CONFIDENCE = 0.95
_FEWEST_SPARE_TOAS = 10
_HIGHEST_HARMONIC, _MOST_PEAKS = 7, 15
_LONGEST_SESSION = 0.25  # days


@dataclass(frozen=True, kw_only=True)
class Find:
    """`false_alarm` is None for a companion that the par file had already."""

    label: str
    period_days: float
    a1_s: float
    eccentricity: float
    minimum_mass_mearth: float
    false_alarm: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchResult(Displayable):
    """`periodograms` has one for each find, and last that of what is left.

    A circular orbit heavier than `limit_mearth` would have been found 95 times in 100.
    """

    companions: tuple[Find, ...]
    fit: FitResult
    periodograms: tuple[Periodogram, ...]
    false_alarm: float
    limit_period_days: Array
    limit_a1_s: Array
    limit_mearth: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def files(self) -> tuple[Path, ...]:
        return self.fit.files

    @property
    def converged(self) -> bool:
        return self.fit.converged

    @property
    def remaining_false_alarm(self) -> float:
        last = self.periodograms[-1]
        return last.false_alarm(last.delta_chi2.max())

    def to_dict(self) -> dict[str, Any]:
        return document(
            pulsar=self.fit.data.par.pulsar,
            simulated=self.fit.data.simulated,
            companions=[vars(find) for find in self.companions],
            false_alarm=self.false_alarm,
            remaining_false_alarm=self.remaining_false_alarm,
            limits={
                "confidence": CONFIDENCE,
                "period_days": self.limit_period_days,
                "a1_s": self.limit_a1_s,
                "msini_mearth": self.limit_mearth,
            },
            fit=self.fit.to_dict(),
            notes=[str(note) for note in self.notes],
            warnings=[str(warning) for warning in self.warnings],
        )


@one_blas_thread()
def search(
    data: Dataset,
    *,
    min_period: quantities.Duration = None,
    max_period: quantities.Duration = None,
    false_alarm: float = 0.001,
    fit_noise: bool = False,
) -> SearchResult:
    """Add companions to any that the par file of `data` has, until no peak is significant.

    `min_period` and `max_period` are durations, such as "2d". A peak is significant if noise alone
    would give one as high with a chance under `false_alarm`. Noise that clearly exceeds the par
    file's is always fitted; `fit_noise` fits it in any case.
    """
    quantities.checked_fraction(false_alarm, "the false-alarm rate")
    limits = min_period, max_period
    periods = [None if p is None else quantities.days(p, "a limit of the period") for p in limits]
    notes, warnings = [], []
    par = with_smooth_terms_free(data.par)
    if par.timing != data.par.timing:
        notes.append("Spin and astrometry are freed, since their errors would look like orbits.")
        data = data.under(par)
    if data.n_toas < len(data.timing.parameters) + _FEWEST_SPARE_TOAS:
        raise InputError(f"{data.source}: {data.n_toas} TOAs are too few for a search; add TOAs")

    periodograms: list[Periodogram] = []
    chances: dict[str, float] = {}
    with collected_warnings(), silenced():
        frequency = frequency_grid(np.asarray(data.timing.mjd, float), *periods)
        stage = _first_stage(data, fit_noise, min(_LONGEST_SESSION, 0.125 / frequency[-1]))
    for _ in range(_MOST_PEAKS):
        log.info("Searching %s frequencies…", f"{frequency.size:,}")
        with collected_warnings(), silenced():
            periodogram, peak, amplitudes, gain, noise = _strongest_peak(stage, frequency)
            if (chance := periodogram.false_alarm(gain)) > false_alarm:
                break
            try:
                _check_room(stage, peak, amplitudes)
                grown = stage.with_companion(peak, amplitudes, noise)
            except Timing3BodyError as error:
                warnings.append(
                    f"A significant peak at {1 / peak:.5g} d is not taken for a companion: {error}."
                )
                stage = stage.ignoring(peak)
                continue
        periodograms.append(periodogram)
        chances[(_suffixes(grown) - _suffixes(stage)).pop()] = chance
        stage = grown
    else:
        warnings.append(f"The search stopped after {_MOST_PEAKS} peaks, so its limits do not hold.")
    periodograms.append(periodogram)

    if (noisy := stage.noise is not data.noise) and not fit_noise:
        notes.append("The par file's noise does not describe the data, so it was fitted.")
    system, chances = _for_the_user(stage.system, chances) if stage.system else (None, chances)
    if system is None:
        result = fit(data, fit_noise=noisy)
    else:
        result = fit(data.under(data.par.with_system(system)), start=system, fit_noise=noisy)
    limit_days, limit_seconds = periodograms[-1].limits(false_alarm, CONFIDENCE)
    pulsar = system.mpsr if system else DEFAULT_PULSAR_MASS
    mean_motion = 2 * np.pi / (limit_days * DAY)
    ratio = mass_ratio(mean_motion, limit_seconds, 1.0, pulsar * SUN_SECONDS, 1.0)
    return SearchResult(
        companions=_finds(result, chances),
        fit=result,
        periodograms=tuple(periodograms),
        false_alarm=false_alarm,
        limit_period_days=limit_days,
        limit_a1_s=limit_seconds,
        limit_mearth=ratio * pulsar * EARTHS_PER_SUN,
        notes=(*result.notes, *notes),
        warnings=(*result.warnings, *warnings),
    )


def _suffixes(stage: Stage) -> set[str]:
    return {companion.suffix for companion in stage.system.companions} if stage.system else set()


def _first_stage(data: Dataset, fit_noise: bool, session: float) -> Stage:
    if data.par.system is None:
        if data.par.find("BINARY") is None:
            return Stage(data, None, fit_noise, session)
        data = data.under(data.par.with_system(data.par.require_system()))
    known = fit(data).system
    assert known is not None
    regular = to_regular(known, float(np.median(data.timing.mjd)) - known.epoch)
    return Stage(data, regular, fit_noise, session).settled()


def _strongest_peak(
    stage: Stage, frequency: Array
) -> tuple[Periodogram, float, Array, float, Noise]:
    """The periodogram; and its best peak's frequency, amplitudes, gain and noise."""
    residuals, step = stage.linearised[0], frequency[1] - frequency[0]
    trials, shown = [], None
    # Fitted noise absorbs much of a strong, slow orbit, so the par file's gets a say too.
    for noise in dict.fromkeys([stage.noise, stage.data.noise]):
        project = stage.projector(noise)
        whole = Periodogram.of(stage.days, residuals, project, frequency)
        shown = shown or whole
        near = frequency[whole.delta_chi2.argmax()] + step * np.linspace(-1, 1, 41)
        fine = Periodogram.of(stage.days, residuals, project, near[near >= frequency[0]])
        peak = float(fine.frequency[best := fine.delta_chi2.argmax()])
        trials.append((peak, fine.amplitudes[best], *stage.gain_from_sinusoid(peak)))
    assert shown is not None
    return shown, *max(trials, key=lambda trial: trial[2])


def _check_room(stage: Stage, frequency: float, amplitudes: Array) -> None:
    if stage.system is None:
        return
    companions = stage.system.companions
    spare_toas = stage.days.size - stage.linearised[1].shape[1]
    if len(companions) == MAX_COMPANIONS or spare_toas < _FEWEST_SPARE_TOAS:
        raise InputError("there is no room for another orbit in the fit")
    resolution, ratios = 1 / np.ptp(stage.days), np.abs(orbits_of(stage.system).mratio[0])
    for companion, ratio in zip(companions, ratios, strict=True):
        # Closer than 2√3 mutual Hill radii, two planets do not last (Gladman 1993).
        separation = abs((frequency * companion.pb) ** (-2 / 3) - 1)
        if separation < 2 * math.sqrt(3) * (ratio / 3) ** (1 / 3):
            raise InputError(
                f"it is too near companion {companion.label} to be stable, and is more likely a "
                "sideband; try compare --3d"
            )
        harmonic = round(frequency * companion.pb)
        if 1 < harmonic <= 4 and abs(frequency - harmonic / companion.pb) < 1.5 * resolution:
            raise InputError(
                f"it lies at a harmonic of companion {companion.label}, whose orbit seems to "
                "change in a way that is not modelled; try compare --3d"
            )
    multiples = np.arange(-_HIGHEST_HARMONIC, _HIGHEST_HARMONIC + 1)
    for inner, outer in combinations(companions, 2) if stage.system.dynamics != "keplerian" else ():
        beats = np.abs(np.add.outer(multiples / inner.pb, multiples / outer.pb))
        faint = math.hypot(*amplitudes) < 2e-4 * min(inner.a1, outer.a1)
        if faint and np.abs(beats - frequency).min() < 0.3 * resolution:
            raise InputError(
                f"it is a beat of companions {inner.label} and {outer.label}, whose orbits may be "
                "tilted (--3d)"
            )


def _for_the_user(system: System, chances: dict[str, float]) -> tuple[System, dict[str, float]]:
    """If every orbit is new, number them by period. The chances follow."""
    if len(chances) < len(system.companions):
        return system, chances
    renamed = {c.suffix: suffix for c, suffix in zip(system.companions, SUFFIXES, strict=False)}
    numbered = replace(
        system,
        companions=tuple(replace(c, suffix=renamed[c.suffix]) for c in system.companions),
        free=frozenset(stem(name) + renamed[name.removeprefix(stem(name))] for name in system.free),
    )
    return numbered, {renamed[suffix]: chance for suffix, chance in chances.items()}


def _finds(result: FitResult, chances: dict[str, float]) -> tuple[Find, ...]:
    if result.system is None or result.masses is None:
        return ()
    return tuple(
        Find(
            label=c.label,
            period_days=c.pb,
            a1_s=c.a1,
            eccentricity=c.eccentricity,
            minimum_mass_mearth=mass.minimum_mass.value * EARTHS_PER_SUN,
            false_alarm=chances.get(c.suffix),
        )
        for c, mass in zip(result.system.companions, result.masses.companions, strict=True)
    )
