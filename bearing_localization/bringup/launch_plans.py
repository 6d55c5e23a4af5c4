"""What each launch file starts, worked out without the `launch` package."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bearing_localization.bringup import gazebo as simulation
from bearing_localization.bringup import programs
from bearing_localization.bringup.launch_arguments import Arguments
from bearing_localization.bringup.plan import MONITOR, NodePlan, plan_demo, plan_nodes
from bearing_localization.bringup.programs import Program, shipped
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.names import keyword
from bearing_localization.fleet.wiring import SIGHTINGS
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.files.installed import example_fleet
from bearing_localization.io.files.params_file import is_foreign, mentions
from bearing_localization.io.inputs import parent_namespace

_NONE, _WAREHOUSE = "none", "warehouse"


@dataclass
class LaunchPlan:
    nodes: list[NodePlan]
    programs: list[Program] = field(default_factory=list)
    params_files: dict[str, Path] = field(default_factory=dict)
    """By node name. A node's planned parameters override its file."""
    on_this_host: bool = False
    remarks: list[str] = field(default_factory=list)
    """For the log."""


def fleet(given: Arguments) -> LaunchPlan:
    return _plan(given, *_load(given), given.flag("use_sim_time"))


def robot(given: Arguments) -> LaunchPlan:
    (loaded, path), name = _load(given), given.text("name")
    # A robot's own bringup has often pushed its name already.
    loaded = loaded.under(given.namespace.removesuffix(f"/{name}"))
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
    played, path = _load(given)
    bags, rate = given.all_existing("bag"), given.number("rate", 0.01, 100)
    listings = [programs.recorded_topics(bag) for bag in bags]
    held = list(dict.fromkeys(topic for listing in listings for topic in listing or ()))
    played = played.under(parent_namespace(played, held))
    if None not in listings:
        _check_for_bearings(" + ".join(map(str, bags)), held, played)
    plan = _plan(given, played, path, use_sim_time=True)
    has_tf = any(played.topics_of(name).tf in held for name in played.robots)
    if len(bags) > 1 or (has_tf and find_spec("rosbags")):
        plan.programs.append(programs.own_player(bags, path, played, rate))
    else:
        plan.programs.append(programs.player(bags[0], played, rate))
        plan.remarks += ["tf is not played: for that, `pip install rosbags`"] * has_tf
    # Old sightings and a second /clock must not reach robots that are running.
    plan.on_this_host = True
    return plan


def gazebo(given: Arguments) -> LaunchPlan:
    if keyword(given.text("world")) == _WAREHOUSE and not given.path("world").is_file():
        return _warehouse(given)
    (loaded, path), is_example = _load(given, example_fleet("gazebo")), not given.text("fleet")
    params_file = shipped("config/ros/gazebo_sensor.yaml") if is_example else None
    plan = _plan(given, loaded, path, True, sensor={"true_poses": True}, params_file=params_file)
    if keyword(given.text("world")) != _NONE:
        world = given.existing("world", shipped("worlds/yard.sdf"))
        plan.programs.append(simulation.simulator(world, given.flag("gui")))
    if keyword(given.text("bridge")) != _NONE:
        example = shipped("config/ros/gazebo_bridge.yaml")
        config = given.existing("bridge", example) if is_example or given.text("bridge") else None
        plan.programs.append(simulation.bridge(loaded, config))
    return plan


def _warehouse(given: Arguments) -> LaunchPlan:
    loaded, path = _load(given, example_fleet(_WAREHOUSE))
    plan, gui = _plan(given, loaded, path, use_sim_time=True), given.flag("gui")
    plan.programs.append(simulation.simulator(shipped("worlds/warehouse.sdf"), gui))
    if keyword(given.text("bridge")) != _NONE:
        config = given.existing("bridge", shipped("config/ros/warehouse_bridge.yaml"))
        ends = "ground_truth", "cmd_vel", "odom", "camera/image", "camera/camera_info"
        plan.programs.append(simulation.bridge(loaded, config, ends))
    plan.programs += [simulation.detector(loaded.topics_of(n).namespace) for n in loaded.robots]
    plan.programs.append(simulation.convoy(loaded.wiring.namespace or "/"))
    if gui and not given.is_chosen("rviz"):
        plan.programs.append(programs.viewer(loaded, use_sim_time=True))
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
        chosen_file = given.existing("params_file", params_file)
        plan.params_files = _params_files(chosen_file, plan.nodes)
        if others := [node.name for node in plan.nodes if node.name not in plan.params_files]:
            plan.remarks.append(f"The params file has nothing for {', '.join(others)}")
        if params_file and not plan.params_files:
            plan.params_files = _params_files(params_file, plan.nodes)
    if given.text("record"):
        plan.programs.append(programs.recorder(given.path("record"), loaded, use_sim_time))
    plan.programs += _viewer(given, loaded, use_sim_time)
    return plan


def _load(given: Arguments, default: Path | None = None) -> tuple[Fleet, Path]:
    path = given.existing("fleet", default)
    loaded, protocol = load_fleet(path, live=True), given.text("protocol")
    loaded = loaded.under(given.namespace)
    return loaded.with_settings(protocol=protocol) if protocol else loaded, path


def _params_files(path: Path, nodes: list[NodePlan]) -> dict[str, Path]:
    """An included launch file inherits `params_file`, so the file may be Nav2's."""
    if not path.is_file():
        raise InputError(f"{path} is a folder: give a YAML file as params_file")
    if is_foreign(path):
        return {}
    files = {node.name: path for node in nodes if mentions(path, node.name)}
    if not files:
        raise InputError(
            f"{path} has nothing for these nodes: put its parameters under `{nodes[0].name}:` or "
            "`/**:`, and then `ros__parameters:`"
        )
    return files


def _viewer(given: Arguments, shown: Fleet, use_sim_time: bool) -> list[Program]:
    return [programs.viewer(shown, use_sim_time)] if given.flag("rviz") else []


def _check_for_bearings(bag: str, held: list[str], played: Fleet) -> None:
    """`ros2 bag play` would play nothing, and not say why."""
    inputs = (each for name in played.robots for each in played.topics_of(name).inputs)
    expected = [each.topic for each in inputs if each.role in SIGHTINGS]
    if not set(expected).intersection(held):
        raise InputError(
            f"{bag} has no bearings for this fleet: it holds {', '.join(held[:10]) or 'nothing'}, "
            f"but not {', '.join(expected[:10])}; `bearing-localization replay` can remap topics"
        )
