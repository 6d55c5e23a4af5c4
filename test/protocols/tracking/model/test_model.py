"""The parts of `tracking`, each against an independent calculation."""

import copy

import numpy as np
import pytest
from reference_maths import derivative
from scipy.stats import multivariate_normal
from standing_robots import small_fleet

from bearing_localization.geometry.angles import generators
from bearing_localization.protocols.notes import SHARED_ERRORS
from bearing_localization.protocols.tracking.model import fusion, motion, sighting
from bearing_localization.protocols.tracking.model.noise import NoiseModel, likelihood_slope
from bearing_localization.protocols.tracking.model.observations import End, Line, Observation
from bearing_localization.protocols.tracking.model.state import Belief, Layout, Noise
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.sightings import Ray

each_dimension = pytest.mark.parametrize("d", [2, 3])
EVERYTHING = slice(None)


def random_belief(d, rng, lines=2):
    belief = Belief(Layout(d))
    belief.extend(lines * (d - 1))
    size = len(belief.mean)
    belief.mean[:] = rng.normal(0, 0.05, size)
    belief.mean[belief.layout.tilt], belief.mean[d] = 0.0, 1.0
    root = rng.normal(0, 0.01, (size, size))
    belief.private[:], belief.shared[:] = root @ root.T, rng.normal(0, 0.01, belief.shared.shape)
    return belief


def with_mean(belief, mean):
    changed = copy.deepcopy(belief)
    changed.mean = mean.copy()
    return changed


@each_dimension
@pytest.mark.parametrize("compass", [None, (1e-4, 1e-2)])
def test_the_motions_jacobian(d, compass):
    rng = np.random.default_rng(d)
    belief, renewed = random_belief(d, rng), np.full(2 * d - 2, 0.1)
    step = motion.Step(0.2, rng.normal(size=d), 0.1, 0.0, compass)
    expected = derivative(
        lambda mean: motion.moved(with_mean(belief, mean), step, renewed)[0], belief.mean
    )
    assert motion.moved(belief, step, renewed)[1] == pytest.approx(expected, abs=1e-5)


@each_dimension
def test_the_sightings_jacobian(d):
    rng = np.random.default_rng(d)
    belief, angles = random_belief(d, rng), len(generators(d))
    layout, rotation, observations = belief.layout, belief.rotation(), []
    belief.mean[layout.velocity.start :] = 0.0
    for is_own in (True, False):
        place, offset, travel = rng.normal(0, 10, d), rng.normal(size=d), rng.normal(size=d)
        gap = place - belief.mean[:d] - rotation @ (travel + offset)
        direction = (rotation.T @ gap if is_own else gap) / np.linalg.norm(gap)
        end = End(place, (0,) * d, np.zeros((d + angles, SHARED_ERRORS)))
        ray = Ray(0.7, tuple(direction), tuple(offset))
        observations.append(Observation(Line("a", is_own), ray, end, tuple(travel), 1.0))
    own = sighting.Motion(1.0, (0,) * d, 1.0, np.zeros(d), 0.0, {0.7: (0,) * angles})
    rays, rows = sighting.rays_of(observations, own), [layout.size, layout.size + d - 1]

    def innovations(mean):
        return sighting.measure(with_mean(belief, mean), rays, rows, 1e-4, 20.0)[0].innovations

    measurement, _ = sighting.measure(belief, rays, rows, 1e-4, 20.0)
    assert measurement.innovations == pytest.approx(0, abs=1e-9)
    assert measurement.jacobian == pytest.approx(-derivative(innovations, belief.mean), abs=1e-5)


def random_measurement(belief, rng, count=3):
    jacobian, borrowed = (
        rng.normal(size=(count, len(belief.mean))),
        rng.normal(0, 0.01, (count, SHARED_ERRORS)),
    )
    return fusion.Measurement(
        rng.normal(0, 0.1, count),
        jacobian,
        borrowed,
        {Noise.SCATTER: 1e-3 * np.eye(count)},
        np.zeros((count, count)),
    )


def test_fusion_is_the_conditioning_of_a_joint_gaussian():
    rng = np.random.default_rng(0)
    belief = random_belief(2, rng)
    measurement, size = random_measurement(belief, rng), len(belief.mean)
    own = np.hstack([np.linalg.cholesky(belief.private), belief.shared, np.zeros((size, 3))])
    seen = measurement.jacobian @ own + np.hstack(
        [np.zeros((3, size)), measurement.borrowed, 1e-3**0.5 * np.eye(3)]
    )
    gain = own @ seen.T @ np.linalg.inv(seen @ seen.T)
    mean, left = belief.mean + gain @ measurement.innovations, own - gain @ seen

    inverse = np.linalg.inv(fusion.innovation_covariance(belief, measurement))
    fusion.fuse(belief, measurement, fusion.gain_of(belief, measurement, inverse))
    assert belief.mean == pytest.approx(mean)
    assert belief.covariance(EVERYTHING) == pytest.approx(left @ left.T)
    assert belief.shared == pytest.approx(left[:, size:-3])


@each_dimension
def test_sharing_tells_the_poses_whole_error_and_changes_no_covariance(d):
    rng = np.random.default_rng(d)
    belief = random_belief(d, rng)
    before, told = belief.covariance(EVERYTHING), belief.layout.told
    weights = fusion.share(belief, rng)
    assert belief.covariance(EVERYTHING) == pytest.approx(before, abs=1e-8)
    assert weights @ weights.T == pytest.approx(before[np.ix_(told, told)], abs=1e-8)


@pytest.mark.parametrize("kind", [Noise.SCATTER, Noise.ODOMETRY, Noise.WANDER])
def test_the_slope_of_the_likelihood(kind):
    def filtered(level):
        rng, noise = np.random.default_rng(0), NoiseModel(Briefing.of(small_fleet()))
        noise.variances[kind] *= np.exp(level)
        belief, likelihood, slope = Belief(Layout(2)), 0.0, 0.0
        for _ in range(15):
            motion.advance(
                belief, motion.Step(0.5, np.zeros(2), 0, 0, None), noise, np.empty(0), np.empty(0)
            )
            jacobian, scatter = (
                np.eye(len(belief.mean))[:3],
                noise.variances[Noise.SCATTER] * np.eye(3),
            )
            innovations = rng.normal(0, 0.03, 3) - belief.mean[:3]
            measurement = fusion.Measurement(
                innovations,
                jacobian,
                np.zeros((3, SHARED_ERRORS)),
                {Noise.SCATTER: scatter},
                0 * scatter,
            )
            covariance = fusion.innovation_covariance(belief, measurement)
            likelihood += multivariate_normal(cov=covariance).logpdf(innovations)
            gain = fusion.gain_of(belief, measurement, inverse := np.linalg.inv(covariance))
            slope += likelihood_slope(belief, measurement, inverse, gain)[0][kind]
            fusion.fuse(belief, measurement, gain)
        return likelihood, slope

    assert filtered(0)[1] == pytest.approx(
        (filtered(1e-4)[0] - filtered(-1e-4)[0]) / 2e-4, rel=1e-4
    )
