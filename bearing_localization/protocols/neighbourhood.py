"""Who a robot's neighbours are: found from sightings, bounded in number, and expiring."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from bearing_localization.fleet.names import is_ros_name
from bearing_localization.fleet.readings import Estimate
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.protocols.notes import Note, key_of
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Refusal, quoted
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.validation import check_estimate

MOST_STRANGERS = 32
_MOST_UNHEARD_STRANGERS = 8
_REMEMBERED_NAMES = 256
_MOST_NEW_RAYS = 2000
# Connecting over DDS takes a while, so a link outlives its last sighting.
_LINGER_S = 30.0
_STRANGER_LINGER_S = 5.0


class Neighbourhood:
    def __init__(self, name: str, briefing: Briefing) -> None:
        self.members: dict[str, Neighbour] = {}
        self._name = name
        self._briefing = briefing
        self._timeout = briefing.neighbour_timeout
        self._mentioned: deque[str] = deque(maxlen=_REMEMBERED_NAMES)
        self._new_rays: deque[tuple[Neighbour, Ray, bool]] = deque(maxlen=_MOST_NEW_RAYS)

    def see(self, now: float, target: str, ray: Ray) -> None:
        neighbour = self._meet(now, target)
        neighbour.see(now, ray)
        self._new_rays.append((neighbour, ray, True))

    def hear(self, now: float, sender: str, estimate: Estimate) -> None:
        neighbour = self.members.get(sender)
        if neighbour is not None:
            check_estimate(estimate, self._briefing.settings.frame)
            neighbour.hear(now, estimate)

    def read(self, now: float, sender: str, note: Note) -> None:
        if not note.sees_you and sender not in self.members:
            return
        neighbour = self._meet(now, sender)
        if note.disputed:
            neighbour.disputed_at = now
            raise Refusal("disputed_name", f"a note, as two robots are named {sender}; rename one")
        self._new_rays.extend((neighbour, ray, False) for ray in neighbour.read(now, note))
        frame, neighbour.copies_estimate = self._briefing.settings.frame, False
        # For an estimate in another frame it takes the topic, which names that frame.
        if note.estimate and note.estimate.frame == key_of(frame):
            self.hear(now, sender, note.estimate.as_estimate(note.stamp, frame))
            neighbour.copies_estimate = True

    def misread(self, now: float, sender: str) -> None:
        """One that now runs another release is met anew, as one that sends only its estimate."""
        neighbour = self.members.get(sender)
        if neighbour and neighbour.note and now - neighbour.noted_at > self._timeout:
            del self.members[sender]

    def take_new_rays(self) -> list[tuple[Neighbour, Ray, bool]]:
        """Each sighting once, with whether this robot made it."""
        rays = list(self._new_rays)
        self._new_rays.clear()
        return rays

    def expire(self, now: float) -> None:
        timeout = self._briefing.settings.sighting_timeout_s
        for neighbour in list(self.members.values()):
            if now - neighbour.seen_at > timeout:
                neighbour.own_ray = None
            if now - neighbour.watched_at > self._timeout or (
                neighbour.note is not None and not neighbour.note.sees_you
            ):
                neighbour.shared_ray = None
            if now - neighbour.awaited_since > self._timeout:
                neighbour.copies_estimate = False
            idle = now - max(neighbour.met_at, neighbour.seen_at, neighbour.watched_at)
            linger = _STRANGER_LINGER_S if self._is_unheard_stranger(neighbour) else _LINGER_S
            if idle > max(linger, timeout, self._timeout):
                del self.members[neighbour.name]

    def in_touch(self, now: float) -> Iterator[Neighbour]:
        """Those that this robot sees, or is seen by, at present."""
        for neighbour in self.members.values():
            if neighbour.own_ray is not None or now - neighbour.watched_at <= self._timeout:
                yield neighbour

    def is_located(self, now: float, neighbour: Neighbour) -> bool:
        """Whether we know where the neighbour takes itself to be."""
        if neighbour.fixed_position is not None:
            return True
        return now - neighbour.heard_at <= self._timeout < now - neighbour.disputed_at

    def _meet(self, now: float, name: str) -> Neighbour:
        neighbour = self.members.get(name)
        if neighbour is None:
            if name == self._name or name not in self._briefing.roster:
                self._admit_stranger(name)
            neighbour = Neighbour(name, now, self._briefing.fixed_anchors.get(name))
            self.members[name] = neighbour
        return neighbour

    def _admit_stranger(self, name: str) -> None:
        """A robot may join unannounced, but a flood of names must not open a flood of topics."""
        if name == self._name or not is_ros_name(name):
            raise Refusal("illegal_sender", f"a note from {quoted(name)}; check that robot's name")
        strangers = [n for n in self.members.values() if n.name not in self._briefing.roster]
        is_full = (
            len(strangers) >= MOST_STRANGERS
            or sum(map(self._is_unheard_stranger, strangers)) >= _MOST_UNHEARD_STRANGERS
        )
        is_first_mention = name not in self._mentioned
        if is_first_mention:
            self._mentioned.append(name)
        if is_first_mention or is_full:
            raise Refusal(
                "unknown_name",
                f"a message about {quoted(name)}, which the fleet does not list; "
                "add it to followers or anchors, or check the detector",
            )

    def _is_unheard_stranger(self, neighbour: Neighbour) -> bool:
        return not neighbour.estimates and neighbour.name not in self._briefing.roster
