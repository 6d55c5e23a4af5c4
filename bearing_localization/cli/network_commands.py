"""What `check` and `solve` share: their input, progress, warnings and plot."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bearing_localization.cli.options import number
from bearing_localization.cli.output import add_json_flag, print_table
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.outputs import progress_bar, refuse_overwrite

logger = logging.getLogger(__name__)

_MOST_ROWS = 50


def add_network_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="a fleet file, or a CSV file of bearings")
    add("--anchors", metavar="CSV", type=Path, help="the anchors, for a CSV file of bearings")
    add("--sigma-deg", metavar="D", type=number(float, 0, 45), help="sets bearing_sigma_deg")
    add(
        "--max-error-deg", metavar="D", type=number(float, 0, 90), help="sets bearing_max_error_deg"
    )
    add("--plot", metavar="FILE", type=Path, help="draw the network, as PNG, SVG or PDF")
    add("--force", action="store_true", help="replace an earlier plot")
    add_json_flag(parser)


def read_network(arguments: argparse.Namespace) -> Network:
    """Also refuses a plot that cannot be made, before the work begins."""
    fleet = load_fleet(arguments.file, arguments.anchors)
    network = fleet.network
    if arguments.plot:
        # Importing matplotlib takes half a second.
        from bearing_localization.io.results.network_plot import refuse_unplottable

        refuse_unplottable(network, arguments.plot)
        refuse_overwrite(arguments.plot, arguments.force)
    sigma, worst = fleet.settings.bearing_sigma_deg, fleet.settings.bearing_max_error_deg
    if arguments.sigma_deg is not None:
        sigma, worst = arguments.sigma_deg, fleet.settings.max_error_for(arguments.sigma_deg)
    if arguments.max_error_deg is not None:
        worst = arguments.max_error_deg
    return fleet.with_settings(bearing_sigma_deg=sigma, bearing_max_error_deg=worst).network


@contextmanager
def shown_progress() -> Iterator[Callable[[str], None]]:
    with progress_bar("starting", None, "step") as bar:
        bar.bar_format, bar.miniters = "{desc}, step {n} [{elapsed}]", 1

        def begin(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        yield begin


def log_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        logger.warning("%s", warning)


def print_suspects(suspects: Sequence[Suspect]) -> None:
    rows = [(f"{suspect.name} ({suspect.part}): {suspect.detail}",) for suspect in suspects]
    print_short_table(("suspects",), rows)


def print_short_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if rows:
        print()
        print_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        print(f"and {len(rows) - _MOST_ROWS} more; --json lists all")
