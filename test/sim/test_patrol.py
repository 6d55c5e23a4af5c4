import cmath

import pytest

from bearing_localization.sim.patrol import SPEED_MPS, Patrol

ROUTE, STEP_S = (0, 6, 6 + 4j, 4j), 0.05


def driven(seconds, place, turn_error, is_located):
    """Its wheels start at zero, and report each turn with that error."""
    patrol, heading, odometry, reported = Patrol(ROUTE, 2.0), 1 + 0j, 0j, 1 + 0j
    for step in range(round(seconds / STEP_S)):
        speed, turn_rate = patrol.steer(step * STEP_S, odometry, reported)
        if is_located:
            patrol.locate(step * STEP_S, place, heading)
        place, odometry = place + speed * STEP_S * heading, odometry + speed * STEP_S * reported
        heading *= cmath.rect(1, turn_rate * STEP_S)
        reported *= cmath.rect(1, (1 + turn_error) * turn_rate * STEP_S)
    return place


@pytest.mark.parametrize(
    ("start", "turn_error", "is_located"), [(2, 0.0, False), (1 - 1j, 0.1, True)]
)
def test_it_is_back_at_its_start_on_time(start, turn_error, is_located):
    assert driven(20 / SPEED_MPS, complex(start), turn_error, is_located) == pytest.approx(
        2, abs=0.2
    )


def test_without_a_fix_it_stops_to_look_around():
    patrol = Patrol(ROUTE, 0.0)
    patrol.locate(0.0, None, 1 + 0j)
    assert patrol.steer(1.0, 0j, 1 + 0j)[0] > 0 == patrol.steer(6.0, 0j, 1 + 0j)[0]
