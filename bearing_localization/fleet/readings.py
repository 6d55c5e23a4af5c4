"""What a robot is told, as plain records: unchecked, and just as the messages had it.

Stamps are in seconds. Quaternions are (x, y, z, w).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.suspects import Suspect

Vector = tuple[float, ...]
NOT_ESTIMATED = 1e6
"""The variance of an angle that is only passed on, so that a filter gives it no weight."""
POSITION_ONLY = np.diag([0.0, 0.0, 1e-6, *[NOT_ESTIMATED] * 3])
"""A pose's covariance before its position is filled in. A plane has no height."""


class Bearing(NamedTuple):
    stamp: float
    frame: str
    target: str
    direction: Vector


class Odometry(NamedTuple):
    """Only changes of its position are read, so a simulator's true pose gives nothing away."""

    stamp: float
    frame: str
    child_frame: str
    velocity: Vector
    velocity_variances: Vector
    orientation: Vector
    turn_rate: float = 0.0
    position: Vector = (0.0, 0.0, 0.0)
    yaw_variance: float = 0.0


class Imu(NamedTuple):
    stamp: float
    frame: str
    orientation: Vector | None
    yaw_variance: float = 0.0


class Detection(NamedTuple):
    label: str
    """The tag's id, or the object's class."""
    point: Vector
    """A pixel, with the first one's centre at 0; or a position in the frame of the detections."""
    track: str = ""
    """A second name, for detectors that give both a class and an id."""
    family: str = ""
    corners: tuple[Vector, ...] = ()
    """A tag's, as pixels, as the print is read: bottom left, bottom right, top right, top left."""
    rotation: Vector = ()
    """Where the point is a position: a tag's, with x out of its face and z up the print."""


class Detections(NamedTuple):
    """All that one of the robot's cameras found in one image."""

    stamp: float
    frame: str
    camera: int
    found: tuple[Detection, ...]
    is_rectified: bool
    """As is usual for this kind of detector."""


class Calibration(NamedTuple):
    """A sensor_msgs/CameraInfo. The matrices are listed row by row."""

    frame: str
    camera: int
    size: tuple[int, int]
    model: str
    distortion: Vector
    intrinsics: Vector
    rectification: Vector
    projection: Vector
    binning: tuple[int, int] = (0, 0)
    crop_corner: tuple[int, int] = (0, 0)


class Joint(NamedTuple):
    """The pose of `child` in `parent`. Their names have no leading slash."""

    parent: str
    child: str
    rotation: Vector
    offset: Vector


class StaticTransforms(NamedTuple):
    topic: str
    joints: tuple[Joint, ...]


class Transforms(NamedTuple):
    """Of joints that move, each with its stamp."""

    topic: str
    joints: tuple[tuple[float, Joint], ...]
    is_own: bool = False
    """Whether they are known to be this robot's alone, as in its own bag."""


class Estimate(NamedTuple):
    """A position with its covariance: a localizer's output, or a moving anchor's input."""

    stamp: float
    frame: str
    position: np.ndarray
    covariance: np.ndarray
    orientation: Vector | None = None
    pose_covariance: np.ndarray | None = None
    """Where the orientation is estimated too: 6 × 6, as in a ROS pose."""


class Hint(NamedTuple):
    """Where somebody believes the robot to be, as RViz's "2D Pose Estimate" says it."""

    stamp: float
    frame: str
    position: Vector
    orientation: Vector
    covariance: np.ndarray
    """6 × 6, as in a ROS pose."""


class TruePosition(NamedTuple):
    stamp: float
    position: Vector
    orientation: Vector | None = None


SensorReading = (
    Bearing | Odometry | Imu | Detections | Calibration | StaticTransforms | Transforms | Hint
)
Reading = SensorReading | Estimate


class Arrival(NamedTuple):
    """A reading, or ground truth, that reached the topics of `robot` at `time`."""

    time: float
    robot: str
    content: Reading | TruePosition


class VerdictSample(NamedTuple):
    """The monitor's view at one time."""

    time: float
    verdict: str
    """That of the window, where there is one."""
    states: dict[str, str]
    bounds: Mapping[str, float | None] = {}
    suspects: Sequence[Suspect] = ()
    problems: Mapping[str, str] = {}
    """One line for each kind."""
