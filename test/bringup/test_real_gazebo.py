"""Both worlds and the printed tags, on a real Gazebo server."""

import math

import live
import numpy as np
import pytest
import yaml
from gazebo_world import ROOT
from simulation import WAREHOUSE, Simulation, keep_gazebo_on_this_host, snapshot

from bearing_localization.io.detectors import APRILTAG
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.messages import seconds
from bearing_localization.ros.interfaces import message_class

ros = live.ros
pytestmark = pytest.mark.gazebo
STUDIO = """<sdf version="1.9"><world name="studio">
<plugin filename="gz-sim-sensors-system" name="gz::sim::systems::Sensors"/>
<scene><ambient>1 1 1 1</ambient></scene>
<include><uri>{model}</uri></include>
<model name="rig"><static>true</static><link name="link"><sensor name="camera" type="camera">
<topic>/image</topic><update_rate>5</update_rate><camera><horizontal_fov>1.5707963</horizontal_fov>
<image><width>1000</width><height>800</height><format>L8</format></image></camera>
</sensor></link></model></world></sdf>"""


def assert_right(figures, metres):
    assert figures["fix"] > 0.95 and figures["rmse"] < metres, figures
    assert figures["inside"] > 0.85 and figures["wrong_s"] == 0, figures


def test_printed_tags_have_their_id_size_and_facing(ros, cli, tmp_path):
    from tag_room import detector
    from tag_sites import OPTICAL, rpy

    keep_gazebo_on_this_host()
    facings = {0: [0, 0, 180], 1: [90, 0, 150], 2: [0, -90, 0], 3: [0, 0, 0]}
    places = {0: [1, 0.4, 0.3], 1: [1.2, -0.4, 0.2], 2: [1, 0, -0.6], 3: [1, 0.6, -0.2]}
    fleet = {
        "anchors": {f"a{n}": place for n, place in places.items()},
        "tags": {n: {"name": f"a{n}", "rpy_deg": facing} for n, facing in facings.items()},
        "tag_size_m": 0.25,
    }
    (tmp_path / "fleet.yaml").write_text(yaml.safe_dump(fleet))
    assert cli("print", "--fleet", tmp_path / "fleet.yaml", "--gazebo", tmp_path / "m").status == 0
    (world := tmp_path / "studio.sdf").write_text(STUDIO.format(model=tmp_path / "m"))
    ros.start("gz", "sim", "-r", "-s", "--headless-rendering", world)
    found = detector().detect(snapshot("/image", tmp_path / "image.npy"))
    assert [tag.tag_id for tag in found] == [0, 1, 2]  # The last one turns its back.
    for tag in found:
        # As the print is read: bottom left, bottom right, top right and top left.
        on_print = 0.125 * np.array([(0, -1, -1), (0, 1, -1), (0, 1, 1), (0, -1, 1)])
        seen = OPTICAL.inv().apply(places[tag.tag_id] + rpy(facings[tag.tag_id]).apply(on_print))
        assert tag.corners == pytest.approx(500 * seen[:, :2] / seen[:, 2:] + (500, 400), abs=1)


def test_the_yard(ros):
    fleet = load_fleet(ROOT / "config/gazebo.yaml")
    simulation = Simulation(ros, fleet.robots)
    simulation.wait_for(lambda: all(simulation.estimates.values()) and simulation.time)
    began = simulation.time
    simulation.run_until(began + 25)
    assert_right(simulation.score(fleet, began + 10), 0.3)


def test_the_warehouse_through_a_lap_a_pause_a_drag_and_a_reset(ros):
    simulation = Simulation(ros, WAREHOUSE.robots, world="warehouse")
    images = {n: ros.heard(f"/{n}/detections", message_class(APRILTAG)) for n in simulation.robots}
    simulation.wait_for(lambda: all(simulation.estimates.values()) and all(images.values()))
    began = simulation.time
    simulation.run_until(began + 44)
    assert_right(simulation.score(WAREHOUSE, began + 3), 0.06)
    for own in images.values():
        times = [seconds(e.header.stamp) for e in own if any(t.id < 20 for t in e.detections)]
        assert np.diff(times).max() > 8  # For so long it saw no wall tag.

    def is_right_again():
        since = simulation.time
        simulation.run_until(since + 3)
        figures = simulation.score(WAREHOUSE, since)
        return figures["fix"] == figures["inside"] == 1 and figures["rmse"] < 0.06

    simulation.control("pause: true")
    ros.wait_for(lambda: "/clock stands still" in ros.statuses["r1 localizer"].message)
    simulation.control("pause: false")
    assert is_right_again()

    before = simulation.true_at("r1", [simulation.time])[0, :2]
    simulation.drag("r1", 1.0, -0.6, 0.3)
    assert math.dist(before, (1.0, -0.6)) > 1
    assert any(is_right_again() for _ in range(10))

    simulation.control("reset: {all: true}")
    simulation.wait_for(lambda: simulation.time < began + 40)
    simulation.forget()
    simulation.run_until(8)
    assert_right(simulation.score(WAREHOUSE, 3), 0.06)
    assert simulation.true_at("r1", [8])[0, 0] > 1  # And they drive again.
