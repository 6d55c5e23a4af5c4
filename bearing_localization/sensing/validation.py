"""Checks on the numbers in a message. Each limit also fails for NaN and infinity."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import Estimate, Hint, Joint, Vector
from bearing_localization.fleet.settings import Settings
from bearing_localization.sensing.faults import Refusal, quoted

FARTHEST_M = 1e9
FASTEST_MPS = 1e3
LARGEST_VARIANCE = 1e24
HUGE_VARIANCE = 100.0
"""From here on, a driver means "not measured"."""
_RVIZ_VARIANCES = np.array([0.5] * 3 + [math.pi / 12] * 3) ** 2


def declared(yaw_variance: float) -> float:
    """Drivers also write a negative number or NaN where they do not know it."""
    return min(yaw_variance, HUGE_VARIANCE) if yaw_variance > 0 else 0.0


def unit(vector: Vector, kind: str, what: str) -> Vector:
    length = math.hypot(*vector)
    if not 0 < length < math.inf:
        flaw = "has zero length" if length == 0 else "is not finite"
        raise Refusal(kind, f"{what} that {flaw}; check its publisher")
    return tuple([component / length for component in vector])


def check_joint(joint: Joint) -> None:
    if not (0 < math.hypot(*joint.rotation) < math.inf and math.hypot(*joint.offset) < FARTHEST_M):
        raise Refusal(
            "bad_tf",
            f"a transform to {quoted(joint.child)} that is not finite, or has no rotation; "
            "check its publisher",
        )


def check_estimate(estimate: Estimate, frame: str) -> None:
    if estimate.frame != frame:
        raise Refusal(
            "estimate_frame",
            f"a position in frame {quoted(estimate.frame)}; publish it in {quoted(frame)}",
        )
    if not (math.hypot(*estimate.position.tolist()) < FARTHEST_M and math.isfinite(estimate.stamp)):
        raise Refusal("bad_estimate", "a position that is not finite; check its publisher")
    if not _is_covariance(estimate.covariance):
        raise Refusal(
            "bad_covariance",
            "a covariance that is not finite, symmetric and positive; check its publisher",
        )


def checked_hint(hint: Hint, settings: Settings) -> Hint:
    """With a unit orientation. A variance that was left at zero becomes RViz's."""
    if settings.protocol != "tracking":
        raise Refusal("bad_hint", "a pose, which only the protocol tracking takes")
    if hint.frame.removeprefix("/") not in (settings.frame, ""):
        cure = f"give it in {quoted(settings.frame)}, as RViz's fixed frame"
        raise Refusal("bad_hint", f"a pose in frame {quoted(hint.frame)}; {cure}")
    covariance = hint.covariance + np.diag(_RVIZ_VARIANCES * (hint.covariance.diagonal() == 0))
    if not (math.hypot(*hint.position) < FARTHEST_M and _is_covariance(covariance)):
        raise Refusal("bad_hint", "a pose or covariance that is not valid; check its publisher")
    orientation = unit(hint.orientation, "bad_hint", "an orientation")
    return hint._replace(orientation=orientation, covariance=covariance)


def check_not_diverged(position: np.ndarray, covariance: np.ndarray) -> None:
    """For a robot's own estimate, which starts again if this raises."""
    if not math.hypot(*position.tolist()) + math.sqrt(abs(covariance.trace())) < FARTHEST_M:
        raise FloatingPointError("the estimate ran away")


def _is_covariance(matrix: np.ndarray) -> bool:
    """Gaussian elimination on plain floats, which is far quicker than LAPACK at this size."""
    rows = matrix.tolist()
    if len(rows) == 2:
        (a, b), (c, d) = rows
        if 0 < a < LARGEST_VARIANCE / 4 and 0 < d < LARGEST_VARIANCE / 4 and b * b < a * d:
            return abs(b - c) <= 1e-6 * math.hypot(a, b, c, d)
    size = math.hypot(*matrix.ravel().tolist())
    if not size < LARGEST_VARIANCE:
        return False
    slack = 1e-6 * size + 1e-300
    for column, pivot_row in enumerate(rows):
        pivot = pivot_row[column] + slack
        if pivot <= 0:
            return False
        for below in range(column + 1, len(rows)):
            row = rows[below]
            if abs(row[column] - pivot_row[below]) > slack:
                return False
            factor = row[column] / pivot
            for later in range(column + 1, len(rows)):
                row[later] -= factor * pivot_row[later]
    return True
