"""The monitor's states, bounds and suspects, for fleets that run `tracking`."""

import re

import numpy as np
import pytest
from scenes import CORNERS, DRONES, PAIR, SOLO, SOLO_TWO, YARD, circle, ramp, vec
from watched_scenes import watch

from bearing_localization.fleet.readings import Bearing

pytestmark = pytest.mark.slow

TWO = YARD.but(paths={name: YARD.paths[name] for name in ("r0", "r2")}, reach=40, seconds=16)


def assert_bounded(seconds, most):
    for second in seconds:
        for name, robot in second.review.robots.items():
            assert robot.state == "localized" and second.errors[name] < robot.error_bound < most


def all_suspects(seconds):
    return {key: detail for second in seconds for key, detail in second.suspects.items()}


def numbers_in(detail):
    return [float(number) for number in re.findall(r"(?<![a-z])[-+]?\d+\.?\d*", detail)]


@pytest.mark.parametrize(
    ("scene", "most"), [(TWO, 0.8), (TWO.without_compass(), 0.8), (DRONES.but(seconds=12), 4)]
)
def test_a_healthy_fleet_with_a_few_misnamed_sightings_is_bounded_and_has_no_suspect(scene, most):
    rng = np.random.default_rng(0)

    def misname(who, t, reading):
        is_wrong = isinstance(reading, Bearing) and rng.random() < 0.03
        return reading._replace(target=f"a{rng.integers(4)}") if is_wrong else reading

    seconds = watch(scene.but(edit=misname))[4:]
    assert_bounded(seconds, most)
    assert {second.review.window_verdict for second in seconds} == {"localizable"}
    assert not all_suspects(seconds) and not any(second.review.problems for second in seconds)


def test_a_robot_that_sees_one_target_at_a_time_is_localized_over_the_window():
    def in_turn(who, target, t):
        return who == "r0" and target == f"a{int(t / 2) % 4}" and t % 2 > 1.1

    seconds = watch(SOLO.but(sees=in_turn))[9:]
    assert "not_localizable" in {second.review.report.verdict for second in seconds}
    assert {second.review.window_verdict for second in seconds} == {"localizable"}
    assert_bounded(seconds, 5)


def test_a_blind_robot_coasts_with_a_growing_bound_and_is_lost_in_time():
    seconds = watch(SOLO.but(sees=lambda who, target, t: who == "r0" and t < 5, seconds=48))
    assert [seconds[t].state() for t in (4, 12, 20, 46)] == ["localized"] * 2 + ["coasting", "lost"]
    bounds = [second.review.robots["r0"].error_bound for second in seconds[6:30]]
    assert bounds[-1] > 2 * bounds[0]
    assert all(
        second.errors["r0"] < bound for second, bound in zip(seconds[6:], bounds, strict=False)
    )
    assert seconds[-1].review.window_verdict == "not_localizable"
    assert "r0 odometry" not in seconds[4].review.robots["r0"].rests_on
    assert "its bound rests on r0 odometry" in seconds[9].review.robots["r0"].reason


def test_a_fix_that_the_sightings_contradict_is_inconsistent_and_has_no_bound():
    def displace(t, name, estimate):
        return estimate._replace(position=estimate.position + (t > 6) * np.array([3, 1]))

    seconds = watch(SOLO.but(seconds=11), publish=displace)
    assert seconds[5].state() == "localized"
    assert {second.review.robots["r0"][::3] for second in seconds[7:]} == {("inconsistent", None)}


def test_the_bound_covers_an_error_that_the_covariance_does_not():
    def creep(t, name, estimate):
        return estimate._replace(position=estimate.position + np.array([0.6 * ramp(t, 4, 12), 0]))

    last = watch(SOLO.but(seconds=15), publish=creep)[-1]
    robot = last.review.robots["r0"]
    assert (
        3.5 * robot.estimate.covariance.trace() ** 0.5 < last.errors["r0"] < robot.error_bound < 1.6
    )


def test_the_bound_says_what_it_rests_on():
    two, four = (
        watch(s.standing().but(seconds=8))[-1].review.robots["r0"] for s in (SOLO_TWO, SOLO)
    )
    assert {"a0 position", "a1 position", "r0 heading"} <= set(two.rests_on)
    assert "its bound rests on a0 position" in two.reason
    assert four.rests_on == []


@pytest.mark.parametrize(
    ("offset", "onset"), [((0.35, -0.35), 0), ((1.1, -1.1), 6)], ids=["surveyed badly", "knocked"]
)
def test_a_wrong_anchor_is_named_with_its_place(offset, onset):
    scene = YARD.moved(a0=lambda t: (t >= onset) * vec(*offset)).but(seconds=16 if onset else 25)
    suspects = all_suspects(seconds := watch(scene))
    assert list(suspects) == ["a0 position"] and not all_suspects(seconds[:onset])
    assert numbers_in(suspects["a0 position"]) == pytest.approx(
        [np.hypot(*offset), *offset], abs=0.3
    )


def test_it_stays_named_while_a_single_robot_confirms_that_place():
    def sees(who, target, t):
        return who[0] == "r" and (target != "a0" or t < 9 or who == "r0")

    scene = YARD.moved(a0=lambda t: vec(2.5, -2.5)).but(sees=sees, reach=40, seconds=24)
    assert "a0 position" in watch(scene)[-1].suspects


def test_swapped_anchors_are_named():
    suspects = all_suspects(watch(TWO.moved(a0=lambda t: vec(20, 0), a1=lambda t: vec(0, 0))))
    assert list(suspects) == ["a0 position", "a1 position"]
    assert suspects["a1 position"].startswith("a0 and a1 seem swapped")


def test_an_rtk_fix_that_jumps_is_named():
    scene = TWO.moved(b0=circle((14, 6), 1.5, 0.3)).but(
        anchors=CORNERS | {"b0": [15.5, 6]}, rtk_error=lambda t: (t > 6) * vec(2, 2)
    )
    suspects = all_suspects(watch(scene))
    assert list(suspects) == ["b0 position"]
    assert numbers_in(suspects["b0 position"])[0] == pytest.approx(8**0.5, abs=0.3)


def test_a_wrong_compass_is_named():
    suspects = all_suspects(watch(PAIR.but(compass_deg=lambda who, t: 10 * (who == "r0"))))
    assert list(suspects) == ["r0 heading"]
    assert numbers_in(suspects["r0 heading"]) == pytest.approx([10], abs=1)


def test_wheels_that_spin_are_named():
    stuck = SOLO.moved(r0=lambda t: SOLO.paths["r0"](min(t, 6)))
    suspects = all_suspects(watch(stuck.but(wheels=lambda who, t, velocity: vec(0.5))))
    assert list(suspects) == ["r0 odometry"]
    assert numbers_in(suspects["r0 odometry"]) == pytest.approx([0.5, 0.5, 0], abs=0.1)


def test_a_lasting_reflection_is_blamed_on_the_sightings():
    scene = TWO.standing().but(bearing_deg=lambda *line: 20 * (line[:2] == ("r0", "r2")))
    suspects = all_suspects(watch(scene))
    assert list(suspects) == ["r0 sightings"]
    assert "r0's sightings of r2 miss by 20°" in suspects["r0 sightings"]


def test_an_ambiguous_robot_is_lost_with_no_bound_and_is_told_why():
    review = watch(SOLO_TWO.standing().without_compass().but(seconds=6))[-1].review
    assert review.robots["r0"][::3] == ("lost", None) and review.window_verdict == "uncertain"
    assert "its 2 targets leave its position open" in review.robots["r0"].reason


def test_optical_directions_in_a_body_frame_are_the_likely_cause():
    def as_optical(who, t, reading):
        if not isinstance(reading, Bearing):
            return reading
        x, y, z = reading.direction
        return reading._replace(direction=(-y, -z, x))

    review = watch(SOLO.but(view_deg=100, edit=as_optical, seconds=6))[-1].review
    assert "directions in 'base_link' point along z" in review.robots["r0"].reason
