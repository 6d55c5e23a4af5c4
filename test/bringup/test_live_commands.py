"""`up`, `demo` and `replay --live`, as processes."""

import json
import os
import signal

import live
import numpy as np
import pytest
from live_scene import ANCHORS, FOLLOWERS, SIGHTINGS, position_of

from bearing_localization.ros.outgoing import bearing_message

ros = live.ros

TRIANGLE = """
anchors: {a: [0, 0], b: [8, 0]}
bearing_max_error_deg: 1
bearings:
  - {from: r1, to: a, direction: [-2, -3.02]}
  - {from: r1, to: b, direction: [6, -3]}
  - {from: r2, to: r1, direction: [-4, -2.02]}
  - {from: r2, to: a, direction: [-6, -5]}
  - {from: r2, to: b, direction: [2.02, -5]}
"""


def children_of(child):
    psutil = pytest.importorskip("psutil")
    return psutil.Process(child.process.pid).children(recursive=True)


def all_ended(processes):
    psutil = pytest.importorskip("psutil")
    try:
        return not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes)
    except psutil.NoSuchProcess:
        return False


def sense(ros):
    places = ANCHORS | FOLLOWERS

    def publish():
        for observer, target in SIGHTINGS:
            direction = np.subtract(places[target], places[observer])
            ros.publish(
                f"/{observer}/bearings", bearing_message(ros.now(), "map", target, direction)
            )

    ros.every(0.1, publish)


def is_located(ros, name):
    estimates = ros.estimates(name)
    return estimates and np.linalg.norm(position_of(estimates[-1]) - FOLLOWERS[name]) < 1e-3


@pytest.fixture
def fleet(tmp_path):
    path = tmp_path / "my fleet.yaml"
    path.write_text(f"anchors: {ANCHORS}\nfollowers: [r1, r2, r3]\n")
    return path


def test_up_locates_robots_from_best_effort_bearings_and_ends_on_ctrl_c(ros, fleet):
    up = ros.start(*live.CLI, "up", fleet, "--json")
    sense(ros)
    ros.wait_for(lambda: all(is_located(ros, name) for name in FOLLOWERS))
    ros.wait_for(lambda: "localizability" in ros.statuses)
    nodes = children_of(up)
    assert len(nodes) == 4

    nodes[0].kill()
    ros.wait_for(lambda: "/r1/localizer ended with status -9" in up.err)
    ros.estimates("r2").clear()
    ros.wait_for(lambda: is_located(ros, "r2"))
    assert up.stop() == 0 and all_ended(nodes)
    assert "Traceback" not in up.err and json.loads(up.out)["nodes"][-1] == "/monitor"


def test_up_only_runs_robots_from_a_file_of_anchors_and_none_outlives_it(ros, fleet):
    fleet.write_text(f"anchors: {ANCHORS}\n")
    up = ros.start(*live.CLI, "up", fleet, "--only", *FOLLOWERS, "--single-process")
    sense(ros)
    ros.wait_for(lambda: all(is_located(ros, name) for name in FOLLOWERS))
    assert "monitor" not in ros.node.get_node_names()
    [node] = children_of(up)
    up.stop(signal.SIGKILL)
    live.wait_for(lambda: all_ended([node]))
    assert "Traceback" not in up.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_up_can_be_stopped_while_its_nodes_start(ros, fleet, number):
    up = ros.start(*live.CLI, "up", fleet)
    nodes = live.wait_for(lambda: children_of(up))
    assert up.stop(number) == 0 and all_ended(nodes) and "Traceback" not in up.err


def test_a_node_ends_cleanly_when_its_signal_is_repeated(ros, fleet):
    node = ros.start(*live.localizer("r1", f"fleet:={fleet}"))
    ros.wait_for(lambda: ros.estimates("r1"))
    live.wait_for(
        lambda: os.kill(node.process.pid, signal.SIGINT) or node.process.poll() is not None
    )
    assert node.wait() == 0 and "Traceback" not in node.err


def demo(ros, *words):
    child = ros.start(*live.CLI, "demo", *words, "--json", "--timeout", live.PATIENCE_S - 5)
    status = child.wait()
    assert "Traceback" not in child.err and child.out, child.err
    return status, json.loads(child.out), child.err


def test_demo_locates_the_cube_to_a_millimetre(ros):
    status, result, _ = demo(ros)
    assert (status, result["verdict"]) == (0, "localizable") and result["max_error"] < 1e-3
    assert result["lambda_min"] == pytest.approx(0.586, abs=1e-3)


def test_demo_gives_no_position_where_the_answer_depends_on_the_start(ros, fleet):
    edges = "edges: [[r1, a], [r1, b], [r2, r1]]"
    fleet.write_text(f"anchors: {ANCHORS}\ntruth: {{r1: [2, 3], r2: [6, 5]}}\n{edges}\n")
    status, result, err = demo(ros, fleet)
    assert (status, result["verdict"], result["converged"]) == (1, "not_localizable", True)
    assert result["positions"]["r2"] is None and "depends on the start" in err
    assert result["positions"]["r1"] == pytest.approx([2, 3], abs=1e-3)


@pytest.mark.parametrize("protocol", ["accelerated", "tracking"])
def test_demo_of_measured_bearings_ends_near_the_central_answer(ros, fleet, cli, protocol):
    fleet.write_text(TRIANGLE)
    status, result, _ = demo(ros, fleet, "--protocol", protocol)
    assert (status, result["converged"], result["max_error"]) == (0, True, None)
    for name, position in (
        cli("solve", fleet, "--method", "linear", "--json").json["positions"].items()
    ):
        tolerance = 0.05 if protocol == "tracking" else 1e-3
        assert result["positions"][name] == pytest.approx(position, abs=tolerance)


@pytest.mark.parametrize("is_on_tf", [False, True])
def test_live_replay_waits_for_its_nodes_and_follows_a_robot(ros, fleet, tmp_path, is_on_tf):
    pytest.importorskip("rosbags")
    if is_on_tf:
        pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes with a ROS install")
    import sample_bags

    fleet.write_text(sample_bags.FLEET)
    drive = sample_bags.drive(seconds=10)
    drive = sample_bags.with_odometry_on_tf(drive) if is_on_tf else drive
    bag = sample_bags.record(tmp_path / "bag", drive)
    flags = ("--fleet", fleet, "--out", tmp_path / "out", "--json", "--live", "--rate", 100)
    child = ros.start(*live.CLI, "replay", bag, *flags)
    assert child.wait() == 0, child.err
    assert json.loads(child.out)["rmse"] < 0.05 and "Traceback" not in child.err
    times = np.loadtxt(tmp_path / "out" / "r1.tum")[:, 0] - sample_bags.START
    assert 0 <= times[0] < 1 and 9 < times[-1] < 10.1 and np.all(np.diff(times) > 0)
