"""What is blamed when the data contradict each other."""

from __future__ import annotations

from typing import NamedTuple

PARTS = ("position", "heading", "odometry", "timing", "sightings")


class Suspect(NamedTuple):
    name: str
    part: str
    """One of `PARTS`. Only an anchor is blamed for its position."""
    detail: str
    """One line with the size of the fault and the fix."""
