"""Parameters as people type them, read by ROS's own parser."""

import sys
from contextlib import contextmanager
from dataclasses import fields

import live
import pytest
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.parameter import Parameter

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.settings import Settings
from bearing_localization.ros.runtime import make_node, ros_session

ros = live.ros

ANCHORS = "anchors: {a: [0, 0, 0], b: [4.0, 0.0, 1.0]}"


@pytest.fixture
def node_from(tmp_path, monkeypatch):
    @contextmanager
    def make(parameters, *flags, section="/**", kind="localizer", namespace="/r1"):
        path = tmp_path / "params.yaml"
        path.write_text(f"{section}:\n  ros__parameters: {{{parameters}}}\n")
        monkeypatch.setattr(sys, "argv", [kind, "--ros-args", "--params-file", str(path), *flags])
        with live.own_domain(), ros_session() as executor:
            executor.add_node(node := make_node(kind, namespace, {}))
            yield node

    return make


@pytest.fixture
def fleet_file(tmp_path):
    path = tmp_path / "fleet.yaml"
    path.write_text(f"{ANCHORS}\nfollowers: [r1]\nrate_hz: 5\nprotocol: tracking\n")
    return path


def test_each_setting_is_described_with_its_range_over_the_services(ros, fleet_file):
    def ask(kind, service, **request):
        client = ros.node.create_client(kind, f"/r1/localizer/{service}")
        ros.wait_for(client.service_is_ready)
        answer = client.call_async(kind.Request(**request))
        ros.wait_for(answer.done)
        return answer.result()

    node = ros.add("localizer", "/r1", fleet=str(fleet_file), gain=0.5)
    names = ask(ListParameters, "list_parameters").result.names
    described = {
        d.name: d for d in ask(DescribeParameters, "describe_parameters", names=names).descriptors
    }
    for name in ("fleet", "followers", "initial_position", "publish_tf"):
        assert described[name].description
    for entry in fields(Settings):
        descriptor, limits = described[entry.name], entry.metadata["limits"]
        assert descriptor.description.startswith(entry.metadata["description"])
        ranges = [(each.from_value, each.to_value) for each in descriptor.floating_point_range]
        assert ranges == ([limits] if limits else [])
    values = [node.get_parameter(name).value for name in ("rate_hz", "protocol", "gain")]
    assert values == [5.0, "tracking", 0.5]
    assert not node.set_parameters([Parameter("gain", value=0.1)])[0].successful


@pytest.mark.parametrize("kind", ["localizer", "monitor"])
def test_a_params_file_alone_serves_with_whole_numbers_and_empty_lists(node_from, kind):
    given = "rate_hz: 10, bearing_sigma_deg: 2, followers: [], observing_anchors: [a]"
    given += ", initial_position: [0, 0, 0]"
    mounts = "mounts: {r1/camera: {xyz: [0, 0, 1], rpy_deg: []}}, moving_anchors: {b: /gps/pose}"
    with node_from(f"{ANCHORS}, {given}, {mounts}", kind=kind) as node:
        fleet = node.fleet
        assert node.get_parameter("rate_hz").value == 10.0
        assert node.given.problems(sys.argv) == {}
    assert (fleet.settings.rate_hz, fleet.settings.bearing_max_error_deg) == (10, 6)
    assert fleet.network.anchors["b"].tolist() == [4, 0, 1] and fleet.robots == ("a", "b")
    assert fleet.mounts["r1/camera"].xyz == (0, 0, 1) and fleet.moving_anchors == {"b": "/gps/pose"}


def test_parameters_override_the_fleet_file(node_from, fleet_file):
    given = f"fleet: {fleet_file}, anchors: {{a: [1, 1, 1]}}, followers: [r2]"
    with node_from(given, "-p", "bearing_sigma_deg:=4", section="/r1/localizer") as node:
        network, settings = node.fleet.network, node.fleet.settings
    assert network.anchors["a"].tolist() == [1, 1, 1] and list(network.followers) == ["r1", "r2"]
    assert (settings.rate_hz, settings.bearing_max_error_deg) == (5, 12)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ("gain: 1", "parameter gain is 1: use a number from"),
        ("rate_hz: fast", "use a number from"),
        ("rate_hz: .nan", "use a number from"),
        ("bearing_sigma_deg: .inf", "bearing_sigma_deg is inf: use a number from"),
        ("protocol: kalman", "use one of projection, accelerated, tracking"),
        ("frame: 7", "text, in quotes"),
        ("share_bearings: 1", "true or false"),
        ("use_sim_time: 1", "write true or false"),
        ("initial_position: [1, 2]", r"write it like \[0.0, 0.0, 0.0\]"),
        ("initial_position: 0", r"write it like \[0.0, 0.0, 0.0\]"),
        ("initial_position: [0, 1.5, 2]", "give every number in a list a decimal point"),
        ("followers: r1", r'write it like \["r1", "r2"\]'),
        ("followers: [r-1]", "is no ROS name"),
        ("anchors.c: [1, 2]", "coordinates"),
        ("anchors.c: []", "write it like"),
        ("observing_anchors: [r1]", "give its position as anchors.r1"),
        ("moving_anchors: {a: my topic}", "is not a topic"),
        ("fleet: missing.yaml", "missing.yaml"),
        ("tag_size_m: 160", "looks like millimetres"),
        ('tags: {"7": {name: a, size_m: 0.0}}', "tags.7.size_m is 0.0"),
    ],
)
def test_a_bad_parameter_says_what_to_type(node_from, given, advice):
    with pytest.raises(InputError, match=advice), node_from(f"{ANCHORS}, {given}"):
        pass


@pytest.mark.parametrize(
    ("flags", "advice"),
    [(("-r", "__ns:=r1"), "-r __ns:=/r1"), (("--params-file", "missing.yaml"), "the file's path")],
)
def test_bad_ros_arguments_say_what_to_type(node_from, flags, advice):
    with pytest.raises(InputError, match=advice), node_from(ANCHORS, *flags):
        pass


def test_a_localizer_needs_a_robots_namespace(node_from):
    with pytest.raises(InputError, match="__ns:=/NAME"), node_from(ANCHORS, namespace="/"):
        pass


def test_a_params_file_for_another_node_stops_a_node_without_anchors(ros, tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text(f"localizer:\n  ros__parameters: {{{ANCHORS}}}\n")
    child = ros.start(*live.localizer("r1"), "--params-file", path)
    assert child.wait() == 2
    [line] = child.err.splitlines()
    assert "/r1/localizer has no anchors" in line and "`/**`" in line


def test_what_has_no_effect_shows_in_diagnostics_and_the_log(ros, tmp_path, fleet_file):
    path = tmp_path / "params.yaml"
    path.write_text("localizer:\n  ros__parameters: {gain: 0.5}\n")
    command = live.localizer("r1", f"fleet:={fleet_file}", "rate_hertz:=3")
    child = ros.start(*command, "--params-file", path)
    status = ros.wait_for(lambda: ros.statuses.get("r1 localizer"))
    assert child.stop() == 0
    for text in (status.message, child.err):
        assert f"{path} has nothing for this node" in text and "did you mean rate_hz?" in text


def test_a_robots_own_settings_are_parameters_too(node_from, fleet_file):
    with node_from(f"fleet: {fleet_file}, robots: {{r1: {{compass: false}}}}") as node:
        assert node.fleet.settings.compass and not node.fleet.settings_of("r1").compass


def test_topics_cameras_and_tags_are_parameters_too(node_from, fleet_file):
    given = (
        "topics: {imu: imu/data}, cameras: {front: {detections: tags, rectified: false}}, "
        "tags: {7: a, 12: {name: r1, xyz: [0.0, 0.0, 0.3]}}, tf_lead_s: 0.1, "
        "robots: {b: {rpy_deg: [0, 20, 135], topics: {odom: none}, cameras: {x: {detections: /d}}}}"
    )
    with node_from(given, "-p", f"fleet:={fleet_file}") as node:
        fleet = node.fleet
        assert node.given.problems([]) == {}
    r1, b = fleet.topics_of("r1"), fleet.topics_of("b")
    assert (r1.imu, r1.cameras) == ("/r1/imu/data", [("/r1/tags", "/r1/camera_info", False)])
    assert (b.imu, b.odom, b.cameras) == ("/b/imu/data", "", [("/d", "/camera_info", None)])
    assert [(tag.name, tag.xyz[2]) for tag in fleet.tags.values()] == [("r1", 0.3), ("a", 0)]
    assert fleet.stances == {"b": (0, 20, 135)} and fleet.settings.tf_lead_s == 0.1
