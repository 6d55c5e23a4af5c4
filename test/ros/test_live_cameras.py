"""From rendered images to `map → odom`, in each detector's own message package."""

import live
import pytest
from live_room import LiveRoom
from tag_room import EXAMPLE, TAG_M, TagCamera

from bearing_localization.io.detectors import APRILTAG, DETECTORS, ISAAC
from bearing_localization.ros.diagnostics import OK

ros = live.ros


@pytest.mark.parametrize("kind", DETECTORS)
def test_the_example_fleet_needs_nothing_else(ros, kind, capfd):
    room = LiveRoom(ros, kind, TagCamera(is_rectified=kind in (APRILTAG, ISAAC)))
    for node, namespace in (("localizer", "/r1"), ("monitor", "/")):
        ros.add(node, namespace, fleet=str(EXAMPLE), use_sim_time=True, tag_size_m=TAG_M)
    ros.wait_for(lambda: room.error_in_tf() < 0.02)
    for name in ("r1 localizer", "r1"):
        ros.wait_for(lambda name=name: name in ros.statuses and ros.statuses[name].level == OK)
    ros.wait_for(lambda: capfd.readouterr().err.count("[monitor]: localizable\n"))
