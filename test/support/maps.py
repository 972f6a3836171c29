"""Map files as Nav2's saver writes them."""

import numpy as np
import yaml
from PIL import Image

from barrier_ros import parse_problem

SHADES = {".": 254, "#": 0, "?": 205}


def write_map(folder, pixels, image="site.pgm", **keys):
    """`pixels` is an array, or rows of . # and ?, the top row first."""
    if isinstance(pixels[0], str):
        pixels = np.array([[SHADES[cell] for cell in row] for row in pixels], np.uint8)
    Image.fromarray(pixels).save(folder / image)
    usual = {"resolution": 1, "origin": [0, 0, 0], "negate": 0}
    thresholds = {"occupied_thresh": 0.65, "free_thresh": 0.196}
    (folder / "site.yaml").write_text(yaml.safe_dump({"image": image} | usual | thresholds | keys))
    return {"file": str(folder / "site.yaml"), "variables": ["x", "y"]}


def plane_problem(unsafe, state=None, **settings):
    plane = {name: {"range": [-10, 10], "max_rate": 1} for name in "xy"}
    return parse_problem(
        {"state": state or plane, "unsafe": {"set": unsafe}, "horizon": 1, "max_gap": 0.1}
        | settings
    )


def unicycle(speed=1.0, turn=1.0, braking=1.5, error=0.05, slip=0.03, backwards=0.1):
    position = {"range": [-10, 10], "max_rate": speed + slip, "error": error}
    return {
        "x": position | {"derivative": "v * cos(yaw)", "derivative_error": slip},
        "y": position | {"derivative": "v * sin(yaw)", "derivative_error": slip},
        "yaw": {"angle": True, "max_rate": turn, "error": error},
        "v": {
            "range": [-backwards, speed],
            "max_rate": 2 * braking,
            "error": error,
            "braking": braking,
        },
    }
