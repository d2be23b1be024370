"""The table that a timing paper prints, with a column for each solution; and astropy's form."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from fitters.analyses.fitting import FitResult
from fitters.data.parameters import astropy_unit
from fitters.report.blocks import Table
from fitters.report.keywords import described, unit_of
from fitters.report.model_rows import Row, rows_of
from fitters.results.wording import LINKED_MIRROR, digits
from timing3body import __version__
from timing3body.numerics import Array

if TYPE_CHECKING:
    import astropy.table

_MOST_ALIKE = 12  # more rows of one kind, such as DMX, are left to the par file
_KINDS = "assumed", "measured", "noise", "derived"
_DERIVED_FIRST = "assumed", "derived", "measured", "noise"
_ROWS_IN_ONE_FLOAT = 44  # without the headings of the sections


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelTable:
    """The table of a fitted timing model, which can be written for a paper or for astropy.

    `columns` has the rows of each solution of the `fit`, and `summaries` its statistics. `matrix`
    is the covariance of the parameters `names`.
    """

    fit: FitResult
    caption: str
    columns: Sequence[Sequence[Row]]
    summaries: Sequence[Mapping[str, str]]
    names: Sequence[str]
    matrix: Array
    overall: Sequence[Row] = ()  # of a posterior over all its solutions

    def for_paper(self) -> Table:
        """The table as texts, in sections, with a column for each solution."""
        count = len(self.columns)
        cells = [{_key(row): row for row in column} for column in self.columns]
        first: dict[tuple[str, str], Row] = {}
        for column in cells:
            first |= {key: row for key, row in column.items() if key not in first}
        shown = [row for row in _collapsed(list(first.values())) if row.name != "OFFSET"]
        rows = [("Data and assumptions",), *((a, *[b] * count) for a, b in _facts(self.fit))]
        if not any(row.name == "UNITS" for row in shown):
            rows.append((described("UNITS")[0], *["TDB"] * count))
        # A long table is split over several floats, and the masses belong in the first.
        kinds = _DERIVED_FIRST if len(rows) + len(shown) > _ROWS_IN_ONE_FLOAT else _KINDS
        shown.sort(key=lambda row: self._place(row, kinds))
        for section, members in groupby(shown, self._section):
            rows += [(section,)] if section else []
            for row in members:
                texts = [_text(row, column) for column in cells]
                rows.append((_label(row), *texts))
        rows.append(("Fit",))
        rows += [(name, *(each[name] for each in self.summaries)) for name in self.summaries[0]]
        header = ["Value"] if count == 1 else [f"Solution {k + 1}" for k in range(count)]
        return Table(self.caption, ("Parameter", *header), rows)

    def _place(self, row: Row, kinds: Sequence[str]) -> tuple[int, str]:
        """The sort key of `row`: the place of its kind in `kinds`, and then its orbit."""
        return kinds.index(row.kind), self._orbit(row) or (
            "z" if row.name.startswith("TILT") else ""
        )

    def _orbit(self, row: Row) -> str:
        """The label of the orbit in whose section `row` belongs, or an empty text."""
        return "" if row.kind in ("assumed", "noise") else described(row.name)[2]

    def _section(self, row: Row) -> str:
        """The heading of the section that `row` belongs in; empty for an assumed value."""
        if row.kind == "noise":
            return f"Noise, {'fitted' if self.fit.noise_fit else 'held'}"
        if row.kind == "assumed":
            return ""
        if row.name.startswith("TILT"):
            return "Derived: the system"
        orbit = self._orbit(row)
        return f"{row.kind.capitalize()}: {f'orbit {orbit}' if orbit else 'the pulsar'}"

    def for_astropy(self) -> "astropy.table.Table":
        """An astropy table of the best solution or the whole posterior, with a row for each number.

        Settings that are not numbers go into its `meta`.
        """
        from astropy.table import Table as Columns

        everything = self.overall or self.columns[0]
        rows = [row for row in everything if row.kind != "assumed" or row.value == row.value]
        rows.sort(key=lambda row: row.kind != "measured")
        numbers = {name: name for name in ("value", "error", *["low", "high"] * bool(self.overall))}
        numbers |= {} if self.overall else {"robust_error": "error"}
        settings = {row.name: row.text for row in everything if row not in rows}
        return Columns(
            {
                "name": [_name(row) for row in rows],
                **{
                    k: np.array([getattr(row, n) for row in rows], float)
                    for k, n in numbers.items()
                },
                "unit": [astropy_unit(row.unit) for row in rows],
                "kind": [row.kind for row in rows],
                "description": [described(row.name)[0] for row in rows],
            },
            meta={
                "pulsar": self.fit.data.par.pulsar,
                "simulated": self.fit.data.simulated,
                "converged": self.fit.converged,
                "is_solution": self.fit.is_solution,
                **dict(_facts(self.fit)),
                **settings,
            },
        )

    def covariance(self) -> "astropy.table.Table":
        """The covariance matrix as an astropy table, indexed by the parameters' names."""
        from astropy.table import Table as Columns

        units = {_name(row): astropy_unit(row.unit) for row in self.overall or self.columns[0]}
        columns = dict(zip(self.names, self.matrix.T, strict=True))
        table = Columns(
            {"name": list(self.names), "unit": [units.get(n, "") for n in self.names], **columns}
        )
        table.add_index("name")
        return table


def model_table(fit: FitResult) -> ModelTable:
    """The table of the timing model of `fit`, with a column for each of its solutions."""
    fits = fit.solution_fits()
    state = "" if fit.converged else ", which DID NOT CONVERGE"
    state = state if fit.is_solution else ", which is NO SOLUTION"
    caption = (
        f"The {fit.dynamics} fit{state}, with the unscaled 1σ error of "
        f"the last digits in brackets. {conventions(fit)}"
    )
    return ModelTable(
        fit=fit,
        caption=caption,
        columns=[rows_of(each) for each in fits],
        summaries=[dict(_statistics(each)) for each in fits],
        names=fit.fitted_names,
        matrix=fit.covariance,
    )


def conventions(fit: FitResult) -> str:
    """What a reader must know to rebuild the model from its table."""
    parts = [f"Keywords are those of timing3body {__version__}; a term that is not listed is zero."]
    if (system := fit.system) is not None and (masses := fit.masses) is not None:
        if system.dynamics != "keplerian":
            parts.append("The orbits' elements are osculating Jacobi elements at OSCEPOCH.")
        if not masses.pulsar_measured:
            parts.append("Masses and axes rest on the assumed MPSR.")
        if not all(companion.measured for companion in masses.companions):
            parts.append("An axis also rests on any held, Shapiro or minimum mass.")
        if any(c.measured for c in masses.companions) and not masses.mirror_excluded:
            parts.append(LINKED_MIRROR)
    return " ".join(parts)


def _facts(fit: FitResult) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each fact about the data, the priors and the constraints."""
    data = fit.data
    mjd = np.asarray(data.timing.mjd, float)
    yield "MJD range", f"{mjd.min():.0f}–{mjd.max():.0f}"
    yield f"Number of {'simulated ' * data.simulated}TOAs", f"{data.n_toas:,}"
    if data.observatories is not None:
        for name, count in Counter(data.observatories.tolist()).most_common():
            yield f"TOAs from {name}", f"{count:,}"
    if data.dms:
        yield "Number of wideband DMs", f"{data.dms.count:,}"
    if data.clipped:
        yield "TOAs left out as outliers", f"{len(data.clipped):,}"
    if data.weights is not None:
        yield "TOAs weighted for outliers", "Y"
    for prior in fit.priors:
        yield f"Prior on {prior.name}", f"{prior.mean:.15g} ± {prior.width:g}"
    for line in fit.constraints.lines():
        kind, _, rule = line.partition(": ")
        yield kind.capitalize(), rule


def _statistics(fit: FitResult) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for χ², the rms residual and any limit on SEPDELTA."""
    yield "χ² / degrees of freedom", f"{fit.chi2:,.1f} / {fit.dof:,}"
    if fit.priors:
        yield "χ² of the priors", f"{fit.prior_chi2:.2f}"
    yield "Weighted rms residual (µs)", digits(fit.wrms * 1e6, 3)
    if fit.white_wrms is not None:
        yield "The same without the correlated noise (µs)", digits(fit.white_wrms * 1e6, 3)
    if limit := fit.sepdelta:
        scaled = "" if limit.error_scale == 1 else f", error scaled by {limit.error_scale:.2f}"
        yield f"95% limit on the size of SEPDELTA{scaled}", f"{limit.limit_95:.3g}"


def _key(row: Row) -> tuple[str, str]:
    return row.name, row.selector


def _name(row: Row) -> str:
    """A row's unique name: a fitted JUMP has its own number, but a held line needs its selector."""
    return row.name if row.kind == "measured" else f"{row.name} {row.selector}".strip()


def _family(row: Row) -> str:
    """The keyword without its number, if `row` is in a series such as DMX; else empty."""
    is_one_of_many = row.selector or re.fullmatch(r".*_\d{4}|(WAVE|IFUNC)\d+", row.name)
    return re.sub(r"_?\d+$", "", row.name) if is_one_of_many else ""


def _collapsed(rows: Sequence[Row]) -> Iterator[Row]:
    """Yield the `rows`, but for a long series such as DMX only one row that counts its members."""
    counts, done = Counter((_family(row), row.kind) for row in rows), set()
    for row in rows:
        if not (family := _family(row)) or (count := counts[family, row.kind]) <= _MOST_ALIKE:
            yield row
        elif (family, row.kind) not in done and not re.fullmatch(r"DMX(R\d|F\d|EP)", family):
            done.add((family, row.kind))
            yield replace(row, name=family, selector="", unit="", text=f"{count}, in the par file")


def _text(row: Row, column: Mapping[tuple[str, str], Row]) -> str:
    """The cell for `row` in one solution's `column`, or a dash if that solution lacks it."""
    if _key(row) not in column:
        return row.text if row.text.endswith("par file") else "–"
    own = column[_key(row)]
    return own.text if own.text_unit == row.text_unit else f"{own.text} {own.text_unit}"


def _label(row: Row) -> str:
    """The first cell of `row` in a paper: its description, its keyword and its unit."""
    name = described(row.name)[0]
    keyword = f"{_family(row)} {row.selector}" if row.selector else row.name
    if row.kind == "assumed" and (orbit := described(row.name)[2]):
        name = f"Orbit {orbit}: {name[:1].lower()}{name[1:]}"
    unit = row.text_unit or unit_of(row.text, row.unit)
    label = name if row.kind == "derived" else ", ".join(filter(None, (name, keyword)))
    return f"{label} ({unit})" if unit else label


def plain_table(table: Table) -> "astropy.table.Table":
    """A report's `table` as an astropy table. The first column is `name`; numbers become floats."""
    from astropy.table import Table as Columns

    names = ["name", *(name or f"column {k}" for k, name in enumerate(table.header) if k)]
    columns: dict[str, Sequence[str] | Sequence[float]] = {}
    for k, name in enumerate(names):
        columns[name] = texts = [row[k] for row in table.rows]
        with suppress(ValueError):
            if k:
                unknown = ("", "–", "not within this span")
                columns[name] = [
                    np.nan if text in unknown else float(text.replace(",", "")) for text in texts
                ]
    return Columns(columns, meta={"title": table.title})
