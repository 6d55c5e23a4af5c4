"""The search's least-squares problem, against numerical derivatives."""

import numpy as np
import pytest
from reference_maths import derivative

from bearing_localization.geometry.angles import generators, rotation_matrices
from bearing_localization.protocols.tracking.search.hypotheses import Fit, Problem


@pytest.mark.parametrize("d", [2, 3])
def test_the_searchs_jacobian(d):
    rng, angles = np.random.default_rng(d), len(generators(d))
    poses = np.zeros((1, 2, d + angles + 2))
    poses[0, :, : d + 1] = rng.normal(0, 3, (2, d + 1))
    ones, near, far = np.ones(3), np.array([0, 0, 1]), np.array([-1, 1, 0])
    geometry = rng.normal(0, 9, (3, d)), rng.normal(size=(3, d)), np.eye(d)[[0, 0, 0]], near < 9
    problem = Problem(
        near,
        far,
        *geometry,
        0.1 * (near == 0),
        *[ones] * 3,
        ones,
        far,
        near,
        ones,
        ones[:2],
        ones[:2],
        1.0,
    )
    misses = Fit(problem).misses(poses, 0.0)
    turns = rotation_matrices(poses[0, near, d:-2], d)
    exact = np.einsum("rji,rj->ri", turns, misses.sight.predicted[0])
    fit = Fit(problem._replace(directions=exact))
    expected = derivative(
        lambda x: fit.misses(x.reshape(poses.shape), 0.0).sight.residuals.ravel(), poses.ravel()
    )
    linear = fit.linearized(poses, fit.misses(poses, 0.0), 0.0, 1.0)
    assert linear.jacobians.reshape(expected.shape) == pytest.approx(expected, abs=1e-5)
