"""`replay`: a bag through the protocol, offline or through real nodes."""

from __future__ import annotations

import argparse
import logging
import math
from collections import deque
from pathlib import Path

from bearing_localization.cli.options import add_protocol_flag, number, with_protocol
from bearing_localization.cli.output import FINE, add_json_flag, print_json, print_table
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.outputs import refuse_overwrite
from bearing_localization.io.results.findings import Findings
from bearing_localization.io.results.folder import REPORT_NAME, prepare_results, write_results
from bearing_localization.io.results.recording import Recording
from bearing_localization.io.results.score import Score
from bearing_localization.io.results.states import STATES_PATH, write_states
from bearing_localization.ros.executables import require_ros
from bearing_localization.sim.replay import LEAST_OUTPUT_HZ, replay

logger = logging.getLogger(__name__)

_POSITIVE = number(float, 0.001)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bags", metavar="BAG", type=Path, nargs="+", help="a folder, or a .mcap or .db3 file")
    add("--fleet", metavar="FILE", type=Path, required=True, help="the fleet file")
    add("--out", metavar="DIR", type=Path, required=True, help="where the results go")
    add_protocol_flag(parser)
    add("--live", action="store_true", help="play the bag to real nodes, on /clock")
    add("--rate", metavar="R", type=_POSITIVE, help="with --live, play R times as fast (default 1)")
    add("--duration", metavar="S", type=_POSITIVE, help="replay only the first S seconds")
    add(
        "--remap",
        metavar="FROM:=TO",
        type=_rule,
        nargs="+",
        action="extend",
        default=[],
        help="read the bag's topic or namespace FROM as TO",
    )
    add("--force", action="store_true", help="replace earlier results in DIR")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.rate and not arguments.live:
        raise InputError("--rate needs --live: an offline replay runs as fast as it can")
    if arguments.live:
        require_ros()
    fleet, out = _load(arguments), arguments.out
    with (
        Bag(arguments.bags, fleet, dict(arguments.remap), arguments.duration or math.inf) as bag,
        Recording(fleet, bag.start) as recording,
    ):
        for warning in bag.warnings:
            logger.warning("%s", warning)
        prepare_results(fleet, out, arguments.force)
        refuse_overwrite(out / STATES_PATH, arguments.force)
        arrivals = recording.watch(bag.arrivals())
        if arguments.live:
            from bearing_localization.bringup.live_replay import replay_live

            deque(arrivals, maxlen=0)  # Only the truth is wanted here; the nodes get raw messages.
            recording.add(replay_live(bag, arguments.rate or 1.0, bag.end - bag.start))
        else:
            recording.add(replay(bag.fleet, arrivals))
        score = write_results(recording, out)
        write_states(recording, out)
    if arguments.json:
        _print_json(score, recording.findings, fleet, bag, out)
    else:
        _print_for_people(score, recording.findings, bag, out)
    return FINE


def _load(arguments: argparse.Namespace) -> Fleet:
    # A bag's topics and messages put the limits of ROS on the fleet, also offline.
    fleet = with_protocol(load_fleet(arguments.fleet, live=True), arguments)
    if fleet.settings.protocol == "tracking" and not arguments.live:
        return fleet  # It fills the rows between its rounds with forecasts.
    return fleet.with_settings(rate_hz=max(fleet.settings.rate_hz, LEAST_OUTPUT_HZ))


def _print_json(score: Score, findings: Findings, fleet: Fleet, bag: Bag, out: Path) -> None:
    print_json(
        {
            "rmse": score.rmse,
            "inside_95": score.inside_95,
            "heading_rmse_deg": score.heading_rmse_deg,
            "window": score.window,
            "robots": {name: result._asdict() for name, result in score.robots.items()},
            "not_scored_because": score.reason,
            "suspects": [suspect._asdict() for suspect in findings.suspects()],
            "warnings": bag.warnings + findings.warnings(),
            "protocol": fleet.settings.protocol,
            "duration": bag.end - bag.start,
            "report": str(out / REPORT_NAME),
        }
    )


def _print_for_people(score: Score, findings: Findings, bag: Bag, out: Path) -> None:
    if score.window:
        rows = [(name, result.rmse, result.inside_95) for name, result in score.robots.items()]
        print_table(
            ["robot", "RMSE (m)", "truth inside 95 % ellipse"],
            (
                [name, f"{rmse:.3f}", f"{share:.1%}"]
                for name, rmse, share in [*rows, ("all", score.rmse, score.inside_95)]
            ),
        )
        start, end = (time - bag.start for time in score.window)
        if score.heading_rmse_deg is not None:
            print(f"\nThe headings have an RMSE of {score.heading_rmse_deg:.2f}°.", end="")
        print(f"\nScored from {start:.1f} s to {end:.1f} s of the bag.")
    else:
        print(f"Not scored: {score.reason}.")
    for detail in dict.fromkeys(suspect.detail for suspect in findings.suspects()):
        print(f"Suspect: {detail}")
    for warning in findings.warnings():
        print(f"Warning: {warning}")
    print(f"Trajectories, {STATES_PATH} and {REPORT_NAME} are in {out}")


def _rule(text: str) -> tuple[str, str]:
    old, _, new = text.partition(":=")
    if not old or not new:
        raise argparse.ArgumentTypeError(f"{text!r} is not like /old/topic:=/new/topic")
    return old, new
