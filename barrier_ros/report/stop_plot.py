"""Draws one stop of a robot on a map: the whole map, and a close-up of where it comes to rest."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from barrier_ros.arrays import Floats
from barrier_ros.files import writing_to
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.report.plot_helpers import AMBER, BLUE, GREEN, GREY, INK, PURPLE, RED, plot_style

_CLOSE_UP_M = 1.5  # the distance from the robot to each edge of the close-up
_COLOURS = {"WARNING": AMBER, "ALARM": RED, "STALE": GREY}


class Stop(NamedTuple):
    """The paths of a stopped mission as rows of x and y, and the positions of its events."""

    route: Floats
    driven: Floats
    unmonitored: Floats
    events: Mapping[str, Floats]


def draw_stop(path: Path, walls: Occupancy, stop: Stop, clearance: float) -> None:
    """Save a picture of `stop` among `walls` to `path`. The final `clearance` is in metres."""
    with plot_style():
        figure = Figure(figsize=(9, 4.5), layout="constrained")
        height, width = walls.blocked.shape
        overview, close_up = figure.subplots(1, 2, width_ratios=(width / height, 1))
        for axes in (overview, close_up):
            _draw(axes, walls, stop)
        left, bottom = stop.driven[-1] - _CLOSE_UP_M
        side = 2 * _CLOSE_UP_M
        overview.add_patch(Rectangle((left, bottom), side, side, fill=False, ec=GREY, lw=0.8))
        overview.set(xlabel="x (m)", ylabel="y (m)")
        close_up.set(xlim=(left, left + side), ylim=(bottom, bottom + side), xticks=[], yticks=[])
        close_up.set_xlabel(f"{clearance:.2f} m clear" if clearance > 0 else "in contact")
        figure.legend(*overview.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        with writing_to(path):
            figure.savefig(path, dpi=130)


def _draw(axes: Axes, walls: Occupancy, stop: Stop) -> None:
    left, bottom = walls.corner
    right, top = walls.corner + [walls.resolution * cells for cells in walls.blocked.shape[::-1]]
    shades = ListedColormap(["white", "#9aa3ad"])
    extent = (left, right, bottom, top)
    axes.imshow(walls.blocked, shades, origin="lower", extent=extent, interpolation="nearest")
    axes.plot(*stop.route.T, ":", color=GREEN, label="planned route")
    axes.plot(*stop.unmonitored.T, "--", color=RED, lw=1, label="without the monitor")
    axes.add_patch(Circle(stop.unmonitored[-1], walls.radius, fill=False, ec=RED, ls="--"))
    axes.plot(*stop.driven.T, color=BLUE, lw=2, label="driven")
    robot = Circle(stop.driven[-1], walls.radius, fc=BLUE, ec=INK, alpha=0.6, zorder=3)
    axes.add_patch(robot).set_label("final position")
    for label, place in stop.events.items():
        colour = _COLOURS.get(label, PURPLE)
        axes.plot(*place, "o", color=colour, mec="white", ms=8, zorder=4, label=label)
