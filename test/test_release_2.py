"""What the second release, 3200e19, added to the promises. Nothing here is ever edited.

`data/release_2` holds its example files, files with every key that it added, and a camera's bag
with the results that it wrote.
"""

import csv
import importlib
import runpy
from pathlib import Path

import numpy as np
import pytest
import yaml
from test_release_1 import STRUCTURE_PARAMETERS, each_launch_file, launch_arguments, missing

import bearing_localization as bl
from bearing_localization.io.files.fleet_file import load_fleet, write_fleet

STORED = Path(__file__).parent / "data" / "release_2"
FLEETS, RUN = STORED / "fleets", STORED / "run"

FLAGS = {"up": "--namespace", "import": "--no-compass"}
JSON_KEYS = {"check": "unknown_headings suspects", "solve": "estimates suspects"}
REPLAY_KEYS = "heading_rmse_deg suspects warnings"
# The default of `tf_lead_s` is left open: that of this release made Nav2 abort its goals.
SETTINGS = {"compass": True, "anchor_sigma_m": 0.0}
EQUIPMENT_PARAMETERS = {
    "topics.odom": "/odometry/{name}",
    "topics.imu": "none",
    "topics.bearings": "radio",
    "topics.tf": "tf",
    "topics.tf_static": "tf_static",
    "cameras.front.detections": "front/detections",
    "cameras.front.camera_info": "front/info",
    "cameras.front.rectified": False,
    "tags.7": "a",
    "tags.12.name": "r1",
    "tags.12.xyz": [0.0, 0.0, 0.3],
    "robots.r1.heading_sigma_deg": 2.0,
    "robots.r1.topics.imu": "imu/data",
    "robots.r1.cameras.rear.detections": "rear/detections",
    "robots.r1.cameras.rear.camera_info": "rear/info",
    "robots.a.rpy_deg": [0.0, 20.0, 135.0],
}
INPUTS = {
    "/odometry/r1": "nav_msgs/msg/Odometry",
    "/r1/imu/data": "sensor_msgs/msg/Imu",
    "/r1/radio": "geometry_msgs/msg/TransformStamped",
    "/r1/rear/info": "sensor_msgs/msg/CameraInfo",
}
STATUS_KEYS = {
    "r1 localizer": "errors learned",
    "localizability": f"{JSON_KEYS['check']} window_verdict inconsistent problems",
    "r1": "rests_on",
}
IN_THE_MANUAL = (
    "core.growth core.bounds core.unshared core.headings.PoseFreedom core.repairs core.residuals "
    "core.misfit core.consensus core.outliers core.wrong_anchors core.settings.Settings "
    "core.wiring.Topics core.readings.Bearing protocols.robot.Robot protocols.estimator.Estimator "
    "monitor.monitor.Monitor"
)


@pytest.mark.parametrize(("name", "anchors", "robots"), [("first_robot", 8, 1), ("gazebo", 4, 3)])
def test_an_example_fleet_opens(name, anchors, robots):
    network = bl.load(FLEETS / f"{name}.yaml")
    assert len(network.anchors) == anchors and len(network.without_compass) == robots


def holds(written, given):
    """Whether a value that was written back says all that was given."""
    if isinstance(given, dict):
        return all(holds(written[str(key)], value) for key, value in given.items())
    if isinstance(given, list):
        return all(holds(*pair) for pair in zip(written, given, strict=True))
    return given == (written["name"] if isinstance(written, dict) else written)


def test_every_added_key_opens_whole(tmp_path):
    path, copy = FLEETS / "every_key.yaml", tmp_path / "fleet.yaml"
    write_fleet(load_fleet(path, live=True), copy)
    assert holds(yaml.safe_load(copy.read_text()), yaml.safe_load(path.read_text()))
    assert bl.load(path).anchor_sigma_m == 0.02 and bl.load(path).without_compass == {"r2"}


@pytest.mark.parametrize("files", [["angles.yaml"], ["angles.csv", "anchors.csv"]])
def test_bearings_as_angles(files):
    solution = bl.solve(bl.load(*(FLEETS / name for name in files)))
    assert solution.positions["r1"] == pytest.approx([3, 3, 0], abs=1e-6)


def test_the_stored_bag_gives_the_stored_results(cli, tmp_path):
    pytest.importorskip("rosbags", reason="the `bags` extra is not installed")
    result = cli("replay", RUN / "bag", "--fleet", RUN / "fleet.yaml", "--out", tmp_path, "--json")
    assert result.status == 0 and not missing(REPLAY_KEYS, result.json)
    assert "heading_rmse_deg" in result.json["robots"]["r1"]
    old, new = (np.loadtxt(folder / "r1.tum") for folder in (RUN / "results", tmp_path))
    assert new[:, 0] == pytest.approx(old[:, 0], abs=1e-6)
    assert new[50:, 1:4] == pytest.approx(old[50:, 1:4], abs=0.02)
    assert abs((new[50:, 4:] * old[50:, 4:]).sum(axis=1)) == pytest.approx(1, abs=1e-4)
    old, new = (
        list(csv.reader((folder / "monitor" / "states.csv").read_text().splitlines()))
        for folder in (RUN / "results", tmp_path)
    )
    assert new[0][: len(old[0])] == old[0] and new[-1][:3] == old[-1][:3]


def test_several_bags(cli, tmp_path):
    pytest.importorskip("rosbags", reason="the `bags` extra is not installed")
    bags = RUN / "bag", RUN / "bag" / "bag.mcap"
    result = cli("replay", *bags, "--fleet", RUN / "fleet.yaml", "--out", tmp_path, "--json")
    assert result.json["rmse"] < 0.02


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(command, "--help")
    assert not missing(FLAGS[command], capsys.readouterr().out.split())


@pytest.mark.parametrize("command", JSON_KEYS)
def test_json_keys_and_attributes(cli, command):
    path = FLEETS / "angles.yaml"
    assert not missing(JSON_KEYS[command], cli(command, path, "--json").json)
    assert not missing(JSON_KEYS[command], dir(getattr(bl, command)(bl.load(path))))


def test_a_suspect_is_a_named_tuple():
    anchors = {"a": [0, 0], "b": [9, 0], "c": [9, 9], "d": [0, 9], "e": [4, -3]}
    bearings = [
        (name, anchor, np.subtract([3, 12] if anchor == "d" else place, here))
        for name, here in {"r1": [2, 3], "r2": [6, 4], "r3": [5, 7]}.items()
        for anchor, place in anchors.items()
    ]
    (suspect,) = bl.check(bl.Network.build(anchors, bearings)).suspects
    assert tuple(suspect) == (suspect.name, suspect.part, suspect.detail)
    assert suspect[:2] == ("d", "position")


@pytest.mark.parametrize("dotted", IN_THE_MANUAL.split())
def test_what_the_manual_names(dotted):
    folder, module, *names = dotted.split(".")
    found = importlib.import_module(f"bearing_localization.{folder}.{module}")
    assert all(hasattr(found, name) for name in names)


@each_launch_file
def test_launch_arguments(name):
    old, new = (
        launch_arguments(folder / "launch" / f"{name}.launch.py")
        for folder in (STORED, Path(__file__).parents[1])
    )
    assert old and old.items() <= new.items()


@each_launch_file
def test_a_copied_launch_file_finds_its_plan(name):
    pytest.importorskip("rclpy", reason="ROS 2 is missing")
    from bearing_localization.bringup import launch_plans

    assert callable(getattr(launch_plans, name))


@each_launch_file
def test_a_copied_launch_file_describes_its_arguments(name):
    pytest.importorskip("launch_ros", reason="launch_ros is missing: it comes with a ROS install")
    path = STORED / "launch" / f"{name}.launch.py"
    description = runpy.run_path(str(path))["generate_launch_description"]()
    assert launch_arguments(path).keys() <= {a.name for a in description.get_launch_arguments()}


@pytest.fixture
def ros(tmp_path):
    import live

    with live.probe(tmp_path) as probe:
        yield probe


@pytest.mark.parametrize("kind", ["localizer", "monitor", "bearing_sensor"])
def test_parameters_and_their_defaults(ros, kind):
    node = ros.add(kind, "/r1", **STRUCTURE_PARAMETERS, **EQUIPMENT_PARAMETERS)
    declared = {name: given.value for name, given in node.get_parameters_by_prefix("").items()}
    assert {**SETTINGS, **EQUIPMENT_PARAMETERS}.items() <= declared.items()
    assert "tf_lead_s" in declared
    assert ("yaw_drift_dps" in declared) == (kind == "bearing_sensor")


def test_topics_and_statuses(ros):
    parameters = STRUCTURE_PARAMETERS | EQUIPMENT_PARAMETERS
    localizer = ros.add("localizer", "/r1", **parameters)
    ros.add("monitor", "/", **parameters)
    ros.wait_for(lambda: STATUS_KEYS.keys() <= ros.statuses.keys())
    for name, keys in STATUS_KEYS.items():
        assert not missing(keys, ros.statuses[name].values)
    heard = localizer.get_subscriber_names_and_types_by_node("localizer", "/r1")
    assert INPUTS.items() <= {(name, kinds[0]) for name, kinds in heard}


def test_a_parent_namespace(ros):
    ros.add("localizer", "/site_a/r1", **STRUCTURE_PARAMETERS)
    estimates = ros.estimates("site_a/r1")
    assert ros.wait_for(lambda: estimates and "site_a/r1 localizer" in ros.statuses)
