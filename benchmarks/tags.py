"""One camera and printed tags: python benchmarks/tags.py [accuracy] [cpu] [hour]

`accuracy` needs OpenCV, and `cpu` Linux, rclpy and apriltag_msgs.
"""

import math
import sys
import time
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "helpers"))
from scenes import START, play
from tag_sites import CEILING, FOCAL, IMAGE, ONE_TAG, OPTICAL, TWO_TAGS, Site, driving, rpy

from bearing_localization.fleet.readings import Calibration, Detections, Odometry, TruePosition
from bearing_localization.geometry.squares import CORNERS
from bearing_localization.io.detectors import APRILTAG
from bearing_localization.io.files.fleet_file import write_fleet
from bearing_localization.protocols.robot import Robot
from bearing_localization.sensing.briefing import Briefing

SEEDS = range(3)
FLAWED = {"askew_deg": 1.0, "focal_error": 0.005}
SITES = {
    "parked 1.2 m from one tag": ONE_TAG.but(seconds=10, **FLAWED),
    "parked 3 m from two": TWO_TAGS.but(seconds=10, **FLAWED),
    "driving at three, from 7 m to 2 m": Site(
        {f"a{n}": ((7.5, n - 1, 0.5), (0, 0, 170 + 10 * n)) for n in range(3)},
        {"r0": driving(0.3, 0, 0, 0.25)},
        seconds=20,
        **FLAWED,
    ),
    "driving under a row": CEILING.but(seconds=7, **FLAWED),
}
LAP_S, IMAGES_HZ, ROUNDS_HZ = 10, 30, 20
BUSY = Site(
    {f"a{n}": ((4, 0.6 * (n % 5) - 1.2, 0.3 + 0.5 * (n // 5)), (0, 0, 180)) for n in range(10)},
    {"r0": lambda t: (0.5 * math.sin(math.tau * t / LAP_S), 0, 0)},
    seconds=LAP_S,
    step=1 / IMAGES_HZ,
).at_rate(ROUNDS_HZ)


def pnp_errors(site, arrivals):
    """Of OpenCV's solvePnP on all corners of each image, as they are listed."""
    import cv2

    lens = np.array([[FOCAL, 0, IMAGE[0] / 2], [0, FOCAL, IMAGE[1] / 2], [0, 0, 1]])
    for _, _, reading in arrivals:
        if isinstance(reading, TruePosition):
            truth = reading.position
        elif isinstance(reading, Detections) and reading.found:
            tags = [site.tags[each.label] for each in reading.found]
            points = np.vstack([at + rpy(facing).apply(site.size * CORNERS) for at, facing in tags])
            pixels = np.vstack([each.corners for each in reading.found])
            _, turn, shift = cv2.solvePnP(points, pixels, lens, None, flags=cv2.SOLVEPNP_SQPNP)
            camera = cv2.Rodrigues(turn)[0].T
            body = camera @ (rpy(site.mount.rpy_deg) * OPTICAL).as_matrix().T
            yield math.dist((-camera @ shift.ravel() - body @ site.mount.xyz)[:2], truth[:2])


def accuracy():
    print(f"{'':34} first fix  RMSE  worst  inside | solvePnP: RMSE  worst")
    for name, site in SITES.items():
        played = [site.arrivals(seed) for seed in SEEDS]
        runs = [play(site, arrivals=arrivals) for arrivals in played]
        ours = np.concatenate([run.errors[run.has_fix] for run in runs])
        theirs = np.concatenate([list(pnp_errors(site, arrivals)) for arrivals in played])
        first = max(run.times[run.has_fix[:, 0]][0] for run in runs)
        inside = np.mean([run.inside for run in runs])
        print(
            f"{name:34} {first:7.1f} s {np.sqrt(np.mean(ours**2)):5.3f} {ours.max():6.3f}"
            f" {inside:7.0%} | {np.sqrt(np.mean(theirs**2)):14.3f} {theirs.max():6.3f}"
        )


def laps():
    """The busy site's calibration, and then its odometry and images by turns, for ever."""
    readings = [each for _, _, each in BUSY.arrivals() if not isinstance(each, TruePosition)]
    assert all(len(each.found) == 10 for each in readings if isinstance(each, Detections))
    yield readings[0]
    for lap in count():
        yield from (each._replace(stamp=each.stamp + lap * LAP_S) for each in readings[1:])


def hour():
    robot, process, rounds = Robot("r0", Briefing.of(BUSY.fleet)), psutil.Process(), 0
    print("minute      MB  CPU %  σ (m)  worst error (m)")
    began, worst = time.process_time(), 0.0
    for reading in laps():
        now = START if isinstance(reading, Calibration) else reading.stamp
        robot.sense(now, reading)
        if now > START + rounds / ROUNDS_HZ:
            rounds, estimate = rounds + 1, robot.step(now).estimate
            worst = max(worst, math.dist(estimate.position, BUSY.poses["r0"](now - START)[:2]))
            if rounds % ROUNDS_HZ == 0:
                robot.digest(now)
            minute, beyond = divmod(rounds, 60 * ROUNDS_HZ)
            if not beyond and minute in (1, 10, 20, 40, 60):
                share = (time.process_time() - began) / (0.6 * minute)
                size, sigma = process.memory_info().rss / 1e6, estimate.covariance.trace() ** 0.5
                print(f"{minute:6} {size:7.1f} {share:6.1f} {sigma:6.3f} {worst:16.3f}", flush=True)
                worst = 0.0
                if minute == 60:
                    return


def cpu():
    import live
    from live_room import make
    from load_robot import cpu_percent, megabytes, rig

    from bearing_localization.ros.interfaces import message_class

    if message_class(APRILTAG) is None:
        return print("skipped: apriltag_msgs is not installed")
    with rig() as ros:
        fleet, readings = BUSY.fleet, laps()
        tags = {label[1:]: tag for label, tag in fleet.tags.items()}
        write_fleet(replace(fleet, tags=tags), path := ros.folder / "fleet.yaml")
        localizer = ros.start(*live.localizer("r0", f"fleet:={path}"))
        ros.start(*live.executable("monitor"), "--ros-args", "-p", f"fleet:={path}")
        info = make("sensor_msgs/msg/CameraInfo")
        info.k, info.width, info.height = (
            np.array(next(readings).intrinsics, float),
            *IMAGE.tolist(),
        )
        sent = []

        def publish():
            stamp, odometry, image = ros.now(), next(readings), next(readings)
            for topic, message in (
                ("camera_info", info),
                ("odom", _odometry_message(odometry, make)),
                ("detections", _apriltag_message(image, make)),
            ):
                message.header.stamp = stamp
                ros.publish(f"/r0/{topic}", message)
            sent.append(stamp)

        ros.every(1 / IMAGES_HZ, publish)
        ros.wait_for(
            lambda: "r0" in ros.statuses and ros.statuses["r0"].values["state"] == "localized"
        )
        counters = cpu_percent(localizer), sent.__len__, ros.estimates("r0").__len__
        share, images, estimates = ros.rates(*counters)
        print(
            f"{share:.1f} % of a core and {megabytes(localizer):.0f} MB, at {images:.1f} images "
            f"and {estimates:.1f} estimates a second; {ros.statuses['r0 localizer'].message}"
        )
    return None


def _odometry_message(odometry: Odometry, make):
    message = make("nav_msgs/msg/Odometry")
    message.header.frame_id, message.child_frame_id = odometry.frame, odometry.child_frame
    message.twist.twist.linear.x = odometry.velocity[0]
    message.pose.pose.position.x = odometry.position[0]
    return message


def _apriltag_message(image: Detections, make):
    message = make(APRILTAG)
    message.header.frame_id = image.frame
    for each in image.found:
        tag = make("apriltag_msgs/msg/AprilTagDetection")
        tag.family, tag.id = "tag36h11", int(each.label[1:])
        for point, (x, y) in zip(
            [tag.centre, *tag.corners], [each.point, *each.corners], strict=True
        ):
            point.x, point.y = x + 0.5, y + 0.5
        message.detections.append(tag)
    return message


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, cpu, hour)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        print(f"\n{name}", flush=True)
        parts[name]()
