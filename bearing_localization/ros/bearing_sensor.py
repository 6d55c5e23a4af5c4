"""Simulated sensors: sightings from the fleet file, or from a simulator's true poses."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher

from bearing_localization.fleet.readings import Estimate, Vector
from bearing_localization.io.messages import seconds, xyz, xyzw
from bearing_localization.ros import diagnostics, topics
from bearing_localization.ros.outgoing import (
    EstimateWriter,
    bearing_message,
    set_xyz,
    set_xyzw,
    stamp_of,
)
from bearing_localization.ros.whole_fleet_node import WholeFleetNode
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal
from bearing_localization.sim.camera import Camera
from bearing_localization.sim.standing import sightings_of
from bearing_localization.sim.true_poses import (
    LONGEST_GAP_S,
    Measurements,
    SimulatedSensors,
    Simulation,
    TruePose,
)

_READING_PERIOD_S = 0.02
_REPORTS_BEFORE_WARNING = 4
_MOST_NAMED = 5


class BearingSensor(WholeFleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("bearing_sensor", **options)
        fleet, given = self.fleet, self.given
        self._true_poses = true_poses = given.flag(
            "true_poses",
            "Follow /NAME/ground_truth. Otherwise the fleet file's sightings are repeated.",
            not (len(fleet.network.planned) or len(fleet.network.sightings)),
        )
        # Unless told otherwise, simulated sensors err as much as the fleet file declares.
        noise_deg = fleet.settings.bearing_sigma_deg if true_poses else 0.0
        self._camera = given.table(Camera(noise_deg=noise_deg))
        self._simulation = given.table(Simulation(odom_noise_mps=Briefing.of(fleet).odom_sigma))
        self._publish_odom = given.flag(
            "publish_odom", "Make /NAME/odom from the true poses.", True
        )

        self._pose_writer = EstimateWriter()
        self._faults, self._reports = Faults(), 0
        self._measured_at: dict[str, float | None] = {}
        self._outputs: dict[tuple[str, str], Publisher] = {}
        self.find_fleet(is_first=True)
        if true_poses:
            self._sensors = SimulatedSensors(fleet, self._camera, self._simulation)
            self.repeat(_READING_PERIOD_S, self.read_inbox)
        else:
            self._repeat_the_file()
        self.start_reporting()

    def connect(self) -> None:
        while self._outputs:
            self.destroy_publisher(self._outputs.popitem()[1])
        kinds = {"bearings": TransformStamped, "pose": PoseWithCovarianceStamped}
        if self._true_poses and self._publish_odom:
            kinds["odom"] = Odometry
        for name in self.fleet.robots:
            own = self.fleet.topics_of(name)
            for role, topic, _ in own.inputs:
                if role in kinds:
                    publisher = self.create_publisher(kinds[role], topic, topics.reliable(100))
                    self._outputs[name, role] = publisher
            if self._true_poses:
                self._measured_at[name] = None
                take = partial(self._on_truth, name)
                self.inbox.open(Odometry, own.ground_truth, topics.BURSTS, take)

    def _repeat_the_file(self) -> None:
        network, frame = self.fleet.network, self.fleet.settings.frame
        names, rng = list(network.names), np.random.default_rng(int(self._simulation.seed))
        standing: dict[str, list[tuple[str, Vector]]] = {}
        for observer, target, direction in sightings_of(network):
            standing.setdefault(observer, []).append((target, direction))

        def look() -> None:
            stamp = self.get_clock().now().to_msg()
            for observer, sightings in standing.items():
                self._send_sightings(
                    observer, stamp, frame, self._camera.spoil(sightings, names, rng)
                )
            for name in self.fleet.moving_anchors:
                self._send_anchor_pose(name, stamp, network.anchors[name], 0.0)

        self.repeat(1 / self._simulation.sighting_rate_hz, look)

    def _on_truth(self, name: str, now: float, message: Odometry) -> None:
        stamp, pose = message.header.stamp, message.pose.pose
        if not seconds(stamp):
            stamp = stamp_of(round(now * 1e9))
        try:
            measured = self._sensors.measure(
                name, TruePose(seconds(stamp), xyz(pose.position), xyzw(pose.orientation))
            )
        except Refusal as refusal:
            self._faults.refuse(now, self.fleet.topics_of(name).ground_truth, refusal)
            return
        if measured is None:
            return
        self._measured_at[name] = now
        if odometry := self._outputs.get((name, "odom")):
            odometry.publish(self._odometry_message(name, stamp, measured))
        self._send_sightings(name, stamp, f"{name}/base_link", measured.sightings)
        if measured.anchor_position is not None:
            position = measured.anchor_position[: self.fleet.network.dimension]
            self._send_anchor_pose(name, stamp, position, self._simulation.anchor_noise_m)

    def _odometry_message(self, name: str, stamp: Time, measured: Measurements) -> Odometry:
        message = Odometry(child_frame_id=f"{name}/base_link")
        message.header.stamp, message.header.frame_id = stamp, f"{name}/odom"
        set_xyz(message.pose.pose.position, measured.dead_reckoned)
        set_xyzw(message.pose.pose.orientation, measured.orientation)
        set_xyz(message.twist.twist.linear, measured.velocity)
        set_xyz(message.twist.twist.angular, measured.turn_rate)
        for axis in range(self.fleet.network.dimension):
            message.twist.covariance[7 * axis] = self._simulation.odom_noise_mps**2
        return message

    def _send_sightings(
        self, observer: str, stamp: Time, frame: str, sightings: list[tuple[str, Vector]]
    ) -> None:
        if bearings := self._outputs.get((observer, "bearings")):
            for target, direction in sightings:
                bearings.publish(bearing_message(stamp, frame, target, direction))

    def _send_anchor_pose(self, name: str, stamp: Time, position: np.ndarray, sigma: float) -> None:
        covariance = sigma**2 * np.eye(len(position))
        pose = Estimate(seconds(stamp), self.fleet.settings.frame, position, covariance)
        self._outputs[name, "pose"].publish(self._pose_writer.fill(stamp, pose))

    def statuses(self, now: float, problems: dict[str, str]) -> list[DiagnosticStatus]:
        self.find_fleet()
        self._reports += 1
        problems.update(self._faults.recent(now))
        missing = [
            name
            for name, time in self._measured_at.items()
            if time is None or now - time > 2 * LONGEST_GAP_S
        ]
        if missing and self._reports > _REPORTS_BEFORE_WARNING:
            silent = ", ".join(
                self.fleet.topics_of(name).ground_truth for name in missing[:_MOST_NAMED]
            )
            problems["no_true_pose"] = (
                f"no usable poses come on {silent}: give each model an OdometryPublisher, and "
                "bridge it to that topic as nav_msgs/Odometry, at 10 Hz or more"
            )
        level = diagnostics.WARN if problems else diagnostics.OK
        summary = "; ".join(problems.values()) or "running"
        values = {"without_pose": missing, "faults": self._faults.counts}
        return [diagnostics.status("simulated sensors", "", level, summary, values)]
