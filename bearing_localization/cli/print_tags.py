"""`print`: tags as a PDF, or as a Gazebo model."""

from __future__ import annotations

import argparse
import re
from dataclasses import replace
from pathlib import Path

from bearing_localization.cli.output import FINE, add_json_flag, print_json
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import size_problem
from bearing_localization.fleet.names import keyword
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.outputs import refuse_overwrite
from bearing_localization.io.prints.codes import USUAL_FAMILY, Print, print_of
from bearing_localization.io.prints.gazebo_model import files_of
from bearing_localization.io.prints.pages import PAPERS, write_pages
from bearing_localization.io.prints.placing import place, prints_of


def configure(parser: argparse.ArgumentParser) -> None:
    add, source = parser.add_argument, parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--ids", nargs="+", help="as in 0-11, or 0-3,7")
    source.add_argument("--fleet", metavar="FILE", type=Path, help="all tags of this fleet file")
    add("--tag-size", metavar="M", type=float, help="the side of the black square, in metres")
    add("--family", default=USUAL_FAMILY, help=f"the default is {USUAL_FAMILY}")
    add("--out", metavar="PDF", type=Path, help="write one tag to a page")
    add("--paper", choices=PAPERS, default="a4")
    add("--gazebo", metavar="DIR", type=Path, help="write a model with each tag in its place")
    add("--force", action="store_true", help="replace earlier files")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    size, out, folder = arguments.tag_size, arguments.out, arguments.gazebo
    _check(arguments)
    files: dict[Path, bytes] = {}
    warnings: list[str] = []
    if arguments.fleet:
        fleet = load_fleet(arguments.fleet, live=bool(folder))
        fleet = replace(fleet, tag_size_m=size or fleet.tag_size_m)
        by_label = prints_of(fleet, arguments.family)
        prints: list[Print] = list(by_label.values())
        if folder:
            placed, warnings = place(fleet, by_label)
            named = files_of(folder.resolve().name, placed)
            files = {folder / name: content for name, content in named.items()}
    else:
        prints = [print_of(arguments.family, number, size) for number in _ids(arguments.ids)]
    written = [path for path in (out, *files) if path]
    for path in written:
        refuse_overwrite(path, arguments.force)
    if out:
        write_pages(out, prints, arguments.paper)
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    if arguments.json:
        print_json({"tags": len(prints), "files": list(map(str, written)), "warnings": warnings})
        return FINE
    tags = f"{len(prints)} tag{'s' * (len(prints) > 1)}"
    lines = [f"Warning: {warning}" for warning in warnings]
    lines += [f"{out} has {tags}. Print it at 100 %, and check its ruler."] * bool(out)
    lines += [f"{folder} has {tags}. Include it in your world."] * bool(folder)
    print(*lines, sep="\n")
    return FINE


def _check(arguments: argparse.Namespace) -> None:
    size = arguments.tag_size
    if size is not None and (problem := size_problem("--tag-size", size)):
        raise InputError(problem)
    if not (arguments.out or arguments.gazebo):
        raise InputError("there is nowhere to write: give --out tags.pdf, or --gazebo DIR")
    if arguments.out and arguments.out.suffix.lower() != ".pdf":
        raise InputError(f"{arguments.out} would hold a PDF: let its name end in .pdf")
    if arguments.gazebo and not arguments.fleet:
        raise InputError("a Gazebo model needs the tags' places: give --fleet in place of --ids")
    if not (size or arguments.fleet):
        raise InputError("the size is missing: give the black square's side, as in --tag-size 0.16")


def _ids(words: list[str]) -> list[int]:
    text = re.sub(r"\s*[-–—]\s*", "-", keyword(" ".join(words)))
    numbers: dict[int, None] = {}
    for part in re.split(r"[,;\s]+", text.strip(",; ")):
        found = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise InputError(f"--ids has {part!r}: write ids and rising ranges, as in 0-3,7")
        numbers |= dict.fromkeys(range(int(found[1]), int(found[2] or found[1]) + 1))
    return list(numbers)
