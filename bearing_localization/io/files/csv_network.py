"""Large networks as two CSV files: bearings, and anchors."""

from __future__ import annotations

import csv
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from bearing_localization.core.errors import InputError
from bearing_localization.core.network import Network
from bearing_localization.io.files.csv_table import Table
from bearing_localization.io.files.text import error_at, name_problem, shown, to_number


def read_network_csv(bearings_path: Path, anchors_path: Path, live: bool = False) -> Network:
    anchors = Table(anchors_path, ("name", "x", "y"))
    bearings = Table(bearings_path, ("from", "to", "x", "y"))
    axes = _axes(anchors)
    if axes != _axes(bearings):
        flat, full = (anchors, bearings) if axes == "xy" else (bearings, anchors)
        problem = f"there is no column z, but {full.path} has one: use the same axes in both"
        raise error_at(flat.path, flat.header_line, problem)
    if not anchors.columns["name"]:
        raise error_at(anchors_path, anchors.header_line, "there are no anchors: add a row each")

    index: dict[str, int] = {}
    for row, number in enumerate(_number_nodes(anchors, ["name"], index, live)[:, 0]):
        if number != row:
            name = shown(anchors.columns["name"][row])
            raise anchors.error(row, f"the anchor {name} is repeated: keep one row")
    sightings = _number_nodes(bearings, ["from", "to"], index, live)
    names = tuple(index)
    for row in np.flatnonzero(sightings[:, 0] == sightings[:, 1])[:1]:
        problem = f"{names[sightings[row, 0]]} cannot see itself: name another target"
        raise bearings.error(row, problem)
    directions = bearings.numbers(axes)
    # Scaling first keeps the squares of tiny directions from rounding to zero.
    scales = np.abs(directions).max(axis=1, keepdims=True)
    for row in np.flatnonzero(scales == 0)[:1]:
        raise bearings.error(row, "the direction is zero: give it a length")
    directions /= scales
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return Network(names, anchors.numbers(axes), sightings, directions)


def write_network_csv(
    network: Network, bearings_path: str | os.PathLike[str], anchors_path: str | os.PathLike[str]
) -> None:
    """Write the anchors and the bearings, with every digit. A plan gives its exact bearings."""
    if network.dimension > 3:
        raise InputError("CSV files hold 2 or 3 coordinates: use a YAML fleet file")
    axes, names = "xyz"[: network.dimension], network.names
    sightings, directions = network.bearings()
    measured = zip(sightings.tolist(), directions.tolist(), strict=True)
    _write(
        bearings_path, ["from", "to", *axes], ([names[a], names[b], *d] for (a, b), d in measured)
    )
    positions = network.anchors.items()
    _write(anchors_path, ["name", *axes], ([name, *row.tolist()] for name, row in positions))


def _write(path: str | os.PathLike[str], header: list[str], rows: Iterable[list[object]]) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _axes(table: Table) -> str:
    """Other columns are ignored, unless one of them may be a misnamed z."""
    if "z" in table.columns:
        return "xyz"
    for name, cells in table.columns.items():
        is_extra = name not in ("name", "from", "to", "x", "y")
        if is_extra and cells and not math.isnan(to_number(cells[0].replace(",", "."))):
            problem = f"the column {shown(name)} is unknown: head it z, or remove it"
            raise error_at(table.path, table.header_line, problem)
    return "xy"


def _number_nodes(
    table: Table, columns: Sequence[str], index: dict[str, int], live: bool
) -> np.ndarray:
    """The node number of each cell. New names join `index` in the order that they are read."""
    width = len(columns)
    cells = [""] * (width * len(table.columns[columns[0]]))
    for offset, column in enumerate(columns):
        cells[offset::width] = table.columns[column]
    distinct: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(distinct.__getitem__, cells), int, len(cells))
    numbers = []
    for cell in distinct:
        name = cell.strip()
        if problem := name_problem(name, live):
            raise table.error(cells.index(cell) // width, problem)
        numbers.append(index.setdefault(name, len(index)))
    return np.array(numbers, dtype=int)[codes].reshape(-1, width)
