"""A CSV file as spreadsheets and people write it, read column by column."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import keyword
from bearing_localization.io.files.angles import ANGLE_KEYS
from bearing_localization.io.files.text import (
    MAX_COORDINATE,
    coordinate_problem,
    error_at,
    read_text,
    shown,
    to_number,
)

MAX_MEGABYTES = 256
MAX_TITLE_LINES = 100

_SEPARATORS = (",", ";", "\t", "|")
_HAS_FAST_LOADTXT = np.lib.NumpyVersion(np.__version__) >= "1.23.0"
_METRES = re.compile(r"(?<=^[xyz])\s*(\(m\)|\[m\]|_m)$")
_DEGREES = re.compile(r"[\s_]*[(\[]?(deg|degrees|°)[)\]]?$")
_NUMBERS = ("x", "y", "z", *ANGLE_KEYS)


class Table:
    """The rows below the first line that names all columns of one of the `forms`.

    A form ends in the column that only 3-D needs.
    """

    def __init__(self, path: Path, *forms: Sequence[str]) -> None:
        self.path = path
        text = read_text(path, MAX_MEGABYTES)
        lines = text.rstrip("\n").split("\n")
        self.header_line, self._separator, header = self._find_header(lines, forms)
        self._lines: Sequence[int] = range(self.header_line + 1, len(lines) + 1)
        body = lines[self.header_line :]
        is_plain = self._separator != ";" and '"' not in text and "#" not in text
        columns = (is_plain and self._parse_plain(body, header)) or self._split(body, header)
        self.columns = {name: cells for name, cells in zip(header, columns, strict=True) if name}
        """Lists of text, but coordinates and angles may be arrays of numbers already."""

    def error(self, row: int, problem: str) -> InputError:
        return error_at(self.path, self._lines[row], problem)

    def numbers(self, names: Sequence[str]) -> np.ndarray:
        """One row of finite numbers for each row of the file."""
        if isinstance(self.columns[names[0]], np.ndarray):
            return np.column_stack([self.columns[name] for name in names])
        cells = [cell for name in names for cell in self.columns[name]]
        joined = "\0".join(cells)
        self._refuse_ambiguous_marks(cells, joined)
        plain = joined.replace(",", ".").split("\0") if "," in joined else cells
        try:
            numbers = np.fromiter(map(to_number if "_" in joined else float, plain), float)
        except ValueError:
            numbers = np.fromiter(map(to_number, plain), float)
        for index in np.flatnonzero(~(np.abs(numbers) <= MAX_COORDINATE))[:1]:
            raise self._cell_error(index, coordinate_problem(cells[index].strip()))
        return np.ascontiguousarray(numbers.reshape(len(names), -1).T)

    def _cell_error(self, index: int, problem: str) -> InputError:
        return self.error(index % len(self._lines), problem)

    def _refuse_ambiguous_marks(self, cells: list[str], joined: str) -> None:
        """Never guess whether a mark is decimal or groups thousands."""
        unusual = "." if self._separator == ";" else ","
        if unusual not in joined:
            return
        marked = [index for index, cell in enumerate(cells) if unusual in cell]
        grouped = re.compile(r"\s*[-+]?[1-9]\d{0,2}([.,]\d{3})+\s*")
        if ("." in joined and "," in joined) or all(grouped.fullmatch(cells[i]) for i in marked):
            decimal = "comma" if unusual == "." else "point"
            problem = f"{shown(cells[marked[0]].strip())} is ambiguous"
            fix = f"use a decimal {decimal} throughout, and no thousands separators"
            raise self._cell_error(marked[0], f"{problem}: {fix}")

    def _find_header(
        self, lines: list[str], forms: Sequence[Sequence[str]]
    ) -> tuple[int, str, list[str]]:
        best: tuple[int, int, str, list[str]] = (0, 1, ",", [])

        def missing(header: list[str]) -> list[str]:
            lacks = [[name for name in form[:-1] if name not in header] for form in forms]
            return lacks[0] if all(lacks) else []

        known = {name for form in forms for name in form[:-1]}
        for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
            for separator in _SEPARATORS:
                header = [_column_name(cell) for cell in line.lstrip("#").split(separator)]
                found = len(known.intersection(header) if missing(header) else known)
                if found > best[0]:
                    best = found, number, separator, header
            if best[0] == len(known):
                break
        _, number, separator, header = best
        for name in missing(header)[:1]:
            wanted = " or ".join(f"{','.join(form[:-1])}[,{form[-1]}]" for form in forms)
            problem = f"no column is headed `{name}`: use the header {wanted}"
            raise error_at(self.path, number, problem)
        for name in filter(None, header):
            if header.count(name) > 1:
                raise error_at(self.path, number, f"two columns are headed {shown(name)}: keep one")
        return number, separator, header

    def _parse_plain(self, body: list[str], header: list[str]) -> list[Any] | None:
        """Several times faster than `_split`, but only for a table with nothing to report."""
        if not body or not _HAS_FAST_LOADTXT:
            return None
        fields = [("", float if name in _NUMBERS else object) for name in header]
        try:
            rows = np.loadtxt(body, fields, delimiter=self._separator, ndmin=1)
        except ValueError:
            return None
        columns = [rows[field] for field in rows.dtype.names or ()]
        in_range = all(np.abs(c).max() <= MAX_COORDINATE for c in columns if c.dtype == float)
        if len(rows) != len(body) or not in_range:
            return None
        return [column if column.dtype == float else column.tolist() for column in columns]

    def _split(self, body: list[str], header: list[str]) -> list[Any]:
        source = io.StringIO("\n".join(body))
        reader = csv.reader(source, delimiter=self._separator, skipinitialspace=True)
        width, line = len(header), self.header_line + 1
        cells: list[str] = []
        self._lines = lines = []
        try:
            for row in reader:
                is_comment = len(row) > 0 and (row[0] + " ").startswith("# ")
                if "".join(row).strip() and not is_comment:
                    if "".join(row[width:]).strip():
                        problem = f"{len(row)} cells under {width} headings"
                        fix = "check the separators; decimal commas need `;` between cells"
                        raise error_at(self.path, line, f"{problem}: {fix}")
                    cells += (row + [""] * width)[:width]
                    lines.append(line)
                line = self.header_line + reader.line_num + 1
        except csv.Error:
            raise error_at(self.path, line, "a cell never ends: close its quotes") from None
        return [cells[at::width] for at in range(width)]


def _column_name(cell: str) -> str:
    return _DEGREES.sub("_deg", _METRES.sub("", keyword(cell.strip(" \t\"'"))))
