"""The monitor node: listens to the whole fleet, and publishes diagnostics and markers."""

from __future__ import annotations

from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.publisher import Publisher
from std_msgs.msg import UInt8MultiArray
from visualization_msgs.msg import MarkerArray

from bearing_localization.fleet.names import is_ros_name
from bearing_localization.fleet.readings import Estimate, Hint, Reading
from bearing_localization.fleet.wiring import SIGHTINGS, is_named_after
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.ros import diagnostics, topics
from bearing_localization.ros.fleet_node import READING_PERIOD_S
from bearing_localization.ros.markers import markers_of
from bearing_localization.ros.review_statuses import statuses_of
from bearing_localization.ros.sensor_inputs import SensorInputs
from bearing_localization.ros.whole_fleet_node import WholeFleetNode


class MonitorNode(WholeFleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("monitor", **options)
        self._markers: Publisher | None = None
        self._logged: tuple[str, bytes, set[str]] | None = None
        self.find_fleet(is_first=True)
        self.repeat(READING_PERIOD_S, self.read_inbox)
        self.start_reporting()

    def connect(self) -> None:
        self._monitor = Monitor(self.fleet)
        self._raw: dict[str, SensorInputs] = {}
        for name in self._monitor.robots:
            self._watch(name)
        self.inbox.open(DiagnosticArray, topics.DIAGNOSTICS, topics.BURSTS, self._on_diagnostics)
        if self._markers:
            self.destroy_publisher(self._markers)
        topic = f"{self.fleet.wiring.namespace}/{topics.MARKERS}"
        self._markers = self.create_publisher(MarkerArray, topic, topics.reliable(1))

    def _watch(self, name: str) -> None:
        hear, take, own = self._monitor.hear, self._monitor.take_digest, self.fleet.topics_of(name)
        self.subscribe_to_pose(own.estimate, lambda now, pose: hear(now, name, pose))
        self.inbox.open(
            UInt8MultiArray,
            own.digest,
            topics.LATEST,
            lambda now, message: take(now, name, message.data.tobytes()),
        )
        self._follow_sensors(name)

    def _follow_sensors(self, name: str) -> None:
        """Raw sensors cross the network only for a robot that runs no localizer."""
        if self._monitor.has_digest(name):
            if name in self._raw:
                self._raw.pop(name).close()
        elif name in self._raw:
            self._raw[name].connect()
        elif not self.count_publishers(self.fleet.topics_of(name).digest):
            sense = partial(self._sense, name)
            self._raw[name] = SensorInputs(self, self.inbox, self.fleet, name, sense)

    def _sense(self, name: str, now: float, reading: Reading) -> None:
        if not isinstance(reading, Estimate | Hint):
            self._monitor.sense(now, name, reading)

    def _on_diagnostics(self, now: float, message: DiagnosticArray) -> None:
        for report in message.status:
            told = diagnostics.read_localizer(report, self.fleet.wiring.namespace)
            if told and report.hardware_id in self._monitor.robots:
                self._monitor.hear_of_silence(report.hardware_id, told.unheard)
                self._monitor.robots[report.hardware_id].note_version = told.note_version
                for kind, detail in told.errors.items():
                    self._monitor.faults.record(now, kind, detail)

    def statuses(self, now: float, problems: dict[str, str]) -> list[DiagnosticStatus]:
        self.find_fleet()
        self._find_unlisted_robots()
        for name in self._monitor.robots:
            self._follow_sensors(name)
        problems.update(self._mute_anchors())
        review = self._monitor.review(now)
        problems.update(review.problems)
        statuses = statuses_of(review, problems, self._monitor.faults.counts)
        problems.update((f"{s.name} {s.part}", s.detail) for s in review.report.suspects)
        if self._markers and self._markers.get_subscription_count():
            stamp = self.get_clock().now().to_msg()
            self._markers.publish(markers_of(review, self._monitor.briefing, stamp))
        states: set[str] = {robot.state for robot in review.robots.values()}
        news = review.window_verdict or review.report.verdict, statuses[0].level, states
        if news != self._logged:
            self._logged = news
            self.get_logger().info(statuses[0].message)
        return statuses

    def _find_unlisted_robots(self) -> None:
        """Take in those that the fleet sees or, if it lists no followers, all on the domain."""
        monitor, names = self._monitor, self._monitor.unlisted
        if not self.fleet.network.followers:
            parent = f"{self.fleet.wiring.namespace}/"
            found = {topic for topic, _ in self.get_topic_names_and_types()}
            names = {
                t.removeprefix(parent).partition("/")[0] for t in found if t.startswith(parent)
            }
            owns = map(self.fleet.topics_of, names)
            names = {own.robot for own in owns if found & {own.bearings, own.notes}}
        for name in sorted(names - monitor.robots.keys() - monitor.briefing.roster):
            if is_ros_name(name) and self._is_running(name) and monitor.add_robot(name):
                self._watch(name)

    def _is_running(self, name: str) -> bool:
        own = self.fleet.topics_of(name)
        return bool(self.count_publishers(own.estimate) or self._sighting_topic(name))

    def _sighting_topic(self, name: str) -> str | None:
        """One of this robot's own that has a publisher."""
        inputs = self.fleet.topics_of(name).inputs
        sightings = (each.topic for each in inputs if each.role in SIGHTINGS)
        own = (topic for topic in sightings if is_named_after(topic, name))
        return next(filter(self.count_publishers, own), None)

    def _mute_anchors(self) -> dict[str, str]:
        passive = self._monitor.briefing.fixed_anchors.keys() - self._monitor.robots.keys()
        mute = {name: topic for name in sorted(passive) if (topic := self._sighting_topic(name))}
        if not mute:
            return {}
        topic = next(iter(mute.values()))
        return {
            "mute_anchor": f"nobody uses {topic}: list {', '.join(mute)} under observing_anchors"
        }
