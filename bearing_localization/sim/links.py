"""A fleet's robots in one process, joined by links that lose and delay messages."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Estimate
from bearing_localization.protocols.notes import Note, pack
from bearing_localization.protocols.robot import Output, Robot
from bearing_localization.sensing.briefing import Briefing


class LinkedFleet:
    """A message is dropped with probability `loss`, else arrives 0 to `delay` rounds late.

    With `packs`, notes travel as the bytes that nodes send, whose numbers are rounded.
    """

    def __init__(
        self,
        fleet: Fleet,
        loss: float = 0.0,
        delay: int = 0,
        seed: int = 0,
        starts: Mapping[str, np.ndarray] | None = None,
        packs: bool = False,
    ) -> None:
        self.briefing = Briefing.of(fleet)
        self.robots = {
            name: Robot(name, self.briefing, (starts or {}).get(name)) for name in fleet.robots
        }
        self.rounds = 0
        self._loss, self._delay, self._packs = loss, delay, packs
        self._rng = random.Random(seed)
        self._in_flight: defaultdict[int, list[tuple[str, Robot, Estimate | Note]]]
        self._in_flight = defaultdict(list)

    def step(self, now: float) -> dict[str, Output]:
        """One round: all robots update, and then the messages that are due arrive."""
        outputs = self._step(now, self.robots)
        self.rounds += 1
        return outputs

    def step_anchors_first(self, now: float) -> dict[str, Output]:
        """What anchors see rests on nobody's estimate, so it need not wait for the next round."""
        anchors = {name: r for name, r in self.robots.items() if self.briefing.is_anchor(name)}
        if not anchors:
            return self.step(now)
        outputs = self._step(now, anchors)
        outputs |= self._step(now, {n: r for n, r in self.robots.items() if n not in anchors})
        self.rounds += 1
        return outputs

    def _step(self, now: float, robots: Mapping[str, Robot]) -> dict[str, Output]:
        outputs = {name: robot.step(now) for name, robot in robots.items()}
        for sender, output in outputs.items():
            for receiver, note in output.notes.items():
                if receiver in self.robots:
                    self._send(sender, self.robots[receiver], note)
        for robot in self.robots.values():
            for sender in sorted(robot.listens_to() & outputs.keys()):
                self._send(sender, robot, outputs[sender].estimate)
        for sender, robot, message in self._in_flight.pop(self.rounds, []):
            if isinstance(message, Note):
                robot.read(now, sender, pack(message) if self._packs else message)
            else:
                robot.hear(now, sender, message)
        return outputs

    def _send(self, sender: str, receiver: Robot, message: Estimate | Note) -> None:
        if self._rng.random() >= self._loss:
            late = int(self._rng.random() * (self._delay + 1))
            self._in_flight[self.rounds + late].append((sender, receiver, message))
