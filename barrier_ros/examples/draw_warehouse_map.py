"""Draws the warehouse's map image: python -m barrier_ros.examples.draw_warehouse_map"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

IMAGE = Path(__file__).with_name("warehouse_map.png")
_SCALE = 10  # Each character of the plan is this many cells of 5 cm wide.
_PLAN = """
##################################
#................................#
#................................#
#................................#
#................................#
#................................#
#.....########.....#########.....#
#.....########.....#########.....#
#................................#
#................................#
#................................#
#................................#
#................................#
#.....########.....##.....########
#.....########.....##.....########
#..................##............#
#................................#
#................................#
#................................#
#................................#
#..............................###
##################################
"""


def map_pixels() -> NDArray[np.uint8]:
    """Return the pixels of the map, in the shades that Nav2's map saver uses."""
    shades = np.array([[0 if symbol == "#" else 254 for symbol in row] for row in _PLAN.split()])
    return shades.repeat(_SCALE, axis=0).repeat(_SCALE, axis=1).astype(np.uint8)


if __name__ == "__main__":
    Image.fromarray(map_pixels()).save(IMAGE, optimize=True)
