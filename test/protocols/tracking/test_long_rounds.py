"""`tracking` at a low `rate_hz`, where a round has several rays of a line, and notes are old."""

import numpy as np
import pytest
from scenes import DRONES, SOLO_TWO, circle, play

from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.protocols.notes import Note, SharedPose
from bearing_localization.protocols.tracking.model.observations import Line, Observation, in_batches
from bearing_localization.sensing.sightings import Ray

pytestmark = pytest.mark.slow


def observation(target, stamp):
    return Observation(Line(target, True), Ray(stamp, (1, 0), (0, 0)), None, (0, 0), 1.0)


def test_no_batch_has_two_rays_of_a_line_however_late_they_come():
    own = [observation("a", stamp) for stamp in (9.9, 10.0)]
    shared = [observation("b", stamp) for stamp in (9.7, 9.8)]
    assert in_batches(own + shared, 5) == [[own[0], shared[0]], [own[1], shared[1]]]
    assert in_batches(own + shared, 20) == [own + shared]


def test_a_neighbour_is_carried_along_its_curve():
    path, neighbour = circle((0, 0), 20, 10), Neighbour("r1", 0.0, None)
    for t in (0.0, 0.2, 0.4):
        velocity = tuple((path(t + 1e-4) - path(t - 1e-4)) / 2e-4)
        neighbour.read(t, Note(t, velocity, True, False, 1, (), None, SharedPose(path(t), None)))
    time, note = neighbour.note_near(0.6)
    straight = note.pose.position + np.multiply(note.velocity, 0.2)
    assert np.linalg.norm(straight - path(0.6)) == pytest.approx(0.1, abs=0.005)
    assert np.linalg.norm(straight + neighbour.bend(time, note, 0.2) - path(0.6)) < 0.01


def test_a_lone_robot_judges_reflections_alike_at_either_rate():
    def by_turns(who, target, t):
        return 6 * (t > 4 and target == f"a{int(t / 1.5) % 5}")

    scene = SOLO_TWO.but(bearing_deg=by_turns)
    usual, slow = (play(scene.at_rate(rate_hz)).during(6) for rate_hz in (10, 5))
    assert slow.rmse == pytest.approx(usual.rmse, rel=0.1)


def test_half_the_rounds_cost_fast_drones_little():
    usual, slow = (play(DRONES.at_rate(rate_hz)).during(6) for rate_hz in (10, 5))
    assert slow.rmse < 1.2 * usual.rmse
    assert slow.has_fix.all() and slow.confidently_wrong == 0
