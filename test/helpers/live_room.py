"""The robot of `tag_room` on a /clock: its URDF's joints, its odometry and its detector."""

import math

import pytest
import tag_room
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation

from bearing_localization.io.inputs import TRANSFORMS
from bearing_localization.io.messages import seconds, xyz, xyzw
from bearing_localization.ros import topics
from bearing_localization.ros.interfaces import message_class
from bearing_localization.ros.outgoing import stamp_of

START_S = 1000.0


def make(kind):
    return message_class(kind)()


def require(*kinds):
    for kind in kinds:
        if message_class(kind) is None:
            pytest.skip(f"{kind.partition('/')[0]} is not installed")


class LiveRoom:
    """It waits for the localizer, so a busy machine changes nothing."""

    def __init__(self, ros, kind, camera, robot="r1", is_parked=False):
        require(kind, TRANSFORMS)
        self._ros, self._kind, self._camera = ros, kind, camera
        self._steps = self._waited = 0
        self._pace, self._first_image_s = 0 if is_parked else 1, math.inf
        self._publishers = [
            ros.publisher("/tf_static", message_class(TRANSFORMS), topics.LATCHED),
            ros.publisher("/camera/camera_info", message_class("sensor_msgs/msg/CameraInfo")),
            ros.publisher("/detections", message_class(kind)),
        ]
        self._estimates = ros.estimates(robot)
        self._transforms = ros.heard("/tf", message_class(TRANSFORMS))
        ros.publish("/tf_static", tag_room.static_transforms(make), topics.LATCHED)
        ros.every(0.01, self._step)

    def error_in_tf(self, in_map=lambda x, y: (x, y)):
        """Of map → odom → base_footprint, as Nav2 would look it up: in metres."""
        if not self._transforms:
            return math.inf
        (latest,) = self._transforms[-1].transforms
        assert (latest.header.frame_id, latest.child_frame_id) == ("map", "odom")
        t, transform = self._pace * self._steps / 20, latest.transform
        in_odom = xyz(tag_room.odometry(t, make).pose.pose.position)
        place = Rotation.from_quat(xyzw(transform.rotation)).apply(in_odom) + xyz(
            transform.translation
        )
        return math.dist(place, (*in_map(*tag_room.true_pose(t)[:2]), 0))

    def seconds_to_first_tf(self):
        """From the first image, on the /clock."""
        stamp = seconds(self._transforms[0].transforms[0].header.stamp)
        return stamp - tag_room.FLEET.settings.tf_lead_s - self._first_image_s

    def _step(self):
        heard = seconds(self._estimates[-1].header.stamp) if self._estimates else 0
        self._waited += 1
        # Until the first transform the clock crawls, so that discovery takes none of its time.
        is_finding = self._first_image_s < math.inf and not self._transforms
        if (is_finding or START_S + self._steps / 20 - heard > 0.11) and self._waited < 50:
            return
        self._steps, self._waited = self._steps + 1, 0
        now, t = START_S + self._steps / 20, self._pace * self._steps / 20
        stamp, messages = stamp_of(round(now * 1e9)), {"/odom": tag_room.odometry(t, make)}
        messages["/odom"].twist.twist.linear.x *= self._pace
        messages["/odom"].twist.twist.angular.z *= self._pace
        self._ros.publish("/clock", Clock(clock=stamp), topics.reliable(10))
        is_heard = all(each.get_subscription_count() for each in self._publishers)
        is_heard = is_heard and self._estimates and self._ros.node.count_publishers("/tf")
        if is_heard and self._steps % 4 == 0:
            self._first_image_s = min(self._first_image_s, now)
            messages["/camera/camera_info"] = self._camera.info(make)
            messages["/detections"] = self._camera.detections(t, self._kind, make)
        for topic, message in messages.items():
            message.header.stamp = stamp
            self._ros.publish(topic, message)
