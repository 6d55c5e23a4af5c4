"""From drives to one fitted graph, in the frame that the user asked for."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.bundle.graph import FIXED, Graph, Motion, Views, rows_of
from bearing_localization.geometry.bundle.solver import Work, fit, learn_noise
from bearing_localization.geometry.bundle.start import start
from bearing_localization.protocols.diagnosis.advice import suspects_of
from bearing_localization.protocols.diagnosis.candidates import Guess, Mistake, candidates_of
from bearing_localization.protocols.diagnosis.examination import examine, first_look, usual_misfit
from bearing_localization.protocols.diagnosis.verdict import verdict_on
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.anchors import listing_of
from bearing_localization.sensing.drives.building import Site, build
from bearing_localization.sensing.drives.drive import Drive
from bearing_localization.survey.joining import join, parts_of_nodes
from bearing_localization.survey.loops import close_loops, close_the_rest

# A survey is to find these, so it does not hold them as tightly as a test for mistakes does.
_LAG_SIGMA_S = 0.1
# A print that has been measured with a ruler.
_PRINTER_SIGMA = 0.004
# Visual and inertial odometry has these shares of the wheels' errors.
_INERTIAL_SHARES = (0.5, 0.05, 0.05, 0.05, 1.0, 1.0)
# A calibration knows a lens's centre better than a drive does, but often leaves some distortion.
_LENS_SHARES = (0.33, 0.1, 0.1, 0.1, 4.0, *[1.0] * 6)
_EXAMINED_IMAGES = 120
_STEPS, _NOISE_ROUNDS, _SETTLED_NOISE = 10, 5, 0.1


class Adjusted(NamedTuple):
    site: Site
    parts: np.ndarray
    """Of each track."""
    suspects: list[Suspect]


def adjust(
    drives: list[tuple[str, Drive]], briefing: Briefing, rng: np.random.Generator
) -> Work[Adjusted]:
    """Without the listed anchors."""
    site = build(drives, briefing)
    _require_a_scale(site, briefing)
    for track, (_, drive) in enumerate(drives):
        index = site.graph.motion_index(track)
        site.graph.tolerances[index[Motion.LAG]] = _LAG_SIGMA_S
        site.graph.tolerances[index] *= _INERTIAL_SHARES if drive.is_inertial else 1.0
    site.graph.tolerances[site.graph.lens_index(np.arange(len(site.sensors)))] *= _LENS_SHARES
    site.graph.tolerances[-1] = _PRINTER_SIGMA
    graph, suspects = yield from _without_mistakes(site, drives, briefing)

    keyframes = len(graph.stamps)
    of_robots = [rows_of(each, each.targets < keyframes) for each in (graph.rays, graph.squares)]
    graph.rays, graph.squares = (
        rows_of(v, v.targets >= keyframes) for v in (graph.rays, graph.squares)
    )
    # Directions alone show no scale, and a fit that is free to choose one may run away.
    scales = graph.motion_index(np.arange(len(drives)))[:, Motion.TRAVEL]
    tolerances = graph.tolerances[scales]
    if not len(graph.squares.targets):
        graph.tolerances[scales[graph.calibrations[scales] == 0]] = FIXED
    start(graph)
    yield from fit(graph, _STEPS, is_chain=True)
    learn_noise(graph, rng)
    yield from close_loops(graph, rng)
    parts = join(graph, of_robots)
    is_led = parts != np.arange(len(parts))
    graph.tolerances[scales[is_led]] = tolerances[is_led]
    yield from close_the_rest(graph, parts)
    graph.rays, graph.squares = (
        _with_sightings_of_robots(graph, parts, *pair)
        for pair in zip((graph.rays, graph.squares), of_robots, strict=True)
    )
    for _ in range(_NOISE_ROUNDS):
        yield from fit(graph, _STEPS, is_rough=False)
        if learn_noise(graph, rng) < _SETTLED_NOISE:
            break
    yield from fit(graph, _STEPS, is_rough=False)
    graph.tolerances[scales] = tolerances
    return Adjusted(site._replace(graph=graph), parts, suspects)


def _require_a_scale(site: Site, briefing: Briefing) -> None:
    listed = {each.name for each in site.subjects}.intersection(briefing.fixed_anchors)
    if not (site.has_scale or len(listed) > 1):
        raise InputError(
            "nothing fixes the map's scale: give --tag-size, list two anchors, or record odometry"
        )


def _without_mistakes(
    site: Site, drives: list[tuple[str, Drive]], briefing: Briefing
) -> Work[tuple[Graph, list[Suspect]]]:
    """A mistake in a robot's set-up is named, and its fitted value used."""
    graph, suspects = site.graph, []
    unlisted = replace(briefing, fixed_anchors={})
    for robot in dict(drives):
        whole = max((each for name, each in drives if name == robot), key=lambda d: len(d.images))
        if not whole.images:
            continue
        last = whole.images[min(len(whole.images), _EXAMINED_IMAGES) - 1]
        stretch = whole.stretch(whole.images[0].stamp, last.stamp, without=dict(drives))
        if not (stretch.images and (sample := build([(robot, stretch)], briefing)).has_scale):
            continue
        listing = listing_of(sample, unlisted, 1.0)
        free, ranked = yield from first_look(sample, listing)
        if ranked[0].is_usual(usual_misfit(sample)):
            continue
        ranked = yield from examine(sample, listing, free, ranked)
        if not (verdict := verdict_on(ranked, sample, briefing)).plausible:
            continue
        best = ranked[0]
        if best.candidate.mistake is Mistake.NONE:
            continue
        suspects += verdict.suspects or suspects_of(best, sample, briefing)
        guess = Guess(best.graph.calibrations[best.candidate.freed], best.turn)
        for candidate in candidates_of(site):
            if candidate.mistake is best.candidate.mistake and candidate.whose(
                site
            ) == best.candidate.whose(sample):
                graph = candidate.applied(graph, guess)
    return graph, suspects


def _with_sightings_of_robots(graph: Graph, parts: np.ndarray, views: Views, more: Views) -> Views:
    part = parts_of_nodes(graph, parts)
    more = rows_of(more, part[more.observers] == part[more.targets])
    return Views(*map(np.concatenate, zip(views, more, strict=True)))
