"""The cells of a tag, from OpenCV."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.sensing.labels import family_key

USUAL_FAMILY = "tag36h11"
_APRILTAGS = ("36h11", "36h10", "25h9", "16h5")
_ARUCO = [f"{side}x{side}_{count}" for side in range(4, 8) for count in (50, 100, 250, 1000)]


class Print(NamedTuple):
    family: str
    number: int
    size_m: float
    """The side of the black square."""
    cells: np.ndarray
    """True where white, with a margin of one cell. The first row is the top."""

    @property
    def width_m(self) -> float:
        """With the margin."""
        return self.size_m * len(self.cells) / (len(self.cells) - 2)


def print_of(family: str, number: int, size_m: float) -> Print:
    try:
        from cv2 import aruco
    except ImportError:
        raise InputError(
            "the tags' codes come from OpenCV: install python3-opencv, or with pip "
            "opencv-python-headless"
        ) from None
    key = family_key(family)
    if is_apriltag := key in _APRILTAGS:
        family, name = f"tag{key}", f"DICT_APRILTAG_{key}"
    elif found := [each for each in _ARUCO if family_key(each) == key]:
        family = found[0].upper()
        name = f"DICT_{family}"
    else:
        known = ", ".join(f"tag{each}" for each in _APRILTAGS)
        raise InputError(f"{family!r} cannot be printed: use {known}, or ArUco's, as in 4X4_50")
    dictionary = aruco.getPredefinedDictionary(getattr(aruco, name))
    if number >= (count := len(dictionary.bytesList)):
        raise InputError(f"{family} has no id {number}: use 0 to {count - 1}")
    draw = getattr(aruco, "generateImageMarker", None) or getattr(aruco, "drawMarker")  # noqa: B009
    cells = draw(dictionary, number, dictionary.markerSize + 2) > 0
    # OpenCV draws AprilTag's families upside down.
    cells = cells[::-1, ::-1] if is_apriltag else cells
    return Print(family, number, size_m, np.pad(cells, 1, constant_values=True))
