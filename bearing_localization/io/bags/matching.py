"""What each topic of a bag means to the robots of a fleet."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Reading, TruePosition
from bearing_localization.io import messages
from bearing_localization.io.bags import cdr
from bearing_localization.io.inputs import IMU, ODOMETRY, TRANSFORMS, converters

_log = logging.getLogger(__name__)

POSE = "geometry_msgs/msg/PoseStamped"
TRUTH = "ground_truth"
_SHORTCUTS = {ODOMETRY: cdr.odometry, IMU: cdr.imu}


class Decoder(NamedTuple):
    from_message: Callable[[Any], Reading | TruePosition]
    shortcut: Callable[[bytes], Reading | TruePosition | None] | None = None


class Use(NamedTuple):
    """What one topic means to one robot."""

    robot: str
    role: str
    topic: str
    decoders: Mapping[str, Decoder]
    is_alone: bool = False
    """Whether the bag holds no other robot's topics."""


def expected_uses(fleet: Fleet) -> Iterator[Use]:
    truth = {
        POSE: Decoder(lambda message: _truth(message.header, message.pose), cdr.true_pose),
        ODOMETRY: Decoder(lambda message: _truth(message.header, message.pose.pose)),
    }
    for robot in fleet.robots:
        topics = fleet.topics_of(robot)
        for source in topics.inputs:
            kinds = converters(source, fleet.network.dimension).items()
            decoders = {kind: Decoder(convert, _SHORTCUTS.get(kind)) for kind, convert in kinds}
            if source.role == "tf":
                shortcut = partial(cdr.transforms, topic=source.topic)
                decoders[TRANSFORMS] = decoders[TRANSFORMS]._replace(shortcut=shortcut)
            yield Use(robot, source.role, source.topic, decoders)
        yield Use(robot, TRUTH, topics.ground_truth, truth)


def matched(
    expected: list[Use], names: Mapping[tuple[str, str], str]
) -> dict[tuple[str, str], list[Use]]:
    """The uses of each topic and type in one bag. `names` holds what `renamed` gives."""
    by_topic: dict[str, list[Use]] = {}
    for use in expected:
        by_topic.setdefault(use.topic, []).append(use)
    uses: dict[tuple[str, str], list[Use]] = {}
    for (topic, kind), name in names.items():
        if wanted := by_topic.get(name):
            if kind in wanted[0].decoders:
                uses[topic, kind] = wanted
            else:
                kinds = " or ".join(wanted[0].decoders)
                _log.warning("%s is ignored: it is %s, and must be %s", topic, kind, kinds)
    # In one robot's own bag, a topic such as /tf_static speaks of that robot alone.
    present = {each[0].robot for each in uses.values() if each[0].robot == each[-1].robot}
    return {
        channel: [use._replace(is_alone=len(present) == 1) for use in each if use.robot in present]
        or each
        for channel, each in uses.items()
    }


def renamed(
    channels: Collection[tuple[str, str]], remap: Mapping[str, str]
) -> dict[tuple[str, str], str]:
    """Each channel's topic, by the most specific rule. One that is remapped onto gives way."""
    rules = {_absolute(old): _absolute(new) for old, new in remap.items()}
    names, moved = {}, {}
    for channel in sorted(channels):
        topic = _absolute(channel[0])
        if (old := max((r for r in rules if is_under(topic, r)), key=len, default=None)) is None:
            names[channel] = topic
        else:
            moved[channel] = rules[old].rstrip("/") + topic[len(old.rstrip("/")) :]
    return {c: name for c, name in names.items() if name not in moved.values()} | moved


def is_under(topic: str, namespace: str) -> bool:
    return (_absolute(topic) + "/").startswith(_absolute(namespace).rstrip("/") + "/")


def _absolute(topic: str) -> str:
    return "/" + topic.strip("/")


def _truth(header: Any, pose: Any) -> TruePosition:
    orientation = messages.xyzw(pose.orientation)
    return TruePosition(messages.seconds(header.stamp), messages.xyz(pose.position), orientation)
