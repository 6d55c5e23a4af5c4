"""A user's fleet file with a survey filled in. All else in it stays, comments too."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from bearing_localization.fleet.fleet import Fleet, Tag
from bearing_localization.fleet.names import keyword
from bearing_localization.geometry.rotations import rpy_deg
from bearing_localization.io.files.yaml_tree import as_yaml
from bearing_localization.survey.survey import Survey


def filled_in(text: str, fleet: Fleet, tags: Mapping[str, Tag], survey: Survey) -> str:
    """`tags` are the fleet's, and those that the recording has met."""
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    root = next(each for each in yaml.load_all(as_yaml(text)) if each)
    root.fa.set_block_style()
    _spell_plainly(root)
    if fleet.settings.protocol != "tracking" and "protocol" not in root:
        root["protocol"] = "tracking"
    if fleet.tag_size_m and root.get("tag_size_m") != fleet.tag_size_m:
        root["tag_size_m"] = fleet.tag_size_m
    root["anchor_sigma_m"] = float(f"{survey.anchor_sigma_m:.2g}")
    if survey.facings:
        root["anchor_sigma_deg"] = float(f"{survey.anchor_sigma_deg:.2g}")

    # A listed anchor that was not seen stays, but one that is in two places must not be used.
    doubled = {each.name for each in survey.suspects}.intersection(survey.unplaced)
    places = {n: place for n, place in fleet.network.anchors.items() if n not in doubled}
    places |= {name: anchor.position.round(4) for name, anchor in survey.anchors.items()}
    anchors = _section(root, "anchors")
    for name in doubled:
        anchors.pop(_key_in(anchors, name), None)
    for name in sorted(places, key=_naturally):
        if name in survey.anchors or _key_in(anchors, name) not in anchors:
            anchors[_key_in(anchors, name)] = _inline(places[name].tolist())

    known = {*places, *fleet.robots}
    written = _section(root, "tags") if tags else {}
    for label in sorted(tags, key=_naturally):
        key, tag = _key_in(written, label), tags[label]
        if tag.name not in known:
            written.pop(key, None)
        elif label in survey.facings or key not in written:
            written[key] = _entry(written.get(key), tag, survey.facings.get(label), fleet)
    yaml.dump(root, stream := io.StringIO())
    return stream.getvalue()


def _entry(before: Any, tag: Tag, facing: Any, fleet: Fleet) -> Any:
    entry: Any = _spell_plainly(before) if isinstance(before, dict) else CommentedMap(name=tag.name)
    if angles := tag.rpy_deg if facing is None else rpy_deg(facing):
        entry["rpy_deg"] = _inline(round(angle, 2) + 0 for angle in angles)
    if tag.size_m and tag.size_m != fleet.tag_size_m:
        entry["size_m"] = tag.size_m
    if entry is not before:
        entry.fa.set_flow_style()
    return entry if len(entry) > 1 else tag.name


def _spell_plainly(record: Any) -> Any:
    """Or a key that is filled in would be there twice."""
    for place, key in enumerate(list(record)):
        if (word := keyword(str(key))) != key:
            record.insert(place, word, record.pop(key))
            if key in record.ca.items:
                record.ca.items[word] = record.ca.items.pop(key)
    return record


def _section(root: Any, name: str) -> Any:
    if not (isinstance(root.get(name), dict) and root[name]):
        root[name] = CommentedMap()
    root[name].fa.set_block_style()
    return root[name]


def _key_in(section: Any, name: str) -> Any:
    """YAML has read an id as a number."""
    return int(name) if name.isdigit() and name not in section else name


def _inline(values: Iterable[float]) -> CommentedSeq:
    sequence = CommentedSeq(values)
    sequence.fa.set_flow_style()
    return sequence


def _naturally(name: str) -> tuple[str, int, str]:
    return name.rstrip("0123456789"), len(name), name
