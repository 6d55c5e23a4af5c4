"""A picture of a survey from above: paths, anchors with their ellipses, and weak places."""

from __future__ import annotations

import math
import warnings
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bearing_localization.io.results.report_tracks import plain
from bearing_localization.survey.survey import Survey

_RADIUS_95 = math.sqrt(5.991)
_ENLARGEMENTS = (1, 2, 5, 10, 20, 50, 100)
_MOST_NAMED = 60
_ANCHOR, _WEAK = "#0072b2", "#d55e00"


def write_survey_plot(path: Path, survey: Survey) -> None:
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(9, 7), dpi=130)
        draw_survey(figure.add_subplot(), survey)
        figure.savefig(path, bbox_inches="tight")


def draw_survey(axes: Axes, survey: Survey) -> None:
    places = np.array([anchor.position[:2] for anchor in survey.anchors.values()])
    extent = float(np.ptp(places, axis=0).max()) or 1.0
    for number, path in enumerate(survey.paths.values()):
        axes.plot(*path[:, 1:3].T, color="0.6", linewidth=0.9, label=None if number else "drive")
    typical = _RADIUS_95 * np.median([anchor.sigma for anchor in survey.anchors.values()])
    factor = next((each for each in _ENLARGEMENTS if each * typical > 0.015 * extent), 1)
    label: str | None = "95 % region" + f", enlarged {factor} times" * (factor > 1)
    turn = np.linspace(0, math.tau, 49)
    for name, (position, covariance) in survey.anchors.items():
        root = np.linalg.cholesky(covariance[:2, :2] + 1e-12 * np.eye(2))
        ring = position[:2, None] + factor * _RADIUS_95 * root @ [np.cos(turn), np.sin(turn)]
        axes.plot(*ring, color=_ANCHOR, linewidth=0.9, label=label)
        label = None
        if len(places) <= _MOST_NAMED:
            axes.annotate(plain(name), tuple(position[:2]), (6, 6), textcoords="offset points")
    axes.plot(*places.T, "s", color="black", markersize=4, label="anchor")
    weak = np.array([each.place[:2] for each in survey.weaknesses])
    axes.plot(*weak.T, "o", color=_WEAK, markersize=22, mfc="none", label="weak place")
    total = len(places) + len(survey.unplaced)
    axes.set_title(
        f"{len(places)} of {total} anchors placed, to {survey.anchor_sigma_m:.2g} m nearby"
    )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.08)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), markerscale=0.6, frameon=False)
