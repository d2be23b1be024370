"""The reports of secular, effects and encounter."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fitters.physics import Effects, Encounter, Secular
from fitters.physics.long_run import LongRun
from fitters.physics.secular import ARCSEC_YEAR
from fitters.report.blocks import Report, Table, report_of
from fitters.report.forecasts import campaign_title
from fitters.report.style import BLUE, RED, panels
from fitters.results.wording import figure, years_text
from timing3body.constants import AU_SECONDS, DAY, YEAR_DAYS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@report_of.register
def effects_report(result: Effects) -> Report:
    rows = [
        (
            row.name,
            figure(row.held_us),
            figure(row.refit_us),
            figure(row.delta_chi2),
            years_text(row.detect_years) if np.isfinite(row.delta_chi2) else "–",
        )
        for row in result.rows
    ]
    table = Table("Effects", ("", "held/µs", "refitted/µs", "Δχ²", "detected after/yr"), rows)
    remarks: dict[str, list[str]] = {}
    for row in (row for row in result.rows if row.remark):
        remarks.setdefault(row.remark, []).append(row.name)
    extra = f", with RELATIVITY {result.relativity}" * (result.relativity != "none")
    verdict = f"The simplest adequate model is DYNAMICS {result.dynamics}{extra}: {result.reason}."
    blocks: list[str | Table] = [
        table,
        *(f"{', '.join(names)}: {remark}." for remark, names in remarks.items()),
        f"This campaign would bound a radial acceleration (ARAD) to ±{figure(result.arad_bound)} "
        "m/s² at 95%."
        if np.isfinite(result.arad_bound)
        else "This campaign cannot tell a radial acceleration (ARAD) from a change of the orbits.",
        verdict,
    ]
    title = campaign_title(result.schedule)
    return Report(
        name="effects",
        title=title,
        blocks=blocks,
        verdict=verdict,
        parameters=table,
        methods=("radial", "hannay", "1pn"),
    )


@report_of.register
def secular_report(result: Secular) -> Report:
    labels, theory, run = [c.label for c in result.system.companions], result.theory, result.run
    unknown = np.full(len(labels), np.nan)
    tables = []
    for title, letter, modes, shifts, measured in (
        (
            "Modes of e·exp(iϖ)",
            "g",
            theory.eccentricity,
            result.g_shifts,
            run.g if run else unknown,
        ),
        (
            "Modes of sin(I/2)·exp(iΩ)",
            "s",
            theory.inclination,
            result.s_shifts,
            run.s if run else unknown,
        ),
    ):
        rows = [
            (
                f"{modes.frequencies[m] * ARCSEC_YEAR:.6g}",
                *(
                    figure(value * ARCSEC_YEAR)
                    for value in (shifts[m], measured[m] - modes.frequencies[m] - shifts[m])
                ),
                f"{np.degrees(np.angle(amplitude)) % 360:.1f}" if abs(amplitude) > 1e-12 else "–",
                *(
                    f"{size:.3g}"
                    for size in np.round(modes.shapes[:, m] * abs(amplitude), 12) + 0.0
                ),
            )
            for m, amplitude in enumerate(modes.amplitudes)
        ]
        header = (
            f"{letter}/(″/yr)",
            "+ e and i",
            "+ masses²",
            "phase/°",
            *(f"in {label}" for label in labels),
        )
        tables.append(Table(title, header, rows))
    drifts = [(d.companion, *map(figure, (d.omdot, d.edot, d.xdot))) for d in result.drifts]
    verdict = _fate(run) if run else ""
    blocks: list[str | Table] = [
        *tables,
        "The two corrections add to the frequency: that of higher order in e and i, and what the "
        "N-body run measures beyond it. A dash marks a mode too faint or too slow to tell.",
        Table(
            "Secular drifts at the epoch",
            ("companion", "OMDOT/(°/yr)", "EDOT/(1/s)", "XDOT/(ls/s)"),
            drifts,
        ),
        "A Keplerian fit sees these only over many near-resonant cycles.",
        *[verdict] * bool(verdict),
    ]
    title = f"{result.par.pulsar}: secular evolution"
    plots = {"secular.png": partial(_secular_figure, result, title)}
    return Report(
        name="secular",
        title=title,
        blocks=blocks,
        plots=plots,
        verdict=verdict,
        parameters=tables[0],
        methods=("secular",),
    )


def _fate(run: LongRun) -> str:
    if not run.survives:
        return f"The system does not last: {run.fate}."
    librating = [
        f"the {angle.j}:{angle.j - 1} angle of {angle.inner} and {angle.outer} librates by "
        f"±{angle.amplitude_deg:.0f}° about the periastron of {angle.periastron_of}"
        for angle in run.resonances
        if angle.amplitude_deg is not None
    ]
    state = "; ".join(librating) or "no first-order resonant angle librates"
    return f"The system survives the N-body run of {run.years:,.0f} years, and {state}."


def _secular_figure(result: Secular, title: str) -> "Figure":
    flat, theory = result.system.coplanar, result.theory
    drawing, grid = panels(title, 1 if flat else 2, height=2.6)
    strongest = theory.eccentricity.frequencies[
        np.argsort(-np.abs(theory.eccentricity.amplitudes))[:2]
    ]
    times = np.linspace(0, 3 * 2 * np.pi / np.ptp(strongest), 2000)
    years = times / DAY / YEAR_DAYS
    for companion, history in zip(
        result.system.companions, theory.eccentricity.at(times), strict=True
    ):
        grid[0, 0].plot(
            years, np.abs(history), label=f"companion {companion.label} ({companion.pb:.4g} d)"
        )
    grid[0, 0].set(ylabel="eccentricity", ylim=(0, None))
    if not flat:
        grid[1, 0].plot(
            years, np.degrees(2 * np.arcsin(np.abs(theory.inclination.at(times)).clip(0, 1))).T
        )
        grid[1, 0].set(ylabel="tilt to the invariable plane (°)", ylim=(0, None))
    grid[-1, 0].set_xlabel("years from the epoch")
    drawing.legend(loc="outside lower center", ncols=3, frameon=False)
    return drawing


@report_of.register
def encounter_report(result: Encounter) -> Report:
    title = (
        f"{result.par.pulsar}: orbit {result.companion} passes {result.mass:.3g} M☉ at "
        f"{result.distance / AU_SECONDS:.3g} AU ({result.depth:.3g} tidal radii)"
    )
    verdict = (
        f"The pair is torn apart at {result.disrupted_share:.0%} of {result.phases.size} "
        "orbital phases."
    )
    rows = [
        (
            f"Δ{name}{unit}",
            *(figure(value) for value in np.quantile(changes[np.isfinite(changes)], [0, 0.5, 1])),
        )
        for (name, changes), unit in zip(result.changes.items(), ("/d", "", "/ls"), strict=True)
        if np.isfinite(changes).any()
    ]
    table = Table("Changes where it survives", ("", "least", "median", "greatest"), rows)
    signal = (
        f"Within {result.days[-1]:.3g} days of the passage the binary's delay departs from its old "
        f"orbit by up to {figure(np.abs(result.signal).max())} s, at the par file's "
        "phase. The fall "
        f"of the centre of mass adds up to {result.largest_acceleration:.2g} /s to Ṗ/P."
    )
    plots = {"encounter.png": partial(_encounter_figure, result, title)}
    return Report(
        name="encounter",
        title=title,
        blocks=[verdict, *[table] * bool(rows), signal],
        plots=plots,
        verdict=verdict,
        parameters=table,
    )


def _encounter_figure(result: Encounter, title: str) -> "Figure":
    drawing, grid = panels(title, 2, 2, height=2.4, sharex=False)
    signal, *others = grid.flat
    signal.plot(result.days, result.signal, color=BLUE, linewidth=0.8)
    signal.set(xlabel="days from closest approach", ylabel="delay less the old orbit's (s)")
    for axis, (name, changes), unit in zip(
        others, result.changes.items(), (" (d)", "", " (lt-s)"), strict=True
    ):
        axis.plot(result.phases, changes, ".", color=BLUE)
        torn = result.phases[result.torn]
        axis.plot(
            torn,
            np.full(torn.size, 0.04),
            "x",
            color=RED,
            transform=axis.get_xaxis_transform(),
            label="torn apart",
        )
        axis.set(xlabel="orbital phase (°)", ylabel=f"Δ{name}{unit}", xlim=(-5, 360))
    if result.torn.any():
        others[0].legend(frameon=False)
    return drawing
