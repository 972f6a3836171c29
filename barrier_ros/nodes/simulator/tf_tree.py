"""The tf tree of a robot under Nav2: map → odom → base_footprint → base_link."""

import cmath
import math
from typing import Any

from geometry_msgs.msg import TransformStamped
from tf2_msgs.msg import TFMessage

from barrier_ros.arrays import NS_PER_S
from barrier_ros.examples.warehouse_robot import State
from barrier_ros.nodes.simulator.messages import OdometryMessage, set_yaw, stamp_of

# AMCL sends map → odom with each scan, and stamps it ahead by its transform_tolerance.
SCAN_NS, AHEAD_NS = NS_PER_S // 5, NS_PER_S


def _drift(time_ns: int) -> tuple[complex, float]:
    """Return the position and yaw of odom in the map, interpolated between scans as by tf2."""
    scan, past_ns = divmod(time_ns, SCAN_NS)
    before, after = (math.sin(each * SCAN_NS / NS_PER_S / 30) for each in (scan, scan + 1))
    amount = before + (after - before) * past_ns / SCAN_NS
    return complex(2 + 0.6 * amount, 1 - 0.4 * amount), 0.3 + 0.1 * amount


class _TransformMessage:
    """A reusable tf message with one planar transform from `parent` to `child`."""

    def __init__(self, parent: str, child: str, height: float = 0.0) -> None:
        self._entry = TransformStamped(child_frame_id=child)
        self._entry.header.frame_id = parent
        self._entry.transform.translation.z = height
        self._message = TFMessage(transforms=[self._entry])

    def at(self, time_ns: int, position: complex = 0j, yaw: float = 0.0) -> Any:
        """Return the message with the stamp `time_ns`, `position` as x + iy, and `yaw`."""
        self._entry.header.stamp = stamp_of(time_ns)
        transform = self._entry.transform
        transform.translation.x, transform.translation.y = position.real, position.imag
        set_yaw(transform.rotation, yaw)
        return self._message


class TfTree:
    """Makes the tree's messages. They are reused, so publish each before asking for the next."""

    def __init__(self) -> None:
        self.static = _TransformMessage("base_footprint", "base_link", height=0.1).at(0)
        self._map = _TransformMessage("map", "odom")
        self._base = _TransformMessage("odom", "base_footprint")
        self._odometry = OdometryMessage("odom")

    def localisation(self, now_ns: int) -> Any:
        """Return the transform map → odom that AMCL would send at `now_ns`."""
        return self._map.at(now_ns + AHEAD_NS, *_drift(now_ns + AHEAD_NS))

    def odometry(self, now_ns: int, measured: State) -> tuple[Any, Any]:
        """Return messages for /odom and /tf at `now_ns`, so that the chain gives `measured`."""
        origin, origin_yaw = _drift(now_ns)
        position = (complex(measured.x, measured.y) - origin) * cmath.exp(-1j * origin_yaw)
        yaw = measured.yaw - origin_yaw
        odometry = self._odometry.at(now_ns, position.real, position.imag, yaw, measured.v)
        return odometry, self._base.at(now_ns, position, yaw)
