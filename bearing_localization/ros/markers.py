"""The monitor's review as RViz markers."""

from __future__ import annotations

import math

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point
from scipy.spatial.transform import Rotation
from scipy.special import chdtri
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from bearing_localization.fleet.readings import Estimate
from bearing_localization.monitor.monitor import Review
from bearing_localization.protocols.tracking.model.state import UNKNOWN_YAW_VARIANCE
from bearing_localization.ros.outgoing import set_xyz, set_xyzw
from bearing_localization.sensing.briefing import Briefing

Colour = tuple[float, float, float]
_ANCHOR, _SIGHTING, _LABEL = (0.2, 0.45, 1.0), (0.65, 0.65, 0.65), (1.0, 1.0, 1.0)
_STATES = {
    "localized": (0.1, 0.8, 0.3),
    "coasting": (1.0, 0.7, 0.0),
    "lost": (1.0, 0.0, 0.0),
    "inconsistent": (1.0, 0.0, 0.8),
}


def markers_of(review: Review, briefing: Briefing, stamp: Time) -> MarkerArray:
    canvas = _Canvas(briefing, stamp)
    places = dict(briefing.fixed_anchors)
    for name, position in places.items():
        canvas.body("anchors", Marker.CUBE, name, position, _ANCHOR)
    for name, robot in review.robots.items():
        if name in places or robot.estimate is None:
            continue
        places[name], colour = robot.estimate.position, _STATES[robot.state]
        if name in briefing.moving_anchors and robot.state == "localized":
            canvas.body("anchors", Marker.CUBE, name, places[name], _ANCHOR)
            continue
        label = name if robot.state == "localized" else f"{name} ({robot.state})"
        canvas.body("robots", Marker.SPHERE, label, places[name], colour)
        if briefing.has_fix(robot.estimate.covariance):
            canvas.ellipsoid(robot.estimate, colour)
            canvas.heading(robot.estimate, colour)
    ends = [(places.get(observer), places.get(target)) for observer, target in review.sightings]
    canvas.lines([(a, b) for a, b in ends if a is not None and b is not None])
    return MarkerArray(markers=canvas.markers)


class _Canvas:
    def __init__(self, briefing: Briefing, stamp: Time) -> None:
        self._frame, self._stamp = briefing.settings.frame, stamp
        self._size = briefing.span / 40
        self.markers: list[Marker] = []
        self._add("", Marker.ARROW, _LABEL).action = Marker.DELETEALL

    def body(self, group: str, shape: int, label: str, place: np.ndarray, colour: Colour) -> None:
        marker = self._add(group, shape, colour)
        set_xyz(marker.pose.position, place)
        text = self._add("names", Marker.TEXT_VIEW_FACING, _LABEL)
        text.text, text.scale.x = label, self._size / 3
        set_xyz(text.pose.position, place)
        text.pose.position.z += 1.5 * self._size

    def ellipsoid(self, estimate: Estimate, colour: Colour) -> None:
        """The 95 % region, which is a flat disc in 2-D."""
        dimension = len(estimate.position)
        variances, own_axes = np.linalg.eigh(estimate.covariance)
        axes, widths = np.eye(3), np.full(3, self._size / 20)
        axes[:dimension, :dimension] = own_axes
        axes[:, 0] *= np.sign(np.linalg.det(axes))
        widths[:dimension] = 2 * np.sqrt(chdtri(dimension, 0.05) * np.maximum(variances, 1e-12))
        marker = self._add("uncertainty", Marker.SPHERE, colour, opacity=0.3)
        set_xyz(marker.pose.position, estimate.position)
        set_xyzw(marker.pose.orientation, tuple(Rotation.from_matrix(axes).as_quat()))
        set_xyz(marker.scale, widths)

    def heading(self, estimate: Estimate, colour: Colour) -> None:
        """An arrow, for a robot that knows which way it faces."""
        orientation, covariance = estimate.orientation, estimate.pose_covariance
        if orientation is None or covariance is None or not covariance[5, 5] < UNKNOWN_YAW_VARIANCE:
            return
        if 0.5 < (length := math.hypot(*orientation)) < 2:
            marker = self._add("headings", Marker.ARROW, colour)
            set_xyz(marker.pose.position, estimate.position)
            set_xyzw(marker.pose.orientation, tuple(part / length for part in orientation))
            set_xyz(marker.scale, (2 * self._size, self._size / 4, self._size / 4))

    def lines(self, segments: list[tuple[np.ndarray, np.ndarray]]) -> None:
        if not segments:
            return
        marker = self._add("sightings", Marker.LINE_LIST, _SIGHTING, opacity=0.7)
        set_xyz(marker.scale, (self._size / 10, 0.0, 0.0))
        # Points are drawn in single precision, so they are kept small, for maps in UTM.
        origin = segments[0][0]
        set_xyz(marker.pose.position, origin)
        for end in (end for segment in segments for end in segment):
            marker.points.append(Point())
            set_xyz(marker.points[-1], end - origin)

    def _add(self, group: str, shape: int, colour: Colour, opacity: float = 1.0) -> Marker:
        red, green, blue = colour
        marker = Marker(ns=group, id=len(self.markers), type=shape)
        marker.header.frame_id, marker.header.stamp = self._frame, self._stamp
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=opacity)
        set_xyz(marker.scale, (self._size,) * 3)
        self.markers.append(marker)
        return marker
