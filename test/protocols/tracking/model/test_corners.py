"""The model of a tag's corners, against numerical derivatives of corners made by SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from standing_robots import small_fleet

from bearing_localization.geometry.directions import unit
from bearing_localization.geometry.squares import CORNERS
from bearing_localization.protocols.notes import SHARED_ERRORS
from bearing_localization.protocols.tracking.model import corners, sighting
from bearing_localization.protocols.tracking.model.biases import Biases
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import End, Line, Observation
from bearing_localization.protocols.tracking.model.state import Belief, Layout
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.squares import SCALE_SIGMA, Square

PLACE, HERE, EYE, YAW = np.array([3.0, 2.5, 1.2]), np.array([1.0, 1.0, 0]), (0.2, 0.1, 0.4), 0.5
FACING = Rotation.from_euler("xyz", [10, 35, 190], degrees=True)
SENSOR = Rotation.from_euler("xyz", [-80, 5, -85], degrees=True)


def seen(d, focal=0.0, size=0.0):
    body = Rotation.from_euler("z", YAW)
    points = PLACE + FACING.apply(0.3 * (1 + size) * CORNERS) - HERE - body.apply(EYE)
    directions = unit((body * SENSOR).inv().apply(points) * [1 + focal, 1 + focal, 1])
    rotations = tuple(FACING.as_quat()), tuple(SENSOR.as_quat())
    square = Square("7", 0, tuple(map(tuple, directions)), 1e-3, 0.3, *rotations, EYE)
    end = End(PLACE[:d], (0,) * d, np.zeros((3 * d - 3, SHARED_ERRORS)), stands=True)
    ray = Ray(0.7, (1.0, 0, 0)[:d], EYE[:d], (), square)
    return [Observation(Line("a", True), ray, end, (0,) * d, 1.0)]


def model_of(d):
    belief, noise = Belief(Layout(d)), NoiseModel(Briefing.of(small_fleet()))
    belief.mean[:d], belief.mean[d] = HERE[:d], YAW
    model = corners.CornerModel(belief, Biases(belief, noise), noise, 0.5, 0.7)
    assert model.choose(1.0, seen(d))
    return model


def measured(model, observations):
    d = model.belief.layout.dimension
    own = sighting.Motion(1.0, (0,) * d, 1.0, np.zeros(d), 0.0, {0.7: (0,) * (2 * d - 3)})
    return model.measure(observations, sighting.rays_of(observations, own))[0]


def beyond_height(model, rows):
    """In a plane the height is fitted anew, so only what it cannot explain counts."""
    if model.belief.layout.dimension == 3:
        return rows
    rise = np.linalg.eigh(measured(model, seen(2)).jitter)[1][:, -1]
    return rows - np.multiply.outer(rise, rise @ rows)


@pytest.mark.parametrize("d", [2, 3])
def test_the_jacobian(d):
    model, columns = model_of(d), []
    exact = measured(model, seen(d))
    assert exact.innovations == pytest.approx(0, abs=1e-7)
    for row in range(len(model.belief.mean)):
        model.belief.mean[row] += 1e-4
        columns.append((exact.innovations - measured(model, seen(d)).innovations) / 1e-4)
        model.belief.mean[row] -= 1e-4
    assert beyond_height(model, exact.jacobian - np.transpose(columns)) == pytest.approx(
        0, abs=1e-3
    )


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("fault", "block", "key"), [("focal", "_FOCAL", 0), ("size", "_PRINT", None)]
)
def test_a_wrong_focal_length_or_print_shows_as_its_column_says(d, fault, block, key):
    model = model_of(d)
    found = measured(model, seen(d, **{fault: 1e-4}))
    column = found.jacobian[:, model.biases.rows(getattr(corners, block), key).start] / SCALE_SIGMA
    assert abs(beyond_height(model, column)).max() > 0.01
    assert beyond_height(model, found.innovations / 1e-4 - column) == pytest.approx(0, abs=1e-3)
