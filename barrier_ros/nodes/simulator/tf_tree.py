"""The tf tree of a robot under Nav2: map → odom → base_footprint → base_link."""

import cmath
import math
from typing import Any

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from barrier_ros.arrays import NS_PER_S
from barrier_ros.examples.warehouse_robot import State
from barrier_ros.nodes.simulator.player import stamp_of

# AMCL sends map → odom with each scan, and dates it ahead by its transform_tolerance.
SCAN_NS, AHEAD_NS = NS_PER_S // 5, NS_PER_S


def _drift(time_ns: int) -> tuple[complex, float]:
    """Where odom lies in the map. Between two scans it moves as tf2 interpolates."""
    scan, past_ns = divmod(time_ns, SCAN_NS)
    before, after = (math.sin(each * SCAN_NS / NS_PER_S / 30) for each in (scan, scan + 1))
    share = before + (after - before) * past_ns / SCAN_NS
    return complex(2 + 0.6 * share, 1 - 0.4 * share), 0.3 + 0.1 * share


def _turn(rotation: Any, yaw: float) -> None:
    rotation.z, rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)


class Link:
    def __init__(self, parent: str, child: str, height: float = 0.0) -> None:
        self._entry = TransformStamped(child_frame_id=child)
        self._entry.header.frame_id = parent
        self._entry.transform.translation.z = height
        self._message = TFMessage(transforms=[self._entry])

    def at(self, time_ns: int, place: complex = 0j, yaw: float = 0.0) -> Any:
        self._entry.header.stamp = stamp_of(time_ns)
        transform = self._entry.transform
        transform.translation.x, transform.translation.y = place.real, place.imag
        _turn(transform.rotation, yaw)
        return self._message


class Track:
    def __init__(self, frame: str) -> None:
        self._message = Odometry(child_frame_id="base_footprint")
        self._message.header.frame_id = frame

    def at(self, time_ns: int, state: State) -> Any:
        self._message.header.stamp = stamp_of(time_ns)
        pose = self._message.pose.pose
        pose.position.x, pose.position.y = state.x, state.y
        _turn(pose.orientation, state.yaw)
        self._message.twist.twist.linear.x = state.v
        return self._message


class TfTree:
    """Its messages are reused, so publish each before asking for the next."""

    def __init__(self) -> None:
        self.static = Link("base_footprint", "base_link", height=0.1).at(0)
        self._map, self._base = Link("map", "odom"), Link("odom", "base_footprint")
        self._odometry = Track("odom")

    def localisation(self, now_ns: int) -> Any:
        return self._map.at(now_ns + AHEAD_NS, *_drift(now_ns + AHEAD_NS))

    def odometry(self, now_ns: int, seen: State) -> tuple[Any, Any]:
        """For /odom and for /tf, such that the whole chain gives `seen`."""
        origin, turn = _drift(now_ns)
        place, yaw = (complex(seen.x, seen.y) - origin) * cmath.exp(-1j * turn), seen.yaw - turn
        local = State(place.real, place.imag, yaw, seen.v)
        return self._odometry.at(now_ns, local), self._base.at(now_ns, place, yaw)
