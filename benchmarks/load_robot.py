"""What one localizer costs: against a bare node, over time, on the air, and as the fleet grows."""

import math
import os
import select
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import live
import numpy as np
import psutil
import yaml
from hosts import Hosts, sealed
from std_msgs.msg import UInt8MultiArray

from bearing_localization.bringup.plan import plan_nodes
from bearing_localization.bringup.processes import NodeProcesses
from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.ros.outgoing import bearing_message
from bearing_localization.ros.runtime import ros_session

_CONFIG = Path(__file__).resolve().parents[1] / "config"
_LOAD = Path(__file__).with_name("load.py")
RATE_HZ = 20.0
RADIO_RATES_HZ = (20.0, 10.0, 5.0)
FAR_RATE_HZ = 1.0
FLEET_SIZES = (10, 100)
DDS_PROFILES = {
    "default": [],
    "large fleet": ["env", f"FASTRTPS_DEFAULT_PROFILES_FILE={_CONFIG}/fastdds_large_fleet.xml"],
}
SEALED = "--sealed"
WINDOW_S = 30
MEMORY_RUN_S = 600
_ON_PLAIN_EXECUTOR = (
    "from bearing_localization.ros import executables, runtime; "
    "runtime.Executor = runtime.SingleThreadedExecutor; executables.localizer()"
)


class Ring:
    """Robots in 3-D that each see two to either side. All but the first also see three anchors."""

    def __init__(self, folder, size, protocol):
        self.names = [f"{protocol}{number}" for number in range(size)]
        self.first, self.neighbours = self.names[0], self.near(0)
        self._folder, self._protocol = folder, protocol

    def near(self, number):
        return [self.names[(number + step) % len(self.names)] for step in (-2, -1, 1, 2)]

    def write(self, observers):
        """A fleet file, in which only these robots have a sensor."""
        anchors = {"a": [-30, -30, 0], "b": [30, -30, 5], "c": [0, 30, 10]}
        truth, edges = {}, []
        for number, name in enumerate(self.names):
            angle = 2 * math.pi * number / len(self.names)
            truth[name] = [20 * math.cos(angle), 20 * math.sin(angle), 2.0 * (number % 5)]
            if name in observers:
                edges += [[name, seen] for seen in self.near(number) + list(anchors) * bool(number)]
        fleet = {"anchors": anchors, "truth": truth, "edges": edges, "protocol": self._protocol}
        path = self._folder / f"{observers[0]}.yaml"
        path.write_text(yaml.safe_dump(fleet))
        return path


class Rig(live.Ros):
    def __init__(self, executor, folder, cleanup):
        super().__init__(executor, folder, cleanup)
        self.folder, self.cleanup = folder, cleanup

    def surround(self, ring):
        """The first robot's neighbours and sensors, in one process. Returns the fleet file."""
        path = ring.write([ring.first, *ring.neighbours])
        plans = plan_nodes(
            load_fleet(path), path, ring.neighbours, sensor={"sighting_rate_hz": RATE_HZ}
        )
        self.cleanup.enter_context(NodeProcesses(plans, together=True, log_level="error"))
        return path

    def wait_until_connected(self, *names):
        def is_connected(status):
            return status and len(status.values["neighbours"]) >= 4 and not status.values["unheard"]

        def are_connected():
            return all(is_connected(self.statuses.get(f"{name} localizer")) for name in names)

        self.wait_for(are_connected, patience_s=600)
        self.pause(5)

    def pause(self, duration_s):
        end = time.monotonic() + duration_s
        self.wait_for(lambda: time.monotonic() > end, patience_s=math.inf)

    def rates(self, *counters):
        """How fast each counter grows, per second, over one and the same window."""
        before, began = np.array([count() for count in counters]), time.monotonic()
        self.pause(WINDOW_S)
        return (np.array([count() for count in counters]) - before) / (time.monotonic() - began)


@contextmanager
def rig(is_sealed=False):
    with (
        nullcontext() if is_sealed else live.own_domain(),
        TemporaryDirectory() as folder,
        ros_session([]) as executor,
        ExitStack() as cleanup,
    ):
        yield Rig(executor, Path(folder), cleanup)


def cpu_percent(child):
    """A counter: the time that all its threads have run, from the scheduler's exact record."""
    tasks = Path(f"/proc/{child.process.pid}/task")
    return lambda: sum(int(f.read_text().split()[0]) for f in tasks.glob("*/schedstat")) / 1e7


def megabytes(child):
    return psutil.Process(child.process.pid).memory_info().rss / 1e6


def cpu():
    print("protocol     executor  localizer %  bare %  ratio  estimates/s (bare)  MB")
    for protocol, executor in [*((name, "events") for name in PROTOCOLS), ("projection", "plain")]:
        with rig() as ros:
            ring = Ring(ros.folder, 5, protocol)
            command = list(live.localizer(ring.first, f"fleet:={ros.surround(ring)}"))
            if executor == "plain":
                command[2] = _ON_PLAIN_EXECUTOR
            localizer, script = ros.start(*command), Path(__file__).with_name("bare_node.py")
            bare = ros.start(
                sys.executable, script, executor, protocol, ring.first, *ring.neighbours
            )
            for name in ring.neighbours:
                ros.heard(f"/bare/{name}", UInt8MultiArray)
            counts = (ros.estimates(name).__len__ for name in (ring.first, "bare"))
            counters = (cpu_percent(localizer), cpu_percent(bare), *counts)
            ros.wait_until_connected(ring.first)
            ours, theirs, sent, bare_sent = ros.rates(*counters)
            print(
                f"{protocol:12} {executor:8} {ours:12.2f} {theirs:7.2f} {ours / theirs:6.2f}"
                f" {sent:12.1f} ({bare_sent:.1f}) {megabytes(localizer):4.0f}"
            )


def memory():
    """All protocols and a monitor at once, while a detector makes up new names."""
    with rig() as ros:
        rings, children = [Ring(ros.folder, 5, protocol) for protocol in PROTOCOLS], {}
        for protocol, ring in zip(PROTOCOLS, rings, strict=True):
            fleet = f"fleet:={ros.surround(ring)}"
            children[protocol] = ros.start(*live.localizer(ring.first, fleet))
        children["monitor"] = ros.start(*live.executable("monitor"), "--ros-args", "-p", fleet)
        ros.wait_until_connected(*(ring.first for ring in rings))

        def make_up_a_name():
            message = bearing_message(ros.now(), "map", f"ghost{time.time_ns()}", (1, 0, 0))
            for ring in rings:
                ros.publish(f"/{ring.first}/bearings", message)

        ros.every(0.1, make_up_a_name)
        print("minute  " + "  ".join(f"{name:>11}" for name in children), "(MB)")
        for minute in range(MEMORY_RUN_S // 60 + 1):
            ros.pause(60 if minute else 0)
            sizes = (f"{megabytes(child):11.2f}" for child in children.values())
            print(f"{minute:6}  " + "  ".join(sizes), flush=True)


def growth():
    """Both fleets run side by side, so that the machine's load weighs on them alike."""
    print("DDS profile  robots  CPU %  received kB/s   MB  load average")
    for label, settings in DDS_PROFILES.items():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        runs = [
            subprocess.Popen(
                sealed(*settings, sys.executable, _LOAD, SEALED, "growth", size), **pipes
            )
            for size in FLEET_SIZES
        ]
        for run in runs:
            run.stdout.readline()
        for run in runs:
            print(file=run.stdin, flush=True)
        for size, line in zip(FLEET_SIZES, [run.stdout.readline() for run in runs], strict=True):
            print(f"{label:12} {size:6} {line.rstrip()} {os.getloadavg()[0]:13.1f}", flush=True)
        for run in runs:
            run.communicate()


def radio():
    print("rate_hz  received kB/s  has a fix  the monitor's kB/s for each robot", flush=True)
    for rate_hz in RADIO_RATES_HZ:
        subprocess.run(sealed(sys.executable, _LOAD, SEALED, "radio", rate_hz), check=True)


def measure_radio(rate_hz):
    """Each robot is a host. Sensors stay on their own, so all that arrives is from the others."""
    with TemporaryDirectory() as folder:
        ring = Ring(Path(folder), 5, "tracking")
        hosts = Hosts([*ring.names, "monitor"])
        with rig(is_sealed=True) as ros:
            for name in ring.names:
                fleet = f"fleet:={ring.write([name])}"
                flags = ("--ros-args", "-p", fleet, "-p", f"sighting_rate_hz:={RATE_HZ}")
                ros.start(*hosts.on(name), *live.executable("bearing_sensor"), *flags)
                ros.start(*hosts.on(name), *live.localizer(name, fleet, f"rate_hz:={rate_hz}"))
            ros.wait_until_connected(*ring.names)
            (received,) = ros.rates(lambda: hosts.received_bytes(ring.first))
            has_fix = ros.statuses[f"{ring.first} localizer"].values["has_fix"]
            ros.start(*hosts.on("monitor"), *live.executable("monitor"), "--ros-args", "-p", fleet)
            ros.wait_for(lambda: "localizability" in ros.statuses)
            ros.pause(10)
            (heard,) = ros.rates(lambda: hosts.received_bytes("monitor") / len(ring.names))
            print(
                f"{rate_hz:7g} {received / 1e3:14.1f}  {has_fix!s:10} {heard / 1e3:.1f}", flush=True
            )


def measure_in_fleet(size):
    """Every robot is a process, and the first hears them all.

    The others hear only those that they need, as a hundred times a hundred swamp two cores.
    """
    hosts = Hosts(["first", "near", "far"])
    hosts.hear_only("near", "first", "near")
    hosts.hear_only("far", "first")
    with rig(is_sealed=True) as ros:
        ring, children = Ring(ros.folder, size, "projection"), {}
        fleet = f"fleet:={ring.write([ring.first, *ring.neighbours])}"
        flags = ("--ros-args", "-p", fleet, "-p", f"sighting_rate_hz:={RATE_HZ}")
        ros.start(*hosts.on("near"), *live.executable("bearing_sensor"), *flags)
        for name in ring.names:
            host = "first" if name == ring.first else "near" if name in ring.neighbours else "far"
            rate = f"rate_hz:={FAR_RATE_HZ if host == 'far' else RATE_HZ}"
            children[name] = ros.start(*hosts.on(host), *live.localizer(name, fleet, rate))
            ros.wait_for(lambda: len(ros.statuses) > len(children) - 8)
        ros.wait_for(lambda: len(ros.statuses) > size)
        ros.wait_until_connected(ring.first)
        ros.pause(10)
        print("ready", flush=True)
        ros.wait_for(lambda: select.select([sys.stdin], [], [], 0)[0], patience_s=math.inf)
        first = children[ring.first]
        share, received = ros.rates(cpu_percent(first), lambda: hosts.received_bytes("first"))
        print(f"{share:6.2f} {received / 1e3:14.1f} {megabytes(first):4.0f}", flush=True)
        for child in children.values():
            child.process.kill()
