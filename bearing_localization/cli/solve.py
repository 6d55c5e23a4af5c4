"""`solve`: all positions, centrally."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from bearing_localization.analysis.check import check
from bearing_localization.analysis.solver import METHODS, Solution, solve
from bearing_localization.cli.network_commands import (
    add_network_flags,
    log_warnings,
    print_short_table,
    print_suspects,
    read_network,
    shown_progress,
)
from bearing_localization.cli.output import FINE, NOT_LOCALIZABLE, print_json
from bearing_localization.fleet.network import Network


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--method", choices=METHODS, default=METHODS[0], help="default: %(default)s")
    add("--robust", action="store_true", help="leave out sightings that contradict the rest")
    add("--covariances", action="store_true", help="also give each robot's covariance")
    add_network_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    network = read_network(arguments)
    covariances = arguments.covariances or bool(arguments.plot)
    with shown_progress() as progress:
        solution = solve(
            network, arguments.method, arguments.robust, covariances, progress=progress
        )
    log_warnings(solution.warnings)
    shown = solution if arguments.covariances else replace(solution, covariances=None)
    if arguments.json:
        print_json(shown.as_dict())
    else:
        _print_tables(network, shown)
    if arguments.plot:
        from bearing_localization.io.results.network_plot import write_plot

        write_plot(arguments.plot, network, solution, _free_motions(network, solution))
    return NOT_LOCALIZABLE if solution.unlocalizable else FINE


def _free_motions(network: Network, solution: Solution) -> dict[str, np.ndarray | None]:
    if not solution.unlocalizable:
        return {}
    rejected, names = set(solution.rejected), network.names
    kept = np.array([(names[a], names[b]) not in rejected for a, b in network.sightings], bool)
    network = replace(
        network, sightings=network.sightings[kept], directions=network.directions[kept]
    )
    motions = check(network, suggest=False).free_motions
    return {name: motions.get(name) for name in solution.unlocalizable}


def _print_tables(network: Network, solution: Solution) -> None:
    unplaced, count = solution.unlocalizable, len(network.followers)
    print(f"{count - len(unplaced)} of {count} followers placed")
    dimension = network.dimension
    header = ["robot", *("xyz"[:dimension] if dimension <= 3 else map(str, range(dimension)))]
    placed, unproven = [], []
    for name in network.followers:
        if (position := solution.positions[name]) is not None:
            placed.append([name, *_cells(position)])
            if solution.covariances:
                covariance = solution.covariances[name]
                placed[-1].append("-" if covariance is None else f"{covariance.trace() ** 0.5:.4f}")
        elif (estimate := solution.estimates[name]) is not None:
            unproven.append([name, *_cells(estimate), "unproven"])
    print_short_table([*header, "RMS error"] if solution.covariances else header, placed)
    print_short_table(["best fit only", *header[1:], ""], unproven)
    unknown = [(name,) for name in unplaced if solution.estimates[name] is None]
    print_short_table(("not determined; see `check`",), unknown)
    print_suspects(solution.suspects)
    print_short_table(("rejected, from", "to"), solution.rejected)


def _cells(position: np.ndarray) -> list[str]:
    return [f"{round(x, 4) + 0.0:.4f}" for x in position.tolist()]
