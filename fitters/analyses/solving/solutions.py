"""A count of the pulses as a timing model, with TOAs that carry their pulse numbers."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from fitters.analyses.solving.attempts import Attempt
from fitters.data.dataset import Dataset
from fitters.inference.counting.counts import Count
from fitters.inference.decisions import CLEAR_SIGMAS
from fitters.inputs import dataset_from_toas
from fitters.inputs.options import Settings
from fitters.inputs.toas import SIMULATED_MARK, RawTOAs
from fitters.selection.companions import without_orbits
from timing3body.parameters import NODE_FORM, PERIASTRON_FORM
from timing3body.parfile import Line, ParFile
from timing3body.parfile.orbit import is_orbital, system_lines

if TYPE_CHECKING:
    from fitters.inputs.pint_side.timing import PintTiming

_ROUND = 1e-7  # s: the largest A1·e⁴, which ELL1 leaves out
_TOGETHER = {"EPS1": "EPS2", "PMRA": "PMDEC", "PMELONG": "PMELAT"}


@dataclass(frozen=True, eq=False)
class Solution:
    """One count of the pulses, which gives every TOA a pulse number, as a timing model.

    Attributes
    ----------
    weight : float
        Its probability.
    count : Count
        The turns to add to each TOA, and the changes of the parameters that follow.
    attempt : Attempt
        The data and the starting model from which it was counted.
    """

    weight: float
    count: Count = field(repr=False)
    attempt: Attempt = field(repr=False)

    @property
    def values(self) -> dict[str, tuple[float, float]]:
        """Each parameter with its error, under the priors, in the unit that a fit gives it."""
        start, count = self.attempt.start.par.system, self.count
        first = {p.name: float(p.value) for p in self.attempt.data.timing.parameters}
        first |= start.values() if start else {}
        errors = np.linalg.norm(count.root, axis=1)
        rows = zip(self.attempt.names, count.offsets.tolist(), errors.tolist(), strict=True)
        return {name: (first[name] + offset, error) for name, offset, error in rows if error}

    @cached_property
    def toas(self) -> RawTOAs:
        """The TOAs, with the pulse numbers of this count."""
        toas = cast("PintTiming", self.attempt.data.timing).toas
        assert toas.pulse_number is not None
        return replace(toas, pulse_number=toas.pulse_number - self.count.turns)

    def numbered_tim(self) -> str:
        """The TOAs with their pulse numbers, as a FORMAT 1 file."""
        timing = cast("PintTiming", self.attempt.data.timing)
        return replace(timing, toas=self.toas).numbered_tim()

    @cached_property
    def held(self) -> set[str]:
        """The terms to hold in a fit.

        They are the optional ones that are not significant, and any that the TOAs measure no better
        than the priors do.
        """
        attempt, values = self.attempt, self.values
        steps = dict(zip(attempt.names, self.count.offsets, strict=True))
        needed = {name for name in values if abs(steps[name]) > CLEAR_SIGMAS * values[name][1]}
        for name, other in _TOGETHER.items():
            for suffix in {own.removeprefix(name) for own in values if own.startswith(name)}:
                pair = {name + suffix, other + suffix}
                needed |= pair if pair & needed else set()
        held = set(attempt.start.optional - needed) & values.keys()
        widths = np.max([prior.errors for prior in attempt.priors], axis=0)
        arrivals, first = attempt.arrivals, widths.size - attempt.arrivals.is_jump.size
        orbits = self.count.columns[:, :first] * arrivals.period[:, None]
        columns = np.hstack([orbits, arrivals.design]) / arrivals.sigma[:, None]
        is_jump = np.append(np.zeros(first, bool), arrivals.is_jump)
        scaled = columns * np.where(is_jump, 1.0, widths)
        while True:
            free = [k for k, name in enumerate(attempt.names) if name not in held]
            ridge = np.linalg.qr(np.vstack([scaled[:, free], 1e-3 * np.eye(len(free))]), mode="r")
            errors = np.linalg.norm(np.linalg.inv(ridge), axis=1) * ~is_jump[free]
            errors[[attempt.names[k] == "F0" for k in free]] = 0.0
            if errors.max() < 1:
                return held
            held.add(attempt.names[free[int(errors.argmax())]])

    @cached_property
    def par(self) -> ParFile:
        """The timing model, with the `held` terms frozen."""
        attempt, system, unused = self.attempt, self.count.system, self.unused
        steps = self.count.offsets * [name not in unused for name in attempt.names]
        if system:
            shapes = {name: 0.0 for name in unused if name in system.free}
            system = replace(system.changed(shapes), free=system.free - self.held)
        timing = replace(cast("PintTiming", attempt.data.timing), toas=self.toas)
        timing = timing.advanced(steps[-len(timing.parameters) :], system)
        errors = dict.fromkeys(attempt.names, 0.0) | {n: e for n, (_, e) in self.values.items()}
        lines = (
            Line(x.keyword, (x.word,)) if x.keyword in self.held else x
            for x in timing.par_lines(attempt.data.par, errors)
        )
        return replace(attempt.data.par, timing=tuple(lines), system=system)

    @property
    def unused(self) -> Collection[str]:
        """The optional terms that are held, and so get no step from this count."""
        return self.held & self.attempt.start.optional

    def par_text(self) -> str:
        mark = f" {SIMULATED_MARK}." * self.attempt.data.simulated
        head = f"# timing3body solve: a count with probability {self.weight:.4f}.{mark}\n"
        return head + self.par.dialect.mark() + with_ordinary_binary(self.par).text()

    def dataset(self, settings: Settings) -> Dataset:
        """The numbered TOAs, without the orbits that were only proposed to help the count."""
        par, before = self.par, self.attempt.start.before_ranking
        if before and par.system:
            known = {c.suffix for c in before.par.system.companions} if before.par.system else set()
            proposed = (c for c in par.system.companions if c.suffix not in known)
            par = replace(par, system=without_orbits(par.system, *proposed))
        return dataset_from_toas(with_ordinary_binary(par), self.toas, settings)

    def to_dict(self) -> dict[str, Any]:
        parameters = {name: {"value": v, "error": e} for name, (v, e) in self.values.items()}
        return {
            "weight": self.weight,
            "noise": self.count.noise,
            "parameters": parameters,
            "outliers": [
                self.attempt.data.place(int(row)) for row in np.flatnonzero(~self.count.is_used)
            ],
        }


def with_ordinary_binary(par: ParFile, errors: Mapping[str, float] | None = None) -> ParFile:
    """`par` with a lone plain ellipse as BINARY ELL1 or DD, which every timing program reads.

    `errors` are written beside the elements. Any other par file is returned as it is.
    """
    system = par.system
    if system is None or par.pint_binary or len(system.companions) > 1 or system.uses_masses:
        return par
    (orbit,) = system.companions
    if orbit.terms() or orbit.suffix:
        return par
    errors, is_round = dict(errors or {}), orbit.a1 * orbit.eccentricity**4 < _ROUND
    if not is_round:
        shape = max(errors.get(name, 0.0) for name in ("EPS1", "EPS2"))
        turn = shape / orbit.eccentricity
        passage = math.hypot(errors.get("TASC", 0.0), turn * orbit.pb / math.tau)
        errors |= {"ECC": shape, "OM": math.degrees(turn), "T0": passage}
        free = {"T0", *PERIASTRON_FORM * ("EPS1" in system.free)} | system.free - set(NODE_FORM)
        system = replace(system, companions=(orbit.in_periastron_form(),), free=frozenset(free))
    kept = ("PB", "A1", *NODE_FORM, *PERIASTRON_FORM)
    lines = [line for line in par.timing if not is_orbital(line.keyword)]
    lines.append(Line("BINARY", ("ELL1" if is_round else "DD",)))
    lines += [line for line in system_lines(system, errors) if line.keyword in kept]
    return replace(par, timing=tuple(lines), system=None)
