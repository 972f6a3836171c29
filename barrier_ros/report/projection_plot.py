"""Plots runs on a projection, with the initial and unsafe sets and the contour B = 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.report import plot_helpers
from barrier_ros.report.plot_helpers import AMBER, GREEN, GREY, INK, RED
from barrier_ros.report.projections import Projection, typical_state
from barrier_ros.report.run_traces import Trace, drawable

_MAX_LABELS = 12


def _smoothed(cells: Bools) -> Floats:
    """Blur `cells`, so that the contour at 0.5 is smooth and still includes every cell."""
    blurred = cells.astype(float)
    for _ in range(2 * cells.ndim):
        padded = np.concatenate([blurred[:1], blurred, blurred[-1:]])
        blurred = (padded[:-2] + blurred + padded[2:]).T / 3
    return np.asarray(np.maximum(blurred, 0.51 * cells))


class ProjectionPlot:
    """A figure of `traces` on a `projection`. With only one variable, the x axis is time.

    `values` is B on the projection's grid, and `alert` is the state at the first alert.
    """

    def __init__(
        self,
        projection: Projection,
        traces: Sequence[Trace],
        values: Floats | None,
        alert: Floats | None = None,
    ) -> None:
        self.projection, self.values = projection, values
        self._create_axes()
        # These are the names of the unsafe sets that this projection cannot show.
        self.missing = self._draw_sets(typical_state(projection.problem, traces))
        self.handles += plot_helpers.draw_traces(self.axes, traces, self._points_of)
        if values is not None and values.min() < 0 < values.max():
            self.axes.contour(*self._grid(values), [0], colors=INK, linewidths=1.4, zorder=4)
            self.handles.append(Line2D([], [], color=INK, label="barrier, B = 0"))
        if alert is not None and np.isfinite(drawable(alert)).all() and len(projection.axes) == 2:
            point = projection.project(alert[None]).T
            self.handles += self.axes.plot(
                *point, "X", color=INK, mec="white", ms=11, zorder=6, label="first alert"
            )
        plot_helpers.add_legend(self.figure, self.handles)

    def _create_axes(self) -> None:
        projection, problem = self.projection, self.projection.problem
        variables = [problem.variables[axis] for axis in projection.axes]
        self._angles = [False, *(variable.angle for variable in variables)][-2:]
        labels = ["time (s)", *map(plot_helpers.axis_label, variables)][-2:]
        left, bottom = [0.0, *projection.low][-2:]
        right, top = [problem.horizon, *projection.high][-2:]
        is_map = any(
            isinstance(r, Occupancy) and r.axes == projection.axes for r in problem.unsafe.values()
        )
        height = float(np.clip(7.7 * (top - bottom) / (right - left), 3.2, 9 if is_map else 5.2))
        self.figure, (self.axes,) = plot_helpers.new_figure(height, legend_rows=3)
        self.axes.set(xlabel=labels[0], ylabel=labels[1], xlim=(left, right), ylim=(bottom, top))
        self.axes.set_aspect("equal" if is_map else "auto")
        self.axes.locator_params(nbins=7)
        x0, y0 = [0.0, *(variable.low for variable in variables)][-2:]
        x1, y1 = [problem.horizon, *(variable.high for variable in variables)][-2:]
        domain = Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, ec=GREY, ls="--", label="domain")
        self.handles: list[Artist] = [self.axes.add_patch(domain)]

    def _points_of(self, trace: Trace) -> Floats:
        points = np.column_stack([trace.times, self.projection.project(trace.states)])[:, -2:]
        return plot_helpers.break_at_wrap(points, self._angles)

    def _grid(self, cells: Any) -> tuple[Floats, Floats, Floats]:
        ticks = self.projection.ticks(len(cells))
        if cells.ndim == 2:
            return ticks[0], ticks[1], cells.astype(float)
        span = np.array([0, self.projection.problem.horizon])
        return span, ticks[0], np.column_stack([cells, cells]).astype(float)

    def _fill(self, cells: Bools, label: str, fill: str, edge: str, hatch: str = "") -> None:
        if not cells.any():
            return
        grid = self._grid(_smoothed(cells))
        self.axes.contourf(*grid, [0.5, 2], colors=[fill], hatches=[hatch], zorder=0)
        if grid[2].min() < 0.5:
            self.axes.contour(*grid, [0.5], colors=edge, linewidths=0.8, zorder=3)
        self.handles.append(Patch(facecolor=fill, edgecolor=edge, hatch=hatch, label=label))

    def _draw_sets(self, typical: Floats) -> list[str]:
        projection, problem = self.projection, self.projection.problem
        initial = projection.touched_cells(problem.initial)
        fully, partly, margins = (np.zeros_like(initial) for _ in range(3))
        missing: list[str] = []
        for name, region in problem.unsafe.items():
            # If another projection suits the set better, draw a slice, or it would hide the runs.
            best_view = len(set(region.axes) & set(projection.axes)) >= min(len(region.axes), 2)
            cells = projection.touched_cells(region, None if best_view else typical)
            if not cells.any() or (cells.all() and not projection.shows_all_of(region)):
                missing.append(name)
                continue
            if not projection.shows_all_of(region):
                partly |= cells
            else:
                fully |= cells
                if problem.condition == "level" and np.isfinite(problem.inflation).all():
                    margins |= projection.touched_cells(problem.alarm_regions[name])
            if len(problem.unsafe) <= _MAX_LABELS:
                self._label_set(name, cells)
        self._fill(margins, "warning margin", "#fdebcf", AMBER)
        self._fill(partly, "unsafe for some hidden values", "#fbe9ea", RED, "/")
        self._fill(fully, "unsafe set", "#f0b4b6", RED)
        if not initial.all():
            self._fill(initial, "initial set", "#b7e2c4", GREEN)
        return missing

    def _label_set(self, name: str, cells: Bools) -> None:
        """Write `name` where the set of `cells` is thickest."""
        xs, ys, core = self._grid(cells)
        if cells.ndim == 1:
            xs, core = np.linspace(xs[0], xs[1], len(ys)), np.tile(core[:, :1], len(ys))
        inner = core > 0
        while inner.any():
            innermost, pad = inner, np.pad(inner, 2)
            inner = inner & pad[4:, 2:-2] & pad[:-4, 2:-2] & pad[2:-2, 4:] & pad[2:-2, :-4]
        points = np.argwhere(innermost)
        row, column = points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()]
        align = "left" if column < len(xs) / 20 else "center"
        if column > len(xs) * 0.95:
            align = "right"
        text = plot_helpers.shortened(name)
        self.axes.text(xs[column], ys[row], text, color="#7d1016", ha=align, va="center", zorder=5)
