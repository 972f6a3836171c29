"""Turns a LaserScan or a PointCloud2, from rclpy or from a bag, into a `Scan`."""

import math
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.errors import InputError
from barrier_ros.problem.filter_settings import ObstacleSensor
from barrier_ros.state.scan import Scan, scan_from_points, scan_from_ranges
from barrier_ros.state.sources.tf.poses import Pose, compose

_MAX_TILT_DEGREES = 60
_MAX_SWEEP_S = 1.0
_FLOAT_TYPES = {7: "f4", 8: "f8"}  # by the `datatype` of a PointField


def check_type(sensor: ObstacleSensor, message: Any) -> None:
    """Raise InputError unless `message` has the type that `sensor` needs."""
    key, name, member = ("scan", "LaserScan", "angle_increment")
    if sensor.is_cloud:
        key, name, member = ("points", "PointCloud2", "point_step")
    # A MultiEchoLaserScan has the same members as a LaserScan, but a message for each range.
    has_echoes = any(hasattr(each, "echoes") for each in getattr(message, "ranges", ())[:1])
    if has_echoes or not hasattr(message, member):
        raise InputError(
            f"obstacles.{sensor.name}.{key}: the type of {sensor.topic} is not "
            f"sensor_msgs/msg/{name}"
        )


def scan_from_message(
    sensor: ObstacleSensor, message: Any, stamp_ns: int, mount: Pose
) -> Scan | str:
    """Interpret a sensor's message.

    Args:
        sensor: The sensor's settings.
        message: A message that has passed `check_type`.
        stamp_ns: Its time.
        mount: The pose of the message's frame in the base's frame.

    Returns:
        The scan in the base's frame, or else why the message cannot be used.
    """
    origin, turn = np.array(mount[:3]), (0.0, 0.0, 0.0, *mount[3:])
    # The rows are the sensor's three axes, in the base's frame.
    axes = np.array([compose(turn, (*unit, 0, 0, 0, 1))[:3] for unit in np.eye(3).tolist()])
    with np.errstate(invalid="ignore"):
        if not sensor.is_cloud:
            return _from_laser(sensor, message, stamp_ns, origin[:2], axes)
        if isinstance(points := _cloud_points(message), str):
            return points
        # Some drivers put a ray that hit nothing at the sensor itself.
        points = points[points.any(axis=1)]
        return scan_from_points(sensor, stamp_ns, points @ axes + origin, origin[:2])


def _from_laser(
    sensor: ObstacleSensor, message: Any, stamp_ns: int, origin: Floats, axes: Floats
) -> Scan | str:
    tilt = math.degrees(math.acos(min(abs(axes[2, 2]), 1.0)))
    if tilt > _MAX_TILT_DEGREES:
        return f"the laser is tilted by {tilt:.0f}°, and the limit is {_MAX_TILT_DEGREES}°"
    ranges = np.asarray(message.ranges, dtype=np.float64)
    first, step = float(message.angle_min), float(message.angle_increment)
    limits = float(message.range_min), float(message.range_max)
    sweep_s = abs(float(message.time_increment)) * max(len(ranges) - 1, 0)
    if not (math.isfinite(first + step) and step):
        return f"angle_min is {first:g} and angle_increment is {step:g}"
    if not 0 <= limits[0] < limits[1]:
        return f"range_min is {limits[0]:g} and range_max is {limits[1]:g}"
    if not sweep_s <= _MAX_SWEEP_S:
        return f"time_increment gives a sweep of {sweep_s:.3g} s; the limit is {_MAX_SWEEP_S:g} s"
    angles = first + step * np.arange(len(ranges))
    x, y, _ = (np.stack([np.cos(angles), np.sin(angles)], axis=1) @ axes[:2]).T
    return scan_from_ranges(
        sensor, stamp_ns, np.arctan2(y, x), ranges, limits, origin, to_ns(sweep_s), np.hypot(x, y)
    )


def _cloud_points(message: Any) -> Floats | str:
    """Return a cloud's points as [count, 3] in its own frame, or else what is wrong with it."""
    shape, strides = (message.height, message.width), (message.row_step, message.point_step)
    if not all(shape):
        return np.zeros((0, 3))
    fields, columns = {field.name: field for field in message.fields}, []
    data = np.frombuffer(message.data, np.uint8)
    if shape[0] * shape[1] * message.point_step > len(data) or not message.point_step:
        return "the cloud has less data than its size and point_step need"
    if shape[0] > 1 and message.row_step < shape[1] * message.point_step:
        return "the cloud's row_step is shorter than a row"
    for name in "xyz":
        if name not in fields or fields[name].datatype not in _FLOAT_TYPES:
            return f"the cloud has no floating-point field {name}"
        dtype = (">" if message.is_bigendian else "<") + _FLOAT_TYPES[fields[name].datatype]
        try:
            columns.append(np.ndarray(shape, dtype, data, fields[name].offset, strides).ravel())
        except (TypeError, ValueError):
            return "the cloud has less data than its size and point_step need"
    return np.stack(columns, axis=1, dtype=np.float64)
