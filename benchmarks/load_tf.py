"""What a busy /tf costs a localizer that reads it, against a node that only subscribes."""

import sys

import live
from geometry_msgs.msg import TransformStamped
from load_robot import cpu_percent, megabytes, rig
from rclpy.serialization import serialize_message

from bearing_localization.io.inputs import TRANSFORMS
from bearing_localization.ros import topics
from bearing_localization.ros.interfaces import message_class
from bearing_localization.ros.outgoing import bearing_message

RATE_HZ, FRAMES, MINUTES = 200, 50, 3
ANCHORS = {"a": [-2, -3], "b": [6, -3], "c": [-2, 5]}
_BARE = """
import rclpy
from rclpy.experimental import EventsExecutor
from tf2_msgs.msg import TFMessage
from bearing_localization.ros import topics
rclpy.init()
node, executor = rclpy.create_node("bare"), EventsExecutor()
node.create_subscription(TFMessage, "/tf", lambda message: None, topics.BURSTS)
executor.add_node(node)
while True:
    executor.spin_once(timeout_sec=0.1)
"""


def _joint(parent, child):
    joint = TransformStamped(child_frame_id=child)
    joint.header.frame_id, joint.transform.rotation.w = parent, 1.0
    return joint


def _sender(ros, kind, frames):
    """One message has odometry, the camera's joint, and as many others as make `frames`."""
    joints = [_joint("odom", "base_link"), _joint("base_link", "head")]
    joints += [_joint("base_link", f"link{number}") for number in range(frames - 2)]
    for joint in joints:
        joint.header.stamp.sec = 0x7F7F7F7F
    data, unset = serialize_message(kind(transforms=joints)), b"\x7f" * 4 + bytes(4)
    publisher = ros.publisher("/tf", kind, topics.reliable(100))
    return lambda: publisher.publish(data.replace(unset, serialize_message(ros.now())[4:12]))


def tf():
    if (kind := message_class(TRANSFORMS)) is None:
        print("skipped: tf2_msgs is not installed")
        return
    with rig() as ros:
        fleet = ros.folder / "fleet.yaml"
        fleet.write_text(f"anchors: {ANCHORS}\nfollowers: [r1]\nprotocol: tracking\n")
        localizer = ros.start(*live.localizer("r1", f"fleet:={fleet}"))
        bare = ros.start(sys.executable, "-c", _BARE)

        def look():
            for name, way in ANCHORS.items():
                ros.publish("/r1/bearings", bearing_message(ros.now(), "head", name, way))

        ros.every(0.1, look)
        quiet = ros.every(0.05, _sender(ros, kind, 2))
        ros.wait_for(lambda: "r1 localizer" in ros.statuses)
        ros.wait_for(lambda: ros.statuses["r1 localizer"].values["has_fix"])
        before = ros.rates(cpu_percent(localizer), cpu_percent(bare))
        quiet.cancel()
        ros.every(1 / RATE_HZ, _sender(ros, kind, FRAMES))
        after = ros.rates(cpu_percent(localizer), cpu_percent(bare))
        for name, low, high in zip(("localizer", "bare"), before, after, strict=True):
            print(f"{name:10} {low:5.1f} % → {high:5.1f} %, a rise of {high - low:.1f}")
        for minute in range(MINUTES + 1):
            ros.pause(60 if minute else 0)
            status = ros.statuses["r1 localizer"].message
            print(f"minute {minute}: {megabytes(localizer):.2f} MB; {status}", flush=True)
