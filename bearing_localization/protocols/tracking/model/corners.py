"""The sensor model of a tag's four corners, with the errors that they share.

The corners are linearized where they are seen, so a poor position does no harm. The state enters
only through the tag's pose relative to the sensor, as predicted. No noise can then pass for a
measure of what one view cannot show, such as the printer's scale.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import rotation_matrices, swings, turned
from bearing_localization.geometry.directions import Pose, Sight, axes_across, lengths
from bearing_localization.geometry.probability import CLEAR
from bearing_localization.geometry.squares import CORNERS
from bearing_localization.protocols.tracking.model.biases import Bias, Biases, Block
from bearing_localization.protocols.tracking.model.fusion import Measurement
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import Observation
from bearing_localization.protocols.tracking.model.sighting import Geometry, Rays
from bearing_localization.protocols.tracking.model.state import Belief, Noise
from bearing_localization.sensing.squares import CORNER_BIAS_PX, SCALE_SIGMA, Square

# The variance of an angle, or of a share of a length, that is not known at all.
_UNKNOWN = 100.0
# The ways in which four corners can move against each other, on each of two axes.
_SHAPES = np.array([[1, -1, -1, 1], [1, 1, -1, -1], [1, -1, 1, -1]]).T / 2

_VIEW = Block("view", (*[Bias.OF_LENS] * 2, *[Bias.OF_VIEW] * 6), most=6)
"""The direction and the shape of a tag as it is seen."""
_FACING = Block("facing", (Bias.CONSTANT,) * 3, most=8)
_PLACES = {d: Block("place", (Bias.CONSTANT,) * d, _FACING.most) for d in (2, 3)}
_MOUNT = Block("mount", (Bias.CONSTANT,) * 3, _VIEW.most)
_FOCAL = Block("focal length", (Bias.OF_SCALE,), _VIEW.most)
_PRINT = Block("print", (Bias.OF_SCALE,), most=1)
_FLOOR = Block("floor", (Bias.OF_FLOOR,) * 2, most=1)


class _Views(NamedTuple):
    """In the global frame and in 3-D. The first axis counts the squares."""

    sight: Sight
    """At the measured place of each."""
    sensors: np.ndarray
    arms: np.ndarray
    """From the centre to the corners."""
    gaps: np.ndarray
    """From the sensor to the centre, as predicted."""
    shifts: np.ndarray
    """To the measured place, from the predicted one at the height that fits best."""
    levers: np.ndarray
    normals: np.ndarray
    in_image: np.ndarray
    """How the residuals change as all corners move together, along the image's axes."""


@dataclass
class CornerModel:
    belief: Belief
    biases: Biases
    noise: NoiseModel
    facing_sigma: float
    mount_sigma: float

    def choose(self, now: float, observations: list[Observation]) -> list[Observation]:
        """The newest view of a few tags: those in use, and then large ones that lie apart."""
        biases, d = self.biases, self.belief.layout.dimension
        waiting = list({(_key(each), _square(each).camera): each for each in observations}.values())
        sizes = np.array([_square(each).apparent_size for each in waiting])
        worths = sizes * [1 + biases.has(_VIEW, _key(each)) for each in waiting]
        seen = np.array(
            [_square(each).sensor_matrix @ _square(each).corners[0] for each in waiting]
        )
        apart, chosen = np.ones(len(waiting)), []
        for _ in range(min(len(waiting), _VIEW.most)):
            best = int(np.argmax(worths * apart))
            chosen.append(waiting[best])
            apart = np.minimum(apart, lengths(seen - seen[best]) + sizes[best])
            apart[best] = 0.0
        biases.open(now, _PRINT)
        if d == 2:
            biases.open(now, _FLOOR)
        return [each for each in chosen if self._open(now, each)]

    def measure(self, observations: list[Observation], rays: Rays) -> tuple[Measurement, Geometry]:
        """Eight innovations for each square, which are angles."""
        layout, variances = self.belief.layout, self.noise.variances
        d, angles = layout.dimension, layout.angles.stop - layout.angles.start
        views, ages = self._views(observations, rays), rays.ages[:, None, None]
        by_gap = _rows(views.sight.by_target_position)
        by_facing = _rows(views.sight.by_target_angles)
        # A turn of the sensor is the opposite turn of the tag about it.
        by_turn = -by_gap @ swings(views.gaps) - by_facing
        by_state, biased = self._by_biases(observations, views, by_turn)
        by_state[..., layout.position] = by_gap[..., :d]
        by_state[..., layout.velocity] = -ages * by_gap[..., :d]
        by_state[..., layout.acceleration] = ages**2 / 2 * by_gap[..., :d]
        by_state[..., layout.angles] = (by_gap @ swings(views.levers) - by_turn)[..., :angles]
        by_lag = turned(by_turn[..., :angles], rays.turn_rates)
        by_state[..., layout.lag] = by_lag - turned(by_gap[..., :d], rays.closing)

        # The error of a fixed anchor's place is in the state. Only a peer tells that of its yaw.
        told = [[not end.stands] * d + [end.is_peer] * angles for _, _, end, *_ in observations]
        by_end = np.concatenate([by_gap[..., :d], by_facing[..., :angles]], axis=2)
        borrowed = -(by_end * np.array(told)[:, None]) @ rays.errors
        pixels = np.array([_square(each).pixel for each in observations])
        count = 8 * len(observations)
        measurement = Measurement(
            (views.sight.residuals.reshape(-1, 8) - turned(by_gap, views.shifts) - biased).ravel(),
            by_state.reshape(count, -1),
            borrowed.reshape(count, -1),
            {
                Noise.SCATTER: _blocks(
                    views.in_image, variances[Noise.SCATTER] * rays.scales[:, None]
                ),
                Noise.CORNER: np.diag(np.repeat(variances[Noise.CORNER] * pixels**2, 8)),
            },
            self._jitter(observations, rays, views),
        )
        misses, stretches = lengths(views.shifts).tolist(), self._stretches(observations, views)
        return measurement, Geometry(None, misses, np.zeros(len(pixels)), stretches)

    def _stretches(self, observations: list[Observation], views: _Views) -> np.ndarray:
        """The print's scale stretches all, and a focal length what lies along its axis."""
        rows, d = self.biases.rows, self.belief.layout.dimension
        stretches = np.zeros((len(self.belief.mean), d, d))
        stretches[rows(_PRINT)] = np.eye(d)
        for each, axis in zip(observations, views.sensors[:, :d, 2], strict=True):
            stretches[rows(_FOCAL, _square(each).camera)] = np.outer(axis, axis)
        return SCALE_SIGMA * stretches

    def _open(self, now: float, seen: Observation) -> bool:
        biases, square, end, d = self.biases, _square(seen), seen.end, len(seen.end.position)
        return (
            biases.open(now, _VIEW, _key(seen))
            and biases.open(now, _MOUNT, square.camera)
            and biases.open(now, _FOCAL, square.camera)
            and (not end.stands or biases.open(now, _PLACES[d], seen.line, end.errors[:d]))
            and (square.facing is None or biases.open(now, _FACING, _key(seen)))
        )

    def _views(self, observations: list[Observation], rays: Rays) -> _Views:
        """With the learned angles and places, which may be too large to be linear."""
        belief, biases, d = self.belief, self.biases, self.belief.layout.dimension
        squares = [_square(each) for each in observations]
        angles = belief.mean[belief.layout.angles]
        rotation = rotation_matrices(np.append(angles, biases.mean(_FLOOR)[: 2 * (d == 2)]), 3)
        askew = self.mount_sigma * np.array([biases.mean(_MOUNT, each.camera) for each in squares])
        sensors = rotation @ [each.sensor_matrix for each in squares] @ rotation_matrices(askew, 3)
        askew = self.facing_sigma * np.array([biases.mean(_FACING, _key(e)) for e in observations])
        facings = rotation_matrices(askew, 3) @ [
            sensor @ square.outline.rotation if square.facing is None else square.facing_matrix
            for sensor, square in zip(sensors, squares, strict=True)
        ]
        sizes = np.array([each.size for each in squares])[:, None]
        centres = np.array([each.outline.centre for each in squares])
        seen = turned(sensors, sizes * centres * [[each.outline.reach] for each in squares])
        points = sizes[..., None] * CORNERS
        sight = Sight(
            np.array([each.corners for each in squares]),
            Pose(np.zeros(3), sensors[:, None]),
            Pose(seen[:, None], facings[:, None]),
            point=points,
        )
        in_image = _rows(sight.axes @ (sensors @ axes_across(centres).swapaxes(1, 2))[:, None])
        levers, gaps = np.zeros_like(seen), seen.copy()
        levers[:, :d] = rays.levers @ belief.rotation().T
        ends = rays.ends + [biases.mean(_PLACES[d], each.line) for each in observations]
        gaps[:, :d] = ends - belief.position_before(rays.ages) - levers[:, :d]
        shifts = seen - gaps
        if d == 2:
            shifts[:, 2] -= self._rise(squares, sight, -shifts, in_image)
            # With the range's noise in the tilts' Jacobian, they would creep without end.
            gaps[:, 2] *= 1 - (shifts * seen)[:, :2].sum(axis=1) / (seen**2).sum(axis=1)
        arms = turned(facings[:, None], points)
        return _Views(sight, sensors, arms, gaps, shifts, levers, facings[..., 0], in_image)

    def _rise(
        self, squares: list[Square], sight: Sight, moves: np.ndarray, in_image: np.ndarray
    ) -> np.ndarray:
        """In a plane nobody gives a tag's height, so it is the one that fits best after `moves`."""
        variances, by_gap = self.noise.variances, _rows(sight.by_target_position)
        of_corners = variances[Noise.CORNER] * np.array([each.pixel**2 for each in squares])
        covariances = variances[Noise.SCATTER] * in_image @ in_image.swapaxes(1, 2)
        covariances += of_corners[:, None, None] * np.eye(8)
        weights = np.linalg.solve(covariances, by_gap[..., 2:])[..., 0]
        misses = sight.residuals.reshape(-1, 8) + turned(by_gap, moves)
        return -(weights * misses).sum(axis=1) / (weights * by_gap[..., 2]).sum(axis=1)

    def _by_biases(
        self, observations: list[Observation], views: _Views, by_turn: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian's columns for the biases, and what those add that `views` lacks."""
        sight, rows, d = views.sight, self.biases.rows, self.belief.layout.dimension
        by_gap, by_facing = _rows(sight.by_target_position), _rows(sight.by_target_angles)
        by_shape = _rows(views.in_image.reshape(-1, 4, 2, 1, 2) * _SHAPES[:, None, :, None])
        # A longer focal length looks as if all were nearer along the axis, and a larger print too.
        axes = views.sensors[:, None, :, 2]
        depths = ((views.gaps[:, None] + views.arms) * axes).sum(axis=2, keepdims=True)
        by_focal = SCALE_SIGMA * _rows(turned(sight.by_target_position, depths * axes))
        by_state = np.zeros((len(observations), 8, len(self.belief.mean)))
        by_state[..., rows(_PRINT)] = SCALE_SIGMA * by_gap @ views.gaps[..., None]
        for n, each in enumerate(observations):
            of_shape = CORNER_BIAS_PX * _square(each).pixel * by_shape[n]
            by_state[n, :, rows(_VIEW, _key(each))] = np.hstack([views.in_image[n], of_shape])
            by_state[n, :, rows(_FOCAL, _square(each).camera)] = by_focal[n]
        biased = by_state @ self.belief.mean

        by_mount = -self.mount_sigma * by_turn @ views.sensors[:, [2, 0, 1]][..., [2, 0, 1]]
        if d == 2:
            by_state[..., rows(_FLOOR)] = -by_turn[..., 1:]
        for n, each in enumerate(observations):
            by_state[n, :, rows(_MOUNT, _square(each).camera)] = by_mount[n]
            if each.end.stands:
                by_state[n, :, rows(_PLACES[d], each.line)] = -by_gap[n, :, :d]
            if _square(each).facing is not None:
                by_state[n, :, rows(_FACING, _key(each))] = -self.facing_sigma * by_facing[n]
        return by_state, biased

    def _jitter(self, observations: list[Observation], rays: Rays, views: _Views) -> np.ndarray:
        """With a huge variance for all that a view cannot be trusted to show."""
        sight, layout = views.sight, self.belief.layout
        yaw_variance, squares = self.belief.variance(layout.yaw), sight.ranges[:, 0] ** 2
        # The second term is the error of the linearization.
        places = np.tile((rays.jitters + squares * yaw_variance**2)[:, None], 3)
        places[:, layout.dimension :] = _UNKNOWN * squares[:, None]
        is_faced = np.array([_square(each).facing is not None for each in observations])
        turns = np.where(is_faced, [each.end.turn_jitter for each in observations], _UNKNOWN)
        # A square that is turned either way looks narrower. While the yaw may be the mirrored one,
        # its width would drive the filter to the side where it began. So only perspective counts.
        normals, sights = (vectors[:, :2] @ [1, 1j] for vectors in (views.normals, -views.gaps))
        doubt = yaw_variance + self.facing_sigma**2 + turns + self.mount_sigma**2
        may_be_mirrored = (2 * np.angle(sights * normals.conj())) ** 2 < CLEAR**2 * doubt
        widths = _UNKNOWN * (may_be_mirrored & is_faced & (abs(normals) > 0.5))
        by_width = turned(sight.by_target_position, views.arms * [1, 1, 0])[..., None]
        by_all = np.concatenate(
            [sight.by_target_position, sight.by_target_angles, by_width], axis=3
        )
        return _blocks(_rows(by_all), np.column_stack([places, turns, turns, turns, widths]))


def _rows(by_corner: np.ndarray) -> np.ndarray:
    return by_corner.reshape(len(by_corner), 8, -1)


def _blocks(jacobians: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The covariance of all rows, from errors that each square has on its own."""
    count = len(jacobians)
    matrix = np.zeros((count, 8, count, 8))
    np.einsum("ninj->nij", matrix)[:] = (jacobians * variances[:, None]) @ jacobians.swapaxes(1, 2)
    return matrix.reshape(8 * count, -1)


def _square(observation: Observation) -> Square:
    assert observation.ray.square
    return observation.ray.square


def _key(observation: Observation) -> tuple[str, str]:
    return observation.line.other, _square(observation).label
