"""The stability limits, against integrations by REBOUND on both sides of each."""

import numpy as np
import pytest
import rebound

from timing3body.theory.stability import least_axis_ratio

PLANET = 1e-9


def lasts(inner_share, outer_share, inner_e, outer_e, ratio, phase):
    """Whether both axes stay within a fifth of their start for 300 outer orbits."""
    simulation = rebound.Simulation()
    simulation.add(m=1 - inner_share)
    simulation.add(m=inner_share, a=1, e=inner_e)
    simulation.add(m=outer_share / (1 - outer_share), a=ratio, e=outer_e, M=phase)
    simulation.move_to_com()
    for time in np.linspace(0, 300 * simulation.particles[2].P, 60)[1:]:
        simulation.integrate(time)
        axes = np.array([orbit.a for orbit in simulation.orbits()])
        if np.abs(axes / [1, ratio] - 1).max() > 0.2:
            return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize(
    "pair",
    [
        pytest.param((0.15, PLANET, 0.0, 0.0), id="around a circular pair"),
        pytest.param((0.4, PLANET, 0.4, 0.0), id="around an eccentric pair"),
        pytest.param((PLANET, 0.15, 0.0, 0.0), id="inside a circular pair"),
        pytest.param((PLANET, 0.5, 0.0, 0.3), id="inside an eccentric pair"),
        pytest.param((1e-3, 1e-3, 0.0, 0.0), id="two planets"),
    ],
)
def test_orbits_last_outside_the_limit_and_not_well_inside_it(pair):
    names = ("inner_share", "outer_share", "inner_eccentricity", "outer_eccentricity")
    least = least_axis_ratio(**dict(zip(names, pair, strict=True)))
    phases = (0.7, 2.0, 3.1)
    assert all(lasts(*pair, 1 + 1.25 * (least - 1), phase) for phase in phases)
    assert not all(lasts(*pair, 1 + 0.6 * (least - 1), phase) for phase in phases)
