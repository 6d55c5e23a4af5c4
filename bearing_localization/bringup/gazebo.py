"""The programs of a simulation: Gazebo, its bridge, and the warehouse's detectors and driver."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from bearing_localization.bringup.programs import Program, shipped
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet

# From here on, Fortress knows the plugins by the names that later releases use.
_LEAST_FORTRESS = (6, 16)


def simulator(world: Path, gui: bool) -> Program:
    """Fortress has only `ign gazebo`, and the `gz` beside it may be Gazebo Classic's."""
    command, text = ["gz", "sim"], world.read_bytes() if world.is_file() else b""
    if shutil.which("ign") and not (shutil.which("gz") and _version(command)):
        command = ["ign", "gazebo"]
        if (version := _version(command)) and version < _LEAST_FORTRESS and b"gz-sim-" in text:
            raise InputError(
                f"Gazebo {version[0]}.{version[1]} does not know the plugins of {world}: upgrade "
                "to Fortress 6.16 or later, or name them ignition-gazebo-*"
            )
    words = ["-r"] if gui else ["-r", "-s"]
    if not (gui or os.environ.get("DISPLAY")) and b"-sensors-system" in text:
        words.append("--headless-rendering")
    command += [*words, str(world)]
    return Program("ros_gz_sim", command, ends_launch=True, environment=_search_paths(world))


def bridge(
    bridged: Fleet, config: Path | None, ends: Sequence[str] = ("ground_truth", "cmd_vel")
) -> Program:
    """Without a config, for /clock and the true poses. A `[` means from Gazebo to ROS.

    `ends` are the topics that the config has under each robot's name.
    """
    words, options = [], ["--ros-args"]
    if config:
        options += ["-p", "config_file:='" + str(config).replace("'", "''") + "'"]
    else:
        words.append("/clock@rosgraph_msgs/msg/Clock[gz.msgs.Clock")
    for name in bridged.robots:
        topic, truth = f"/model/{name}/ground_truth", bridged.topics_of(name).ground_truth
        if not config:
            words.append(f"{topic}@nav_msgs/msg/Odometry[gz.msgs.Odometry")
            options += ["-r", f"{topic}:={truth}"]
        elif parent := bridged.wiring.namespace:
            for end in ends:
                options += ["-r", f"/{name}/{end}:={parent}/{name}/{end}"]
    return Program("ros_gz_bridge", ["parameter_bridge", *words, *options], is_node=True)


def detector(namespace: str) -> Program:
    command = ["apriltag_node", "--ros-args", "-r", f"__ns:={namespace}"]
    command += ["-r", "image_rect:=camera/image"]
    command += ["--params-file", str(shipped("config/ros/warehouse_detector.yaml"))]
    return Program("apriltag_ros", command, is_node=True)


def convoy(namespace: str) -> Program:
    command = [sys.executable, "-m", f"{__package__}.convoy"]
    return Program("bearing_localization", [*command, "--ros-args", "-r", f"__ns:={namespace}"])


def _search_paths(world: Path) -> dict[str, str]:
    """Those that the launch file of ros_gz_sim sets, and the world's own folder."""
    further = {
        "SYSTEM_PLUGIN_PATH": [os.environ.get("LD_LIBRARY_PATH", ""), *_exported("plugin_path")],
        "RESOURCE_PATH": [*_exported("gazebo_model_path", "gazebo_media_path"), str(world.parent)],
    }
    return {
        name: os.pathsep.join(filter(None, [os.environ.get(name), *paths]))
        for ending, paths in further.items()
        for name in (f"GZ_SIM_{ending}", f"IGN_GAZEBO_{ending}")
    }


def _exported(*attributes: str) -> Iterator[str]:
    """By the installed packages, as `<export><gazebo_ros ATTRIBUTE="${prefix}/.."/>`."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        for manifest in sorted(Path(prefix).glob("share/*/package.xml")):
            try:
                exports = ElementTree.parse(manifest).findall("export/gazebo_ros")
            except (OSError, ElementTree.ParseError):
                continue
            for path in filter(None, (each.get(name) for each in exports for name in attributes)):
                yield path.replace("${prefix}", str(manifest.parent))


def _version(command: list[str]) -> tuple[int, int] | None:
    """The newest that is installed."""
    try:
        said = subprocess.run([*command, "--versions"], capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.findall(rb"^(\d+)\.(\d+)\.", said, re.MULTILINE)
    return max(((int(major), int(minor)) for major, minor in found), default=None)
