"""The keys of a problem file that describe the safety filter. docs/filter.md explains them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from barrier_ros.problem.footprint import Footprint

TWIST_PARTS = ("linear.x", "linear.y", "linear.z", "angular.x", "angular.y", "angular.z")
PLANAR_PARTS = ("linear.x", "linear.y", "angular.z")

# The readings by which a scanner's driver may say that a ray hit nothing.
NoReturn = Literal["inf", "nan", "zero", "short"]


@dataclass(frozen=True)
class ObstacleSensor:
    """A laser scanner or a point cloud, from the key `obstacles`. Lengths are in metres."""

    name: str
    topic: str
    is_cloud: bool
    max_gap: float  # the longest time between two scans, in seconds
    error: float = 0.0  # the largest error of a range
    speed: float = 0.0  # the top speed of what it sees, in m/s
    min_width: float = 0.05  # of the narrowest obstacle that must be seen
    no_return: frozenset[NoReturn] = frozenset({"inf"})
    ignore: Footprint | None = None  # returns within it are from the robot's own body
    height: tuple[float, float] | None = None  # the band of a cloud's points that are obstacles
    view: tuple[float, float] | None = None  # the directions that a cloud covers, anticlockwise


@dataclass(frozen=True)
class CloseApproach:
    """While this action or Bool topic is active, the filter only caps the speed, in m/s."""

    speed: float
    action: str | None = None
    topic: str | None = None


@dataclass(frozen=True)
class FilterSettings:
    """What the safety filter needs besides the variables and the unsafe sets. Speeds are in m/s."""

    commands: str | None  # the topic that the base obeys
    # The index of the variable that measures each part of a Twist, whether or not it obeys it.
    axes: Mapping[str, int]
    footprint: Footprint | None
    obstacles: Mapping[str, ObstacleSensor]
    base_frame: str | None = None  # the footprint's frame; None means that of the odometry
    contact_speed: float = 0.0
    blind_speed: float = 0.0
    escape_speed: float = 0.05
    steer: bool = True
    close_approach: CloseApproach | None = None
