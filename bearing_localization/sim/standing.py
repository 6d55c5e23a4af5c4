"""A fleet that stands still, and repeats the same sightings in every round."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import Bearing, Estimate
from bearing_localization.fleet.settings import default_max_error
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sim.links import LinkedFleet
from bearing_localization.sim.random_networks import perturb

_NEVER_S = 3600.0


def sightings_of(network: Network) -> list[tuple[str, str, tuple[float, ...]]]:
    """As measured or, for a plan, exact. Repeats of one observer and target are averaged."""
    pairs, directions = network.bearings()
    if not len(pairs):
        raise InputError("nobody sees anybody: add `bearings`, or `edges` with `truth`")
    unique, group = np.unique(pairs, axis=0, return_inverse=True)
    sums = np.zeros((len(unique), network.dimension))
    np.add.at(sums, group.ravel(), directions)
    return [
        (network.names[observer], network.names[target], tuple(direction))
        for (observer, target), direction in zip(unique.tolist(), sums.tolist(), strict=True)
    ]


def with_bearing_errors(fleet: Fleet, sigma_deg: float, seed: int) -> Fleet:
    """Give each sighting an error that stays, as in the paper's second experiment."""
    pairs, directions = fleet.network.bearings()
    noisy = perturb(directions, sigma_deg, np.random.default_rng(seed))
    sigma = max(sigma_deg, fleet.settings.bearing_sigma_deg)
    worst = max(default_max_error(sigma_deg), fleet.settings.bearing_max_error_deg)
    noisy_fleet = replace(fleet, network=replace(fleet.network, sightings=pairs, directions=noisy))
    return noisy_fleet.with_settings(bearing_sigma_deg=sigma, bearing_max_error_deg=worst)


def random_starts(fleet: Fleet, seed: int | None) -> dict[str, np.ndarray]:
    """Anywhere within the anchors' span of their centre, on each axis."""
    briefing, rng = Briefing.of(fleet), np.random.default_rng(seed)
    return {
        name: briefing.centre + rng.uniform(-1, 1, briefing.dimension) * briefing.span
        for name in fleet.network.followers
    }


def patient_links(
    fleet: Fleet,
    loss: float = 0.0,
    delay: int = 0,
    seed: int = 0,
    starts: dict[str, np.ndarray] | None = None,
) -> LinkedFleet:
    """No neighbour leaves a standing fleet, so none is timed out, however bad the links."""
    return LinkedFleet(fleet.with_settings(neighbour_timeout_s=_NEVER_S), loss, delay, seed, starts)


def rounds_of(fleet: Fleet, linked: LinkedFleet) -> Iterator[dict[str, Estimate]]:
    """Every robot's estimate after each round, without end."""
    frame, sightings = fleet.settings.frame, sightings_of(fleet.network)
    exact = np.zeros((fleet.network.dimension,) * 2)
    while True:
        now = (linked.rounds + 1) / fleet.settings.rate_hz
        for observer, target, direction in sightings:
            linked.robots[observer].sense(now, Bearing(now, frame, target, direction))
        for name, position in linked.briefing.moving_anchors.items():
            linked.robots[name].sense(now, Estimate(now, frame, position, exact))
        yield {name: output.estimate for name, output in linked.step(now).items()}
