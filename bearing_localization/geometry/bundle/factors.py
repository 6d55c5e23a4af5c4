"""The residuals of a graph's measurements, in standard deviations, and their Jacobians."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import turned
from bearing_localization.geometry.bundle.graph import (
    NODE_SIZE,
    YAW,
    Graph,
    Lens,
    Motion,
    Noise,
    Views,
    euler,
)
from bearing_localization.geometry.directions import Sight, lengths

# Beyond this squared tangent, one term of distortion says nothing of a lens.
_WIDEST = 2.0
# A velocity is taken over twice this time, so that odometry's noise does not pass for a lag.
_REACH_S = 0.1
_LEAST_DAMPING = 0.05
# Of four corners: how they move together, and then three ways of moving against each other.
_MODES = np.array([[1, 1, 1, 1], [1, -1, -1, 1], [1, 1, -1, -1], [1, -1, 1, -1]]) / 4


class Block(NamedTuple):
    """Measurements of one kind. The first axis counts them, and the second their rows."""

    residuals: np.ndarray
    noises: tuple[Noise | None, ...]
    """Of each row."""
    linearized: Callable[[], tuple[np.ndarray, np.ndarray]]
    """Gives the Jacobians, and the unknown of each column. Further rows only damp the step."""

    @property
    def squares(self) -> np.ndarray:
        return np.einsum("ni,ni->n", self.residuals, self.residuals)


class Factors:
    """At the graph's present values."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        turns, self._axes = euler(graph.nodes[:, YAW:])
        self._rotations = turns @ graph.bases

    def blocks(self) -> dict[str, Block]:
        graph = self._graph
        kinds = {
            "rays": len(graph.rays.targets) and (lambda: self._sightings(graph.rays)),
            "squares": len(graph.squares.targets) and (lambda: self._sightings(graph.squares)),
            "travel": len(graph.steps.starts) and self._travel,
            "turns": len(graph.steps.starts) and self._turns,
            "tilts": self._tilts,
            "places": len(graph.links.ends) and self._places,
            "facings": graph.links.weights[:, 3].any() and self._facings,
        }
        return {name: make() for name, make in kinds.items() if callable(make)}

    def _sightings(self, views: Views) -> Block:
        """In the sensor's frame, where their noise is, so that no calibration can shrink it."""
        graph, count = self._graph, views.measured.shape[1]
        index = graph.lens_index(views.sensors)
        lens, bodies = graph.calibrations[index], self._rotations[views.observers]
        askew, askew_axes = euler(lens[:, Lens.YAW : Lens.X])
        mounts = bodies @ views.mounts
        sensors, levers = mounts @ askew, turned(bodies, views.eyes + lens[:, Lens.X :])
        carriers = self._rotations[views.targets].swapaxes(1, 2)
        arms = np.exp(graph.calibrations[-1]) * views.arms @ carriers
        on_target = views.points[:, None] @ carriers + arms
        apart = graph.positions[views.targets] - graph.positions[views.observers]
        gaps = (apart - levers)[:, None] + on_target
        seen = gaps @ sensors

        aside = (views.measured[..., :2] ** 2).sum(axis=2)
        off_axis = np.minimum(aside / (1 - aside + 1e-9), _WIDEST)[..., None]
        focals = np.exp(lens[:, None, : Lens.CENTRE_X].cumsum(axis=2))
        gains = focals * (1 + lens[:, None, Lens.DISTORTION, None] * off_axis)
        centres = lens[:, None, Lens.CENTRE_X : Lens.DISTORTION]
        apparent = seen.copy()
        apparent[..., :2] = gains * seen[..., :2] + centres * seen[..., 2:]
        sight = Sight.along(views.measured, apparent)

        of_direction, of_corner = (views.sigmas * graph.levels[: Noise.TRAVEL]).T
        sigmas = np.column_stack([of_direction, *[of_corner / 2] * (count - 1)])
        whitening = (_MODES if count > 1 else np.ones((1, 1))) / sigmas[..., None]
        residuals = (whitening @ sight.residuals).reshape(len(sigmas), -1)

        def by_poses(by_gap: np.ndarray) -> list[np.ndarray]:
            """For as many of the corners as `by_gap` has."""
            corners = slice(0, by_gap.shape[1])
            from_body = gaps[:, corners] + levers[:, None]
            by_body = _by_turning(by_gap, from_body, self._axes[views.observers])
            by_carrier = _by_turning(by_gap, on_target[:, corners], self._axes[views.targets])
            return [-by_gap, -by_body, by_gap, by_carrier]

        def linearized() -> tuple[np.ndarray, np.ndarray]:
            by_apparent = sight.by_target_position
            across = by_apparent[..., :2]
            by_seen = by_apparent.copy()
            by_seen[..., :2] *= gains[:, :, None]
            by_seen[..., 2] += turned(across, centres)
            by_gap = by_seen @ sensors.swapaxes(1, 2)[:, None]
            by_focals = across * (gains * seen[..., :2])[:, :, None]
            by_gain = across * (focals * off_axis * seen[..., :2])[:, :, None]
            parts = [
                *by_poses(by_gap),
                by_focals.sum(axis=3, keepdims=True),
                by_focals[..., 1:],
                across * seen[:, :, None, 2:],
                by_gain.sum(axis=3, keepdims=True),
                -_by_turning(by_gap, gaps, mounts @ askew_axes),
                -by_gap @ bodies[:, None],
                by_gap @ arms[..., None],
            ]
            jacobians = np.concatenate(parts, axis=3).reshape(len(sigmas), count, -1)
            jacobians = (whitening @ jacobians).reshape(len(sigmas), 2 * count, -1)
            # An angle is linear only while the range changes by a share of itself.
            stiffness = np.sqrt(_LEAST_DAMPING + (residuals[:, :2] ** 2).sum(axis=1))
            along = gaps[:, :1] * (stiffness[:, None] / lengths(gaps[:, :1]) ** 2)[..., None]
            damping = np.zeros_like(jacobians[:, :1])
            damping[..., : 2 * NODE_SIZE] = np.concatenate(by_poses(along[:, None]), axis=3)[:, 0]
            of_size = np.full((len(index), 1), len(graph.calibrations) - 1)
            columns = self._columns([views.observers, views.targets], np.hstack([index, of_size]))
            return np.concatenate([jacobians, damping], axis=1), columns

        noises = (Noise.DIRECTION,) * 2 + (Noise.SHAPE,) * (2 * count - 2)
        return Block(residuals, noises, linearized)

    @cached_property
    def reckoned(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each keyframe: its track when it was really made, the slope, and the turn since."""
        graph, parts = self._graph, []
        for robot, track in enumerate(graph.tracks):
            stamps = graph.stamps[graph.robots == robot]
            made = stamps - graph.calibrations[graph.motion_index(robot)[Motion.LAG]]
            times = np.concatenate([made, made - _REACH_S, made + _REACH_S, stamps])
            then, before, after, at_stamp = np.split(track.at(times), 4)
            parts.append((then, (after - before) / (2 * _REACH_S), (at_stamp - then)[:, YAW:]))
        then, slopes, since = map(np.concatenate, zip(*parts, strict=True))
        return then, slopes, since

    def _travel(self) -> Block:
        """As odometry would report it, so that shrinking the map gains nothing."""
        graph, steps, (then, slopes, since) = self._graph, self._graph.steps, self.reckoned
        first, second = steps.starts, steps.starts + 1
        index = graph.motion_index(graph.robots[first])
        motion, yaws = graph.calibrations[index], graph.nodes[: len(then), YAW] + since[:, 2]
        halfway = np.outer(yaws[first] + yaws[second], [-0.5, 0.0, 0.0])
        gain = np.where(steps.has_odometry, 1 + motion[:, Motion.TRAVEL], 1.0)[:, None]
        rates = (steps.turn_rates * steps.has_odometry)[:, None]
        loss = np.exp(motion[:, Motion.TURN_LOSS, None] * rates)
        back = loss[..., None] * euler(halfway)[0]
        way = turned(back, graph.positions[second] - graph.positions[first])
        levels = np.where(steps.has_odometry, graph.levels[Noise.TRAVEL], 1.0)
        sigmas = steps.sigmas[:, :YAW] * levels[:, None]

        def linearized() -> tuple[np.ndarray, np.ndarray]:
            by_nodes = np.zeros((len(first), 3, 2, NODE_SIZE))
            by_nodes[:, :, 1, :YAW] = gain[..., None] * back
            by_nodes[:, :, 0] = -by_nodes[:, :, 1]
            by_yaw = gain * way[:, [1, 0, 2]] * [0.5, -0.5, 0.0]
            by_nodes[..., YAW] = by_yaw[..., None]
            by_motion = np.zeros((len(first), 3, len(Motion)))
            by_motion[..., Motion.TRAVEL] = way * steps.has_odometry[:, None]
            by_motion[..., Motion.TURN_LOSS] = gain * way * rates
            by_motion[..., Motion.LAG] = (slopes[second] - slopes[first])[:, :YAW]
            by_motion[..., Motion.LAG] += by_yaw * (slopes[second] + slopes[first])[:, -1:]
            jacobians = np.concatenate([by_nodes.reshape(len(first), 3, -1), by_motion], axis=2)
            return jacobians / sigmas[..., None], self._columns([first, second], index)

        residuals = (gain * way - (then[second] - then[first])[:, :YAW]) / sigmas
        return Block(residuals, (Noise.TRAVEL,) * 3, linearized)

    def _turns(self) -> Block:
        graph, steps, (then, slopes, since) = self._graph, self._graph.steps, self.reckoned
        first, second = steps.starts, steps.starts + 1
        index = graph.motion_index(graph.robots[first])
        motion, durations = graph.calibrations[index], graph.stamps[second] - graph.stamps[first]
        headings = graph.nodes[: len(then), YAW] + since[:, 2] + then[:, -1]
        felt = headings[second] - headings[first]
        felt -= motion[:, Motion.BEND] * steps.aheads + motion[:, Motion.DRIFT] * durations
        gain, sigmas = 1 + motion[:, Motion.TURN], steps.sigmas[:, YAW] * graph.levels[Noise.TURN]

        def linearized() -> tuple[np.ndarray, np.ndarray]:
            by_lag = slopes[second, -1] - slopes[first, -1]
            by_all = [-gain, gain, 0 * gain, felt, -gain * steps.aheads, -gain * durations]
            jacobians = np.column_stack([*by_all, 0 * gain, by_lag]) / sigmas[:, None]
            of_yaws = NODE_SIZE * np.column_stack([first, second]) + YAW
            return jacobians[:, None], np.hstack([of_yaws, graph.nodes.size + index])

        residuals = (gain * felt - (then[second, -1] - then[first, -1])) / sigmas
        return Block(residuals[:, None], (Noise.TURN,), linearized)

    def _tilts(self) -> Block:
        graph, (then, slopes, since) = self._graph, self.reckoned
        count, sigmas = len(then), graph.tilt_sigmas[:, None] * graph.levels[Noise.TILT]

        def linearized() -> tuple[np.ndarray, np.ndarray]:
            jacobians = np.tile(np.eye(2, 3), (count, 1, 1))
            jacobians[..., 2] = slopes[:, [YAW + 1, YAW]]
            of_tilts = np.add.outer(NODE_SIZE * np.arange(count), [YAW + 1, YAW + 2])
            of_lag = graph.nodes.size + graph.motion_index(graph.robots)[:, Motion.LAG]
            return jacobians / sigmas[..., None], np.column_stack([of_tilts, of_lag])

        residuals = (graph.nodes[:count, YAW + 1 :] + since[:, 1::-1]) / sigmas
        return Block(residuals, (Noise.TILT,) * 2, linearized)

    def _places(self) -> Block:
        graph, (ends, weights) = self._graph, self._graph.links

        def linearized() -> tuple[np.ndarray, np.ndarray]:
            by_first = weights[:, :YAW, None] * np.eye(YAW, NODE_SIZE)
            return np.concatenate([by_first, -by_first], axis=2), self._columns(list(ends.T))

        apart = graph.positions[ends[:, 0]] - graph.positions[ends[:, 1]]
        return Block(apart * weights[:, :YAW], (None,) * 3, linearized)

    def _facings(self) -> Block:
        ends, weights = self._graph.links
        # For each end: the tag's x axis, and its z axis.
        axes = self._rotations[ends].swapaxes(2, 3)[:, :, ::2] * weights[:, None, YAW:, None]

        def linearized() -> tuple[np.ndarray, np.ndarray]:
            unit = np.broadcast_to(np.eye(3), (len(ends), 2, 3, 3))
            jacobians = np.zeros((len(ends), 6, 2, NODE_SIZE))
            for end, sign in enumerate((1, -1)):
                by_angles = _by_turning(unit, axes[:, end], self._axes[ends[:, end]])
                jacobians[:, :, end, YAW:] = sign * by_angles.reshape(-1, 6, 3)
            return jacobians.reshape(len(ends), 6, -1), self._columns(list(ends.T))

        return Block((axes[:, 0] - axes[:, 1]).reshape(-1, 6), (None,) * 6, linearized)

    def _columns(self, nodes: list[np.ndarray], index: np.ndarray | None = None) -> np.ndarray:
        """Those of some nodes, and then of some calibrations."""
        parts = [np.add.outer(NODE_SIZE * each, np.arange(NODE_SIZE)) for each in nodes]
        return np.hstack(parts if index is None else [*parts, self._graph.nodes.size + index])


def _by_turning(by_vector: np.ndarray, vectors: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The Jacobian by the angles that turn `vectors` about the columns of `axes`."""
    v, ahead, behind = vectors[:, :, None], [1, 2, 0], [2, 0, 1]
    crossed = v[..., ahead] * by_vector[..., behind] - v[..., behind] * by_vector[..., ahead]
    return crossed @ axes[:, None]
