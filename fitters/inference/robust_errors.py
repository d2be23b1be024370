"""Errors that allow for all that the model lacks, and for the uncertainty of the noise itself.

A robust error is the rms distance of the truth from the value that the fit reports, over the
posterior of the noise. So it includes the shift that a better noise model would bring.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitters.data.prior_rows import PriorRows
from fitters.inference.nuisances import Nuisances
from fitters.inference.optimum import Optimum
from fitters.likelihoods.covariance import whiten
from fitters.likelihoods.marginal import Likelihood
from fitters.numerics.linear import Decomposition
from fitters.signals.base import GaussianProcess, LinearDelay
from timing3body.numerics import Array


class Draw(NamedTuple):
    """The linear fit under one draw of the noise: its `shift`, and the `root` of its covariance.

    `white` has its whitened columns, and last the residuals. `others` are whitened alike.
    """

    white: Array
    others: Array
    root: Array
    shift: Array


def robust_covariance(fit: Optimum, nuisances: Nuisances) -> Array:
    """A root L of the covariance L·Lᵀ of the parameters of a `fit`, beside these `nuisances`."""
    root = fit.linearisation.root
    if nuisances.is_clean:
        return root
    moments = [
        np.column_stack([draw.root, draw.shift])[: root.shape[1]]
        for draw in robust_draws(fit, nuisances, np.zeros((fit.data.n_toas, 0)))
    ]
    triangle = np.asarray(np.linalg.qr(np.hstack(moments).T, mode="r")) / np.sqrt(len(moments))
    return np.asarray(root @ triangle.T)


def robust_draws(fit: Optimum, nuisances: Nuisances, others: Array) -> Iterator[Draw]:
    """Of the parameters of the `fit`, and then the events'. `others` are any more columns (s)."""
    # In units of the fit's own errors, where ties hold and nothing is degenerate.
    root, events = fit.linearisation.root, [column for _, column in nuisances.event_terms]
    columns = fit.columns()
    pulls, rows = PriorRows.of(fit.data.priors, fit.timing, fit.system).appended(
        np.zeros(0), columns[:0], fit.system
    )
    priors = np.column_stack([rows @ root, np.zeros((len(rows), len(events))), pulls])
    both = np.column_stack([columns @ root, *events, fit.residuals])
    for whitened in _whitened_draws(np.hstack([both, others]), nuisances.marginalised()):
        white, rest = np.hsplit(whitened, [both.shape[1]])
        matrix = np.vstack([white, priors])
        solved = Decomposition.of(matrix[:, :-1])
        yield Draw(white, rest, solved.covariance_root, solved.solve(matrix[:, -1]))


def _whitened_draws(columns: Array, nuisances: Nuisances) -> Iterator[Array]:
    """The `columns`, under each draw of the noise from its posterior."""
    if not (nuisances.draws and (fitted := nuisances.fitted)):
        yield whiten(nuisances.noise, columns)
        return
    processes = [signal for signal in fitted.signals if isinstance(signal, GaussianProcess)]
    noise = Likelihood.of(
        replace(nuisances.data, noise=fitted.noise), [LinearDelay(columns[:, :0]), *processes]
    )
    yield from noise.held(nuisances.draws[0]).whitened(nuisances.draws, columns)
