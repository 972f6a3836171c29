"""Map files that would be misread, or that no certificate could hold, are refused on loading."""

import numpy as np
import pytest
from support.maps import plane_problem, write_map

from barrier_ros import InputError, parse_problem
from barrier_ros.problem.loading.loader import stored_problem
from barrier_ros.problem.sets import occupancy_map

PIXELS = bytes([254, 0, 254, 254, 254, 254])


def blocked(folder, content):
    keys = write_map(folder, ["..."])
    (folder / "site.pgm").write_bytes(content)
    region = plane_problem({"map": keys}).unsafe["set"]
    return region.contains(np.array([[0.5, 1.5], [1.5, 1.5], [2.5, 1.5]])).tolist()


@pytest.mark.parametrize(
    "content",
    [
        b"P5\n# CREATOR: a map saver\n3 2\n255\n" + PIXELS,
        b"P5 3 # the width\n2\t255 " + PIXELS,
        b"P5\r\n3 2\r\n255\n" + PIXELS,
        b"P5\n3 2\n255\n" + PIXELS + b"\n",
        b"P5\n3 2\n65535\n" + bytes(np.repeat(list(PIXELS), 2).tolist()),
        b"P6\n3 2\n255\n" + bytes(np.repeat(list(PIXELS), 3).tolist()),
        b"P4\n3 2\n\x40\x00",
        b"P2\r\n3 2\r\n255 # the maximum\r\n254 0 254\r\n254 254 254\r\n",
    ],
)
def test_clear_headers_are_read(tmp_path, content):
    assert blocked(tmp_path, content) == [False, True, False]


@pytest.mark.parametrize("first", b"\n #")
def test_a_first_pixel_may_have_the_value_of_a_character(tmp_path, first):
    assert blocked(tmp_path, b"P5\n3 2\n255\n" + bytes([first]) + PIXELS[1:]) == [True, True, False]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P5\r\n3 2\r\n255\r\n" + PIXELS, "CR LF"),
        (b"P4\r\n3 2\r\n\x40\x00", "CR LF"),
        (b"P5\n3 2\n255\n# edited\n" + PIXELS, "a comment or white space"),
        (b"P5\n3 2\n255 # edited\n" + PIXELS, "a comment or white space"),
        (b"P5\n3 2\n255# edited\n\n" + PIXELS, "a comment or white space"),
        (b"P5\n3 2\n255 \n" + PIXELS, "a comment or white space"),
        (b"P5\n3 2\n255\n\n" + PIXELS, "a comment or white space"),
        (b"P5\n2 2\n255\n" + PIXELS, "more data"),
        (b"P5\n3# edited\n 2\n255\n" + PIXELS, "read differently"),
    ],
)
def test_a_header_that_may_shift_the_walls_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"site.pgm: .*{cause}"):
        blocked(tmp_path, content)


@pytest.mark.parametrize("resolution", [1e-300, 1e-9, 0, 1e300])
def test_an_absurd_resolution_is_refused(tmp_path, resolution):
    keys = write_map(tmp_path, ["..."], resolution=resolution) | {"radius": 0.2}
    with pytest.raises(InputError, match=r"site\.yaml.*resolution"):
        plane_problem({"map": keys})


def test_a_radius_larger_than_the_map_blocks_all_of_it(tmp_path):
    keys = write_map(tmp_path, ["..."] * 3, resolution=1e-6) | {"radius": 1e17}
    assert plane_problem({"map": keys}).unsafe["set"].contains(np.full((1, 2), 1.5e-6)).all()


def test_maps_that_are_too_large_together_are_refused_on_loading(tmp_path, monkeypatch):
    keys = write_map(tmp_path, np.full((600, 600), 254, np.uint8))
    document = dict(plane_problem({"map": keys}).document)
    document["unsafe"] = {"walls": {"map": keys}, "keep_out": {"map": keys}}
    stored = parse_problem(document).document
    monkeypatch.setattr(occupancy_map, "MAX_CERTIFICATE_BYTES", 3 * 2**20)
    plane_problem({"map": keys})
    with pytest.raises(InputError, match="unsafe: the maps take 3 MiB together"):
        parse_problem(document)
    assert len(stored_problem(stored, "a certificate").unsafe) == 2
