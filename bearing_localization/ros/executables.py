"""Entry points of the nodes. Signals are caught before anything slow is imported."""

from __future__ import annotations

import json
import os
import sys

from bearing_localization.fleet.errors import InputError
from bearing_localization.ros.stopping import StopRequest


def localizer() -> int:
    return _run([("localizer", None, {})])


def monitor() -> int:
    return _run([("monitor", None, {})])


def bearing_sensor() -> int:
    return _run([("bearing_sensor", None, {})])


def _run(plans: list, stop: StopRequest | None = None) -> int:
    stop = stop or StopRequest()
    # A node's matrices are tiny, and idle BLAS threads would spin on a robot's few cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        require_ros()
        from bearing_localization.ros.runtime import run_nodes

        run_nodes(plans, stop)
    except InputError as error:
        print(f"{plans[0][0]}: {error}", file=sys.stderr)
        return 2
    finally:
        stop.ignore_further()
    return 0


def require_ros() -> None:
    try:
        import rclpy  # noqa: F401
    except ImportError:
        raise InputError(
            'this needs ROS 2: source its setup file, or install the package with ".[ros]"'
        ) from None


if __name__ == "__main__":
    # Run by `processes`, which sends the plans and then holds the pipe open while it lives.
    request = StopRequest()
    given = json.loads(sys.stdin.readline() or "[]")
    request.also_when_input_closes()
    sys.exit(_run(given, request) if given else 0)
