"""Which tag of the fleet file a detection is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

from bearing_localization.fleet.fleet import Tag
from bearing_localization.fleet.readings import Detection, Detections
from bearing_localization.sensing.faults import Faults, Refusal, quoted

_MOST_UNLISTED = 1024
_MOST_NAMED = 8
_FAMILY_MEMORY_S = 60.0


def family_key(family: str) -> str:
    """The same for `tag36h11`, `36h11` and OpenCV's `DICT_APRILTAG_36H11`."""
    return family.lower().removeprefix("dict_").removeprefix("apriltag_").removeprefix("tag")


class Labels:
    def __init__(self, tags: Mapping[str, Tag], faults: Faults) -> None:
        self.tags, self._faults = tags, faults
        self._of_families: dict[str, dict[str, str]] = {}
        """By id and family, the labels that name both."""
        for label in tags:
            family, _, number = label.rpartition(":")
            if family and number.isdigit():
                self._of_families.setdefault(number, {})[family_key(family)] = label
        self._latest_family: dict[str, str] = {}
        self._mixed_at: dict[str, float] = {}
        self._known_by_class: set[int] = set()
        self._unlisted: dict[str, None] = {}

    def listed(self, now: float, topic: str, image: Detections) -> Iterator[tuple[str, Detection]]:
        """With its label under `tags`, each detection that is beyond doubt."""
        if any(each.label in self.tags for each in image.found):
            self._known_by_class.add(image.camera)
        labels = [self._label(now, image.camera, each) for each in image.found]
        for label, count in Counter(labels).items():
            if refusal := self._doubt(now, label, count):
                self._faults.refuse(now, topic, refusal)
            elif label not in self.tags:
                self._report_unlisted(now, topic, label)
            else:
                yield label, image.found[labels.index(label)]

    def _label(self, now: float, camera: int, detection: Detection) -> str:
        # Where classes name the targets, an id is only a tracker's count.
        if camera not in self._known_by_class and detection.track in self.tags:
            return detection.track
        label, family = detection.label or detection.track, family_key(detection.family)
        named = self._of_families.get(label, {})
        if family in named:
            return named[family]
        if label not in self.tags:
            if family and named:
                return f"{detection.family}:{label}"
            return next(iter(named.values())) if len(named) == 1 else label
        if family and self._latest_family.setdefault(label, family) != family:
            self._latest_family[label], self._mixed_at[label] = family, now
        return label

    def _doubt(self, now: float, label: str, count: int) -> Refusal | None:
        if label in self._mixed_at and abs(now - self._mixed_at[label]) < _FAMILY_MEMORY_S:
            cure = f"name the family under tags, as in `tag36h11:{label}`"
            return Refusal("mixed_families", f"{quoted(label)}, as two families use it; {cure}")
        if label not in self.tags:
            if label not in self._of_families:
                return None
            cause = "as tags lists it in two families, and this detector names none"
            return Refusal("mixed_families", f"{quoted(label)}, {cause}; give each its own id")
        if count > 1:
            cure = "give each tag its own id, and look for mirrors"
            return Refusal("repeated_tag", f"{quoted(label)}, twice in one image; {cure}")
        return None

    def _report_unlisted(self, now: float, topic: str, label: str) -> None:
        label = quoted(label)
        if label not in self._unlisted and len(self._unlisted) < _MOST_UNLISTED:
            self._unlisted[label] = None
            latest = ", ".join(list(self._unlisted)[-_MOST_NAMED:])
            detail = f"ignores the unlisted ids {latest}; if they are targets, add them under tags"
            self._faults.record(now, "unlisted_tag", detail, topic=topic)
