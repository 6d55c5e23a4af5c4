"""`check`: can this network be localized, how well, and what would repair it?"""

from __future__ import annotations

import argparse

import numpy as np

from bearing_localization.analysis.check import Report, check
from bearing_localization.analysis.compass_free import as_planned
from bearing_localization.analysis.solver import solve
from bearing_localization.cli.network_commands import (
    add_network_flags,
    log_warnings,
    print_short_table,
    print_suspects,
    read_network,
    shown_progress,
)
from bearing_localization.cli.output import FINE, NOT_LOCALIZABLE, print_json, print_table
from bearing_localization.fleet.network import Network


def configure(parser: argparse.ArgumentParser) -> None:
    add_network_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    network = read_network(arguments)
    with shown_progress() as progress:
        report = check(network, progress=progress)
    log_warnings(report.warnings)
    if arguments.json:
        print_json(report.as_dict())
    else:
        _print_summary(network, report)
        print_suspects(report.suspects)
        _print_robots(report)
        _print_repairs(report)
    if arguments.plot:
        from bearing_localization.io.results.network_plot import write_plot

        is_beyond_solve = network.without_compass or network.plans_corners
        drawn = as_planned(network) if is_beyond_solve else solve(network, covariances=True)
        loose = {**dict.fromkeys(drawn.unlocalizable), **report.free_motions}
        write_plot(arguments.plot, network, drawn, loose)
    return FINE if report.verdict == "localizable" and not report.suspects else NOT_LOCALIZABLE


def _print_summary(network: Network, report: Report) -> None:
    count = len(network.followers)
    rows = [
        ("followers proven localizable", f"{count - len(report.unlocalizable)} of {count}"),
        ("worst bearing error, declared", _figure(network.bearing_max_error_deg, "°")),
        ("worst bearing error, tolerated", _figure(report.tolerated_error_deg, "°")),
        ("smallest eigenvalue of B_ff", _figure(report.lambda_min)),
        ("total bearing error ε", _figure(report.epsilon)),
        ("Theorem 6 bound", _figure(report.paper_bound, " m", "does not apply")),
        ("nullity of B", _figure(report.nullity)),
        ("anchors needed, at least", _figure(report.least_anchors)),
        ("rigid", _answer(report.rigid)),
        ("rigid with anchors joined", _answer(report.augmented_rigid)),
    ]
    if report.unknown_headings is not None:
        asked = len(network.without_compass)
        found = f"{asked - len(report.unknown_headings)} of {asked}"
        rows = [rows[0], *[("headings determined without a compass", found)] * bool(asked)]
        rows.append(("smallest eigenvalue, headings eliminated", _figure(report.lambda_min)))
    print_table(("verdict of the plan" if network.is_plan else "verdict", report.verdict), rows)


def _print_robots(report: Report) -> None:
    slides = [(name, _slide(motions)) for name, motions in report.free_motions.items()]
    print_short_table(("not proven", "may slide"), slides)
    turning = report.unknown_headings or []
    print_short_table(("heading not determined",), [(name,) for name in turning])
    bounds = [(name, bound) for name, bound in report.error_bounds.items() if bound is not None]
    bounds.sort(key=lambda entry: -entry[1])
    print_short_table(("robot", "error bound"), [(name, f"{size:.3f} m") for name, size in bounds])


def _print_repairs(report: Report) -> None:
    if suggestions := report.suggestions:
        print_short_table(("to repair it, let", "see"), suggestions["edges"])
        lead = "or make anchors of" if suggestions["edges"] else "to repair it, make anchors of"
        print_short_table((lead,), [(name,) for name in suggestions["anchors"]])


def _slide(directions: np.ndarray | None) -> str:
    if directions is None or not len(directions):
        return "-"
    if len(directions) == directions.shape[1]:
        return "in any direction"
    vectors = (", ".join(f"{x:.2f}" for x in row) for row in directions.round(2) + 0.0)
    return "along " + " and ".join(f"({vector})" for vector in vectors)


def _figure(value: float | None, unit: str = "", otherwise: str = "-") -> str:
    if value is None:
        return otherwise
    return f"{value:.0f}{unit}" if abs(value) >= 1000 else f"{value:.3g}{unit}"


def _answer(value: bool | None) -> str:
    return {True: "yes", False: "no", None: "-"}[value]
