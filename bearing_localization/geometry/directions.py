"""The one measurement model: a direction from a posed sensor to a point on a posed body.

Every argument is an array whose last axis holds the coordinates. The other axes broadcast, so one
call serves many rays and many hypotheses.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import swings, turned


class Pose(NamedTuple):
    position: np.ndarray
    rotation: np.ndarray | None = None
    """None for no rotation."""


class Sight:
    """Measured unit directions, against those that the poses predict.

    A residual is the angle from the predicted to the measured direction, on `axes`. Each `by_`
    is its Jacobian, as Gauss-Newton takes it: exact at a residual of zero, and giving the exact
    slope of the squared residual anywhere. Angles are those of `angles.generators`, about the
    axes of the frame in which their pose is given.
    """

    def __init__(
        self,
        measured: np.ndarray,
        observer: Pose,
        target: Pose,
        mount: Pose | None = None,
        point: np.ndarray | None = None,
        on_body: np.ndarray | None = None,
    ) -> None:
        """`mount` is the sensor's pose on the observer, and `point` lies on the target.

        Where `on_body` is false, a direction is in the global frame, and not in the sensor's.
        """
        self._observer, self._target, self._on_body = observer, target, on_body
        self.gaps = target.position - observer.position
        """From the sensor to the point, in the global frame."""
        self._lever = self._arm = None
        if mount is not None:
            self._lever = turned(observer.rotation, mount.position)
            self.gaps = self.gaps - self._lever
        if point is not None:
            self._arm = turned(target.rotation, point)
            self.gaps = self.gaps + self._arm
        seen = turned(observer.rotation, turned(mount and mount.rotation, measured))
        self.measured = seen if on_body is None else np.where(on_body[..., None], seen, measured)
        """In the global frame."""
        self.ranges = lengths(self.gaps)
        self.predicted = self.gaps / self.ranges[..., None]

    @classmethod
    def along(cls, measured: np.ndarray, gaps: np.ndarray) -> Sight:
        """Where both are in the global frame already."""
        return cls(measured, Pose(np.zeros(gaps.shape[-1])), Pose(gaps))

    @cached_property
    def axes(self) -> np.ndarray:
        return axes_across(self.predicted)

    @cached_property
    def angles(self) -> np.ndarray:
        """The length of each residual. It is zero where the point is in the sensor's spot."""
        ahead = np.einsum("...i,...i", self.measured, self.predicted)
        aside = self.predicted - self.measured * ahead[..., None]
        return np.arctan2(np.sqrt(np.einsum("...i,...i", aside, aside)), ahead)

    @cached_property
    def residuals(self) -> np.ndarray:
        # A direction that is exactly reversed gets some side too.
        aside = (self.axes @ self.measured[..., None])[..., 0] + 1e-30
        return aside * (self.angles / lengths(aside))[..., None]

    @cached_property
    def by_observer_position(self) -> np.ndarray:
        return self.axes / self.ranges[..., None, None]

    @cached_property
    def by_target_position(self) -> np.ndarray:
        return -self.by_observer_position

    @cached_property
    def by_turn(self) -> np.ndarray:
        """Of the measured direction alone, about the global axes."""
        return self.axes @ swings(self.predicted)

    @cached_property
    def by_own_turn(self) -> np.ndarray:
        """The same, but zero where the direction does not turn with the observer."""
        if self._on_body is None:
            return self.by_turn
        return self.by_turn * self._on_body[..., None, None]

    @property
    def by_observer_angles(self) -> np.ndarray:
        if self._lever is None:
            return self.by_own_turn
        return self.by_own_turn + self.by_observer_position @ swings(self._lever)

    @property
    def by_target_angles(self) -> np.ndarray:
        arm = np.zeros_like(self.gaps) if self._arm is None else self._arm
        return self.by_target_position @ swings(arm)

    @property
    def by_mount_position(self) -> np.ndarray:
        return _in_frame(self.by_observer_position, self._observer.rotation)

    @property
    def by_mount_angles(self) -> np.ndarray:
        rotation = self._observer.rotation
        in_body = turned(None if rotation is None else rotation.swapaxes(-1, -2), self.predicted)
        by_angles = _in_frame(self.axes, rotation) @ swings(in_body)
        return by_angles if self._on_body is None else by_angles * self._on_body[..., None, None]

    @property
    def by_point(self) -> np.ndarray:
        return _in_frame(self.by_target_position, self._target.rotation)


def _in_frame(by_vector: np.ndarray, rotation: np.ndarray | None) -> np.ndarray:
    return by_vector if rotation is None else by_vector @ rotation


def axes_across(units: np.ndarray) -> np.ndarray:
    """For each unit vector, orthonormal rows across it, which turn smoothly with it."""
    if units.shape[-1] == 2:
        return (units[..., ::-1] * (-1.0, 1.0))[..., None, :]
    level, up = units[..., :-1, None], units[..., -1:, None]
    shrink = (1 - up) / ((level * level).sum(axis=-2, keepdims=True) + 1e-300)
    first = np.eye(level.shape[-2]) - level * level.swapaxes(-1, -2) * shrink
    return np.concatenate([first, -level], axis=-1)


def projectors(units: np.ndarray) -> np.ndarray:
    """The paper's P = I − g gᵀ, which leaves the part of a vector that lies across g."""
    return np.eye(units.shape[-1]) - units[..., None] * units[..., None, :]


def lengths(vectors: np.ndarray) -> np.ndarray:
    """Never quite zero, so that one may divide by them."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors)) + 1e-100


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / lengths(vectors)[..., None]
