"""Gives a fitted graph its frame: that of tf, of the listed anchors, or of the first pose."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.readings import Vector
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.bundle.alignment import applied, plain_alignment
from bearing_localization.geometry.bundle.graph import YAW, Graph, Motion, rows_of
from bearing_localization.geometry.bundle.listing import Listing, listed_nodes, ways_to_lay
from bearing_localization.geometry.bundle.solver import Work, fit
from bearing_localization.protocols.diagnosis.advice import anchor_suspects, suspects_of
from bearing_localization.protocols.diagnosis.candidates import Mistake
from bearing_localization.protocols.diagnosis.examination import examine_map
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.anchors import listing_of
from bearing_localization.sensing.drives.building import Site
from bearing_localization.survey.joining import parts_of_nodes
from bearing_localization.survey.placing import placing_of

_LEAST_LISTED_SIGMA_M = 0.005
# Up to this share, the list corrects the scale of a map that has only that of odometry.
_ODOMETRY_ERROR = 0.2
# Of a SLAM pose, with allowance for its neighbours' erring alike.
_TF_SIGMA_M = 0.2
_TF_OUTLIER_M, _LEAST_TF_EXTENT_M = 0.5, 0.5
# A listed anchor does not fit beyond this many σ of the list and of the survey together.
_MISFIT_SIGMAS, _SURVEY_SIGMA_M = 4.0, 0.03


class Framed(NamedTuple):
    graph: Graph
    """Without the sightings of the tracks that are not in the frame."""
    tracks: np.ndarray
    """Whether each is in it."""
    is_free: bool
    """Whether only the first pose holds the frame."""
    suspects: list[Suspect]


def by_first_pose(site: Site, parts: np.ndarray, briefing: Briefing) -> Framed:
    """Of the part with most landmarks. With a compass, the axes stay those of the compass."""
    graph = site.graph
    part = parts_of_nodes(graph, parts)[len(graph.stamps) :]
    tracks = parts == np.bincount(part, minlength=1).argmax()
    first = int(np.searchsorted(graph.robots, tracks.argmax()))
    nose = graph.rotations()[first, :, 0]
    has_compass = briefing.for_robot(site.robots[tracks.argmax()]).settings.compass
    yaw = graph.nodes[first, YAW] if has_compass else np.arctan2(nose[1], nose[0])
    graph.move(slice(None), 0.0, -graph.positions[first])
    graph.move(slice(None), -yaw, np.zeros(3))
    return Framed(_only(graph, tracks), tracks, True, [])


def by_tf(
    site: Site, parts: np.ndarray, on_tf: dict[str, list[tuple[float, Vector]]], briefing: Briefing
) -> Work[Framed]:
    graph, tracks = site.graph, np.zeros(len(parts), bool)
    told = np.full((len(graph.nodes), 3), np.nan)
    for track, robot in enumerate(site.robots):
        if rows := sorted(on_tf.get(robot, ())):
            times, places = map(np.array, zip(*rows, strict=True))
            keyframes = np.flatnonzero(graph.robots == track)
            columns = [
                np.interp(graph.stamps[keyframes], times, x, np.nan, np.nan) for x in places.T
            ]
            told[keyframes] = np.column_stack(columns)
    of_nodes, axes = parts_of_nodes(graph, parts), np.array([1, 1, briefing.dimension == 3])
    for part in np.unique(parts):
        held = np.flatnonzero((of_nodes == part) & np.isfinite(told).all(axis=1))
        if not len(held) or np.ptp(graph.positions[held, :2], axis=0).max() < _LEAST_TF_EXTENT_M:
            continue
        for _ in range(3):  # A localizer may have been wrong at its start.
            way = plain_alignment(graph.positions[held], told[held])
            misses = np.linalg.norm(
                (applied(way, graph.positions[held]) - told[held]) * axes, axis=1
            )
            held = held[misses <= max(_TF_OUTLIER_M, 2 * np.median(misses))]
        graph.move(of_nodes == part, way.yaw, way.shift * axes)
        graph.held_at[held, :YAW] = told[held] * axes
        graph.holds[held, :YAW] = np.maximum(graph.holds[held, :YAW], axes / _TF_SIGMA_M)
        tracks |= parts == part
    if not tracks.any():
        raise InputError(
            f"tf has no {briefing.settings.frame} → odom for a robot that moves: record /tf while "
            "SLAM or AMCL runs, or leave out --frame-from-tf"
        )
    yield from fit(graph := _only(graph, tracks), 5, is_rough=False)
    return Framed(graph, tracks, False, [])


def by_listed_anchors(site: Site, parts: np.ndarray, briefing: Briefing) -> Work[Framed | None]:
    """None where those that were seen do not fix a frame."""
    graph, listing = site.graph, listing_of(site, briefing, _LEAST_LISTED_SIGMA_M)
    of_nodes, tracks = parts_of_nodes(graph, parts), np.zeros(len(parts), bool)
    is_placed = np.zeros(len(graph.nodes), bool)
    for part in np.unique(parts):
        alone = _only(graph, parts == part)
        is_placed[list(placing_of(alone, site, briefing.dimension).nodes.values())] = True
        alone.subjects = np.where(is_placed, graph.subjects, -1)
        ways = ways_to_lay(alone, listing, is_scaled=True) if not len(alone.squares.targets) else []
        if site.has_scale and not (ways and abs(math.log(ways[0].scale)) < _ODOMETRY_ERROR):
            ways = ways_to_lay(alone, listing)
        for way in ways[:1]:
            graph.positions[of_nodes == part] *= way.scale
            scales = graph.motion_index(np.flatnonzero(parts == part))[:, Motion.TRAVEL]
            graph.calibrations[scales] = (
                1 + graph.calibrations[scales]
            ) / way.scale**site.has_scale - 1
            graph.move(of_nodes == part, way.yaw, way.shift * [1, 1, listing.has_heights])
            tracks |= parts == part
    if not tracks.any():
        return None
    graph, subjects = _only(graph, tracks), graph.subjects
    graph.subjects = np.where(is_placed, subjects, -1)  # A misread id is not held against the list.
    best = (yield from examine_map(graph, listing))[0]
    best.graph.subjects[: len(subjects)] = subjects
    suspects, offsets = suspects_of(best, site, briefing), best.offsets
    if best.candidate.mistake is Mistake.ROUGH:
        limit = _MISFIT_SIGMAS * np.hypot(listing.sigma, _SURVEY_SIGMA_M)
        wrong = [n for n, way in offsets.ways.items() if np.linalg.norm(way) > limit]
        suspects[1:] = anchor_suspects(offsets, site, briefing, wrong) or suspects[1:]
    return Framed(best.graph, tracks, False, suspects)


def by_one_anchor(framed: Framed, site: Site, briefing: Briefing) -> bool:
    """A lone listed anchor gives the origin, and the first pose still gives the axes."""
    graph = framed.graph
    listing: Listing = listing_of(site, briefing, _LEAST_LISTED_SIGMA_M)
    for node in listed_nodes(graph, listing)[:1]:
        shift = listing.places[graph.subjects[node]] - graph.positions[node]
        graph.move(slice(None), 0.0, shift * [1, 1, listing.has_heights])
        return True
    return False


def _only(graph: Graph, tracks: np.ndarray) -> Graph:
    graph, is_kept = graph.copy(), tracks[graph.robots]
    graph.rays, graph.squares = (
        rows_of(v, is_kept[v.observers]) for v in (graph.rays, graph.squares)
    )
    return graph
