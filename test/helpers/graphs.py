"""A site's drive as a graph, by the way that a survey takes."""

from collections import deque
from dataclasses import replace

from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.building import build
from bearing_localization.survey.recording import record


def finish(work):
    results = []

    def run():
        results.append((yield from work))

    deque(run(), maxlen=0)
    return results[0]


def site_of(scene, fleet=None, arrivals=None):
    fleet = fleet or scene.fleet
    drives = record([arrivals or scene.arrivals()], fleet).drives
    return build(drives, briefing := Briefing.of(fleet)), briefing


def listed_as(fleet, change):
    """With other positions of its anchors."""
    positions = change(fleet.network.anchor_positions.copy())
    return replace(fleet, network=replace(fleet.network, anchor_positions=positions))
