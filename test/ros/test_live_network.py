"""Each protocol over a real network that loses packets and is cut in two."""

import json
import signal
import sys

import live
import network_drill
import pytest
from hosts import sealed, why_impossible

from bearing_localization.fleet.settings import PROTOCOLS


@pytest.fixture(scope="module")
def drills(tmp_path_factory):
    """They mostly wait, so all run at once."""
    if reason := why_impossible():
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("drills")
    children = {
        name: live.Child(sealed(sys.executable, network_drill.__file__, name, 0), folder / name)
        for name in PROTOCOLS
    }
    yield children
    for child in children.values():
        child.stop(signal.SIGKILL)


@pytest.mark.long
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_fleet_survives_loss_crashes_a_late_start_and_a_cut(drills, protocol):
    drill = drills[protocol]
    assert drill.process.wait(10 * live.PATIENCE_S) == 0, drill.err
    seen = json.loads(drill.out)
    assert seen["lost_packets"] > 50 and seen["sigma_growth"] > 2
    assert "lost: r3, r4, r5" in seen["cut_message"]
    assert seen["exit_statuses"] == [0] * 6
    assert "Traceback" not in seen["logs"] and "another publisher" not in seen["logs"]
