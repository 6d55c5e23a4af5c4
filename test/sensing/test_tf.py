"""Odometry and moving joints on tf."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from standing_robots import ANCHORS, STILL

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import Bearing, Joint, StaticTransforms, Transforms
from bearing_localization.geometry.rotations import from_rpy, yaw_of
from bearing_localization.protocols.robot import Robot
from bearing_localization.sensing.briefing import Briefing

START = 100.0


def robot_of(followers=("r",), **settings):
    fleet = Fleet(Network.build(ANCHORS, followers=followers)).with_settings(**settings)
    return Robot("r", Briefing.of(fleet))


def joint(parent, child, xyz=(0, 0, 0), yaw=0.0):
    return Joint(parent, child, from_rpy(0, 0, yaw), xyz)


def send(robot, t, *joints, topic="/tf"):
    robot.sense(START + t, Transforms(topic, tuple((START + t, each) for each in joints)))


def drive(robot, parent="odom", child="base_link", rate_hz=50, shift=lambda t: 0, **options):
    """For 2 s on a circle of 2 m, at 1 m/s. Returns the travel of the second half."""
    for t in np.arange(0, 2.5, 1 / rate_hz).tolist():
        place = 2 * math.sin(t / 2) + shift(t), 2 - 2 * math.cos(t / 2), 0
        send(robot, t, joint(parent, child, place, t / 2), **options)
    odometer = robot.sensors.odometer
    return np.subtract(odometer.travel(START + 2), odometer.travel(START + 1))


CHORD = 2 * np.array([math.sin(1) - math.sin(0.5), math.cos(0.5) - math.cos(1)])


def problems(robot, t=0):
    return robot.health(START + t).problems


@pytest.mark.parametrize("rate_hz", [5, 50, 200])
def test_odometry_on_tf_gives_the_travel_and_the_turn(rate_hz):
    robot = robot_of()
    assert drive(robot, rate_hz=rate_hz) == pytest.approx(CHORD, abs=0.01)
    assert yaw_of(robot.sensors.orientation(START + 2)) == pytest.approx(1, abs=1e-3)
    assert not robot.faults.counts


def test_a_jump_of_its_pose_is_no_motion():
    assert drive(robot_of(), shift=lambda t: 3 * (t > 1.5)) == pytest.approx(CHORD, abs=0.01)


@pytest.mark.parametrize(
    ("parent", "child", "settings", "is_taken"),
    [
        ("odom", "base_footprint", {}, True),
        ("r/odom_combined", "r/base_link", {}, True),
        ("world", "base_link", {}, False),
        ("map", "base_link", {}, False),
        ("odom", "trailer", {}, False),
        (
            "r_start",
            "r_chassis",
            {"odom_frame": "{name}_start", "base_frame": "{name}_chassis"},
            True,
        ),
        ("odom", "base_link", {"odom_frame": "vo"}, False),
    ],
)
def test_which_joint_is_odometry(parent, child, settings, is_taken):
    assert drive(robot_of(**settings), parent, child).any() == is_taken


def test_on_a_shared_tf_only_frames_with_its_name_are_its_own():
    def is_taken(*names, **options):
        return drive(robot_of(["r", "s"]), *names, **options).any()

    assert is_taken("r/odom", "r/base_link") and is_taken(topic="/r/tf")
    assert not is_taken("s/odom", "s/base_link") and not is_taken()


def test_odometry_that_may_be_any_robots_is_named():
    drive(robot := robot_of(["r", "s"]), "s/odom", "s/base_link")
    assert not robot.faults.counts
    drive(robot := robot_of(["r", "s"]))
    assert "'odom' → 'base_link', which may be any robot's" in problems(robot)["shared_tf"]


def test_messages_replace_it_and_tf_is_then_left_unread():
    robot = robot_of()
    drive(robot)
    assert robot.sensors.wants_tf
    robot.sense(START + 2.5, STILL._replace(stamp=START + 2.5))
    robot.sense(START + 2.6, STILL._replace(stamp=START + 2.6))
    assert not robot.sensors.wants_tf and robot.sensors.odometer.velocity(START + 2.6) == (0, 0)


def test_messages_of_other_frames_than_those_given_are_named_until_tf_has_those():
    robot = robot_of(odom_frame="vo")
    robot.sense(START, STILL._replace(stamp=START))
    assert "correct odom_frame" in problems(robot)["other_odometry"]
    drive(robot, "vo")
    robot.sense(START + 2.5, STILL._replace(stamp=START + 2.5))
    assert robot.faults.counts == {"other_odometry": 1} and robot.sensors.has_tf_odometry


def test_frames_that_coincide_are_refused():
    with pytest.raises(InputError, match="must differ"):
        robot_of(odom_frame="map")


class Head:
    """A camera on a link that pans at 1 rad/s, on a mast that rises at 0.1 m/s."""

    def __init__(self):
        self.robot = robot_of()
        fixed = joint("base_link", "foot", (0.2, 0, 0), 0.3), joint("pan", "camera", (0.1, 0, 0))
        self.robot.sense(START, StaticTransforms("/tf_static", fixed))
        self.look(0)
        self.move(0)
        self.look(0)
        self.robot.faults.counts.clear()

    def move(self, t):
        self.robot.sense(START + t, STILL._replace(stamp=START + t))
        send(self.robot, t, joint("foot", "mast", (0, t / 10, 0)), joint("mast", "pan", yaw=t))

    def look(self, t):
        self.robot.sense(START + t, STILL._replace(stamp=START + t))
        self.robot.sense(START + t, Bearing(START + t, "camera", "a", (1, 0, 0)))
        return self.rays(t)

    def rays(self, t):
        return [ray for _, ray in self.robot.sensors.rays(START + t)]


def test_a_moving_mount_is_read_at_the_sightings_stamp_and_waited_for():
    head = Head()
    assert not head.look(0.3)
    head.move(0.4)
    (ray,) = head.rays(0.4)
    foot, pan = Rotation.from_euler("z", 0.3), Rotation.from_euler("z", 0.6)
    offset = np.array([0.2, 0, 0]) + foot.apply([0, 0.03, 0]) + pan.apply([0.1, 0, 0])
    assert ray.direction == pytest.approx(pan.apply([1, 0, 0])[:2])
    assert ray.offset == pytest.approx(offset[:2]) and not head.robot.faults.counts


def test_a_joint_that_stops_coming_is_named():
    head = Head()
    assert not head.look(0.3) and not head.rays(2.4)
    assert "no 'mast' → 'pan' for its stamp" in problems(head.robot, 2.4)["no_transform"]


def test_so_is_one_whose_clock_is_far_ahead():
    head = Head()
    ahead = (START + 500, joint("foot", "mast")), (START + 500, joint("mast", "pan"))
    head.robot.sense(START, Transforms("/tf", ahead))
    assert not head.look(0.3) and not head.rays(2.4)
    assert "no_transform" in problems(head.robot, 2.4)


@pytest.mark.parametrize(
    ("bad", "line"),
    [
        (joint("pan", "foot2"), None),
        (joint("arm", "pan"), "'pan' has two parents, 'mast' and 'arm'"),
        (joint("pan", "foot"), "form a cycle"),
        (joint("arm", "arm"), "form a cycle"),
        (joint("mast", "pan", (math.nan, 0, 0)), "not finite"),
        (Joint("mast", "pan", (0, 0, 0, 0), (0, 0, 0)), "no rotation"),
    ],
)
def test_a_broken_tree_gets_one_line_and_the_robot_goes_on(bad, line):
    head = Head()
    send(head.robot, 0.1, bad)
    assert line in problems(head.robot)["bad_tf"] if line else not head.robot.faults.counts
    for t in (1, 2, 3):
        head.move(t)
    assert len(head.look(3)) == 1


@pytest.mark.parametrize(
    ("bad", "line"),
    [
        ([joint("a", "b"), joint("c", "b")], "'b' has two parents, 'a' and 'c'"),
        ([joint("foot", "base_link")], "form a cycle"),
        ([joint("pan", "camera", (0, math.inf, 0))], "not finite"),
    ],
)
def test_so_does_a_broken_static_tree(bad, line):
    head = Head()
    head.robot.sense(START, StaticTransforms("/tf_static", bad))
    assert line in problems(head.robot)["bad_tf"]
    head.move(1)
    assert len(head.look(1)) == 1


def test_a_joint_with_two_parents_is_not_used_meanwhile():
    head = Head()
    send(head.robot, 0.1, joint("arm", "pan"))
    head.move(0.2)
    assert not head.look(0.2)


def test_a_flood_of_frames_takes_bounded_memory():
    head = Head()
    for step in range(1, 300):
        head.move(step / 10)
        send(head.robot, step / 10, *[joint("base_link", f"x{step}_{n}") for n in range(20)])
    joints = head.robot.sensors._tf._joints
    assert len(joints._latest) <= 2000 and len(joints._histories["pan"]) < 150
    assert len(head.look(29.9)) == 1
