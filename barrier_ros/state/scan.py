"""A laser scan or a point cloud, as the obstacles that it shows and the space that it has seen."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.problem.filter_settings import ObstacleSensor

_TURN = 2 * np.pi
_CLOUD_SECTORS = 360
# A scan is blind if a smaller fraction of its rays is usable.
_MIN_USABLE_FRACTION = 0.05


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep of a sensor, in the frame of the robot's base at that time. Lengths are in metres.

    Whatever the scan covers is free, except within `slack` of one of `points` and behind those.
    """

    stamp_ns: int
    sweep_ns: int  # a ray may have been measured up to this long before or after the stamp
    origin: Floats  # the sensor's x and y
    points: Floats  # [count, 2]: the returns, and the ends of the rays that hit nothing
    slack: Floats  # for each point: the range error and the spacing of the rays there
    is_return: Bools  # for each point
    # The rest has one entry for each ray.
    angles: Floats  # rising, within one turn of the first
    spacing: float  # the widest angle between neighbouring rays
    known_range: Floats  # beyond this range, an obstacle could hide in unusable rays
    sees_own_body: Bools
    is_blind: bool  # too few rays are usable
    # An obstacle within this distance of the sensor may read like a ray that hit nothing.
    vanishing_range: float = 0.0
    # Points at the shortest range, in the directions in which something is nearer than that.
    too_near: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    by_arrival: bool = False  # the stamp is the time at which the message was received

    @cached_property
    def covers_everything(self) -> bool:
        """Whether the scan goes all the way round, and no obstacle can hide from it."""
        return _is_full_turn(self.angles, self.spacing) and bool(np.isinf(self.known_range).all())

    def coverage(self, places: Floats) -> tuple[Bools, Bools]:
        """Return whether the scan covers each of `places`, and whether it is in the sensor's view.

        A place that is in view but not covered lies in the direction of unusable readings.
        """
        x, y = np.moveaxis(places - self.origin, -1, 0)
        first = self.angles[0] - self.spacing / 2
        angles = (np.arctan2(y, x) - first) % _TURN + first
        rays = np.searchsorted((self.angles[1:] + self.angles[:-1]) / 2, angles)
        has_ray = angles <= self.angles[-1] + self.spacing / 2
        has_ray |= _is_full_turn(self.angles, self.spacing)
        covered = has_ray & (np.hypot(x, y) <= self.known_range[rays])
        return covered, has_ray & ~self.sees_own_body[rays]


def scan_from_ranges(
    sensor: ObstacleSensor,
    stamp_ns: int,
    angles: Floats,
    ranges: Floats,
    limits: tuple[float, float],
    origin: Floats,
    sweep_ns: int = 0,
    level: Floats | None = None,
) -> Scan:
    """Interpret a laser's readings by REP 117 and by the `sensor`'s `no_return`.

    Args:
        sensor: The laser's settings.
        stamp_ns: The scan's stamp.
        angles: The finite direction of each ray in the base's frame, in any order.
        ranges: The reading of each ray.
        limits: The shortest and the longest range that the laser can measure.
        origin: The laser's x and y in the base's frame.
        sweep_ns: The time from the first ray to the last.
        level: For a tilted laser, the horizontal distance that each ray covers in a metre.

    Returns:
        The scan.
    """
    if len(angles) < 2:
        angles, ranges = np.array([0.0, 1e-3]), np.full(2, -np.inf)
        level = None
    order, angles = _in_one_sweep(angles)
    ranges, (range_min, range_max) = ranges[order], limits
    is_return = (ranges > 0) & (ranges >= range_min) & (ranges <= range_max) & (ranges < np.inf)
    is_empty = np.zeros(len(ranges), np.bool_)
    if "inf" in sensor.no_return:
        is_empty |= (ranges > range_max) | (ranges == np.inf)
    if "nan" in sensor.no_return:
        is_empty |= np.isnan(ranges)
    if "zero" in sensor.no_return:
        is_empty |= ranges == 0
    if "short" in sensor.no_return:
        is_empty |= (ranges >= 0) & ~is_return & (ranges <= range_min)
    free = np.where(is_return, ranges, np.where(is_empty, range_max, np.nan))
    level = np.ones(len(ranges)) if level is None else level[order]
    free *= level
    sees_own_body = np.zeros(len(ranges), np.bool_)
    if sensor.ignore:
        points = origin + _vectors(angles[is_return], free[is_return])
        sees_own_body[is_return] = sensor.ignore.distance(points)[0] <= 0
        free[sees_own_body] = np.nan
    rays = _Rays(
        angles, free, is_return & ~sees_own_body, np.full(len(free), np.inf), sees_own_body
    )
    scan = rays.to_scan(sensor, stamp_ns, sweep_ns, origin)
    too_near = (ranges == -np.inf) & (scan.known_range <= range_min)
    return replace(
        scan,
        vanishing_range=range_min if sensor.no_return - {"inf"} else 0.0,
        too_near=origin + _vectors(angles[too_near], range_min * level[too_near]),
    )


def scan_from_points(
    sensor: ObstacleSensor, stamp_ns: int, points: Floats, origin: Floats, sweep_ns: int = 0
) -> Scan:
    """Reduce a cloud to the nearest obstacle in each direction from the sensor.

    Points below the `sensor`'s `height`, such as the floor, show how far it has seen.

    Args:
        sensor: The cloud's settings.
        stamp_ns: The cloud's stamp.
        points: [count, 3] in the base's frame. Those that are not finite are left out.
        origin: The sensor's x and y in the base's frame.
        sweep_ns: The time from the first point to the last.

    Returns:
        The scan.
    """
    assert sensor.height
    points = points[np.isfinite(points).all(axis=1) & (points[:, 2] <= sensor.height[1])]
    if sensor.ignore:
        near = np.flatnonzero(np.hypot(points[:, 0], points[:, 1]) <= sensor.ignore.reach)
        points = np.delete(points, near[sensor.ignore.distance(points[near, :2])[0] <= 0], axis=0)
    x, y = (points[:, :2] - origin).T
    step, ranges = _TURN / _CLOUD_SECTORS, np.hypot(x, y)
    sectors = np.rint(np.arctan2(y, x) / step).astype(np.int64) % _CLOUD_SECTORS
    in_band = points[:, 2] >= sensor.height[0]
    nearest, farthest = np.full(_CLOUD_SECTORS, np.inf), np.zeros(_CLOUD_SECTORS)
    np.minimum.at(nearest, sectors[in_band], ranges[in_band])
    np.maximum.at(farthest, sectors, ranges)
    is_return = np.isfinite(nearest)
    kept, directions = np.arange(_CLOUD_SECTORS), step * np.arange(float(_CLOUD_SECTORS))
    if sensor.no_return:
        farthest[:] = np.inf
    if sensor.view:
        first, last = (round(angle / step) for angle in sensor.view)
        kept = np.arange(first, last + 1)[:_CLOUD_SECTORS]
    elif len(used := np.flatnonzero(farthest)) > 1:
        # A cloud does not state its field of view, which is taken to end at its outermost points.
        order, angles = _in_one_sweep(directions[used])
        if _TURN - (angles[-1] - angles[0]) > _TURN / 4:
            count = round((angles[-1] - angles[0]) / step) + 1
            kept = used[order[0]] + np.arange(count)
    at = kept % _CLOUD_SECTORS
    free, seen = np.where(farthest > 0, nearest, np.nan), np.where(is_return, np.inf, farthest)
    rays = _Rays(
        step * kept.astype(np.float64),
        free[at],
        is_return[at],
        seen[at],
        np.zeros(len(at), np.bool_),
    )
    return rays.to_scan(sensor, stamp_ns, sweep_ns, origin)


@dataclass(frozen=True, eq=False)
class _Rays:
    angles: Floats
    free: Floats  # the range up to which each ray hit nothing; NaN if it is unusable
    is_return: Bools
    known_range: Floats  # of the usable rays
    sees_own_body: Bools

    def to_scan(self, sensor: ObstacleSensor, stamp_ns: int, sweep_ns: int, origin: Floats) -> Scan:
        """Fill the gaps in which no obstacle of the sensor's `min_width` can hide."""
        angles, free, is_return = self.angles, self.free.copy(), self.is_return.copy()
        known_range = self.known_range.copy()
        spacing = max(float(np.diff(angles).max()), 1e-9)
        if is_full_turn := _is_full_turn(angles, spacing):
            spacing = max(spacing, _TURN - (angles[-1] - angles[0]))
        usable, gaps = np.flatnonzero(~np.isnan(free)), np.flatnonzero(np.isnan(free))
        known_range[gaps] = 0.0
        if len(usable) and len(gaps):
            after = usable.searchsorted(gaps)
            pairs = np.stack([after - 1, after])
            if is_full_turn:
                sides = usable[pairs % len(usable)]
                edges = angles[usable[-1]] - _TURN, angles[usable[0]] + _TURN
            else:
                sides = usable[pairs.clip(0, len(usable) - 1)]
                edges = angles[0] - spacing, angles[-1] + spacing
            bounds = np.concatenate([edges[:1], angles[usable], edges[1:]])
            # An obstacle that is nearer than this would be too wide to hide in the gap.
            hiding_range = sensor.min_width / np.maximum(np.diff(bounds)[after], spacing)
            nearer = sides[free[sides].argmin(axis=0), np.arange(len(gaps))]
            is_narrow = free[nearer] <= hiding_range
            known_range[gaps] = np.minimum(
                np.where(is_narrow, np.inf, hiding_range), self.known_range[sides].min(axis=0)
            )
            free[gaps[is_narrow]] = free[nearer[is_narrow]]
            is_return[gaps[is_narrow]] = is_return[nearer[is_narrow]]
        ends = np.isfinite(free)
        # An obstacle's corner may stand between two rays, nearer than both returns.
        between = spacing * free[ends]
        in_view = max(int(np.count_nonzero(~self.sees_own_body)), 1)
        return Scan(
            stamp_ns,
            sweep_ns,
            origin,
            points=origin + _vectors(angles[ends], free[ends]),
            slack=np.hypot(sensor.error + between, between / 2),
            is_return=is_return[ends],
            angles=angles,
            spacing=spacing,
            known_range=known_range,
            sees_own_body=self.sees_own_body,
            is_blind=len(usable) < _MIN_USABLE_FRACTION * in_view,
        )


def _in_one_sweep(angles: Floats) -> tuple[Ints, Floats]:
    """Return the order that sorts `angles` from the end of their widest gap, and them, rising."""
    wrapped = angles % _TURN
    order = np.argsort(wrapped, kind="stable")
    gaps = np.diff(wrapped[order], append=wrapped[order[0]] + _TURN)
    order = np.roll(order, -1 - int(gaps.argmax()))
    first = wrapped[order[0]]
    return order, (wrapped[order] - first) % _TURN + first


def _is_full_turn(angles: Floats, spacing: float) -> bool:
    return bool(_TURN - (angles[-1] - angles[0]) <= 2.5 * spacing)


def _vectors(angles: Floats, lengths: Floats) -> Floats:
    return np.stack([lengths * np.cos(angles), lengths * np.sin(angles)], axis=1)
