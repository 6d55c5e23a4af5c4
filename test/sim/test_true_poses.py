import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.sensing.faults import Refusal
from bearing_localization.sim.camera import Camera
from bearing_localization.sim.true_poses import SimulatedSensors, Simulation, TruePose

LEVEL = (0.0, 0.0, 0.0, 1.0)
ANCHORS = {"ahead": [10, 0, 0], "left": [0, 4, 3], "behind": [-6, 0, 1]}
EXACT = Camera()


def sensors(camera=EXACT, anchors=ANCHORS, moving=(), compass=True, **simulation):
    network = Network.build(anchors, followers=["r1", "r2"])
    fleet = Fleet(network, moving_anchors=dict.fromkeys(moving, "pose")).with_settings(
        compass=compass
    )
    return SimulatedSensors(fleet, camera, Simulation(**simulation))


def drive(simulated, steps, start=(0, 0, 0), velocity=(0, 0, 0), orientation=LEVEL, name="r1"):
    """Measurements at 50 Hz, after the first pose."""
    times = 0.001 + 0.02 * np.arange(steps + 1)
    poses = [TruePose(t, tuple(start + t * np.array(velocity)), orientation) for t in times]
    return [simulated.measure(name, pose) for pose in poses][1:]


def test_sightings_and_velocity_are_in_the_body_frame():
    attitude = Rotation.from_euler("xyz", [0.3, -0.4, 2.0])
    start, velocity = np.array([1.0, -2.0, 0.5]), np.array([0.5, 0.2, -0.1])
    last = drive(sensors(), 5, start, velocity, tuple(attitude.as_quat()))[-1]
    assert [name for name, _ in last.sightings] == list(ANCHORS)
    for name, direction in last.sightings:
        offset = ANCHORS[name] - (start + 0.101 * velocity)
        assert attitude.apply(direction) == pytest.approx(offset / np.linalg.norm(offset))
    assert attitude.apply(last.velocity) == pytest.approx(velocity)


def test_the_turn_rate_is_in_the_body_frame():
    simulated, before = sensors(), Rotation.from_euler("xyz", [1.0, 0.2, 3.0])
    after = before * Rotation.from_rotvec([0.01, 0.0, -0.02])
    simulated.measure("r1", TruePose(1.0, (0, 0, 0), tuple(before.as_quat())))
    measured = simulated.measure("r1", TruePose(1.1, (0, 0, 0), tuple(after.as_quat())))
    assert measured.turn_rate == pytest.approx((0.1, 0.0, -0.2))


def test_odometry_does_not_know_where_the_robot_is():
    here, there = (
        drive(sensors(odom_noise_mps=0.05), 500, start, (1, 0, 0))[-1].dead_reckoned
        for start in [(0, 0, 0), (500, -300, 20)]
    )
    assert here == pytest.approx(there)
    assert 0.02 < np.linalg.norm(here - (10, 0, 0)) < 2


def test_odometry_does_not_notice_being_carried():
    simulated = sensors()
    drive(simulated, 5)
    assert simulated.measure("r1", TruePose(0.121, (8, 0, 0), LEVEL)).velocity == (0, 0, 0)


@pytest.mark.parametrize(
    ("camera", "seen"),
    [
        (Camera(range_m=7), {"left", "behind"}),
        (Camera(field_of_view_deg=90), {"ahead"}),
        (Camera(field_of_view_deg=200), {"ahead", "left"}),
    ],
)
def test_range_and_field_of_view(camera, seen):
    assert set(dict(drive(sensors(camera), 5)[-1].sightings)) == seen


def test_rate_noise_dropouts_and_wrong_identities():
    camera = Camera(noise_deg=2, field_of_view_deg=90, dropout=0.2, wrong_identity=0.1)
    measured = drive(sensors(camera, sighting_rate_hz=25), 4000)
    names, directions = zip(*(seen for step in measured for seen in step.sightings), strict=True)
    assert len(names) == pytest.approx(2000 * 0.8, rel=0.05)
    assert names.count("ahead") / len(names) == pytest.approx(0.9, abs=0.03)
    assert np.degrees(np.std(directions, axis=0)[1:]) == pytest.approx([2, 2], rel=0.1)


def test_the_seed_fixes_the_noise():
    first, again, other = (
        drive(sensors(Camera(noise_deg=1), seed=seed), 5)[-1].sightings for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_target_is_seen_where_it_is_at_the_stamp_and_not_once_it_is_gone():
    simulated = sensors()
    drive(simulated, 1, (2, 0, 0), (0, 10, 0), name="r2")
    measured = drive(simulated, 60)
    x, y, _ = dict(measured[4].sightings)["r2"]
    assert y / x == pytest.approx(1.01 / 2)
    assert set(dict(measured[59].sightings)) == set(ANCHORS)


def test_a_flat_fleet_ignores_height_and_a_moving_anchor_reports_its_pose():
    simulated = sensors(anchors={"mast": [3, 5], "truck": [0, 0]}, moving=["truck"])
    last = drive(simulated, 5, (3, 1, 2), name="truck")[-1]
    assert last.sightings == [("mast", (0, 1, 0))]
    assert last.anchor_position == pytest.approx([3, 1, 0], abs=0.1)
    assert last.anchor_position[2] == 0


@pytest.mark.parametrize(
    ("position", "orientation"),
    [
        ((math.nan, 0, 0), LEVEL),
        ((1e300, 0, 0), LEVEL),
        ((0, 0, 0), (0, 0, 0, 0)),
        ((0, 0, 0), (math.inf, 0, 0, 1)),
    ],
)
def test_a_broken_pose_is_refused_and_the_next_works(position, orientation):
    simulated = sensors()
    drive(simulated, 5)
    with pytest.raises(Refusal):
        simulated.measure("r1", TruePose(0.12, position, orientation))
    assert simulated.measure("r1", TruePose(0.201, (0, 0, 0), LEVEL)).sightings


@pytest.mark.parametrize("stamp", [0.0, 0.101, 2e9])
def test_a_jump_in_time_moves_no_odometry(stamp):
    simulated = sensors()
    drive(simulated, 5)
    assert simulated.measure("r1", TruePose(stamp, (1, 0, 0), LEVEL)) is None
    after = simulated.measure("r1", TruePose(stamp + 0.1, (1, 0, 0), LEVEL))
    assert not after.dead_reckoned.any()


@pytest.mark.parametrize("leap_m", [0.02, 0.5, 3.9, 50])
def test_odometry_feels_no_teleport_but_every_change_of_speed(leap_m):
    simulated, x = sensors(compass=False), 0.0
    for step in range(101):
        x += 0.04 * (1.0 if 10 < step <= 80 else 0.0)
        has_leapt = step >= 50
        place = (x, 0, 0) if not has_leapt else (1.56, x - 1.56 + leap_m, 0)
        facing = tuple(Rotation.from_euler("z", 90 * has_leapt, degrees=True).as_quat())
        measured = simulated.measure("r1", TruePose(1 + 0.04 * step, place, facing))
    assert measured.dead_reckoned == pytest.approx((2.8, 0, 0), abs=0.015)
    assert Rotation.from_quat(measured.orientation).magnitude() < math.radians(0.5)


def test_without_a_compass_the_yaw_starts_at_zero_and_drifts():
    true = Rotation.from_euler("xyz", [5, -10, 120], degrees=True)
    measured = drive(
        sensors(compass=False, yaw_drift_dps=0.5), 500, orientation=tuple(true.as_quat())
    )
    said = Rotation.from_quat([each.orientation for each in measured]).as_euler("xyz", degrees=True)
    assert said[0] == pytest.approx((5, -10, 0), abs=0.02)
    assert said[-1] == pytest.approx((5, -10, 5), abs=0.02)
