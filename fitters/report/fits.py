"""The reports of fit and compare."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby

from fitters.analyses.comparison import Comparison
from fitters.analyses.fitting import FitResult
from fitters.data.dataset import Dataset, LinearTiming
from fitters.diagnostics.mass_records import Measurement
from fitters.report.blocks import Report, Table, report_of
from fitters.report.files import csv_text
from fitters.report.keywords import unit_of
from fitters.report.model_rows import fitted_text
from fitters.report.model_table import model_table
from fitters.report.residual_plots import comparison_figure
from fitters.report.timer_plots import fit_plots
from fitters.results.wording import (
    digits,
    inclination_text,
    joined,
    mass_text,
    probability,
    with_error,
)
from timing3body.constants import YEAR_DAYS

_NO_SOLUTION = "This is no solution."
_MOST_CLIPPED_SHOWN, _MOST_ALIKE = 20, 2


def data_title(data: Dataset) -> str:
    """A title with the pulsar's name, the number of TOAs and their span."""
    years = float(data.timing.mjd.max() - data.timing.mjd.min()) / YEAR_DAYS
    kind = "simulated TOAs" if data.simulated else "TOAs"
    kind += f" and {data.dms.count:,} DMs" if data.dms else ""
    return f"{data.par.pulsar}: {data.n_toas:,} {kind} over {years:.1f} years"


@report_of.register
def fit_report(fit: FitResult) -> Report:
    """The report of fit: its quality, parameters, masses and noise, with its plots and files."""
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    summary = (
        f"The {fit.dynamics} fit {state}: χ² = {fit.chi2:,.1f} for {fit.dof:,} degrees of freedom "
        f"(χ²/dof = {fit.chi2 / fit.dof:.3f}), weighted rms {digits(fit.wrms * 1e6)} µs."
    )
    if fit.white_wrms is not None:
        summary += f" Without the correlated noise it is {digits(fit.white_wrms * 1e6)} µs."
    title = data_title(fit.data)
    if not fit.is_solution:
        title = f"{_NO_SOLUTION} {title}"
        summary += " The model misses the data by far, so no mass is measured."
    blocks = [summary, _parameter_table(fit), *_masses(fit), *_solutions(fit)]
    blocks += [
        *noise_sentence(fit),
        *_priors(fit),
        *_constraints(fit),
        *_events(fit),
        *_sepdelta(fit),
        *_clipped(fit.data),
    ]
    if (check := fit.theory_check) and fit.is_solution:
        worst = max(map(abs, check.mass_bias_sigma.values()), default=0.0)
        blocks.append(
            f"Against direct integration the theory errs by up to {check.largest_error_us:.2g} µs, "
            f"which biases the masses by up to {worst:.2f}σ and adds {check.left_chi2:.2g} to χ²."
        )
    texts: dict[str, Callable[[], str]] = {
        "fit.par": fit.par_text,
        "residuals.csv": partial(_residuals, {"postfit": fit}),
        **solution_files(fit),
    }
    if not isinstance(fit.timing, LinearTiming):
        texts["numbered.tim"] = lambda: fit.timing.numbered_tim() or ""
    return Report(
        name="fit",
        title=title,
        blocks=blocks,
        plots=fit_plots(fit, title),
        texts=texts,
        opening=fit.noise_check.sentence(fit.stated_noise) if fit.noise_check else "",
        verdict=summary,
        model=partial(model_table, fit),
        methods=_methods(fit),
    )


def _white_rms(fit: FitResult) -> Iterator[str]:
    if fit.white_wrms is not None:
        yield (
            f"Each rms includes the correlated noise. Without it, that of {fit.dynamics} is "
            f"{digits(fit.white_wrms * 1e6)} µs."
        )


@report_of.register
def comparison_report(comparison: Comparison) -> Report:
    """The report of compare: each dynamics against fixed orbits, and the preferred fit."""
    rows = []
    ellipses = {"ellipses": comparison.ellipses} if comparison.ellipses else {}
    for name, fit in (ellipses | dict(comparison.fits)).items():
        label = name if fit.converged else f"{name} (not converged)"
        row = [label, f"{fit.chi2:,.1f}", f"{fit.dof:,}", digits(fit.wrms * 1e6)]
        if test := comparison.tests.get(name):
            odds = probability(test.p_value), probability(test.f_p_value)
            row += [f"{test.delta_chi2:,.1f}", *odds, f"{test.delta_bic:,.1f}"]
        rows.append(row + [""] * (8 - len(row)))
    rows += [[f"{name} (failed)", *["–"] * 7] for name in comparison.failed]
    header = ("dynamics", "χ²", "dof", "rms/µs", "Δχ²", "p", "p (F-test)", "ΔBIC")
    blocks = [
        Table("", header, rows),
        *_white_rms(comparison.fits[comparison.preferred]),
        *_solutions(comparison.fits[comparison.preferred]),
        *_masses(comparison.fits[comparison.preferred]),
        *noise_sentence(comparison.fits[comparison.preferred]),
        *(table for fit in comparison.fits.values() for table in _priors(fit)),
        *_sepdelta(comparison.fits[comparison.preferred]),
        *_events(comparison.fits[comparison.preferred]),
        *_clipped(comparison.data),
        *_odds(comparison),
        *(
            f"Of {entry.count:,} simulations of fixed orbits, {entry.as_large:,} gave {name} as "
            f"large a Δχ²: p = {entry.p_value:.2g} (95% interval {entry.p_value_low:.2g} to "
            f"{entry.p_value_high:.2g}). {entry.failed:,} fits did not converge."
            for name, entry in comparison.calibrations.items()
        ),
        comparison.verdict.text,
    ]
    title = data_title(comparison.data)
    if not any(fit.is_solution for fit in comparison.fits.values()):
        title = f"{_NO_SOLUTION} {title}"
    texts: dict[str, Callable[[], str]] = {
        f"{name}.par": fit.par_text for name, fit in comparison.fits.items()
    }
    if motion := comparison.relativity:
        blocks.append(motion.text(comparison.false_alarm))
        texts |= {
            "newtonian.par": motion.newtonian.par_text,
            "1pn.par": motion.post_newtonian.par_text,
        }
    postfit = {f"postfit_{name}": fit for name, fit in comparison.fits.items()}
    texts["residuals.csv"] = partial(_residuals, postfit)
    best = comparison.fits[comparison.preferred]
    texts |= solution_files(best)
    return Report(
        name="compare",
        title=title,
        blocks=blocks,
        plots={
            "compare.png": partial(comparison_figure, comparison, title),
            **fit_plots(best, title),
        },
        texts=texts,
        opening=comparison.opening(),
        verdict=comparison.verdict.text,
        model=partial(model_table, best),
        methods=[*_methods(best), "1pn"] if comparison.relativity else _methods(best),
    )


def noise_sentence(fit: FitResult) -> list[str]:
    """A sentence on which kinds of fitted noise are significant; nothing if none was fitted."""
    needs = fit.noise_check.needs if fit.noise_check else ()
    asked = [f"by {need.gain:,.0f} for {need.kind}" for need in needs if need.needed]
    idle = [need.kind for need in needs if not need.needed]
    text = "The data need no noise beyond their stated errors."
    if asked:
        text = f"The data need this noise: it raises 2 ln L {joined(asked)}."
    if idle:
        text += f" Fitted, but not needed: {', '.join(idle)}."
    return [text] if fit.noise_fit else []


def _events(fit: FitResult) -> list[Table]:
    """A table of the par-file lines for the glitches, steps and offsets found, if there are any."""
    events = fit.noise_check.events if fit.noise_check else ()
    rows = [
        (line, str(event) * (not k)) for event in events for k, line in enumerate(event.par_lines)
    ]
    return [Table("Lines that are added to the par file", ("line", "for"), rows)] if rows else []


def _odds(comparison: Comparison) -> list[str]:
    """A sentence on the evidence for the interaction, against the best hypothesis without it."""
    if not comparison.fits[(claim := comparison.robust).dynamics].is_solution:
        return []
    rival = f"fixed orbits with {claim.rival_in_words}" if claim.rival_in_words else "fixed orbits"
    return [
        f"The best hypothesis with the interaction gains {claim.gain:z,.1f} in 2 ln L over the "
        f"best without it, which is {rival}. For positive masses and random orientations, "
        f"ln B = {claim.ln_bayes_factor:z,.1f}."
    ]


def _priors(fit: FitResult) -> list[Table]:
    """A table of the normal priors, with the fitted value and the χ² of each, if there are any."""
    rows = [
        (p.name, f"{p.mean:.15g} ± {p.width:g}", _to_width(p.value, p.width), f"{p.chi2:.2f}")
        for p in fit.priors
    ]
    title = f"Priors of the {fit.dynamics} fit, which add {fit.prior_chi2:,.2f} to the TOAs' χ²"
    return [Table(title, ("keyword", "prior", "fitted", "χ²"), rows)] if rows else []


def _constraints(fit: FitResult) -> list[str | Table]:
    """A sentence on the ties and bounds, and a table of profile intervals, where there are any."""
    lines, rows = fit.constraints.lines(), []
    for name, ends in fit.profiles.items():
        best = fit.parameters[name]
        numbers = (best.value, *ends, ends.low - best.value, ends.high - best.value)
        width = best.error if 0 < best.error < math.inf else 1.0
        rows.append([name, *(_to_width(x, width) if math.isfinite(x) else "–" for x in numbers)])
    title = "Profile intervals, where χ² has risen by 1"
    table = Table(title, ("keyword", "value", "low", "high", "minus", "plus"), rows)
    return [*([f"The fit obeys {'; '.join(lines)}."] if lines else []), *([table] if rows else [])]


def _to_width(value: float, width: float) -> str:
    """`value` as text, rounded to the place of the third significant digit of `width`."""
    return f"{round(value, 2 - math.floor(math.log10(width))):.15g}"


def _sepdelta(fit: FitResult) -> list[str]:
    return [limit.text()] if (limit := fit.sepdelta) else []


def _solutions(fit: FitResult) -> list[Table]:
    """A table of the distinct solutions of `fit`, if there are several."""
    rows = [
        [
            f"{minimum.chi2:,.1f}",
            f"{minimum.mutual_inclination_deg:.1f}°",
            ", ".join(f"{c.inclination.value:.1f}°" for c in masses.companions if c.inclination),
            ", ".join(mass_text(c.mass) for c in masses.companions if c.mass),
        ]
        for minimum in fit.solutions
        if (masses := minimum.masses)
    ]
    header = ("χ²", "mutual tilt", "inclinations", "companions' masses")
    title = "Distinct solutions"
    return [Table(title, header, rows)] if fit.rivals and fit.is_solution else []


def _methods(fit: FitResult) -> list[str]:
    """The keys of the papers to cite for `fit`; see `citations`."""
    relativity = fit.system.relativity if fit.system else "none"
    methods = [relativity, *(["lmfit"] if fit.constraints.names or fit.profiles else [])]
    methods += ["odds"] * bool(fit.noise_check)
    return methods if isinstance(fit.timing, LinearTiming) else [*methods, "pint"]


def _parameter_table(fit: FitResult) -> Table:
    """The table of fitted parameters and noise. A run of many DMX or JUMPs becomes one row."""
    entries = [fit.parameters[name] for name in fit.fitted_names]
    rows: list[tuple[str, str, str]] = []
    for family, members in groupby(
        entries, lambda p: re.sub(r"(?<=DMX)_\d+|(?<=JUMP)\d+", "", p.name)
    ):
        own = [(p.name, fitted_text(fit, p), unit_of(p.text, p.unit)) for p in members]
        rows += own if len(own) <= _MOST_ALIKE else [(family, f"{len(own)}, in the par file", "")]
    for p in fit.noise_fit.parameters if fit.noise_fit else ():
        rows.append((p.name, f"{p.value:.4g}", unit_of("", p.unit)))
    header = "keyword", "value", "unit"
    return Table("Parameters; in brackets is the 1σ error of the last digits", header, rows)


def solution_files(fit: FitResult) -> dict[str, Callable[[], str]]:
    """A par file for each solution, if there are several."""
    fits = fit.solution_fits() if fit.rivals and fit.is_solution else []
    return {f"solution-{number}.par": each.par_text for number, each in enumerate(fits, 1)}


def period_text(fit: FitResult, label: str, days: float) -> str:
    """A companion's period to six digits, or with its error if it is not known so well."""
    period = fit.parameters.get("PB" if label == "1" else f"PB_{label}")
    error = period and period.error
    return with_error(days, error) if error and error > 1e-6 * days else digits(days, 6)


def _clipped(data: Dataset) -> list[Table]:
    """A table of the worst TOAs that were left out as outliers, if there are any."""
    shown = data.clipped[:_MOST_CLIPPED_SHOWN]
    rows = [(o.where, f"{o.mjd:.4f}", f"{o.sigmas:,.1f}") for o in shown]
    title = "TOAs left out"
    if len(shown) < len(data.clipped):
        title += f": the worst {len(shown)} of {len(data.clipped):,}, which the JSON lists"
    return [Table(title, ("where", "MJD", "σ"), rows)] if rows else []


def _masses(fit: FitResult) -> list[str | Table]:
    """A table of masses and inclinations, with remarks on tilts, Shapiro masses and mirrors."""
    if (masses := fit.masses) is None or not fit.is_solution:
        return []
    header = ["companion", "period/d", "minimum mass"]
    rows = []
    for companion in masses.companions:
        least = Measurement(companion.minimum_mass.value, 0.0)
        days = period_text(fit, companion.label, companion.period)
        rows.append([companion.label, days, mass_text(least)])
        if companion.mass and companion.measured:
            rows[-1] += [
                mass_text(companion.mass),
                inclination_text(companion, mirror_excluded=masses.mirror_excluded),
            ]
        elif companion.mass:
            rows[-1] += [f"{mass_text(Measurement(companion.mass.value, 0.0))} (held)", ""]
    if len(rows[0]) > len(header):
        header += ["mass", "inclination"]
    pulsar = "fitted" if masses.pulsar_measured else "assumed"
    title = f"Masses, with the pulsar's {pulsar} as {mass_text(masses.pulsar)}"
    remarks = [
        f"Orbits {first} and {second} are tilted to each other by {with_error(*angle)} degrees."
        for (first, second), angle in masses.mutual_inclinations.items()
    ]
    remarks += [
        f"The Shapiro terms of orbit {c.label}, with the mass function, give the companion "
        f"{mass_text(c.shapiro_mass)} and the pulsar {mass_text(c.shapiro_pulsar_mass)}."
        for c in masses.companions
        if c.shapiro_mass and c.shapiro_pulsar_mass
    ]
    if masses.mirror_delta_chi2 is not None:
        state = "is excluded" if masses.mirror_excluded else "is not excluded"
        remarks.append(
            f"The mirror image {state}: its χ² is {masses.mirror_delta_chi2:,.1f} higher."
        )
    if masses.mirror:
        mirror = ", ".join(f"{name} {value:.6g}" for name, value in masses.mirror.items())
        remarks.append(f"Timing cannot tell this solution from its mirror image: {mirror}.")
    table = Table(title, header, rows)
    return [table, " ".join(remarks)] if remarks else [table]


def _residuals(fits: dict[str, FitResult]) -> str:
    """The text of residuals.csv: each TOA's MJD, error and labels, and its residual in each fit."""
    last = list(fits.values())[-1]
    postfit = {f"{name}_us": fit.postfit_residuals * 1e6 for name, fit in fits.items()}
    errors = last.data.weighted(None, None).noise.sigma * 1e6
    chances = (
        {}
        if last.data.outlier_probability is None
        else {"outlier_probability": last.data.outlier_probability}
    )
    return csv_text(
        {"mjd": last.timing.mjd, **postfit, "error_us": errors, **last.data.labels, **chances}
    )
