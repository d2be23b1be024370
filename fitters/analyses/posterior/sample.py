"""Sample the posterior."""

from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.special import softmax

from fitters.analyses.fitting import FitResult, summary
from fitters.analyses.fitting.explaining import NoiseOptions, explained
from fitters.analyses.posterior import resuming
from fitters.analyses.posterior.result import Posterior
from fitters.analyses.posterior.summary import summarise
from fitters.data.dataset import Dataset, checked_dataset
from fitters.data.noise import Noise
from fitters.data.priors import PriorsLike
from fitters.diagnostics.minima import Minimum
from fitters.inference.best_fit import best_fit, carry_out
from fitters.inference.mcmc.chain import append_steps, open_chain, read_chain
from fitters.inference.mcmc.convergence import Progress, judge
from fitters.inference.mcmc.integrity import add_checksum
from fitters.inference.mcmc.local_posterior import LocalPosterior
from fitters.inference.mcmc.moves import BLOCK, Block, Sampler
from fitters.inference.mcmc.noise_moves import NoiseMoves
from fitters.inference.mcmc.target import Target
from fitters.inference.mcmc.training import Training, train
from fitters.inference.optimum import Optimum
from fitters.inference.orientations import oriented_like
from fitters.inference.plan import Plan, with_priors
from fitters.inference.rejection import with_priors_tested
from fitters.runtime.cache import cache_folder, digest, earlier_files
from fitters.runtime.diagnostics import collected_warnings, log
from fitters.runtime.locks import locked
from fitters.runtime.pool import WorkerPool
from fitters.runtime.progress import heartbeat, progress_bar
from fitters.runtime.seeds import checked_seed
from fitters.runtime.stopping import resumable
from fitters.runtime.threads import one_blas_thread
from timing3body.errors import InputError, Timing3BodyError
from timing3body.numerics import Array
from timing3body.remarks import Kind, Remark

MAX_STEPS = 1_000_000
_NO_WEIGHT = 40.0  # χ² above the best solution's
_LEAST_SHARE = 0.02  # of the candidates, in case a surrogate underrates its solution


@one_blas_thread()
def sample(
    data: Dataset,
    dynamics: str | None = None,
    *,
    pulsar_mass: tuple[float, float] | None = None,
    priors: PriorsLike | None = None,
    stated_noise: bool = False,
    fit_noise: bool = False,
    heavy_tails: bool = False,
    samples: int = 1000,
    max_steps: int = 20_000,
    chain: str | PathLike[str] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Posterior:
    """Sample the posterior of the orbits, the masses and the noise.

    All of the fit's solutions are covered. The noise is that of the best hypothesis, as in `fit`,
    with any faint red noise that may be there.

    Parameters
    ----------
    data : Dataset
        The TOAs or residuals, from `load`.
    dynamics : {"keplerian", "malhotra", "series", "nbody"}, optional
        The law of motion. By default, the par file's.
    pulsar_mass : pair of float, optional
        The mean and the width of a normal prior, in M☉.
    priors : str, list of str or dict, optional
        Normal priors, as in `fit`. They multiply the default priors, which the result lists.
    stated_noise : bool
        Take the par file's noise as it is, with no test, as PINT and tempo2 do.
    fit_noise : bool
        Fit white, red and DM noise even where the data do not need them.
    heavy_tails : bool
        Give the TOAs the weights that they get in such a `fit`.
    samples : int
        Stop at so many effective samples.
    max_steps : int
        Or else after so many steps.
    chain : path, optional
        The file for the chain, by default in the cache folder. If it exists, the chain goes on.
    seed : int
        The same seed gives the same chain, on any number of cores.
    executor : concurrent.futures.Executor, optional
        Where parallel work runs. By default, on all cores.

    Returns
    -------
    Posterior
        Check its `converged` before you use its intervals.

    Raises
    ------
    InputError
        If the fit is no solution, the chain belongs to other data, or an argument cannot be used.

    Examples
    --------
    >>> data = fitters.load("b1257-1992", "data/b1257-simulated.csv")
    >>> posterior = fitters.sample(data, samples=50, chain="chain.csv")
    >>> round(posterior.parameters["PB"].median, 1)
    66.6
    >>> "PB" in fitters.read_chain("chain.csv").columns
    True
    """
    if not (find_spec("emcee") and find_spec("corner")):
        raise InputError(
            "sampling needs emcee and corner; "
            "install the extra 'posterior', as with pip install '.[posterior]'"
        )
    data = checked_dataset(data, "sample").as_stated()
    checked_seed(seed)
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
    options = NoiseOptions(stated_noise, fit_noise, heavy_tails, suggestive=True).checked()
    best = _best_fit(data, dynamics, options)
    terms = [*best.noise_check.terms] if best.noise_check else []
    terms += [p.name for p in best.noise_fit.parameters] if best.noise_fit and not fit_noise else []
    data = data.weighted(best.data.weights, best.data.outlier_probability)
    parts = [*data.fingerprint(), best.dynamics, str((pulsar_mass, fit_noise, seed)), *terms]
    key = digest(parts)
    default = cache_folder("chains") / f"{key}.csv"
    earlier = [] if default.exists() else earlier_files(default, parts)
    stored = Path(chain or next(iter(earlier), default))
    best = resuming.with_noise_of_chain(data, best, stored, heavy_tails=heavy_tails)
    with collected_warnings(), ExitStack() as stack:
        rng, noise = np.random.default_rng(seed), None
        if best.noise_fit is not None:
            with heartbeat("Tuning the moves of the noise"):
                noise = NoiseMoves.tuned(best, best.noise_fit, rng)
        strong = noise.strong_noise if noise else None
        minima, posteriors, warnings = _solutions(best, pulsar_mass, strong)
        target = Target(posteriors)
        walkers = max(24, 2 * target.size + 4)
        header = {
            "key": key,
            "walkers": walkers,
            "pulsar": data.par.pulsar,
            "simulated": data.simulated,
            "priors": posteriors[0].priors,
            "seed": int(seed),
            "solutions": len(minima),
            "slow_modes": resuming.slow_modes(best),
            "terms": list(best.noise_check.terms if best.noise_check else ()),
        }
        if chain is None:
            chain = resuming.find_chain(default, earlier, header, target)
        path, pool = Path(chain), WorkerPool(executor, stack)
        stack.enter_context(locked(path))
        can_resume = partial(resuming.can_resume, header, target)
        opened = open_chain(path, header, target.columns, BLOCK, can_resume)
        values = opened.values
        stack.enter_context(resumable(lambda: f"{path} after {len(values):,} steps"))
        if len(values):
            log.warning("Resuming %s after %d steps.", path, len(values))
        judged = resuming.judged_columns(target, values[::BLOCK, 0])

        def progress() -> Progress:
            solutions = target.regions(values)
            usable = np.asarray(target.allows(values).all(axis=1))
            usable[: resuming.unusable_steps(opened, solutions, expected)] = False
            return judge(values[..., judged], solutions, usable, samples)

        with heartbeat("Training the surrogate"):
            sampler, trainings, expected = _prepare_sampler(target, noise, pool, rng)
        with progress_bar("Way to convergence, in percent", 100) as advance:
            shown, state = 0, progress()
            while state.share < 1 and len(values) < max_steps:
                rows = values[-1] if len(values) else [None] * walkers
                blocks = [Block(seed, len(values), walker, row) for walker, row in enumerate(rows)]
                block = np.hstack(pool.map(sampler, sampler.grouped(blocks)))
                append_steps(path, block)
                add_checksum(path, len(values), block)
                values = np.concatenate([values, block])
                state = progress()
                advance(round(100 * min(state.share, 1)) - shown)
                shown = round(100 * min(state.share, 1))
        written = read_chain(path)
    return summarise(
        best,
        written,
        path,
        target=target,
        minima=minima,
        trainings=trainings,
        progress=state,
        warnings=warnings,
    )


def _best_fit(data: Dataset, dynamics: str | None, options: NoiseOptions) -> FitResult:
    """Fit `data` under the best hypothesis of its noise, to give the sampler its start."""

    def search(kept: Dataset) -> Optimum:
        plan = Plan.of(kept, dynamics, None, interaction=True)
        return with_priors_tested(carry_out(kept, plan), plan.system)

    with heartbeat("Fitting"):
        found = explained(data, search(data), search, options)
        return summary.summarise(found.fit, found.check, found.stated)


def _solutions(
    best: FitResult, pulsar_mass: tuple[float, float] | None, proposal_noise: Noise | None
) -> tuple[list[Minimum], list[LocalPosterior], list[str]]:
    """The solutions that can be sampled, their posteriors, and a warning for each of the rest."""
    warnings: list[str]
    minima, posteriors, warnings = (
        [best.solutions[0]],
        [LocalPosterior(best, pulsar_mass, None, best.noise_fit, proposal_noise)],
        [],
    )
    mirror_differs = posteriors[0].space.mirror == "apart"
    if mirror_differs and best.rivals:
        warnings.append(
            Remark(
                Kind.MIRROR_IMAGE,
                "A prior on an angle tells each solution from its mirror image. The weights count "
                "only the images that are listed; check that the prior disfavours the others.",
            )
        )
    for number, rival in enumerate(best.rivals, 2):
        try:
            # Each has the timing model linearised about its own values.
            assert rival.system is not None and best.system is not None
            model = best.system
            if mirror_differs:  # so the rival stays on its own side, and only its nodes turn
                nodes = {"KOM" + c.suffix: c.kom for c in model.companions}
                model = rival.system.changed(nodes)
            start = oriented_like(rival.system, model)
            own = best_fit(best.linearised_data, start=start)
            local = LocalPosterior(own, pulsar_mass, best.system, best.noise_fit, proposal_noise)
            local.space.approximate_draws(1, np.random.default_rng(0))
        except Timing3BodyError as error:
            warnings.append(
                f"Solution {number}, with χ² = {rival.chi2:,.1f}, is left out of the posterior "
                f"and of the weights: {error}."
            )
        else:
            minima.append(rival)
            posteriors.append(local)
    return minima, posteriors, warnings


def _prepare_sampler(
    target: Target, noise: NoiseMoves | None, pool: WorkerPool, rng: np.random.Generator
) -> tuple[Sampler, list[Training], Array]:
    """The sampler, its trained surrogates, and the weight that those predict for each solution.

    All depend on the seed of `rng` alone, so a resumed chain equals an unbroken one.
    """
    first, trainings, log_weights = target.posteriors[0], [], []
    for number, local in enumerate(target.posteriors):
        log.info("Training the surrogate of solution %d of %d…", number + 1, len(target.posteriors))
        excess = local.least_chi2 - first.least_chi2
        trainings.append(train(local, pool, rng, briefly=excess > _NO_WEIGHT))
        log_weights.append(
            trainings[-1].surrogate.log_mass + target.log_volumes[number] - excess / 2
        )
    expected = softmax(log_weights)
    shares = expected + _LEAST_SHARE
    surrogates = [training.surrogate for training in trainings]
    return Sampler(target, surrogates, shares / shares.sum(), noise), trainings, expected
