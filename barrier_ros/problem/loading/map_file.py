"""Reads a map's YAML file and image as Nav2's map server does.

The releases of Nav2 differ in how they treat colour, transparency and a shade exactly at a
threshold. A cell is free here only if it is free in all of them.
"""

import re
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
from barrier_ros.problem.sets.occupancy_map import Cell, pack_cells, read_resolution
from barrier_ros.problem.value_parsing import Entry, Section

_UNKNOWN_GREY = 205  # what the map saver writes for an unknown cell
_LUMA = np.array([0.299, 0.587, 0.114])
_PIXELS_PER_BLOCK = 1 << 18
_MAX_YAW = 1e-6  # in radians, which is a millimetre over a kilometre
_MAX_HEADER_BYTES = 1 << 16
_HEADER_NUMBER = rb"\s(?:\s|#[^\r\n]*[\r\n])*(\d{1,10})"
# A binary PGM or PPM has a width, a height and a maximum. A binary PBM has no maximum.
_BINARY_HEADER = re.compile(rb"P([56])%b%b%b|P(4)%b%b" % ((_HEADER_NUMBER,) * 5))


class _Thresholds(NamedTuple):
    mode: str
    negate: bool
    occupied: float
    free: float


def read_map_file(folder: Path, file: Entry) -> dict[str, Any]:
    """Return the grid, as plain data, of the map that `file` names relative to `folder`."""
    path = folder / Path(_file_name(file)).expanduser()
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise file.error("is an image; give the map's YAML file instead, which has its resolution")
    try:
        root = read_yaml(path)
        keys = Section(root, root.named("image, resolution, origin and the thresholds"))
        grid: dict[str, Any] = {"from": path.name, "origin": _read_origin(keys["origin"])}
        grid["resolution"] = read_resolution(keys["resolution"])
        thresholds = _read_thresholds(keys)
        cells, remark = _classify_pixels(
            _read_pixels(path.parent / _file_name(keys["image"])), thresholds
        )
    except InputError as error:
        raise file.error(str(error)) from None
    return grid | {"remark": remark, **pack_cells(cells[::-1])}


def _file_name(entry: Entry) -> str:
    if not isinstance(entry.value, str) or not entry.value.strip() or "\0" in entry.value:
        raise entry.expected("the name of a file")
    return entry.value


def _read_origin(entry: Entry) -> Any:
    x, y, yaw = entry.items("[x, y, yaw]", 3)
    # ROS 1's map saver can write -nan.
    if str(yaw.value).lower().lstrip("+-.") != "nan" and abs(yaw.number()) > _MAX_YAW:
        raise yaw.error(
            "the origin is rotated. RViz applies this rotation, but AMCL and the costmaps do not, "
            "so it is unclear where the walls are; rotate the image, and set the yaw to 0"
        )
    return [x.number(), y.number()]


def _read_thresholds(keys: Section) -> _Thresholds:
    negate = keys["negate"]
    is_number = isinstance(negate.value, int) or negate.value in ("0", "1")
    thresholds = _Thresholds(
        keys.get("mode", "trinary").choice("trinary", "scale", "raw"),
        bool(int(negate.value)) if is_number else negate.flag(),
        keys["occupied_thresh"].not_negative(),
        keys["free_thresh"].not_negative(),
    )
    if thresholds.mode != "raw" and thresholds.occupied > 1:
        raise keys["occupied_thresh"].expected("at most 1, since otherwise no cell is occupied")
    return thresholds


def _read_pixels(path: Path) -> NDArray[Any]:
    """Return [rows, columns] of grey values, or [rows, columns, channels] of RGB or RGBA."""
    from PIL import Image, UnidentifiedImageError

    too_large = InputError(f"{path}: has more cells than the limit of {MAX_MAP_CELLS:,}")
    with reading_from(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            with Image.open(path, formats=("PPM", "PNG", "BMP", "JPEG")) as image:
                if image.width * image.height > MAX_MAP_CELLS:
                    raise too_large
                _check_start_of_pixels(path)
                if image.mode.startswith("I") and not image.has_transparency_data:
                    return np.asarray(image).astype(np.uint16)
                if image.mode in ("I", "I;16", "F"):
                    raise ValueError("save it with 8 bits per pixel")
                plain = "L" if image.mode in ("1", "L") else "RGB"
                return np.asarray(image.convert("RGBA" if image.has_transparency_data else plain))
        except Image.DecompressionBombError:
            raise too_large from None
        except (UnidentifiedImageError, ValueError, SyntaxError) as error:
            raise InputError(f"{path}: is not a complete PGM or PNG image: {error}") from None


def _check_start_of_pixels(path: Path) -> None:
    """Refuse a binary PGM, PPM or PBM file if it is unclear at which byte its pixels start.

    Nav2's map server skips exactly one byte after the header, as the format says. Other programs
    skip a comment there too, and a script on Windows may have meant two bytes as one line end.
    """
    with path.open("rb") as file:
        start = file.read(_MAX_HEADER_BYTES)
        if start[:2] not in (b"P4", b"P5", b"P6"):
            return
        advice = "so the walls may be shifted; save the map again, and copy it in binary mode"
        if not (header := _BINARY_HEADER.match(start)):
            raise InputError(f"{path}: has a header that programs read differently, {advice}")
        kind, width, height, *maximum = (int(group) for group in header.groups() if group)
        row_bytes = -(-width // 8)
        if maximum:
            row_bytes = width * (3 if kind == 6 else 1) * (2 if maximum[0] > 255 else 1)
        file.seek(header.end() + 1 + height * row_bytes)
        surplus = file.read(_MAX_HEADER_BYTES)
    separator, first = start[header.end() :][:1], start[header.end() + 1 :][:1]
    cause = ""
    if separator + first == b"\r\n":
        cause = (
            "its header ends in a Windows line end (CR LF), whose second byte is read as a pixel"
        )
    elif not separator.isspace() or (surplus and (first.isspace() or first == b"#")):
        cause = "a comment or white space follows its header, and is read as pixels"
    elif surplus.strip(b"\r\n"):
        cause = f"it has more data than the {width} by {height} pixels of its header"
    if cause:
        raise InputError(f"{path}: {cause}, {advice}")


def _classify_pixels(
    pixels: NDArray[Any], thresholds: _Thresholds
) -> tuple[NDArray[np.uint8], str]:
    """Return the `Cell` of each pixel, and a remark about cells that may surprise the user."""
    flat = pixels.reshape(pixels.shape[0] * pixels.shape[1], -1)
    cells, greys, costs = np.empty(len(flat), np.uint8), 0, 0
    for start in range(0, len(flat), _PIXELS_PER_BLOCK):
        block = flat[start : start + _PIXELS_PER_BLOCK] / np.iinfo(flat.dtype).max
        shades = [block[:, :3].mean(axis=1)]
        if block.shape[1] > 1:
            shades.append(
                np.where(np.ptp(block[:, :3], axis=1) > 0, block[:, :3] @ _LUMA, shades[0])
            )
        if block.shape[1] > 1 or flat.dtype != np.uint8:
            # Later releases of Nav2 first convert the image to 8-bit grey.
            grey = 255 * shades[-1]
            shades += [np.floor(grey + 1e-9) / 255, np.rint(grey) / 255]
        if block.shape[1] == 4 and thresholds.mode == "trinary":
            shades.append(block.mean(axis=1))
        occupancy = np.array([_occupancy(shade, thresholds) for shade in shades])
        unknown = (occupancy < 0).any(axis=0) | (block[:, 3:] < 1).any(axis=1)
        occupied = (occupancy == 100).any(axis=0)
        if thresholds.mode == "trinary" and not thresholds.negate:
            is_grey = (np.rint(255 * block[:, :3]) == _UNKNOWN_GREY).all(axis=1)
            greys += int((is_grey & ~unknown & ~occupied).sum())
            unknown |= is_grey
        costs += int(((occupancy > 0).any(axis=0) & ~unknown & ~occupied).sum())
        kinds = np.select([occupied, unknown], [Cell.OCCUPIED, Cell.UNKNOWN], Cell.FREE)
        cells[start : start + _PIXELS_PER_BLOCK] = kinds
    # The remark is stored in the problem's document, so changing its words changes the problem.
    remark = ""
    if greys:
        remark = (
            f"; its {greys:,} cells of grey {_UNKNOWN_GREY}, which the map saver writes for "
            f"unknown, count as unknown, though free_thresh {thresholds.free:g} frees them for Nav2"
        )
    if costs:
        remark = f"; its {costs:,} cells with a cost below 100 are not unsafe"
    return cells.reshape(pixels.shape[:2]), remark


def _occupancy(shade: Floats, thresholds: _Thresholds) -> Floats:
    """Return the value of each shade in an OccupancyGrid: 0 to 100, or -1 for unknown."""
    if thresholds.mode == "raw":
        values = np.rint(255 * shade)
        return np.where(values <= 100, values, -1.0)
    probability = shade if thresholds.negate else 1 - shade
    between: Any = -1.0
    if thresholds.mode == "scale" and thresholds.occupied > thresholds.free:
        between = np.rint(
            100 * (probability - thresholds.free) / (thresholds.occupied - thresholds.free)
        )
    return np.select(
        [probability >= thresholds.occupied, probability < thresholds.free], [100.0, 0.0], between
    )
