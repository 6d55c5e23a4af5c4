"""What may be said of ranked explanations. No culprit is better than the wrong one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.bundle.graph import YAW, Graph
from bearing_localization.protocols.diagnosis.advice import suspects_of
from bearing_localization.protocols.diagnosis.candidates import LONGEST_LAG_S, Mistake
from bearing_localization.protocols.diagnosis.examination import MARGIN, Explanation, score
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.building import Site

_LARGEST_MISFIT = 1.0
_LEAST_REDUNDANCY = 15
_LEAST_WAY_M = 0.5
# After so much driving and turning, more of it will not tell two causes apart.
_AMPLE_WAY_M, _AMPLE_TURN = 8.0, math.pi


class Verdict(NamedTuple):
    plausible: list[Explanation]
    """The best first. Empty where the set-up may be right, or where nothing explains the drive."""
    suspects: list[Suspect]
    """Only where the data single them out."""
    causes: list[str]
    """A line for each plausible mistake."""
    is_ample: bool

    @property
    def blames_the_set_up(self) -> bool:
        """And not only anchors."""
        return any(each.candidate.mistake is not Mistake.NONE for each in self.plausible)


def verdict_on(ranked: list[Explanation], site: Site, briefing: Briefing) -> Verdict:
    best, (way, turn) = ranked[0], _driven(ranked[0].graph)
    is_ample = way > _AMPLE_WAY_M and turn > _AMPLE_TURN
    close = [each for each in ranked if score(each, best) < score(best, best) + MARGIN]
    close = [each for each in close if not _is_needless(each, best)]
    if best.misfit > _LARGEST_MISFIT or any(each.is_innocent for each in close):
        return Verdict([], [], [], is_ample)
    blames = [suspects_of(each, site, briefing) for each in close]
    by_culprit = {tuple(sorted(s[:2] for s in each)): each for each in reversed(blames)}
    causes = [each[0].detail for each in reversed(by_culprit.values()) if each]
    is_set_up = best.candidate.mistake is not Mistake.NONE
    is_clear = len(by_culprit) == 1 or (is_ample and is_set_up)
    if not (is_clear and way > _LEAST_WAY_M and _is_complete(best)):
        return Verdict(close, [], causes, is_ample)
    suspects = blames[0]
    rivals = [s[0].detail for e, s in zip(close, blames, strict=True) if _is_rival(e, best)]
    if is_set_up and rivals:
        both = f"{suspects[0].detail}; or else {rivals[0].rpartition(': ')[0]}"
        suspects = [suspects[0]._replace(detail=both), *suspects[1:]]
    return Verdict(close, suspects, causes, is_ample)


def _is_needless(other: Explanation, best: Explanation) -> bool:
    """A mistake that is supposed on top of as many wrong anchors explains nothing more."""
    supposes_more = (
        best.candidate.mistake is Mistake.NONE and other.candidate.mistake is not Mistake.NONE
    )
    return supposes_more and len(other.offsets.wrong) >= len(best.offsets.wrong) > 0


def _is_rival(other: Explanation, best: Explanation) -> bool:
    """One that only adds parameters to the best is none."""
    mistake, freed = other.candidate[:2]
    is_wider = len(best.candidate.freed) > 0 and set(best.candidate.freed) <= set(freed)
    return not is_wider and mistake not in (Mistake.NONE, best.candidate.mistake)


def _is_complete(explanation: Explanation) -> bool:
    """Whether enough is left to vouch for it. A value at the end of its search is no fit."""
    offsets, (mistake, freed, *_) = explanation.offsets, explanation.candidate
    right, wrong = len(offsets.ways) - len(offsets.wrong), len(offsets.wrong)
    if mistake is Mistake.LAG and abs(explanation.graph.calibrations[freed[0]]) > LONGEST_LAG_S:
        return False
    if mistake is Mistake.NONE:
        return right > wrong + (not len(explanation.graph.squares.targets))
    return explanation.redundancy >= _LEAST_REDUNDANCY and right >= 3 * wrong


def _driven(graph: Graph) -> tuple[float, float]:
    steps = graph.nodes[graph.steps.starts + 1] - graph.nodes[graph.steps.starts]
    turns = [
        np.diff(track.at(graph.stamps[graph.robots == n])[:, -1])
        for n, track in enumerate(graph.tracks)
    ]
    turn = abs(np.concatenate(turns) + steps[:, YAW]).sum()
    return float(np.linalg.norm(steps[:, :YAW], axis=1).sum()), float(turn)
