"""`tracking` on sensors that are not as declared, and on sources that lie."""

import math

import numpy as np
import pytest
from scenes import CORNERS, DRONES, SOLO, SOLO_TWO, YARD, Scene, circle, ladder, play, ramp, vec

from bearing_localization.fleet.readings import Bearing, Odometry
from bearing_localization.protocols.tracking.fault_exclusion import FaultExclusion
from bearing_localization.sensing.briefing import Briefing

pytestmark = pytest.mark.slow

LOCATORS = SOLO.but(sees=lambda who, target, t: who[0] == "a" and target[0] == "r")


def assert_honest(run, metres):
    assert run.has_fix.mean() > 0.95 and run.rmse < metres
    assert run.inside > 0.85 and np.median(run.sigmas) < 6 * run.rmse


def test_the_scatter_is_learned():
    run = play(SOLO.but(noise_deg=4))
    assert_honest(run.during(5), 0.4)
    assert run.learned()["bearing_sigma_deg"] == pytest.approx(4, rel=0.15)


def test_so_is_the_error_that_lasts():
    run = play(LOCATORS.but(lasting_deg=5, seconds=40))
    assert_honest(run.during(10), 1.2)
    assert 2.5 < run.learned()["lasting_sigma_deg"] < 8


def test_and_odometrys_error():
    rng = np.random.default_rng(0)
    shaky = SOLO.but(wheels=lambda who, t, velocity: velocity + rng.normal(0, 0.8, 3))
    run = play(
        shaky.but(
            edit=lambda who, t, r: r._replace(position=(0, 0, 0)) if isinstance(r, Odometry) else r
        )
    )
    assert_honest(run.during(5), 0.3)
    assert run.learned()["odom_sigma_mps"] > 0.15 > 3 * play(SOLO).learned()["odom_sigma_mps"]


def test_and_how_hard_a_robot_manoeuvres():
    no_odometry = DRONES.but(
        has_imu=True, edit=lambda who, t, r: None if isinstance(r, Odometry) else r
    )
    run = play(no_odometry)
    assert_honest(run.during(8), 1.5)
    assert 1.5 < run.learned("r1")["acceleration_sigma_mps2"] < 6


def test_and_a_lag_of_the_stamps():
    def stamp_late(who, t, reading):
        return (
            reading._replace(stamp=reading.stamp + 0.1) if isinstance(reading, Bearing) else reading
        )

    run = play(DRONES.but(latency=0.1, edit=stamp_late))
    assert_honest(run.during(10), 0.5)
    assert run.learned("r1")["extra_latency_s"] == pytest.approx(0.1, abs=0.035)


@pytest.mark.long
@pytest.mark.parametrize(
    "scene",
    [
        YARD.moved(a0=lambda t: vec(1.4, -1.4)),
        YARD.moved(a0=lambda t: ramp(t, 6, 7) * vec(1.1, -1.1)),
        YARD.moved(a0=lambda t: vec(20, 0), a1=lambda t: vec(0, 0)).but(reach=40),
        YARD.moved(b0=circle((10, 10), 1.5, 0.3)).but(
            anchors=CORNERS | {"b0": [11.5, 10]}, rtk_error=lambda t: (t > 6) * vec(2, 2)
        ),
    ],
    ids=["surveyed badly", "knocked over", "swapped", "an RTK fix that jumps"],
)
def test_a_wrong_anchor_is_outvoted(scene):
    run = play(scene.but(seconds=18))
    assert run.during(1).confidently_wrong < 0.01
    assert_honest(run.during(15), 0.2)


@pytest.mark.parametrize(("rate_hz", "seed"), [(10, 0), (5, 3)])
def test_a_standing_group_finds_a_wrong_anchor_that_none_of_its_robots_could(rate_hz, seed):
    stands = {name: lambda t, path=path: path(20) for name, path in YARD.paths.items()}
    scene = YARD.moved(**stands, a0=lambda t: vec(1.4, -1.4)).but(seconds=14)
    run = play(scene.at_rate(rate_hz), seed)
    assert_honest(run.during(9), 0.35)
    assert "a0" in run.problems()["wrong_anchor"]


def test_the_doubt_about_an_anchor_fades_and_ends_with_its_exclusion():
    exclusion = FaultExclusion(Briefing.of(YARD.fleet))
    exclusion.suspect(0.0, pull=0.6)
    exclusion.suspect(1.0, pull=0.1)
    assert 0.3 > exclusion.doubt(1.0) > exclusion.doubt(20.0) > 0.1 and exclusion.doubt(99.0) == 0
    exclusion.exclude(21.0, "a0", pull=0.6)
    assert exclusion.doubt(21.0) == 0 and exclusion.excluded(22.0) == ["a0"]


def test_a_group_that_shuns_one_anchor_still_finds_that_another_is_wrong():
    scene = YARD.standing().moved(
        a2=lambda t: vec(20, 20) + (t < 7) * vec(2, -2), a0=lambda t: ramp(t, 9, 12) * vec(2, -2)
    )
    run = play(scene.but(seconds=22, reach=40))
    assert "a0, a2" in run.problems()["wrong_anchor"]
    assert_honest(run.during(20), 1.5)  # The two anchors that are left hold it loosely.


def test_the_surveys_error_stays_in_the_covariance():
    def sigma(anchor_sigma_m):
        scene = SOLO.moved(r0=lambda t: vec(10, 10)).but(
            settings={"anchor_sigma_m": anchor_sigma_m}
        )
        return play(scene.but(seconds=10)).sigmas[-1, 0]

    # In the middle of a square, each axis is held by two anchors: a variance of σ²/2 on each.
    assert math.sqrt(sigma(0.5) ** 2 - sigma(0.0) ** 2) == pytest.approx(0.5, rel=0.35)


def test_wheels_that_spin():
    stuck = SOLO.moved(r0=lambda t: SOLO.paths["r0"](t - 6 * ramp(t, 8, 14)))
    run = play(stuck.but(wheels=lambda who, t, velocity: vec(0.5))).during(5)
    assert run.rmse < 0.3 and run.confidently_wrong < 0.05


def test_two_reflections_that_cross_do_not_move_a_good_fix():
    scene = SOLO.but(
        sees=lambda who, target, t: who[0] == "r" and (t < 8 or target in ("a0", "a1")),
        bearing_deg=lambda who, target, t: (10 < t < 14) * (25 if target == "a0" else -15),
    )
    run = play(scene).during(5)
    assert run.errors.max() < 0.5 and run.confidently_wrong == 0


def test_a_first_fix_on_a_reflection_is_dropped_when_that_ends():
    run = play(SOLO_TWO.but(bearing_deg=lambda who, target, t: 20 * (target == "a0" and t < 2)))
    assert run.during(2.5).confidently_wrong == 0
    assert_honest(run.during(10), 0.4)


def test_doubt_does_not_compound_from_hop_to_hop():
    run = play(ladder(10).but(seconds=8)).during(7)
    assert run.has_fix.all() and run.inside > 0.85
    assert run.sigmas.max() < 2.5


def random_scene(rng):
    corners = np.array(list(CORNERS.values())) + rng.uniform(-3, 3, (4, 2))
    anchors = dict(zip(CORNERS, corners.tolist(), strict=True))
    paths = {
        f"r{i}": circle(
            rng.uniform(5, 15, 2), rng.uniform(2, 4), rng.uniform(-1, 1), rng.uniform(0, 6)
        )
        for i in range(rng.integers(1, 4))
    }
    scene = Scene(anchors, paths, seconds=14, reach=rng.uniform(20, 30))
    onset, size = rng.uniform(3, 8), rng.uniform(1, 3)
    faults = [
        scene.but(noise_deg=1 + size),
        scene.but(compass_deg=lambda who, t: 10 * size * ramp(t, onset, onset + 1) * (who == "r0")),
        scene.but(wheel_yaw=True),
        scene.moved(a0=lambda t: vec(*corners[0]) + ramp(t, onset, onset + 1) * vec(size, -size)),
        scene.moved(a0=lambda t: vec(*corners[1]), a1=lambda t: vec(*corners[0])),
        scene.but(wheels=lambda who, t, velocity: velocity * (1 + size / 4 * (t > onset))),
        scene.but(bearing_deg=lambda who, target, t: 12 * size * (target == "a2" and t > onset)),
        scene.but(sees=lambda who, target, t: who[0] == "r" and not onset < t < onset + size),
    ]
    faulty = faults[rng.integers(len(faults))]
    return faulty.without_compass() if rng.random() < 0.5 else faulty


@pytest.mark.long
def test_a_random_fleet_with_a_random_fault_is_seldom_confidently_wrong():
    runs = [play(random_scene(np.random.default_rng(seed)), seed) for seed in range(20)]
    assert np.mean([run.confidently_wrong for run in runs]) < 0.01
    assert np.mean([run.has_fix.mean() for run in runs]) > 0.8
