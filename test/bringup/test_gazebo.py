"""Everything on our side of ros_gz_bridge. Gazebo itself is not started."""

import math

import live
import numpy as np
import pytest
import yaml
from gazebo_world import BRIDGE, ROOT, BridgedWorld, models, numbers
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launch_arguments import Arguments
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.messages import xyz
from bearing_localization.ros import diagnostics
from bearing_localization.ros.outgoing import set_xyz

ros = live.ros
FLEET = load_fleet(ROOT / "config/gazebo.yaml")


def test_the_world_the_fleet_and_the_bridge_agree():
    world = models()
    for name, position in FLEET.network.anchors.items():
        assert numbers(world[name], "pose")[:3] == position.tolist()
    bridged = yaml.safe_load(BRIDGE.read_text())
    to_ros = {e["gz_topic_name"]: e["ros_topic_name"] for e in bridged if "GZ_TO" in e["direction"]}
    truths = {world[n].findtext("plugin/odom_topic"): f"/{n}/ground_truth" for n in FLEET.robots}
    assert to_ros == {"/clock": "/clock", **truths}
    assert {world[name].findtext("plugin/dimensions") for name in FLEET.robots} == {"3"}


def test_the_example_fleet_tracks_its_robots(ros):
    plan = launch_plans.gazebo(Arguments({}))
    for node in plan.nodes:
        parameters = node.parameters
        if path := plan.params_files.get(node.name):
            (section,) = yaml.safe_load(path.read_text()).values()
            parameters = section["ros__parameters"] | parameters
        ros.add(node.executable, node.namespace, **parameters)
    world = BridgedWorld(ros)
    world.run_for(12)
    for name in FLEET.robots:
        distances, mahalanobis = world.errors(name)
        assert np.sqrt(np.mean(distances**2)) < 0.3
        assert np.median(mahalanobis) < 7.8
        odometry = ros.heard(f"/{name}/odom", Odometry)
        assert math.hypot(*xyz(odometry[0].pose.pose.position)) < 2  # Each starts 5 m out.
        assert odometry[0].pose.pose.orientation.w > 0.95  # And none faces east.
    ros.wait_for(lambda: ros.statuses["localizability"].values["verdict"] == "localizable")
    ros.wait_for(lambda: ros.statuses["localizability"].level == diagnostics.OK)
    ros.wait_for(lambda: ros.statuses["simulated sensors"].level == diagnostics.OK)


def test_a_users_fleet_with_a_moving_anchor_and_bad_or_missing_poses(ros, tmp_path):
    path = tmp_path / "fleet.yaml"
    path.write_text(
        "anchors: {mast: [0, 9], truck: [0, 0]}\nmoving_anchors: {truck: /gps/pose}\n"
        "followers: [no, ghost]\n"
    )
    ros.add("bearing_sensor", fleet=str(path), noise_deg=0, anchor_noise_m=0, publish_odom=False)
    sightings = ros.heard("/no/bearings", TransformStamped)
    anchor_poses = ros.heard("/gps/pose", PoseWithCovarianceStamped)

    def publish():
        for name, position in [("no", (math.nan, 0)), ("no", (3, 5)), ("truck", (7, 5))]:
            unstamped = Odometry()
            set_xyz(unstamped.pose.pose.position, position)
            ros.publish(f"/{name}/ground_truth", unstamped)

    ros.every(0.05, publish)
    truck = ros.wait_for(lambda: [seen for seen in sightings if seen.child_frame_id == "truck"])[0]
    assert truck.header.frame_id == "no/base_link"
    assert xyz(truck.transform.translation) == pytest.approx((1, 0, 0))
    pose = ros.wait_for(lambda: anchor_poses)[0]
    assert (pose.header.frame_id, xyz(pose.pose.pose.position)) == ("map", (7, 5, 0))

    def message():
        return ros.statuses["simulated sensors"].message if ros.statuses else ""

    ros.wait_for(lambda: "poses come on /ghost/ground_truth:" in message())
    assert "/no/ground_truth: dropped a position that is not finite" in message()
    assert ros.node.count_publishers("/no/odom") == 0
