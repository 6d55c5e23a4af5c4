"""The prints that a fleet file asks for, and where each belongs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet, Tag
from bearing_localization.fleet.names import some_of
from bearing_localization.geometry.rotations import IDENTITY, from_rpy, rotate
from bearing_localization.geometry.squares import UPRIGHT
from bearing_localization.io.prints.codes import Print, print_of

# A 2-D fleet has no heights.
WALL_HEIGHT_M, _CEILING_HEIGHT_M = 0.5, 2.5


class Placed(NamedTuple):
    print: Print
    carrier: str
    """The robot on whose body it is; empty for a fixed anchor."""
    position: np.ndarray
    rpy: np.ndarray
    """In radians."""


def prints_of(fleet: Fleet, family: str) -> dict[str, Print]:
    """By label. A class, such as `person`, has none."""
    prints = {}
    for label, tag in fleet.sized_tags.items():
        own_family, _, number = label.rpartition(":")
        if number.isascii() and number.isdigit():
            if not tag.size_m:
                raise InputError(f"tag {label} has no size: set tag_size_m, or give --tag-size")
            prints[label] = print_of(own_family or family, int(number), tag.size_m)
    if not prints:
        raise InputError("the fleet file has no id under `tags`: list some, or give --ids")
    return prints


def place(fleet: Fleet, prints: dict[str, Print]) -> tuple[list[Placed], list[str]]:
    """With a warning for what had to be guessed."""
    placed, unfaced, lifted = [], [], []
    for label, each in prints.items():
        tag = fleet.tags[label]
        is_fixed = tag.name in fleet.network.anchors and tag.name not in fleet.moving_anchors
        position = _position(fleet, tag) if is_fixed else np.array(tag.xyz, float)
        if tag.rpy_deg is None:
            x, y = fleet.network.origin[:2] - position[:2] if is_fixed else position[:2]
            rpy = np.array([0.0, 0.0, math.atan2(y, x)])
            unfaced.append(label)
        else:
            rpy = np.radians(tag.rpy_deg)
        upward = rotate(from_rpy(*rpy), (1.0, 0.0, 0.0))[2]
        if is_fixed and fleet.network.dimension == 2 and not position[2] and upward < UPRIGHT:
            position[2] = _CEILING_HEIGHT_M if upward < -UPRIGHT else WALL_HEIGHT_M
            lifted.append(label)
        placed.append(Placed(each, "" if is_fixed else tag.name, position, rpy))
    guesses = [
        (unfaced, "have no rpy_deg, so they face the anchors' middle, or away from their robot"),
        (
            lifted,
            f"have no height, so walls get {WALL_HEIGHT_M} m and ceilings {_CEILING_HEIGHT_M} m; "
            "for another, give them `xyz: [0, 0, HEIGHT]`",
        ),
    ]
    return placed, [f"tags {some_of(labels)} {guess}" for labels, guess in guesses if labels]


def _position(fleet: Fleet, tag: Tag) -> np.ndarray:
    stance = fleet.stances.get(tag.name)
    lever = rotate(from_rpy(*map(math.radians, stance)) if stance else IDENTITY, tag.xyz)
    return np.append(fleet.network.anchors[tag.name], 0.0)[:3] + lever
