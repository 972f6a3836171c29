import shutil

import numpy as np
import pytest
import yaml
from support.maps import plane_problem, write_map
from support.rail import STEP_NS

from barrier_ros import (
    InputError,
    Run,
    assumptions,
    certify,
    load_certificate,
    load_problem,
    parse_problem,
)
from barrier_ros.diagnostics.warnings import certificate_warnings
from barrier_ros.findings.warnings import WarningCode
from barrier_ros.runs.classify import classify_run


def picture(folder, pixels, set_keys=None, **keys):
    """Return the rows of the map from the top, with "#" for each cell whose centre is unsafe."""
    region = plane_problem({"map": write_map(folder, pixels, **keys) | (set_keys or {})}).unsafe[
        "set"
    ]
    rows, columns = len(pixels), len(pixels[0])
    cells = [[[x + 0.5, y + 0.5] for x in range(columns)] for y in reversed(range(rows))]
    return ["".join(".#"[int(bad)] for bad in region.contains(np.array(row))) for row in cells]


def grey(*shades, kind=np.uint8):
    return np.array([shades], kind)


@pytest.mark.parametrize("image", ["site.pgm", "site.png"])
def test_the_top_row_of_the_image_has_the_largest_y(tmp_path, image):
    assert picture(tmp_path, ["#..", ".?.", "..."], image=image) == ["#..", ".#.", "..."]
    assert picture(tmp_path, ["#?."], {"unknown": "free"}, image=image) == ["#.."]


@pytest.mark.parametrize(
    ("pixels", "keys", "unsafe", "occupied"),
    [
        (grey(0, 89, 90, 205, 206, 255), {}, "####..", "##...."),
        (grey(0, 204, 205, 255), {"free_thresh": 0.25}, "#.#.", "#..."),
        (grey(0, 49, 50, 166, 205), {"negate": 1}, "..###", "...##"),
        (grey(0, 255), {"negate": True}, ".#", ".#"),
        (grey(0, 255), {"negate": "0"}, "#.", "#."),
        (grey(0, 128, 205, 255), {"mode": "scale"}, "#...", "#..."),
        (grey(0, 1, 255), {"mode": "scale", "occupied_thresh": 1, "free_thresh": 0}, "##.", "##."),
        (grey(0, 99, 100, 101, 255), {"mode": "raw"}, "..###", "..#.."),
        (grey(0, 30_000, 65_535, kind=np.uint16), {}, "##.", "#.."),
        # These are 89.4 and 191.4 of 255, which pass the thresholds only after rounding.
        (grey(22_976, 49_190, 49_400, kind=np.uint16), {"free_thresh": 0.25}, "##.", "#.."),
        (grey([89, 89, 92], [191, 191, 194], [192] * 3), {"free_thresh": 0.25}, "##.", "#.."),
        (grey([0, 255, 0], [255, 255, 0], [250, 255, 245]), {}, "##.", "#.."),
        (grey([0, 0, 0, 255], [255, 255, 255, 0], [255] * 4), {"mode": "scale"}, "##.", "#.."),
    ],
)
def test_modes_and_thresholds(tmp_path, pixels, keys, unsafe, occupied):
    assert picture(tmp_path, pixels, image="site.png", **keys) == [unsafe]
    assert picture(tmp_path, pixels, {"unknown": "free"}, image="site.png", **keys) == [occupied]


@pytest.mark.parametrize("radius", [0, 0.05, 0.1, 0.22, 0.75])
def test_cells_are_squares_grown_by_the_radius_and_by_little_more(tmp_path, radius):
    random = np.random.default_rng(0)
    blocked = random.random((60, 80)) < 0.002
    keys = write_map(
        tmp_path, np.where(blocked, 0, 254).astype(np.uint8), resolution=0.1, origin=[-4, -3, 0]
    )
    region = plane_problem({"map": keys | {"radius": radius}}).unsafe["set"]
    centres = (np.argwhere(blocked[::-1])[:, ::-1] + 0.5) * 0.1 + [-4, -3]
    middles = random.uniform([-4.5, -3.5], [4.5, 3.5], (5000, 2))
    half = random.choice([0, 0.3], (5000, 2)) * random.random((5000, 2))
    gaps = (np.abs(middles[:, None] - centres) - 0.05 - half[:, None]).clip(min=0)
    to_edge = ([4, 3] - np.abs(middles) - half).min(axis=1).clip(min=0)
    distances = np.minimum(np.linalg.norm(gaps, axis=2).min(axis=1), to_edge)
    touches = region.may_touch(middles - half, middles + half)
    assert touches[distances <= radius].all()
    assert not touches[distances > radius + (0.1415 if radius else 1e-6)].any()
    assert region.contains(np.array([[np.nan, 0], [np.inf, 0], [0, -1e300]])).all()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"origin": [0, 0, 0.3]}, "the origin is rotated"),
        ({"origin": [0, 0]}, r"expected \[x, y, yaw\]"),
        ({"resolution": 0}, "resolution: expected a number above 0"),
        ({"occupied_thresh": 65}, "no cell is occupied"),
        ({"mode": "grey"}, "unknown value"),
    ],
)
def test_a_bad_map_is_refused_by_its_key(tmp_path, keys, cause):
    with pytest.raises(InputError, match=rf"unsafe\.set\.map\.file: .*site\.yaml:\d+: .*{cause}"):
        picture(tmp_path, ["."], **keys)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P5 8000 8000 255 ", "more cells than the limit"),
        (b"P5 900000 900000 255 ", "more cells than the limit"),
        (b"P5 4 4 255 \xfe\xfe", "site.pgm"),
        (b"words", "is not a complete PGM or PNG"),
    ],
)
def test_a_bad_image_is_refused(tmp_path, content, cause):
    keys = write_map(tmp_path, ["."])
    (tmp_path / "site.pgm").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        plane_problem({"map": keys})


def test_the_certificate_holds_the_cells_and_says_how_they_were_read(tmp_path):
    (folder := tmp_path / "site").mkdir()
    keys = write_map(folder, ["....?", ".....", "....#"], free_thresh=0.25, origin=[0, 0, "-nan"])
    document = dict(plane_problem("x >= 1").document, method="holdout")
    document["unsafe"] = {"map": {"map": keys | {"file": "site.yaml"}}}
    (folder / "problem.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    path = np.linspace([1, 1], [1.5, 1], 11)
    runs = [Run(f"run{i}", np.arange(11) * STEP_NS, path + i / 20) for i in range(10)]
    certify(load_problem(folder / "problem.yaml"), runs, tmp_path / "out")
    shutil.rmtree(folder)
    certificate = load_certificate(tmp_path / "out" / "certificate.onnx")
    values = certificate.barrier(np.array([[3.95, 2.5], [3.95, 0.5], [3.95, 1.5], [-1, 1]]))
    assert (values >= certificate.unsafe_min).tolist() == [True, True, False, True]
    for words in ("1 cells of grey 205", "with x and y taken to be in that map's frame"):
        assert any(words in line for line in assumptions(certificate))


def test_the_warehouse_of_nav2(public_data):
    keys = {"file": str(public_data / "nav2_maps" / "warehouse.yaml"), "variables": ["x", "y"]}
    region = plane_problem({"map": keys}).unsafe["set"]
    raw = (public_data / "nav2_maps" / "warehouse.pgm").read_bytes()[-1006 * 1674 :]
    shades = np.frombuffer(raw, np.uint8).reshape(1674, 1006)[::-1]
    cells = np.random.default_rng(0).integers([1006, 1674], size=(20_000, 2))
    unsafe = region.contains((cells + 0.5) * 0.03 + [-15.1, -25])
    assert unsafe.tolist() == (shades[cells[:, 1], cells[:, 0]] < 230).tolist()


@pytest.mark.parametrize(("frame", "warned"), [("robot1/odom", True), ("map", False)])
def test_a_map_with_an_odometry_frame_gives_a_warning(tmp_path, frame, warned):
    document = dict(plane_problem({"map": write_map(tmp_path, ["....#"] * 3)}).document)
    document["state"] = {
        name: keys | {"topic": "/pose"} for name, keys in document["state"].items()
    }
    run = Run("run", np.arange(11) * STEP_NS, np.ones((11, 2)), frames={"/pose": frame})
    problem = parse_problem(document)
    found = certificate_warnings(problem, [classify_run(problem, run)], {})
    assert any(warning.code is WarningCode.MAP_IN_ODOM_FRAME for warning in found) == warned
