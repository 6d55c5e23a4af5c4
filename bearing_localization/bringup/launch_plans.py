"""What each launch file starts, worked out without the `launch` package."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from bearing_localization.bringup.launch_arguments import Arguments
from bearing_localization.bringup.plan import MONITOR, NodePlan, plan_demo, plan_nodes
from bearing_localization.core.errors import InputError
from bearing_localization.core.fleet import Fleet
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.files.installed import example_fleet
from bearing_localization.io.files.params_file import mentions
from bearing_localization.ros import topics

_NONE = "none"
_CLOCK_HZ = 40
_DISCOVERY_S = 5


class Program(NamedTuple):
    """Someone else's program, which the ROS package `package` brings."""

    package: str
    command: list[str]
    is_node: bool = False
    """Whether it is an executable of that package, and not a command on PATH."""
    ends_launch: bool = False


@dataclass
class LaunchPlan:
    nodes: list[NodePlan]
    programs: list[Program] = field(default_factory=list)
    params_files: dict[str, Path] = field(default_factory=dict)
    """By node name. A node's planned parameters override its file."""
    on_this_host: bool = False


def fleet(given: Arguments) -> LaunchPlan:
    return _plan(given, *_load(given), given.flag("use_sim_time"))


def robot(given: Arguments) -> LaunchPlan:
    (loaded, path), name = _load(given), given.text("name")
    plan = _plan(given, loaded, path, given.flag("use_sim_time"), only=[name])
    plan.nodes = [node for node in plan.nodes if node.executable != MONITOR]
    if not plan.nodes:
        raise InputError(f"{path} has no robot {name}: use monitor.launch.py for the monitor")
    return plan


def monitor(given: Arguments) -> LaunchPlan:
    plan = _plan(given, *_load(given), given.flag("use_sim_time"), only=[MONITOR])
    plan.nodes = [node for node in plan.nodes if node.executable == MONITOR]
    return plan


def demo(given: Arguments) -> LaunchPlan:
    loaded, path = _load(given, example_fleet("cube"))
    nodes = plan_demo(loaded, path)
    return LaunchPlan(nodes, _viewer(given, loaded, use_sim_time=False), on_this_host=True)


def replay(given: Arguments) -> LaunchPlan:
    """Only inputs are played, so recorded estimates, /clock and ground truth stay in the bag."""
    played, path = _load(given)
    bag, rate = given.existing("bag"), given.number("rate", 0.01, 100)
    _check_for_bearings(bag, played)
    plan = _plan(given, played, path, use_sim_time=True)
    command = ["ros2", "bag", "play", str(bag), "--rate", str(rate), "--delay", str(_DISCOVERY_S)]
    command += ["--clock", str(_CLOCK_HZ * max(rate, 1)), "--disable-keyboard-controls"]
    sensors = (
        f"/{name}/{topic}" for name in played.robots for topic in ("bearings", "odom", "imu")
    )
    command += ["--topics", *sensors, *played.pose_topics.values()]
    plan.programs.append(Program("ros2bag", command, ends_launch=True))
    # Old sightings and a second /clock must not reach robots that are running.
    plan.on_this_host = True
    return plan


def gazebo(given: Arguments) -> LaunchPlan:
    (loaded, path), is_example = _load(given, example_fleet("gazebo")), not given.text("fleet")
    params_file = _shipped("config/ros/gazebo_sensor.yaml") if is_example else None
    plan = _plan(given, loaded, path, True, sensor={"true_poses": True}, params_file=params_file)
    if given.text("world") != _NONE:
        world = given.existing("world", _shipped("worlds/yard.sdf"))
        command = ["gz", "sim", "-r", *([] if given.flag("gui") else ["-s"]), str(world)]
        plan.programs.append(Program("ros_gz_sim", command, ends_launch=True))
    if given.text("bridge") != _NONE:
        if is_example or given.text("bridge"):
            config = given.existing("bridge", _shipped("config/ros/gazebo_bridge.yaml"))
            words = ["--ros-args", "-p", f"config_file:={_as_yaml_text(config)}"]
        else:
            words = _bridge_arguments(loaded)
        plan.programs.append(Program("ros_gz_bridge", ["parameter_bridge", *words], is_node=True))
    return plan


def _plan(
    given: Arguments,
    loaded: Fleet,
    path: Path,
    use_sim_time: bool,
    only: list[str] | None = None,
    sensor: dict[str, Any] | None = None,
    params_file: Path | None = None,
) -> LaunchPlan:
    settings = {"protocol": given.text("protocol"), "use_sim_time": use_sim_time}
    chosen = {name: value for name, value in settings.items() if value}
    plan = LaunchPlan(plan_nodes(loaded, path, only, chosen, sensor=sensor))
    if params_file or given.text("params_file"):
        plan.params_files = _params_files(given.existing("params_file", params_file), plan.nodes)
    if given.text("record"):
        plan.programs.append(_recorder(given.path("record"), loaded, use_sim_time))
    plan.programs += _viewer(given, loaded, use_sim_time)
    return plan


def _load(given: Arguments, default: Path | None = None) -> tuple[Fleet, Path]:
    path = given.existing("fleet", default)
    loaded, protocol = load_fleet(path, live=True), given.text("protocol")
    return loaded.with_settings(protocol=protocol) if protocol else loaded, path


def _params_files(path: Path, nodes: list[NodePlan]) -> dict[str, Path]:
    """A node that got a file with nothing for it would warn of that."""
    if not path.is_file():
        raise InputError(f"{path} is a folder: give a YAML file as params_file")
    files = {node.name: path for node in nodes if mentions(path, node.name)}
    if not files:
        raise InputError(
            f"{path} has nothing for these nodes: put its parameters under `{nodes[0].name}:` or "
            "`/**:`, and then `ros__parameters:`"
        )
    return files


def _recorder(folder: Path, recorded: Fleet, use_sim_time: bool) -> Program:
    if folder.exists():
        raise InputError(f"{folder} exists: give record a new folder")
    # Any namespace, as a fleet may have robots that its file does not list.
    names = ["/[^/]+/(bearings|odom|imu|estimate|ground_truth)", topics.DIAGNOSTICS]
    names += recorded.pose_topics.values()
    # Humble and later releases take a list of topics differently, but a pattern alike.
    command = ["ros2", "bag", "record", "--output", str(folder)]
    command += ["--regex", f"^({'|'.join(names)})$"]
    return Program("ros2bag", [*command, "--use-sim-time"] if use_sim_time else command)


def _viewer(given: Arguments, shown: Fleet, use_sim_time: bool) -> list[Program]:
    if not given.flag("rviz"):
        return []
    command = ["rviz2", "-d", str(_shipped("config/ros/fleet.rviz")), "-f", shown.settings.frame]
    command += ["--ros-args", "-p", f"use_sim_time:={str(use_sim_time).lower()}"]
    return [Program("rviz2", command, is_node=True)]


def _check_for_bearings(bag: Path, played: Fleet) -> None:
    """`ros2 bag play` would play nothing, and not say why."""
    try:
        about = yaml.safe_load((bag / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        held = [str(item["topic_metadata"]["name"]) for item in about["topics_with_message_count"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        return  # A single file, or a damaged bag: the player has the last word.
    expected = [f"/{name}/bearings" for name in played.robots]
    if not set(expected).intersection(held):
        raise InputError(
            f"{bag} has no bearings for this fleet: it holds {', '.join(held[:10]) or 'nothing'}, "
            f"but not {', '.join(expected[:10])}; `bearing-localization replay` can remap topics"
        )


def _bridge_arguments(bridged: Fleet) -> list[str]:
    """In `parameter_bridge`'s own notation, where `[` means from Gazebo to ROS."""
    words, remaps = ["/clock@rosgraph_msgs/msg/Clock[gz.msgs.Clock"], ["--ros-args"]
    for name in bridged.robots:
        words.append(f"/model/{name}/ground_truth@nav_msgs/msg/Odometry[gz.msgs.Odometry")
        remaps += ["-r", f"/model/{name}/ground_truth:=/{name}/ground_truth"]
    return words + remaps


def _as_yaml_text(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def _shipped(name: str) -> Path:
    return example_fleet("cube").parents[1] / name
