"""A square's pose from its corners, against the poses that made them."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.directions import unit
from bearing_localization.geometry.rotations import as_matrix
from bearing_localization.geometry.squares import (
    CORNERS,
    outline_of,
    quarter_turns,
    resect,
    smallest_turn,
)

SIZE, PIXEL = 0.16, 1 / 900
VIEWS = {
    "near": ([1.2, 0.4, 0.1], [0, 0, 180]),
    "face on": ([3, 0, 0.2], [0, 0, 180]),
    "far": ([7, 2, 0.4], [0, 0, 165]),
    "oblique": ([3, 0, 0.1], [0, 0, 210]),
    "slanted": ([2, 0, 1.5], [0, 40, 170]),
    "ceiling": ([0.5, 0.2, 2.5], [0, 90, 30]),
    "floor": ([0, 0, -0.4], [0, -90, 0]),
}
each_view = pytest.mark.parametrize("view", VIEWS)


def seen(view, yaw=0.0):
    place, rpy_deg = VIEWS[view]
    facing = Rotation.from_euler("xyz", rpy_deg, degrees=True)
    corners = Rotation.from_euler("z", -yaw).apply(place + facing.apply(SIZE * CORNERS))
    return unit(corners), np.array(place), facing.as_matrix()


def test_a_quaternions_matrix():
    rotation = Rotation.from_rotvec([0.3, -1.2, 2.0])
    assert as_matrix(tuple(rotation.as_quat())) == pytest.approx(rotation.as_matrix())


@each_view
def test_exact_corners_give_the_exact_pose(view):
    corners, place, facing = seen(view)
    outline = outline_of(corners)
    assert SIZE * outline.reach * outline.centre == pytest.approx(place, abs=1e-6)
    assert outline.rotation == pytest.approx(facing, abs=1e-5)


@each_view
def test_a_resection_covers_its_error_also_where_the_mirrored_pose_fits(view):
    rng, turns, ranges = np.random.default_rng(0), [], []
    for yaw in rng.uniform(-math.pi, math.pi, 60):
        corners, place, facing = seen(view, yaw)
        noisy = unit(corners + rng.normal(0, 0.6 * PIXEL, (4, 3)))
        found = resect(noisy, SIZE, facing, 0.6 * PIXEL, 0.05)
        turns.append(wrap(found.yaw - yaw) / found.yaw_variance**0.5)
        ranges.append((math.hypot(*found.gap) - math.hypot(*place)) / found.range_variance**0.5)
    assert max(map(abs, turns + ranges)) < 3.5
    assert np.std(turns) > 0.05 and np.std(ranges) > 0.4


def test_perspective_settles_a_near_view_but_not_a_far_one():
    def sigma_deg(view):
        corners, _, facing = seen(view)
        return math.degrees(resect(corners, SIZE, facing, 0.6 * PIXEL, 0.05).yaw_variance ** 0.5)

    assert sigma_deg("near") < 2 and sigma_deg("far") > 15


@pytest.mark.parametrize("turns", range(4))
def test_gravity_tells_which_way_up_a_square_on_a_wall_hangs(turns):
    corners, _, _ = seen("oblique")
    # Turned anticlockwise once, the print's bottom left corner is at the bottom right.
    outline = outline_of(np.roll(corners, -turns, axis=0))
    assert quarter_turns(outline, np.array([0, 0, 1]), np.array([0, 1])) % 4 == turns


def test_only_a_convex_outline_from_the_front_turns_one_way_throughout():
    corners = seen("oblique")[0]
    assert smallest_turn(corners.tolist()) > 0
    for order in ([3, 2, 1, 0], [0, 2, 1, 3], [0, 0, 2, 3]):
        assert smallest_turn(corners[order].tolist()) <= 0
