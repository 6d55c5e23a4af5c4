"""By how much each line of sight misses the published estimates, as the median of a second."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.directions import Sight, unit
from bearing_localization.geometry.probability import worth_of_median
from bearing_localization.monitor.watched import DIGEST_TIMEOUT_S, Watched
from bearing_localization.protocols.digest import Digest, Insight
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.squares import MOUNT_SIGMA, crossing

_AGES = np.linspace(DIGEST_TIMEOUT_S, 0.0, 71)
# How far a track is trusted beyond its ends, in seconds.
_OVERHANG_S = 0.15
# In standard deviations. Smaller faults are linear, and so are left to the fit.
_OUTLIER_SIGMAS = 4.0
_LONGEST_BIAS_S = 10.0
# For how long the error of a compass, or of a tag's facing, is taken to stay.
_STEADY_S = 30.0


class Misses(NamedTuple):
    """A row for each line of sight. Its ends are numbered as in `Nodes`."""

    observers: np.ndarray
    targets: np.ndarray
    gaps: np.ndarray
    """From the sensor to the target, as published."""
    directions: np.ndarray
    """As measured."""
    levers: np.ndarray
    """From the observer to the sensor, where that is far enough to matter."""
    sigmas: np.ndarray
    """Of the angles between the two, if the estimates were true."""
    fit_sigmas: np.ndarray
    """Larger, as a bias comes again in each second."""
    is_outlier: np.ndarray


class Heading(NamedTuple):
    """By how much a compass, or a tag's facing, finds a follower's published yaw too large."""

    follower: int
    miss: float
    variance: float
    """As large as `Misses.fit_sigmas`."""
    source: tuple[str, str]
    carrier: int | None = None
    """Of the tag."""


class Nodes:
    """Numbers the followers, and then the anchors."""

    def __init__(self, briefing: Briefing, robots: Mapping[str, Watched]) -> None:
        self.followers = [name for name in robots if not briefing.is_anchor(name)]
        self.names = [*self.followers, *briefing.fixed_anchors, *briefing.moving_anchors]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        faced = {tag.name for tag in briefing.tags.values() if tag.size_m and tag.rpy_deg}
        self.faced = [name for name in self.names if name in faced]


def misses_of(
    now: float,
    briefing: Briefing,
    nodes: Nodes,
    robots: Mapping[str, Watched],
    digests: list[tuple[str, Digest]],
) -> Misses:
    d, count = briefing.dimension, len(nodes.names)
    rays = np.vstack([np.empty((0, 3 + 2 * d)), *(_rows(now, nodes, *pair) for pair in digests)])
    rays = rays[(rays[:, 1] >= 0) & (rays[:, 0] != rays[:, 1]) & (rays[:, 2] < DIGEST_TIMEOUT_S)]
    observers, targets = rays[:, :2].T.astype(int)
    tracks = np.array([_track(now, briefing, name, robots.get(name)) for name in nodes.names])
    steps = _steps(rays[:, 2])
    gaps = _at(tracks, targets, steps) - _at(tracks, observers, steps) - rays[:, 3 + d :]
    ranges = np.linalg.norm(gaps, axis=1)
    usable = ranges > 1e-4 * briefing.span
    turns = rays[usable, 3 : 3 + d] - gaps[usable] / ranges[usable, None]
    lines, samples, medians = _medians((observers * count + targets)[usable], gaps[usable], turns)

    (observers, targets), (gaps, turns) = divmod(lines, count), np.hsplit(medians, 2)
    directions = unit(unit(gaps) + turns)
    lines = np.column_stack([observers, targets, 0 * samples, gaps, directions, 0 * gaps])
    crossings = [row for pair in digests for row in _crossings(now, nodes, tracks, *pair)]
    table = np.vstack([lines, *crossings])
    samples = np.append(samples, np.ones(len(crossings)))
    (observers, targets), further = table[:, :2].T.astype(int), table[:, 2]
    gaps, directions, levers = np.hsplit(table[:, 3:], 3)

    noise = np.array([_noise(briefing, name, robots.get(name)) for name in nodes.names]).T
    # An anchor learns nothing of its sensor, but the robots that it sees do.
    learners = np.where(observers < len(nodes.followers), observers, targets)
    scatter, bias, bias_s = noise[:3, learners]
    scatter, bias = scatter / worth_of_median(samples), bias + further
    ranges = np.linalg.norm(gaps, axis=1) + 1e-4 * briefing.span
    places = (noise[3, observers] + noise[3, targets]) / ranges**2
    limits = _OUTLIER_SIGMAS * np.sqrt(scatter + bias + places + noise[4, observers])
    return Misses(
        observers,
        targets,
        gaps,
        directions,
        levers,
        np.sqrt(scatter + bias),
        np.sqrt(scatter + bias * bias_s),
        Sight.along(directions, gaps).angles > limits,
    )


def headings_of(briefing: Briefing, nodes: Nodes, name: str, digest: Digest) -> list[Heading]:
    """A tag whose facing contradicts the yaw outright is left out, as an outlying ray is."""
    insight, follower = digest.insight, nodes.numbers[name]
    if insight is None or insight.yaw == math.inf:
        return []
    found = []
    if insight.compass_variance < math.inf:
        variance = insight.compass_variance * _STEADY_S
        found.append(Heading(follower, wrap(insight.yaw), variance, (name, "heading")))
    of_facing = math.radians(briefing.settings.anchor_sigma_deg) ** 2 + MOUNT_SIGMA**2
    for target, *_, yaw, variance in digest.rangings:
        miss, doubt = wrap(insight.yaw - yaw), variance + of_facing + insight.yaw_variance
        if target in nodes.faced and miss**2 < _OUTLIER_SIGMAS**2 * doubt < math.inf:
            variance += of_facing * _STEADY_S
            source, carrier = (target, "facing"), nodes.numbers[target]
            found.append(Heading(follower, miss, variance, source, carrier))
    return found


def _crossings(
    now: float, nodes: Nodes, tracks: np.ndarray, observer: str, digest: Digest
) -> Iterator[np.ndarray]:
    """For each ray that stands for a range: ends, further variance, gap, direction and lever."""
    d = tracks.shape[2]
    for target, age, offset, gap, range_variance, *_ in digest.rangings:
        ends, age = (
            [nodes.numbers[observer], nodes.numbers.get(target, -1)],
            age + now - digest.stamp,
        )
        near, far = _at(tracks, np.array(ends), _steps(np.array([age, age])))
        if ends[1] in (-1, ends[0]) or age > DIGEST_TIMEOUT_S or np.isnan(near + far).any():
            continue
        rays = crossing(np.array(gap), range_variance, d)
        # The direction comes as a ray of its own, unless it is too steep for that.
        for back, variance in rays[1:] if target in digest.targets else rays:
            lever = np.add(offset, gap[:d]) - back
            yield np.concatenate([[*ends, variance], far - near - lever, unit(back), lever])


def _steps(ages: np.ndarray) -> np.ndarray:
    return np.interp(-ages, -_AGES, np.arange(len(_AGES)))


def _rows(now: float, nodes: Nodes, observer: str, digest: Digest) -> np.ndarray:
    """The observer, the target (−1 if unknown), the age, the direction and the offset."""
    rays = digest.rays
    numbers = np.array([nodes.numbers.get(target, -1) for target in digest.targets], int)
    ends = np.full(len(rays), nodes.numbers[observer]), numbers[rays[:, 0].astype(int)]
    return np.column_stack([*ends, rays[:, 1] + (now - digest.stamp), rays[:, 2:]])


def _track(now: float, briefing: Briefing, name: str, robot: Watched | None) -> np.ndarray:
    """The published position at each of `_AGES`; NaN where there is none."""
    shape = len(_AGES), briefing.dimension
    if name in briefing.fixed_anchors:
        return np.broadcast_to(briefing.fixed_anchors[name], shape)
    if robot is None or not robot.track:
        return np.full(shape, np.nan)
    times = [estimate.stamp - now for estimate in robot.track]
    positions = np.array([estimate.position for estimate in robot.track])
    track = np.column_stack([np.interp(-_AGES, times, axis) for axis in positions.T])
    track[(times[0] - _OVERHANG_S > -_AGES) | (times[-1] + _OVERHANG_S < -_AGES)] = np.nan
    return track


def _at(tracks: np.ndarray, nodes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    before = np.minimum(steps.astype(int), len(_AGES) - 2)
    share = (steps - before)[:, None]
    return (1 - share) * tracks[nodes, before] + share * tracks[nodes, before + 1]


def _medians(keys: np.ndarray, *values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct keys, how often each comes, and the median of each column for it."""
    distinct, counts = np.unique(keys, return_counts=True)
    table, starts = np.hstack(values)[np.argsort(keys, kind="stable")], np.cumsum(counts) - counts
    medians = np.empty((len(distinct), table.shape[1]))
    for count in np.unique(counts).tolist():
        ordered = np.sort(table[starts[counts == count, None] + np.arange(count)], axis=1)
        medians[counts == count] = (ordered[:, count // 2] + ordered[:, (count - 1) // 2]) / 2
    return distinct, counts, medians


def _noise(briefing: Briefing, name: str, robot: Watched | None) -> tuple[float, ...]:
    """The variances of scatter and bias, how long that lasts, and of position and yaw."""
    own = briefing.for_robot(name)
    insight: Insight | None = robot.digest.insight if robot and robot.digest else None
    place = briefing.dimension * own.settings.anchor_sigma_m**2
    if name not in briefing.fixed_anchors and robot and robot.track:
        place = float(robot.track[-1].covariance.trace())
    if insight is None:
        heading = math.radians(own.settings.heading_sigma_deg) ** 2
        return own.bearing_sigma**2, 0.0, 1.0, place, heading
    bias_s = min(max(insight.bias_s, 1.0), _LONGEST_BIAS_S)
    scatter = max(insight.scatter_variance, 1e-10)
    return scatter, insight.bias_variance, bias_s, place, insight.yaw_variance
