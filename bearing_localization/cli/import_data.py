"""`import`: a public data set as a fleet file and a bag."""

from __future__ import annotations

import argparse
import shlex
from dataclasses import asdict, astuple, fields
from pathlib import Path

from bearing_localization.cli.output import FINE, add_json_flag, print_json, print_table
from bearing_localization.io.bags.mrclam import ROBOTS, Tally, import_mrclam
from bearing_localization.io.bags.writer import STORAGES
from bearing_localization.io.outputs import refuse_overwrite


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data_set", choices=["mrclam"], help="the kind of data set")
    parser.add_argument("source", metavar="DIR", type=Path, help="the folder with its .dat files")
    parser.add_argument("out", metavar="OUT", type=Path, help="where fleet.yaml and bag go")
    parser.add_argument(
        "--landmarks-seen-by",
        metavar="ROBOTS",
        type=_robots,
        default=ROBOTS,
        help="keep the landmark sightings of only these robots, such as robot1,robot2",
    )
    parser.add_argument(
        "--storage", choices=STORAGES, default=STORAGES[0], help="bag format (default: %(default)s)"
    )
    parser.add_argument(
        "--no-compass", action="store_true", help="dead-reckon the wheels, with no Vicon heading"
    )
    parser.add_argument("--force", action="store_true", help="replace fleet.yaml and bag in OUT")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    out = arguments.out
    fleet, bag = out / "fleet.yaml", out / "bag"
    for path in fleet, bag:
        refuse_overwrite(path, arguments.force)
    tallies = import_mrclam(
        arguments.source,
        out,
        arguments.landmarks_seen_by,
        arguments.storage,
        not arguments.no_compass,
    )
    if arguments.json:
        robots = {robot: asdict(tally) for robot, tally in tallies.items()}
        print_json({"fleet": str(fleet), "bag": str(bag), "robots": robots})
        return FINE
    print_table(
        ["robot", *(entry.name.replace("_", " ") for entry in fields(Tally))],
        ([robot, *map(str, astuple(tally))] for robot, tally in tallies.items()),
    )
    words = ["replay", str(bag), "--fleet", str(fleet), "--out", str(out / "replay")]
    print(f"\nNext: bearing-localization {shlex.join(words)}")
    return FINE


def _robots(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in ROBOTS:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {','.join(ROBOTS)}")
    return names
