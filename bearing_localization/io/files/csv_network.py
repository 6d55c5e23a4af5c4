"""Large networks as two CSV files: bearings, and anchors."""

from __future__ import annotations

import csv
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.network import Network
from bearing_localization.io.files.angles import (
    ANGLE_KEYS,
    ANGLE_LIMITS,
    angle_problem,
    directions_of,
)
from bearing_localization.io.files.csv_table import Table
from bearing_localization.io.files.text import error_at, name_problem, shown, to_number

_AXES = ("x", "y", "z")
_SUMMARY = re.compile(r"((grand|sub)[ -]?)?(totals?|sum(me)?|gesamt|average|mean):?", re.I)
_ALIKE = str.maketrans(" -", "__")


def read_network_csv(bearings_path: Path, anchors_path: Path, live: bool = False) -> Network:
    anchors = Table(anchors_path, ("name", *_AXES))
    bearings = Table(bearings_path, ("from", "to", *_AXES), ("from", "to", *ANGLE_KEYS))
    form: Sequence[str] = _AXES if {"x", "y"} <= bearings.columns.keys() else ANGLE_KEYS
    axes, measures = _given(anchors, _AXES), _given(bearings, form)
    if axes == _AXES and measures != form:
        problem = f"there is no column {form[-1]}, but {anchors_path} has a column z"
        raise error_at(bearings_path, bearings.header_line, f"{problem}: use the same axes in both")
    if axes != _AXES and measures == form:
        problem = f"there is no column z, but {bearings_path} has a column {form[-1]}"
        raise error_at(anchors_path, anchors.header_line, f"{problem}: use the same axes in both")
    for table, column, what in ((anchors, "name", "anchors"), (bearings, "from", "bearings")):
        if not table.columns[column]:
            raise error_at(table.path, table.header_line, f"there are no {what}: add a row each")
    _refuse_summaries(anchors, bearings)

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
    _refuse_lookalikes(names, len(anchors.columns["name"]), bearings, sightings)
    read = _from_vectors if form == _AXES else _from_angles
    return Network(names, anchors.numbers(axes), sightings, read(bearings, measures))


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


def _given(table: Table, form: Sequence[str]) -> Sequence[str]:
    """The form, less its last column in 2-D. Others are ignored, unless one may be that column."""
    if form[-1] in table.columns:
        return form
    for name, cells in table.columns.items():
        if name in ("name", "from", "to", *form) or not len(cells):
            continue
        if name in (*_AXES, *ANGLE_KEYS):
            problem = f"the column {name} does not go with {form[0]}: remove one of them"
            raise error_at(table.path, table.header_line, problem)
        if not math.isnan(to_number(cells[0].replace(",", "."))):
            problem = f"the column {shown(name)} is unknown: head it {form[-1]}, or remove it"
            raise error_at(table.path, table.header_line, problem)
    return form[:-1]


def _from_vectors(bearings: Table, columns: Sequence[str]) -> np.ndarray:
    directions = bearings.numbers(columns)
    # Scaling first keeps the squares of tiny directions from rounding to zero.
    scales = np.abs(directions).max(axis=1, keepdims=True)
    for row in np.flatnonzero(scales == 0)[:1]:
        raise bearings.error(row, "the direction is zero: give it a length")
    directions /= scales
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _from_angles(bearings: Table, columns: Sequence[str]) -> np.ndarray:
    angles = bearings.numbers(columns)
    for row, column in np.argwhere(np.abs(angles) > ANGLE_LIMITS[: len(columns)])[:1]:
        raise bearings.error(row, angle_problem(column, f"{angles[row, column]:g}"))
    return directions_of(angles)


def _refuse_summaries(anchors: Table, bearings: Table) -> None:
    """A spreadsheet's row of totals is one with such a name that takes part in no sighting."""
    observers, targets = bearings.columns["from"], bearings.columns["to"]
    rows = [(anchors, row, name) for row, name in enumerate(anchors.columns["name"])]
    for table, row, cell in (*rows, (bearings, len(observers) - 1, observers[-1])):
        if not _SUMMARY.fullmatch(name := cell.strip()):
            continue
        if table is bearings:
            is_used = bool(targets[-1].strip())
        else:
            is_used = name in map(str.strip, observers + targets)
        if not is_used:
            problem = f"{shown(name)} looks like a spreadsheet's summary, as it is in no sighting"
            raise table.error(row, f"{problem}: remove the row")


def _refuse_lookalikes(
    names: Sequence[str], anchor_count: int, bearings: Table, sightings: np.ndarray
) -> None:
    """A misspelt anchor would become a follower, and its known position go unused."""
    keys = [name.casefold().translate(_ALIKE) for name in names]
    anchors = dict(zip(keys[:anchor_count], names, strict=False))
    for node in range(anchor_count, len(names)):
        if anchor := anchors.get(keys[node]):
            problem = f"{shown(names[node])} is no anchor, but {shown(anchor)} is"
            row = int((sightings == node).any(axis=1).argmax())
            raise bearings.error(row, f"{problem}: spell them alike, or rename the robot")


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
