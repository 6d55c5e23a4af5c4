"""The recursive fit and its faults, against one least-squares problem with numerical Jacobians."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from bearing_localization.geometry.probability import FALSE_ALARM
from bearing_localization.monitor.misses import Misses
from bearing_localization.monitor.protection import protections
from bearing_localization.monitor.window_fit import Step, WindowFit

NAMES = ["r0", "r1", "a", "b", "c", "d"]
STARTS = np.array([[3.0, 4], [7, 6], [0, 0], [10, 0], [10, 10], [0, 10]])
TRAVELS = np.array([[0.5, 0.1], [-0.2, 0.4], *[[0, 0]] * 4])
LINES = np.array([(0, 1), (0, 2), (0, 3), (0, 4), (1, 0), (1, 2), (1, 4), (1, 5)])
SECONDS, SIGMA, DRIFTS = 4, 0.01, np.array([0.03, 0.03, 0.005])


def azimuths(places):
    return np.angle((places[LINES[:, 1]] - places[LINES[:, 0]]) @ [1, 1j])


def fitted(readings):
    fit = WindowFit(SimpleNamespace(names=NAMES, followers=NAMES[:2], faced=[]), 2, 10.0)
    for second, angles in enumerate(readings):
        for robot in (0, 1) if second else ():
            fit.move(robot, Step(TRAVELS[robot], np.zeros(3), DRIFTS**2, 1.0))
        places, sigmas = STARTS + second * TRAVELS, np.full(len(LINES), SIGMA)
        gaps = places[LINES[:, 1]] - places[LINES[:, 0]]
        seen = azimuths(places) + angles
        directions = np.c_[np.cos(seen), np.sin(seen)]
        fit.add(Misses(*LINES.T, gaps, directions, 0 * gaps, sigmas, sigmas, sigmas < 0), [], 0.0)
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
    fit = fitted(readings)
    errors, variances, squares = solved(readings, frees_anchor=False)
    assert fit.errors.ravel() == pytest.approx(errors, abs=1e-4)
    assert fit.variances.ravel() == pytest.approx(variances, rel=1e-3)
    assert fit.squares[0] == pytest.approx(squares, rel=1e-3)

    errors, variances, fewer_squares = solved(readings, frees_anchor=True)
    source = fit.sources.index(("a", "position"))
    size, covariance, score = (each[0, source] for each in fit.faults())
    effects = fit.effects[:, source].reshape(6, 2)
    assert fit.errors.ravel() - effects @ size == pytest.approx(errors, abs=1e-4)
    added = (effects @ covariance @ effects.T).diagonal()
    assert fit.variances.ravel() + added == pytest.approx(variances, rel=1e-3)
    assert score == pytest.approx(squares - fewer_squares, rel=1e-2)


def test_a_bound_holds_whatever_the_fault_of_a_source_that_it_does_not_rest_on():
    rng, ratios = np.random.default_rng(1), []
    for _ in range(100):
        anchor, errors = rng.integers(2, 6), rng.normal(0, 0.2, (2, 2))
        shifts = np.vstack([-errors, np.zeros((4, 2))])
        shifts[anchor] = rng.normal(0, 0.4, 2)
        tracks = [STARTS + second * TRAVELS for second in range(SECONDS)]
        fit = fitted([rng.normal(azimuths(p + shifts) - azimuths(p), SIGMA) for p in tracks])
        for error, level in zip(errors, protections(fit, fit.faults(), np.zeros(2)), strict=True):
            if f"{NAMES[anchor]} position" not in level.rests_on:
                ratios.append(math.hypot(*error) / level.bound)
    assert len(ratios) > 50 and np.mean(np.array(ratios) > 1) <= FALSE_ALARM < np.mean(
        np.array(ratios) > 0.5
    )
