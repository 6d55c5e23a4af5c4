"""Bad messages, through DDS and the nodes' own handlers."""

import math
import random
import sys

import live
import live_scene
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from live_scene import FOLLOWERS, SIGHTINGS, each_protocol, position_of, sigma_of
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu
from std_msgs.msg import MultiArrayDimension, UInt8MultiArray

from bearing_localization.protocols.notes import Note, pack
from bearing_localization.ros import topics
from bearing_localization.ros.diagnostics import ERROR, OK, PREFIX
from bearing_localization.ros.outgoing import bearing_message, set_xyzw
from bearing_localization.sensing.sightings import Ray

ros, scene = live.ros, live_scene.scene

NOTES = "/r1/bearing_localization/notes"
NUMBERS = (math.nan, math.inf, -math.inf, 0.0, -1.0, 1.0, 3.0, 1e-320, 1e9, 1e308, -1e308)
NAMES = ("a", "r1", "r2", "r3", "", " ", "/", "r2/", "7", "é", "%s{}\n", "x" * 5000, "a__b")
FRAMES = ("map", "map", "base_link", "map_ned", "r1/odom", "", "_optical", "\x1b[2J")

FLOOD = """
import time, rclpy
from rclpy.serialization import serialize_message
from bearing_localization.ros.outgoing import bearing_message
rclpy.init()
node = rclpy.create_node("flood")
publisher, end = None, time.monotonic() + 300
for number in range(10**7):
    message = bearing_message(node.get_clock().now().to_msg(), "map", f"x{number}", (1, 0))
    publisher = publisher or node.create_publisher(type(message), "/r1/bearings", 10)
    for data in [serialize_message(message)] * 20:
        publisher.publish(data)
    if time.monotonic() > end:
        break
"""


def note(sender, data):
    message = UInt8MultiArray(data=data)
    message.layout.dim.append(MultiArrayDimension(label=sender))
    return message


def imu(scene, orientation):
    message = Imu()
    message.header.stamp = scene.stamp
    set_xyzw(message.orientation, orientation)
    return message


def odometry(scene, velocity, variance):
    message = scene.odometry("r1", velocity)
    message.twist.covariance[0] = variance
    return message


def bad_messages(scene):
    """Each with the kind of fault that it is, and its topic."""
    for kind, target, direction in [
        ("bad_bearing", "a", (math.nan, 1)),
        ("bad_bearing", "a", (math.inf, 1)),
        ("bad_bearing", "a", (0, 0)),
        ("self_sighting", "r1", (1, 0)),
        ("illegal_target", "", (1, 0)),
        ("illegal_target", "7 up/%s", (1, 0)),
        ("unknown_name", "stranger", (1, 0)),
    ]:
        yield kind, "/r1/bearings", bearing_message(scene.stamp, "map", target, direction)
    yield "bad_odometry", "/r1/odom", odometry(scene, (math.nan, 0), 0.0)
    yield "bad_odometry", "/r1/odom", odometry(scene, (math.inf, 0), 0.0)
    yield "bad_odometry", "/r1/odom", odometry(scene, (50, 0), math.nan)
    yield "bad_imu", "/r1/imu", imu(scene, (0, 0, 0, 0))
    yield "bad_estimate", "/r2/estimate", scene.pose((math.nan, 0))
    yield "bad_estimate", "/r2/estimate", scene.pose((math.inf, 0))
    yield "bad_covariance", "/r2/estimate", scene.pose((50, 50), math.nan)
    yield "bad_covariance", "/r2/estimate", scene.pose((50, 50), -1.0)
    yield "estimate_frame", "/r2/estimate", scene.pose((50, 50), frame="odom")
    yield "bad_note", NOTES, note("r2", b"\x02\x02")


@each_protocol
def test_each_bad_message_is_dropped_counted_and_named(scene, protocol, capfd):
    def count(name, kind):
        return scene.ros.statuses[name].values["faults"].get(kind, 0)

    def send(number):
        scene.ros.publish(*list(bad_messages(scene))[number][1:])

    scene.start(protocol=protocol)
    scene.settle()
    scene.ros.wait_for(lambda: {"r1 localizer", "localizability"} <= scene.ros.statuses.keys())
    estimates = scene.ros.estimates("r1")
    estimates.clear()
    for number, (kind, topic, _) in enumerate(list(bad_messages(scene))):
        readers = ["r1 localizer", "localizability"][: 1 if topic == NOTES else 2]
        before = {name: count(name, kind) for name in readers}
        scene.actions = [lambda number=number: send(number)]
        scene.ros.wait_for(lambda b=before, k=kind: all(count(n, k) > b[n] for n in b))
        for name in readers:
            assert topic.split("/")[1] in scene.ros.statuses[name].message
    scene.actions = []
    errors = [np.linalg.norm(position_of(each) - FOLLOWERS["r1"]) for each in estimates]
    assert max(errors) < 0.02
    assert capfd.readouterr().err.count("has zero length") <= 8
    scene.places["r1"] += (0.2, 0.1)
    scene.settle()
    scene.ros.wait_for(lambda: scene.ros.statuses["localizability"].level == OK)


@pytest.mark.long
@each_protocol
def test_fuzzed_messages_neither_raise_nor_leave_a_mark(scene, protocol):
    rng = random.Random(protocol)

    def numbers(count):
        return [
            rng.choice(NUMBERS) if rng.random() < 0.5 else rng.gauss(0, 5) for _ in range(count)
        ]

    def fuzz():
        name, frame = rng.choice(NAMES), rng.choice(FRAMES)
        motion = odometry(scene, numbers(3), *numbers(1))
        set_xyzw(motion.pose.pose.orientation, numbers(4))
        motion.child_frame_id = rng.choice(FRAMES)
        messages = {
            "/r1/bearings": bearing_message(scene.stamp, frame, name, numbers(3)),
            "/r1/odom": motion,
            "/r1/imu": imu(scene, numbers(4)),
            "/r2/estimate": scene.pose(numbers(3), *numbers(1)),
        }
        for message in messages.values():
            if rng.random() < 0.2:
                message.header.stamp.sec = rng.choice((0, -(2**31), 2**31 - 1, 999))
        data = bytearray(pack(Note(scene.time, (0, 0), True, False, 1, (Ray(1, (1, 0), (0, 0)),))))
        data[rng.randrange(len(data))] = rng.randrange(256)
        messages[NOTES] = note(name, bytes(data[: rng.choice((0, 9, None, None))]))
        values = [KeyValue(key="unheard", value=rng.choice(("[", "7", "[[]]", "[" * 5000)))]
        report = DiagnosticStatus(name=f"{PREFIX}r3 localizer", hardware_id="r3", values=values)
        messages[topics.DIAGNOSTICS] = DiagnosticArray(status=[report])
        for topic, message in messages.items():
            scene.ros.publish(topic, message)
            if topic != topics.DIAGNOSTICS:
                data = serialize_message(message)
                scene.ros.publisher(topic, type(message)).publish(data[: rng.randrange(4, 40)])

    scene.start(protocol=protocol)
    scene.settle()
    scene.actions = [fuzz]
    scene.run(15)
    scene.actions = []
    assert len(scene.ros.statuses["r1 localizer"].values["faults"]) > 8
    scene.settle(within=0.05)
    scene.ros.wait_for(lambda: all(scene.state(name) == "localized" for name in FOLLOWERS))
    for name in ("r1", "r3"):
        for estimate in scene.ros.estimates(name):
            assert np.isfinite(position_of(estimate)).all() and 0 < sigma_of(estimate) < math.inf


@each_protocol
def test_a_flood_of_names_opens_few_topics_and_spoils_nothing(scene, protocol):
    names = (f"ghost{number // 2}" for number in range(10**6))
    scene.start(protocol=protocol)
    scene.actions = [lambda: [scene.see("r1", next(names), (1, 0)) for _ in range(20)]]
    scene.run(8)
    scene.settle()
    for name in ("r1 localizer", "localizability"):
        assert scene.hear(name, "'ghost").values["faults"]["unknown_name"] > 1000
    assert len([topic for topic, _ in scene.ros.node.get_topic_names_and_types()]) < 80


def test_a_localizer_keeps_publishing_under_more_than_it_can_read(scene):
    scene.ticker.cancel()
    scene.write_fleet()
    child = scene.ros.start(*live.localizer("r1", f"fleet:={scene.path}"))
    flood = scene.ros.start(sys.executable, "-c", FLOOD)
    scene.hear("r1 localizer", "/r1/bearings comes faster than it is read")
    scene.ros.wait_for(lambda: len(scene.ros.estimates("r1")) > 20)
    assert child.stop() == 0 and flood.process.poll() is None
    assert "Traceback" not in child.err and len(child.err.splitlines()) < 30


@each_protocol
def test_two_robots_under_one_name_are_named_and_not_trusted(scene, protocol):
    scene.start(protocol=protocol)
    scene.settle()
    scene.nodes["twin"] = scene.nodes["r2"]
    scene.add("r2")
    assert scene.hear("r2 localizer", "/r2/estimate has another publisher").level == ERROR
    scene.hear("localizability", "two localizers run as r2")
    scene.hear("r1 localizer", "two robots are named r2")
    scene.ros.wait_for(lambda: scene.state("r2") == "lost")
    assert sigma_of(scene.ros.estimates("r2")[-1]) > 100 and scene.error("r1") < 0.02
    scene.remove("twin")
    scene.ros.wait_for(lambda: scene.ros.statuses["r2 localizer"].level == OK)
    scene.settle()


@each_protocol
def test_two_robots_in_one_spot_are_both_located(scene, protocol):
    scene.places["r2"] = scene.places["r1"].copy()
    scene.sightings = [pair for pair in SIGHTINGS if "r3" not in pair]
    scene.start("r1", "r2", "monitor", protocol=protocol, followers=["r1", "r2"])
    scene.settle("r1", "r2")
    for name in ("r2 localizer", "localizability"):
        scene.hear(name, "a sighting of r1 that has zero length")
    scene.ros.wait_for(lambda: scene.state("r1") == scene.state("r2") == "localized")
