from dataclasses import replace

import numpy as np

import fitters
from fitters.report.searches import search_report
from tests.simulations.search import noise_only


def test_a_significant_peak_that_is_left_is_given_its_period():
    data = noise_only(1, signal=lambda mjd: 0.45e-6 * np.sin(2 * np.pi * mjd / 73.5))
    result = fitters.search(data, min_period="20d")
    assert not result.companions and not result.candidates
    left = result.remaining_false_alarm
    assert " 73." in search_report(replace(result, false_alarm=2 * left)).verdict
    assert " 73." not in search_report(replace(result, false_alarm=left / 2)).verdict
