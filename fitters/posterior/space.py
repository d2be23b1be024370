"""The coordinates in which the posterior is nearly a ball, and the priors on them.

A point is (η, s, noise). s holds cos i of each weighed companion, and the pulsar's mass if it
varies. Osculating elements depend strongly on the masses, so η is the elements less that
dependence, in units of their errors. The change of variables keeps volumes.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fitters.fitting import FitResult
from fitters.fitting.orbits import OrbitProblem
from fitters.solving.linear import Decomposition
from timing3body.constants import SUN_SECONDS
from timing3body.errors import InputError
from timing3body.fit_coordinates import to_keywords, to_regular
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.orbits import mass_ratio, orbits_of
from timing3body.parameters import stem
from timing3body.system import System

_DRAWS = 40_000
_PULSAR_MASS_RANGE = (0.1, 10.0)


class OrbitSpace:
    def __init__(
        self, best: FitResult, problem: OrbitProblem, pulsar_mass: tuple[float, float] | None
    ) -> None:
        assert best.system is not None
        self.pattern, self.pulsar_mass = best.system, pulsar_mass
        self.centre = to_regular(best.system, float(np.median(problem.mjd)) - best.system.epoch)
        self.model = TOAModel(self.centre).tuned(problem.epochs)
        free = self.model.free_parameters
        keywords = [self.centre.free_mass(companion) for companion in self.centre.companions]
        self.weighed = [j for j, keyword in enumerate(keywords) if keyword]
        masses = [keyword for keyword in keywords if keyword]
        self._special = [*masses, "MPSR"] if "MPSR" in free else masses
        self._elements = [name for name in free if name not in self._special]
        self._varies_pulsar = "MPSR" in free or pulsar_mass is not None
        self.size = len(self._elements) + len(masses) + self._varies_pulsar

        delay = self.model.evaluate(problem.epochs, self._elements + self._special)
        whole = problem.slopes(self.centre, delay.jacobian, self._elements + self._special)
        ours = len(self._elements)
        alone, together = Decomposition.of(whole[:, :ours]), Decomposition.of(whole)
        if together.rank < len(free):
            loose = np.array(self._elements + self._special)[together.undetermined]
            raise InputError(
                f"the data do not determine {', '.join(loose)}, so there is no posterior; hold some"
            )
        self._root, self._shear = alone.covariance_root, -alone.solve(whole[:, ours:])
        self._special_root = together.covariance_root[ours:]
        values = self.centre.values()
        self._special_best = np.array([values[name] for name in self._special])

    @property
    def priors(self) -> list[str]:
        priors = ["flat in PB, A1, EPS1, EPS2, the passage times, KOM and the linear parameters"]
        if self.weighed:
            priors.append("isotropic inclinations (flat in cos i), each companion on its own")
        pulsar = "flat from 0.1 to 10" if self._varies_pulsar else f"held at {self.centre.mpsr:g}"
        if self.pulsar_mass:
            pulsar = f"normal, {self.pulsar_mass[0]:g} ± {self.pulsar_mass[1]:g}"
        return [*priors, f"the pulsar's mass {pulsar} M☉"]

    def system(self, point: Array) -> System | None:
        """The system at the sampler's `point`, or None outside the priors."""
        cosines, pulsar = self._split(point[len(self._elements) : self.size])
        lowest = 0.0 if self.centre.coplanar else -1.0
        lightest, heaviest = _PULSAR_MASS_RANGE
        if not (np.all((cosines >= lowest) & (cosines < 1)) and lightest < pulsar < heaviest):
            return None
        offsets = self._root @ point[: len(self._elements)]
        offsets = offsets + self._shear @ (self._fitted(cosines, pulsar) - self._special_best)
        shifted = self.centre.shifted(dict(zip(self._elements, offsets, strict=True)))
        companions = list(shifted.companions)
        for j, cosine in zip(self.weighed, cosines, strict=True):
            companions[j] = replace(companions[j], mratio=None, kin=math.degrees(math.acos(cosine)))
        return replace(shifted, companions=tuple(companions), mpsr=float(pulsar))

    def log_prior(self, system: System) -> float:
        """The log prior of `system`, up to a constant. It is flat in all but the pulsar's mass."""
        mean, width = self.pulsar_mass or (system.mpsr, 1.0)
        return -0.5 * ((system.mpsr - mean) / width) ** 2

    def describe(self, system: System) -> dict[str, float]:
        """The user's keywords, and the masses (M☉) and inclinations (degrees) that follow."""
        values, best = to_keywords(system, self.pattern).values(), self.pattern.values()
        free = [name for name in self.pattern.keywords() if name in self.pattern.free]
        described = {name: values[name] for name in free if name in values}
        for name in described.keys() & {"OM" + c.suffix for c in system.companions}:
            described[name] = (described[name] - best[name] + 180) % 360 + best[name] - 180
        ratios = orbits_of(system).mratio[0]
        for j in self.weighed:
            companion = system.companions[j]
            derived = {
                "MRATIO": ratios[j],
                "MASS": ratios[j] * system.mpsr,
                "KIN": companion.kin or 0.0,
            }
            described |= {name + companion.suffix: float(value) for name, value in derived.items()}
        return described | ({"MPSR": system.mpsr} if self._varies_pulsar else {})

    def locate(self, described: Mapping[str, float]) -> Array:
        """The point whose system is `described`: the inverse of `system`, then `describe`."""
        best = self.pattern.values()
        system = self.pattern.shifted({n: described[n] - best[n] for n in self.pattern.free})
        angles = [described["KIN" + system.companions[j].suffix] for j in self.weighed]
        cosines, pulsar = np.cos(np.radians(angles)), described.get("MPSR", self.centre.mpsr)
        companions = []
        for ours, central in zip(system.companions, self.centre.companions, strict=True):
            passage = central.tasc if central.t0 is None else central.t0
            regular = ours.in_node_form() if central.t0 is None else ours
            companions.append(regular.passing_near(passage or 0.0))
        values, centre = (
            replace(system, companions=tuple(companions)).values(),
            self.centre.values(),
        )
        offsets = np.array([values[name] - centre[name] for name in self._elements])
        offsets -= self._shear @ (self._fitted(cosines, pulsar) - self._special_best)
        # Elements differ in size by many decades, so each is solved for in units of its error.
        errors = np.linalg.norm(self._root, axis=1)
        elements = np.linalg.solve(self._root / errors[:, None], offsets / errors)
        return np.hstack([elements, cosines, pulsar])[: self.size]

    def approximate_draws(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` points with `rng`, from the linearised likelihood times the priors."""
        deviates = rng.standard_normal((_DRAWS, self._special_root.shape[1]))
        fitted = self._special_best + deviates @ self._special_root.T
        weight, pulsar = np.ones(_DRAWS), np.full(_DRAWS, self.centre.mpsr)
        if "MPSR" in self._special:
            pulsar = fitted[:, -1]
            if self.pulsar_mass:
                weight = np.exp(-0.5 * ((pulsar - self.pulsar_mass[0]) / self.pulsar_mass[1]) ** 2)
        elif self.pulsar_mass:
            pulsar = rng.normal(*self.pulsar_mass, _DRAWS)
        orbits, columns = orbits_of(self.centre), []
        with np.errstate(all="ignore"):
            for j, name, value in zip(self.weighed, self._special, fitted.T, strict=False):
                sine = np.sin(np.radians(value))
                cosine = np.cos(np.radians(value))
                if stem(name) == "MRATIO":
                    inside = orbits.interior[0, j] - orbits.mratio[0, j]
                    # The mass function, solved for sin i.
                    reach = orbits.x[0, j] * ((inside + value) * orbits.n[0, j]) ** (2 / 3)
                    sine = reach / (value * (pulsar * SUN_SECONDS) ** (1 / 3))
                    cosine = np.sqrt(1 - sine**2)
                    weight = weight * sine / (value * cosine.clip(0.02))
                weight = np.where((sine > 0) & (sine < 1), weight * sine, 0.0)
                columns.append(np.abs(cosine) if self.centre.coplanar else cosine)
        allowed = (pulsar > _PULSAR_MASS_RANGE[0]) & (pulsar < _PULSAR_MASS_RANGE[1])
        weight = np.where(allowed, np.nan_to_num(weight), 0.0)
        if np.count_nonzero(weight > 1e-6 * weight.max()) < 100:
            raise InputError(
                "the data put a mass far outside the priors, such as under the edge-on minimum; "
                "check the fit and the pulsar's mass first"
            )
        special = (
            np.array([*columns, pulsar] if self._varies_pulsar else columns).reshape(-1, _DRAWS).T
        )
        chosen = rng.choice(_DRAWS, count, p=weight / weight.sum())
        return np.hstack([rng.standard_normal((count, len(self._elements))), special[chosen]])

    def _split(self, special: Array) -> tuple[Array, float]:
        pulsar = special[-1] if self._varies_pulsar else self.centre.mpsr
        return special[: len(self.weighed)], pulsar

    def _fitted(self, cosines: Array, pulsar: float) -> Array:
        """The fit's own mass parameters, for the best fit's elements."""
        orbits, values = orbits_of(self.centre), []
        for j, name, cosine in zip(self.weighed, self._special, cosines.tolist(), strict=False):
            if stem(name) == "KIN":
                values.append(math.degrees(math.acos(cosine)))
            else:
                n, x = float(orbits.n[0, j]), float(orbits.x[0, j])
                inside = float(orbits.interior[0, j] - orbits.mratio[0, j])
                sine = math.sqrt(1 - cosine**2)
                values.append(mass_ratio(n, x, sine, pulsar * SUN_SECONDS, inside))
        return np.array([*values, pulsar] if "MPSR" in self._special else values)
