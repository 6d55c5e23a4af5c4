"""An explanation as suspects: each is one line, with the value that would mend the mistake."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from bearing_localization.fleet.suspects import FLEET, Suspect, misplaced
from bearing_localization.geometry.bundle.graph import Graph, Lens, euler
from bearing_localization.geometry.rotations import OPTICAL_AXES, as_matrix, rpy_deg
from bearing_localization.protocols.diagnosis.candidates import Mistake
from bearing_localization.protocols.diagnosis.examination import Explanation, unit_of
from bearing_localization.protocols.diagnosis.offsets import Offsets
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.cameras import Sighting
from bearing_localization.sensing.drives.building import Site
from bearing_localization.sensing.faults import quoted

# The black square of a 36h11 or a 4×4 print, over its width with the white margin.
_MARGIN_SHARES = (0.8, 0.75)
_CLOSE = 0.04
_UPRIGHT_DEG = 86.0
_OTHER_FOCAL = 0.1


def suspects_of(explanation: Explanation, site: Site, briefing: Briefing) -> list[Suspect]:
    mistake, owner = explanation.candidate.mistake, explanation.candidate.owner
    offsets = explanation.offsets
    if mistake is Mistake.NONE:
        return anchor_suspects(offsets, site, briefing, offsets.sound.intersection(offsets.wrong))
    if mistake.part == "camera":
        return [Suspect(site.sensors[owner].robot, "camera", _of_camera(explanation, site))]
    if mistake.part != "map":
        robot = site.robots[owner]
        return [Suspect(robot, mistake.part, _of_motion(explanation, robot, briefing))]
    found = [Suspect(FLEET, "map", _of_map(explanation, site, briefing))]
    if mistake is Mistake.ROUGH:
        worst = max(offsets.even_ways, key=lambda each: np.linalg.norm(offsets.even_ways[each]))
        found += anchor_suspects(offsets._replace(ways=offsets.even_ways), site, briefing, [worst])
    return found


def anchor_suspects(
    offsets: Offsets, site: Site, briefing: Briefing, subjects: Iterable[int]
) -> list[Suspect]:
    moved, found = {}, []
    for subject in subjects:
        name, way = site.subjects[subject].name, offsets.ways[subject][: briefing.dimension]
        if subject in offsets.turns and subject not in offsets.moved:
            angles = _whole(rpy_deg(offsets.turns[subject]))
            detail = f"{name} faces another way than listed: its rpy_deg fits {angles}"
            found.append(Suspect(name, "position", detail))
        else:
            moved[name] = way
    return found + misplaced(moved, briefing.fixed_anchors)


def fitted_mount(graph: Graph, sensor: int, seen: Sighting) -> list[float]:
    """As `rpy_deg` of its link. A mount that moves is given as it was at the latest view."""
    mounts = [each.mounts[each.sensors == sensor] for each in (graph.rays, graph.squares)]
    askew = euler(graph.calibrations[graph.lens_index(sensor)][None, Lens.YAW : Lens.X])[0][0]
    return _as_link(
        np.concatenate([as_matrix(seen.frame.rotation)[None], *mounts])[-1] @ askew, seen
    )


def _as_link(mount: np.ndarray, seen: Sighting) -> list[float]:
    is_optical = seen.calibration or seen.square or "optical" in seen.frame_name
    return rpy_deg(mount @ as_matrix(OPTICAL_AXES).T if is_optical else mount)


def _whole(angles: list[float]) -> list[int]:
    """Nearly straight up or down, a roll and a yaw are the same."""
    roll, pitch, yaw = angles
    if abs(pitch) > _UPRIGHT_DEG:
        roll, yaw = 0.0, math.remainder(yaw - roll * math.copysign(1, pitch), 360)
    return [round(roll), round(pitch), round(yaw)]


def _of_camera(explanation: Explanation, site: Site) -> str:
    graph, (mistake, _, _, number) = explanation.graph, explanation.candidate
    (robot, seen), lens = site.sensors[number], graph.calibrations[graph.lens_index(number)]
    name, cure = quoted(seen.frame_name), "correct it in the URDF or under mounts"
    if mistake is Mistake.LEVER:
        given = np.array(seen.frame.offset)
        fitted, given = ((each.round(2) + 0).tolist() for each in (given + lens[Lens.X :], given))
        return f"the mount of {robot}'s {name} fits xyz {fitted}, not {given}: {cure}"
    if mistake is Mistake.MOUNT or seen.calibration is None:
        listed = _as_link(as_matrix(seen.frame.rotation), seen)
        angles = f"rpy_deg {_whole(fitted_mount(graph, number, seen))}, not {_whole(listed)}"
        return f"the mount of {robot}'s {name} fits {angles}: {cure}"
    calibration, factor = seen.calibration, math.exp(lens[Lens.FOCAL])
    k = calibration.intrinsics
    focal, centre = k[0], np.array([k[2], k[5]])
    if seen.is_rectified and any(p := calibration.projection):
        focal, centre = p[0], np.array([p[2], p[6]])
    bend, terms = lens[Lens.DISTORTION], (*calibration.distortion, 0.0)
    if mistake is Mistake.DISTORTION and abs(lens[Lens.FOCAL]) < max(_OTHER_FOCAL, abs(bend)):
        cure = "calibrate the camera"
        if seen.is_rectified and bend * terms[0] > 0:
            cure = "give the detector the rectified image, or set rectified: false"
        elif not seen.is_rectified and bend * terms[0] < 0:
            cure = "its image seems rectified already, so set rectified: true"
        return f"{robot}'s image in {name} is bent, as by a distortion of {bend:+.2f}: {cure}"
    fitted = centre + focal * lens[Lens.CENTRE_X : Lens.DISTORTION]
    line = f"the focal length of {robot}'s {name} fits {factor * focal:.0f} px, not {focal:.0f}"
    if mistake is Mistake.LENS:
        line += ", and its centre ({:.0f}, {:.0f}), not ({:.0f}, {:.0f})".format(*fitted, *centre)
        if math.dist(fitted, factor * centre) < _CLOSE * focal:
            return f"{line}: the image is scaled by {factor:.2f}, so scale camera_info too"
    return f"{line}: publish this camera's own calibration"


def _of_motion(explanation: Explanation, robot: str, briefing: Briefing) -> str:
    mistake, freed = explanation.candidate[:2]
    values = explanation.graph.calibrations[freed]
    if mistake is Mistake.LAG:
        total = values[0] + briefing.for_robot(robot).settings.bearing_latency_s
        cure = f", or set bearing_latency_s: {total:.2f}" if 0 <= total <= 1 else ""
        return (
            f"{robot}'s sightings are stamped {abs(values[0]):.2f} s "
            f"{'late' if values[0] > 0 else 'early'} for its motion, which is allowed for: "
            f"correct the stamps{cure}"
        )
    first, last = 1 + values[0], 1 + values[-1]
    if mistake is Mistake.TURN:
        cure = f"multiply the wheel base by {first:.2f}"
        cure = cure if first > 0 else "swap left and right, or mend the gyro's sign"
        return f"{robot}'s odometry reports {first:.2f} times each turn: {cure}"
    cure = f"divide the wheel radius by {first:.2f}" if first > 0 else "reverse the encoders"
    turns = f", and {last:.2f} times each turn" * (mistake is Mistake.WHEELS)
    return f"{robot}'s odometry reports {first:.2f} times the way{turns}: {cure}"


def _of_map(explanation: Explanation, site: Site, briefing: Briefing) -> str:
    mistake, value = explanation.candidate.mistake, explanation.value
    if mistake is Mistake.MIRROR:
        return "the anchors fit only when mirrored: with z up, y must lie to the left of x"
    if mistake is Mistake.ROUGH:
        return (
            f"anchor_sigma_m fits {value:.2f}, not {briefing.settings.anchor_sigma_m:g}: "
            "measure the anchors with `survey`, or raise it"
        )
    if mistake is Mistake.SCALE:
        unit = unit_of(value)
        cause = f", as if they were in {unit}" if unit else ""
        return f"the anchors fit when multiplied by {value:.3g}{cause}: give them in metres"
    graph = explanation.graph
    factor = math.exp(graph.calibrations[-1])
    size = float(np.median(np.linalg.norm(np.diff(graph.squares.arms[:, :2], axis=1), axis=2)))
    has_margin = any(abs(factor / share - 1) < _CLOSE for share in _MARGIN_SHARES)
    cure = "measure the black square" + " without its white margin" * has_margin
    return f"tag_size_m fits {factor * size:.3g}, not {size:.3g}: {cure}"
