"""Placed tags as Gazebo models: one for the site, and one for each robot that carries any."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from matplotlib.image import imsave

from bearing_localization.geometry.rotations import from_rpy, rotate
from bearing_localization.io.prints.placing import Placed

# A renderer blurs from one pixel of a texture to the next.
_PIXELS_IN_A_CELL = 64
_PAPER_M = 0.001


def files_of(name: str, placed: Sequence[Placed]) -> dict[str, bytes]:
    """By their paths in the model's folder."""
    config = Element("model")
    _fill(config, name=name, version="1")
    SubElement(config, "sdf", version="1.9").text = "model.sdf"
    files = {"model.config": _text(config)}
    for carrier in dict.fromkeys(["", *(each.carrier for each in placed)]):
        own = [each for each in placed if each.carrier == carrier]
        path = f"on_{carrier}.sdf" if carrier else "model.sdf"
        files[path] = _text(_model(f"on_{carrier}" if carrier else name, own, not carrier))
    return files | {_texture_path(each): _texture(each.print.cells) for each in placed}


def _model(name: str, placed: Iterable[Placed], is_static: bool) -> Element:
    root = Element("sdf", version="1.9")
    model = SubElement(root, "model", name=name)
    _fill(model, static=str(is_static).lower())
    link = SubElement(model, "link", name="tags")
    if not is_static:
        inertial = _fill(SubElement(link, "inertial"), mass="0.01")
        _fill(SubElement(inertial, "inertia"), ixx="1e-4", iyy="1e-4", izz="1e-4")
    for tag in placed:
        stem, white = f"{tag.print.family}_{tag.print.number}", "1 1 1 1"
        # The face is a paper's thickness off the wall. A box shows its texture behind, too.
        for side, ahead in (("face", _PAPER_M / 2), ("back", 0.0)):
            visual = SubElement(link, "visual", name=f"{stem}_{side}")
            centre = tag.position + rotate(from_rpy(*tag.rpy), (ahead, 0.0, 0.0))
            _fill(visual, pose=_numbers([*centre, *tag.rpy]))
            box = SubElement(SubElement(visual, "geometry"), "box")
            _fill(box, size=_numbers([_PAPER_M, tag.print.width_m, tag.print.width_m]))
            material = _fill(SubElement(visual, "material"), ambient=white, diffuse=white)
            if side == "face":
                metal = SubElement(SubElement(material, "pbr"), "metal")
                _fill(metal, albedo_map=_texture_path(tag), metalness="0", roughness="1")
    return root


def _texture_path(tag: Placed) -> str:
    return f"{tag.print.family}_{tag.print.number}.png"


def _texture(cells: np.ndarray) -> bytes:
    pixels = np.kron(255 * cells, np.ones((_PIXELS_IN_A_CELL,) * 2)).astype(np.uint8)
    imsave(
        stream := io.BytesIO(),
        np.dstack([pixels] * 3),
        metadata={"Software": "bearing_localization"},
    )
    return stream.getvalue()


def _fill(parent: Element, **texts: str) -> Element:
    for name, text in texts.items():
        SubElement(parent, name).text = text
    return parent


def _numbers(values: Iterable[float]) -> str:
    return " ".join(np.format_float_positional(round(x, 6) + 0.0, trim="-") for x in values)


def _text(root: Element) -> bytes:
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
