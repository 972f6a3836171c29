"""Draws the warehouse's map image: python -m barrier_ros.examples.draw_warehouse_map"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

IMAGE = Path(__file__).with_name("warehouse_map.png")
_CELLS_A_SIGN = 10  # of 5 cm each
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


def drawn() -> NDArray[np.uint8]:
    """With the shades of Nav2's map saver."""
    signs = np.array([[0 if sign == "#" else 254 for sign in row] for row in _PLAN.split()])
    return signs.repeat(_CELLS_A_SIGN, axis=0).repeat(_CELLS_A_SIGN, axis=1).astype(np.uint8)


if __name__ == "__main__":
    Image.fromarray(drawn()).save(IMAGE, optimize=True)
