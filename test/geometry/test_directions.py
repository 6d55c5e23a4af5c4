"""The measurement model, against SciPy's rotations and numerical derivatives."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bearing_localization.geometry.angles import rotation_matrices, wrap
from bearing_localization.geometry.directions import Pose, Sight, axes_across, unit

RAYS = 5
UNKNOWNS = (
    *("observer_position", "observer_angles", "target_position", "target_angles"),
    *("mount_position", "mount_angles", "point"),
)


def matrices(angles):
    """Of rows of yaw, or of yaw and the turns about x and y."""
    yaw, x, y = np.pad(angles, ((0, 0), (0, 3 - angles.shape[1]))).T
    d = 2 if angles.shape[1] == 1 else 3
    return Rotation.from_rotvec(np.c_[x, y, yaw]).as_matrix()[:, :d, :d]


class Rig:
    def __init__(self, d, miss=0.0):
        rng = np.random.default_rng(d)
        self.sizes = {name: 2 * d - 3 if "angles" in name else d for name in UNKNOWNS}
        self.values = {name: rng.normal(0, 2, (RAYS, size)) for name, size in self.sizes.items()}
        self.on_body = np.arange(RAYS) > 0
        observer, target, mount, point = self.poses()
        gaps = target.position + np.einsum("rij,rj->ri", target.rotation, point)
        gaps -= observer.position + np.einsum("rij,rj->ri", observer.rotation, mount.position)
        self.gaps, self.seen = gaps, unit(unit(gaps) + rng.normal(0, miss, gaps.shape))
        in_sensor = np.einsum("rji,rj->ri", observer.rotation @ mount.rotation, self.seen)
        self.measured = np.where(self.on_body[:, None], in_sensor, self.seen)

    def poses(self, **nudges):
        def vectors(name):
            return self.values[name] + nudges.get(name, 0)

        def rotations(name):
            nudge = np.broadcast_to(nudges.get(name, 0.0), self.values[name].shape)
            return matrices(nudge) @ matrices(self.values[name])

        bodies = ("observer", "target", "mount")
        poses = [Pose(vectors(f"{b}_position"), rotations(f"{b}_angles")) for b in bodies]
        return *poses, vectors("point")

    def sight(self, **nudges):
        return Sight(self.measured, *self.poses(**nudges), self.on_body)

    def derivative(self, name, of):
        steps = 1e-6 * np.eye(self.sizes[name])
        columns = [of(self.sight(**{name: s})) - of(self.sight(**{name: -s})) for s in steps]
        return np.stack(columns, axis=-1) / 2e-6


each_dimension = pytest.mark.parametrize("d", [2, 3])


@each_dimension
def test_a_residual_is_as_long_as_the_angle_by_which_the_ray_misses(d):
    rig = Rig(d, miss=1.0)
    angles = np.arccos((unit(rig.gaps) * rig.seen).sum(axis=1))
    assert np.linalg.norm(rig.sight().residuals, axis=1) == pytest.approx(angles)
    assert rig.sight().ranges == pytest.approx(np.linalg.norm(rig.gaps, axis=1))


@each_dimension
@pytest.mark.parametrize("name", UNKNOWNS)
def test_a_jacobian_is_exact_where_the_ray_fits(d, name):
    rig = Rig(d)
    expected = rig.derivative(name, lambda sight: sight.residuals)
    assert getattr(rig.sight(), f"by_{name}") == pytest.approx(expected, abs=1e-6)


@each_dimension
@pytest.mark.parametrize("name", UNKNOWNS)
def test_and_gives_the_exact_slope_of_the_cost_where_it_does_not(d, name):
    rig = Rig(d, miss=0.7)
    sight, expected = rig.sight(), rig.derivative(name, lambda sight: sight.angles**2 / 2)
    slope = np.einsum("ri,rij->rj", sight.residuals, getattr(sight, f"by_{name}"))
    assert slope == pytest.approx(expected, abs=1e-6)


@each_dimension
def test_hypotheses_broadcast_over_rays(d):
    rig = Rig(d, miss=0.1)
    observer, *rest = rig.poses()
    both = observer._replace(position=np.stack([observer.position, observer.position + 1]))
    stacked = Sight(rig.measured, both, *rest, rig.on_body)
    assert stacked.residuals[1] == pytest.approx(rig.sight(observer_position=1).residuals)
    assert stacked.by_observer_angles[0] == pytest.approx(rig.sight().by_observer_angles)


def test_a_reversed_ray_misses_by_half_a_turn():
    sight = Sight.along(np.array([[0.0, 0, -1], [1, 0, 0]]), np.array([[0.0, 0, 2], [-3, 0, 0]]))
    assert np.linalg.norm(sight.residuals, axis=1) == pytest.approx(math.pi)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_axes_across_a_direction_are_orthonormal_also_at_the_poles(d):
    units = np.vstack([unit(np.random.default_rng(d).normal(size=(9, d))), np.eye(d), -np.eye(d)])
    frames = np.concatenate([axes_across(units), units[:, None]], axis=1)
    assert abs(frames @ frames.swapaxes(1, 2) - np.eye(d)).max() < 1e-12


def test_a_yaw_and_a_small_tilt():
    expected = Rotation.from_rotvec([0.02, -0.01, 0]) * Rotation.from_rotvec([0, 0, 2.5])
    found = rotation_matrices(np.array([2.5, 0.02, -0.01]), 3)
    assert found == pytest.approx(expected.as_matrix(), abs=1e-5)


def test_one_wrap_serves_numbers_and_arrays():
    angles = np.linspace(-20, 20, 41)
    expected = [math.remainder(angle, math.tau) for angle in angles]
    assert wrap(angles) == pytest.approx(expected) == [wrap(x) for x in angles.tolist()]
