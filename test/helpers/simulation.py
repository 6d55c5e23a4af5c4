"""What gazebo.launch.py plans, run as processes on a real Gazebo server."""

import json
import os
import shutil
import subprocess
import sys
import uuid
from importlib.util import find_spec
from pathlib import Path

import live
import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.stats import chi2

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launch_arguments import Arguments
from bearing_localization.io.detectors import APRILTAG
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.messages import estimate_from, seconds, xyz
from bearing_localization.ros.interfaces import message_class

HELPERS = Path(__file__).parent
WAREHOUSE = load_fleet(HELPERS.parents[1] / "config/warehouse.yaml")
# Rendering without a graphics card can take many times the simulated time.
PATIENCE_S = 10 * live.PATIENCE_S


def keep_gazebo_on_this_host():
    """Call it inside `live.own_domain`, which restores the environment."""
    if not (shutil.which("gz") and message_class(APRILTAG)):
        pytest.skip("Gazebo or apriltag_msgs is missing: run `make check-gazebo`")
    if not (find_spec("pupil_apriltags") and find_spec("google") and find_spec("google.protobuf")):
        pytest.skip("the relay needs pupil-apriltags and protobuf: run `make check-gazebo`")
    os.environ.update(GZ_IP="127.0.0.1", GZ_PARTITION=uuid.uuid4().hex)


def snapshot(topic, path):
    """A camera's next image, as an array."""
    code = (
        "import os, queue, sys, gz_transport as gz, numpy as np; images = queue.Queue();"
        "transport = gz.Transport(); transport.subscribe(sys.argv[1], images.put);"
        "images.get(); image = images.get();"
        "pixels = np.frombuffer(image.data, np.uint8).reshape(image.height, image.width, -1);"
        "np.save(sys.argv[2], pixels.squeeze()); os._exit(0)"
    )
    command = sys.executable, "-c", code, topic, path
    subprocess.run(command, cwd=HELPERS, check=True, timeout=PATIENCE_S)
    return np.load(path)


class Simulation:
    def __init__(self, ros, robots, localizes=True, **arguments):
        keep_gazebo_on_this_host()
        self.ros, self.robots = ros, robots
        self.truths = {name: ros.heard(f"/{name}/ground_truth", Odometry) for name in robots}
        self.estimates = {name: ros.estimates(name) for name in robots}
        plan = launch_plans.gazebo(Arguments({"gui": "false", **arguments}))
        for node in plan.nodes if localizes else ():
            words = ["--ros-args", "-r", f"__ns:={node.namespace}"]
            if path := plan.params_files.get(node.name):
                words += ["--params-file", path]
            for name, value in node.parameters.items():
                words += ["-p", f"{name}:={json.dumps(value)}"]
            ros.start(*live.executable(node.executable), *words)
        for program in plan.programs:
            relay = [sys.executable, HELPERS / "relay.py"] * program.is_node
            ros.start(*relay, *program.command, env=os.environ | (program.environment or {}))

    @property
    def time(self):
        return min(seconds(each[-1].header.stamp) if each else 0 for each in self.truths.values())

    def wait_for(self, condition):
        return self.ros.wait_for(condition, PATIENCE_S)

    def run_until(self, time):
        self.wait_for(lambda: self.time > time)

    def control(self, request):
        self._call("control", "WorldControl", request)

    def drag(self, name, x, y, yaw):
        turn = f"orientation: {{z: {np.sin(yaw / 2)}, w: {np.cos(yaw / 2)}}}"
        self._call("set_pose", "Pose", f'name: "{name}", position: {{x: {x}, y: {y}}}, {turn}')

    def _call(self, service, kind, request):
        command = ["gz", "service", "-s", f"/world/warehouse/{service}", "--timeout", "60000"]
        command += ["--reqtype", f"gz.msgs.{kind}", "--reptype", "gz.msgs.Boolean"]
        child = self.ros.start(*command, "--req", request)
        self.wait_for(lambda: child.process.poll() is not None)
        assert "true" in child.out, child.out + child.err

    def forget(self):
        for messages in (*self.truths.values(), *self.estimates.values()):
            messages.clear()

    def true_at(self, name, times):
        stamps = [seconds(each.header.stamp) for each in self.truths[name]]
        places = np.array([xyz(each.pose.pose.position) for each in self.truths[name]])
        return np.column_stack([np.interp(times, stamps, axis) for axis in places.T])

    def score(self, fleet, since, in_map=lambda places: places):
        """Over all robots. A fix is wrong beyond both 0.3 m and twice its 95 % ellipse."""
        d, rows = fleet.network.dimension, []
        for name in self.robots:
            estimates = [estimate_from(each, d) for each in self.estimates[name]]
            estimates = [each for each in estimates if since < each.stamp < self.time]
            truths = in_map(self.true_at(name, [each.stamp for each in estimates])[:, :d])
            for each, truth in zip(estimates, truths, strict=True):
                error, covariance = each.position - truth, each.covariance
                radii = (error @ np.linalg.solve(covariance, error) / chi2.ppf(0.95, d)) ** 0.5
                rows.append((covariance.trace() ** 0.5, np.linalg.norm(error), radii))
        sigmas, errors, radii = np.transpose(rows)
        has_fix = sigmas <= fleet.lost_sigma
        is_wrong = has_fix & (errors > 0.3) & (radii > 2)
        return {
            "fix": has_fix.mean(),
            "rmse": np.sqrt(np.mean(errors[has_fix] ** 2)),
            "sigma": np.median(sigmas[has_fix]),
            "inside": np.mean(radii[has_fix] <= 1),
            "wrong_s": is_wrong.mean() * len(self.robots) * (self.time - since),
        }
