"""A PDF with one tag to a page, at its true size. Lengths are in millimetres."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from bearing_localization.fleet.errors import InputError
from bearing_localization.io.prints.codes import Print

PAPERS = {"a4": (210.0, 297.0), "a3": (297.0, 420.0), "letter": (215.9, 279.4)}
PAPERS |= {"tabloid": (279.4, 431.8)}
_RULER = 100
_INK = "0.25"


def write_pages(path: Path, prints: Sequence[Print], paper: str) -> None:
    for each in prints:
        _require_room(each, paper)
    with PdfPages(path, metadata={"Title": "Tags", "CreationDate": None}) as pages:
        for each in prints:
            pages.savefig(_page(each, *PAPERS[paper]))


def _require_room(tag: Print, paper: str) -> None:
    """The white margin may reach the paper's edge, where a printer leaves it white."""

    def largest_m(name: str) -> float:
        return math.floor(PAPERS[name][0] * tag.size_m / tag.width_m + 1e-6) / 1000

    if tag.size_m > largest_m(paper):
        larger = [f", or --paper {name}" for name in PAPERS if tag.size_m <= largest_m(name)]
        raise InputError(
            f"a tag of {tag.size_m:g} m and its white margin do not fit on {paper}: "
            f"use at most {largest_m(paper):g} m{''.join(larger[:1])}"
        )


def _page(tag: Print, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width / 25.4, height / 25.4))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(-width / 2, width / 2), ylim=(-height / 2, height / 2))
    axes.set_axis_off()
    half = 500 * tag.width_m
    _draw_cells(axes, tag.cells, half)
    for y in (-half - 0.3, half + 0.3):
        axes.plot([-half, half], [y, y], color="0.7", linewidth=0.4, linestyle=(0, (4, 8)))
    axes.arrow(0, half + 4, 0, 12, width=1.2, head_width=5, length_includes_head=True, color=_INK)
    axes.text(6, half + 9, "up", size=12, color=_INK, va="center")
    title = f"{tag.family}   id {tag.number}"
    axes.text(-6, half + 9, title, size=14, color=_INK, va="center", ha="right")
    ticks, y = np.arange(_RULER + 1), -half - 9
    lengths = 1.5 + (ticks % 5 == 0) + 1.5 * (ticks % 10 == 0)
    axes.vlines(ticks - _RULER / 2, y, y + lengths, color=_INK, linewidth=0.4)
    note = (
        f"This ruler must measure {_RULER} mm, and the black square {1000 * tag.size_m:g} mm.\n"
        "If not, print at 100 % and not to fit the page. Keep the white margin."
    )
    axes.text(0, y - 3, note, size=9, color=_INK, ha="center", va="top")
    return figure


def _draw_cells(axes: Any, cells: np.ndarray, half: float) -> None:
    """As one shape, so that no hairline shows between them."""
    edges, squares = np.linspace(-half, half, len(cells) + 1), []
    for row, column in np.argwhere(~cells[::-1]):
        (left, right), (low, high) = edges[column : column + 2], edges[row : row + 2]
        corners = [(left, low), (right, low), (right, high), (left, high), (left, low)]
        squares.append(Outline(corners, closed=True))
    shape = Outline.make_compound_path(*squares)
    axes.add_patch(PathPatch(shape, facecolor="black", linewidth=0, snap=False))
