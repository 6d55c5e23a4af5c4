"""The topics under a robot's namespace, and their quality of service."""

from __future__ import annotations

from rclpy.qos import QoSProfile, ReliabilityPolicy

DIAGNOSTICS = "/diagnostics"
NOTES = "bearing_localization/notes"
DIGEST = "bearing_localization/digest"


def lossy(depth: int) -> QoSProfile:
    """As a subscriber, this matches best-effort and reliable publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def reliable(depth: int) -> QoSProfile:
    """As a publisher, this matches best-effort and reliable subscribers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.RELIABLE)


# A camera reports all its targets at once, and every neighbour's note comes each round.
BURSTS = lossy(100)
LATEST = lossy(2)
