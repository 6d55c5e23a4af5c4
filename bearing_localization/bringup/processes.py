"""Runs planned nodes as child processes, for hosts without `ros2 launch`."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

from bearing_localization.bringup.plan import NodePlan
from bearing_localization.ros import executables

_GRACE_S = 10.0
# DDS announces each topic's end, which is slow when many nodes share a process.
_GRACE_FOR_EACH_NODE_S = 0.3


class NodeProcesses:
    """One process for each node, or one for all. None outlives this object, or this process."""

    def __init__(
        self, plans: Sequence[NodePlan], together: bool = False, log_level: str = "info"
    ) -> None:
        self._groups = [list(plans)] if together else [[plan] for plan in plans]
        self._arguments = ["--ros-args", "--log-level", log_level]
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> NodeProcesses:
        try:
            for group in self._groups:
                self._running[self._label(group)] = self._start(group)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._running.values():
            process.terminate()
        grace_s = _GRACE_S + _GRACE_FOR_EACH_NODE_S * sum(map(len, self._groups))
        deadline = time.monotonic() + grace_s
        for process in self._running.values():
            _reap(process, max(deadline - time.monotonic(), 0.0))

    def __len__(self) -> int:
        return len(self._running)

    def newly_ended(self) -> list[str]:
        """A line about each process that has ended since the last call."""
        ended = [label for label, process in self._running.items() if process.poll() is not None]
        return [
            f"{label} ended with status {_reap(self._running.pop(label), 0)}" for label in ended
        ]

    @staticmethod
    def _label(group: list[NodePlan]) -> str:
        return group[0].name if len(group) == 1 else f"the process of {len(group)} nodes"

    def _start(self, group: list[NodePlan]) -> subprocess.Popen[bytes]:
        # The name is only there for `ps`. In a session of its own, a child hears of Ctrl-C once.
        process = subprocess.Popen(
            [sys.executable, "-m", executables.__name__, self._label(group), *self._arguments],
            stdin=subprocess.PIPE,
            stdout=sys.__stderr__,
            start_new_session=True,
        )
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            process.stdin.write(json.dumps(group).encode() + b"\n")
            process.stdin.flush()
        return process


def _reap(process: subprocess.Popen[bytes], timeout_s: float) -> int:
    assert process.stdin is not None
    with suppress(BrokenPipeError):
        process.stdin.close()
    try:
        return process.wait(timeout_s)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
