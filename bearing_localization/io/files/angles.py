"""Bearings that are written as angles."""

from __future__ import annotations

import numpy as np

from bearing_localization.io.files.text import shown

ANGLE_KEYS = ("azimuth_deg", "elevation_deg")
"""Counter-clockwise from x and, in 3-D, up from the x-y plane."""
ANGLE_LIMITS = (360.0, 90.0)


def directions_of(angles: np.ndarray) -> np.ndarray:
    """A unit vector for each row of one or two angles."""
    azimuth, *elevation = np.radians(angles).T
    level = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    if not elevation:
        return level
    return np.column_stack([level * np.cos(elevation).T, np.sin(elevation).T])


def angle_problem(which: int, text: str) -> str:
    limit = ANGLE_LIMITS[which]
    return f"{ANGLE_KEYS[which]} is {shown(text)}: use a number from {-limit:g} to {limit:g}"
