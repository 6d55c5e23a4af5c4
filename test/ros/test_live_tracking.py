"""Moving fleets on `tracking`, with real nodes and a real monitor."""

import math
import random

import live
import live_scene
import numpy as np
import pytest
from live_scene import FOLLOWERS, position_of
from visualization_msgs.msg import MarkerArray

from bearing_localization.geometry.rotations import from_rpy, rotate, yaw_of
from bearing_localization.io.messages import xyzw
from bearing_localization.ros.diagnostics import OK, WARN
from bearing_localization.ros.inbox import Inbox
from bearing_localization.ros.topics import MARKERS

ros, scene = live.ros, live_scene.scene


def test_a_mixed_fleet_finds_its_headings_with_30_percent_of_its_radio_lost(scene, monkeypatch):
    """The third robot sees no anchor. Messages are lost as they are taken from DDS."""
    rng, take = random.Random(0), Inbox.take

    def is_radio(message):
        return type(message).__name__ in ("UInt8MultiArray", "PoseWithCovarianceStamped")

    def lossy_take(inbox):
        return [mail for mail in take(inbox) if not is_radio(mail[2]) or rng.random() > 0.3]

    monkeypatch.setattr(Inbox, "take", lossy_take)
    yaws, sightings = (
        {"r1": 0.0, "r2": 2.0, "r3": -1.0},
        [*scene.sightings, ("r3", "r1"), ("r3", "r2")],
    )

    def drive():
        for name, yaw in yaws.items():
            velocity = (0.2 * math.cos(scene.time / 2), 0.2 * math.sin(scene.time / 2), 0.0)
            scene.places[name] += scene.tick_s * np.array(rotate(from_rpy(0, 0, yaw), velocity)[:2])
            scene.ros.publish(f"/{name}/odom", scene.odometry(name, velocity))
        for who, target in sightings:
            gap = (*(scene.places[target] - scene.places[who]), 0.0)
            turn = from_rpy(0, 0, rng.gauss(-yaws[who], math.radians(0.5)))
            scene.see(who, target, rotate(turn, gap), "base_link")

    scene.sightings, scene.actions = [], [drive]
    scene.start(protocol="tracking", compass=False, robots={"r1": {"compass": True}})
    arrays = scene.ros.heard(MARKERS, MarkerArray)
    scene.settle(within=0.1)
    scene.run(10)
    scene.settle(within=0.1)
    for name, yaw in yaws.items():
        pose = scene.ros.estimates(name)[-1].pose
        assert yaw_of(xyzw(pose.pose.orientation)) == pytest.approx(yaw, abs=0.03)
        assert 0 < pose.covariance[35] < 0.05**2
        assert math.dist(position_of(scene.ros.estimates(name)[-1]), scene.places[name]) < 0.2
    learned = scene.ros.statuses["r2 localizer"].values["learned"]
    assert learned["heading_offset_deg"] == pytest.approx(math.degrees(2), abs=2)
    scene.ros.wait_for(lambda: all(scene.state(name) == "localized" for name in FOLLOWERS))
    arrows = [marker.pose.orientation for marker in arrays[-1].markers if marker.ns == "headings"]
    assert [yaw_of(xyzw(arrow)) for arrow in arrows] == pytest.approx([*yaws.values()], abs=0.05)


def test_the_monitor_names_a_knocked_anchor_within_10_s_from_digests_alone(scene):
    anchors = live_scene.ANCHORS | {"d": [8, 8]}
    scene.places["d"] = np.array(anchors["d"], float)
    scene.sightings = [(robot, anchor) for robot in FOLLOWERS for anchor in anchors]
    scene.velocities = dict.fromkeys(FOLLOWERS, (0.0, 0.0))
    scene.start(protocol="tracking", anchors=anchors)
    scene.settle()
    scene.hear("localizability", "localizable")
    scene.ros.wait_for(lambda: scene.ros.statuses["localizability"].level == OK)
    scene.run(5)
    heard = {each.topic_name for each in scene.nodes["monitor"].inbox._handlers}
    assert "/r1/bearing_localization/digest" in heard and not heard & {
        "/r1/odom",
        "/r1/imu",
        "/r1/bearings",
    }

    scene.places["a"] += (1, -1)
    knocked_at = scene.time
    status = scene.hear("localizability", "a seems to stand 1.4 m from its listed position")
    assert scene.time - knocked_at < 10 and status.level == WARN
    assert [(s["name"], s["part"]) for s in status.values["suspects"]] == [("a", "position")]
    assert status.values["window_verdict"] == "localizable"
    for name in FOLLOWERS:
        assert scene.error(name) < scene.ros.statuses[name].values["error_bound_m"] < 1
