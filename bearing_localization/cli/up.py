"""`up`: a fleet's nodes until Ctrl-C, for hosts without `ros2 launch`."""

from __future__ import annotations

import argparse
import logging
import time
from pathlib import Path

from bearing_localization.bringup.isolation import MOST_PROCESSES, is_local
from bearing_localization.bringup.plan import plan_nodes
from bearing_localization.bringup.processes import NodeProcesses
from bearing_localization.cli.options import add_protocol_flag, with_protocol
from bearing_localization.cli.output import FINE, add_json_flag, print_json
from bearing_localization.fleet.names import parent_from
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.ros.executables import require_ros
from bearing_localization.ros.stopping import StopRequest

logger = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="the fleet file")
    add("--only", metavar="NAME", nargs="+", help="just these robots; `monitor` is the monitor")
    add_protocol_flag(parser)
    add("--namespace", metavar="NS", default="", help="the parent of the robots' namespaces")
    add("--use-sim-time", action="store_true", help="follow /clock")
    add("--single-process", action="store_true", help="run all nodes in one process")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = {"protocol": arguments.protocol, "use_sim_time": arguments.use_sim_time}
    given = {name: value for name, value in settings.items() if value}
    with StopRequest() as stop:
        fleet = with_protocol(load_fleet(arguments.file, live=True), arguments)
        fleet = fleet.under(parent_from(arguments.namespace, "--namespace"))
        plans = plan_nodes(fleet, arguments.file, arguments.only, given)
        require_ros()
        if len(plans) > MOST_PROCESSES and is_local() and not arguments.single_process:
            logger.warning("on localhost, DDS finds at most 32 processes: add --single-process")
        with NodeProcesses(plans, together=arguments.single_process) as processes:
            while not stop.is_set:
                for line in processes.newly_ended():
                    logger.warning("%s", line)
                if not processes:
                    raise ChildProcessError("every node has ended; their messages are above")
                time.sleep(0.1)
    if arguments.json:
        print_json({"nodes": [plan.name for plan in plans]})
    return FINE
