"""Zhao and Zelazo's protocol, in discrete time."""

from __future__ import annotations

from bearing_localization.protocols.linear.base import Edges, LinearProtocol


class Projection(LinearProtocol):
    def _correct(self, edges: Edges) -> None:
        # Below 1/degree a robot keeps a share of its own estimate in every direction,
        # which is what keeps the step stable when neighbours' values are late.
        step = self._context.briefing.settings.gain / len(edges.neighbours)
        edges.goals[:, 0] = edges.positions
        pull = ((edges.goals - self._bundle) @ edges.projectors).sum(axis=0)
        self._shift(step * (pull + edges.force))
