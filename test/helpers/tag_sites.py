"""Scenes in which each robot has one camera, and sees the corners of printed tags."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scenes import START, STEP, Scene, vec
from scipy.spatial.transform import Rotation

from bearing_localization.fleet.fleet import Mount, Tag
from bearing_localization.fleet.readings import (
    Arrival,
    Calibration,
    Detection,
    Detections,
    Odometry,
    TruePosition,
)
from bearing_localization.fleet.wiring import Camera, FleetWiring, Wiring
from bearing_localization.geometry.rotations import from_rpy
from bearing_localization.geometry.squares import CORNERS

FOCAL, IMAGE = 900.0, np.array([1280, 720])
OPTICAL = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
ON_THE_BACK = (-0.25, 0.0, 0.4), (0.0, 0.0, 180.0)


def rpy(degrees):
    return Rotation.from_euler("xyz", degrees, degrees=True)


def parked(x, y, yaw_deg):
    return lambda t: (x, y, math.radians(yaw_deg))


def driving(x, y, yaw_deg, speed, start=0.0):
    def at(t):
        yaw, way = math.radians(yaw_deg), speed * max(t - start, 0)
        return x + way * math.cos(yaw), y + way * math.sin(yaw), yaw

    return at


@dataclass
class Site:
    tags: dict
    """By name: x, y and z, and roll, pitch and yaw in degrees."""
    poses: dict
    """By robot: x, y and yaw at a time."""
    seconds: float = 3
    step: float = STEP
    size: float = 0.16
    dimension: int = 2
    is_faced: bool = True
    noise_px: float = 0.3
    reach: float = math.inf
    askew_deg: float = 0.0
    """How far each tag is turned about z from where it is listed."""
    focal_error: float = 0.0
    mount: Mount = field(default_factory=lambda: Mount((0.2, 0, 0.4)))
    settings: dict = field(default_factory=dict)
    sees: Callable = lambda who, target, t: True
    wheels: Callable | None = None
    """The poses that odometry reports, where they are not the true ones."""
    others: tuple = ()
    """Further readings, each with its time and robot."""

    but, at_rate = Scene.but, Scene.at_rate

    @property
    def fleet(self):
        anchors = {name: place[: self.dimension] for name, (place, _) in self.tags.items()}
        settings = {"compass": False, "anchor_sigma_m": 0.01, "lost_sigma_m": 1, **self.settings}
        fleet = Scene(anchors, self.poses, settings=settings).fleet
        tags = {name: Tag(name, rpy_deg=facing) for name, (_, facing) in self.tags.items()}
        tags |= {name: Tag(name, *ON_THE_BACK) for name in self.poses if len(self.poses) > 1}
        if not self.is_faced:
            tags = {name: replace(tag, rpy_deg=None) for name, tag in tags.items()}
        wiring = FleetWiring(Wiring({}, (Camera("detections"),)))
        equipment = {"mounts": {"camera": self.mount}, "wiring": wiring, "tags": tags}
        return replace(fleet, tag_size_m=self.size or None, **equipment).with_settings()

    def arrivals(self, seed=0):
        rng, k = np.random.default_rng(seed), (FOCAL, 0, 640, 0, FOCAL, 360, 0, 0, 1)
        rows = [(0, who, Calibration("", 0, (1280, 720), "", (), k, (), ())) for who in self.poses]
        for t in np.arange(0, self.seconds - 1e-6, self.step).tolist():
            for who, pose in self.poses.items():
                x, y, yaw = pose(t)
                rows.append((t, who, TruePosition(START + t, (x, y, 0), from_rpy(0, 0, yaw))))
                rows += [(t, who, self._odometry(who, t)), (t, who, self._image(who, t, rng))]
        rows = sorted([*rows, *self.others], key=lambda row: row[0])
        return [Arrival(START + t - 1e-6, who, reading) for t, who, reading in rows]

    def _odometry(self, who, t):
        pose = self.wheels or self.poses[who]
        (x, y, yaw), first = pose(t), pose(0)
        *velocity, turn_rate = np.subtract(pose(t + STEP / 2), pose(t - STEP / 2)) / STEP
        ahead = Rotation.from_euler("z", -yaw).apply(vec(*velocity))
        place = Rotation.from_euler("z", -first[2]).apply(vec(x - first[0], y - first[1]))
        twist = tuple(ahead.tolist()), (0, 0, 0), from_rpy(0, 0, yaw - first[2]), float(turn_rate)
        return Odometry(START + t, "odom", "base_link", *twist, tuple(place.tolist()))

    def _body(self, who, t):
        x, y, yaw = self.poses[who](t)
        return vec(x, y), Rotation.from_euler("z", yaw)

    def _printed(self, centre, facing):
        """Its corners and its centre, and the way in which it faces."""
        on_print = (self.size or 0.16) * np.vstack([CORNERS, [0, 0, 0]])
        return centre + facing.apply(on_print), facing.apply([1, 0, 0])

    @cached_property
    def _hung(self):
        askew = rpy([0, 0, self.askew_deg])
        return {n: self._printed(at, askew * rpy(facing)) for n, (at, facing) in self.tags.items()}

    def _image(self, who, t, rng):
        tags = dict(self._hung)
        for name in self.poses.keys() - {who}:
            place, body = self._body(name, t)
            tags[name] = self._printed(
                place + body.apply(ON_THE_BACK[0]), body * rpy(ON_THE_BACK[1])
            )
        place, body = self._body(who, t)
        eye, found = place + body.apply(self.mount.xyz), []
        camera = (body * rpy(self.mount.rpy_deg) * OPTICAL).as_matrix()
        for name, (corners, normal) in sorted(tags.items()):
            if (distance := math.dist(eye, corners[4])) > self.reach:
                continue
            points, is_front = (
                (corners - eye) @ camera,
                normal @ (eye - corners[4]) > 0.3 * distance,
            )
            if is_front and points[:, 2].min() > 0 and self.sees(who, name, t):
                pixels = FOCAL * (1 + self.focal_error) * points[:, :2] / points[:, 2:] + IMAGE / 2
                *corners, middle = map(tuple, rng.normal(pixels, self.noise_px).tolist())
                if ((pixels > 0) & (pixels < IMAGE)).all():
                    found.append(Detection(name, middle, corners=tuple(corners)))
        return Detections(START + t, "camera_optical_frame", 0, tuple(found), True)


WALL = {"a0": ((6, 1, 0.5), (0, 0, 180)), "a1": ((6, 3, 0.5), (0, 0, 180))}
ONE_TAG = Site({"a0": WALL["a0"]}, {"r0": parked(4.6, 0.6, 5)})
TWO_TAGS = Site(WALL, {"r0": parked(2.8, 1.7, 5)})
CEILING = Site(
    {f"a{n}": ((n, 1, 2.8), (0, 90, 0)) for n in range(4)},
    {"r0": driving(0, 1, 0, 0.5, start=1)},
    seconds=6,
    mount=Mount((0, 0, 0.3), (0, -90, 0)),
)
FLOOR = CEILING.but(
    tags={f"a{n}": ((n / 2, 1, 0), (0, -90, 0)) for n in range(7)},
    size=0.05,
    mount=Mount((0, 0, 0.25), (0, 90, 0)),
)
