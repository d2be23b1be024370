"""A tolerance in these tests means what it says: see conftest.py."""

import numpy as np
import pytest


@pytest.mark.parametrize("options", [{}, {"rel": 1e-6}])
def test_a_small_number_is_not_taken_for_zero(options):
    expected = pytest.approx(-3e-15, **options)
    assert expected != 0
    assert expected != -3.0001e-15
    assert expected == -3.000001e-15
    assert np.zeros(2) != pytest.approx(np.array([0, 1e-20]), **options)


def test_an_absolute_tolerance_is_kept_and_stands_alone():
    assert pytest.approx(0, abs=1e-12) == 5e-13
    assert pytest.approx(1, abs=1e-12) != 1 + 1e-9


def test_an_infinite_tolerance_is_refused():
    with pytest.raises(AssertionError, match="infinite"):
        pytest.approx(1, abs=np.inf)
