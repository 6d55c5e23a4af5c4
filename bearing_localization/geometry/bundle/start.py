"""Values to start a fit from: paths by dead reckoning, and landmarks where the views put them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import turned
from bearing_localization.geometry.bundle.factors import Factors
from bearing_localization.geometry.bundle.graph import YAW, Graph, Lens, Motion, Views, euler
from bearing_localization.geometry.directions import lengths, projectors, unit
from bearing_localization.geometry.probability import CLEAR

# How much a view's likelier pose counts, beside the outline that both of its poses have.
_PERSPECTIVE_SHARE = 0.02
_FACING_ALLOWANCE = np.radians(6)


class Seen(NamedTuple):
    """Views in the frame of the nodes."""

    origins: np.ndarray
    gaps: np.ndarray
    facings: np.ndarray


def seen_by(graph: Graph, views: Views) -> Seen:
    """With the calibrations, but for a lens's distortion."""
    lens = graph.calibrations[graph.lens_index(views.sensors)]
    bodies = graph.rotations()[views.observers]
    sensors = bodies @ views.mounts @ euler(lens[:, Lens.YAW : Lens.X])[0]
    gaps = np.exp(graph.calibrations[-1]) * views.gaps
    gaps[:, :2] -= lens[:, Lens.CENTRE_X : Lens.DISTORTION] * gaps[:, 2:]
    gaps[:, 2] *= np.exp(lens[:, Lens.FOCAL])
    origins = graph.positions[views.observers] + turned(bodies, views.eyes + lens[:, Lens.X :])
    return Seen(origins, turned(sensors, gaps), sensors @ views.facings)


def start(graph: Graph) -> None:
    """Each robot sets out from the origin."""
    _dead_reckon(graph)
    if not graph.steps.has_odometry.all():
        _bridge(graph)
    place_landmarks(graph)
    face_landmarks(graph)


def place_landmarks(graph: Graph) -> None:
    """A ray counts across itself, and along itself only where nothing else does."""
    information, pulls = _moments(graph, along=1e-4)
    placed = np.flatnonzero(information.any(axis=(1, 2)))
    graph.positions[placed] = np.linalg.solve(information[placed], pulls[placed, :, None])[..., 0]
    views = graph.rays
    origins, gaps, _ = seen_by(graph, views)
    ahead = ((graph.positions[views.targets] - origins) * gaps).sum(axis=1) / lengths(gaps) ** 2
    is_behind = (ahead < 0.05) & (views.targets >= len(graph.stamps))
    graph.positions[views.targets[is_behind]] = (origins + gaps)[is_behind]


def spreads(graph: Graph) -> np.ndarray:
    """For each node, the σ of its place in its worst direction, if the keyframes were exact."""
    least = np.linalg.eigvalsh(_moments(graph, along=0.0, is_placed=True)[0])[:, 0]
    return np.maximum(least, 1e-12) ** -0.5


def face_landmarks(graph: Graph, listed: Mapping[int, np.ndarray] | None = None) -> None:
    """Of all poses that a tag's views offer, the one that best fits their outlines.

    A `listed` one is taken unless it fits clearly worse.
    """
    views = graph.squares
    is_landmark = views.targets >= len(graph.stamps)
    targets, (_, gaps, facings) = views.targets[is_landmark], seen_by(graph, views)
    gaps, facings, sides = gaps[is_landmark], facings[is_landmark], _sides(views)[is_landmark]
    weights = ((sides / lengths(gaps) / views.sigmas[is_landmark, 1]) ** 2 / 2)[:, None, None]
    across = projectors(unit(gaps))
    metrics = weights * (across + _PERSPECTIVE_SHARE * np.eye(3))
    quadratic, linear = np.zeros((len(graph.nodes), 3, 3)), np.zeros((len(graph.nodes), 3, 2))
    np.add.at(quadratic, targets, metrics)
    np.add.at(linear, targets, metrics @ facings[..., 1:])

    def cost(nodes: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        axes = rotations[..., 1:]
        return (axes * (quadratic[nodes] @ axes - 2 * linear[nodes])).sum(axis=(1, 2))

    mirrored = (2 * across - np.eye(3)) @ facings * [-1, 1, 1]
    nodes, offers = np.tile(targets, 2), np.concatenate([facings, mirrored])
    offer_costs = cost(nodes, offers)
    if listed:
        given, rotations = np.array(list(listed)), np.array(list(listed.values()))
        allowance = CLEAR**2 + _FACING_ALLOWANCE**2 * quadratic[given].trace(axis1=1, axis2=2) / 2
        offer_costs = np.append(offer_costs, cost(given, rotations) - allowance)
        nodes, offers = np.append(nodes, given), np.concatenate([offers, rotations])
    order = np.lexsort((offer_costs, nodes))
    best = order[np.unique(nodes[order], return_index=True)[1]]
    graph.bases[nodes[best]], graph.nodes[nodes[best], YAW:] = offers[best], 0.0


def _sides(views: Views) -> np.ndarray:
    return lengths(views.arms[:, 1] - views.arms[:, 0])


def _moments(graph: Graph, along: float, is_placed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    information, pulls = np.zeros((len(graph.nodes), 3, 3)), np.zeros((len(graph.nodes), 3))
    for views in (graph.rays, graph.squares):
        origins, gaps, _ = seen_by(graph, views)
        if is_placed:
            gaps = graph.positions[views.targets] - origins
        sigmas = views.sigmas * graph.levels[:2]
        ranges, shares = lengths(gaps), np.full(len(gaps), along)
        if views is graph.squares:
            shares = (sigmas[:, 0] / sigmas[:, 1] * _sides(views) / ranges) ** 2
        across = projectors(unit(gaps))
        each = across + shares[:, None, None] * (np.eye(3) - across)
        each *= ((views.targets >= len(graph.stamps)) / (sigmas[:, 0] * ranges) ** 2)[:, None, None]
        np.add.at(information, views.targets, each)
        np.add.at(pulls, views.targets, turned(each, origins + gaps))
    return information, pulls


def _dead_reckon(graph: Graph) -> None:
    (then, _, since), steps, count = Factors(graph).reckoned, graph.steps, len(graph.stamps)
    first, second = steps.starts, steps.starts + 1
    motion = graph.calibrations[graph.motion_index(graph.robots[first])]
    change = then[second] - then[first]
    slips = change[:, -1] * (1 / (1 + motion[:, Motion.TURN]) - 1)
    slips += motion[:, Motion.BEND] * steps.aheads
    slips += motion[:, Motion.DRIFT] * (graph.stamps[second] - graph.stamps[first])
    origins = np.searchsorted(graph.robots, graph.robots)

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((count, *values.shape[1:]))
        sums[second] = values
        sums = sums.cumsum(axis=0)
        return sums - sums[origins]

    yaws = summed(slips)
    halfway = euler(np.outer(yaws[first] + yaws[second], [0.5, 0.0, 0.0]))[0]
    ways = turned(halfway, change[:, :YAW]) / (1 + motion[:, Motion.TRAVEL, None])
    graph.positions[:count] = summed(ways)
    graph.nodes[:count, YAW:] = np.outer(yaws, [1, 0, 0]) - since[:, ::-1]
    graph.held_at[:count] = graph.nodes[:count]


def _bridge(graph: Graph) -> None:
    """Across a step without odometry, the tags that both ends see give the way."""
    views, gaps = graph.squares, seen_by(graph, graph.squares)
    at = gaps.origins + gaps.gaps
    bounds = np.searchsorted(views.observers, np.arange(len(graph.stamps) + 1))
    is_open = np.zeros(len(graph.stamps), bool)
    is_open[graph.steps.starts[~graph.steps.has_odometry] + 1] = True
    known: dict[int, np.ndarray] = {}
    shift = np.zeros(3)
    for keyframe, robot in enumerate(graph.robots):
        if keyframe and robot != graph.robots[keyframe - 1]:
            shift = np.zeros(3)
        rows = range(bounds[keyframe], bounds[keyframe + 1])
        offers = [known[views.targets[n]] - at[n] for n in rows if views.targets[n] in known]
        if is_open[keyframe] and offers:
            shift = np.median(offers, axis=0)
        graph.positions[keyframe] += shift
        known.update({views.targets[n]: at[n] + shift for n in rows})
