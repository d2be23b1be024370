"""The Markov kernel: a mixture of three moves, each of which keeps detailed balance.

1. Iterated importance resampling from the surrogate posterior, with delayed acceptance.
2. Random-walk Metropolis in the surrogate's coordinates (v, s).
3. Random-walk Metropolis in the sampler's own coordinates (η, s), which needs no surrogate.

The full model accepts or rejects every move, so a poor surrogate costs time, and gives no bias.
A move is a generator, which waits for each integration, so that several walkers can share one.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from fitters.inference.mcmc.local_posterior import Evaluation
from fitters.inference.mcmc.noise_moves import NoiseMoves, noise_correction
from fitters.inference.mcmc.surrogate import Surrogate, trusted
from fitters.inference.mcmc.target import Place, State, Target
from timing3body.errors import InputError
from timing3body.numerics import Array

BLOCK = 25  # steps
_CANDIDATES = 16
_RESAMPLING_SHARE, _SURROGATE_WALK_SHARE = 0.88, 0.1  # of the steps; the rest are move 3
_MOST_STARTS = 40
_UNDERPREDICTION = 2.5  # ln of the true posterior over the surrogate's
_EXTRA_STEPS = 30

_Result = TypeVar("_Result")
_Moves = Generator[Place, Evaluation | None, _Result]


class Block(NamedTuple):
    """One block of steps of one `walker`, from its last `row` if it has one.

    Its random numbers depend on nothing but the `seed`, the steps `done` and the walker.
    """

    seed: int
    done: int
    walker: int
    row: Array | None


class _Candidate(NamedTuple):
    """A proposed `position` (v, s) in one `solution`, with the surrogate's predictions there.

    `point` is the sampler's point for it, and `log_jacobian` is ln |∂η/∂v|. `log_ratio` is ln of
    its importance weight under the surrogate's own noise, and `log_proposal` is ln of the density
    from which it is drawn. The `projections` are those of an `Evaluation`.
    """

    solution: int
    position: Array
    point: Array
    log_jacobian: float
    log_ratio: float
    log_proposal: float
    projections: Array


class _Walker(NamedTuple):
    state: State
    candidate: _Candidate | None  # None where the surrogate's map cannot be inverted


@dataclass(frozen=True, eq=False)
class Sampler:
    """The Markov kernel, which advances walkers through the `target` by blocks of steps.

    Each solution has one of the `surrogates`, from which candidates are drawn with its probability
    in `shares`. `noise` moves the noise parameters, and is None if they are held.
    """

    target: Target
    surrogates: Sequence[Surrogate]
    shares: Array
    noise: NoiseMoves | None

    def grouped(self, blocks: Sequence[Block]) -> list[Sequence[Block]]:
        """Split the `blocks` into groups of as many walkers as can be integrated together."""
        size = self.target.posteriors[0].batch_size
        return [blocks[first : first + size] for first in range(0, len(blocks), size)]

    def __call__(self, blocks: Sequence[Block]) -> Array:
        """The chain's rows for these `blocks`, of shape (steps, walkers, columns)."""
        walks, rows = [*map(self._walk, blocks)], {}
        waiting = {index: next(walk) for index, walk in enumerate(walks)}
        while waiting:
            found = self.target.integrate([*waiting.values()])
            for index, evaluation in zip(list(waiting), found, strict=True):
                try:
                    waiting[index] = walks[index].send(evaluation)
                except StopIteration as end:
                    rows[index] = end.value
                    del waiting[index]
        return np.stack([rows[index] for index in range(len(walks))], axis=1)

    def _state_at(self, solution: int, point: Array) -> _Moves[State]:
        """Yield `point` to have its orbits integrated, and return the state there."""
        return self.target.at(solution, point, (yield solution, point))

    def _walk(self, block: Block) -> _Moves[Array]:
        """Run one walker for `BLOCK` steps, and return its rows of the chain."""
        rng = np.random.default_rng([block.seed, block.done, block.walker])
        here = yield from self._start(block, rng)
        rows, candidates = [], self._draw_candidates(BLOCK * _CANDIDATES, self.shares, rng)
        for step in range(BLOCK):
            kind = rng.uniform()
            if kind > _RESAMPLING_SHARE + _SURROGATE_WALK_SHARE:
                here = yield from self._direct_walk(here, rng)
            elif kind > _RESAMPLING_SHARE:
                here = yield from self._surrogate_walk(here, rng)
            else:
                here = yield from self._resample(here, candidates[step::BLOCK], rng)
            if self._is_underpredicted(here):
                here = yield from self._extra_walks(here, rng)
            if self.noise is not None:
                here = here._replace(state=self.noise.step(self.target, here.state, rng))
            rows.append(here.state.row)
        return np.array(rows)

    def _start(self, block: Block, rng: np.random.Generator) -> _Moves[_Walker]:
        """The walker at the start of a `block`: at its last row, or else at a new possible point.

        New walkers start in all solutions alike, so that only the moves can set the weights.
        """
        if block.row is not None:
            state = yield from self._state_at(*self.target.place_of(block.row))
            if math.isfinite(state.log_posterior):
                return self._walker_at(state)
        noise = self.noise.draw(rng) if self.noise else np.zeros(0)
        own = np.eye(len(self.surrogates))[block.walker % len(self.surrogates)]
        for shares in [own] * _MOST_STARTS + [self.shares] * _MOST_STARTS:
            candidates = self._draw_candidates(_CANDIDATES, shares, rng)
            candidate = candidates[_choice(self._log_weights(candidates, noise), rng)]
            if (here := (yield from self._evaluate(candidate, noise))) is not None:
                return here
        raise InputError(
            "no system near the best fit is both possible and within the priors; check the fit, "
            "and hold the parameters that it leaves loose"
        )

    def _resample(
        self, here: _Walker, candidates: list[_Candidate], rng: np.random.Generator
    ) -> _Moves[_Walker]:
        """Iterated importance resampling with delayed acceptance.

        The surrogate alone chooses among the `candidates` (Andrieu, Doucet & Holenstein 2010). The
        full model then accepts or rejects that one (Christen & Fox 2005), in one integration.
        """
        if here.candidate is None:
            return here
        candidates = [here.candidate, *candidates]
        weights = self._log_weights(candidates, here.state.point[here.candidate.point.size :])
        if (index := _choice(weights, rng)) == 0:
            return here
        expected = weights + [candidate.log_proposal for candidate in candidates]
        log_odds = float(expected[0] - expected[index])
        return (yield from self._accept_or_reject(here, candidates[index], log_odds, rng))

    def _log_weights(self, candidates: list[_Candidate], noise: Array) -> Array:
        """ln of each candidate's importance weight, at these values of the `noise` parameters."""
        ratios = np.array([candidate.log_ratio for candidate in candidates])
        if self.noise is not None:
            solutions = np.array([candidate.solution for candidate in candidates])
            projections = np.array([candidate.projections for candidate in candidates])
            ratios += noise_correction(self.target, noise, solutions, projections)
        return trusted(ratios)

    def _is_underpredicted(self, here: _Walker) -> bool:
        """Whether the surrogate is far too low here, so that resampling seldom moves away."""
        state, candidate = here
        if candidate is None or state.evaluation is None:
            return True
        local = self.target.posteriors[state.solution]
        true = state.evaluation.log_prior - (state.evaluation.chi2 - local.least_chi2) / 2
        expected = float(trusted(np.array(candidate.log_ratio))) + candidate.log_proposal
        expected -= math.log(self.shares[state.solution])
        expected += self.surrogates[state.solution].log_mass
        return true + candidate.log_jacobian - expected > _UNDERPREDICTION

    def _extra_walks(self, here: _Walker, rng: np.random.Generator) -> _Moves[_Walker]:
        """Extra random-walk Metropolis steps, to mix faster where the surrogate is too low.

        A step out of that region is rejected. Otherwise the choice of this move would depend on
        the state in a way that breaks detailed balance.
        """
        for _ in range(_EXTRA_STEPS):
            move = self._surrogate_walk if rng.uniform() < 0.7 else self._direct_walk
            there = yield from move(here, rng)
            here = there if self._is_underpredicted(there) else here
        return here

    def _surrogate_walk(self, here: _Walker, rng: np.random.Generator) -> _Moves[_Walker]:
        """Random-walk Metropolis in (v, s), where the posterior is nearly spherical."""
        if here.candidate is None:
            return here
        solution = here.candidate.solution
        step = self._random_step(self.surrogates[solution].proposal.root, rng)
        [candidate] = self._candidates_at(solution, (here.candidate.position + step)[None])
        return (yield from self._accept_or_reject(here, candidate, 0.0, rng))

    def _direct_walk(self, here: _Walker, rng: np.random.Generator) -> _Moves[_Walker]:
        """Random-walk Metropolis in (η, s), which reaches points that the surrogate cannot."""
        old, root = here.state, self.surrogates[here.state.solution].proposal.root
        point = old.point.copy()
        point[: len(root)] += self._random_step(root, rng)
        new = yield from self._state_at(old.solution, point)
        accepted = new.log_posterior - old.log_posterior > -rng.exponential()
        return self._walker_at(new) if accepted else here

    def _accept_or_reject(
        self, here: _Walker, candidate: _Candidate, log_odds: float, rng: np.random.Generator
    ) -> _Moves[_Walker]:
        """The Metropolis–Hastings test. `log_odds` is ln of the ratio of proposal densities."""
        assert here.candidate is not None
        there = yield from self._evaluate(candidate, here.state.point[candidate.point.size :])
        if there is None:
            return here
        gain = there.state.log_posterior - here.state.log_posterior + log_odds
        gain += candidate.log_jacobian - here.candidate.log_jacobian
        return there if gain > -rng.exponential() else here

    def _evaluate(self, candidate: _Candidate, noise: Array) -> _Moves[_Walker | None]:
        """Evaluate the full model. None if that fails, or if the move could not be reversed."""
        if not math.isfinite(candidate.log_ratio):
            return None
        state = yield from self._state_at(candidate.solution, np.append(candidate.point, noise))
        if state.evaluation is None or not math.isfinite(state.log_posterior):
            return None
        back = self.surrogates[candidate.solution].position_of(state.point, state.evaluation)
        returns = back is not None and np.allclose(back, candidate.position, rtol=0, atol=1e-4)
        return _Walker(state, candidate) if returns else None

    def _walker_at(self, state: State) -> _Walker:
        """The walker for `state`, with its position (v, s) if the surrogate can be inverted."""
        assert state.evaluation is not None
        position = self.surrogates[state.solution].position_of(state.point, state.evaluation)
        return _Walker(
            state,
            None if position is None else self._candidates_at(state.solution, position[None])[0],
        )

    def _draw_candidates(
        self, count: int, shares: Array, rng: np.random.Generator
    ) -> list[_Candidate]:
        """Draw `count` candidates in random order, from each solution's proposal by its share."""
        candidates = []
        for solution, size in enumerate(rng.multinomial(count, shares).tolist()):
            if size:
                candidates += self._candidates_at(
                    solution, self.surrogates[solution].proposal.draw(size, rng)
                )
        return [candidates[index] for index in rng.permutation(count)]

    def _candidates_at(self, solution: int, positions: Array) -> list[_Candidate]:
        """A candidate with the surrogate's predictions, for each of the `positions` (v, s)."""
        surrogate = self.surrogates[solution]
        prediction = surrogate.predict(positions)
        proposal = surrogate.proposal.log_density(positions)
        ratio = prediction.log_density - surrogate.log_mass - proposal
        proposal += math.log(self.shares[solution])
        points, log_jacobian, _, projections = prediction
        parts = positions, points, log_jacobian, ratio, proposal, projections
        return [_Candidate(solution, *entry) for entry in zip(*parts, strict=True)]

    @staticmethod
    def _random_step(root: Array, rng: np.random.Generator) -> Array:
        size = 10 ** rng.uniform(-0.7, 0.4) / math.sqrt(len(root))
        return size * root @ rng.standard_normal(len(root))


def _choice(log_weights: Array, rng: np.random.Generator) -> int:
    """An index, drawn with a chance in proportion to exp(`log_weights`)."""
    return int(np.argmax(log_weights + rng.gumbel(size=log_weights.size)))
