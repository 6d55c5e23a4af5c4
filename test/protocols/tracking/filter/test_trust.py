"""Whom a robot believes when its lines of sight disagree."""

from bearing_localization.protocols.tracking.filter.trust import Trust
from bearing_localization.protocols.tracking.model.observations import Line


def hear(trust, now, fitting="", missing="", rays=3):
    for _ in range(rays):
        for name in fitting + missing:
            trust.hear(now, Line(name, True), name in fitting, 1.0)
        trust.review(now)
    return trust


def test_a_line_that_was_long_wrong_must_fit_for_long_to_return():
    trust, line = hear(Trust(), 0, "ab", "c", rays=40), Line("c", True)
    assert hear(trust, 1, "abc", rays=10).is_outvoted(line)
    assert not hear(trust, 2, "abc", rays=11).is_outvoted(line)


def test_two_lines_and_the_robots_past_outvote_two_others():
    assert hear(Trust(), 0, "ab", "cd").doubted_since is None
    assert hear(Trust(), 0, "a", "c").doubted_since == 0


def test_once_its_past_is_refuted_lines_that_fit_by_chance_do_not_restore_it():
    assert hear(hear(Trust(), 0, "", "abcd"), 1, "ab", "cd").doubted_since == 0


def test_objections_add_up_while_nothing_supports_the_pose():
    assert hear(hear(Trust(), 0, "", "a"), 10, "", "b").accusers == {"a", "b"}
