"""The network that a fleet's latest sightings make, for the monitor to analyse."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bearing_localization.fleet.network import Network
from bearing_localization.geometry.directions import unit
from bearing_localization.monitor.watched import Watched
from bearing_localization.sensing.briefing import Briefing


def live_network(
    briefing: Briefing,
    robots: Mapping[str, Watched],
    is_silent: Callable[[str], bool],
    now: float,
) -> tuple[Network, bool]:
    """Also says whether the network leans on estimates, which makes its bounds approximate."""
    located = dict(briefing.fixed_anchors)
    for name, robot in robots.items():
        if robot.estimate is not None and briefing.has_fix(robot.estimate.covariance):
            located.setdefault(name, robot.estimate.position)
    anchors = {**briefing.moving_anchors, **briefing.fixed_anchors}
    anchors.update((name, located[name]) for name in briefing.moving_anchors if name in located)
    anchors |= _placed_by_corners(located, set(anchors), robots, now)
    usable = set(briefing.fixed_anchors) | {
        name for name in robots if not is_silent(name) and (name in located or name not in anchors)
    }
    network = Network.build(
        {name: position.tolist() for name, position in anchors.items()},
        followers=[name for name in robots if name not in anchors],
        share_bearings=briefing.settings.share_bearings,
    )
    numbers, landmark = {name: number for number, name in enumerate(network.names)}, Watched()
    rows = [
        (numbers[name], numbers[target], now - ray.stamp, *ray.direction, *ray.offset)
        for name, robot in robots.items()
        if name in usable and not is_silent(name)
        for target, ray in robot.rays.items()
        if target in usable
        and not (target in robot.unheard or name in robots.get(target, landmark).unheard)
    ]
    d = briefing.dimension
    ends, ages, directions, offsets = np.hsplit(np.reshape(rows, (-1, 3 + 2 * d)), [2, 3, 3 + d])
    observers, targets = ends.T.astype(int)
    places = np.array([located.get(name, np.full(d, np.nan)) for name in network.names])
    velocities = np.array([robots.get(n, landmark).velocity or (0.0,) * d for n in network.names])
    # A ray stays where it was made, while its ends move on.
    offsets = offsets + ages * (velocities[targets] - velocities[observers])
    reaches = np.linalg.norm(places[targets] - places[observers] - offsets, axis=1, keepdims=True)
    is_offset = offsets.any(axis=1, keepdims=True)
    directions = np.where(
        is_offset & ~np.isnan(reaches), offsets + reaches * directions, directions
    )
    kept = directions.any(axis=1)
    network = replace(
        network,
        sightings=ends[kept].astype(int),
        directions=unit(directions[kept]),
        **briefing.settings.bearing_errors(network.names, briefing.own_settings),
    )
    return network, len(anchors) > len(briefing.fixed_anchors) or bool(is_offset.any())


def _placed_by_corners(
    located: Mapping[str, np.ndarray], anchors: set[str], robots: Mapping[str, Watched], now: float
) -> dict[str, np.ndarray]:
    """With its range, one sighting of a known place pins a robot down as well as an anchor is."""
    ranged = {
        name: {each.target for each in digest.rangings}
        for name, robot in robots.items()
        if name in located and (digest := robot.fresh_digest(now))
    }
    known = set(anchors)
    while found := {name for name in ranged.keys() - known if ranged[name] & known}:
        known |= found
    return {name: located[name] for name in ranged if name in known - anchors}


def connected_to_anchors(network: Network) -> set[str]:
    reached = np.arange(len(network.names)) < network.anchor_count
    while (frontier := network.sightings[np.diff(reached[network.sightings])[:, 0]]).size:
        reached[frontier] = True
    return {network.names[node] for node in np.flatnonzero(reached)}
