"""Draw each theory's error against N-body: `python -m benchmarks.accuracy_map FILE.png`."""

import sys
import warnings
from dataclasses import replace

import numpy as np
from matplotlib.colors import LogNorm

from fitters.report.style import panels
from timing3body import Companion, System, Timing3BodyError, TOAModel
from timing3body.free_parameters import free_elements

RATIOS = np.geomspace(1.22, 4.0, 90)
MASSES, ECCENTRICITIES = np.geomspace(1e-7, 1e-3, 9), np.geomspace(0.002, 0.3, 9)
THEORIES = ("malhotra", "series")
MJD = 55000 + np.random.default_rng(0).uniform(0, 3652.5, 600)


def relative_errors(ratio: float, mass: float, ecc: float) -> list[float]:
    """Each theory's error over the signal, both less what a change of the elements absorbs."""
    companions = tuple(
        Companion(pb=pb, a1=200 * mass, ecc=ecc, om=om, t0=t0, mratio=mass, suffix=suffix)
        for pb, om, t0, suffix in ((66.0, 250.0, 16.0, ""), (66.0 * ratio, 107.0, -90.0, "_2"))
    )
    system = System(companions=companions, epoch=55000.0)
    system = replace(system, free=free_elements(system))

    def delay(dynamics: str) -> np.ndarray:
        return TOAModel(replace(system, dynamics=dynamics), tolerance=mass * min(mass, 1e-4)).delay(
            MJD
        )

    errors = [np.nan] * len(THEORIES)
    try:
        system.check_separate()
        exact = delay("nbody")
        basis = np.linalg.qr(TOAModel(system).jacobian(MJD))[0]

        def left(dynamics: str) -> float:
            difference = delay(dynamics) - exact
            return float(np.linalg.norm(difference - basis @ (basis.T @ difference)))

        for index, name in enumerate(THEORIES):
            errors[index] = left(name) / left("keplerian")
    except Timing3BodyError:
        pass
    return errors


def main(path: str) -> None:
    warnings.simplefilter("ignore")
    figure, axes = panels(
        "Error of each theory, as a share of the three-body signal", 2, 2, height=2.6
    )
    cuts = (
        (MASSES, "mass ratio (e = 0.02)", lambda ratio, mass: relative_errors(ratio, mass, 0.02)),
        (
            ECCENTRICITIES,
            "eccentricity (mass ratio 10⁻⁵)",
            lambda ratio, ecc: relative_errors(ratio, 1e-5, ecc),
        ),
    )
    for row, (values, label, measure) in zip(axes, cuts, strict=True):
        errors = np.array([[measure(ratio, value) for ratio in RATIOS] for value in values])
        for axis, name, grid in zip(row, THEORIES, np.moveaxis(errors, -1, 0), strict=True):
            mesh = axis.pcolormesh(RATIOS, values, grid, norm=LogNorm(1e-4, 1), cmap="viridis")
            axis.set(xscale="log", yscale="log", ylabel=label, title=name, facecolor="0.85")
            axis.set_xticks([4 / 3, 1.5, 2, 3, 4], ["4:3", "3:2", "2:1", "3:1", "4:1"])
            axis.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
            print(
                name,
                label,
                "medians:",
                *(
                    f"{v:.2g}: {m:.1g}"
                    for v, m in zip(values, np.nanmedian(grid, axis=1), strict=True)
                ),
            )
    for axis in axes[-1]:
        axis.set_xlabel("period ratio")
    figure.colorbar(mesh, ax=axes, extend="both")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
