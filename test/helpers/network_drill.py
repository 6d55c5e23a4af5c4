"""Five robots and the monitor, each on a host of its own, through loss, crashes and a cut.

`network_drill.py PROTOCOL CUT_S` must be started by `hosts.sealed`. It prints what it saw as JSON,
or fails at the first state that is never reached. This process stands in for the robots' sensors.
"""

import json
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import live
import numpy as np
from hosts import Hosts
from live_scene import ANCHORS, position_of, seconds_of, sigma_of

from bearing_localization.ros.outgoing import bearing_message
from bearing_localization.ros.runtime import ros_session

PLACES = {"r1": [2, 3], "r2": [6, 4], "r3": [3, 7], "r4": [7, 8], "r5": [5, 10]}
SEES = {"r1": "a b c", "r2": "a b c", "r3": "r1 r2", "r4": "r1 r2 r3", "r5": "r2 r3 r4"}
NEAR, FAR = ["r1", "r2"], ["r3", "r4", "r5"]
LATE_S = 20
TOLERANCE_M = 0.05


class Drill:
    def __init__(self, ros, hosts, fleet):
        self.ros, self.hosts, self.fleet = ros, hosts, fleet
        self.places = {name: np.array(at, float) for name, at in (ANCHORS | PLACES).items()}
        self.children, self.ended, self.seen = {}, [], {}
        ros.every(0.1, self.sense)

    def sense(self):
        for observer, targets in SEES.items():
            for target in targets.split():
                direction = self.places[target] - self.places[observer]
                message = bearing_message(self.ros.now(), "map", target, direction)
                self.ros.publish(f"/{observer}/bearings", message)

    def start(self, name):
        fleet = f"fleet:={self.fleet}"
        monitor = (*live.executable("monitor"), "--ros-args", "-p", fleet)
        command = monitor if name == "monitor" else live.localizer(name, fleet)
        self.children[name] = self.ros.start(*self.hosts.on(name), *command)

    def kill(self, name):
        self.ended.append(self.children.pop(name))
        self.ended[-1].stop(signal.SIGKILL)

    def timed(self, condition):
        began = time.monotonic()
        self.ros.wait_for(condition)
        return round(time.monotonic() - began, 1)

    def sigma(self, name):
        return sigma_of(self.ros.estimates(name)[-1])

    def are_located(self, *names):
        def is_located(name, estimates):
            return (
                estimates
                and seconds_of(estimates[-1]) > time.time() - 1
                and np.linalg.norm(position_of(estimates[-1]) - self.places[name]) < TOLERANCE_M
                and self.sigma(name) < 1
            )

        return all(is_located(name, self.ros.estimates(name)) for name in names)

    def is_reviewed_as(self, lost):
        status = self.ros.statuses.get("localizability")
        return status and status.values["lost"] == status.values["unlocalizable"] == lost

    def move(self, *names):
        """So that a robot which merely keeps its estimate is wrong."""
        for name in names:
            self.places[name] += (0.2, -0.1)

    def converge_through_loss(self):
        self.hosts.lose(30)
        for name in ("r1", "r2", "r3", "r4", "monitor"):
            self.start(name)
        self.seen["start_s"] = self.timed(lambda: self.are_located("r1", "r2", "r3", "r4"))
        self.seen["lost_packets"] = self.hosts.lost_packets()
        self.hosts.heal()

    def survive_crashes(self):
        self.kill("monitor")
        self.kill("r3")
        self.move("r4")
        self.ros.wait_for(lambda: self.are_located("r1", "r2", "r4"))
        self.start("r3")
        self.start("monitor")
        self.ros.estimates("r3").clear()
        self.seen["restart_s"] = self.timed(lambda: self.are_located("r3"))

    def join_late(self, at):
        self.ros.wait_for(lambda: time.monotonic() > at)
        self.start("r5")
        self.seen["late_s"] = self.timed(lambda: self.are_located(*PLACES))
        self.ros.wait_for(lambda: self.is_reviewed_as(lost=[]))

    def cut_and_heal(self, cut_s):
        before, end = {name: self.sigma(name) for name in FAR}, time.monotonic() + cut_s
        self.hosts.cut_off(FAR)
        self.seen["named_s"] = self.timed(lambda: self.is_reviewed_as(lost=FAR))
        self.seen["cut_message"] = self.ros.statuses["localizability"].message
        self.move(*FAR)
        self.ros.wait_for(lambda: all(self.sigma(name) > 2 * before[name] for name in FAR))
        self.ros.wait_for(lambda: time.monotonic() > end and self.are_located(*NEAR))
        self.seen["sigma_growth"] = min(self.sigma(name) / before[name] for name in FAR)
        self.hosts.heal()
        self.seen["heal_s"] = self.timed(
            lambda: self.are_located(*PLACES) and self.is_reviewed_as(lost=[])
        )

    def run(self, cut_s):
        began = time.monotonic()
        self.converge_through_loss()
        self.survive_crashes()
        self.join_late(began + LATE_S)
        self.cut_and_heal(cut_s)
        statuses = [child.stop() for child in self.children.values()]
        logs = "".join(child.err for child in (*self.children.values(), *self.ended))
        return {**self.seen, "exit_statuses": statuses, "logs": logs}


def main(protocol, cut_s):
    hosts = Hosts([*PLACES, "monitor"])
    with TemporaryDirectory() as folder, ros_session([]) as executor, ExitStack() as cleanup:
        fleet = Path(folder, "fleet.yaml")
        fleet.write_text(f"anchors: {ANCHORS}\nfollowers: {[*PLACES]}\nprotocol: {protocol}\n")
        drill = Drill(live.Ros(executor, Path(folder), cleanup), hosts, fleet)
        print(json.dumps(drill.run(float(cut_s))))


if __name__ == "__main__":
    main(*sys.argv[1:])
