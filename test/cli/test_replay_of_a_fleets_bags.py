"""Several bags, a parent namespace, and other topic names."""

import numpy as np
import pytest

pytest.importorskip("rosbags")

from sample_bags import FLEET, START, blank, drive, record, stamped_at, with_odometry_on_tf

from bearing_localization.io.bags.writer import PlanarMessages

pytestmark = pytest.mark.slow

TWO = FLEET.replace("[r1]", "[r1, r2]")


@pytest.fixture
def replay(cli, tmp_path):
    def run(fleet, *bags, flags=()):
        (tmp_path / "fleet.yaml").write_text(fleet)
        run.count += 1
        run.out = tmp_path / f"out{run.count}"
        paths = [
            record(tmp_path / f"{run.count}_{n}", bag, compression="file")
            for n, bag in enumerate(bags)
        ]
        return cli(
            "replay", *paths, "--fleet", tmp_path / "fleet.yaml", "--out", run.out, "--json", *flags
        )

    run.count = 0
    return run


def in_order(stamped):
    return sorted(stamped, key=lambda each: each.nanoseconds)


def renamed(stamped, old, new):
    return [each._replace(topic=each.topic.replace(old, new, 1)) for each in stamped]


def test_a_bag_for_each_robot_equals_one_for_all_also_where_both_heard_everything(replay):
    one, other = drive(7), drive(7, "r2")
    both, tracks = in_order(one + other), []
    late = [each._replace(nanoseconds=each.nanoseconds + 10**6) for each in both[:-10]]
    for bags in ([both], [one, other], [both, late]):
        assert replay(TWO + "protocol: tracking\n", *bags).json["warnings"] == []
        tracks.append([(replay.out / f"{name}.csv").read_text() for name in ("r1", "r2")])
    assert tracks[0] == tracks[1] == tracks[2]


def test_a_robot_that_is_in_no_bag_and_a_bag_from_another_time_are_named(replay):
    late = [each._replace(nanoseconds=each.nanoseconds + 3 * 10**12) for each in drive(2, "r2")]
    warnings = replay(TWO.replace("r2]", "r2, r3]"), drive(2), late).json["warnings"]
    assert warnings[0].startswith("r3 is in no bag") and "shares no time" in warnings[1]


def test_each_robots_own_bag_says_what_its_shared_topics_mean(replay):
    def with_camera(name, yaw):
        joint, mounts = blank("geometry_msgs/msg/TransformStamped"), blank("tf2_msgs/msg/TFMessage")
        joint.header.frame_id, joint.child_frame_id = "base_link", "camera"
        joint.transform.rotation.z, joint.transform.rotation.w = np.sin(yaw / 2), np.cos(yaw / 2)
        mounts.transforms.append(joint)
        stamped = renamed(drive(7, name), f"/{name}/odom", "/odom")
        for _, topic, message in stamped:
            if topic.endswith("bearings"):
                way, message.header.frame_id = message.transform.translation, "camera"
                turned = complex(way.x, way.y) * np.exp(-1j * yaw)
                way.x, way.y = turned.real, turned.imag
        return [stamped_at(START, "/tf_static", mounts), *stamped]

    fleet = TWO + "topics: {odom: /odom}\n"
    result = replay(fleet, with_camera("r1", 1.0), with_camera("r2", -2.0)).json
    assert result["rmse"] < 0.05 and result["warnings"] == []


def test_so_does_it_say_whose_odometry_is_on_tf(replay):
    one, other = (with_odometry_on_tf(drive(7, name)) for name in ("r1", "r2"))
    result = replay(TWO, one, other).json
    assert result["rmse"] < 0.05 and result["warnings"] == []
    assert "may be any robot's" in str(replay(TWO, in_order(one + other)).json["warnings"])


def test_a_fleet_under_a_parent_namespace(replay):
    site_a, site_b = (renamed(drive(7), "/", f"/{site}/") for site in ("site_a", "site_b"))
    assert replay(FLEET, site_a).json["rmse"] < 0.05
    assert "rename topics with --remap" in replay(FLEET, in_order(site_a + site_b)).err
    result = replay(FLEET, in_order(site_a + site_b), flags=["--remap", "/site_b:=/"]).json
    assert result["rmse"] < 0.05 and result["warnings"] == []


def test_an_imu_on_the_topic_of_rep_145(replay):
    imu = [PlanarMessages().imu("r1", START + step / 10, 0.0) for step in range(70)]
    bag = in_order(renamed(imu, "imu", "imu/data") + drive(7, heading=1.0))
    ignored = replay(FLEET, bag).json
    assert ignored["rmse"] > 0.5
    assert ignored["warnings"][0].startswith(
        "/r1/imu is silent, but there is /r1/imu/data: set `imu`"
    )
    for topics in ("topics: {imu: imu/data}", 'robots: {r1: {topics: {imu: "/{name}/imu/data"}}}'):
        result = replay(FLEET + topics, bag).json
        assert result["rmse"] < 0.05 and result["warnings"] == []
    assert "silent" not in str(replay(FLEET + "topics: {imu: none}", bag).json["warnings"])


def test_tracking_runs_at_a_low_rate_and_still_gives_ten_rows_a_second(replay, monkeypatch):
    from bearing_localization.protocols.robot import Robot

    rounds, step = [], Robot.step
    monkeypatch.setattr(Robot, "step", lambda robot, now: rounds.append(now) or step(robot, now))
    assert replay(FLEET + "protocol: tracking\nrate_hz: 2\n", drive()).json["rmse"] < 0.01
    rows = np.loadtxt(replay.out / "r1.csv", delimiter=",", skiprows=1)
    assert np.diff(rounds) == pytest.approx(0.5) and np.diff(rows[:, 0]) == pytest.approx(
        0.1, abs=1e-5
    )
