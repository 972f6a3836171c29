"""Charts of the barrier function B: as a surface over a projection, and over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from barrier_ros.arrays import wrap_angle
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.monitoring.anomaly_attribution import expected_band
from barrier_ros.report import plot_helpers
from barrier_ros.report.plot_helpers import AMBER, BLUE, GREY, INK, RED
from barrier_ros.report.projection_plot import ProjectionPlot
from barrier_ros.report.run_traces import Trace

_BAND_COLOUR = "#cfe8d6"
_LEVEL_COLOURS = {"B ≤ 0": "#6fa8dc", "0 < B < γ": "#efe3c6", "B ≥ γ: alarm": "#dd6a6f"}


def _draw_levels(axes: Axes, certificate: Certificate) -> list[Artist]:
    axes.set_ylabel("B")
    levels: list[Artist] = [axes.axhline(0, color=INK, lw=1.2, label="barrier, B = 0")]
    if certificate.problem.unsafe:
        gamma = certificate.unsafe_min
        levels.append(axes.axhline(gamma, color=RED, lw=1.2, ls="--", label="alarm level γ"))
    return levels


def _draw_band(axes: Axes, certificate: Certificate, trace: Trace, axis: int) -> list[Artist]:
    finite = np.isfinite(trace.states).all(axis=1)
    if not finite.any() or not (span := expected_band(certificate, trace.states[finite], axis)):
        return []
    angle = certificate.problem.angles[axis]
    if angle:
        axes.set_ylim(-np.pi, np.pi)
        # Unwrap the band, so that it can be repeated whole turns higher and lower.
        middle = (span[0] + span[1]) / 2
        turns = np.unwrap(middle) - middle
        span = span[0] + turns, span[1] + turns
    repeats = min(int(abs(span[0]).max() // (2 * np.pi)) + 1, 50) if angle else 0
    for turn in 2 * np.pi * np.arange(-repeats, repeats + 1):
        axes.fill_between(trace.times[finite], *np.add(span, turn), color=_BAND_COLOUR, lw=0)
    return [Patch(color=_BAND_COLOUR, label="expected band")]


def draw_surface(certificate: Certificate, plot: ProjectionPlot) -> Figure:
    """Return a figure of B over the projection of `plot`, which must have its values."""
    problem, projection, values = certificate.problem, plot.projection, plot.values
    assert values is not None
    labels = [plot_helpers.axis_label(problem.variables[axis]) for axis in projection.axes]
    # Nothing is proved of B outside the domain.
    ticks = list(projection.ticks(len(values)))
    for index, axis in enumerate(projection.axes):
        inside = (ticks[index] >= problem.low[axis]) & (ticks[index] <= problem.high[axis])
        if inside.sum() > 4:
            ticks[index], values = ticks[index][inside], values.compress(inside, axis=-1 - index)
    if values.ndim == 1:
        figure, (axes,) = plot_helpers.new_figure(3.0)
        axes.plot(ticks[0], values, color=BLUE)
        axes.set_xlabel(labels[0])
        plot_helpers.add_legend(figure, _draw_levels(axes, certificate))
        return figure
    figure = Figure(figsize=(plot_helpers.WIDTH, 5.2))
    axes3d: Any = figure.add_axes((0, 0.04, 0.9, 0.98), projection="3d")
    x, y, z = (grid[::2, ::2] for grid in (*np.meshgrid(*ticks), values))
    level = (z > 0).astype(int) + (z >= certificate.unsafe_min)
    colours = to_rgba_array([*_LEVEL_COLOURS.values()])[level]
    axes3d.plot_surface(x, y, z, facecolors=colours, lw=0, antialiased=False, rasterized=True)
    axes3d.set(xlabel=labels[0], ylabel=labels[1], zlabel="B")
    axes3d.set_box_aspect((1.5, 1.3, 0.55), zoom=1.02)
    axes3d.locator_params(nbins=4)
    # Look from the side where B is low, so that high values hide nothing.
    east, north = (float(np.gradient(z, axis=axis).mean()) for axis in (1, 0))
    quadrant = np.degrees(np.arctan2(-north, -east)) // 90
    axes3d.view_init(elev=48, azim=90 * quadrant + (60 if quadrant % 2 == 0 else 30))
    names = [*_LEVEL_COLOURS] if problem.unsafe else ["B ≤ 0", "warning"]
    keys = zip(names, _LEVEL_COLOURS.values(), strict=False)
    figure.legend(handles=[Patch(color=c, label=name) for name, c in keys], loc="right")
    return figure


def draw_history(
    certificate: Certificate,
    traces: Sequence[Trace],
    variables: Sequence[int] = (),
    events: Mapping[str, float] | None = None,
) -> Figure:
    """Return a figure of B over time in `traces`, with a row below for each of `variables`.

    `events` maps the labels of up to two vertical lines to their times in seconds.
    """
    problem = certificate.problem
    height = 2.2 + 0.9 * len(variables) if variables else 3.0
    figure, rows = plot_helpers.new_figure(height, 1 + len(variables), legend_rows=2)
    handles = _draw_levels(rows[0], certificate)
    handles += plot_helpers.draw_traces(rows[0], traces, lambda t: np.c_[t.times, t.values])
    bands: list[Artist] = []
    for axes, axis in zip(rows[1:], variables, strict=True):
        variable = problem.variables[axis]
        if traces:
            longest = max(traces, key=lambda trace: trace.times.max(initial=0))
            bands = _draw_band(axes, certificate, longest, axis) or bands
        for trace in traces:
            shown = wrap_angle(trace.states[:, axis]) if variable.angle else trace.states[:, axis]
            points = np.column_stack([trace.times, shown])
            line = plot_helpers.break_at_wrap(points, [False, variable.angle])
            axes.plot(*line.T, color=trace.style.colour, lw=1.1 if len(traces) == 1 else 0.5)
        axes.set_ylabel(plot_helpers.axis_label(variable))
    for (label, time), colour in zip((events or {}).items(), (AMBER, RED), strict=False):
        handles += [axes.axvline(time, color=colour, ls=":", label=label) for axes in rows][:1]
    rows[0].autoscale_view()
    if problem.condition == "rate":
        line = np.array([[0, certificate.initial_max], [problem.horizon, certificate.unsafe_min]])
        label = "fastest rise allowed"
        handles += rows[0].plot(*line.T, color=GREY, ls="-.", label=label, scalex=False)
    rows[-1].set_xlabel("time from the start of the run (s)")
    plot_helpers.add_legend(figure, handles + bands)
    return figure
