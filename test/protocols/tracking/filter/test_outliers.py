"""The test for outliers."""

import numpy as np

from bearing_localization.protocols.tracking.filter import outliers


def test_an_outlier_is_found_by_the_other_rays_where_the_prior_would_pass_it():
    covariance = np.ones((5, 5)) + 1e-4 * np.eye(5)
    found = outliers.inliers(np.array([0.5, 0.5, 0.8, 0.5, 0.5]), covariance, np.ones(5, bool))
    assert found.rays.tolist() == [True, True, False, True, True]
