"""Make a par file and its TOAs, and set our reading of them beside tempo2's."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

import fitters
from fitters.inference.best_fit import best_fit
from tests.tempo2.terms import ALWAYS, BINARIES, PLACES, SCALES, TIMING
from timing3body import InputError, TOAModel
from timing3body.parfile import parse_par
from timing3body.parfile.dm_model import NODES
from timing3body.parfile.tempo2 import UNLIKE, differences_at_the_barycentre

RESIDUALS, ERRORS = 10e-9, 0.01  # the agreement that is asked for: seconds, and a share
# Our names for tempo2's, and the factors from its units of an error to ours.
_NAMES = {"LAMBDA": "ELONG", "BETA": "ELAT", "PMLAMBDA": "PMELONG", "PMBETA": "PMELAT"}
_NAMES |= {"E": "ECC", "XDOT": "A1DOT", "STIG": "STIGMA", "EXPPH_1": "EXPDIPAMP_1"}
_UNITS = {"RAJ": 1 / 3600, "DECJ": 1 / 3600, "EPS1DOT": 1e12, "EPS2DOT": 1e12}


@dataclass(frozen=True)
class Case:
    terms: tuple[str, ...] = ()
    place: str = "equatorial"
    scale: str = "TDB"
    site: str = "pks"
    moving: bool = True
    fitted_share: float = 1.0
    seed: int = 0

    def transits(self, days):
        """The troposphere's delay is not defined under the horizon."""
        longitude = {"equatorial": 258.5, "ecliptic": 256.1, "lambda": 60.0}[self.place]
        transit = 51544.5 + (longitude - 280.46 - 148.26) / 360.9856474
        return transit + np.round((days - transit) / 0.99726957) * 0.99726957

    def edges(self):
        """Two dates, at which the site's time is minutes behind and ahead of the barycentre's."""
        return self.transits(np.array([55545.0, 56455.0]))

    def par_text(self):
        rng, (position, motion) = np.random.default_rng(self.seed), PLACES[self.place]
        text = ", ".join([ALWAYS, SCALES[self.scale], position, motion * self.moving, *self.terms])
        for name, date in zip(("EARLY", "LATE"), self.edges(), strict=True):
            text = re.sub(rf"\b{name}\b", f"{date:.8f}", text)
        lines = {}
        for line in filter(None, map(str.strip, text.split(","))):
            keyword = line.split()[0]
            is_free = rng.uniform() < self.fitted_share or keyword == "F0"
            is_free &= not (self.site == "@" and _NEEDS_A_SITE.fullmatch(keyword))
            is_repeated = "-f" in line or keyword in NODES
            lines[line if is_repeated else keyword] = line.replace("*", " 1" if is_free else " 0")
        return "\n".join([*lines.values(), "MODE 1", *["CLK TT(TAI)"] * ("CLK" not in lines), ""])


_NEEDS_A_SITE = re.compile(r"RAJ|DECJ|ELONG|ELAT|LAMBDA|BETA|PM\w+|PX|DM\w*|NE_SW|FD\w+|KOM|KIN")


@dataclass(frozen=True)
class Outcome:
    """`residuals` is the largest difference (s). `errors` has our share of each that differs."""

    refusal: str = ""
    remarks: tuple[str, ...] = ()
    residuals: float = 0.0
    errors: tuple[tuple[str, float], ...] = ()

    @property
    def agrees(self):
        return not self.refusal and self.residuals < RESIDUALS and not self.errors


def _write_toas(tempo2, case):
    """Three frequencies a day, some of them within one second, at pulses by tempo2's model."""
    rng = np.random.default_rng([case.seed, 1])
    days = np.sort(rng.uniform(55000, 57000, 50))
    days = case.transits(days) + rng.uniform(-0.1, 0.1, days.size)
    days = np.sort([*days, *(edge + lag / 86400 for edge in case.edges() for lag in (-30, 30))])
    rows = [
        (
            Decimal(day + lag),
            mhz,
            rng.uniform(0.5, 1.5),
            rng.choice(["A", "B"]) if lag > 1e-3 else f,
        )
        for day, f in zip(days, rng.choice(["A", "B"], days.size), strict=True)
        for lag, mhz in ((0, 700.0), (4e-6, 1400.0), (0.02, round(rng.uniform(900, 3100), 3)))
    ]
    late = {}
    for _ in range(3):
        lines = (
            f" toa{n} {mhz} {mjd - Decimal(late.get(f'toa{n}', 0) / 86400):.17f} {error:.3f} "
            f"{case.site} -f {flag}"
            for n, (mjd, mhz, error, flag) in enumerate(rows)
        )
        (tempo2.folder / "a.tim").write_text("\n".join(["FORMAT 1", *lines, ""]))
        residuals = tempo2.residuals()
        late = {name: late.get(name, 0) + value for name, value in residuals.items()}
    return residuals


def compared(tempo2, case):
    files = tempo2.folder / "a.par", tempo2.folder / "a.tim"
    files[0].write_text(case.par_text())
    theirs = _write_toas(tempo2, case)
    try:
        data = fitters.load(*files, clock_dir=tempo2.clock_dir, cache=False)
        dynamics = "keplerian" if data.par.system else None
        ours = data.timing.observed - _fixed_orbits(data)
        parameters = best_fit(data, dynamics).parameters
    except InputError as error:
        return Outcome(refusal=str(error))
    difference = ours - np.array([theirs[name] for name in data.labels["name"]])
    shares = []
    for keyword, error in tempo2.errors().items():
        name = _NAMES.get(keyword, keyword)
        if name == "PB" and "FB0" in parameters:
            name, error = "FB0", error * 86400 * parameters["FB0"].value ** 2
        mine = parameters[name].error if name in parameters else np.nan
        if not abs((share := mine / (error * _UNITS.get(keyword, 1) or np.nan)) - 1) < ERRORS:
            shares.append((keyword, float(share)))
    return Outcome(
        remarks=(*data.notes, *data.warnings),
        residuals=float(np.abs(difference - difference.mean()).max()),
        errors=tuple(shares),
    )


def misreadings(tempo2, case):
    """How far tempo2's own residuals move (s) if the case's term is read in each wrong way."""
    (term,), par = case.terms, tempo2.folder / "a.par"
    par.write_text(case.par_text())
    right = _write_toas(tempo2, case)
    wrong = {
        "sign": re.sub(_SIZE, lambda m: f" {-float(m[1])}", term),
        "unit": re.sub(_SIZE, lambda m: f" {float(m[1]) / 2}", term),
        # As if every date were compared with the time at the barycentre.
        "time": re.sub(r"\b5\d{4}\b|EARLY|LATE", lambda m: _later(m[0], case), term),
    }
    moves = {}
    for name in (name for name, text in wrong.items() if text != term):
        par.write_text(replace(case, terms=(wrong[name],)).par_text())
        moves[name] = np.ptp([value - right[toa] for toa, value in tempo2.residuals().items()])
    return moves


_SIZE = re.compile(r"(?<!FUNC)(?<!SWM)(?<!700)(?<!DMX) (?!5\d{4}|700|0[, ]|0$)(-?\d[\d.e-]*)")


def _later(date, case):
    early, late = case.edges()
    return f"{float({'EARLY': early, 'LATE': late}.get(date, date)) + 300 / 86400:.8f}"


def _fixed_orbits(data):
    system = data.par.system
    return TOAModel(system.under("keplerian")).evaluate(data.timing.epochs).seconds if system else 0


def assert_accounted_for(case, outcome):
    """It agrees, or is refused or noted by the name of one of its keywords."""
    keywords = {
        line.split()[0].upper() for term in case.terms for line in term.split(",") if line.strip()
    }
    said = " ".join([outcome.refusal, *(r for r in outcome.remarks if r.startswith(UNLIKE))])
    assert outcome.agrees or keywords & set(re.findall(r"\w+", said)) - {"BINARY"}, (case, outcome)


def at_random(seed):
    """Several terms at once, but none that is known to differ, and would excuse the rest."""
    rng = np.random.default_rng(seed)
    frame = {
        "place": str(rng.choice(list(PLACES))),
        "scale": str(rng.choice(list(SCALES))),
        "site": str(rng.choice(["pks", "pks", "@"])),
        "moving": rng.uniform() < 0.7,
        "fitted_share": 0.7,
        "seed": seed,
    }

    def is_plain(terms):
        try:
            par = parse_par(Case(terms, **frame).par_text().splitlines(), "a.par")
        except InputError:
            return False
        notes = [*par.notes, *differences_at_the_barycentre(par.timing) * (frame["site"] == "@")]
        return not any(note.startswith(UNLIKE) for note in notes)

    groups = [(0.25, choices) for choices in TIMING.values()] + [(0.7, BINARIES)]
    terms = ()
    for term in (str(rng.choice(choices)) for chance, choices in groups if rng.uniform() < chance):
        terms += (term,) * is_plain((*terms, term))
    return Case(terms, **frame)
