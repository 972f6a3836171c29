"""The runs over the initial and unsafe sets, with the zero level of B."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.report import plot_helpers as drawing
from barrier_ros.report.plot_helpers import AMBER, GREEN, GREY, INK, RED
from barrier_ros.report.projections import Projection, on_plane, typical_state
from barrier_ros.report.run_traces import Trace

_MAX_LABELS = 12


@dataclass(frozen=True, eq=False)
class Map:
    figure: Figure
    missing: list[str]  # unsafe sets that this view cannot show


def draw_map(
    plane: Projection, traces: Sequence[Trace], values: Floats | None, mark: Floats | None = None
) -> Map:
    """`values` is B on the plane, and `mark` the state at an alert."""
    sheet = _Sheet(plane)
    missing = sheet.draw_sets(typical_state(plane.problem, traces))
    sheet.handles += drawing.draw_traces(sheet.axes, traces, sheet.line_of)
    if values is not None:
        sheet.draw_zero_level(values)
    if mark is not None and len(plane.axes) == 2:
        point = on_plane(plane, mark[None]).T
        sheet.handles += sheet.axes.plot(
            *point, "X", color=INK, mec="white", ms=11, zorder=6, label="first alert"
        )
    drawing.add_legend(sheet.figure, sheet.handles)
    return Map(sheet.figure, missing)


def _smoothed(cells: Bools) -> Floats:
    """Takes the steps out of an outline at ½, and loses no cell."""
    blurred = cells.astype(float)
    for _ in range(2 * cells.ndim):
        padded = np.concatenate([blurred[:1], blurred, blurred[-1:]])
        blurred = (padded[:-2] + blurred + padded[2:]).T / 3
    return np.asarray(np.maximum(blurred, 0.51 * cells))


class _Sheet:
    """With a single variable, time runs along the bottom."""

    def __init__(self, plane: Projection) -> None:
        self._plane = plane
        problem = plane.problem
        variables = [problem.variables[axis] for axis in plane.axes]
        self._angles = [False, *(variable.angle for variable in variables)][-2:]
        labels = ["time (s)", *map(drawing.axis_label, variables)][-2:]
        left, bottom = [0.0, *plane.low][-2:]
        right, top = [problem.horizon, *plane.high][-2:]
        is_site = any(
            isinstance(r, Occupancy) and r.axes == plane.axes for r in problem.unsafe.values()
        )
        height = float(np.clip(7.7 * (top - bottom) / (right - left), 3.2, 9 if is_site else 5.2))
        self.figure, (self.axes,) = drawing.framed(height, legend_rows=3)
        self.axes.set(xlabel=labels[0], ylabel=labels[1], xlim=(left, right), ylim=(bottom, top))
        self.axes.set_aspect("equal" if is_site else "auto")
        self.axes.locator_params(nbins=7)
        self.handles: list[Artist] = []
        x0, y0 = [0.0, *(variable.low for variable in variables)][-2:]
        x1, y1 = [problem.horizon, *(variable.high for variable in variables)][-2:]
        domain = Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, ec=GREY, ls="--", label="domain")
        self.handles.append(self.axes.add_patch(domain))

    def line_of(self, trace: Trace) -> Floats:
        points = np.column_stack([trace.times, on_plane(self._plane, trace.states)])[:, -2:]
        return drawing.cut_at_seam(points, self._angles)

    def _grid(self, cells: Any) -> tuple[Floats, Floats, Floats]:
        ticks = self._plane.ticks(len(cells))
        if cells.ndim == 2:
            return ticks[0], ticks[1], cells.astype(float)
        span = np.array([0, self._plane.problem.horizon])
        return span, ticks[0], np.column_stack([cells, cells]).astype(float)

    def _fill(self, cells: Bools, label: str, fill: str, edge: str, hatch: str = "") -> None:
        if not cells.any():
            return
        grid = self._grid(_smoothed(cells))
        self.axes.contourf(*grid, [0.5, 2], colors=[fill], hatches=[hatch], zorder=0)
        if grid[2].min() < 0.5:
            self.axes.contour(*grid, [0.5], colors=edge, linewidths=0.8, zorder=3)
        self.handles.append(Patch(facecolor=fill, edgecolor=edge, hatch=hatch, label=label))

    def draw_sets(self, typical: Floats) -> list[str]:
        plane, problem = self._plane, self._plane.problem
        initial = plane.shadow(problem.initial)
        whole, partly, margins = (np.zeros_like(initial) for _ in range(3))
        missing: list[str] = []
        for name, region in problem.unsafe.items():
            # The whole shadow of a set that has a better view would cover runs far from it.
            best_view = len(set(region.axes) & set(plane.axes)) >= min(len(region.axes), 2)
            cells = plane.shadow(region, None if best_view else typical)
            if not cells.any() or (cells.all() and not plane.shows_all_of(region)):
                missing.append(name)
                continue
            if not plane.shows_all_of(region):
                partly |= cells
            else:
                whole |= cells
                if problem.condition == "level" and np.isfinite(problem.inflation).all():
                    margins |= plane.shadow(problem.alarm_regions[name])
            if len(problem.unsafe) <= _MAX_LABELS:
                self._name(name, cells)
        self._fill(margins, "warning margin", "#fdebcf", AMBER)
        self._fill(partly, "unsafe for some hidden values", "#fbe9ea", RED, "/")
        self._fill(whole, "unsafe set", "#f0b4b6", RED)
        if not initial.all():
            self._fill(initial, "initial set", "#b7e2c4", GREEN)
        return missing

    def _name(self, name: str, cells: Bools) -> None:
        """Write the name where the set is thickest."""
        xs, ys, core = self._grid(cells)
        if cells.ndim == 1:
            xs, core = np.linspace(xs[0], xs[1], len(ys)), np.tile(core[:, :1], len(ys))
        inner = core > 0
        while inner.any():
            deepest, ring = inner, np.pad(inner, 2)
            inner = inner & ring[4:, 2:-2] & ring[:-4, 2:-2] & ring[2:-2, 4:] & ring[2:-2, :-4]
        spots = np.argwhere(deepest)
        row, column = spots[np.abs(spots - np.median(spots, axis=0)).sum(axis=1).argmin()]
        align = (
            "left" if column < len(xs) / 20 else "right" if column > len(xs) * 0.95 else "center"
        )
        text = drawing.shortened(name)
        self.axes.text(xs[column], ys[row], text, color="#7d1016", ha=align, va="center", zorder=5)

    def draw_zero_level(self, values: Floats) -> None:
        if values.min() < 0 < values.max():
            self.axes.contour(*self._grid(values), [0], colors=INK, linewidths=1.4, zorder=4)
            self.handles.append(Line2D([], [], color=INK, label="barrier, B = 0"))
