"""The coordinates in which the posterior is nearly spherical, and the priors on them.

A point is (η, s, noise). s holds cos i of each weighed companion, any loose period, and the
pulsar's mass if it varies. The other elements depend strongly on those, so η is the elements less
that dependence, in units of their errors. The change of variables keeps volumes.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from fitters.inference.least_squares import OrbitProblem
from fitters.inference.optimum import Optimum
from fitters.inference.orientations import has_mirror_image
from fitters.numerics.linear import Decomposition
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
_LOOSE, _PERIOD_REACH = 0.01, 5.0  # a period's error over itself; and in such errors


class OrbitSpace:
    """The sampler's coordinates (η, s) for the orbits around the minimum `best`.

    s has cos i of each companion with a free mass, any poorly measured period, and the pulsar's
    mass if it varies. η has the other elements, decorrelated and in units of their errors.
    `pulsar_mass` is the mean and width (M☉) of a normal prior. Each OM is reported within half a
    turn of that in `near`.

    `directions` are orthonormal, in the rows of the `problem`'s residuals: those in which each of η
    moves the model, and then those that the masses add. For projections a along them, the residuals
    are about `residual_columns`·(1, a), in seconds.

    Any `mirror` image has the same delays, but a prior on an angle tells it apart.
    """

    def __init__(
        self,
        best: Optimum,
        problem: OrbitProblem,
        pulsar_mass: tuple[float, float] | None,
        near: System | None = None,
    ) -> None:
        assert best.system is not None
        self.pattern, self.pulsar_mass = best.system, pulsar_mass
        self._near = (near or best.system).values()
        self.centre = to_regular(best.system, float(np.median(problem.mjd)) - best.system.epoch)
        self.mirror: Literal["none", "alike", "apart"] = "none"
        if has_mirror_image(self.centre):
            on_angles = any(stem(prior.name) in ("KIN", "KOM") for prior in best.priors)
            self.mirror = "apart" if on_angles else "alike"
        self.model = TOAModel(self.centre).tuned(problem.epochs)
        free = self.model.free_parameters
        keywords = [self.centre.free_mass(companion) for companion in self.centre.companions]
        self.weighed = [j for j, keyword in enumerate(keywords) if keyword]
        masses = [keyword for keyword in keywords if keyword]
        self.period_ranges = _period_ranges(best)
        self._special = [*masses, *self.period_ranges, *(["MPSR"] if "MPSR" in free else [])]
        self._periods = slice(len(masses), len(masses) + len(self.period_ranges))
        self._elements = [name for name in free if name not in self._special]
        self._varies_pulsar = "MPSR" in free or pulsar_mass is not None
        self.n_elements = ours = len(self._elements)
        self.size = ours + self._periods.stop + self._varies_pulsar

        delay = problem.orbits(self.model).at_start(self._elements + self._special)
        whole = problem.likelihood.whitened_slopes({}, [delay])
        alone, together = Decomposition.of(whole[:, :ours]), Decomposition.of(whole)
        names = np.array(self._elements + self._special)
        loose = [
            n for n, p in best.parameters.items() if n in best.system.free and math.isinf(p.error)
        ]
        if loose := loose or names[together.undetermined].tolist():
            raise InputError(
                f"the data do not determine {', '.join(loose)}, so there is no posterior; hold some"
            )
        self._root, self._shear = alone.covariance_root, -alone.solve(whole[:, ours:])
        added = np.linalg.qr(whole[:, ours:] + whole[:, :ours] @ self._shear)[0]
        self.directions = np.hstack([alone.basis, added])
        along = -problem.likelihood.whitened({}, [delay]) @ self.directions
        slopes = np.linalg.solve(whole.T @ self.directions, delay.jacobian.T).T
        left = problem.observed - delay.seconds + slopes @ along
        self.residual_columns = np.column_stack([left, -slopes])
        self.log_volume = -alone.log_determinant
        self._special_root = together.covariance_root[ours:]
        values = self.centre.values()
        self._special_best = np.array([values[name] for name in self._special])

    @property
    def priors(self) -> list[str]:
        """The priors on the orbits and the masses, in words for a report."""
        priors = ["flat in PB, A1, EPS1, EPS2, the passage times, KOM and the linear parameters"]
        if self.weighed:
            priors.append("isotropic inclinations (flat in cos i), each companion on its own")
        pulsar = "flat from 0.1 to 10" if self._varies_pulsar else f"held at {self.centre.mpsr:g}"
        if self.pulsar_mass:
            pulsar = f"normal, {self.pulsar_mass[0]:g} ± {self.pulsar_mass[1]:g}"
        return [*priors, f"the pulsar's mass {pulsar} M☉"]

    def system(self, point: Array) -> System | None:
        """The system at the sampler's `point`, or None outside the priors."""
        special = point[self.n_elements : self.size]
        if not np.isfinite(self.log_prior(special)):
            return None
        cosines, pulsar = self._split(special)
        offsets = self._root @ point[: self.n_elements] + self._sheared(special)
        shifted = self.centre.shifted(dict(zip(self._elements, offsets, strict=True)))
        shifted = shifted.changed(
            dict(zip(self.period_ranges, special[self._periods].tolist(), strict=True))
        )
        companions = list(shifted.companions)
        for j, cosine in zip(self.weighed, cosines, strict=True):
            companions[j] = replace(companions[j], mratio=None, kin=math.degrees(math.acos(cosine)))
        return replace(shifted, companions=tuple(companions), mpsr=float(pulsar))

    def log_prior(self, special: Array) -> Array:
        """ln of the prior, up to a constant, for each s in `special`; −∞ outside its range.

        It is flat in all but the pulsar's mass.
        """
        cosines, pulsar = self._split(special)
        lowest = 0.0 if self.centre.coplanar else -1.0
        lightest, heaviest = _PULSAR_MASS_RANGE
        allowed = np.all((cosines >= lowest) & (cosines < 1), axis=-1)
        mean, width = self.pulsar_mass or (pulsar, 1.0)
        allowed &= (lightest < pulsar) & (pulsar < heaviest)
        return np.where(
            allowed & self._in_range(special[..., self._periods]),
            -0.5 * ((pulsar - mean) / width) ** 2,
            -np.inf,
        )

    def as_fitted(self, special: Array) -> Array:
        """Convert each cos i in `special` to the parameter that the fit has: KIN or MRATIO.

        A mass ratio is computed at the best fit's elements. The other entries of s are unchanged.
        """
        cosines, pulsar = self._split(special)
        orbits, values = orbits_of(self.centre), np.array(special)
        for place, j in enumerate(self.weighed):
            if stem(self._special[place]) == "KIN":
                values[..., place] = np.degrees(np.arccos(cosines[..., place]))
            else:
                n, x, sine = orbits.n[0, j], orbits.x[0, j], np.sqrt(1 - cosines[..., place] ** 2)
                inside = orbits.interior[0, j] - orbits.mratio[0, j]
                values[..., place] = mass_ratio(n, x, sine, pulsar * SUN_SECONDS, inside)
        return values

    def describe(self, system: System) -> dict[str, float]:
        """The free parameters of `system` by the user's keywords, with masses and inclinations.

        The masses are in M☉, and the inclinations in degrees.
        """
        values, near = to_keywords(system, self.pattern).values(), self._near
        free = [name for name in self.pattern.keywords() if name in self.pattern.free]
        if system.coplanar:  # the fit's system has MRATIO and a sampled one has not: keep one order
            free = [name for name in free if stem(name) != "MRATIO"]
        described = {name: values[name] for name in free if name in values}
        for name in described.keys() & {"OM" + c.suffix for c in system.companions}:
            described[name] = (described[name] - near[name] + 180) % 360 + near[name] - 180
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
        pulsar = [described["MPSR"]] if self._varies_pulsar else []
        periods = [described[name] for name in self.period_ranges]
        special = np.r_[np.cos(np.radians(angles)), periods, pulsar]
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
        offsets -= self._sheared(special)
        # Elements differ in size by many decades, so each is solved for in units of its error.
        errors = np.linalg.norm(self._root, axis=1)
        elements = np.linalg.solve(self._root / errors[:, None], offsets / errors)
        return np.append(elements, special)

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
        columns += list(fitted.T[self._periods])
        allowed &= self._in_range(fitted[:, self._periods])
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
        return np.hstack([rng.standard_normal((count, self.n_elements)), special[chosen]])

    def _split(self, special: Array) -> tuple[Array, Array]:
        """The values of cos i, and the pulsar's mass (M☉), for each s in `special`."""
        held = np.full(special.shape[:-1], self.centre.mpsr)
        return special[..., : len(self.weighed)], special[..., -1] if self._varies_pulsar else held

    def _in_range(self, periods: Array) -> Array:
        low, high = np.reshape([*self.period_ranges.values()], (-1, 2)).T
        return np.all((low < periods) & (periods < high), axis=-1)  # type: ignore[no-any-return]

    def _sheared(self, special: Array) -> Array:
        """The offsets of the elements that go with this s."""
        return self._shear @ (self.as_fitted(special)[: len(self._special)] - self._special_best)  # type: ignore[no-any-return]


def _period_ranges(best: Optimum) -> dict[str, tuple[float, float]]:
    """The range (days) of each loose period: around the fit's value, or else the user's prior.

    An orbit that the TOAs hardly cover fits nearly as well with any longer period and a larger
    axis. Without a range, flat priors would then give no posterior at all.
    """
    ranges, priors = {}, {prior.name: (prior.mean, prior.width) for prior in best.priors}
    for name, period in best.parameters.items():
        is_ours = best.system is not None and name in best.system.free
        if is_ours and stem(name) == "PB" and _LOOSE * period.value < period.error < math.inf:
            if period.error > period.value:
                raise InputError(
                    f"the data do not determine {name}, so there is no posterior; hold it, or give "
                    "it a prior"
                )
            around = [(period.value, period.error), *([priors[name]] if name in priors else [])]
            low = min(middle - _PERIOD_REACH * width for middle, width in around)
            high = max(middle + _PERIOD_REACH * width for middle, width in around)
            ranges[name] = max(low, period.value / 2), high
    return ranges
