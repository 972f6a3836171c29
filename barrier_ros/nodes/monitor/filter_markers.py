"""Draws what the safety filter sees and does as RViz markers, in the frame of the robot's base."""

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from barrier_ros.arrays import Floats
from barrier_ros.monitoring.live import LiveMonitor

_RETURNS = ColorRGBA(r=1.0, g=0.4, b=0.1, a=1.0)
_FREE = ColorRGBA(r=0.1, g=0.75, b=0.3, a=1.0)
_SLOWED = ColorRGBA(r=1.0, g=0.7, b=0.0, a=1.0)
# Building a point takes time that the filter needs, so a dense scan is thinned out.
_MAX_RETURNS = 200


def filter_markers(live: LiveMonitor, fraction: float) -> list[Marker]:
    """Return the returns, the stopping area and the passed `fraction`, if `live` filters scans."""
    inputs = live.pipeline.filter_inputs
    if not (live.filter and inputs and inputs.scans and (frame := inputs.scans.base_frame)):
        return []
    colour = _SLOWED if fraction < 1 or live.filter.cause else _FREE
    area = live.filter.stopping_area()
    outline = _marker(frame, "stopping_area", Marker.LINE_STRIP, colour, 0.02)
    label = _marker(frame, "speed_fraction", Marker.TEXT_VIEW_FACING, colour, 0.2)
    label.pose.position.z, label.text = 0.6, f"{fraction:.0%}"
    markers = [label, _with_points(outline, np.concatenate([area, area[:1]]))]
    for name, scan in live.filter.scans.items():
        returns = scan.points[scan.is_return]
        marker = _marker(frame, f"returns/{name}", Marker.POINTS, _RETURNS, 0.04)
        markers.append(_with_points(marker, returns[:: len(returns) // _MAX_RETURNS + 1]))
    return markers


def _marker(frame: str, name: str, kind: int, colour: ColorRGBA, scale: float) -> Marker:
    marker = Marker(ns=f"filter/{name}", type=kind, color=colour)
    marker.header.frame_id, marker.lifetime.sec = frame, 1
    marker.scale.x = marker.scale.y = marker.scale.z = scale
    return marker


def _with_points(marker: Marker, points: Floats) -> Marker:
    marker.action = Marker.ADD if len(points) else Marker.DELETE
    marker.points = [Point(x=x, y=y) for x, y in points.tolist()]
    return marker
