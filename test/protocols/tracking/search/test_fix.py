"""What the search makes of a few rays."""

import math

import numpy as np
import pytest
from scenes import PAIR, SOLO, START, play

from bearing_localization.protocols.notes import SHARED_ERRORS, key_of
from bearing_localization.protocols.tracking.model.dead_reckoning import dead_reckon
from bearing_localization.protocols.tracking.model.observations import End, Line, Observation
from bearing_localization.protocols.tracking.model.state import Noise
from bearing_localization.protocols.tracking.search.fix import search
from bearing_localization.protocols.tracking.search.hypotheses import Problem
from bearing_localization.protocols.tracking.search.keyframes import Keyframes
from bearing_localization.sensing.sightings import Ray

SIGMA = math.radians(1)
AROUND = [(10, 0), (0, 10), (-10, 0), (0, -10), (7, 7)]


def problem_of(ends, misses_deg=(), compass=math.inf):
    """From the origin, facing along x. An end that is given again is the same source."""
    count, distinct = len(ends), list(dict.fromkeys(ends))
    angles = np.angle(np.array(ends) @ [1, 1j]) + np.radians([*misses_deg, *[0] * count][:count])
    sources, none = np.array([distinct.index(end) for end in ends]), np.zeros(count)
    rays = np.array(ends, float), np.zeros((count, 2)), np.c_[np.cos(angles), np.sin(angles)]
    noise = none, none + SIGMA**2, none, none + 1, np.zeros((count, 3, SHARED_ERRORS))
    robots = none.astype(int), none.astype(int) - 1
    lines = sources, sources, none + 1
    return Problem(*robots, *rays, none == 0, *noise, *lines, np.zeros(1), np.array([compass]), 1.0)


def test_the_covariance_is_twice_the_rays_as_the_filter_will_use_them_again():
    covariance = search(problem_of(AROUND[:4])).fix.prior.covariance
    assert covariance[0, 0] == pytest.approx(2 * (10 * SIGMA) ** 2 / 2, rel=0.02)


def test_one_source_that_is_far_off_does_not_spoil_the_start():
    fix = search(problem_of(AROUND, [0, 0, 0, 0, 120])).fix
    assert fix.inliers.tolist() == [True] * 4 + [False] and abs(fix.prior.pose).max() < 1e-3


def test_many_rays_to_one_wrong_source_are_one_fault():
    fix = search(problem_of([(7, 7)] * 3 + AROUND[:4] + [(-7, 6)], [30] * 3)).fix
    assert not fix.inliers[:3].any() and abs(fix.prior.pose).max() < 1e-3


def test_where_one_source_lies_and_none_is_to_spare_there_is_no_fix():
    assert search(problem_of(AROUND[:2], compass=1e-4)).fix is not None
    assert search(problem_of([*AROUND[:2], (-7, -6)], [0, 0, 150], 1e-4)) == (None, True)


def test_nor_is_there_where_two_poses_fit_alike():
    assert search(problem_of([*AROUND[:2], (-7, -6)], [0, 0, 9], 1e-4)).fix is None


def test_a_neighbour_that_doubts_its_pose_is_no_witness():
    keyframes, end = Keyframes(), End(np.zeros(2), (0, 0), np.zeros((3, SHARED_ERRORS)))
    for name, is_doubted in (("a", False), ("b", True)):
        ray, far = Ray(0.0, (1, 0), (0, 0)), end._replace(is_doubted=is_doubted)
        keyframes.add(Observation(Line(name, True), ray, far, (0, 0), 1.0), None)
    assert [each.observation.line.other for each in keyframes.since(0.0, True)] == ["a"]


def window_after(scene):
    robot = play(scene).robots["r0"]
    return robot._estimator, dead_reckon(robot.sensors, START + scene.seconds - 0.2, None)


def test_old_rays_share_the_drift_of_the_yaw_since():
    tracking, present = window_after(SOLO.standing().without_compass().but(seconds=5))
    assert tracking._window.alone(present, 0.0).problem.sways.max() > math.radians(0.5)


def test_a_snapshot_is_the_median_of_a_second_or_two():
    tracking, present = window_after(PAIR.but(seconds=3))
    assert tracking._window.view(present).snapshots[key_of("a0")].samples >= 10


def test_a_group_does_not_excuse_a_fault_as_a_bias():
    tracking, present = window_after(PAIR.without_compass().but(seconds=0.8))
    tracking._noise.variances[Noise.BIAS] = math.radians(5) ** 2
    assert tracking._window.together(present, ()).problem.angle_variances.max() < 2 * SIGMA**2
