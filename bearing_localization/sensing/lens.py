"""From a pixel to a direction in the optical frame, by the models of sensor_msgs/CameraInfo."""

from __future__ import annotations

import math
from collections.abc import Callable

from bearing_localization.fleet.readings import Calibration, Vector
from bearing_localization.sensing.faults import Refusal, quoted

_PINHOLES = ("plumb_bob", "rational_polynomial")
_FISHEYES = ("equidistant", "fisheye")
_MOST_STEPS = 40
_NUDGE, _CLOSE_ENOUGH = 1e-7, 1e-9
# A target at the image's edge may have its centre a little beyond it.
_MARGIN = 0.1

Plane = tuple[float, float]


def direction_of(calibration: Calibration, pixel: Vector, is_rectified: bool) -> Vector:
    """Of any length. Raises `Refusal`."""
    u, v = _on_sensor(calibration, pixel)
    k, p = calibration.intrinsics, calibration.projection
    if not is_rectified:
        return _undistorted(calibration, _normalized(u, v, k[0], k[1], k[2], k[4], k[5]))
    if not any(p):
        return *_normalized(u, v, k[0], k[1], k[2], k[4], k[5]), 1.0
    x, y = _normalized(u, v, p[0], p[1], p[2], p[5], p[6])
    r = calibration.rectification
    # A stereo camera's rectified image looks along a slightly different axis.
    return tuple([r[n] * x + r[3 + n] * y + r[6 + n] for n in range(3)]) if any(r) else (x, y, 1.0)


def pixel_angle(calibration: Calibration) -> float:
    """Near the axis. Call it only for a calibration that has given a direction."""
    return (calibration.binning[0] or 1) / (calibration.intrinsics[0] or calibration.projection[0])


def _on_sensor(calibration: Calibration, pixel: Vector) -> Plane:
    """The calibration is that of the whole image, before any crop or binning."""
    parts = zip(pixel, calibration.binning, calibration.crop_corner, strict=True)
    u, v = (value * (binning or 1) + corner for value, binning, corner in parts)
    for value, size in zip((u, v), calibration.size, strict=True):
        if not abs(value - size / 2) <= (0.5 + _MARGIN) * (size or 1e6):
            raise Refusal(
                "bad_pixel",
                "a detection outside the image; give the camera_info of the detector's own image",
            )
    return u, v


def _normalized(
    u: float, v: float, fx: float, skew: float, cx: float, fy: float, cy: float
) -> Plane:
    if not (fx > 0 and fy > 0 and math.hypot(fx, skew, cx, fy, cy) < math.inf):
        raise Refusal(
            "uncalibrated", "a detection, as its camera_info is empty; calibrate the camera"
        )
    y = (v - cy) / fy
    return (u - cx - skew * y) / fx, y


def _undistorted(calibration: Calibration, seen: Plane) -> Vector:
    model, terms = calibration.model, (*calibration.distortion, *[0.0] * 8)
    if model in _FISHEYES and not any(terms[4:]):
        x, y = _solved(lambda x, y: _through_fisheye(x, y, terms), seen)
        angle = math.hypot(x, y)
        shrink = math.sin(angle) / angle if angle else 1.0
        return x * shrink, y * shrink, math.cos(angle)
    if not any(terms):
        return *seen, 1.0
    if model in _PINHOLES and not any(terms[8:]):
        return *_solved(lambda x, y: _through_pinhole(x, y, terms), seen), 1.0
    raise Refusal(
        "unknown_lens",
        f"a detection through the lens model {quoted(model)} with {len(terms) - 8} terms; "
        "calibrate with plumb_bob, rational_polynomial or equidistant, or rectify the image",
    )


def _through_pinhole(x: float, y: float, terms: Vector) -> Plane:
    k1, k2, p1, p2, k3, k4, k5, k6 = terms[:8]
    s = x * x + y * y
    gain = (1 + s * (k1 + s * (k2 + s * k3))) / (1 + s * (k4 + s * (k5 + s * k6)))
    return (
        x * gain + 2 * p1 * x * y + p2 * (s + 2 * x * x),
        y * gain + 2 * p2 * x * y + p1 * (s + 2 * y * y),
    )


def _through_fisheye(x: float, y: float, terms: Vector) -> Plane:
    """The length of (x, y) is the angle off the axis, so it may pass 90°."""
    k1, k2, k3, k4 = terms[:4]
    s = x * x + y * y
    gain = 1 + s * (k1 + s * (k2 + s * (k3 + s * k4)))
    return x * gain, y * gain


def _solved(distort: Callable[[float, float], Plane], seen: Plane) -> Plane:
    """Newton's method from the centre. Where the model folds back, a pixel has no direction."""
    x = y = 0.0
    try:
        for _ in range(_MOST_STEPS):
            u, v = distort(x, y)
            (ux, vx), (uy, vy) = distort(x + _NUDGE, y), distort(x, y + _NUDGE)
            a, b, c, d = ((value / _NUDGE) for value in (ux - u, uy - u, vx - v, vy - v))
            determinant, du, dv = a * d - b * c, seen[0] - u, seen[1] - v
            if not (determinant > 0 and a > 0):
                break
            if math.hypot(du, dv) < _CLOSE_ENOUGH:
                return x, y
            dx, dy = (d * du - b * dv) / determinant, (a * dv - c * du) / determinant
            # Short steps cannot leap over a fold.
            share = min(1.0, (0.3 + 0.3 * math.hypot(x, y)) / math.hypot(dx, dy))
            x, y = x + share * dx, y + share * dy
    except ArithmeticError:
        pass
    raise Refusal(
        "bad_pixel", "a detection where the lens model does not hold; calibrate up to the corners"
    )
