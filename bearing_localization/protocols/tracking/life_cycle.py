"""The states of a robot that runs `tracking`, and what takes it from one to the next."""

from __future__ import annotations

from enum import Enum, auto

from bearing_localization.protocols.tracking.filter.trust import Trust
from bearing_localization.protocols.tracking.model.times import ECHO_S, MEMORY_S


class State(Enum):
    SEARCHING = auto()
    """It has no pose, and looks for one in its recent sightings."""
    TRACKING = auto()
    """Sightings confirm and correct its pose. Now and then a search audits it."""
    COASTING = auto()
    """It follows odometry: nothing is in sight, or the pose is too uncertain to use what is."""
    RELOCALIZING = auto()
    """Sightings contradict its pose. It widens the covariance, and looks for a better one."""


class Event(Enum):
    FOUND = auto()
    HINTED = auto()
    CONFIRMED = auto()
    UNCHECKED = auto()
    CONTRADICTED = auto()
    GAVE_UP = auto()


_ANY_TIME = {
    Event.FOUND: State.TRACKING,
    Event.HINTED: State.COASTING,
    Event.GAVE_UP: State.SEARCHING,
}
_WITH_A_POSE = _ANY_TIME | {
    Event.CONFIRMED: State.TRACKING,
    Event.UNCHECKED: State.COASTING,
    Event.CONTRADICTED: State.RELOCALIZING,
}
TRANSITIONS = {
    State.SEARCHING: _ANY_TIME,
    State.TRACKING: _WITH_A_POSE,
    State.COASTING: _WITH_A_POSE,
    State.RELOCALIZING: _WITH_A_POSE,
}


def outcome_of_round(trust: Trust, was_checked: bool, is_on_probation: bool) -> Event:
    """A pose on probation, which no redundant sighting has checked, goes at the first doubt."""
    if trust.doubted_since is None:
        return Event.CONFIRMED if was_checked else Event.UNCHECKED
    # Several targets may all be reflections for a while, and a lone one may simply have moved.
    patience_s = 5 * ECHO_S if len(trust.accusers) > 1 else MEMORY_S
    if is_on_probation or trust.doubted_for > patience_s:
        return Event.GAVE_UP
    # Silence settles no doubt: `Trust` keeps it, for when sightings can be judged again.
    return Event.CONTRADICTED if was_checked else Event.UNCHECKED
