"""What the monitor takes for evidence, and how much of it a name needs."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import SOLO, play
from standing_robots import small_fleet
from test_window_fit import LINES, SIGMA, fitted

from bearing_localization.fleet.readings import Estimate
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.monitor import culprits
from bearing_localization.monitor.accusations import Accusations
from bearing_localization.monitor.evidence import Evidence, Faults, Innovation
from bearing_localization.monitor.misses import Nodes, headings_of, misses_of
from bearing_localization.monitor.patch import Patch, Step
from bearing_localization.monitor.protection import protections
from bearing_localization.monitor.steps import Steps
from bearing_localization.monitor.watched import Watched
from bearing_localization.protocols.digest import Digest, Insight
from bearing_localization.sensing.briefing import Briefing

INSIGHT = Insight(0.0, 1e-4, 1e-4, 1e-4, 1e-4, 5.0, 1e-3, 0.0)


@pytest.mark.parametrize(("part", "seconds"), [("position", 2), ("heading", 4), ("sightings", 8)])
def test_a_suspect_is_named_once_the_evidence_has_lasted(part, seconds):
    accusations, suspect = Accusations(), Suspect("a", part, "")
    named = [bool(accusations.review(now, [suspect])) for now in range(10)]
    assert named.index(True) == seconds


@pytest.mark.parametrize(
    ("scores", "offset", "sigma", "is_named"),
    [
        pytest.param((500, 10), 0.5, 0.01, True, id="clear"),
        pytest.param((500, 480), 0.5, 0.01, False, id="another anchor explains it too"),
        pytest.param((500, 10), 0.02, 1e-4, False, id="too small to matter"),
        pytest.param((500, 10), 0.5, 0.05, False, id="within the rays' own errors"),
        pytest.param((500, 10), 4, 0.01, False, id="beyond a linear fit"),
    ],
)
def test_a_subtle_offset(scores, offset, sigma, is_named):
    scores = np.array([scores], float)
    faults = Faults(np.array([[[offset, 0], [0, 0]]]), None, scores, (600 - scores) / 100)
    ends, gaps = np.array([[2], [0]]), np.array([[0.0, 9]])
    seen = SimpleNamespace(observers=ends[0], targets=ends[1], gaps=gaps, sigmas=np.array([sigma]))
    nodes, briefing = SimpleNamespace(names=["a", "b"], followers=[]), Briefing.of(small_fleet())
    assert bool(culprits.subtle_offset(briefing, nodes, faults, seen)) == is_named


@pytest.mark.parametrize(("sigma", "is_named"), [(0.05, True), (1.0, False)])
def test_an_estimate_that_is_still_settling_is_no_fault_of_odometry(sigma, is_named):
    steps = Steps("r", Briefing.of(small_fleet()))
    for t in range(7):
        digest = Digest(t, [], np.empty(0), (0.0, 0.0), (0.0, 0.0), INSIGHT, [], "", [])
        steps.to(digest, [Estimate(t, "map", np.array([0.4 * t, 0]), sigma**2 * np.eye(2))])
    assert bool(steps.suspect()) == is_named


def test_a_step_that_odometry_did_not_make_is_in_doubt_by_its_size():
    patch, only = Patch(np.full(3, 100.0)), np.zeros(1, int)
    patch.regroup(only, only)
    patch.covariance[:] = 0.0
    patch.move(
        only, Step(np.zeros((1, 2)), np.array([[0.5, 0, 0]]), np.zeros((1, 3)), 1.0), only, only + 1
    )
    assert patch.covariance.diagonal().tolist() == [0.5**2, 0, 0]


def test_one_memory_follows_a_sudden_fault_and_one_adds_up_a_small_one():
    evidence = Evidence.none(1, 2).plus([Innovation([0], np.ones((1, 2)), np.eye(2), 2.0, 2)])
    short, long = (evidence.faded(10.0).faults(1e6).scores / evidence.faults(1e6).scores).ravel()
    assert short < 0.1 and long > 0.7


def test_a_bound_is_never_tighter_than_the_robots_own_covariance():
    fit = fitted(np.random.default_rng(0).normal(0, SIGMA, (3, len(LINES))))
    faults, fits = fit.solve()
    assert min(each.bound for each in protections(fits, faults, fit.sources, np.ones(2))) > 3


def test_a_bias_counts_as_often_as_it_comes_again_and_a_compass_counts_too():
    robot, watched = play(SOLO.but(seconds=2)).robots["r0"], Watched()
    now = robot.estimate.stamp
    watched.digest = digest = robot.digest(now)._replace(insight=INSIGHT)
    watched.follow(robot.estimate, True)
    nodes = Nodes(robot.briefing, {"r0": watched})
    misses = misses_of(now, robot.briefing, nodes, {"r0": watched}, [("r0", digest)])
    assert misses.fit_sigmas**2 - misses.sigmas**2 == pytest.approx([4e-4] * 4)
    (heading,) = headings_of(robot.briefing, nodes, "r0", digest)
    assert heading.source == ("r0", "heading") and math.isfinite(heading.variance)
