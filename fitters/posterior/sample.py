"""Sample the posterior with emcee."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitters.fitting import FitResult, fit
from fitters.fitting.driver import with_priors
from fitters.fitting.equivalence import ASSUMPTIONS, CONFIDENCE, SEPDELTA
from fitters.observations.dataset import Dataset
from fitters.observations.priors import PriorsLike
from fitters.observations.quantities import checked_seed
from fitters.posterior.chain import Chain, append_steps, find_chain, open_chain, read_chain
from fitters.posterior.integrity import add_checksum
from fitters.results.display import Displayable
from fitters.results.serialise import document
from fitters.runtime.cache import cache_folder, digest
from fitters.runtime.diagnostics import collected_warnings, log
from fitters.runtime.locks import locked
from fitters.runtime.progress import progress_bar
from fitters.runtime.stopping import resumable
from fitters.runtime.threads import one_blas_thread
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.remarks import Kind, is_about

MAX_STEPS = 1_000_000
_BLOCK = 25
_BURN_IN_SHARE = 0.15
_TRUSTED_LENGTH = 50  # autocorrelation times, as emcee's authors advise
_QUANTILES = (0.5, 0.158655, 0.841345)


class Interval(NamedTuple):
    """The median, and the central 68%."""

    median: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(Displayable):
    """`samples` leave out the burn-in. MASS is in M☉; KIN cannot be told from 180° − KIN."""

    fit: FitResult
    chain: Chain
    path: Path
    samples: Mapping[str, Array]
    priors: tuple[str, ...]
    autocorrelation_time: float  # in steps; the longest of any coordinate
    effective_samples: float
    converged: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def files(self) -> tuple[Path, ...]:
        return self.fit.files

    @property
    def parameters(self) -> dict[str, Interval]:
        return {
            name: Interval(*np.quantile(values, _QUANTILES).tolist())
            for name, values in self.samples.items()
        }

    @property
    def sepdelta_limit(self) -> float | None:
        """95% of the samples have a smaller |Δ|. None unless a converged chain holds SEPDELTA."""
        if SEPDELTA not in self.samples or not (self.converged and self.fit.is_solution):
            return None
        return float(np.quantile(np.abs(self.samples[SEPDELTA]), CONFIDENCE))

    def to_dict(self) -> dict[str, Any]:
        return document(
            pulsar=self.fit.data.par.pulsar,
            simulated=self.fit.data.simulated,
            dynamics=self.fit.dynamics,
            converged=self.converged,
            parameters={name: interval._asdict() for name, interval in self.parameters.items()},
            priors=self.priors,
            sepdelta=self.sepdelta_limit
            and {"limit_95": self.sepdelta_limit, "error_scale": 1.0, "assumes": ASSUMPTIONS},
            steps=len(self.chain.values),
            walkers=self.chain.values.shape[1],
            autocorrelation_time=self.autocorrelation_time,
            effective_samples=self.effective_samples,
            chain=str(self.path),
            notes=[str(note) for note in self.notes],
            warnings=[str(warning) for warning in self.warnings],
        )


@one_blas_thread()
def sample(
    data: Dataset,
    dynamics: str | None = None,
    *,
    pulsar_mass: tuple[float, float] | None = None,
    priors: PriorsLike | None = None,
    fit_noise: bool = False,
    samples: int = 1000,
    max_steps: int = 20_000,
    chain: str | PathLike[str] | None = None,
    seed: int = 0,
) -> Posterior:
    """Sample the posterior of `data` under `dynamics`, by default the par file's.

    Sampling stops at this many effective `samples`, or after `max_steps`. `pulsar_mass` is the mean
    and width of a normal prior, in M☉. `fit_noise` samples the noise too. The `chain` file, by
    default in the cache folder, resumes if it exists, and the same `seed` gives the same chain. The
    sampler is emcee (Foreman-Mackey et al. 2013, PASP 125, 306).

    `priors` are as in `fit`. They multiply the default priors, which the result lists.
    """
    if not (find_spec("emcee") and find_spec("corner")):
        raise InputError("sampling needs emcee and corner; install timing3body's extra 'posterior'")
    import emcee

    from fitters.posterior.density import Density

    if not (samples > 0 and 0 < max_steps <= MAX_STEPS):
        raise InputError(f"expected a positive number of samples, and 1 to {MAX_STEPS:,} steps")
    if pulsar_mass is not None and not (0.1 < pulsar_mass[0] < 10 and 0 < pulsar_mass[1] < 10):
        raise InputError(
            f"the pulsar's mass is {pulsar_mass}; expected a mean and a width in M☉, such "
            "as 1.4 and 0.1"
        )
    if data.par.system is None:
        data = data.under(data.par.with_system(data.par.require_system()))
    data = with_priors(data, priors, dynamics)
    if pulsar_mass is not None and any(prior.name == "MPSR" for prior in data.priors):
        raise InputError("MPSR has a prior from both --pulsar-mass and --prior; give it one")
    best = fit(data, dynamics, fit_noise=fit_noise)
    with collected_warnings(), ExitStack() as stack:
        density = Density(best, pulsar_mass)
        walkers = max(24, 2 * density.size + 4)
        points, moves = density.start_and_moves(walkers, np.random.default_rng(checked_seed(seed)))
        if len(points) < walkers:
            raise InputError(
                f"{data.source}: the best fit lies outside the priors; check it with fit first"
            )
        names = list(density.describe(points[0]))
        key = digest([*data.fingerprint(), best.dynamics, str((pulsar_mass, fit_noise, seed))])
        header = {
            "key": key,
            "walkers": walkers,
            "pulsar": data.par.pulsar,
            "simulated": data.simulated,
            "priors": density.priors,
            "seed": int(seed),
        }
        columns = [*names, "log_posterior", *(f"z{index}" for index in range(density.size))]
        if chain is None:
            default = cache_folder("chains") / f"{key}.csv"
            chain = find_chain(default, header, columns, density.replays)
        path, judged = Path(chain), slice(-density.size, None)
        stack.enter_context(locked(path))
        values = open_chain(path, header, columns, _BLOCK, density.replays)
        stack.enter_context(resumable(lambda: f"{path} after {len(values):,} steps"))
        state = emcee.State(points)
        if len(values):
            log.warning("Resuming %s after %d steps.", path, len(values))
            state = emcee.State(values[-1, :, judged], log_prob=values[-1, :, len(names)])
            # Another version's z may differ in sign or centre; the named columns never do.
            checked = np.vstack([values[::_BLOCK, 0], values[-1]])
            if not np.allclose(density.locate(names, checked), checked[:, judged], atol=0.01):
                state, judged = emcee.State(density.locate(names, values[-1])), slice(len(names))

        with progress_bar("Convergence", 100) as advance:
            shown, (tau, effective, share) = 0, _judge(values[..., judged], samples)
            while share < 1 and len(values) < max_steps:
                # Each block has its own seed, so a resumed chain equals an unbroken one.
                generator = np.random.MT19937([seed, len(values)])
                state.random_state = np.random.RandomState(generator).get_state()
                sampler = emcee.EnsembleSampler(walkers, density.size, density, moves=moves)
                state = sampler.run_mcmc(state, _BLOCK, skip_initial_state_check=True)
                block = _rows(density, sampler.get_chain(), sampler.get_log_prob())
                append_steps(path, block)
                add_checksum(path, len(values), block)
                values = np.concatenate([values, block])
                tau, effective, share = _judge(values[..., judged], samples)
                advance(round(100 * min(share, 1)) - shown)
                shown = round(100 * min(share, 1))
        written = read_chain(path)

    kept = values[int(_BURN_IN_SHARE * len(values)) :]
    # These two doubt the fit's linear errors, which the posterior does not use.
    superseded = Kind.UNCONSTRAINED, Kind.IMPOSSIBLE_MASS
    warnings = [warning for warning in best.warnings if not is_about(warning, *superseded)]
    if share < 1:
        unconverged = (
            f"The chain has not converged: {len(kept)} steps are {len(kept) / tau:.0f} "
            f"autocorrelation times of the {_TRUSTED_LENGTH} needed, and give {effective:.0f} of "
            f"{samples} effective samples. Do not use the intervals; run it again with more steps, "
            "and it resumes."
        )
        warnings.insert(0, unconverged)
    return Posterior(
        fit=best,
        chain=written,
        path=path,
        samples={name: kept[..., column].ravel() for column, name in enumerate(names)},
        priors=tuple(density.priors),
        autocorrelation_time=tau,
        effective_samples=effective,
        converged=share >= 1,
        notes=best.notes,
        warnings=tuple(warnings),
    )


def _rows(density: Any, points: Array, log_posterior: Array) -> Array:
    distinct, inverse = np.unique(points.reshape(-1, points.shape[-1]), axis=0, return_inverse=True)
    described = np.array([list(density.describe(point).values()) for point in distinct])
    return np.dstack([described[inverse].reshape(*log_posterior.shape, -1), log_posterior, points])


def _judge(points: Array, samples: int) -> tuple[float, float, float]:
    """The autocorrelation time, the effective samples, and the share of the way to convergence."""
    from emcee.autocorr import integrated_time

    kept = points[int(_BURN_IN_SHARE * len(points)) :]
    if not len(kept) or not np.ptp(kept, axis=0).all():  # a walker that has never moved
        return math.inf, 0.0, 0.0
    tau = max(1.0, float(integrated_time(kept, tol=0).max()))
    effective = len(kept) * kept.shape[1] / tau
    return tau, effective, min(len(kept) / (_TRUSTED_LENGTH * tau), effective / samples)
