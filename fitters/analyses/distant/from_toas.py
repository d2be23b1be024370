"""Measure the slow delay of the TOAs as a polynomial, and the drifts of their binary.

The polynomial has so high a degree that it follows any orbit longer than the span. An orbit is then
compared with the TOAs themselves, and no truncated series stands between them.
"""

import math
import re
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev, legendre
from scipy.linalg import solve_triangular

from fitters.analyses.distant.from_par import DRIFTS, spin_and_epoch
from fitters.analyses.distant.measurements import (
    InnerOrbit,
    Measured,
    Measurements,
    Spin,
    orbital_values,
)
from fitters.data.dataset import Dataset, LinearTiming
from fitters.data.noise import RED_NOISE, Noise, session_of_each
from fitters.data.parameters import Parameter
from fitters.inference.best_fit import best_fit
from fitters.inference.decisions import CLEAR_SIGMAS, RARE, threshold
from fitters.inference.optimum import Optimum
from fitters.inputs.freeing import with_usual_terms_free
from fitters.likelihoods.projector import Projector
from fitters.likelihoods.woodbury import triangular_root
from fitters.numerics.linear import Decomposition
from fitters.selection.outer_orbit import OUTER_ORBIT, outer_orbit_judged, with_averaged_red_noise
from fitters.selection.residuals import linear_problem
from fitters.selection.winner import Winner
from timing3body.constants import DAY, YEAR_DAYS
from timing3body.errors import InputError
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.parameters import PARAMETERS
from timing3body.parfile import Line, ParFile
from timing3body.system import Companion, System

# The second degree is for a delay so large that the first leaves some of it.
_DEGREES, _SESSIONS_A_TERM, _LEAST_DEGREE = (14, 24), 4, 4
_SHOWN = 5  # the last spin derivative that PINT fits, and that is reported
_SPIN = re.compile(r"F[1-9]\d*|QUADRATIC|POWER\d+")
# PINT's column for F0 is not quite a straight line. Fitted together with one, it would absorb F1.
_POLYNOMIAL = re.compile(rf"OFFSET|LINEAR|F0|{_SPIN.pattern}")
_BRAKING = "braking"  # the ordinary part of F2, among the bases of the noise
# The share of each term by which a real orbit may differ from a Keplerian delay: by the time of
# emission, and by the quadrupole of an inner binary.
_NOT_KEPLERIAN = 1e-3
_OF_THE_BINARY = re.compile(rf"PB|A1|ECC|OM|T0|TASC|EPS[12]|PBDOT|FB\d+|{'|'.join(DRIFTS)}")


def fitted_measurements(data: Dataset, jerk: Measured, notes: list[str]) -> Measurements:
    """Measure the slow delay of the TOAs, and the drifts of any binary.

    The timing model is fitted with F0 to F5 free. The slow delay is then measured as a Chebyshev
    polynomial, under the noise of the best hypothesis and with the rest of the model marginalised.
    `jerk` is the ordinary part of −F2/F0, in 1/s². `notes` gets a sentence on any noise or events
    that were found.
    """
    fit = best_fit(_with_free_spin(with_usual_terms_free(data)))
    par = _par_of(fit)
    mjd = fit.timing.mjd
    epoch, half = float(mjd.min() + mjd.max()) / 2, float(np.ptp(mjd)) / 2 * DAY
    scaled = np.asarray(mjd - epoch, float) * DAY / half
    powers = chebyshev.chebvander(scaled, degree := _degree(fit, scaled))
    orbit = orbital_values(par)
    inner = InnerOrbit.of(orbit) if not (par.system and len(par.system.companions) > 1) else None
    drifts, others = _binary_columns(fit, orbit, inner, epoch, scaled, degree)
    kept = [
        not (_POLYNOMIAL.fullmatch(name) or (inner and _OF_THE_BINARY.fullmatch(name)))
        for name in fit.parameters
    ]
    rest = np.hstack([fit.columns()[:, kept], powers[:, :2], others])
    known = _spin_polynomial(par, fit, epoch).convert(kind=Chebyshev, domain=[-half, half])
    # In this unit, the coefficient of the second degree is the acceleration.
    columns, stated = powers[:, 2:] * half**2 / 4, _from_second(known.coef, degree) * 4 / half**2
    cubic = np.eye(degree - 1)[1] * half / 6  # the effect of a jerk
    stated -= jerk.value * cubic
    braking = fit.data.noise.with_basis(_BRAKING, (columns @ cubic * jerk.error)[:, None])
    observed = fit.residuals + columns[:, 1:] @ stated[1:]
    flat = np.hstack([rest, drifts, columns[:, :1]])
    names = (*compress(fit.parameters, kept), *[""] * (flat.shape[1] - sum(kept)))
    timing = LinearTiming(mjd, observed, flat, tuple(Parameter(name, 0.0, "") for name in names))
    problem = linear_problem(replace(fit.data, noise=braking), timing, None)
    slow = _orthonormal(columns[:, 1:], Projector(flat, _white(fit.data.noise)))[0]
    ranked, log_odds = outer_orbit_judged(problem, slow)
    winner = Winner.of(ranked, apart=[OUTER_ORBIT])
    notes += filter(None, [winner.check.sentence(None)])
    noise = with_averaged_red_noise(winner.noise, ranked.best) if log_odds > 0 else winner.noise
    rest = np.hstack([rest, *(event.columns(mjd, 1.0) for event in winner.events)])

    project = Projector(np.hstack([rest, drifts]), noise)
    spin, triangle = _measured_spin(project, columns, fit.residuals, stated, epoch, half)
    found = Measurements(
        par=par,
        spin=spin,
        derivatives=_derivatives(par, spin, triangle, jerk),
        log_odds=log_odds,
        noise_check=winner.check,
    )
    if inner is None:
        return found
    beside = Projector(np.hstack([rest, powers[:, 2:]]), noise)
    solved = Decomposition.of(beside(drifts))
    return _with_drifts(replace(found, inner=inner), orbit, solved, beside(fit.residuals))


def _measured_spin(
    project: Projector, columns: Array, residuals: Array, stated: Array, epoch: float, half: float
) -> tuple[Spin, Array]:
    """Fit the polynomial `columns` to the `residuals`, and express the result as a `Spin`.

    `project` whitens, and removes the rest of the model. `stated` has the coefficients that the
    timing model has already subtracted, which are added back. `half` is half of the span, in
    seconds. Also returns the triangular matrix that turns the coefficients into the spin's values.
    """
    degree = columns.shape[1] + 1
    unit, triangle = _orthonormal(columns, Projector(project.design, _white(project.noise)))
    scale = triangle.diagonal()
    solved = Decomposition.of(project(unit))
    values, root = solved.solve(project(residuals)) + triangle @ stated, solved.covariance_root
    # The count of significant terms ends at the first two in a row that are not significant.
    clear = (np.abs(values) > CLEAR_SIGMAS * np.linalg.norm(root, axis=1))[1:]
    floor = np.diag(_NOT_KEPLERIAN * values * (np.arange(values.size) > 0))
    root = triangular_root(np.hstack([floor, root]))
    nodes = chebyshev.chebpts1(degree + 3)
    to_terms = np.linalg.inv(chebyshev.chebvander(nodes, degree + 2))[2 : degree + 1] * 4 / half**2
    spin = Spin(
        epoch=epoch,
        span=2 * half,
        values=values / scale,
        whitener=np.triu(np.linalg.inv(root)) * scale,
        significant=int(np.argmax(~np.r_[clear, False] & ~np.r_[clear[1:], False, False])),
        nodes=nodes * half,
        operator=triangle @ to_terms / scale[:, None],
    )
    return spin, triangle / scale[:, None]


def _degree(fit: Optimum, scaled: Array) -> int:
    """The degree of the polynomial: the higher of `_DEGREES` if the lower may not be enough.

    That is so if the last four terms of the lower one are significant. The number of sessions
    limits both. `scaled` has the times of the TOAs, from −1 to 1.
    """
    sessions = session_of_each(np.asarray(fit.timing.mjd, float), 0.25).max() + 1
    if (most := min(sessions, fit.dof) // _SESSIONS_A_TERM) < _LEAST_DEGREE:
        raise InputError(
            f"{fit.data.source}: too few days have TOAs to tell a slow orbit from noise"
        )
    low, high = (min(degree, most) for degree in _DEGREES)
    lower = Projector(
        np.hstack([fit.columns(), chebyshev.chebvander(scaled, low - 4)]), fit.data.noise
    )
    last = np.linalg.qr(lower(chebyshev.chebvander(scaled, low)[:, -4:]))[0].T @ lower(
        fit.residuals
    )
    return int(high if last @ last > threshold(RARE, last.size) else low)


def _from_second(coefficients: Array, degree: int) -> Array:
    """The `coefficients` of the degrees from 2 to `degree`, padded with zeros."""
    return np.append(coefficients, np.zeros(degree + 1))[2 : degree + 1]


def _with_free_spin(data: Dataset) -> Dataset:
    """`data` with F0 to F5 free.

    The first fit then follows the slow delay, which would otherwise bias the rest of the model.
    """
    names = [f"F{order}" for order in range(_SHOWN + 1)]
    given = {name: data.par.find(name) or Line(name, ("0",)) for name in names}
    if all(line.free for line in given.values()):
        return data
    rest = (line for line in data.par.timing if line.keyword not in given)
    freed = (replace(line, fields=(line.word, "1")) for line in given.values())
    return data.under(replace(data.par, timing=(*rest, *freed)))


def _par_of(fit: Optimum) -> ParFile:
    errors = {name: parameter.error for name, parameter in fit.parameters.items()}
    lines = fit.timing.par_lines(fit.data.par, errors)
    return replace(fit.data.par, timing=lines, system=fit.system, reading=None)


def taylor_delay(par: ParFile, epoch: float) -> Polynomial:
    """The delay (s) that stands for the par file's F1, F2, …, at seconds from `epoch`."""
    (f0, start), terms = spin_and_epoch(par), np.zeros(30)
    for line in par.timing:
        if re.fullmatch(r"F[12]?\d", line.keyword) and (order := int(line.keyword[1:])):
            terms[order + 1] = -float(line.number) / f0 / math.factorial(order + 1)
    return Polynomial(terms).trim()(Polynomial([(epoch - start) * DAY, 1]))


def _spin_polynomial(par: ParFile, fit: Optimum, epoch: float) -> Polynomial:
    """The delay (s) that the `fit` subtracts as F1 and higher terms, against seconds from `epoch`.

    It includes the polynomial terms of a table of residuals, from the second degree on.
    """
    delay = taylor_delay(par, epoch)
    for name, parameter in fit.parameters.items():
        if _SPIN.fullmatch(name) and name[0] != "F":  # the terms of a table, in years
            power = 2 if name == "QUADRATIC" else int(name.removeprefix("POWER"))
            delay += parameter.value * Polynomial([0, 1 / (YEAR_DAYS * DAY)]) ** power
    return delay


def _white(noise: Noise) -> Noise:
    return noise.without(RED_NOISE, _BRAKING)


def _orthonormal(columns: Array, project: Projector) -> tuple[Array, Array]:
    """Combine each of the `columns` with those before it, to be orthonormal after `project`.

    Returns the new columns Q and the triangular matrix R, for which `columns` = Q·R.
    """
    triangle = np.asarray(np.linalg.qr(project(columns), mode="r"))
    return solve_triangular(triangle, columns.T, trans="T").T, triangle


def _binary_columns(
    fit: Optimum,
    orbit: dict[str, float],
    inner: InnerOrbit | None,
    epoch: float,
    scaled: Array,
    degree: int,
) -> tuple[Array, Array]:
    """Two design matrices for the binary: that of its drifts, and that of nuisance terms.

    The drifts are PBDOT/PB and the rates of ln A1, e sin ω and e cos ω, with time in units of half
    the span. The nuisance terms are all other slow changes of the binary, and a tide's short-period
    terms. Both matrices have no columns if there is no `inner` orbit.
    """
    if inner is None:
        return np.zeros((scaled.size, 0)), np.zeros((scaled.size, 0))
    passage = orbit["TASC"] if "TASC" in orbit else orbit["T0"] - inner.periastron / inner.n / DAY
    companion = Companion(
        pb=math.tau / inner.n / DAY,
        a1=inner.x,
        eps1=inner.eccentricity * math.sin(inner.periastron),
        eps2=inner.eccentricity * math.cos(inner.periastron),
        tasc=passage - epoch,
    )
    model = TOAModel(System(companions=(companion,), epoch=epoch, dynamics="keplerian"))
    slopes = model.evaluate(fit.timing.mjd, ["TASC", "A1", "EPS1", "EPS2"]).jacobian
    phase, shape = slopes[:, :1] / DAY, slopes[:, 1:] * [inner.x, 1, 1]
    powers = legendre.legvander(scaled, max(degree // 4, 3)).T[:, :, None]
    higher = scaled[:, None] ** np.array([0, 1, *range(3, max(degree // 3 + 1, 5) + 1)])
    angles = np.outer(np.asarray(fit.timing.mjd - passage, float) * DAY * inner.n, [3, 4])
    waves = np.hstack([np.sin(angles), np.cos(angles)]) * powers[: degree // 8]
    drifts = np.hstack([phase * scaled[:, None] ** 2 / 2, shape * scaled[:, None]])
    return drifts, np.hstack([phase * higher, shape, *(shape * powers[2:]), *waves])


def _with_drifts(
    found: Measurements, orbit: dict[str, float], solved: Decomposition, residuals: Array
) -> Measurements:
    """`found` with the measured drifts of the binary, at the epoch of its spin.

    Each is the value that the fitted `orbit` has, plus a correction from the whitened `residuals`.
    `solved` is the decomposition of the drifts' whitened design matrix.
    """
    assert found.inner is not None
    half, inner = found.spin.span / 2, found.inner
    units = 1 / np.array([half**2, half, half, half])
    steps, root = solved.solve(residuals) * units, solved.covariance_root * units[:, None]
    since = (found.spin.epoch - orbit.get("T0", orbit.get("TASC", 0.0))) * DAY
    slope = sum(
        orbit.get(f"FB{k}", 0.0) * since ** (k - 1) / math.factorial(k - 1) for k in range(1, 20)
    )
    stated = orbit.get("PBDOT", 0.0) * inner.n / math.tau - slope * math.tau / inner.n
    given = {name: orbit.get(name, 0.0) * PARAMETERS[name].to_seconds for name in DRIFTS}
    turning = complex(given["EDOT"], inner.eccentricity * given["OMDOT"])
    shape = turning * np.exp(1j * inner.periastron) + complex(given["EPS2DOT"], given["EPS1DOT"])
    rates = steps[1:] + np.array([given["A1DOT"] / inner.x, shape.imag, shape.real])
    names = (
        ("A1DOT", "EPS1DOT", "EPS2DOT") if "TASC" in orbit or not inner.eccentricity else DRIFTS[:3]
    )
    rows = replace(found, drifts=dict.fromkeys(names, Measured(0, 0))).drift_rows()
    errors = np.linalg.norm(rows @ root[1:], axis=1)
    return replace(
        found,
        period_drift=Measured(stated + steps[0], float(np.linalg.norm(root[0]))),
        drifts={
            name: Measured(*pair) for name, *pair in zip(names, rows @ rates, errors, strict=True)
        },
    )


def _derivatives(par: ParFile, spin: Spin, triangle: Array, jerk: Measured) -> dict[str, Measured]:
    """F1, F2, … at PEPOCH with their errors, from the measured polynomial.

    The polynomial is cut one term after the last significant one. `triangle` turns its coefficients
    into the values of `spin`. The ordinary `jerk`, which those lack, is put back.
    """
    (f0, epoch), half = spin_and_epoch(par), spin.span / 2
    count = min(spin.significant + 2, len(triangle))
    inverse = solve_triangular(triangle[:count, :count], np.eye(count))
    values = (spin.values + jerk.value * triangle[:, 1] * half / 6)[:count]
    root = np.linalg.inv(spin.whitener)[:count]
    terms = [Chebyshev.basis(k + 2, [-half, half]) * half**2 / 4 for k in range(count)]
    found = {}
    for order in range(1, min(count, _SHOWN) + 1):
        row = (
            -f0
            * np.array([t.deriv(order + 1)((epoch - spin.epoch) * DAY) for t in terms])
            @ inverse
        )
        found[f"F{order}"] = Measured(float(row @ values), float(np.linalg.norm(row @ root)))
    return found
