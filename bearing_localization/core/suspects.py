"""What is blamed when the data contradict each other."""

from __future__ import annotations

from typing import NamedTuple


class Suspect(NamedTuple):
    name: str
    part: str
    """`position` (of an anchor), `heading`, `odometry`, `timing` or `sightings`."""
    detail: str
    """One line with the size of the fault and the fix."""
