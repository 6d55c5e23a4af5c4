"""Scenes played to a monitor, with digests packed as they are on the network."""

import math
from typing import NamedTuple

import numpy as np
from scenes import START, STEP

from bearing_localization.fleet.readings import TruePosition
from bearing_localization.monitor.monitor import Monitor, Review
from bearing_localization.protocols.digest import pack
from bearing_localization.sim.links import LinkedFleet


class Second(NamedTuple):
    time: float
    review: Review
    errors: dict

    @property
    def suspects(self):
        return {f"{each.name} {each.part}": each.detail for each in self.review.report.suspects}

    def state(self, name="r0"):
        return self.review.robots[name].state


def feed(scene, monitor, seed=0, publish=lambda t, name, estimate: estimate):
    """Yields the time and the true errors, whenever the monitor is due for a review."""
    linked, truth = LinkedFleet(scene.fleet), {}
    for time, robot, content in scene.arrivals(seed):
        while (now := START + linked.rounds * STEP) < time:
            errors = {}
            for name, (estimate, _) in linked.step_anchors_first(now).items():
                monitor.hear(now, name, estimate := publish(now - START, name, estimate))
                errors[name] = math.dist(estimate.position, truth[name][: len(estimate.position)])
            if linked.rounds % 10 == 0:
                for name in linked.robots:
                    monitor.take_digest(now, name, pack(linked.robots[name].digest(now)))
                yield now, errors
        if isinstance(content, TruePosition):
            truth[robot] = np.array(content.position)
        else:
            linked.robots[robot].sense(time, content)


def watch(scene, **options):
    monitor = Monitor(scene.fleet)
    seconds = feed(scene, monitor, **options)
    return [Second(now - START, monitor.review(now), errors) for now, errors in seconds]
