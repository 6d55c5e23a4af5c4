"""`simulate`: the distributed protocol on a standing fleet, without ROS."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from bearing_localization.cli.convergence import Goal
from bearing_localization.cli.options import add_protocol_flag, number, with_protocol
from bearing_localization.cli.output import add_json_flag
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Estimate, TruePosition, VerdictSample
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.outputs import progress_bar
from bearing_localization.io.results.folder import prepare_results, write_results
from bearing_localization.io.results.recording import Recording
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sim import standing

logger = logging.getLogger(__name__)

_MOST_ROUNDS = 20_000
_TOLERANCE = 1e-8
"""As a share of the anchors' span."""
# `tracking` weighs sightings by range, so with noise it rests near the linear solution, not on it.
_TRACKING_ROUNDS = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="a fleet file, or a CSV file of bearings")
    add("--anchors", metavar="CSV", type=Path, help="the anchors, for a CSV file of bearings")
    add_protocol_flag(parser)
    add("--rounds", metavar="N", type=number(int, 1), help="default: until it has converged")
    add("--loss", metavar="F", type=number(float, 0, 1), default=0.0, help="share of lost messages")
    add("--delay", metavar="K", type=number(int, 0, 1000), default=0, help="most rounds late")
    add("--seed", metavar="S", type=number(int, 0), default=0, help="for all that is random")
    add("--noise-deg", metavar="D", type=number(float, 0, 45), help="add an error to each bearing")
    add("--random-start", action="store_true", help="instead of the anchors' centroid")
    add("--out", metavar="DIR", type=Path, help="write trajectories and a report here")
    add("--force", action="store_true", help="replace earlier results in DIR")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    fleet = with_protocol(load_fleet(arguments.file, arguments.anchors), arguments)
    standing.sightings_of(fleet.network)  # Refuses a fleet without any, before the work begins.
    if arguments.noise_deg:
        fleet = standing.with_bearing_errors(fleet, arguments.noise_deg, arguments.seed)
    starts = standing.random_starts(fleet, arguments.seed) if arguments.random_start else None
    linked = standing.patient_links(fleet, arguments.loss, arguments.delay, arguments.seed, starts)
    goal, briefing = Goal(fleet), linked.briefing
    is_tracking = fleet.settings.protocol == "tracking"
    most = arguments.rounds or (_TRACKING_ROUNDS if is_tracking else _MOST_ROUNDS)
    with ExitStack() as stack:
        if arguments.out:
            prepare_results(fleet, arguments.out, arguments.force)
            recording = stack.enter_context(Recording(fleet))
        rounds = islice(standing.rounds_of(fleet, linked), most)
        bar = stack.enter_context(progress_bar("simulating", arguments.rounds, " rounds"))
        for estimates in rounds:
            bar.update()
            if arguments.out:
                recording.add(_records(fleet, briefing, goal, estimates))
            if not arguments.rounds and goal.is_reached(estimates, _TOLERANCE * briefing.span):
                break
        if arguments.out:
            write_results(recording, arguments.out)
    distance = goal.distance(estimates)
    if not is_tracking and distance > 1e-4 * briefing.span:
        logger.warning("not converged, %.3g m from the central answer: raise --rounds", distance)
    facts = {"rounds": linked.rounds, "distance_to_solution": distance}
    summary = f"After {linked.rounds} rounds, within {distance:.2g} m of the central answer."
    return goal.print_outcome(estimates, facts, summary, arguments.json)


def _records(
    fleet: Fleet, briefing: Briefing, goal: Goal, estimates: dict[str, Estimate]
) -> Iterator[tuple[str, Estimate | TruePosition] | VerdictSample]:
    states, stamp = {}, 0.0
    for name, estimate in estimates.items():
        stamp = estimate.stamp
        is_localized = (
            briefing.has_fix(estimate.covariance) and name not in goal.report.unlocalizable
        )
        states[name] = "localized" if is_localized else "lost"
        yield name, estimate
        if name in fleet.network.truth:
            yield name, TruePosition(stamp, tuple(fleet.network.truth[name].tolist()))
    yield VerdictSample(stamp, goal.report.verdict, states)
