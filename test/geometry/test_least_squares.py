"""The robust solver and its thresholds, against SciPy."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import chi2, norm

from bearing_localization.geometry.directions import unit
from bearing_localization.geometry.least_squares import triangulate
from bearing_localization.geometry.probability import CLEAR, FALSE_ALARM, gate, worth_of_median


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_answer_is_the_least_squares_one_of_the_inliers(d, seed):
    rng = np.random.default_rng(seed)
    origins, point = rng.uniform(-10, 10, (15, d)), rng.normal(size=d)
    directions = unit(unit(point - origins) + rng.normal(0, 0.004, origins.shape))
    directions[:3] = unit(directions[:3] + 0.4 * directions[:3, ::-1] * [-1, *[1] * (d - 1)])
    best = least_squares(lambda p: (unit(p - origins) - directions)[3:].ravel(), point).x
    assert triangulate(origins, directions, np.full(15, 1e-4)) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("degrees_of_freedom", [1, 2, 9])
def test_the_gate(degrees_of_freedom):
    expected = chi2.isf(FALSE_ALARM, degrees_of_freedom)
    assert gate(degrees_of_freedom) == pytest.approx(expected, rel=0.04)


def test_a_clear_difference():
    assert 2 * norm.sf(CLEAR) == pytest.approx(FALSE_ALARM)


def test_the_worth_of_a_median():
    medians = np.median(np.random.default_rng(0).normal(size=(20_000, 31)), axis=1)
    assert worth_of_median(np.array(31)) == pytest.approx(1 / medians.var(), rel=0.05)
