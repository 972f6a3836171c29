"""An occupancy map as a set of states: its blocked cells and everything beyond its edge."""

import base64
import zlib
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barrier_ros.arrays import Bools, Floats
from barrier_ros.limits import MAX_CERTIFICATE_BYTES, MAX_MAP_CELLS, MIN_MAP_RESOLUTION
from barrier_ros.problem.sets.onnx_tracing import look_up
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.state_space import StateSpace
from barrier_ros.problem.value_parsing import CELLS_KEY, Entry

_ROUNDING = 1e-6  # in cells
_BYTES_BESIDE_MAPS = 2**20  # at least, for the rest of the barrier and a few thousand runs
_GRID_KEYS = ("from", "origin", "resolution", "width", "height", "remark", CELLS_KEY)


class Cell(IntEnum):
    """The state of one map cell."""

    FREE = 0
    OCCUPIED = 1
    UNKNOWN = 2


def pack_cells(cells: NDArray[np.uint8]) -> dict[str, Any]:
    """Return `cells`, whose first row is the bottom one, as plain data for a certificate."""
    text = base64.b64encode(zlib.compress(cells.tobytes())).decode()
    return {"width": cells.shape[1], "height": cells.shape[0], CELLS_KEY: text}


def _dilate(blocked: Bools, radius: float) -> Bools:
    """Return the cells that have a point closer than `radius`, in cells, to a blocked cell."""
    if not radius:
        return blocked
    rows = np.arange(len(blocked), dtype=np.int32)[:, None]
    # The outermost rows are blocked, so every cell has a blocked one below it and above.
    below = rows - np.maximum.accumulate(blocked * rows)
    rows_away = np.minimum(
        below, (rows - np.maximum.accumulate(blocked[::-1] * rows))[::-1], out=below
    )
    # `spans` gives the columns that a blocked cell covers to either side, by the distance in rows.
    remaining = (radius + _ROUNDING) ** 2 - (np.arange(len(blocked)) - 1.0).clip(min=0) ** 2
    spans = np.where(remaining > 0, np.ceil(np.sqrt(remaining.clip(min=0))), -1)
    span = spans.clip(max=blocked.shape[1]).astype(np.int32)[rows_away]
    columns = np.arange(blocked.shape[1], dtype=np.int32)
    from_left = np.maximum.accumulate(span + columns, axis=1) >= columns
    from_right = np.maximum.accumulate(span[:, ::-1] + columns, axis=1) >= columns
    return np.asarray(from_left | from_right[:, ::-1])


class Occupancy(Region):
    """The blocked cells of a map, as closed squares that are grown by the robot's `radius`.

    A summed-area table tests a box of any size in constant time.
    """

    def __init__(
        self, axes: Sequence[int], blocked: Bools, origin: Floats, resolution: float, radius: float
    ) -> None:
        self.columns = np.array(axes, dtype=np.int64)  # the variables along the width and height
        self.resolution, self.radius = resolution, radius
        # A border of blocked cells represents everything beyond the edge of the map.
        self.blocked, self.corner = np.pad(blocked, 1, constant_values=True), origin - resolution
        height, width = self.blocked.shape
        sums = np.zeros((height + 1, width + 1), np.int32)
        sums[1:, 1:] = _dilate(self.blocked, min(radius / resolution, height + width))
        self._sums = sums.cumsum(axis=0, out=sums).cumsum(axis=1, out=sums).reshape(-1)
        self._last = np.array([width - 1.0, height - 1.0])
        self._rounding = _ROUNDING + 1e-15 * np.abs(self.corner) / resolution

    @property
    def table_bytes(self) -> int:
        """The size of the table that the barrier's graph holds for this map."""
        return int(self._sums.nbytes)

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted(self.columns.tolist()))

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        with np.errstate(all="ignore"):
            low, high = (
                (side.take(self.columns, axis=1) - self.corner) / self.resolution
                for side in (low, high)
            )
        # fmax and fmin also turn a NaN into the whole map.
        first = np.minimum(np.fmax(np.floor(low - self._rounding), 0.0), self._last)
        after = np.maximum(np.fmin(np.floor(high + self._rounding), self._last), 0.0) + 1
        ends = np.concatenate([first, after], axis=1)
        indices = ends.take([1, 3, 1, 3], axis=1) * (self._last[0] + 2) + ends.take([0, 2, 2, 0], 1)
        counts = (look_up(self._sums, indices) * np.array([1.0, 1.0, -1.0, -1.0])).sum(axis=1)
        touches: Bools = counts != 0
        return touches


def read_map(space: StateSpace, entry: Entry) -> Region:
    """Return the map that `entry` defines on `space`, from its file or from its stored grid."""
    section = entry.section(("file", "grid", "variables", "radius", "unknown"))
    axes = space.axes(section["variables"].items("two variables, such as [x, y]", 2))
    if any(space.angles[axis] for axis in axes):
        raise section["variables"].expected("two variables that are not angles")
    if "file" in section and "grid" in section:
        raise entry.error("has both `file` and `grid`; remove one of them")
    if "grid" not in section:
        if space.map_reader is None:
            raise entry.error(
                "has no `grid` of cells, and a certificate may not refer to a map file"
            )
        # The cells replace the file name in the document, so that a certificate contains them.
        entry.value["grid"] = space.map_reader(section["file"])
        del entry.value[section["file"].keys[-1]]
        return read_map(space, entry)
    grid = section["grid"].section(_GRID_KEYS)
    cells = _unpack_cells(
        grid[CELLS_KEY], int(grid["height"].positive()), int(grid["width"].positive())
    )
    unknown_is_free = (
        section.get("unknown", "unsafe").choice("unsafe", "occupied", "free") == "free"
    )
    blocked = (cells != Cell.FREE) & ~(unknown_is_free & (cells == Cell.UNKNOWN))
    origin = np.array([each.number() for each in grid["origin"].items("[x, y]", 2)])
    radius = section.get("radius", 0).not_negative()
    region = Occupancy(axes, blocked, origin, read_resolution(grid["resolution"]), radius)
    unknown = "" if unknown_is_free else ", its unknown cells"
    x, y = (space.names[axis] for axis in axes)
    region.description = (
        f"the occupied cells of {grid['from'].value}{unknown} and everything beyond its edge, "
        f"grown by {radius:g}, with {x} and {y} taken to be in that map's frame"
        f"{grid.get('remark', '').value}"
    )
    return region


def read_resolution(entry: Entry) -> float:
    """Return `entry` as the side of a map's cells."""
    if entry.positive() < MIN_MAP_RESOLUTION:
        raise entry.expected(f"the side of a cell in metres, at least {MIN_MAP_RESOLUTION:g}")
    return entry.positive()


def check_maps_fit(unsafe: Entry, regions: Iterable[Region], document_bytes: int) -> None:
    """Raise an InputError at `unsafe` if a certificate cannot hold the maps among its `regions`.

    The certificate also holds the problem's document, which takes `document_bytes`.
    """
    size = document_bytes + sum(r.table_bytes for r in regions if isinstance(r, Occupancy))
    if size > MAX_CERTIFICATE_BYTES - _BYTES_BESIDE_MAPS:
        raise unsafe.error(
            f"the maps take {size / 2**20:.0f} MiB together, at 4 bytes a cell, but a whole "
            f"certificate may take only {MAX_CERTIFICATE_BYTES // 2**20} MiB; crop them, use a "
            "coarser resolution, or draw them into one image"
        )


def _unpack_cells(entry: Entry, height: int, width: int) -> NDArray[np.uint8]:
    try:
        if 0 < height * width <= MAX_MAP_CELLS:
            data = zlib.decompressobj().decompress(
                base64.b64decode(entry.value), height * width + 1
            )
            return np.frombuffer(data, np.uint8).reshape(height, width)
    except (ValueError, TypeError, zlib.error):
        pass
    raise entry.error(f"does not hold {width} by {height} cells, or that is more than the limit")
