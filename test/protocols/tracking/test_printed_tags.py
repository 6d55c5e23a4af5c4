"""`tracking` on the corners of printed tags, parked and with a hint."""

import math

import numpy as np
import pytest
from scenes import START, play
from tag_sites import CEILING, FLOOR, ONE_TAG, TWO_TAGS, Site, driving, parked
from watched_scenes import watch

from bearing_localization.fleet.readings import Hint
from bearing_localization.geometry.rotations import from_rpy
from bearing_localization.protocols.tracking.model import corners

pytestmark = pytest.mark.slow

FAR = Site(
    {"a0": ((5, 0, 0.4), (0, 0, 195))}, {"r0": parked(0, 0, 0)}, settings={"lost_sigma_m": 3}
)
CONVOY = Site(
    {"a0": ((4, 0.6, 0.5), (0, 0, 200)), "a1": ((4, -0.9, 0.5), (0, 0, 160))},
    {"r0": driving(1, 0, 0, 0.2), "r1": driving(-0.5, 0.3, 0, 0.2)},
    sees=lambda who, target, t: (who == "r0") == (target[0] == "a"),
    seconds=4,
)


def hint(t, x, y, yaw_deg, sigma=0.5, frame="map"):
    covariance = np.diag([sigma**2, sigma**2, 0, 0, 0, 0.0685 * bool(sigma)])
    return (
        t,
        "r0",
        Hint(START + t, frame, (x, y, 0), from_rpy(0, 0, math.radians(yaw_deg)), covariance),
    )


@pytest.mark.parametrize(
    "site",
    [
        ONE_TAG,
        ONE_TAG.but(dimension=3),
        ONE_TAG.but(settings={"compass": True}, poses={"r0": parked(4.6, 0.6, 0)}),
        ONE_TAG.but(tags={"a0": ((6, 1, 0.7), (0, 30, 180))}),
        TWO_TAGS.but(is_faced=False),
        CEILING,
        CEILING.but(dimension=3),
        FLOOR,
    ],
    ids=["wall", "3-D", "compass", "slanted", "no facing", "ceiling", "ceiling in 3-D", "floor"],
)
def test_the_first_image_gives_a_fix(site):
    run = play(site.but(seconds=2))
    assert run.has_fix.all() and run.inside == 1
    assert run.errors.max() < 0.15 and run.during(1).rmse < 0.06 and run.heading_rmse < 2


def test_one_tag_of_unknown_facing_gives_none_and_so_does_one_of_unknown_size():
    assert not play(ONE_TAG.but(is_faced=False)).has_fix.any()
    assert not play(ONE_TAG.but(size=0)).has_fix.any()


def test_a_print_that_hangs_upside_down_on_a_wall_does_no_harm():
    turned = ONE_TAG.but(tags={"a0": ((6, 1, 0.5), (180, 0, 180))}, seconds=1)
    assert play(ONE_TAG, arrivals=turned.arrivals()).errors.max() < 0.08


def test_a_tag_on_another_robot():
    run = play(CONVOY).during(1.5)
    assert run.has_fix.all() and run.rmse < 0.1 and run.inside > 0.9
    assert run.sigmas[-1, 1] > run.sigmas[-1, 0]


def test_staring_does_not_shrink_the_covariance_below_the_tags_own_errors():
    run = play(ONE_TAG.but(seconds=40, askew_deg=3, focal_error=0.01))
    # The body is 1.46 m from a tag whose facing is known to 2°.
    assert run.sigmas.min() > 1.46 * math.radians(2) and run.inside == 1
    assert run.sigmas[-1] == pytest.approx(run.sigmas[100], rel=0.05)
    assert run.errors[-1] == pytest.approx(run.errors[100], abs=0.01)


def test_the_first_fix_and_the_filter_do_not_count_a_tags_facing_twice():
    run = play(ONE_TAG.but(seconds=1, settings={"anchor_sigma_deg": 5}))
    # Sideways by the facing and the mount's 1°, and in range by the mount and the print's 1 %.
    share = math.hypot(*np.radians([5, 1, 1]), 0.01)
    assert run.sigmas.min() > 1.46 * share


def test_driving_to_and_fro_before_the_same_tags_lets_no_constant_creep():
    tags = {"a0": ((4, 0, 0.8), (0, 0, 180)), "a1": ((4, -1.2, 0.3), (0, 0, 180))}
    shuttle = Site(tags, {"r0": lambda t: (0.5 * math.sin(0.6 * t), 0, 0)}, seconds=50, step=0.1)
    kalman = play(shuttle).robots["r0"]._estimator._filter
    assert abs(kalman._biases.mean(corners._MOUNT, 0)).max() < 1
    assert abs(kalman.belief.private - kalman.belief.private.T).max() < 1e-12


def test_the_mirrored_pose_of_a_far_tag_is_never_taken_with_confidence():
    runs = [play(FAR.but(noise_px=0.6, seconds=4), seed) for seed in range(8)]
    assert max(run.radii[run.has_fix].max(initial=0) for run in runs) < 1.5


def test_nor_from_a_hint_that_lies_on_the_mirrored_side():
    x, y = 5 - 5 * math.cos(math.radians(30)), -5 * math.sin(math.radians(30))
    run = play(FAR.but(others=[hint(0, x, y, 30, sigma=1.5)], seconds=10))
    assert run.confidently_wrong == 0 and run.has_fix[-1]


def test_driving_past_tags_teaches_no_false_lag():
    rng = np.random.default_rng(0)
    noise = np.cumsum(rng.normal(0, [0.003, 0, 0.002], (800, 3)), axis=0)
    path = driving(0, 1, 0, 0.4)
    row = {f"a{n}": ((2 * n + 2, 2 * (n % 2), 0.5), (0, 0, 135 + 90 * (n % 2))) for n in range(5)}
    site = Site(row, {"r0": path}, seconds=20, wheels=lambda t: path(t) + noise[round(20 * t) + 2])
    assert abs(play(site).learned()["extra_latency_s"]) < 0.05


def test_a_parked_robot_keeps_its_fix_and_its_bound_with_nothing_in_view():
    blind = ONE_TAG.but(sees=lambda who, target, t: t < 3, seconds=60)
    run = play(blind)
    assert run.sigmas[-1] == pytest.approx(run.sigmas[40], rel=0.02) and run.errors[-1] < 0.05
    first, last = (second.review.robots["r0"] for second in watch(blind)[5::53])
    assert last.state == "localized" and last.error_bound < 1.2 * first.error_bound


def test_its_doubt_grows_again_once_it_drives():
    leaves = ONE_TAG.but(poses={"r0": driving(4.6, 0.6, 5, -0.3, start=5)}, seconds=12)
    sigmas = play(leaves.but(sees=lambda who, target, t: t < 3)).sigmas
    assert sigmas[-1] > 2 * sigmas[45]


def test_a_parked_robot_that_is_pushed_owns_up_and_finds_itself():
    pushed = ONE_TAG.but(
        poses={"r0": lambda t: (4.6 - 0.6 * (t > 4), 0.6, 0.1)}, wheels=parked(0, 0, 0), seconds=20
    )
    run = play(pushed)
    assert run.during(4.3).confidently_wrong == 0 and run.during(19).errors.max() < 0.1


@pytest.mark.parametrize("site", [ONE_TAG, CEILING, CONVOY], ids=["one tag", "ceiling", "convoy"])
def test_the_monitor_counts_corners(site):
    for second in watch(site.but(seconds=5))[3:]:
        review = second.review
        assert review.window_verdict == review.report.verdict == "localizable"
        assert review.report.error_bounds.keys() == review.robots.keys() and not second.suspects
        for name, robot in review.robots.items():
            assert robot.state == "localized" and second.errors[name] < robot.error_bound < 1.5


def test_the_bound_before_one_tag_says_that_it_rests_on_that_tag():
    robot = watch(ONE_TAG.but(seconds=4))[-1].review.robots["r0"]
    assert {"a0 position", "a0 facing"} <= set(robot.rests_on)


CENTRES = TWO_TAGS.but(size=0)


@pytest.mark.parametrize("sigma", [0.5, 0], ids=["RViz", "a covariance left at zero"])
def test_a_hint_gives_a_fix_that_sightings_refine(sigma):
    run = play(CENTRES.but(others=[hint(1, 2.5, 2.0, 12, sigma)]))
    assert not run.during(0, 0.9).has_fix.any() and run.during(1.1).has_fix.all()
    assert run.errors[-1] < math.hypot(0.3, 0.3) and 0.15 < run.sigmas[-1] < 0.7 and run.inside == 1
    assert "wrong_hint" not in run.problems()


@pytest.mark.parametrize("pose", [(1.0, 3.0, 5), (4.6, 0.6, 95)], ids=["place", "heading"])
def test_a_wrong_hint_never_moves_a_robot_that_sees_better(pose):
    run = play(ONE_TAG.but(others=[hint(1, *pose)]))
    assert run.errors.max() < 0.08
    assert run.problems()["wrong_hint"].startswith("/r0/initialpose: the sightings contradict")


def test_a_wrong_hint_in_the_dark_is_overruled_by_the_first_sighting():
    run = play(
        ONE_TAG.but(others=[hint(0.5, 1, 3, 5)], sees=lambda who, target, t: t > 8, seconds=9)
    )
    assert run.during(1, 8).has_fix.all() and "wrong_hint" in run.problems()
    assert run.during(8.2).errors.max() < 0.1


def test_a_hint_places_a_robot_that_was_carried_in_the_dark():
    site = ONE_TAG.but(sees=lambda who, target, t: t < 1, others=[hint(2.5, 1, 3, 90)])
    estimate = play(site).robots["r0"].estimate
    assert estimate.position == pytest.approx([1, 3], abs=1e-3)


def test_a_right_hint_does_not_blur_a_good_fix():
    site = ONE_TAG.but(sees=lambda who, target, t: t < 1, others=[hint(2.5, 4.4, 0.7, 10)])
    assert play(site).sigmas.max() < 0.2


@pytest.mark.parametrize(
    ("bad", "words"),
    [(hint(1, 1, 1, 0, frame="odom"), "give it in 'map'"), (hint(1, math.nan, 1, 0), "not valid")],
)
def test_a_bad_hint_is_dropped_and_named(bad, words):
    run = play(CENTRES.but(others=[bad], seconds=2))
    assert not run.has_fix.any() and words in run.problems()["bad_hint"]
