"""The monitor node: listens to the whole fleet, and publishes diagnostics and markers."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.subscription import Subscription
from std_msgs.msg import UInt8MultiArray
from visualization_msgs.msg import MarkerArray

from bearing_localization.core.fleet import is_ros_name
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.ros import diagnostics, topics
from bearing_localization.ros.fleet_node import READING_PERIOD_S, FleetNode
from bearing_localization.ros.markers import markers_of
from bearing_localization.ros.review_statuses import statuses_of

MARKERS = "/bearing_localization/markers"


class MonitorNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("monitor", **options)
        self._monitor = Monitor(self.fleet)
        self._raw: dict[str, list[Subscription]] = {}
        for name in self._monitor.robots:
            self._watch(name)
        self.inbox.open(DiagnosticArray, topics.DIAGNOSTICS, topics.BURSTS, self._on_diagnostics)
        self._markers = self.create_publisher(MarkerArray, MARKERS, topics.reliable(1))
        self._logged: tuple[str, bytes] | None = None
        self.repeat(READING_PERIOD_S, self.read_inbox)
        self.start_reporting()

    def _watch(self, name: str) -> None:
        hear, take = self._monitor.hear, self._monitor.take_digest
        self.subscribe_to_pose(f"/{name}/estimate", lambda now, pose: hear(now, name, pose))
        self.inbox.open(
            UInt8MultiArray,
            f"/{name}/{topics.DIGEST}",
            topics.LATEST,
            lambda now, message: take(now, name, message.data.tobytes()),
        )
        self._follow_sensors(name)

    def _follow_sensors(self, name: str) -> None:
        """Raw sensors cross the network only for a robot that runs no localizer."""
        if self._monitor.has_digest(name):
            for subscription in self._raw.pop(name, []):
                self.inbox.close(subscription)
        elif name not in self._raw and not self.count_publishers(f"/{name}/{topics.DIGEST}"):
            sense = self._monitor.sense
            self._raw[name] = self.subscribe_to_sensors(
                f"/{name}/", lambda now, reading: sense(now, name, reading)
            )

    def _on_diagnostics(self, now: float, message: DiagnosticArray) -> None:
        for report in message.status:
            if (unheard := diagnostics.unheard_by(report)) is not None:
                self._monitor.hear_of_silence(report.hardware_id, unheard)
                if report.level == diagnostics.ERROR and report.hardware_id in self._monitor.robots:
                    detail = f"two localizers run as {report.hardware_id}: give each its own name"
                    self._monitor.faults.record(now, "duplicate_name", detail)

    def statuses(self, now: float, problems: dict[str, str]) -> list[DiagnosticStatus]:
        self._find_unlisted_robots()
        for name in self._monitor.robots:
            self._follow_sensors(name)
        problems.update(self._mute_anchors())
        review = self._monitor.review(now)
        problems.update(review.problems)
        statuses = statuses_of(review, problems, self._monitor.faults.counts)
        problems.update((f"{s.name} {s.part}", s.detail) for s in review.report.suspects)
        if self._markers.get_subscription_count():
            stamp = self.get_clock().now().to_msg()
            self._markers.publish(markers_of(review, self._monitor.briefing, stamp))
        if (
            news := (review.window_verdict or review.report.verdict, statuses[0].level)
        ) != self._logged:
            self._logged = news
            self.get_logger().info(statuses[0].message)
        return statuses

    def _find_unlisted_robots(self) -> None:
        """Take in those that the fleet sees or, if it lists no followers, all on the domain."""
        monitor, names = self._monitor, self._monitor.unlisted
        if not self.fleet.network.followers:
            endings = ("/bearings", f"/{topics.NOTES}")
            found = [topic for topic, _ in self.get_topic_names_and_types()]
            names = {t[1:].removesuffix(e) for t in found for e in endings if t.endswith(e)}
        for name in sorted(names - monitor.robots.keys() - monitor.briefing.roster):
            if is_ros_name(name) and self._is_running(name) and monitor.add_robot(name):
                self._watch(name)

    def _is_running(self, name: str) -> bool:
        return any(self.count_publishers(f"/{name}/{topic}") for topic in ("bearings", "estimate"))

    def _mute_anchors(self) -> dict[str, str]:
        passive = self._monitor.briefing.fixed_anchors.keys() - self._monitor.robots.keys()
        mute = sorted(name for name in passive if self.count_publishers(f"/{name}/bearings"))
        if not mute:
            return {}
        detail = f"nobody uses /{mute[0]}/bearings: list {', '.join(mute)} under observing_anchors"
        return {"mute_anchor": detail}
