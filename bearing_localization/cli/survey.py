"""`survey`: from a recorded drive to a fleet file."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from bearing_localization.cli.output import FINE, add_json_flag, print_json, print_table
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet, size_problem
from bearing_localization.io.bags.discovery import lone_robots_fleet
from bearing_localization.io.bags.reader import Bag, channels_of
from bearing_localization.io.files.fleet_file import unsurveyed_fleet
from bearing_localization.io.files.text import read_text
from bearing_localization.io.files.yaml_tree import MAX_MEGABYTES
from bearing_localization.io.outputs import refuse_overwrite, with_progress
from bearing_localization.io.results.survey_plot import write_survey_plot
from bearing_localization.io.results.trajectories import trajectory_paths, write_tum
from bearing_localization.survey.recording import record
from bearing_localization.survey.survey import Survey, survey

_FLEET_NAME, _REPORT_NAME = "fleet.yaml", "report.png"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bags", metavar="BAG", type=Path, nargs="+", help="a folder, or a .mcap or .db3 file")
    add("--out", metavar="DIR", type=Path, required=True, help="where the results go")
    add(
        "--fleet",
        metavar="FILE",
        type=Path,
        help="with some anchors or none; a lone robot needs none",
    )
    add("--tag-size", metavar="M", type=float, help="the side of the black square, in metres")
    add(
        "--frame-from-tf", action="store_true", help="line the tags up with the map on the bag's tf"
    )
    add("--force", action="store_true", help="replace earlier results in DIR")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    out, (text, fleet) = arguments.out, _load(arguments)
    with Bag(arguments.bags, fleet) as bag:
        from bearing_localization.io.files.surveyed_fleet import filled_in  # `Bag` has its library.

        _refuse_overwrites(arguments, fleet)
        recording = record(bag.takes(), bag.fleet)
    with np.errstate(all="ignore"):
        result = with_progress("fitting", survey(recording, fleet, arguments.frame_from_tf))
    result.warnings[:0] = bag.warnings
    out.mkdir(parents=True, exist_ok=True)
    (out / _FLEET_NAME).write_text(filled_in(text, fleet, recording.tags, result), encoding="utf-8")
    for robot, path in result.paths.items():
        write_tum(trajectory_paths(robot, out)[0], path)
    write_survey_plot(out / _REPORT_NAME, result)
    if arguments.json:
        _print_json(result)
    else:
        _print_for_people(result, out)
    return FINE


def _load(arguments: argparse.Namespace) -> tuple[str, Fleet]:
    if (size := arguments.tag_size) is not None and (problem := size_problem("--tag-size", size)):
        raise InputError(problem)
    if path := arguments.fleet:
        text = read_text(path, MAX_MEGABYTES)
    else:
        path, text = Path(_FLEET_NAME), lone_robots_fleet(channels_of(arguments.bags))
    fleet = unsurveyed_fleet(path, text)
    return text, replace(fleet, tag_size_m=size or fleet.tag_size_m)


def _refuse_overwrites(arguments: argparse.Namespace, fleet: Fleet) -> None:
    out, written = arguments.out, arguments.out / _FLEET_NAME
    if arguments.fleet and written.exists() and written.samefile(arguments.fleet):
        raise InputError(f"{written} is the fleet file that you gave: choose another --out")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file: give a folder as --out")
    for path in (written, out / _REPORT_NAME, *(trajectory_paths(n, out)[0] for n in fleet.robots)):
        refuse_overwrite(path, arguments.force)


def _print_json(result: Survey) -> None:
    print_json(
        {
            "anchors": {name: each.position.round(4) for name, each in result.anchors.items()},
            "sigmas": {name: each.sigma for name, each in result.anchors.items()},
            "unplaced": result.unplaced,
            "calibrations": result.calibrations,
            "suspects": [suspect._asdict() for suspect in result.suspects],
            "warnings": result.warnings,
            "advice": [each.advice for each in result.weaknesses],
        }
    )


def _print_for_people(result: Survey, out: Path) -> None:
    axes = "xyz"[: len(next(iter(result.anchors.values())).position)]
    print_table(
        ["anchor", *(f"{axis} (m)" for axis in axes), "σ (m)"],
        (
            [name, *(f"{x:.3f}" for x in (*each.position, each.sigma))]
            for name, each in result.anchors.items()
        ),
    )
    named = {suspect.detail for suspect in result.suspects}
    lines = [f"Suspect: {detail}" for detail in sorted(named)]
    lines += [
        f"Not placed: {n}, as {why}" for n, why in result.unplaced.items() if why not in named
    ]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    lines += [f"To improve it: {each.advice}" for each in result.weaknesses]
    print("", *lines, f"{_FLEET_NAME}, the paths and {_REPORT_NAME} are in {out}", sep="\n")
