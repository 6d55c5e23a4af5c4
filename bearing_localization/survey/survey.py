"""The survey: from a recording to a map, and all that is to be said of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.names import some_of
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.bundle.solver import Work
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.anchors import lever_of
from bearing_localization.sensing.drives.building import Site
from bearing_localization.survey import framing
from bearing_localization.survey.adjustment import Adjusted, adjust
from bearing_localization.survey.calibrations import calibrations_of
from bearing_localization.survey.joining import parts_of_nodes
from bearing_localization.survey.paths import longest_blind_stretch, path_of
from bearing_localization.survey.placing import placing_of
from bearing_localization.survey.precision import precision_of
from bearing_localization.survey.recording import Recording

_LEAST_SIGMA_M, _LEAST_FACING_SIGMA = 0.005, math.radians(0.7)
_LARGEST_FACING_SIGMA = math.radians(6)
_LONGEST_BLIND_M = 4.0
_LEAST_WAY_M = 0.3


class Anchor(NamedTuple):
    position: np.ndarray
    covariance: np.ndarray

    @property
    def sigma(self) -> float:
        return math.sqrt(self.covariance.trace())


class Weakness(NamedTuple):
    place: np.ndarray
    advice: str


@dataclass
class Survey:
    anchors: dict[str, Anchor]
    facings: dict[str, np.ndarray]
    """By label, of the tags whose facing is well known."""
    anchor_sigma_m: float
    """The error against near anchors, which is the one that a robot meets."""
    anchor_sigma_deg: float
    unplaced: dict[str, str]
    calibrations: dict[str, dict[str, object]]
    paths: dict[str, np.ndarray]
    weaknesses: list[Weakness]
    suspects: list[Suspect]
    warnings: list[str]


def survey(recording: Recording, fleet: Fleet, frame_from_tf: bool = False) -> Work[Survey]:
    briefing, rng = Briefing.of(fleet), np.random.default_rng(0)
    _require_sightings(recording)
    adjusted = yield from adjust(recording.drives, briefing, rng)
    warnings = recording.faults.summary()
    framed = yield from _frame(adjusted, recording, briefing, frame_from_tf, warnings)
    site, graph, d = adjusted.site, framed.graph, briefing.dimension
    placing = placing_of(graph, site, d)
    _require_a_map(adjusted.site, placing.nodes, placing.unplaced)
    precision = precision_of(graph, np.array(list(placing.nodes.values())), d, framed.is_free, rng)

    anchors: dict[str, Anchor] = {}
    facings, rotations = {}, graph.rotations()
    is_faced = precision.facing_sigmas < _LARGEST_FACING_SIGMA
    is_faced &= [bool(site.subjects[number].label) for number in placing.nodes]
    for row, (number, node) in enumerate(placing.nodes.items()):
        subject = site.subjects[number]
        place = graph.positions[node] - lever_of(subject, briefing)
        anchor = Anchor(place[:d], precision.covariances[row])
        if anchor.sigma < anchors.get(subject.name, anchor).sigma or subject.name not in anchors:
            anchors[subject.name] = anchor
        if is_faced[row]:
            facings[subject.label] = rotations[node]
    paths: dict[str, list[np.ndarray]] = {}
    for track in np.flatnonzero(framed.tracks).tolist():
        paths.setdefault(site.robots[track], []).append(path_of(graph, track))
    unseen = {tag.name for tag in recording.tags.values()} - briefing.roster - anchors.keys()
    of_facings = _rms(precision.facing_sigmas[is_faced])
    return Survey(
        anchors,
        facings,
        max(_rms(precision.local_sigmas), _LEAST_SIGMA_M),
        math.degrees(max(of_facings, _LEAST_FACING_SIGMA)),
        dict.fromkeys(sorted(unseen), "it was never seen: drive past it") | placing.unplaced,
        calibrations_of(site._replace(graph=graph), precision.calibration_sigmas),
        {robot: np.vstack(pieces) for robot, pieces in paths.items()},
        _weaknesses(anchors, *longest_blind_stretch(graph, framed.tracks)),
        sorted({s[:2]: s for s in adjusted.suspects + framed.suspects + placing.suspects}.values()),
        warnings + _of_other_parts(adjusted, framed.tracks),
    )


def _frame(
    adjusted: Adjusted, recording: Recording, briefing: Briefing, from_tf: bool, warnings: list[str]
) -> Work[framing.Framed]:
    site, parts, _ = adjusted
    if from_tf:
        return (yield from framing.by_tf(site, parts, recording.on_tf, briefing))
    if framed := (yield from framing.by_listed_anchors(site, parts, briefing)):
        return framed
    if not site.has_scale:
        raise InputError(
            "the listed anchors were not seen well enough to fix the map's scale: give "
            "--tag-size, or record odometry"
        )
    framed = framing.by_first_pose(site, parts, briefing)
    if framing.by_one_anchor(framed, site, briefing):
        warnings.append("one listed anchor gives only the origin, so the first pose gives the axes")
    elif briefing.fixed_anchors:
        raise InputError(
            f"none of the listed anchors, such as {min(briefing.fixed_anchors)}, was placed, so "
            "their frame is unknown: give their ids under tags, drive past two, or unlist them"
        )
    return framed


def _require_sightings(recording: Recording) -> None:
    if not any(drive.images for _, drive in recording.drives):
        faults = recording.faults
        worst = max(faults.counts, key=faults.counts.__getitem__, default=None)
        cure = "record the detector's topic and camera_info while the robot drives past the tags"
        raise InputError(faults.details()[worst] if worst else f"no tag was seen: {cure}")


def _require_a_map(site: Site, nodes: dict[int, int], unplaced: dict[str, str]) -> None:
    graph = site.graph
    ways = [
        np.ptp(graph.positions[: len(graph.stamps)][graph.robots == n], axis=0)
        for n in range(len(graph.tracks))
    ]
    turns = [np.ptp(track.sums[:, -1]) for track in graph.tracks]
    if max(np.max(ways), *turns) < _LEAST_WAY_M or (np.max(ways) < _LEAST_WAY_M and not nodes):
        raise InputError("no robot moves in the bag: record a drive past all tags, and back")
    if not nodes:
        name, reason = next(iter(unplaced.items()), ("", "only robots were seen"))
        raise InputError(f"no anchor could be placed; {f'as for {name}, ' * bool(name)}{reason}")


def _of_other_parts(adjusted: Adjusted, tracks: np.ndarray) -> list[str]:
    (site, parts, _), lines = adjusted, []
    of_nodes, subjects = parts_of_nodes(site.graph, parts), site.graph.subjects
    kept = set(subjects[np.isin(of_nodes, parts[tracks])])
    for part in np.unique(parts[~tracks]):
        apart = set(subjects[of_nodes == part]) - kept
        if names := sorted({site.subjects[number].name for number in apart}):
            listed = some_of(names)
            lines.append(
                f"the site has a second part, with {listed}, that no sighting links to the first: "
                "record a drive from one into the other"
            )
    mapped = {site.robots[track] for track in np.flatnonzero(tracks)}
    unmapped = sorted(set(site.robots) - mapped)
    return lines + [
        f"no sighting ties {robot}'s drive to the map, so it has no path" for robot in unmapped
    ]


def _weaknesses(anchors: dict[str, Anchor], blind_m: float, middle: np.ndarray) -> list[Weakness]:
    name = max(anchors, key=lambda name: anchors[name].sigma)
    place, sigma = anchors[name].position, anchors[name].sigma
    line = f"{name} is known least well, to {sigma:.2g} m: drive a loop that passes it closely"
    found = [Weakness(place, line)]
    if blind_m > _LONGEST_BLIND_M:
        x, y = middle[:2]
        line = (
            f"for {blind_m:.0f} m no tag was in view: add one that is seen from ({x:.1f}, {y:.1f})"
        )
        found.append(Weakness(middle, line))
    return found


def _rms(values: np.ndarray) -> float:
    return math.sqrt(values @ values / max(len(values), 1))
