"""Robots that drive round rooms with tags, with worn wheels; and such drives as real bags."""

import math
from dataclasses import replace

import numpy as np
from scenes import START, STEP
from tag_sites import Site

from bearing_localization.fleet.readings import Calibration, Detections, Odometry
from bearing_localization.io.detectors import APRILTAG


def _following(rows):
    times, columns = STEP * np.arange(len(rows)), np.array(rows).T.copy()
    return lambda t: tuple(float(np.interp(t, times, column)) for column in columns)


def route(start, *stops, speed=0.7, wait_s=1.0):
    """It turns on the spot, and drives straight. Returns a row of x, y and yaw for each step."""
    rows = [np.array(start, float)] * round(wait_s / STEP)
    for stop in stops:
        way = np.subtract(stop, rows[-1][:2])
        turn = math.remainder(math.atan2(way[1], way[0]) - rows[-1][2], math.tau)
        for change, seconds in (
            ((0, 0, turn), abs(turn) / 0.7),
            ((*way, 0), np.hypot(*way) / speed),
        ):
            shares = (1 - np.cos(np.linspace(0, math.pi, round(seconds / STEP) + 2)[1:])) / 2
            rows.extend(rows[-1] + np.outer(shares, change))
    return np.array(rows)


def wheels(rows, travel=1.02, turn=0.98, seed=0):
    """The poses that they report: scaled so, bent by 0.3° in a metre, and with noise."""
    rng = np.random.default_rng(seed)
    ways, turns = np.diff(rows[:, :2] @ [1, 1j]), np.diff(rows[:, 2])
    aheads = (ways * np.exp(-1j * rows[:-1, 2])).real
    noise = rng.normal(0, 0.005, (2, len(ways))) * np.sqrt(abs(aheads) + abs(turns))
    yaws = np.append(0, np.cumsum(turn * turns + math.radians(0.3) * aheads + noise[0]))
    places = np.append(0, np.cumsum((travel * aheads + noise[1]) * np.exp(1j * yaws[:-1])))
    return _following(np.column_stack([places.real, places.imag, yaws]))


def driven(tags, rows, seed=0, **changes):
    site = Site(tags, {"r0": _following(rows)}, len(rows) * STEP, wheels=wheels(rows, seed=seed))
    return replace(site, **changes)


def on_walls(*places):
    """Each is x, y and the yaw of its face in degrees."""
    return {f"a{n}": ((x, y, 0.5), (0, 0, yaw)) for n, (x, y, yaw) in enumerate(places)}


ROOM_TAGS = on_walls(
    (0, 1, 0), (0, 3, 0), (2, 4, -90), (4, 4, -90), (6, 3, 180), (6, 1, 180), (4, 0, 90), (2, 0, 90)
)
LAP = route((1.5, 1.2, 0.2), (4.8, 1), (4.8, 3), (1.2, 3), (1.2, 1), (3, 1.2))
ROOM = driven(ROOM_TAGS, LAP)


def as_messages(arrivals, ids=lambda name, t: int(name[1:]), namespace="/{name}"):
    """Of `apriltag_ros`, its camera and odometry. `ids` gives the id that a tag shows."""
    from sample_bags import blank, stamped_at

    for time, robot, reading in arrivals:
        start = namespace.format(name=robot)
        if isinstance(reading, Odometry):
            topic, message = f"{start}/odom", blank("nav_msgs/msg/Odometry")
            message.child_frame_id, twist = reading.child_frame, message.twist.twist
            _fill(message.pose.pose.position, reading.position)
            _fill(message.pose.pose.orientation, reading.orientation)
            _fill(twist.linear, reading.velocity)
            twist.angular.z = reading.turn_rate
        elif isinstance(reading, Calibration):
            topic, message = f"{start}/camera_info", blank("sensor_msgs/msg/CameraInfo")
            (message.width, message.height), message.k = (
                reading.size,
                np.array(reading.intrinsics, float),
            )
        elif isinstance(reading, Detections):
            topic, message = f"{start}/detections", blank(APRILTAG)
            for each in reading.found:
                found = blank("apriltag_msgs/msg/AprilTagDetection")
                found.family, found.id = "tag36h11", ids(each.label, time - START)
                for point, pixel in zip(
                    [found.centre, *found.corners], [each.point, *each.corners], strict=True
                ):
                    _fill(point, np.add(pixel, 0.5))
                message.detections.append(found)
        else:
            continue
        message.header.frame_id = reading.frame
        yield stamped_at(time + 1e-6, topic, message)


def _fill(fields, values):
    for name, value in zip("xyzw", values, strict=False):
        setattr(fields, name, float(value))


def map_errors(found, tags, is_aligned=True):
    """By the name of the true tag. `found` holds `tag7` or `a7`."""
    names = {name: "a" + name.lstrip("tag") for name in found}
    ours = np.array([complex(*found[name][:2]) for name in names])
    theirs = np.array([complex(*tags[name][0][:2]) for name in names.values()])
    if is_aligned:
        ours, theirs = ours - ours.mean(), theirs - theirs.mean()
        ours *= np.exp(1j * np.angle(np.vdot(ours, theirs)))
    return dict(zip(names.values(), abs(ours - theirs).tolist(), strict=True))
