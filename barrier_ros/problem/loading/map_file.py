"""Reads a map's YAML file and image as Nav2's map server does.

Its releases differ on colour, transparency and a shade right at a threshold. A cell is free here
only if it is free in all of them.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from barrier_ros.arrays import Floats
from barrier_ros.errors import InputError
from barrier_ros.files import reading_from
from barrier_ros.limits import MAX_MAP_CELLS
from barrier_ros.problem.loading.yaml_file import read_yaml
from barrier_ros.problem.sets.occupancy_map import Cell, packed
from barrier_ros.problem.value_parsing import Entry, Section

_SAVED_UNKNOWN = 205
_LUMA = np.array([0.299, 0.587, 0.114])
_PIXELS_AT_ONCE = 1 << 18
_STRAIGHT = 1e-6  # radians: a millimetre in a kilometre


class _Legend(NamedTuple):
    mode: str
    negate: bool
    occupied: float
    free: float


def read_map_file(folder: Path, file: Entry) -> dict[str, Any]:
    """The grid of the map that an entry names, relative to `folder`."""
    path = folder / Path(_file_name(file)).expanduser()
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise file.error("names an image; name the map's YAML file, which gives its scale")
    try:
        root = read_yaml(path)
        keys = Section(root, root.named("image, resolution, origin and the thresholds"))
        grid: dict[str, Any] = {"from": path.name, "origin": _origin(keys["origin"])}
        grid["resolution"] = keys["resolution"].positive()
        legend = _legend(keys)
        cells, remark = _cells(_pixels(path.parent / _file_name(keys["image"])), legend)
    except InputError as error:
        raise file.error(str(error)) from None
    return grid | {"remark": remark, **packed(cells[::-1])}


def _file_name(entry: Entry) -> str:
    if not isinstance(entry.value, str) or not entry.value.strip() or "\0" in entry.value:
        raise entry.expected("the name of a file")
    return entry.value


def _origin(entry: Entry) -> Any:
    x, y, yaw = entry.items("[x, y, yaw]", 3)
    # ROS 1's saver can write -nan.
    if str(yaw.value).lower().lstrip("+-.") != "nan" and abs(yaw.number()) > _STRAIGHT:
        raise yaw.error(
            "the origin is turned. RViz draws such a map turned, but AMCL and the costmaps do not, "
            "so it is unclear where its walls are; turn the image, and set the yaw to 0"
        )
    return [x.number(), y.number()]


def _legend(keys: Section) -> _Legend:
    negate = keys["negate"]
    legend = _Legend(
        keys.get("mode", "trinary").choice("trinary", "scale", "raw"),
        bool(negate.value) if isinstance(negate.value, int) else negate.flag(),
        keys["occupied_thresh"].not_negative(),
        keys["free_thresh"].not_negative(),
    )
    if legend.mode != "raw" and legend.occupied > 1:
        raise keys["occupied_thresh"].expected("a share of at most 1, or no cell is occupied")
    return legend


def _pixels(path: Path) -> NDArray[Any]:
    """[rows, columns] of grey, or with a last axis of red, green, blue and perhaps opacity."""
    from PIL import Image, UnidentifiedImageError

    too_large = InputError(f"{path}: has more cells than the limit of {MAX_MAP_CELLS:,}")
    with reading_from(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            with Image.open(path, formats=("PPM", "PNG", "BMP", "JPEG")) as image:
                if image.width * image.height > MAX_MAP_CELLS:
                    raise too_large
                if image.mode.startswith("I") and not image.has_transparency_data:
                    return np.asarray(image).astype(np.uint16)
                if image.mode in ("I", "I;16", "F"):
                    raise ValueError("save it with 8 bits a pixel")
                plain = "L" if image.mode in ("1", "L") else "RGB"
                return np.asarray(image.convert("RGBA" if image.has_transparency_data else plain))
        except Image.DecompressionBombError:
            raise too_large from None
        except (UnidentifiedImageError, ValueError, SyntaxError) as error:
            raise InputError(f"{path}: is not a whole PGM or PNG image: {error}") from None


def _cells(pixels: NDArray[Any], legend: _Legend) -> tuple[NDArray[np.uint8], str]:
    """The cells, and what should be said of them."""
    flat = pixels.reshape(pixels.shape[0] * pixels.shape[1], -1)
    cells, greys, costs = np.empty(len(flat), np.uint8), 0, 0
    for start in range(0, len(flat), _PIXELS_AT_ONCE):
        block = flat[start : start + _PIXELS_AT_ONCE] / np.iinfo(flat.dtype).max
        shades = [block[:, :3].mean(axis=1)]
        if block.shape[1] > 1:
            shades.append(
                np.where(np.ptp(block[:, :3], axis=1) > 0, block[:, :3] @ _LUMA, shades[0])
            )
        if block.shape[1] > 1 or flat.dtype != np.uint8:
            # Later releases first make an image of 8-bit greys.
            grey = 255 * shades[-1]
            shades += [np.floor(grey + 1e-9) / 255, np.rint(grey) / 255]
        if block.shape[1] == 4 and legend.mode == "trinary":
            shades.append(block.mean(axis=1))
        occupancy = np.array([_occupancy(shade, legend) for shade in shades])
        unknown = (occupancy < 0).any(axis=0) | (block[:, 3:] < 1).any(axis=1)
        occupied = (occupancy == 100).any(axis=0)
        if legend.mode == "trinary" and not legend.negate:
            is_grey = (np.rint(255 * block[:, :3]) == _SAVED_UNKNOWN).all(axis=1)
            greys += int((is_grey & ~unknown & ~occupied).sum())
            unknown |= is_grey
        costs += int(((occupancy > 0).any(axis=0) & ~unknown & ~occupied).sum())
        kinds = np.select([occupied, unknown], [Cell.OCCUPIED, Cell.UNKNOWN], Cell.FREE)
        cells[start : start + _PIXELS_AT_ONCE] = kinds
    remark = ""
    if greys:
        remark = (
            f"; its {greys:,} cells of grey {_SAVED_UNKNOWN}, which the map saver writes for "
            f"unknown, count as unknown, though free_thresh {legend.free:g} frees them for Nav2"
        )
    if costs:
        remark = f"; its {costs:,} cells with a cost below 100 are not unsafe"
    return cells.reshape(pixels.shape[:2]), remark


def _occupancy(shade: Floats, legend: _Legend) -> Floats:
    """As in an OccupancyGrid: 0 to 100, or -1 for unknown."""
    if legend.mode == "raw":
        values = np.rint(255 * shade)
        return np.where(values <= 100, values, -1.0)
    share = shade if legend.negate else 1 - shade
    between: Any = -1.0
    if legend.mode == "scale" and legend.occupied > legend.free:
        between = np.rint(100 * (share - legend.free) / (legend.occupied - legend.free))
    return np.select([share >= legend.occupied, share < legend.free], [100.0, 0.0], between)
