"""The nodes under clocks that pause, race, jump back, disagree or are missing."""

import sys
from itertools import pairwise

import live
import live_scene
from builtin_interfaces.msg import Time
from live_scene import ANCHORS, FOLLOWERS, START_S, TICK_S, each_protocol, seconds_of
from rosgraph_msgs.msg import Clock

from bearing_localization.ros.localizer import Localizer
from bearing_localization.ros.outgoing import stamp_of

ros, scene = live.ros, live_scene.scene

FAST_CLOCK = """
import time, rclpy
from rosgraph_msgs.msg import Clock
rclpy.init()
publisher, message = rclpy.create_node("clock").create_publisher(Clock, "/clock", 10), Clock()
for milliseconds in range(1, 300_000):
    message.clock.sec, message.clock.nanosec = divmod(milliseconds * 10**6, 10**9)
    publisher.publish(message)
    time.sleep(0.001)
"""


def steps_back(messages):
    return sum(later < earlier for earlier, later in pairwise(map(seconds_of, messages)))


@each_protocol
def test_a_missing_paused_or_looping_clock_is_named_and_survived(scene, protocol):
    scene.ticker.cancel()
    scene.start(protocol=protocol)
    estimates = scene.ros.estimates("r3")
    for name in ("r3 localizer", "localizability"):
        scene.hear(name, "use_sim_time is set, but nothing has come on /clock")
    assert not estimates
    scene.ticker.reset()
    scene.settle()
    scene.hear("r3 localizer", "has a fix")

    scene.tick_s = 0.0
    for name in ("r3 localizer", "localizability"):
        scene.hear(name, "/clock stands still")
    count = len(estimates)
    scene.ros.statuses.clear()
    assert scene.hear("r3 localizer", "/clock stands still").values["has_fix"]
    assert len(estimates) == count and steps_back(estimates) == 0
    scene.tick_s = TICK_S
    scene.run(1)
    assert scene.error("r3") < 0.01

    # As a bag loops: far back, and with the robots elsewhere.
    for loops, back_to in enumerate((START_S / 2, 1.0), start=1):
        scene.time = back_to
        scene.places["r3"] += (1.0, -0.5)
        scene.hear("r3 localizer", "the clock went back")
        scene.settle()
        scene.ros.wait_for(lambda: all(scene.state(name) == "localized" for name in FOLLOWERS))
        assert scene.time < back_to + 100 and steps_back(estimates) == loops


@each_protocol
def test_a_clock_at_one_kilohertz_does_not_change_the_rate(scene, protocol):
    def sense():
        if estimates:
            scene.time = seconds_of(estimates[-1])
            for name in ANCHORS:
                scene.see("r1", name, scene.places[name] - scene.places["r1"])

    scene.ticker.cancel()
    estimates = scene.ros.estimates("r1")
    scene.ros.every(TICK_S, sense)
    scene.start("r1", "monitor", protocol=protocol, followers=["r1"])
    scene.ros.start(sys.executable, "-c", FAST_CLOCK)
    scene.settle("r1", within=0.05)
    scene.ros.wait_for(lambda: scene.state("r1") == "localized" and len(estimates) > 20)
    assert len(estimates) <= 20 * (seconds_of(estimates[-1]) - seconds_of(estimates[0])) + 3
    assert steps_back(estimates) == 0


@each_protocol
def test_sightings_without_a_stamp_count_from_their_arrival(scene, protocol):
    def sense():
        for name in ANCHORS:
            scene.see("r1", name, scene.places[name] - scene.places["r1"], stamp=Time())

    scene.sightings, scene.actions = [], [sense]
    scene.start("r1", "monitor", protocol=protocol, followers=["r1"])
    scene.settle("r1")
    for name in ("r1 localizer", "localizability"):
        scene.hear(name, "/r1/bearings: has no stamp")
    scene.ros.wait_for(lambda: scene.state("r1") == "localized")


@each_protocol
def test_a_neighbour_whose_clock_is_five_seconds_off_is_still_used(scene, protocol):
    def run_r2():
        stamp = stamp_of(round((scene.time - 5) * 1e9))
        scene.ros.publish("/r2/clock", Clock(clock=stamp))
        for name in ("b", "c", "r1"):
            scene.see("r2", name, scene.places[name] - scene.places["r2"], stamp=stamp)

    scene.sightings, scene.actions = [("r1", "a")], [run_r2]
    scene.start("r1", "monitor", protocol=protocol, followers=["r1", "r2"])
    flags = ["-r", "/clock:=/r2/clock", "-p", "use_sim_time:=true", "-p", f"fleet:={scene.path}"]
    scene.ros.executor.add_node(Localizer(namespace="/r2", cli_args=["--ros-args", *flags]))
    scene.settle("r1")
    scene.hear("r1 localizer", "stamps differ from this clock (r2 by -")
    scene.hear("r2 localizer", "stamps differ from this clock (r1 by +")
    scene.hear("localizability", "synchronize the clocks")
    scene.ros.wait_for(lambda: scene.state("r1") == scene.state("r2") == "localized")
