"""Examines a robot's recent drive again and again, a little in each round."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Estimate
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.bundle.solver import Work
from bearing_localization.geometry.rotations import yaw_of
from bearing_localization.protocols.diagnosis.candidates import Mistake
from bearing_localization.protocols.diagnosis.examination import (
    Explanation,
    examine,
    first_look,
    usual_misfit,
)
from bearing_localization.protocols.diagnosis.offsets import Offsets
from bearing_localization.protocols.diagnosis.verdict import Verdict, verdict_on
from bearing_localization.protocols.estimator import Context
from bearing_localization.sensing.cameras import Sighting
from bearing_localization.sensing.drives.anchors import listing_of
from bearing_localization.sensing.drives.building import Site, build
from bearing_localization.sensing.drives.drive import Drive, Spacing

_SPACING = Spacing(metres=0.3, radians=0.2, seconds=0.3, views=3)
_MOST_IMAGES, _MOST_S = 60, 300.0
_MOST_SQUARES, _MOST_RAYS = 4, 8
"""Of one image."""
# In `effort_of`: for each second, which is about half a core; and for one round at most.
_EFFORT, _MOST_EFFORT = 50_000, 5_000
# Looks at a set-up that has long been fine take this much in a second.
_ROUTINE_EFFORT = 250
# But an anchor is looked at so soon after it is first seen.
_FIRST_LOOK_S = 1.5
# The rest between searches grows: faster where they find nothing, or nothing new.
_FIRST_REST_S, _LONGEST_REST_S, _OPEN_GROWTH, _SETTLED_GROWTH = 0.3, 300.0, 1.5, 3.0
_LEAST_SIGMA_M = 0.015
_RECENT_KEYFRAMES = 6
_LEAST_OF_BEARINGS = 40
_SAME_SHARE, _SAME_M = 0.15, 0.15


class Doubt(NamedTuple):
    """How far from the published pose the plausible explanations put the robot."""

    metres: float = 0.0
    radians: float = 0.0


class Examiner:
    def __init__(self, context: Context) -> None:
        self.set_up: list[Suspect] = []
        """The mistake that has been found."""
        self.wrong_anchors: dict[str, Suspect] = {}
        self.pull = 0.0
        """How far the latest of them may have drawn the robot, in metres."""
        self.causes: list[str] = []
        """The plausible mistakes, while none has been singled out."""
        self.doubt = Doubt()
        self.lag: float | None = None
        """Once it has been found, until it is taken."""
        self._context, self._drive = context, Drive(_SPACING, _MOST_IMAGES, _MOST_S)
        self._published: deque[tuple[float, ...]] = deque(maxlen=4 * _MOST_IMAGES)
        self._work: Work[None] | None = None
        self._is_searching = self._was_in_vain = False
        self._began_at = math.inf
        self._now = self._look_at = self._search_at = -math.inf
        self._images_seen = self._effort = 0
        self._met: set[str] = set()
        self._rest_s = _FIRST_REST_S
        self._usual_misfit = 0.0
        self._blamed: list[tuple[str, str]] = []
        self._ways: dict[str, np.ndarray] = {}
        """From their listed places to where the wrong anchors were last found."""
        self._credit = 0.0

    @property
    def is_unsure(self) -> bool:
        """Whether the set-up may be why sightings miss. Nothing else should then be blamed."""
        may_find = self._is_searching and not self._was_in_vain
        return may_find or bool(self.causes) or any(s.part != "timing" for s in self.set_up)

    def forget_drive(self) -> None:
        self._drive, self._work = Drive(_SPACING, _MOST_IMAGES, _MOST_S), None
        self._is_searching, self._images_seen = False, 0

    def update(self, now: float, estimate: Estimate | None) -> None:
        """`estimate` is the filter's, without `doubt`."""
        context, drive, self._now = self._context, self._drive, now
        drive.follow(now, context.sensors, self._of_anchors(context.sensors.sightings.take_raw()))
        self._note(estimate)
        is_new = drive.images and drive.image_count > self._images_seen
        if self._work is None and is_new and now >= self._look_at:
            self._work, self._credit, self._effort = self._examine(), 0.0, 0
        self._credit += min(_EFFORT / context.briefing.settings.rate_hz, _MOST_EFFORT)
        try:
            while self._work and self._credit > 0:
                effort = next(self._work)
                self._credit, self._effort = self._credit - effort, self._effort + effort
        except (StopIteration, ArithmeticError, RuntimeError, ValueError):
            self._work, self._is_searching = None, False  # It is done, or the data have no fit.

    def _of_anchors(self, seen: list[tuple[float, Sighting]]) -> list[tuple[float, Sighting]]:
        anchors = self._context.briefing.fixed_anchors
        images: dict[float, list[Sighting]] = {}
        for stamp, each in seen:
            if each.target in anchors:
                if each.target not in self._met:
                    self._met.add(each.target)
                    self._look_at = min(self._look_at, self._now + _FIRST_LOOK_S)
                images.setdefault(stamp, []).append(each)
        return [(stamp, each) for stamp, image in images.items() for each in _thinned(image)]

    def _note(self, estimate: Estimate | None) -> None:
        """Only beside an image, as a robot may be parked for long."""
        published, images = self._published, self._drive.images
        if estimate and estimate.orientation and images:
            if len(published) > 8 and published[-8][0] > images[-1].stamp + 1:
                return
            if not published or estimate.stamp - published[-1][0] > 0.09:
                published.append((estimate.stamp, yaw_of(estimate.orientation), *estimate.position))

    def _examine(self) -> Work[None]:
        context, drive = self._context, self._drive
        briefing, self._images_seen = context.briefing, drive.image_count
        self._began_at = min(self._began_at, self._now)
        site = build([(context.name, drive)], briefing)
        if not site.has_scale:
            self._look_at = self._now + _MOST_S / 30
            return
        self._usual_misfit = max(self._usual_misfit, usual_misfit(site))
        listing = listing_of(site, briefing, _LEAST_SIGMA_M)
        free, ranked = yield from first_look(site, listing)
        known = [n for n, each in enumerate(site.subjects) if each.name in self.wrong_anchors]
        wait_s = min(self._effort / _ROUTINE_EFFORT, (self._now - self._began_at) / 10)
        self._look_at = self._now + wait_s
        if ranked[0].is_usual(self._usual_misfit, known):
            self._accept(verdict_on(ranked, site, briefing), ranked[0], site)
        elif self._now >= self._search_at and _is_telling(ranked[0], site):
            self._is_searching = True
            if briefing.has_one_robot and site.has_tags:
                # A search takes a second or more, and the map is already known not to fit.
                blamed = [n for n, s in enumerate(site.subjects) if s.name in dict(self._blamed)]
                meanwhile = _doubt_by_misses(ranked[0].offsets, known + blamed)
                self.doubt = Doubt(*map(max, self.doubt, meanwhile))
            ranked = yield from examine(site, listing, free, ranked)
            self._accept(verdict := verdict_on(ranked, site, briefing), ranked[0], site)
            self._rest(verdict, ranked[0], site)

    def _rest(self, verdict: Verdict, best: Explanation, site: Site) -> None:
        # Tags soon show more. With plain bearings, the monitor is then the better judge.
        self._was_in_vain = not (verdict.blames_the_set_up or site.has_tags)
        named = {each[:2] for each in (*self.set_up, *self.wrong_anchors.values())}
        is_open = verdict.plausible if self._judges_anchors(site) else verdict.blames_the_set_up
        is_settled = not is_open or (self._blamed and named.issuperset(self._blamed))
        growth = _SETTLED_GROWTH if is_settled else _OPEN_GROWTH
        self._rest_s = min(growth * self._rest_s, _LONGEST_REST_S)
        self._search_at = self._now + self._rest_s / (1 if is_settled else _SETTLED_GROWTH**2)
        if verdict.is_ample and not verdict.plausible:
            self._usual_misfit = max(self._usual_misfit, 1.3 * best.misfit)

    def _judges_anchors(self, site: Site) -> bool:
        """From plain bearings, a group and its monitor find a wrong one better."""
        return site.has_tags or self._context.briefing.has_one_robot

    def _accept(self, verdict: Verdict, best: Explanation, site: Site) -> None:
        """A culprit is named once two examinations agree, and until the data clear it."""
        blamed = [suspect[:2] for suspect in verdict.suspects]
        is_confirmed, self._blamed = bool(blamed) and blamed == self._blamed, blamed
        ways = {site.subjects[n].name: best.offsets.ways[n] for n in best.offsets.wrong}
        if best.candidate.mistake is Mistake.NONE:
            # An anchor that is found elsewhere each time only stands in for another fault.
            is_confirmed &= all(_agree(way, self._ways.get(n)) for n, way in ways.items())
            is_confirmed &= self._judges_anchors(site)
        self._ways = ways
        if is_confirmed and best.candidate.mistake is not Mistake.NONE:
            self.set_up = verdict.suspects
            if best.candidate.mistake is Mistake.LAG:
                self.lag = float(best.graph.calibrations[best.candidate.freed[0]])
        elif is_confirmed:
            self.set_up, self.pull = [], 2 * self._doubt_by(best).metres
            self.wrong_anchors |= {suspect.name: suspect for suspect in verdict.suspects}
        elif verdict.is_ample and best.is_innocent and best.misfit < self._usual_misfit:
            self.set_up = []
        if best.candidate.mistake is Mistake.NONE:
            for subject in best.offsets.sound.difference(best.offsets.wrong):
                self.wrong_anchors.pop(site.subjects[subject].name, None)
        is_open = verdict.blames_the_set_up and not self.set_up
        self.causes = verdict.causes if is_open else []
        is_made_up_for = is_confirmed and best.candidate.mistake in (Mistake.NONE, Mistake.LAG)
        is_known = bool(blamed) and all(name in self.wrong_anchors for name, _ in blamed)
        if is_made_up_for or is_known or not (verdict.plausible or self.set_up):
            self.doubt = Doubt()
        elif verdict.plausible:
            found = [self._doubt_by(each) for each in verdict.plausible]
            self.doubt = Doubt(
                *np.max([*found, *[self.doubt] * bool(self.set_up)], axis=0).tolist()
            )

    def _doubt_by(self, explanation: Explanation) -> Doubt:
        graph, mistake = explanation.graph, explanation.candidate.mistake
        extent = max(explanation.offsets.extent, self._context.briefing.span)
        if mistake is Mistake.MIRROR:
            return Doubt(extent, math.pi)
        if mistake is Mistake.SCALE:
            return Doubt(extent * abs(math.log(explanation.value)))
        if mistake is Mistake.ROUGH:
            return Doubt(1.5 * explanation.value, explanation.value / extent)
        if mistake is Mistake.NONE and not self._context.briefing.has_one_robot:
            return Doubt()  # A group finds a wrong anchor better.
        # For a pose that is yet to be found, and that may then rest on the mistake.
        unseen = Doubt(extent)
        if mistake is Mistake.NONE:
            unseen = _doubt_by_misses(explanation.offsets)
        table, stamps = np.array(self._published), graph.stamps
        if not (len(table) and len(graph.links.ends)):
            return unseen
        nearest = abs(table[:, :1] - stamps).argmin(axis=0)
        compared = np.flatnonzero(abs(table[nearest, 0] - stamps) < 0.06)
        if mistake is Mistake.NONE:
            compared = compared[-_RECENT_KEYFRAMES:]
        if not len(compared):
            return unseen
        yaws, places = table[nearest[compared], 1], table[nearest[compared], 2:]
        noses = graph.rotations()[compared, :, 0]
        gaps = places - graph.positions[compared, : places.shape[1]]
        turns = wrap(yaws - np.arctan2(noses[:, 1], noses[:, 0]))
        return Doubt(float(np.linalg.norm(gaps, axis=1).max()) / 2, float(abs(turns).max()) / 2)


def _doubt_by_misses(offsets: Offsets, known: Collection[int] = ()) -> Doubt:
    """The robot may err by as much as the anchors that do not fit."""
    misses = [math.hypot(*offsets.ways[n]) for n in offsets.wrong if n not in known]
    return Doubt(max(misses, default=0.0) / 2)


def _is_telling(healthy: Explanation, site: Site) -> bool:
    """Plain bearings may be echoes, and a short drive with a few of those fits many a mistake."""
    return healthy.redundancy >= _LEAST_OF_BEARINGS or site.has_tags


def _agree(way: np.ndarray, before: np.ndarray | None) -> bool:
    leeway = _SAME_SHARE * math.hypot(*way) + _SAME_M
    return before is not None and math.dist(way, before) < leeway


def _thinned(image: list[Sighting]) -> list[Sighting]:
    squares = [each for each in image if each.square]
    squares.sort(key=lambda each: -each.square.apparent_size if each.square else 0.0)
    return squares[:_MOST_SQUARES] + [each for each in image if not each.square][:_MOST_RAYS]
