"""The test for outliers."""

import numpy as np

from bearing_localization.protocols.tracking.filter import outliers


def test_an_outlier_is_found_by_the_other_rays_where_the_prior_would_pass_it():
    covariance = np.ones((5, 5)) + 1e-4 * np.eye(5)
    found = outliers.inliers(np.array([0.5, 0.5, 0.8, 0.5, 0.5]), covariance, np.ones(5, bool))
    assert found.rays.tolist() == [True, True, False, True, True]


def test_a_ray_in_the_tail_is_kept_with_less_pull():
    found = outliers.inliers(np.array([4.5]), np.eye(1), np.ones(1, bool))
    assert found.rays.all() and 2.5 < found.innovations[0] < 3.5


def test_rows_that_err_together_are_judged_together():
    covariance = np.kron(np.eye(2), np.ones((2, 2))) + 1e-4 * np.eye(4)
    found = outliers.inliers(np.array([2.0, 2.0, 0.1, -0.1]), covariance, np.ones(2, bool))
    assert found.rays.tolist() == [True, False]
