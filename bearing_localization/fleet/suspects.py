"""What is blamed when the data contradict each other."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

PARTS = ("position", "heading", "odometry", "timing", "sightings", "camera", "map")
FLEET = "fleet"
"""The name that is blamed for the map."""
_SAME_PLACE_SHARE = 0.1


class Suspect(NamedTuple):
    name: str
    part: str
    """One of `PARTS`. Only an anchor is blamed for its position."""
    detail: str
    """One line with the size of the fault and the fix."""


def misplaced(
    offsets: Mapping[str, np.ndarray],
    places: Mapping[str, np.ndarray],
    moving: Collection[str] = (),
) -> list[Suspect]:
    """Anchors that seem to lie at `offsets` from their `places`."""
    suspects = []
    for name, offset in offsets.items():
        size, place = float(np.linalg.norm(offset)), places[name] + offset
        near = ", ".join(f"{round(x, 2) + 0:g}" if abs(x) < 1e4 else f"{x:.2f}" for x in place)
        other = min(places, key=lambda anchor: math.dist(places[anchor], place))
        is_in_its_place = math.dist(places[other], place) < _SAME_PLACE_SHARE * size
        if name in moving:
            detail = f"{name} seems to be {size:.2g} m from the pose that it reports, near ({near})"
            detail += ": check its receiver"
        elif is_in_its_place and other in offsets:
            detail = f"{' and '.join(sorted([name, other]))} seem swapped: exchange their positions"
            detail += " in the fleet file, or their tags"
        else:
            detail = f"{name} seems to stand {size:.2g} m from its listed position, near ({near})"
            detail += ": survey it again"
        suspects.append(Suspect(name, "position", detail))
    return suspects
