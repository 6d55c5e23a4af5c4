"""The network that a fleet's latest sightings make, for the monitor to analyse."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from bearing_localization.fleet.network import Network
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
    landmark = Watched()
    bearings, is_approximate = [], len(anchors) > len(briefing.fixed_anchors)
    for name, robot in robots.items():
        if is_silent(name) or name not in usable:
            continue
        for target, ray in robot.rays.items():
            other = robots.get(target, landmark)
            if target not in usable or target in robot.unheard or name in other.unheard:
                continue
            direction = np.array(ray.direction)
            offset = ray.offset + _moved(other, ray.stamp, now) - _moved(robot, ray.stamp, now)
            if offset.any():
                is_approximate = True
                if name in located and target in located:
                    reach = np.linalg.norm(located[target] - located[name] - offset)
                    direction = offset + reach * direction
            if direction.any():
                bearings.append((name, target, direction.tolist()))
    settings = briefing.settings.of_noisiest(briefing.own_settings)
    network = Network.build(
        {name: position.tolist() for name, position in anchors.items()},
        bearings,
        followers=[name for name in robots if name not in anchors],
        bearing_sigma_deg=settings.bearing_sigma_deg,
        bearing_max_error_deg=settings.bearing_max_error_deg,
        share_bearings=settings.share_bearings,
    )
    return network, is_approximate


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


def _moved(robot: Watched, since: float, now: float) -> np.ndarray:
    return np.multiply(robot.velocity or (0.0,), now - since)
