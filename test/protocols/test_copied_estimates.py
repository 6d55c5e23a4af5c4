"""With `tracking`, notes bring the estimate, so that its topic need not cross the radio too."""

import numpy as np
import pytest
from scenes import PAIR, START, ladder, play

from bearing_localization.fleet.readings import Bearing
from bearing_localization.protocols.notes import Copy, pack, unpack
from bearing_localization.protocols.robot import Robot

pytestmark = pytest.mark.slow


@pytest.fixture
def pair():
    """Two robots that have tracked each other for 5 s, and the time of their last round."""
    run = play(PAIR.but(seconds=5))
    return run.robots["r0"], run.robots["r1"], START + run.times[-1]


def look_at_r1(robot, start, seconds):
    for now in np.arange(start + 0.1, start + seconds, 0.1):
        robot.sense(now, Bearing(now, "map", "r1", (1, 0, 0)))
        robot.step(now)
    return robot.health(now)


def test_the_copy_is_the_estimate(pair):
    _, other, now = pair
    estimate, notes = other.step(now + 0.1)
    copy = unpack(pack(notes["r0"]), 2).estimate.as_estimate(estimate.stamp, "map")
    assert (copy.position == estimate.position).all()
    assert copy.covariance == pytest.approx(estimate.covariance, rel=1e-12)
    assert copy.orientation == pytest.approx(estimate.orientation)
    assert copy.pose_covariance[5, 5] == pytest.approx(estimate.pose_covariance[5, 5])


def test_the_topic_is_taken_again_only_when_a_neighbour_in_sight_stops_answering(pair):
    robot, _, now = pair
    assert robot.talks_to() == {"r1"} and not robot.listens_to()
    assert not look_at_r1(robot, now, 1).unheard and not robot.listens_to()
    assert look_at_r1(robot, now + 1, 2).unheard == ["r1"] and robot.listens_to() == {"r1"}


def test_a_neighbour_that_comes_back_into_sight_is_not_called_silent(pair):
    robot, other, now = pair
    robot.step(now + 0.1)
    robot.read(now + 0.1, "r1", other.step(now + 0.1).notes["r0"])
    robot.step(now + 10)
    health = look_at_r1(robot, now + 10, 0.5)
    assert health.neighbours == ["r1"] and not health.unheard and not robot.listens_to()


def test_a_copy_in_another_frame_is_not_used(pair):
    robot, other, now = pair
    estimate, notes = other.step(now + 0.1)
    elsewhere = Copy.of(estimate._replace(frame="site"))
    robot.read(now + 3, "r1", pack(notes["r0"]._replace(stamp=now + 3, estimate=elsewhere)))
    assert robot.listens_to() == {"r1"} and robot.health(now + 3).unheard == ["r1"]


def test_a_chain_does_as_well_on_notes_that_were_packed(monkeypatch):
    scene, read = ladder(4).but(seconds=8), Robot.read
    exact = play(scene).during(5)
    monkeypatch.setattr(
        Robot, "read", lambda self, now, who, note: read(self, now, who, pack(note))
    )
    packed = play(scene).during(5)
    assert packed.rmse < 1.2 * exact.rmse and packed.inside > 0.9
    assert np.median(packed.sigmas) == pytest.approx(np.median(exact.sigmas), rel=0.1)
