"""Drives round Gazebo's warehouse, surveys it from the recording, and drives again in that map.

python benchmarks/gazebo.py [--json] [--picture docs/warehouse.png]
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "helpers"))
import cv2
import live
import numpy as np
import yaml
from matplotlib.figure import Figure
from sample_bags import record
from scipy.spatial.transform import Rotation
from simulation import WAREHOUSE, Simulation, snapshot
from tag_sites import OPTICAL, rpy

from bearing_localization.geometry.squares import CORNERS
from bearing_localization.io.bags.types import message_types
from bearing_localization.io.bags.writer import Stamped
from bearing_localization.io.detectors import APRILTAG
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.inputs import CAMERA_INFO, ODOMETRY
from bearing_localization.io.messages import seconds, xyz
from bearing_localization.io.prints.placing import WALL_HEIGHT_M
from bearing_localization.ros import topics
from bearing_localization.ros.interfaces import message_class

ROOT = Path(__file__).resolve().parents[1]
DRIVE_S = 46
INPUTS = {"detections": APRILTAG, "camera/camera_info": CAMERA_INFO, "odom": ODOMETRY}


def recorder(simulation):
    """The growing list of all robots' inputs, each at its stamp."""
    stamped, types = [], message_types()
    for robot in simulation.robots:
        for end, kind in INPUTS.items():

            def keep(data, topic=f"/{robot}/{end}", kind=kind):
                message = types.deserialize_cdr(data, kind)
                stamped.append(Stamped(round(1e9 * seconds(message.header.stamp)), topic, message))

            node, topic = simulation.ros.node, f"/{robot}/{end}"
            node.create_subscription(message_class(kind), topic, keep, topics.BURSTS, raw=True)
    return stamped


def surveyed(folder):
    """The fleet file, by someone who knows only the robots and the tags' size."""
    with live.probe(folder) as ros:
        simulation = Simulation(ros, WAREHOUSE.robots, localizes=False, world="warehouse")
        stamped = recorder(simulation)
        simulation.run_until(DRIVE_S)
    bag = record(folder / "bag", sorted(stamped, key=lambda each: each[0]))
    known = yaml.safe_load((ROOT / "config/warehouse.yaml").read_text())
    del known["anchors"], known["anchor_sigma_m"]
    known["tags"] = {n: tag for n, tag in known["tags"].items() if tag["name"] in WAREHOUSE.robots}
    (folder / "known.yaml").write_text(yaml.safe_dump(known))
    flags = "--fleet", folder / "known.yaml", "--out", folder / "site"
    subprocess.run([*live.CLI, "survey", bag, *flags], check=True, stdout=sys.stderr)
    return folder / "site/fleet.yaml"


def alignment(fleet):
    """The turn and shift that best take the true tags to the surveyed ones, and the misses."""
    labels = [label for label, tag in fleet.tags.items() if tag.name in fleet.network.anchors]
    ours, true = (
        np.array([each.network.anchors[each.tags[label].name] for label in labels]) @ [1, 1j]
        for each in (fleet, WAREHOUSE)
    )
    turn = np.exp(1j * np.angle(np.vdot(true - true.mean(), ours - ours.mean())))

    def in_map(places):
        moved = (places[:, :2] @ [1, 1j] - true.mean()) * turn + ours.mean()
        return np.column_stack([moved.real, moved.imag])

    return in_map, abs((true - true.mean()) * turn + ours.mean() - ours)


def solve_pnp(simulation, stamped, fleet, in_map):
    """On all corners of wall tags in each image. It is told their true height."""
    lens = next(each.message.k for each in stamped if each.topic.endswith("info")).reshape(3, 3)
    anchors, errors = fleet.network.anchors, []
    tags = {int(label): tag for label, tag in fleet.tags.items() if tag.name in anchors}
    images = [
        (topic.split("/")[1], nanoseconds / 1e9, message.detections)
        for nanoseconds, topic, message in stamped
        if topic.endswith("detections") and nanoseconds / 1e9 > fleet.settings.score_after_s
    ]
    for robot, time, detections in images:
        if found := [each for each in detections if each.id in tags and tags[each.id].rpy_deg]:
            points = [
                np.append(anchors[tag.name], WALL_HEIGHT_M)
                + rpy(tag.rpy_deg).apply(fleet.tag_size_m * CORNERS)
                for tag in (tags[each.id] for each in found)
            ]
            pixels = np.array([(corner.x, corner.y) for each in found for corner in each.corners])
            pose = cv2.solvePnP(np.vstack(points), pixels, lens, None, flags=cv2.SOLVEPNP_SQPNP)
            camera = cv2.Rodrigues(pose[1])[0].T
            lever = camera @ OPTICAL.as_matrix().T @ fleet.mounts["camera_link"].xyz
            place = -camera @ pose[2].ravel() - lever
            errors.append(np.linalg.norm(place[:2] - in_map(simulation.true_at(robot, [time]))))
    return {"pnp_fix": len(errors) / len(images), "pnp_rmse": np.sqrt(np.mean(np.square(errors)))}


def draw(path, overview, view, simulation, fleet):
    """The surveyed tags and the estimates, as the camera above the world would see them."""
    sensor = ElementTree.parse(ROOT / "worlds/warehouse.sdf").find(".//sensor")
    pose, (height, width) = np.array(sensor.findtext("pose").split(), float), overview.shape[:2]
    focal = width / 2 / np.tan(float(sensor.findtext("camera/horizontal_fov")) / 2)

    def pixels(places, z):
        gaps = np.column_stack([places, np.full(len(places), z)]) - pose[:3]
        seen = (Rotation.from_euler("xyz", pose[3:]) * OPTICAL).inv().apply(gaps)
        return (focal * seen[:, :2] / seen[:, 2:] + (width / 2, height / 2)).T

    figure = Figure(figsize=(width / 100, height / 100))
    axes, inset = figure.add_axes((0, 0, 1, 1)), figure.add_axes((0.02, 0.06, 0.28, 0.33))
    axes.imshow(overview, extent=(0, width, height, 0))
    estimates = [
        e for own in simulation.estimates.values() for e in own if e.pose.covariance[0] < 1
    ]
    places = np.array([xyz(each.pose.pose.position)[:2] for each in estimates])
    axes.plot(*pixels(places, 0), ".", color="#d6336c", markersize=3, label="the robots' estimates")
    tags = [tag for tag in fleet.tags.values() if tag.name in fleet.network.anchors]
    places = np.array([fleet.network.anchors[tag.name] for tag in tags])
    normals = rpy([tag.rpy_deg for tag in tags]).apply([1, 0, 0])[:, :2]
    places = places[((pose[:2] - places) * normals).sum(axis=1) > 0]
    rings = {"markersize": 22, "markerfacecolor": "none", "color": "#f59f00", "markeredgewidth": 2}
    axes.plot(*pixels(places, WALL_HEIGHT_M), "o", label="surveyed tags", **rings)
    axes.legend(loc="upper right", frameon=False, fontsize=13, labelspacing=1)
    inset.imshow(view, cmap="gray", vmin=0, vmax=255)
    inset.set_title("r1's camera", y=-0.13, fontsize=13)
    inset.set(xticks=[], yticks=[])
    axes.set_axis_off()
    figure.savefig(path, dpi=100)


def measure(folder, picture):
    fleet = load_fleet(path := surveyed(folder))
    in_map, misses = alignment(fleet)
    with live.probe(folder) as ros:
        simulation = Simulation(ros, fleet.robots, world="warehouse", fleet=str(path))
        stamped = recorder(simulation)
        simulation.run_until(DRIVE_S)
        figures = {"map_rmse": np.sqrt(np.mean(misses**2))}
        figures["placed"] = len(misses) / WAREHOUSE.network.anchor_count
        figures |= simulation.score(fleet, fleet.settings.score_after_s, in_map)
        figures |= solve_pnp(simulation, stamped, fleet, in_map)
        if picture:
            camera = "/world/warehouse/model/r1/link/camera_link/sensor/camera/image"
            images = [
                snapshot(topic, folder / "image.npy") for topic in ("/overview/image", camera)
            ]
            draw(picture, *images, simulation, fleet)
    return {key: round(float(value), 4) for key, value in figures.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    if not (shutil.which("gz") and message_class(APRILTAG)) and "WITH_GAZEBO" not in os.environ:
        command = ["bash", str(ROOT / ".ci/with_gazebo"), "python", __file__, *sys.argv[1:]]
        os.execvpe("bash", command, os.environ | {"WITH_GAZEBO": "1"})
    with TemporaryDirectory() as folder:
        figures = measure(Path(folder), arguments.picture)
    lines = (f"{key:10} {value:g}" for key, value in figures.items())
    print(json.dumps(figures) if arguments.json else "\n".join(lines))


if __name__ == "__main__":
    main()
