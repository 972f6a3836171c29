"""Draws the unsafe sets, the contour B = 0, the robot's status and the filter as RViz markers."""

from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.marker_geometry import CELLS, Plane, plane_axes
from barrier_ros.monitoring.verdict import Status
from barrier_ros.nodes.common.diagnostics import steady_timer
from barrier_ros.nodes.monitor.filter_markers import filter_markers
from barrier_ros.problem.sets.occupancy_map import Occupancy

_UNSAFE = ColorRGBA(r=0.85, g=0.1, b=0.1, a=0.8)
_MARGIN = ColorRGBA(r=0.85, g=0.1, b=0.1, a=0.25)
_CONTOUR = ColorRGBA(r=0.2, g=0.55, b=1.0, a=1.0)
_STATUS_COLOURS: dict[Status, ColorRGBA] = {
    "OK": ColorRGBA(r=0.1, g=0.75, b=0.3, a=1.0),
    "WARNING": ColorRGBA(r=1.0, g=0.7, b=0.0, a=1.0),
    "ALARM": ColorRGBA(r=1.0, g=0.1, b=0.1, a=1.0),
    "STALE": ColorRGBA(r=0.75, g=0.3, b=0.9, a=1.0),
    "UNCOVERED": ColorRGBA(r=0.65, g=0.65, b=0.65, a=1.0),
}
_IDLE_PERIOD_S = 0.5
_PERIOD_S = 0.02
_STEPS_PER_STATUS = 5
_ROWS_PER_STEP = 8
_POINTS_PER_STEP = 200
_MAP_CELLS = 320  # A map is drawn with this many cells along each side.


class Markers:
    """Draws only while there is a subscriber, and in short steps, so that no sample waits long.

    `axes` and `frame` are the parameters `marker_axes` and `marker_frame`. `speed_fraction`
    returns the fraction of the requested speed that is passed.
    """

    def __init__(
        self, node: Node, axes: Sequence[str], frame: str, speed_fraction: Callable[[], float]
    ) -> None:
        self._axes, self._frame, self._speed_fraction = axes, frame, speed_fraction
        qos = QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(MarkerArray, "~/markers", qos)
        self._timer = steady_timer(node, _IDLE_PERIOD_S, self._step)
        self._picture: _Picture | None = None
        self._scenes: Iterator[list[Marker]] = iter(())
        self._steps = 0

    def show(self, live: LiveMonitor | None) -> None:
        """Draw the certificate and the state of `live` from here on. None deletes all markers."""
        self._picture = _Picture(live, self._axes, self._frame) if live else None
        if self._picture:
            self._scenes = self._picture.scenes()
        else:
            self._publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))

    def _step(self) -> None:
        subscribed = self._publisher.get_subscription_count() > 0
        self._timer.timer_period_ns = to_ns(_PERIOD_S if subscribed else _IDLE_PERIOD_S)
        if not (subscribed and self._picture):
            return
        self._steps += 1
        if (scene := next(self._scenes)) or self._steps % _STEPS_PER_STATUS == 0:
            safety = filter_markers(self._picture.live, self._speed_fraction())
            self._publisher.publish(MarkerArray(markers=[*scene, *self._picture.robot(), *safety]))


class _Picture:
    def __init__(self, live: LiveMonitor, names: Sequence[str], frame: str) -> None:
        self.live = live
        self._problem = problem = live.problem
        axes = plane_axes(problem, names)
        self._plane, self._map_plane = Plane(problem, axes), Plane(problem, axes, _MAP_CELLS)
        recorded = live.frames.get(str(problem.variables[axes[0]].topic))
        self._frame = frame or recorded or "map"
        self._state = (problem.low + problem.high) / 2

    def robot(self) -> list[Marker]:
        """Return the robot and its status. They expire, so that a dead monitor shows no OK."""
        status, size = self.live.monitor.verdict[0], self._plane.size / 30
        x, y = self._plane.point(self._newest_state())
        body = self._marker("robot", Marker.SPHERE, _STATUS_COLOURS[status], size)
        label = self._marker("status", Marker.TEXT_VIEW_FACING, _STATUS_COLOURS[status], size)
        body.pose.position = Point(x=x, y=y)
        label.pose.position, label.text = Point(x=x, y=y + 1.2 * size, z=size), status
        body.lifetime.sec = label.lifetime.sec = 1
        return [body, label]

    def scenes(self) -> Iterator[list[Marker]]:
        """Draw endlessly. Yield an empty list after each step, and the markers of each picture."""
        while True:
            scene = yield from self._scene(self._newest_state())
            yield scene

    def _newest_state(self) -> Floats:
        state = self.live.monitor.state
        if state is not None and np.isfinite(state).all():
            self._state = state
        return self._state

    def _scene(self, state: Floats) -> Generator[list[Marker], None, list[Marker]]:
        problem, plane = self._problem, self._plane
        bands = [slice(row, row + _ROWS_PER_STEP) for row in range(0, CELLS + 1, _ROWS_PER_STEP)]
        layers = [("unsafe", problem.unsafe, _UNSAFE, -1)]
        if problem.condition == "level":
            layers.append(("margin", problem.alarm_regions, _MARGIN, -2))
        shapes = []
        for kind, regions, colour, height in layers:
            for name, region in regions.items():
                grid = self._map_plane if isinstance(region, Occupancy) else plane
                cells = []
                for row in range(0, len(grid.corners) - 1, _ROWS_PER_STEP):
                    cells.append(grid.touched(region, state, slice(row, row + _ROWS_PER_STEP)))
                    yield []
                marker = self._marker(f"{kind}/{name}", Marker.TRIANGLE_LIST, colour, 1.0)
                marker.pose.position.z = height * plane.size / 2000
                shapes.append((marker, grid.triangles(np.concatenate(cells))))
        if barrier := self.live.barrier:
            values = []
            for rows in bands:
                values.append(barrier(plane.states(plane.corners[rows], state)))
                yield []
            marker = self._marker("barrier", Marker.LINE_LIST, _CONTOUR, plane.size / 250)
            shapes.append((marker, plane.contour(np.concatenate(values).reshape(CELLS + 1, -1))))

        for marker, points in shapes:
            marker.action = Marker.ADD if len(points) else Marker.DELETE
            for start in range(0, len(points), _POINTS_PER_STEP):
                part = points[start : start + _POINTS_PER_STEP].tolist()
                marker.points.extend(Point(x=x, y=y) for x, y in part)
                yield []
        return [marker for marker, _ in shapes]

    def _marker(self, name: str, kind: int, colour: ColorRGBA, scale: float) -> Marker:
        marker = Marker(ns=name, type=kind, color=colour, frame_locked=True)
        marker.header.frame_id = self._frame
        marker.scale.x = marker.scale.y = marker.scale.z = scale
        return marker
