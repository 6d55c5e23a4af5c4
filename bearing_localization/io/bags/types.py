"""The `rosbags` library, and the layouts of the messages that it does not know."""

from __future__ import annotations

import importlib
import shlex
import sys
from functools import cache
from typing import Any

from bearing_localization.fleet.errors import InputError
from bearing_localization.io.detectors import APRILTAG, ARUCO, ISAAC, VISION

# By the module that is imported: what pip calls it.
_LIBRARIES = {"rosbags.rosbag2": "rosbags", "lz4.frame": "lz4"}
if sys.version_info < (3, 14):
    _LIBRARIES["backports.zstd"] = "backports.zstd"

# A bag from Humble holds no definitions. These have not changed since 2023.
LAYOUTS = {
    "apriltag_msgs/msg/Point": "float64 x; float64 y",
    "apriltag_msgs/msg/AprilTagDetection": (
        "string family; int32 id; int32 hamming; float32 goodness; float32 decision_margin;"
        "Point centre; Point[4] corners; float64[9] homography"
    ),
    APRILTAG: "std_msgs/Header header; AprilTagDetection[] detections",
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetection": (
        "string family; int32 id; geometry_msgs/Point center; geometry_msgs/Point[4] corners;"
        "geometry_msgs/PoseWithCovarianceStamped pose"
    ),
    ISAAC: "std_msgs/Header header; AprilTagDetection[] detections",
    "aruco_opencv_msgs/msg/MarkerPose": "uint16 marker_id; geometry_msgs/Pose pose",
    "aruco_opencv_msgs/msg/BoardPose": "string board_name; geometry_msgs/Pose pose",
    ARUCO: "std_msgs/Header header; MarkerPose[] markers; BoardPose[] boards",
    "vision_msgs/msg/Point2D": "float64 x; float64 y",
    "vision_msgs/msg/Pose2D": "Point2D position; float64 theta",
    "vision_msgs/msg/BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
    "vision_msgs/msg/ObjectHypothesis": "string class_id; float64 score",
    "vision_msgs/msg/ObjectHypothesisWithPose": (
        "ObjectHypothesis hypothesis; geometry_msgs/PoseWithCovariance pose"
    ),
    "vision_msgs/msg/Detection2D": (
        "std_msgs/Header header; ObjectHypothesisWithPose[] results; BoundingBox2D bbox; string id"
    ),
    VISION: "std_msgs/Header header; Detection2D[] detections",
}


def message_types() -> Any:
    """The `rosbags` type store. The messages that we use are the same from Humble on."""
    for module, library in _LIBRARIES.items():
        try:
            importlib.import_module(module)
        except ImportError:
            raise InputError(f"bags need the library {library}: {_how_to_install()}") from None
    return _store()


@cache
def _store() -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, layouts = get_typestore(Stores.ROS2_HUMBLE), {}
    for name, fields in LAYOUTS.items():
        layouts.update(get_types_from_msg("\n".join(map(str.strip, fields.split(";"))), name))
    store.register(layouts)
    return store


def _how_to_install() -> str:
    python, libraries = shlex.quote(sys.executable), " ".join(_LIBRARIES.values())
    if sys.prefix != sys.base_prefix:
        return f"run `{python} -m pip install --upgrade {libraries}`"
    # Ubuntu 24.04 lets pip change no Python but a venv's. This one still sees ROS and apt's numpy.
    return (
        f"run `{python} -m venv --system-site-packages ~/bags && ~/bags/bin/pip install "
        f"{libraries}`, and then this command as `~/bags/bin/python -m bearing_localization ...`"
    )
