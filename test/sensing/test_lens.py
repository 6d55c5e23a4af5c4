"""Pixels to directions, against OpenCV's projections."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bearing_localization.fleet.readings import Calibration
from bearing_localization.sensing.faults import Refusal
from bearing_localization.sensing.lens import direction_of

cv2 = pytest.importorskip("cv2", reason="OpenCV is missing: install the `dev` extra")

K = np.array([[500.0, 0, 655], [0, 505, 470], [0, 0, 1]])
P = np.array([[430.0, 0, 630, -50], [0, 430, 490, 0], [0, 0, 1, 0]])
R = Rotation.from_rotvec([0.01, -0.03, 0.02]).as_matrix()
NOWHERE = np.zeros(3)


def calibration(model="plumb_bob", distortion=(), **changes):
    matrices = (tuple(matrix.ravel().tolist()) for matrix in (K, R, P))
    return Calibration("", 0, (1280, 960), model, tuple(distortion), *matrices)._replace(**changes)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def directions(given, pixels, is_rectified=False):
    return unit(
        np.array([direction_of(given, tuple(p), is_rectified) for p in pixels.reshape(-1, 2)])
    )


def in_view(reach):
    return np.c_[
        np.random.default_rng(0).uniform(-reach, reach, (200, 2)) * (1, 0.75), np.ones(200)
    ]


@pytest.mark.parametrize(
    ("model", "distortion", "reach"),
    [
        ("", [0.0] * 5, 1.2),
        ("plumb_bob", [-0.28, 0.07, 0.002, -0.001], 1.3),
        ("plumb_bob", [0.12, -0.2, -0.001, 0.003, 0.09], 1.0),
        ("rational_polynomial", [0.6, -2.7, 0.0005, -0.0002, 1.6, 0.48, -2.5, 1.5], 1.1),
        ("equidistant", [0.0] * 4, 2.0),
        ("equidistant", [-0.006, 0.04, -0.04, 0.007], 2.5),
    ],
)
def test_raw_pixels(model, distortion, reach):
    points, module = in_view(reach), cv2.fisheye if model == "equidistant" else cv2
    pixels, _ = module.projectPoints(points[:, None], NOWHERE, NOWHERE, K, np.array(distortion))
    found = directions(calibration(model, distortion), pixels)
    assert found == pytest.approx(unit(points), abs=1e-7)


def test_a_fisheye_sees_behind_itself():
    wide = calibration("equidistant", [0.01, 0, 0, 0], size=(0, 0))
    angle = math.radians(100)
    pixel = 655 + 500 * angle * (1 + 0.01 * angle**2), 470
    assert direction_of(wide, pixel, False) == pytest.approx((math.sin(angle), 0, math.cos(angle)))


def test_rectified_pixels_of_a_stereo_camera():
    points, distortion = in_view(0.7), np.array([-0.1, 0.02, 0, 0])
    raw, _ = cv2.projectPoints(points, NOWHERE, NOWHERE, K, distortion)
    rectified = cv2.undistortPoints(raw, K, distortion, R=R, P=P)
    found = directions(calibration(distortion=distortion), rectified, is_rectified=True)
    assert found == pytest.approx(unit(points), abs=1e-4)


def test_a_cropped_and_binned_image_and_a_driver_that_leaves_p_empty():
    cropped = calibration(binning=(2, 4), crop_corner=(155, 70), projection=(0.0,) * 12)
    assert direction_of(cropped, (500, 100), True) == pytest.approx((1, 0, 1))


@pytest.mark.parametrize(
    ("given", "pixel", "kind"),
    [
        (calibration(intrinsics=(0.0,) * 9), (5, 5), "uncalibrated"),
        (calibration(intrinsics=(math.inf,) * 9), (5, 5), "uncalibrated"),
        (calibration("double_sphere", [0.5, 0.6]), (5, 5), "unknown_lens"),
        (calibration("rational_polynomial", [0.01] * 14), (5, 5), "unknown_lens"),
        (calibration(), (1900, 5), "bad_pixel"),
        (calibration(), (math.nan, 5), "bad_pixel"),
        (calibration(distortion=[math.nan]), (5, 5), "bad_pixel"),
        (calibration(distortion=[1e308] * 5), (5, 5), "bad_pixel"),
        (calibration(distortion=[-0.4, 0, 0, 0, 0.01]), (5, 5), "bad_pixel"),
    ],
)
def test_no_direction_is_made_up(given, pixel, kind):
    with pytest.raises(Refusal) as caught:
        direction_of(given, pixel, False)
    assert caught.value.kind == kind
