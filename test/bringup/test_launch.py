"""The installed launch files, under the real `ros2 launch`."""

import shutil
import signal

import live
import numpy as np
import psutil
import pytest

pytest.importorskip("launch_ros", reason="launch_ros is missing: it comes with a ROS install")

from ament_index_python.packages import get_packages_with_prefixes
from gazebo_world import ROOT, BridgedWorld
from launch import LaunchDescriptionSource, LaunchService
from launch.actions import IncludeLaunchDescription

from bearing_localization.bringup.launch_plans import LaunchPlan
from bearing_localization.bringup.launching import describe
from bearing_localization.io.detectors import APRILTAG
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.messages import xyz

ros = live.ros
INSTALLED = get_packages_with_prefixes()
pytestmark = pytest.mark.skipif(
    "bearing_localization" not in INSTALLED or not shutil.which("ros2"),
    reason="`ros2` cannot find the package: build it, and source the workspace",
)
PAIR = """
anchors: {a: [0, 0], b: [4, 0]}
truth: {no: [1, 3], r2: [5, 2]}
edges: [[no, a], [no, b], [r2, no], [r2, b]]
"""


@pytest.fixture
def pair(tmp_path):
    path = tmp_path / "zoë's fleet: $(1) #2.yaml"
    path.write_text(PAIR)
    return path


def launch(ros, kind, **arguments):
    words = [f"{name}:={value}" for name, value in arguments.items()]
    return ros.start("ros2", "launch", "bearing_localization", f"{kind}.launch.py", *words)


def wait_for_truth(ros, path, parent=""):
    for name, truth in load_fleet(path).network.truth.items():

        def is_there(heard=ros.estimates(parent + name), truth=truth):  # noqa: B008
            return heard and np.allclose(xyz(heard[-1].pose.pose.position)[:2], truth, atol=0.01)

        ros.wait_for(is_there)
    ros.wait_for(lambda: verdict(ros.statuses.get(f"{parent}localizability")) == "localizable")


def verdict(status):
    return status and status.values["verdict"]


def stop_cleanly(child, nodes):
    started = psutil.Process(child.process.pid).children(recursive=True)
    assert child.stop(signal.SIGINT) == 0
    output = child.out + child.err
    assert output.count("process has finished cleanly") == len(started) == nodes, output
    assert "Traceback" not in output and "ERROR" not in output
    assert not any(process.is_running() for process in started)


def test_fleet(ros, pair, tmp_path):
    params = tmp_path / "my params.yaml"
    params.write_text("/**/localizer:\n  ros__parameters: {rate_hz: 30, protocol: tracking}\n")
    child = launch(ros, "fleet", fleet=pair, protocol="accelerated", params_file=params)
    ros.add("bearing_sensor", fleet=str(pair))
    wait_for_truth(ros, pair)
    stop_cleanly(child, nodes=3)
    assert child.out.count("protocol accelerated, rate_hz 30") == 2
    assert "The params file has nothing for /monitor" in child.out


def test_robots_and_the_monitor_apart(ros, pair):
    children = [launch(ros, "robot", fleet=pair, name=name) for name in ("no", "r2")]
    children.append(launch(ros, "monitor", fleet=pair))
    ros.add("bearing_sensor", fleet=str(pair))
    wait_for_truth(ros, pair)
    for child in children:
        stop_cleanly(child, nodes=1)


def test_demo(ros, pair):
    child = launch(ros, "demo", fleet=pair)
    wait_for_truth(ros, pair)
    stop_cleanly(child, nodes=4)


def test_gazebo_without_the_simulator(ros):
    child = launch(ros, "gazebo", world="none", bridge="none")
    world = BridgedWorld(ros)
    world.run_for(12)
    for name in world.robots:
        assert np.median(world.errors(name)[0]) < 0.3
    stop_cleanly(child, nodes=5)


def test_replay_of_two_bags_with_their_odometry_on_tf(ros, tmp_path):
    pytest.importorskip("rosbags")
    from sample_bags import FLEET, drive, record, with_odometry_on_tf
    from tf2_msgs.msg import TFMessage

    (fleet := tmp_path / "fleet.yaml").write_text(FLEET.replace("[r1]", "[r1, r2]"))
    bags = [
        str(record(tmp_path / f"bag of {name}", with_odometry_on_tf(drive(6, name), f"{name}/")))
        for name in ("r1", "r2")
    ]
    heard = ros.heard("/tf", TFMessage)
    child = launch(ros, "replay", fleet=fleet, bag=",".join(bags), rate=3)
    ros.wait_for(lambda: child.process.poll() is not None)
    assert child.wait() == 0 and "ERROR" not in child.out + child.err
    ours = [each for m in heard for each in m.transforms if "map" in each.header.frame_id]
    assert max(each.transform.translation.x for each in ours) < 10
    latest = {each.child_frame_id: xyz(each.transform.translation) for each in ours}
    assert latest == dict.fromkeys(["r1/odom", "r2/odom"], pytest.approx((2, 2, 0), abs=0.05))


BESIDE_NAV2 = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace

def generate_launch_description():
    def ours(kind, **arguments):
        source = PythonLaunchDescriptionSource({folder!r} + f"/{{kind}}.launch.py")
        return IncludeLaunchDescription(source, launch_arguments=arguments.items())

    return LaunchDescription([
        PushRosNamespace("site_a"),
        ours("monitor", fleet={fleet!r}),
        DeclareLaunchArgument("params_file", default_value={params!r}),
        LogInfo(msg=["Nav2 has ", LaunchConfiguration("params_file")]),
        ours("robot", fleet={fleet!r}, name="no"),
        GroupAction([PushRosNamespace("r2"), ours("robot", fleet={fleet!r}, name="r2")]),
    ])
"""


def test_included_beside_nav2_and_under_a_parent_namespace(ros, pair, tmp_path):
    (params := tmp_path / "nav2.yaml").write_text("amcl: {ros__parameters: {alpha1: 0.2}}")
    folder = f"{INSTALLED['bearing_localization']}/share/bearing_localization/launch"
    text = BESIDE_NAV2.format(folder=folder, fleet=str(pair), params=str(params))
    (tmp_path / "site.launch.py").write_text(text)
    child = ros.start("ros2", "launch", tmp_path / "site.launch.py")
    ros.add("bearing_sensor", "/site_a", fleet=str(pair))
    wait_for_truth(ros, pair, "site_a/")
    stop_cleanly(child, nodes=3)
    assert f"Nav2 has {params}" in child.out


@pytest.mark.parametrize(("is_parked", "metres"), [(False, 0.02), (True, 0.05)])
def test_the_first_robot(ros, tmp_path, is_parked, metres):
    from live_room import LiveRoom
    from tag_room import TagCamera, example_text

    (fleet := tmp_path / "fleet.yaml").write_text(example_text())
    room = LiveRoom(ros, APRILTAG, TagCamera(), is_parked=is_parked)
    child = launch(ros, "fleet", fleet=fleet, use_sim_time="true")
    ros.wait_for(lambda: room.error_in_tf() < metres)
    assert room.seconds_to_first_tf() < 1
    ros.wait_for(lambda: "r1" in ros.statuses and ros.statuses["r1"].values["state"] == "localized")
    stop_cleanly(child, nodes=2)


def test_the_first_robot_in_the_map_that_it_surveyed(ros, cli, tmp_path):
    pytest.importorskip("rosbags")
    from live_room import LiveRoom
    from tag_room import TAG_M, TagCamera, from_the_start, room_bag

    bag = room_bag(tmp_path / "drive", APRILTAG, TagCamera())
    assert cli("survey", bag, "--tag-size", TAG_M, "--out", tmp_path / "site").status == 0
    room = LiveRoom(ros, APRILTAG, TagCamera())
    child = launch(ros, "fleet", fleet=tmp_path / "site/fleet.yaml", use_sim_time="true")
    ros.wait_for(lambda: room.error_in_tf(from_the_start) < 0.03)
    ros.wait_for(lambda: "r1" in ros.statuses and ros.statuses["r1"].values["state"] == "localized")
    stop_cleanly(child, nodes=2)


@pytest.mark.parametrize(
    ("kind", "arguments", "missing", "expected"),
    [
        ("robot", {"name": "cart9"}, None, "has no robot cart9"),
        ("replay", {"bag": ROOT}, "ros2bag", "needs ros2bag"),
        ("gazebo", {}, "ros_gz_sim", "needs ros_gz_sim"),
        ("fleet", {"rviz": "true"}, "rviz2", "needs rviz2"),
    ],
)
def test_one_line_before_anything_starts(ros, kind, arguments, missing, expected):
    if missing in INSTALLED:
        pytest.skip(f"{missing} is installed")
    child = launch(ros, kind, fleet=ROOT / "config/yard.yaml", **arguments)
    assert child.wait() == 1
    output = child.out + child.err
    (line,) = [line for line in output.splitlines() if not line.startswith("[INFO] [launch]")]
    assert expected in line


def test_a_default_is_told_from_the_same_value_given():
    seen = []
    description = describe(
        lambda given: seen.append(given) or LaunchPlan([]), gui="true", rviz="true"
    )
    service = LaunchService()
    service.include_launch_description(
        IncludeLaunchDescription(
            LaunchDescriptionSource(description), launch_arguments=[("gui", "true")]
        )
    )
    assert service.run() == 0
    assert [(seen[0].flag(name), seen[0].is_chosen(name)) for name in ("gui", "rviz")] == [
        (True, True),
        (True, False),
    ]
