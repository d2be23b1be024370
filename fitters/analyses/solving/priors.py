"""What is known at a discovery: the par file's errors, and defaults where it states none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fitters.analyses.distant.from_par import stated_errors
from fitters.inference.counting.counts import Widths
from fitters.inputs.table.model import MOTION, POSITION
from timing3body.parameters import NODE_FORM, PERIASTRON_FORM, stem
from timing3body.parfile import Line, ParFile
from timing3body.parfile.sky import sky_of
from timing3body.system import System

_KEPLER = ("PB", "A1", *NODE_FORM)
_BEAM = 3 / 60  # degrees: the default error of a position
_MOTION, _DM = 30.0, 0.5  # mas a year; pc/cm³
_SPIN = 2e-7  # of F0
_ORBIT = 1e-3  # of A1; in radians, of the orbital phase; and in cycles, of its drift in the span
# The sizes of F1/F0 (1/s), with their priors. No young pulsar spins faster than 62 Hz.
_RECYCLED = {1e-17: 0.7, 3e-16: 0.3}
_ANY_AGE = {1e-16: 0.35, 3e-15: 0.35, 1e-13: 0.25, 3e-12: 0.05}
_FASTEST_YOUNG = 65.0  # Hz; above it, only the recycled sizes apply
# Factors on the stated errors and on the defaults, with their priors.
_FACTORS = {(1.0, 0.1): 0.3, (1.0, 1.0): 0.35, (2.2, 1.0): 0.25, (5.0, 5.0): 0.1}
_ALIASES = {"RA": "RAJ", "DEC": "DECJ", "LAMBDA": "ELONG", "BETA": "ELAT"}
_USUAL = ("F0", "F1", "DM", *POSITION, *MOTION)


@dataclass(frozen=True)
class Start:
    """A timing model from which the pulses are counted, with the priors of its parameters.

    Attributes
    ----------
    par : ParFile
        The model, with all that is uncertain free. Orbits without drifts are in EPS1, EPS2 and
        TASC.
    errors : dict of float
        The 1σ errors that are known, by keyword, in the units of a fit. The rest get defaults.
    optional : frozenset of str
        The free terms that the user did not ask to fit.
    log_prior : float
        ln of the prior probability of this start, among all that are tried.
    rate_error : float or None
        The relative error of the model's spin frequency at any one time, if measured periods show
        it to be less than the priors allow.
    before_ranking : Start or None
        If a ranking of hypotheses has added to the orbits, the start before it did.
    """

    par: ParFile
    errors: Mapping[str, float]
    optional: frozenset[str]
    log_prior: float = 0.0
    rate_error: float | None = None  # as in `count_turns`
    before_ranking: "Start | None" = None  # if the ranking has added to the orbits

    @property
    def position_error(self) -> float:
        """The 1σ error of the pulsar's position, in radians."""
        return math.radians(self.errors.get("DECJ", self.errors.get("ELAT", _BEAM)))

    def priors(self, names: Sequence[str], span: float) -> list[Widths]:
        """A mixture of normal priors for the parameters `names`, for TOAs that `span` so many days.

        Its components differ in the size of F1, and in factors on the stated and the default
        errors.
        """
        spin = float(line.number) if (line := self.par.find("F0")) else 1.0
        rates = _RECYCLED if spin > _FASTEST_YOUNG else _ANY_AGE
        defaults, found = self._defaults(spin, span), dict[tuple[float, ...], float]()
        for ((stated, usual), first), (rate, second) in product(_FACTORS.items(), rates.items()):
            known = {name: usual * size for name, size in defaults.items()} | {"F1": rate * spin}
            known |= {name: stated * error for name, error in self.errors.items()}
            widths = tuple(known.get(name, 0.0) for name in names)
            found[widths] = found.get(widths, 0.0) + first * second
        return [Widths(self.log_prior + math.log(p), np.array(w)) for w, p in found.items()]

    def _defaults(self, spin: float, span: float) -> dict[str, float]:
        """The default 1σ prior width of each parameter, for an F0 of `spin` Hz and `span` days.

        A flagged term that has no default of its own gets its own size as its width.
        """
        sizes = self.par.system.values() if self.par.system else {}
        flagged = (x for x in self.par.timing if x.free and x.keyword not in (*POSITION, "JUMP"))
        sizes |= {line.keyword: float(line.number) for line in flagged}
        found = {name: abs(size) for name, size in sizes.items()}
        shrink = 1.0
        if latitude := self.par.find("DECJ", "DEC", "ELAT", "BETA"):
            shrink = max(math.cos(math.radians(latitude.sexagesimal)), 0.01)
        found |= {"RAJ": _BEAM / 15 / shrink, "DECJ": _BEAM, "ELONG": _BEAM / shrink, "ELAT": _BEAM}
        found |= {"F0": max(_SPIN * spin, 1e-6), "DM": _DM, **dict.fromkeys(MOTION, _MOTION)}
        for name in sizes:
            suffix = name.removeprefix(stem(name))
            period, size = (sizes.get(key + suffix, 0.0) for key in ("PB", "A1"))
            own = {
                "PB": _ORBIT * period * min(period / span, 1.0),
                "A1": _ORBIT * size,
                **dict.fromkeys(("TASC", "T0"), _ORBIT * period / math.tau),
                **dict.fromkeys(("EPS1", "EPS2", "ECC"), 2 * _ORBIT),
                "OM": math.degrees(_ORBIT),
            }
            found[name] = own.get(stem(name), found[name])
        return found

    def with_orbits(self, system: System, errors: Mapping[str, float], log_prior: float) -> "Start":
        """This start with the fitted orbits of `system`, their `errors`, and `log_prior` added.

        A circular orbit gets EPS1 and EPS2 as optional terms, since it may be slightly eccentric.
        """
        uncertain, known = _uncertain(system, errors)
        system = replace(uncertain, free=uncertain.free | system.free)
        shapes = {
            name
            for name in system.free - errors.keys() - self.errors.keys()
            if stem(name) in ("EPS1", "EPS2")
        }
        return Start(
            self.par.with_system(system),
            {**known, **self.errors, **errors},
            self.optional - errors.keys() | shapes,
            self.log_prior + log_prior,
            self.rate_error,
        )


def start_of(par: ParFile) -> Start:
    """Turn a discovery's par file into a `Start`, with its stated errors as the priors.

    The spin, the position, the DM and the orbits are freed. So is the proper motion, unless it is
    stated without an error. Flagged terms stay free.
    """
    errors = {_ALIASES.get(name, name): error for name, error in stated_errors(par).items()}
    # A par file gives these in seconds of time and of arc.
    errors |= {name: errors[name] / 3600 for name in ("RAJ", "DECJ") if name in errors}
    added = [] if par.find("F1") else ["F1"]
    if (sky := sky_of(par.timing)) and not any(map(par.find, MOTION)):
        added += ["PMELONG", "PMELAT"] if sky.ecliptic else ["PMRA", "PMDEC"]
    lines = [*par.timing, *(Line(name, ("0",)) for name in added)]
    held_motion = {x.keyword for x in par.timing if x.keyword in MOTION} - errors.keys()
    freed = [x for x in lines if x.keyword in _USUAL and not (x.free or x.keyword in held_motion)]
    timing = tuple(replace(x, fields=(x.word, "1")) if x in freed else x for x in lines)
    par = replace(par, timing=timing)
    optional = {line.keyword for line in freed} & {"DM", *MOTION}
    if par.system is None and par.find("BINARY") and par.why_pint_keeps_binary() is None:
        par = par.with_binary_as_companion()
        par = par.with_system(par.require_system().under("keplerian"))
    if given := par.system:
        system, errors = _uncertain(given.under("keplerian" if par.mean_elements else None), errors)
        circles = [c.suffix for c in given.companions if not c.eccentricity]
        optional |= {name + suffix for suffix in circles for name in ("EPS1", "EPS2")} - given.free
        par = par.with_system(system)
    return Start(par, errors, frozenset(optional))


def _uncertain(system: System, errors: Mapping[str, float]) -> tuple[System, dict[str, float]]:
    """`system` with its Keplerian elements and flagged terms free, and the errors that follow."""
    known, free, companions = dict(errors), set[str](), []
    for c in system.companions:
        own = {name: errors.get(name + c.suffix) for name in (*PERIASTRON_FORM, "A1")}
        turn = math.radians(own["OM"] or 0.0)
        if own["T0"] and not c.drifts:
            # In a round orbit, the errors of T0 and OM mostly cancel.
            is_round = abs(own["T0"] * math.tau / c.pb - turn) < turn / 10
            known["TASC" + c.suffix] = own["T0"] * (max(c.eccentricity, 0.01) if is_round else 1.0)
        shape = math.hypot(own["ECC"] or 0.0, c.eccentricity * turn)
        # An eccentricity that was not noticed has an effect no larger than the error of A1.
        if shape := shape or 2 * (own["A1"] or 0.0) / c.a1:
            known = {"EPS1" + c.suffix: shape, "EPS2" + c.suffix: shape} | known
        companions.append(orbit := c if c.drifts else c.in_node_form())
        free |= {n + c.suffix for n in (*_KEPLER, *PERIASTRON_FORM) if n in orbit.given()}
        free |= {name + c.suffix for name in c.terms()} & system.free
    return replace(system, companions=tuple(companions), free=frozenset(free)), known
