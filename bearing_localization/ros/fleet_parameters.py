"""A node's fleet, from a fleet file, ROS parameters, or both."""

from __future__ import annotations

from dataclasses import asdict, replace

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet, Mount, Tag
from bearing_localization.fleet.names import is_ros_topic, require_ros_name
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.settings import SENSOR_SETTINGS, Settings
from bearing_localization.fleet.wiring import TOPIC_KEYS, Camera, Wiring, topic_problem
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.ros.parameters import Parameters


def fleet_from(given: Parameters, node_name: str) -> Fleet:
    path = given.text("fleet", "Path of the fleet file. Other parameters override it.")
    fleet = load_fleet(path, live=True) if path else None
    anchors = {
        name: given.numbers(f"anchors.{name}", "An anchor's position, in metres.", (2, 3))
        for name in given.children("anchors")
    }
    followers = given.names("followers", "The robots whose positions are sought.")
    if fleet is None and not anchors:
        raise InputError(
            f"{node_name} has no anchors: set the parameter fleet "
            "to a fleet file, or give anchors.NAME in a params file under this name or `/**`"
        )
    if fleet is None or anchors or followers:
        fleet = _extended(fleet, anchors, followers)
    fleet = _with_equipment(_with_anchor_roles(fleet, given), given)
    sigma, settings = given.peek("bearing_sigma_deg"), fleet.settings
    if isinstance(sigma, int | float) and sigma >= 0:
        settings = replace(settings, bearing_max_error_deg=settings.max_error_for(sigma))
    return fleet.with_settings(**asdict(given.table(settings)))


def _with_anchor_roles(fleet: Fleet, given: Parameters) -> Fleet:
    moving = {
        name: given.text(f"moving_anchors.{name}", "The pose topic of an anchor that moves.")
        for name in given.children("moving_anchors")
    }
    observing = given.names("observing_anchors", "Anchors that carry a sensor.")
    for name in (*moving, *observing):
        if name not in fleet.network.anchors:
            raise InputError(f"{name} is not an anchor: give its position as anchors.{name}")
    for topic in moving.values():
        if not is_ros_topic(topic):
            raise InputError(f"{topic!r} is not a topic: write it like rtk_pose or /gps/pose")
    return replace(
        fleet,
        observing_anchors=(*fleet.observing_anchors, *observing),
        moving_anchors={**fleet.moving_anchors, **moving},
    )


def _with_equipment(fleet: Fleet, given: Parameters) -> Fleet:
    mounts = {
        frame: Mount(
            _triple(given, f"mounts.{frame}.xyz", "A sensor's offset."),
            _triple(given, f"mounts.{frame}.rpy_deg", "A sensor's rotation."),
        )
        for frame in dict.fromkeys(name.rpartition(".")[0] for name in given.children("mounts"))
    }
    tags = {label: _tag(given, f"tags.{label}", fleet) for label in _keys(given, "tags")}
    fleet = replace(
        fleet,
        mounts={**fleet.mounts, **mounts},
        tags={**fleet.tags, **tags},
        tag_size_m=given.size("tag_size_m", "The side of a tag's black square.")
        or fleet.tag_size_m,
        wiring=replace(fleet.wiring, common=_wiring(given, "").over(fleet.wiring.common)),
    )
    for robot in _keys(given, "robots"):
        fleet = _with_robot(fleet, given, robot)
    _refuse("parameters", fleet.wiring_problem())
    return fleet


def _with_robot(fleet: Fleet, given: Parameters, robot: str) -> Fleet:
    prefix, keys = f"robots.{robot}.", given.children(f"robots.{robot}")
    if "rpy_deg" in keys:
        _refuse(f"parameter {prefix}rpy_deg", fleet.stance_problem(robot))
        stance = _triple(given, f"{prefix}rpy_deg", "How a fixed anchor with a sensor stands.")
        fleet = replace(fleet, stances={**fleet.stances, robot: stance})
    if (wiring := _wiring(given, prefix)) != Wiring():
        own = {**fleet.wiring.own, robot: wiring.over(fleet.wiring.own.get(robot, Wiring()))}
        fleet = replace(fleet, wiring=replace(fleet.wiring, own=own))
    settings = dict(fleet.own_settings.get(robot, {}))
    for key in filter(SENSOR_SETTINGS.__contains__, keys):
        settings[key] = getattr(given.table(Settings(), prefix, only=key), key)
    return replace(fleet, own_settings={**fleet.own_settings, robot: settings})


def _wiring(given: Parameters, prefix: str) -> Wiring:
    """A parameter cannot be a list of maps, so each camera gets a name of the user's choice."""
    keys = [key for key in given.children(f"{prefix}topics") if key in TOPIC_KEYS]
    topics = {key: _topic(given, f"{prefix}topics.{key}") for key in keys}
    cameras = [_camera(given, f"{prefix}cameras.{n}") for n in _keys(given, f"{prefix}cameras")]
    return Wiring(topics, tuple(cameras) or None)


def _camera(given: Parameters, name: str) -> Camera:
    keys, about = given.children(name), "Whether the detector sees rectified images."
    return Camera(
        _topic(given, f"{name}.detections"),
        _topic(given, f"{name}.camera_info") if "camera_info" in keys else "",
        given.flag(f"{name}.rectified", about, False) if "rectified" in keys else None,
    )


def _topic(given: Parameters, name: str) -> str:
    topic = given.text(name, "A topic, under the robot's namespace unless it is absolute.")
    _refuse(f"parameter {name}", topic_problem(topic))
    return topic


def _tag(given: Parameters, name: str, fleet: Fleet) -> Tag:
    keys = given.children(name)
    carrier = given.text(f"{name}.name" if keys else name, "What a detector's id stands for.")
    require_ros_name(carrier)
    _refuse(f"parameter {name}", fleet.member_problem(carrier))
    if not keys:
        return Tag(carrier)
    return Tag(
        carrier,
        _triple(given, f"{name}.xyz", "Its place."),
        _triple(given, f"{name}.rpy_deg", "Which way it faces.") if "rpy_deg" in keys else None,
        given.size(f"{name}.size_m", "The side of its black square."),
    )


def _triple(given: Parameters, name: str, description: str) -> tuple[float, float, float]:
    x, y, z = given.numbers(name, description, (0, 3)) or [0.0] * 3
    return x, y, z


def _keys(given: Parameters, parent: str) -> list[str]:
    return sorted({child.partition(".")[0] for child in given.children(parent)})


def _refuse(where: str, problem: str | None) -> None:
    if problem:
        raise InputError(f"{where}: {problem}")


def _extended(fleet: Fleet | None, anchors: dict[str, list[float]], followers: list[str]) -> Fleet:
    """The fleet with more, or moved, anchors and more followers."""
    for name in (*anchors, *followers):
        require_ros_name(name)
    if fleet is None:
        return Fleet(Network.build(anchors, followers=followers))
    old = fleet.network
    network = Network.build(
        {**{name: position.tolist() for name, position in old.anchors.items()}, **anchors},
        followers=[*old.followers, *followers],
    )
    observing = tuple(name for name in fleet.robots if name in old.anchors)
    return replace(fleet, network=network, observing_anchors=observing)
