"""What the first release promised. Later ones may add to it, so nothing here is ever edited.

`data/release_1` holds that release's example files, and a bag and results that it wrote.
"""

import ast
import importlib
import inspect
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import bearing_localization as bl

STORED = Path(__file__).parent / "data" / "release_1"
YARD, RUN = STORED / "fleets" / "yard.yaml", STORED / "run"

FLAGS = {
    "demo": "--protocol --timeout --json",
    "up": "--only --protocol --use-sim-time --single-process --json",
    "check": "--anchors --sigma-deg --max-error-deg --plot --force --json",
    "solve": "--method --robust --covariances --anchors --sigma-deg --max-error-deg --plot --force "
    "--json",
    "simulate": "--anchors --protocol --rounds --loss --delay --seed --noise-deg --random-start "
    "--out --force --json",
    "import": "--landmarks-seen-by --storage --force --json",
    "replay": "--fleet --out --protocol --live --rate --duration --remap --force --json",
}
JSON_KEYS = {
    "check": "verdict unlocalizable lambda_min nullity rigid augmented_rigid least_anchors epsilon "
    "paper_bound error_bounds tolerated_error_deg free_motions suggestions warnings",
    "solve": "positions unlocalizable rejected covariances converged warnings",
    "simulate": "positions sigmas max_error unlocalizable verdict rounds distance_to_solution",
}
DEMO_KEYS = "positions sigmas max_error unlocalizable verdict lambda_min converged"
REPLAY_KEYS = "rmse inside_95 window robots not_scored_because protocol duration report"
SETTINGS = {
    "frame": "map",
    "protocol": "projection",
    "rate_hz": 20.0,
    "bearing_sigma_deg": 1.0,
    "bearing_max_error_deg": 3.0,
    "share_bearings": True,
    "gain": 0.8,
    "sighting_timeout_s": 2.0,
    "neighbour_timeout_s": 2.0,
    "max_delay_s": 2.0,
    "bearing_latency_s": 0.0,
    "heading_sigma_deg": 0.5,
    "odom_sigma_mps": 0.0,
    "odom_turn_loss_s": 0.0,
    "speed_sigma_mps": 0.0,
    "lost_sigma_m": 0.0,
    "coast_timeout_s": 10.0,
    "score_after_s": 0.0,
}
STRUCTURE_PARAMETERS = {
    "anchors.a": [0.0, 0.0],
    "anchors.b": [4.0, 0.0],
    "followers": ["r1"],
    "observing_anchors": ["a"],
    "moving_anchors.b": "rtk",
    "mounts.camera.xyz": [0.1, 0.0, 0.0],
    "mounts.camera.rpy_deg": [0.0, 0.0, 90.0],
}
OWN_PARAMETERS = {
    "localizer": "fleet initial_position publish_tf",
    "monitor": "fleet",
    "bearing_sensor": "fleet true_poses publish_odom noise_deg range_m field_of_view_deg dropout "
    "wrong_identity sighting_rate_hz seed odom_noise_mps anchor_noise_m",
}
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
INPUTS = {
    "/b/bearings": "geometry_msgs/msg/TransformStamped",
    "/b/odom": "nav_msgs/msg/Odometry",
    "/b/imu": "sensor_msgs/msg/Imu",
    "/b/rtk": POSE,
}
OUTPUTS = {
    "/b/estimate": POSE,
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    "/bearing_localization/markers": "visualization_msgs/msg/MarkerArray",
}
STATUS_KEYS = {
    "b localizer": "has_fix sigma_m neighbours unheard faults",
    "localizability": f"{JSON_KEYS['check']} coasting lost faults",
    "r1": "state error_bound_m",
}
SIGNATURES = {
    "load": "path anchors=None",
    "check": "network suggest=True progress=None",
    "solve": "network method='refined' robust=False covariances=False progress=None",
    "Network.build": "anchors bearings=() followers=() truth=None edges=() bearing_sigma_deg=1.0 "
    "bearing_max_error_deg=3.0 share_bearings=True",
}
IN_THE_MANUAL = (
    "fitting.Fit.linear laplacian.Laplacian proof.prove motions.weak_motions "
    "edges.Edges.projections rigidity.nullity rigidity.is_rigid rigidity.is_augmented_rigid "
    "paper.bearing_laplacian paper.follower_blocks paper.rigidity_matrix paper.least_anchors "
    "paper.infinitesimal_motions paper.protocol_flow paper.total_error paper.anchor_influence "
    "paper.stability_margin paper.sensitivity_bound"
)
each_launch_file = pytest.mark.parametrize(
    "name", ["demo", "fleet", "gazebo", "monitor", "replay", "robot"]
)


def missing(words, given):
    return set(words.split()) - set(given)


def attribute(owner, dotted):
    for name in dotted.split("."):
        owner = getattr(owner, name)
    return owner


@pytest.mark.parametrize(
    ("name", "anchors", "followers"),
    [("cube", 2, 6), ("gazebo", 4, 3), ("survey", 3, 2), ("yard", 3, 4)],
)
def test_an_example_fleet_opens_whole(name, anchors, followers):
    network = bl.load(STORED / "fleets" / f"{name}.yaml")
    assert (len(network.anchors), len(network.followers)) == (anchors, followers)
    for robot, truth in network.truth.items():
        assert bl.solve(network).positions[robot] == pytest.approx(truth, abs=1e-6)


def test_a_fleet_file_takes_every_setting(tmp_path):
    path = tmp_path / "fleet.yaml"
    lines = [f"{key}: {value}" for key, value in SETTINGS.items()]
    path.write_text("\n".join(["anchors: {a: [0, 0]}", "observing_anchors: [a]", *lines]))
    assert bl.load(path).names == ("a",)


def test_the_stored_bag_gives_the_stored_results(cli, tmp_path):
    pytest.importorskip("rosbags", reason="the `bags` extra is not installed")
    result = cli("replay", RUN / "bag", "--fleet", RUN / "fleet.yaml", "--out", tmp_path, "--json")
    assert result.status == 0 and not missing(REPLAY_KEYS, result.json)
    assert not missing("rmse inside_95 samples", result.json["robots"]["r1"])
    assert (tmp_path / "report.png").is_file()
    for name in ("r1.tum", "ground_truth/r1.tum"):
        old, new = (np.loadtxt(folder / name) for folder in (RUN / "results", tmp_path))
        assert new == pytest.approx(old, abs=1e-6)
    old, new = (
        np.genfromtxt(folder / "r1.csv", delimiter=",", names=True)
        for folder in (RUN / "results", tmp_path)
    )
    assert new.dtype.names[: len(old.dtype)] == old.dtype.names
    for column in old.dtype.names:
        assert new[column] == pytest.approx(old[column], rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(command, "--help")
    assert not missing(FLAGS[command], capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize("command", JSON_KEYS)
def test_json_keys_and_exit_statuses(cli, command):
    result = cli(command, YARD, "--json")
    assert result.status == 0 and not missing(JSON_KEYS[command], result.json)
    assert cli(command, STORED / "none.yaml").status == 2


@pytest.mark.parametrize("name", SIGNATURES)
def test_python_arguments(name):
    parameters = inspect.signature(attribute(bl, name)).parameters.values()
    spelt = [p.name + ("" if p.default is p.empty else f"={p.default!r}") for p in parameters]
    promised = SIGNATURES[name].split()
    assert spelt[: len(promised)] == promised
    assert all("=" in added for added in spelt[len(promised) :])


def test_python_results():
    network = bl.load(YARD)
    report, solution = bl.check(network), bl.solve(network)
    assert isinstance(report, bl.Report) and isinstance(solution, bl.Solution)
    assert not missing(f"{JSON_KEYS['check']} linear_positions as_dict", dir(report))
    assert not missing(f"{JSON_KEYS['solve']} as_dict", dir(solution))
    assert not missing("edges anchors", bl.Suggestions.__annotations__)
    assert issubclass(bl.InputError, ValueError)


@pytest.mark.parametrize("dotted", IN_THE_MANUAL.split())
def test_what_the_manual_names_in_core(dotted):
    module, _, name = dotted.partition(".")
    assert attribute(importlib.import_module(f"bearing_localization.core.{module}"), name)


def launch_arguments(path):
    """With their defaults, as they are written."""
    calls = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)]
    return {word.arg: ast.unparse(word.value) for call in calls for word in call.keywords}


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
    from bearing_localization.ros import launch_plans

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


@pytest.mark.parametrize("kind", OWN_PARAMETERS)
def test_parameters_and_their_defaults(ros, kind):
    node = ros.add(kind, "/r1", **STRUCTURE_PARAMETERS)
    declared = {name: given.value for name, given in node.get_parameters_by_prefix("").items()}
    assert not missing(OWN_PARAMETERS[kind], declared)
    assert {**SETTINGS, **STRUCTURE_PARAMETERS}.items() <= declared.items()


def test_topics_and_statuses(ros):
    nodes = [
        ros.add(*node, **STRUCTURE_PARAMETERS) for node in (("localizer", "/b"), ("monitor", "/"))
    ]
    ros.wait_for(lambda: STATUS_KEYS.keys() <= ros.statuses.keys())
    for name, keys in STATUS_KEYS.items():
        assert not missing(keys, ros.statuses[name].values)
    heard = nodes[0].get_subscriber_names_and_types_by_node("localizer", "/b")
    told = [
        topic
        for node in nodes
        for topic in node.get_publisher_names_and_types_by_node(
            node.get_name(), node.get_namespace()
        )
    ]
    assert INPUTS.items() <= {(name, kinds[0]) for name, kinds in heard}
    assert OUTPUTS.items() <= {(name, kinds[0]) for name, kinds in told}


def test_the_example_params_file_starts_a_localizer(ros):
    import live

    child = ros.start(*live.localizer("cart1"), "--params-file", STORED / "params.yaml")
    estimates = ros.estimates("cart1")
    position = ros.wait_for(lambda: estimates)[0].pose.pose.position
    assert (position.x, position.y) == (5, 5)
    assert child.stop() == 0 and "parameter" not in child.err


def test_the_keys_of_demo(ros):
    import live

    child = ros.start(*live.CLI, "demo", YARD, "--json")
    assert child.wait() == 0 and not missing(DEMO_KEYS, json.loads(child.out))
