"""Other topic names, parent namespaces and tf, with real nodes."""

import math
import sys

import live
import live_scene
import pytest
from geometry_msgs.msg import TransformStamped
from live_scene import seconds_of
from sensor_msgs.msg import Imu
from std_msgs.msg import String

from bearing_localization.geometry.rotations import from_rpy, rotate
from bearing_localization.io.messages import xyz
from bearing_localization.ros import interfaces, topics
from bearing_localization.ros.diagnostics import ERROR, OK
from bearing_localization.ros.outgoing import set_xyzw

ros, scene = live.ros, live_scene.scene
ONE = {"followers": ["r1"], "protocol": "tracking"}


@pytest.fixture
def tf_message():
    return pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes with a ROS install").TFMessage


def look_from_the_body(scene):
    """r1 faces north, as only the IMU on imu/data tells."""

    def publish():
        imu = Imu()
        imu.header.stamp = scene.stamp
        imu.orientation.z = imu.orientation.w = 0.5**0.5
        scene.ros.publish("/r1/imu/data", imu)
        for target in "abc":
            east, north = scene.places[target] - scene.places["r1"]
            scene.see("r1", target, (north, -east), frame="base_link")

    scene.sightings, scene.actions = [], [publish]


def test_a_silent_topic_names_the_likely_one(scene):
    look_from_the_body(scene)
    scene.ros.heard("/r1/imu/raw", Imu)
    scene.start("r1", **ONE)
    scene.hear(
        "r1 localizer", "/r1/imu is silent, but there is /r1/imu/data: set `imu` under topics"
    )


@pytest.mark.parametrize("by", ["topics", "a remap"])
def test_the_monitor_follows_a_robot_whose_imu_is_elsewhere(scene, by):
    look_from_the_body(scene)
    if by == "topics":
        scene.start("r1", "monitor", topics={"imu": "imu/data"}, **ONE)
    else:
        scene.start("monitor", **ONE)
        command = live.localizer("r1", f"fleet:={scene.path}", "use_sim_time:=true")
        scene.ros.start(*command, "-r", "imu:=imu/data")
    scene.ros.wait_for(lambda: scene.state("r1") == "localized")
    assert scene.hear("r1 localizer", "has a fix").values["faults"].keys() <= {
        "no_orientation",
        "too_old",
    }
    scene.ros.wait_for(lambda: scene.ros.statuses["localizability"].level == OK)


def test_detections_of_another_type_are_named(scene):
    scene.ros.publish("/r1/detections", String())
    scene.start("r1", cameras=[{"detections": "detections"}])
    scene.hear("r1 localizer", "published as std_msgs/msg/String: it must be apriltag_msgs/")


def test_a_missing_message_package_is_named_with_how_to_install_it(scene, monkeypatch):
    messages = pytest.importorskip("vision_msgs.msg", reason="vision_msgs is not installed")
    scene.ros.publish("/r1/detections", messages.Detection2DArray())
    monkeypatch.setitem(sys.modules, "vision_msgs.msg", None)
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    interfaces.message_class.cache_clear()
    scene.start("r1", cameras=[{"detections": "detections"}])
    scene.hear("r1 localizer", "/r1/detections needs vision_msgs: install ros-jazzy-vision-msgs")
    interfaces.message_class.cache_clear()


def test_two_fleets_with_the_same_names_under_their_own_parents(ros, tmp_path):
    for site, x in (("site_a", 1), ("site_b", 3)):
        (path := tmp_path / f"{site}.yaml").write_text(
            f"anchors: {{a: [0, 0], b: [4, 0]}}\ntruth: {{r1: [{x}, 3], r2: [5, 2]}}\n"
            "edges: [[r1, a], [r1, b], [r2, r1], [r2, b]]\n"
        )
        for kind, name in (
            ("localizer", "/r1"),
            ("localizer", "/r2"),
            ("monitor", ""),
            ("bearing_sensor", ""),
        ):
            ros.add(kind, f"/{site}{name}", fleet=str(path))
    for site in ("site_a", "site_b"):
        heard, name = ros.estimates(f"{site}/r2"), f"{site}/localizability"
        ros.wait_for(
            lambda h=heard: (
                h and xyz(h[-1].pose.pose.position) == pytest.approx((5, 2, 0), abs=0.01)
            )
        )
        ros.wait_for(lambda n=name: n in ros.statuses and ros.statuses[n].level == OK)
    assert "localizability" not in ros.statuses


def test_a_monitor_in_a_namespace_without_robots_watches_those_at_the_root(scene):
    scene.start("r1", "r2", "r3")
    scene.ros.add("monitor", "/base_station", fleet=str(scene.path), use_sim_time=True)
    scene.ros.wait_for(lambda: scene.state("r3") == "localized")


def drive_with_one_frame_name(scene):
    odometry = scene.odometry

    def unprefixed(name, velocity):
        message = odometry(name, velocity)
        message.header.frame_id, message.child_frame_id = "odom", "base_link"
        return message

    scene.odometry, scene.velocities = unprefixed, dict.fromkeys(["r1", "r2"], (0.0, 0.0))


def test_two_robots_that_place_one_frame_on_tf_are_an_error(scene, tf_message):
    drive_with_one_frame_name(scene)
    scene.start()
    for name in ("r1 localizer", "r2 localizer", "localizability"):
        assert scene.hear(name, "frame 'odom' on /tf, so it jumps").level == ERROR


def test_tf_static_that_comes_as_the_clock_jumps_back_is_kept(scene, tf_message):
    def sense():
        for name in "abc":
            scene.see("r1", name, scene.places[name] - scene.places["r1"], frame="camera")

    scene.sightings, scene.velocities = [], {"r1": (0.0, 0.0)}
    scene.start("r1", **ONE)
    scene.hear("r1 localizer", "no fix")
    publisher = scene.ros.publisher("/tf_static", tf_message, topics.LATCHED)
    scene.ros.wait_for(publisher.get_subscription_count)
    scene.time, scene.tick_s = 1e6, -1.0
    scene.ros.wait_for(lambda: scene.time < 1e6 - 100)
    joint = TransformStamped(child_frame_id="camera")
    joint.header.frame_id, joint.transform.rotation.w = "r1/base_link", 1.0
    publisher.publish(tf_message(transforms=[joint]))
    scene.ros.wait_for(lambda: scene.time < 1e6 - 300)
    scene.tick_s, scene.actions = live_scene.TICK_S, [sense]
    scene.settle("r1")


def test_odometry_and_a_panning_camera_on_tf_alone(scene, tf_message):
    def joint(parent, child, x, yaw):
        message = TransformStamped(child_frame_id=child)
        message.header.stamp, message.header.frame_id = scene.stamp, parent
        message.transform.translation.x = x
        set_xyzw(message.transform.rotation, from_rpy(0, 0, yaw))
        return message

    def sense():
        way, pan = math.sin(scene.time / 2), math.sin(scene.time)
        scene.places["r1"][0] = 3 + way
        joints = [joint("odom", "base_link", way, 0), joint("base_link", "head", 0.0, pan)]
        scene.ros.publish("/tf", tf_message(transforms=joints))
        for name in "abc":
            gap = (*(scene.places[name] - scene.places["r1"]), 0)
            scene.see("r1", name, rotate(from_rpy(0, 0, -pan), gap), frame="head")

    def is_placed():
        ours = [each for m in heard[-20:] for each in m.transforms if each.header.frame_id == "map"]
        return ours and math.dist(xyz(ours[-1].transform.translation), (3, 3, 0)) < 0.03

    heard = scene.ros.heard("/tf", tf_message)
    scene.sightings, scene.actions = [], [sense]
    scene.start("r1", compass=False, **ONE)
    scene.ros.wait_for(is_placed)


def test_a_robot_with_odometry_messages_and_fixed_sensors_does_not_read_tf(scene, tf_message):
    def is_read():
        return scene.ros.node.count_subscribers("/tf")

    scene.start("r1", **ONE)
    scene.ros.wait_for(is_read)
    scene.velocities = {"r1": (0.0, 0.0)}
    scene.ros.wait_for(lambda: not is_read())


@pytest.mark.parametrize("rate_hz", [0.5, 2.0, 9.0, 50.0])
def test_nav2_can_look_up_the_present_at_any_rate_until_the_fix_is_lost(scene, tf_message, rate_hz):
    def can_look_up_now():
        """tf2 interpolates between the stamps that it has, and never extrapolates."""
        stamps = [seconds_of(each) for message in heard for each in message.transforms]
        assert stamps == sorted(set(stamps))
        return bool(stamps) and stamps[0] <= scene.time <= stamps[-1]

    heard, answers = scene.ros.heard("/tf", tf_message), []
    scene.velocities = {"r1": (0.05, 0.0)}
    scene.start("r1", rate_hz=rate_hz, lost_sigma_m=0.3, **ONE)
    scene.ros.wait_for(can_look_up_now)
    scene.actions = [lambda: answers.append(can_look_up_now())]
    scene.run(8)
    assert all(answers)
    scene.sightings = []
    scene.ros.wait_for(lambda: not answers[-1])


def test_tf_in_the_other_byte_order(scene, tf_message):
    pytest.importorskip("rosbags")
    from sample_bags import drive, with_odometry_on_tf

    from bearing_localization.io.bags.types import message_types

    def send():
        stamp, kind = message.transforms[1].header.stamp, message.__msgtype__
        stamp.sec, stamp.nanosec = scene.stamp.sec, scene.stamp.nanosec
        data = message_types().serialize_cdr(message, kind, little_endian=False)
        for each in (data, data[:20]):
            scene.ros.publisher("/tf", tf_message).publish(bytes(each))

    message, scene.actions = with_odometry_on_tf(drive(0))[0].message, [send]
    scene.start("r1", **ONE)
    scene.ros.wait_for(lambda: scene.nodes["r1"]._robot.sensors.has_tf_odometry)


def test_a_tf_for_each_robot_stamped_ahead(scene, tf_message):
    drive_with_one_frame_name(scene)
    heard = {name: scene.ros.heard(f"/{name}/tf", tf_message) for name in ("r1", "r2")}
    scene.start(topics={"tf": "tf"}, tf_lead_s=7.5)
    scene.settle()
    scene.run(5)
    for name, messages in heard.items():
        (latest,) = messages[-1].transforms
        assert xyz(latest.transform.translation)[:2] == pytest.approx(scene.places[name], abs=0.02)
        assert 6.5 < seconds_of(latest) - scene.time <= 7.501
        assert scene.ros.statuses[f"{name} localizer"].values["errors"] == {}
    assert scene.ros.node.count_publishers("/tf") == 0
