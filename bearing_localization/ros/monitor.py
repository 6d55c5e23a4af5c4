"""The monitor node: listens to the whole fleet, and publishes diagnostics and markers."""

from __future__ import annotations

from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from visualization_msgs.msg import MarkerArray

from bearing_localization.core.fleet import is_ros_name
from bearing_localization.core.readings import Bearing, Imu, Odometry
from bearing_localization.io.messages import estimate_from
from bearing_localization.protocols.monitor import Monitor
from bearing_localization.ros import diagnostics, topics
from bearing_localization.ros.fleet_node import FleetNode
from bearing_localization.ros.markers import markers_of
from bearing_localization.ros.review_statuses import statuses_of

MARKERS = "/bearing_localization/markers"


class MonitorNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("monitor", **options)
        self._monitor = Monitor(self.fleet)
        for name in self._monitor.robots:
            self._watch(name)
        self.create_subscription(
            DiagnosticArray, topics.DIAGNOSTICS, self._on_diagnostics, topics.BURSTS
        )
        self._markers = self.create_publisher(MarkerArray, MARKERS, topics.reliable(1))
        self._verdict = ""
        self.start_reporting()

    def _watch(self, name: str) -> None:
        self.subscribe_to_sensors(f"/{name}/", partial(self._sense, name))
        self.create_subscription(
            PoseWithCovarianceStamped,
            f"/{name}/estimate",
            partial(self._on_estimate, name),
            topics.LATEST,
        )

    def _sense(self, name: str, reading: Bearing | Odometry | Imu) -> None:
        self._monitor.sense(self.now(), name, reading)

    def _on_estimate(self, name: str, message: PoseWithCovarianceStamped) -> None:
        self._monitor.hear(self.now(), name, estimate_from(message, self.fleet.network.dimension))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for report in message.status:
            if (unheard := diagnostics.unheard_by(report)) is not None:
                self._monitor.hear_of_silence(report.hardware_id, unheard)

    def statuses(self, problems: dict[str, str]) -> list[DiagnosticStatus]:
        self._find_unlisted_robots()
        problems.update(self._mute_anchors())
        review = self._monitor.review(self.now(), suggest=True)
        problems.update(review.problems)
        if self._markers.get_subscription_count():
            stamp = self.get_clock().now().to_msg()
            self._markers.publish(markers_of(review, self._monitor.briefing, stamp))
        statuses = statuses_of(review, problems, self._monitor.faults.counts)
        if review.report.verdict != self._verdict:
            self._verdict = review.report.verdict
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
