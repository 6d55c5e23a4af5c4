"""Whole fleets: large ones converge, cut ones recover, and all of them stop cleanly."""

import ctypes
import json
import os
import random
import resource
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import live
import network_drill
import psutil
import yaml
from hosts import sealed

from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.io.files.installed import example_fleet
from bearing_localization.sim.random_networks import random_network

# Robots, anchors, and rounds in a second.
FLEETS = ((20, 5, 20), (100, 25, 5))
STARTS = 50
LATEST_SIGNAL_S = 5.0
HANG_S = 20.0
# Fast DDS forgets a process after 20 s of silence, so the longer cut needs a new discovery.
CUTS_S = (5, 30)
_SET_CHILD_SUBREAPER = 36


def write_random_fleet(path, robots, anchors, rate_hz):
    """In 3-D, each joined to its six nearest, with exact bearings. The anchors are passive."""
    network = random_network(robots + anchors, 3, 6, anchors, sigma_deg=0.0, seed=1)
    names, pairs = network.names, network.sightings.tolist()
    fleet = {
        "anchors": {name: position.tolist() for name, position in network.anchors.items()},
        "truth": {name: position.tolist() for name, position in network.truth.items()},
        "edges": [[names[later], names[earlier]] for earlier, later in pairs if later >= anchors],
        "rate_hz": rate_hz,
    }
    path.write_text(yaml.safe_dump(fleet))


def fleets():
    """`demo` gives each of 20 robots a process, and puts 100 into one."""
    print("robots  Hz  protocol     converged  worst error m  seconds  cores used")
    with TemporaryDirectory() as folder:
        path = Path(folder, "fleet.yaml")
        for robots, anchors, rate_hz in FLEETS:
            write_random_fleet(path, robots, anchors, rate_hz)
            for protocol in PROTOCOLS:
                command = [
                    *live.CLI,
                    "demo",
                    path,
                    "--json",
                    "--timeout=300",
                    "--protocol",
                    protocol,
                ]
                began, used = time.monotonic(), _cpu_of_children()
                done = subprocess.run(command, capture_output=True, text=True)
                seconds, result = time.monotonic() - began, json.loads(done.stdout)
                print(
                    f"{robots:6} {rate_hz:3}  {protocol:12} {result['converged']!s:9}"
                    f" {result['max_error']:14.1e} {seconds:8.0f}"
                    f" {(_cpu_of_children() - used) / seconds:11.2f}",
                    flush=True,
                )


def _cpu_of_children():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def network():
    """The drill of the tests, with its times."""
    for cut_s in CUTS_S:
        commands = (sealed(sys.executable, network_drill.__file__, p, cut_s) for p in PROTOCOLS)
        drills = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
        for protocol, drill in zip(PROTOCOLS, drills, strict=True):
            seen = json.loads(drill.communicate()[0])
            figures = ", ".join(f"{k} {v:.3g}" for k, v in seen.items() if isinstance(v, float))
            print(f"{protocol}, cut for {cut_s} s: {figures}", flush=True)


def stops():
    rng, outcomes = random.Random(0), Counter()
    cube = example_fleet("cube")
    commands = {
        "up": (*live.CLI, "up", cube, "--only", "n1", "n2", "monitor"),
        "demo": (*live.CLI, "demo"),
        "localizer": live.localizer("n1", f"fleet:={cube}"),
        "monitor": (*live.executable("monitor"), "--ros-args", "-p", f"fleet:={cube}"),
    }
    slowest = 0.0
    # An orphan then becomes a child of this process, where it is seen.
    ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1)
    with TemporaryDirectory() as folder, live.own_domain():
        for name in rng.choices(list(commands), k=STARTS):
            number = rng.choice((signal.SIGINT, signal.SIGTERM))
            # Squared, so that many signals fall into the start-up.
            moment = LATEST_SIGNAL_S * rng.random() ** 2
            outcome, seconds = _stop_once(commands[name], Path(folder, "child"), number, moment)
            outcomes[outcome] += 1
            slowest = max(slowest, seconds)
            if outcome != "clean":
                print(f"{name}, {number.name} after {moment:.3f} s: {outcome}")
    print(f"{dict(outcomes)}; the slowest stop took {slowest:.1f} s")


def _stop_once(command, stem, number, moment):
    child = live.Child(command, stem)
    time.sleep(moment)
    began = time.monotonic()
    os.killpg(child.process.pid, number)
    try:
        child.process.wait(HANG_S)
    except subprocess.TimeoutExpired:
        child.stop(signal.SIGKILL)
        return "hang", HANG_S
    seconds = time.monotonic() - began
    if psutil.Process().children():
        return "orphan", seconds
    if "Traceback" in child.err:
        frames = [line.strip() for line in child.err.splitlines() if line.startswith("  File")]
        print(*frames[:1], *frames[-1:], sep="\n")
        return "traceback", seconds
    # Before the handlers are set, the signal itself ends the process.
    return "clean" if child.process.returncode in (0, 130, -number) else "crash", seconds
