"""Helpers for tests on real rclpy and DDS. Importing this skips a test module where there is none.

A test module takes the fixture with `ros = live.ros`.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from unittest import mock

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is missing: source it, or install the `ros` extra")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from bearing_localization.bringup.isolation import free_domain, local_environment
from bearing_localization.ros import diagnostics, topics
from bearing_localization.ros.runtime import make_node, ros_session

# Only a failing test waits this long, so it can suit the busiest machine.
PATIENCE_S = float(os.environ.get("LIVE_TEST_PATIENCE_S", 120))
CLI = (sys.executable, "-m", "bearing_localization")


def executable(name):
    """The command for an entry point, such as `localizer`, wherever its script was installed."""
    call = f"import sys, bearing_localization.ros.executables as e; sys.exit(e.{name}())"
    return (sys.executable, "-c", call)


def localizer(name, *parameters):
    """The command for a robot's localizer. A parameter is written `name:=value`."""
    flags = [word for parameter in parameters for word in ("-p", parameter)]
    return (*executable("localizer"), "--ros-args", "-r", f"__ns:=/{name}", *flags)


def wait_for(condition, describe=str, pause=time.sleep, patience_s=PATIENCE_S):
    """The first true value of `condition()`. On failure, `describe()` is shown."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"the condition did not hold within {patience_s:g} s\n{describe()}")
        pause(0.02)
    return value


class Child:
    """A process in a group of its own, as under a terminal. Its output goes to files."""

    def __init__(self, command, stem, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                **{"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err, **options},
                start_new_session=True,
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def wait(self):
        return self.process.wait(PATIENCE_S)

    def stop(self, number=signal.SIGINT):
        """Signal the whole group, as Ctrl-C does, and return the exit status."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)
        return self.wait()

    def reap(self):
        if self.process.poll() is None:
            try:
                self.stop()
            except subprocess.TimeoutExpired:
                self.stop(signal.SIGKILL)


class Status:
    """A DiagnosticStatus, with its values decoded."""

    def __init__(self, status):
        self.level, self.message, self.values = status.level, status.message, {}
        for pair in status.values:
            try:
                self.values[pair.key] = json.loads(pair.value)
            except (ValueError, RecursionError):
                self.values[pair.key] = pair.value

    def __repr__(self):
        return f"{self.message} {self.values}"


class Ros:
    """A probe node. It spins, with the nodes that were added, only inside `wait_for`."""

    def __init__(self, executor, folder, cleanup):
        self.executor, self._folder, self._cleanup = executor, folder, cleanup
        self.node = Node("probe")
        self.statuses = {}
        """The latest by name, without the prefix: `localizability`, `r1`, `r1 localizer`."""
        self._children, self._publishers, self._heard = [], {}, {}
        self.node.create_subscription(
            DiagnosticArray, topics.DIAGNOSTICS, self._on_diagnostics, topics.BURSTS
        )
        executor.add_node(self.node)

    def start(self, *command, **options):
        """A child process on this domain, which ends with the test at the latest."""
        child = Child(command, self._folder / f"child{len(self._children)}", **options)
        self._children.append(child)
        self._cleanup.callback(child.reap)
        return child

    def add(self, kind, namespace="/", **parameters):
        """One of the package's nodes in this process, which is quicker than a child."""
        node = make_node(kind, namespace, parameters)
        self.executor.add_node(node)
        return node

    def publisher(self, topic, kind, qos=topics.BURSTS):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def publish(self, topic, message, qos=topics.BURSTS):
        self.publisher(topic, type(message), qos).publish(message)

    def heard(self, topic, kind):
        """The growing list of a topic's messages, from the first call on."""
        if topic not in self._heard:
            self._heard[topic] = messages = []
            self.node.create_subscription(kind, topic, lambda m: messages.append(m), topics.BURSTS)
        return self._heard[topic]

    def estimates(self, name):
        return self.heard(f"/{name}/estimate", PoseWithCovarianceStamped)

    def every(self, period_s, action):
        """Call `action()` repeatedly; cancel the returned timer to stop."""
        return self.node.create_timer(period_s, lambda: action())

    def now(self):
        return self.node.get_clock().now().to_msg()

    def wait_for(self, condition, patience_s=PATIENCE_S):
        return wait_for(condition, self._describe, self._spin, patience_s)

    def _spin(self, duration_s):
        self.executor.spin_once(timeout_sec=duration_s)

    def _on_diagnostics(self, message):
        for status in message.status:
            self.statuses[status.name.removeprefix(diagnostics.PREFIX)] = Status(status)

    def _describe(self):
        statuses = (f"{name}: {status}" for name, status in self.statuses.items())
        return "\n".join([*statuses, *(child.err[-2000:] for child in self._children)])


@contextmanager
def own_domain():
    """A free domain on the loopback interface, for this process and its children."""
    with free_domain() as number, mock.patch.dict(os.environ, local_environment(number), True):
        yield


@contextmanager
def probe(folder):
    with own_domain(), ros_session([]) as executor, ExitStack() as cleanup:
        yield Ros(executor, folder, cleanup)


@pytest.fixture
def ros(tmp_path):
    with probe(tmp_path) as probing:
        yield probing
