import random
from dataclasses import fields

import numpy as np
import pytest

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Mount
from bearing_localization.fleet.settings import Settings
from bearing_localization.io.files import yaml_tree
from bearing_localization.io.files.csv_network import write_network_csv
from bearing_localization.io.files.fleet_file import load_fleet, write_fleet
from bearing_localization.io.outputs import refuse_overwrite

FLEET = """\
anchors:
  a: [0, 0]
  b: [4, 0.5]
followers: [r1]
truth:
  r1: [2, 3]
edges:
  - [r1, a]
bearings:
  - {from: r1, to: b, direction: [3, -4]}
observing_anchors: [a]
moving_anchors: {b: rtk/pose}
mounts:
  camera: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}
bearing_sigma_deg: 2
share_bearings: no
"""
TWO_ANCHORS = "anchors: {a: [0, 0], b: [4, 0]}\n"
BEARINGS = "from,to,x,y\nr1,a,-1.5,-2\nr1,b,0.3,-0.4\n007,r1,1e-5,0\n"
ANCHORS = "name,x,y\na,0,0\nb,500000.25,5400000.5\n"


@pytest.fixture
def load(tmp_path):
    """Load a YAML text, or two CSV texts."""

    def run(text, anchors=None, encoding="utf-8", **options):
        names = ["fleet.yaml"] if anchors is None else ["bearings.csv", "anchors.csv"]
        for name, content in zip(names, [text, anchors], strict=False):
            data = content if isinstance(content, bytes) else content.encode(encoding)
            (tmp_path / name).write_bytes(data)
        return load_fleet(*(tmp_path / name for name in names), **options)

    return run


def facts(fleet):
    network = fleet.network
    arrays = network.anchor_positions, network.sightings, network.directions, network.planned
    return (
        network.names,
        [array.round(12).tolist() for array in arrays],
        {name: position.tolist() for name, position in network.truth.items()},
        (fleet.settings, fleet.mounts, fleet.observing_anchors, fleet.moving_anchors),
    )


def test_every_key_is_read(load):
    fleet = load(FLEET)
    assert facts(fleet) == (
        ("a", "b", "r1"),
        [[[0, 0], [4, 0.5]], [[2, 1]], [[0.6, -0.8]], [[2, 0]]],
        {"r1": [2, 3]},
        (
            Settings(bearing_sigma_deg=2, bearing_max_error_deg=6, share_bearings=False),
            {"camera": Mount((0.1, 0, 0.3), (0, 0, 90))},
            ("a",),
            {"b": "rtk/pose"},
        ),
    )
    network = fleet.network
    assert (network.bearing_sigma_deg, network.bearing_max_error_deg) == (2, 6)
    assert not network.share_bearings


@pytest.mark.parametrize(
    "text, expected", [("bearing_sigma_deg: 40", 90), ("bearing_max_error_deg: 0", 0), ("", 3)]
)
def test_worst_error_follows_the_scatter_unless_given(load, text, expected):
    assert load(TWO_ANCHORS + text).network.bearing_max_error_deg == expected


def test_every_setting_is_a_key(load):
    lines = [f"{entry.name}: {entry.default!r}" for entry in fields(Settings)]
    assert load(TWO_ANCHORS + "\n".join(lines)).settings == Settings()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, line_end):
    assert facts(load(FLEET.replace("\n", line_end), encoding=encoding)) == facts(load(FLEET))
    saved = (text.replace("\n", line_end) for text in (BEARINGS, ANCHORS))
    assert facts(load(*saved, encoding=encoding)) == facts(load(BEARINGS, ANCHORS))


@pytest.mark.parametrize(
    "old, new",
    [("  ", "\t"), (": ", ":\t"), (": ", ":\u00a0"), ("-4", "\u22124"), ("0.5", "5e-1")],
)
def test_yaml_as_typed(load, old, new):
    assert facts(load(FLEET.replace(old, new))) == facts(load(FLEET))


def test_aliases_and_merges(load):
    mounts = "mounts: {l: &m {xyz: [1, 2, 3]}, r: {<<: *m, rpy_deg: [0, 0, 5]}}"
    assert load(TWO_ANCHORS + mounts).mounts["r"] == Mount((1, 2, 3), (0, 0, 5))


def test_names_stay_text_through_writing_and_reading(load, tmp_path):
    fleet = load(FLEET.replace("[r1]", "[007, no, 1e3, null, 12:30, 2024-01-01, é, '$a: #']"))
    assert fleet.network.followers[:7] == ("007", "no", "1e3", "null", "12:30", "2024-01-01", "é")
    write_fleet(fleet, tmp_path / "copy.yaml")
    assert facts(load_fleet(tmp_path / "copy.yaml")) == facts(fleet)


def test_a_worst_error_that_equals_the_default_is_still_written(load, tmp_path):
    fleet = load(TWO_ANCHORS + "bearing_sigma_deg: 2\nbearing_max_error_deg: 3")
    write_fleet(fleet, tmp_path / "copy.yaml")
    assert load_fleet(tmp_path / "copy.yaml").settings == fleet.settings


@pytest.mark.parametrize(
    "text, words",
    [
        ("folowers: [r1]", "did you mean `followers`"),
        ("RateHz: 5", "did you mean `rate_hz`"),
        ("anchors: {}", "already on line 1"),
        ("truth: {r: [0, 1], r: [1, 1]}", "already on line 2"),
        ("truth: {r: [0, 1, 2]}", "first anchor has 2"),
        ("truth: {r: [1,5, 2,5]}", "decimal commas"),
        ("truth: {r: [.nan, 1]}", "not a finite number"),
        ("truth: {r: [1e300, 1]}", "too large"),
        ("truth: {a: [1, 1]}", "another position"),
        ("truth: {r: 1, 2}", "list of numbers"),
        ("followers: [a]", "both an anchor and a follower"),
        ("followers: r1, r2", "a list belongs here"),
        ("followers: [“r1”]", "curly quotes"),
        ("followers: [r1", "brackets"),
        ("followers: *gone", "define it above"),
        ("followers: &self [*self]", "define it above"),
        ("followers: [\x07]", "control character"),
        ("edges: [[r, r]]", "cannot see itself"),
        ("edges: [[r, a, b]]", "two names"),
        ("bearings: [{from: r, to: a, direction: [0, 0]}]", "is zero"),
        ("bearings: [{from: r, to: a}]", "no `direction`"),
        ("bearings: [{from: r, to: a, azimuth_deg: east}]", "azimuth_deg is 'east'"),
        ("bearings: [{from: r, to: a, azimuth_deg: 1, direction: [1, 0]}]", "not go with angles"),
        ("bearings: [{from: r, to: a, azimuth_deg: 1, elevation_deg: 0}]", "anchors in 2-D"),
        ("bearings: [{form: r}]", "did you mean `from`"),
        ("observing_anchors: [r]", "not an anchor"),
        ("moving_anchors: {a: 'my pose'}", "not a topic"),
        ("mounts: {cam_optical_frame: {}}", "without `_optical_frame`"),
        ("mounts: {cam: {xyz: [1, 2]}}", "three numbers"),
        ("rate_hz: fast", "rate_hz is 'fast'"),
        ("bearing_sigma_deg: -1", "bearing_sigma_deg is -1"),
        ("protocol: best", "one of projection"),
        ("frame:", "needs one value"),
        ("--- {}", "second document"),
        ("truth: " + "[" * 100_000, "nesting"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_gets_the_file_the_line_and_the_fix(load, text, words):
    with pytest.raises(InputError, match=rf"fleet\.yaml, line 2: .*{words}"):
        load(TWO_ANCHORS + text)


@pytest.mark.parametrize(
    "files, words",
    [
        ([TWO_ANCHORS + "followers: [robot-1]"], "line 2: ROS cannot use the name 'robot-1'"),
        (["anchors: {a: [0, 0, 0, 0]}"], "line 1: 4 coordinates"),
        ([BEARINGS, ANCHORS], "line 4: ROS cannot use the name '007'"),
    ],
)
def test_only_a_live_fleet_has_the_limits_of_ros(load, files, words):
    assert load(*files).network.names
    with pytest.raises(InputError, match=words):
        load(*files, live=True)


def test_alias_expansion_is_limited(load):
    levels = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 10)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="aliases expanded"):
        load("\n".join(["k0: &k0 x", *levels]))


def test_size_is_limited(load):
    with pytest.raises(InputError, match="over the limit"):
        load(TWO_ANCHORS + "#" * (yaml_tree.MAX_MEGABYTES * 2**20))


@pytest.mark.parametrize(("comment", "encoding"), [("Tür 3, 5 °", "cp1252"), ("仓库的门", "gbk")])
def test_a_comment_may_be_in_any_code_page(load, comment, encoding):
    text = f"# {comment}\n" + FLEET.replace("[r1]", f'["r1"]  # {comment}')
    assert facts(load(text, encoding=encoding)) == facts(load(FLEET))
    tables = load(f"# {comment}\n{BEARINGS}", f"# {comment}\n{ANCHORS}", encoding)
    assert facts(tables) == facts(load(BEARINGS, ANCHORS))


def test_keys_and_keywords_may_be_in_any_case_or_width(load):
    clean = load(TWO_ANCHORS + "protocol: accelerated\ntopics: {imu: none}\nshare_bearings: true")
    typed = "Protocol: Accelerated\nTOPICS: {IMU: None}\nshare_bearings: ｔｒｕｅ"
    fleet = load(f"```yaml\n{TWO_ANCHORS}{typed}\n```\n")
    assert fleet.settings == clean.settings and fleet.topics_of("r1").imu == ""
    with pytest.raises(InputError, match="line 3: `protocol` is already on line 2"):
        load(TWO_ANCHORS + "protocol: tracking\nProtocol: projection")


def test_a_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match=r"line 2: .*save the file as UTF-8"):
        load(TWO_ANCHORS + "followers: [rené]", encoding="cp1252")


def test_csv_is_read_and_written(load, tmp_path):
    fleet = load(BEARINGS.replace("007", '"0,""7"'), ANCHORS)
    assert facts(fleet)[:2] == (
        ("a", "b", "r1", '0,"7'),
        [
            [[0, 0], [500000.25, 5400000.5]],
            [[2, 0], [2, 1], [3, 2]],
            [[-0.6, -0.8], [0.6, -0.8], [1, 0]],
            [],
        ],
    )
    paths = tmp_path / "b.csv", tmp_path / "a.csv"
    write_network_csv(fleet.network, *paths)
    assert facts(load_fleet(*paths)) == facts(fleet)


def test_an_anchor_that_is_sighted_may_be_called_total(load):
    assert "Total" in load(BEARINGS + "r1,Total,1,1", ANCHORS + "Total,5,5").network.anchors


@pytest.mark.parametrize(
    "files, expected",
    [
        (("from,to,azimuth_deg\nr,a,-150", ANCHORS), [-(0.75**0.5), -0.5]),
        ((TWO_ANCHORS + "bearings: [{from: r, to: a, azimuth_deg: 120}]",), [-0.5, 0.75**0.5]),
        (
            ("From;To;Elevation [deg];Azimuth (°)\nr;a;30,0;90", "name,x,y,z\na,0,0,0"),
            [0, 0.75**0.5, 0.5],
        ),
        (
            (
                "anchors: {a: [0, 0, 0]}\n"
                "bearings: [{from: r, to: a, azimuth_deg: 180, elevation_deg: -60}]",
            ),
            [-0.5, 0, -(0.75**0.5)],
        ),
    ],
)
def test_bearings_as_angles(load, files, expected):
    assert load(*files).network.directions[0] == pytest.approx(expected)


CSV_FORMS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons": lambda text: text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", " , "),
    "title": lambda text: "Survey, day 2\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n# a note\n"),
    "empty rows of full width": lambda text: text + "," * text.split("\n")[0].count(","),
    "header case": lambda text: text.replace("x,y", "X (m),Y [m]").replace("from", "From"),
    "quotes": lambda text: "\n".join('"' + row.replace(",", '","') + '"' for row in text.split()),
    "column order": lambda text: "\n".join(",".join(row.split(",")[::-1]) for row in text.split()),
    "notes": lambda text: text.replace("\n", ",note\n"),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
}


@pytest.mark.parametrize("form", CSV_FORMS.values(), ids=CSV_FORMS)
def test_csv_as_saved(load, form):
    assert facts(load(form(BEARINGS), form(ANCHORS))) == facts(load(BEARINGS, ANCHORS))


@pytest.mark.parametrize(
    "bearings, anchors, words",
    [
        (BEARINGS + "\nr1,a,0,0", ANCHORS, "bearings.csv, line 6: the direction is zero"),
        (BEARINGS + "r1,r1,0,1", ANCHORS, "line 5: r1 cannot see itself"),
        (BEARINGS + "r1,a,1,nan", ANCHORS, "line 5: 'nan' is not a finite number"),
        (BEARINGS + "r1,a,1_0,1", ANCHORS, "line 5: '1_0' is not a finite number"),
        (BEARINGS + "r1,a,1", ANCHORS, "line 5: a coordinate is missing"),
        (BEARINGS + "r1,,1,1", ANCHORS, "line 5: a name is missing"),
        (BEARINGS + "r1,a,1,5,2,5", ANCHORS, "line 5: 6 cells under 4 headings"),
        ("form,to,x,y", ANCHORS, "line 1: no column is headed `from`"),
        ("from,to,x,y,X", ANCHORS, "line 1: two columns are headed 'x'"),
        ("from,to,x,y,z", ANCHORS, "anchors.csv, line 1: there is no column z"),
        (BEARINGS, ANCHORS + "a,1,1", "anchors.csv, line 4: the anchor 'a' is repeated"),
        ("from,to,x,y\n,,,", ANCHORS, "bearings.csv, line 1: there are no bearings"),
        (BEARINGS + "r1,A,1,1", ANCHORS, "line 5: 'A' is no anchor, but 'a' is"),
        (BEARINGS + "r1,m-1,1,1", ANCHORS + "M_1,1,1", "line 5: 'm-1' is no anchor, but 'M_1'"),
        (BEARINGS, ANCHORS + "Total,5,5", "anchors.csv, line 4: 'Total' looks like a spreadsheet"),
        (BEARINGS + "Sum:,,1,1", ANCHORS, "line 5: 'Sum:' looks like a spreadsheet"),
        ("from,to,azimuth\nr,a,1", ANCHORS, r"use the header .* or from,to,azimuth_deg\["),
        ("from,to,azimuth_deg\nr,a,400", ANCHORS, "line 2: azimuth_deg is '400'"),
        ("from,to,azimuth_deg,el\nr,a,1,2", ANCHORS, "'el' is unknown: head it elevation_deg"),
        ("from,to,x,y,azimuth_deg\nr,a,1,0,0", ANCHORS, "azimuth_deg does not go with x"),
        ("from,to,azimuth_deg\nr,a,1", "name,x,y,z\na,0,0,0", "no column elevation_deg"),
        ("from,to,azimuth_deg,elevation_deg\nr,a,1,91", "name,x,y,z\na,0,0,0", "-90 to 90"),
        (BEARINGS, "name,x,y", "there are no anchors"),
        (BEARINGS, "name,x,y,height\na,0,0,2", "'height' is unknown"),
        (BEARINGS, "name;x;y\na;500.000;0", "line 2: '500.000' is ambiguous"),
        (BEARINGS, "name\tx\ty\na\t0,5\t0.5", "line 2: '0,5' is ambiguous"),
    ],
)
def test_a_csv_mistake_gets_its_line(load, bearings, anchors, words):
    with pytest.raises(InputError, match=words):
        load(bearings, anchors)


@pytest.mark.parametrize(
    "paths, words",
    [
        (["b.csv"], "add --anchors"),
        (["f.yaml", "a.csv"], "leave out --anchors"),
        (["missing.yaml"], "No such file"),
    ],
)
def test_wrong_files_are_named(tmp_path, paths, words):
    with pytest.raises(InputError, match=words):
        load_fleet(*(tmp_path / path for path in paths))


@pytest.mark.parametrize("files", [[FLEET], [BEARINGS, ANCHORS]], ids=["yaml", "csv"])
def test_fuzzed_files_load_soundly_or_get_one_line(load, files):
    chance = random.Random(0)
    pieces = [*"[]{}:,;\"'&*!|>#?%-.\t\n 0e\0é", "nan", "1e999", "1e-320", "<<: ", "\\", "\u2028"]
    loaded = 0
    for _ in range(800):
        mutated = [bytearray(text.encode()) for text in files]
        for _ in range(chance.randint(1, 3)):
            data = chance.choice(mutated)
            at = chance.randrange(len(data))
            piece = chance.choice([b"", chance.randbytes(1), chance.choice(pieces).encode()])
            data[at : at + chance.choice([0, 1, 1, 6])] = piece
        try:
            network = load(*map(bytes, mutated)).network
        except InputError as error:
            assert len(str(error).splitlines()) == 1
            assert ", line " in str(error)
        else:
            loaded += 1
            assert np.isfinite(network.anchor_positions).all()
            assert np.allclose(np.linalg.norm(network.directions, axis=1), 1)
    assert 20 < loaded < 780


def test_only_force_overwrites(tmp_path):
    refuse_overwrite(tmp_path, force=False)
    (tmp_path / "old").touch()
    for path in tmp_path, tmp_path / "old":
        refuse_overwrite(path, force=True)
        with pytest.raises(InputError, match="--force"):
            refuse_overwrite(path, force=False)


def test_a_robots_own_sensor_settings_are_read_checked_and_written(load, tmp_path):
    text = TWO_ANCHORS + "followers: [r1, r2]\ncompass: false\n"
    write_fleet(load(text + "robots: {r1: {compass: true}}"), tmp_path / "again.yaml")
    fleet = load_fleet(tmp_path / "again.yaml")
    assert [fleet.settings_of(name).compass for name in ("r1", "r2")] == [True, False]
    for wrong, cause in [("r1: {rate_hz: 5}", "rate_hz"), ("r1: {compass: 3}", "true or false")]:
        with pytest.raises(InputError, match=cause):
            load(text + f"robots: {{{wrong}}}")
