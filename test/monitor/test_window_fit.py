"""The recursive fit and its faults, against one least-squares problem with numerical Jacobians."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from bearing_localization.geometry.probability import FALSE_ALARM
from bearing_localization.monitor import districts
from bearing_localization.monitor.misses import Misses
from bearing_localization.monitor.patch import Step
from bearing_localization.monitor.protection import protections
from bearing_localization.monitor.window_fit import WindowFit

NAMES = ["r0", "r1", "a", "b", "c", "d"]
STARTS = np.array([[3.0, 4], [7, 6], [0, 0], [10, 0], [10, 10], [0, 10]])
TRAVELS = np.array([[0.5, 0.1], [-0.2, 0.4], *[[0, 0]] * 4])
LINES = np.array([(0, 1), (0, 2), (0, 3), (0, 4), (1, 0), (1, 2), (1, 4), (1, 5)])
SECONDS, SIGMA, DRIFTS = 4, 0.01, np.array([0.03, 0.03, 0.005])


def azimuths(places):
    return np.angle((places[LINES[:, 1]] - places[LINES[:, 0]]) @ [1, 1j])


def nodes_of(names, followers):
    numbers = {name: number for number, name in enumerate(names)}
    return SimpleNamespace(names=names, followers=names[:followers], faced=[], numbers=numbers)


def levels_of(fit, followers):
    faults, fits = fit.solve()
    return protections(fits, faults, fit.sources, np.zeros(followers))


def fitted(readings):
    fit = WindowFit(nodes_of(NAMES, 2), 2, 10.0)
    for second, angles in enumerate(readings):
        steps = {n: Step(TRAVELS[n], np.zeros(3), DRIFTS**2, 1.0) for n in (0, 1) if second}
        places, sigmas = STARTS + second * TRAVELS, np.full(len(LINES), SIGMA)
        gaps = places[LINES[:, 1]] - places[LINES[:, 0]]
        seen = azimuths(places) + angles
        directions = np.c_[np.cos(seen), np.sin(seen)]
        misses = Misses(*LINES.T, gaps, directions, 0 * gaps, sigmas, sigmas, sigmas < 0)
        fit.add(places[:2], steps, misses, [], 0.0)
    return fit


def residuals(unknowns, readings):
    """The unknowns are each second's errors, and then the offset of anchor a."""
    errors, rows = unknowns[:-2].reshape(SECONDS, 2, 3), []
    for second, angles in enumerate(readings):
        published = STARTS + second * TRAVELS
        truth = published - np.vstack([errors[second, :, :2], -unknowns[-2:], np.zeros((3, 2))])
        seen = azimuths(truth) + errors[second, LINES[:, 0], 2]
        rows.append((seen - azimuths(published) - angles) / SIGMA)
        for robot in (0, 1) if second else ():
            before, after = errors[second - 1 : second + 1, robot]
            travel = TRAVELS[robot] @ [1, 1j]
            slip = travel - travel * np.exp(-1j * before[2])
            rows.append((after - before - [slip.real, slip.imag, 0]) / DRIFTS)
    return np.concatenate(rows)


def solved(readings, frees_anchor):
    steps = 1e-6 * np.eye(6 * SECONDS + 2)[: None if frees_anchor else -2]
    start = residuals(0 * steps[0], readings)
    jacobian = np.array([residuals(step, readings) - start for step in steps]).T / 1e-6
    unknowns, (squares,), *_ = np.linalg.lstsq(jacobian, -start, rcond=None)
    last = slice(6 * SECONDS - 6, 6 * SECONDS)
    return unknowns[last], np.linalg.inv(jacobian.T @ jacobian).diagonal()[last], squares


def test_the_fit_is_the_least_squares_one_with_and_without_a_source():
    readings = np.random.default_rng(0).normal(0, SIGMA, (SECONDS, len(LINES)))
    faults, (fit,) = fitted(readings).solve()
    errors, variances, squares = solved(readings, frees_anchor=False)
    assert fit.values[:, 0] == pytest.approx(errors, abs=1e-4)
    assert fit.covariance.diagonal() == pytest.approx(variances, rel=1e-3)

    errors, variances, fewer_squares = solved(readings, frees_anchor=True)
    source = NAMES.index("a")
    size, covariance, score, mean_square = (each[0, source] for each in faults)
    assert mean_square == pytest.approx(fewer_squares / readings.size, rel=1e-3)
    effects = fit.values[:, 1 + 2 * source : 3 + 2 * source]
    assert fit.values[:, 0] - effects @ size == pytest.approx(errors, abs=1e-4)
    added = (effects @ covariance @ effects.T).diagonal()
    assert fit.covariance.diagonal() + added == pytest.approx(variances, rel=1e-3)
    assert score == pytest.approx(squares - fewer_squares, rel=1e-2)


def test_a_bound_holds_whatever_the_fault_of_a_source_that_it_does_not_rest_on():
    rng, ratios = np.random.default_rng(1), []
    for _ in range(100):
        anchor, errors = rng.integers(2, 6), rng.normal(0, 0.2, (2, 2))
        shifts = np.vstack([-errors, np.zeros((4, 2))])
        shifts[anchor] = rng.normal(0, 0.4, 2)
        tracks = [STARTS + second * TRAVELS for second in range(SECONDS)]
        fit = fitted([rng.normal(azimuths(p + shifts) - azimuths(p), SIGMA) for p in tracks])
        for error, level in zip(errors, levels_of(fit, 2), strict=True):
            if f"{NAMES[anchor]} position" not in level.rests_on:
                ratios.append(math.hypot(*error) / level.bound)
    assert len(ratios) > 50 and np.mean(np.array(ratios) > 1) <= FALSE_ALARM < np.mean(
        np.array(ratios) > 0.5
    )


def in_a_field(seconds, fault=(0, 0), speed=0.0, side=8):
    """The fit of a grid with an anchor at each corner, of which the first has the `fault`."""
    rng, count = np.random.default_rng(2), side**2
    grid = 6.0 * np.indices((side, side)).reshape(2, -1).T + rng.normal(0, 0.5, (count, 2))
    places = np.vstack([grid, (6.0 * side - 1) * np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) - 2.5])
    travels = rng.normal(0, speed, places.shape) * (np.arange(count + 4) < count)[:, None]
    shifts = np.vstack([rng.normal(0, 0.1, (count, 2)), fault, np.zeros((3, 2))])
    fit = WindowFit(nodes_of([f"n{n}" for n in range(count + 4)], count), 2, 60.0)
    for second in range(seconds):
        places = places + travels
        apart = np.linalg.norm(places[:count, None] - places, axis=2)
        observers, targets = np.nonzero((apart > 1) & (apart < 12))
        gaps, sigmas = places[targets] - places[observers], np.full(len(targets), SIGMA / 3)
        seen = np.angle((gaps + shifts[targets] - shifts[observers]) @ [1, 1j])
        seen = rng.normal(seen, sigmas)
        directions = np.c_[np.cos(seen), np.sin(seen)]
        misses = Misses(observers, targets, gaps, directions, 0 * gaps, sigmas, sigmas, sigmas < 0)
        steps = {n: Step(travels[n], np.zeros(3), DRIFTS**2, 1.0) for n in range(count) if second}
        fit.add(places[:count], steps, misses, [], 1.0)
    return fit, np.linalg.norm(shifts[:count], axis=1)


@pytest.mark.parametrize(
    ("seconds", "speed", "most"), [(1, 0, 1.02), (12, 0, 1.5), (12, 0.5, 1.5)], ids=str
)
def test_patches_lose_only_what_their_seams_tell_over_time(monkeypatch, seconds, speed, most):
    bounds, variances = [], []
    for followers in (16, 64):
        monkeypatch.setattr(districts, "_MOST_FOLLOWERS", followers)
        fit, errors = in_a_field(seconds, speed=speed)
        levels = levels_of(fit, len(errors))
        bounds.append(np.array([each.bound for each in levels]))
        variances.append(np.array([each.variance for each in levels]))
        assert (bounds[-1] > errors).all()
    assert 0.999 < min(np.divide(*variances)) <= max(np.divide(*variances)) < most**2
    assert 1 / most < np.median(np.divide(*bounds)) < most


def test_a_wrong_anchor_is_found_by_anchors_of_other_patches(monkeypatch):
    monkeypatch.setattr(districts, "_MOST_FOLLOWERS", 8)
    fit, errors = in_a_field(6, fault=(0.4, -0.4))
    faults, _ = fit.solve()
    assert fit.sources[faults.scores[1].argmax()] == ("n64", "position")
    assert faults.sizes[1, 64] == pytest.approx([0.4, -0.4], abs=0.1)
    assert all(level.bound > e for level, e in zip(levels_of(fit, 64), errors, strict=True))
