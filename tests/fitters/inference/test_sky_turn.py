"""A fit finds how the system is turned on the sky, and which mirror image is the real one."""

import pytest

import fitters
from tests.helpers import par_of

MOTION = {"KOPEIKIN": "Y", "PMRA": "30 1", "PMDEC": "-20 1", "PX": "8 1", "MPSR": 1.4377801}
MOTION |= {"DM": 21.3}  # held, as there is one radio frequency
CAMPAIGN = {"sigma": "0.05us", "cadence": "5d", "jitter": "2d", "span": "3yr", "seed": 2}


@pytest.mark.long
@pytest.mark.parametrize(
    ("kin", "table", "flag"), [(39, False, " 1"), (141, True, " 1"), (141, False, "")]
)
def test_the_node_and_the_branch_are_found(kin, table, flag):
    tilt = -0.0027 if kin < 90 else 0.0027  # the mirror image of the start
    truth = par_of("j0337", **MOTION, KIN=kin, KIN_2=kin, KOM=230, KOM_2=230 + tilt)
    start = par_of("j0337", **MOTION, KOM_2=f"-0.0027{flag}")
    fit = fitters.fit(fitters.simulate(truth, table=table, **CAMPAIGN).dataset(start))
    node, nodes = fit.parameters["KOM"], fit.system.values()
    assert fit.converged and fit.chi2 < 1.3 * fit.dof
    assert node.value == pytest.approx(230, abs=4 * node.error) and node.error < 2
    assert nodes["KOM_2"] - nodes["KOM"] == pytest.approx(tilt, abs=0.003 if flag else 1e-9)
    assert fit.masses.companions[0].inclination.value == pytest.approx(kin, abs=0.5)
    assert fit.masses.mirror_excluded and not fit.masses.mirror


@pytest.mark.slow
def test_a_mirror_image_that_fits_as_well_is_not_excluded():
    faint = {"KOPEIKIN": "Y", "PMRA": 0.3, "PX": 0.01}
    truth = par_of("j0337", **faint, KOM=100, KOM_2=99.9973)
    data = fitters.simulate(truth, table=True, **CAMPAIGN).dataset(par_of("j0337", **faint))
    assert not fitters.fit(data).masses.mirror_excluded


@pytest.mark.slow
def test_effects_says_when_the_terms_are_needed():
    par = par_of("j0337", PMRA=30, PMDEC=-20)
    result = fitters.effects(par, sigma="0.3us", cadence="10d", span="2yr")
    (row,) = (row for row in result.rows if row.name == "sky-plane terms")
    # 118 light-seconds, times up to 36 mas a year for one to two years.
    assert 10 < row.held_us < 100 and "KOPEIKIN Y" in result.reason


def test_a_prior_on_the_node_can_choose_the_mirror_image():
    truth = par_of("j0337", **MOTION, KIN=141, KIN_2=141, KOM=230, KOM_2=230.0027)
    campaign = CAMPAIGN | {"sigma": "0.035us", "cadence": "8d", "span": "2yr"}
    start = par_of("j0337", **MOTION, KOM_2="-0.0027 1")
    data = fitters.simulate(truth, table=True, **campaign).dataset(start)
    # The TOAs alone put the mirror image, whose node is near 87°, 87 higher in χ².
    fit = fitters.fit(data, priors=["KOM 87 3"])
    assert fit.parameters["KOM"].value == pytest.approx(87, abs=3) and fit.total_chi2 < 160
