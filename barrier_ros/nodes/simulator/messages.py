"""The stamps and Odometry messages that the simulator's players share."""

import math
from typing import Any

from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry

from barrier_ros.arrays import NS_PER_S


def stamp_of(time_ns: int) -> Any:
    """Return `time_ns` as a builtin_interfaces/Time."""
    return Time(sec=time_ns // NS_PER_S, nanosec=time_ns % NS_PER_S)


def set_yaw(rotation: Any, yaw: float) -> None:
    """Make the quaternion `rotation` a turn by `yaw` about the z axis."""
    rotation.z, rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)


class OdometryMessage:
    """A reusable Odometry message for the frame `child` in `frame`."""

    def __init__(self, frame: str, child: str = "base_footprint") -> None:
        self.message = Odometry(child_frame_id=child)
        self.message.header.frame_id = frame

    def at(self, time_ns: int, x: float, y: float, yaw: float, speed: float = 0.0) -> Any:
        """Return the message with the stamp `time_ns`, that pose and the forward `speed`."""
        self.message.header.stamp = stamp_of(time_ns)
        pose = self.message.pose.pose
        pose.position.x, pose.position.y = x, y
        set_yaw(pose.orientation, yaw)
        self.message.twist.twist.linear.x = speed
        return self.message
