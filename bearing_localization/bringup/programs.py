"""The other programs that a launch starts: rosbag2 and RViz."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import NamedTuple

import yaml

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.io.bags.reader import channels_of
from bearing_localization.io.bags.types import message_types
from bearing_localization.io.files.installed import example_fleet
from bearing_localization.ros import topics

_CLOCK_HZ = 40
_DISCOVERY_S = 5
_ANY_ROBOT = "ANY_ROBOT"


class Program(NamedTuple):
    """A program that the ROS package `package` brings."""

    package: str
    command: list[str]
    is_node: bool = False
    """Whether it is an executable of that package, and not a command on PATH."""
    ends_launch: bool = False
    environment: dict[str, str] | None = None
    """Further variables."""


def shipped(name: str) -> Path:
    return example_fleet("cube").parents[1] / name


def player(bag: Path, played: Fleet, rate: float) -> Program:
    """Only inputs are played, so recorded estimates, /clock and ground truth stay in the bag."""
    command = ["ros2", "bag", "play", str(bag), "--rate", str(rate), "--delay", str(_DISCOVERY_S)]
    command += ["--clock", str(_CLOCK_HZ * max(rate, 1)), "--disable-keyboard-controls"]
    inputs = (each for name in played.robots for each in played.topics_of(name).inputs)
    names = dict.fromkeys(each.topic for each in inputs if each.role != "tf")
    return Program("ros2bag", [*command, "--topics", *names], ends_launch=True)


def own_player(bags: list[Path], fleet_path: Path, played: Fleet, rate: float) -> Program:
    """`ros2 bag play` cannot take `map → odom` out of tf, nor on Humble merge bags."""
    message_types()  # Says what to install, before anything starts.
    command = [sys.executable, "-m", f"{__package__}.player", *map(str, bags), "--rate", str(rate)]
    command += ["--fleet", str(fleet_path), "--namespace", played.wiring.namespace or "/"]
    return Program("bearing_localization", command, ends_launch=True)


def recorded_topics(bag: Path) -> list[str] | None:
    """None for a damaged bag."""
    try:
        if bag.is_file():
            return sorted({topic for topic, _ in channels_of([bag])})
        about = yaml.safe_load((bag / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        return [str(item["topic_metadata"]["name"]) for item in about["topics_with_message_count"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError, InputError):
        return None


def recorder(folder: Path, recorded: Fleet, use_sim_time: bool) -> Program:
    if folder.exists():
        raise InputError(f"{folder} exists: give record a new folder")

    def topics_of(name: str) -> list[str]:
        own = recorded.topics_of(name)
        return [*(each.topic for each in own.inputs), own.estimate, own.ground_truth]

    # Any name, as a fleet may have robots that its file does not list.
    names = [topic.replace(_ANY_ROBOT, "[^/]+") for topic in topics_of(_ANY_ROBOT)]
    for robot in (*recorded.wiring.own, *recorded.moving_anchors):
        names += topics_of(robot)
    # Humble and later releases take a list of topics differently, but a pattern alike.
    command = ["ros2", "bag", "record", "--output", str(folder)]
    command += ["--regex", f"^({'|'.join(dict.fromkeys([*names, topics.DIAGNOSTICS]))})$"]
    return Program("ros2bag", [*command, "--use-sim-time"] if use_sim_time else command)


def viewer(shown: Fleet, use_sim_time: bool) -> Program:
    command = ["rviz2", "-d", str(shipped("config/ros/fleet.rviz")), "-f", shown.settings.frame]
    command += ["--ros-args", "-p", f"use_sim_time:={str(use_sim_time).lower()}"]
    if parent := shown.wiring.namespace:
        command += ["-r", f"/{topics.MARKERS}:={parent}/{topics.MARKERS}"]
    return Program("rviz2", command, is_node=True)
