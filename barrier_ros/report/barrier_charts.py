"""The surface of B, B over time, and ε against the number of runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.monitoring.anomaly_attribution import expected_band
from barrier_ros.report import plot_helpers as drawing
from barrier_ros.report.plot_helpers import AMBER, BLUE, GREY, INK, RED
from barrier_ros.report.projections import Projection
from barrier_ros.report.run_traces import Trace

_BAND = "#cfe8d6"
_HEIGHTS = {"B ≤ 0": "#6fa8dc", "between": "#efe3c6", "B ≥ γ: alarm": "#dd6a6f"}


def _draw_levels(axes: Axes, certificate: Certificate) -> list[Artist]:
    axes.set_ylabel("B")
    levels: list[Artist] = [axes.axhline(0, color=INK, lw=1.2, label="barrier, B = 0")]
    if certificate.problem.unsafe:
        gamma = certificate.unsafe_min
        levels.append(axes.axhline(gamma, color=RED, lw=1.2, ls="--", label="alarm level γ"))
    return levels


def _draw_band(axes: Axes, certificate: Certificate, trace: Trace, axis: int) -> list[Artist]:
    known = np.isfinite(trace.states).all(axis=1)
    if not known.any() or not (span := expected_band(certificate, trace.states[known], axis)):
        return []
    angle = certificate.problem.angles[axis]
    if angle:
        axes.set_ylim(-np.pi, np.pi)
        # Whole, so that it can be drawn again a turn higher and lower.
        middle = (span[0] + span[1]) / 2
        turns = np.unwrap(middle) - middle
        span = span[0] + turns, span[1] + turns
    most = int(abs(span[0]).max() // (2 * np.pi)) + 1 if angle else 0
    for turn in 2 * np.pi * np.arange(-min(most, 50), min(most, 50) + 1):
        axes.fill_between(trace.times[known], span[0] + turn, span[1] + turn, color=_BAND, lw=0)
    return [Patch(color=_BAND, label="expected band")]


def draw_surface(certificate: Certificate, plane: Projection, values: Floats) -> Figure:
    labels = [drawing.axis_label(plane.problem.variables[axis]) for axis in plane.axes]
    # Nothing is proved of B outside the domain.
    ticks = list(plane.ticks(len(values)))
    for index, axis in enumerate(plane.axes):
        inside = (ticks[index] >= plane.problem.low[axis]) & (
            ticks[index] <= plane.problem.high[axis]
        )
        if inside.sum() > 4:
            ticks[index], values = ticks[index][inside], values.compress(inside, axis=-1 - index)
    if values.ndim == 1:
        figure, (axes,) = drawing.framed(3.0)
        axes.plot(ticks[0], values, color=BLUE)
        axes.set_xlabel(labels[0])
        drawing.add_legend(figure, _draw_levels(axes, certificate))
        return figure
    figure = Figure(figsize=(drawing.WIDTH, 5.2))
    space: Any = figure.add_axes((0, 0.04, 0.9, 0.98), projection="3d")
    x, y, z = (grid[::2, ::2] for grid in (*np.meshgrid(*ticks), values))
    colours = to_rgba_array([*_HEIGHTS.values()])[
        (z > 0).astype(int) + (z >= certificate.unsafe_min)
    ]
    space.plot_surface(x, y, z, facecolors=colours, lw=0, antialiased=False, rasterized=True)
    space.set(xlabel=labels[0], ylabel=labels[1], zlabel="B")
    space.set_box_aspect((1.5, 1.3, 0.55), zoom=1.02)
    space.locator_params(nbins=4)
    # Look from the low side, so that the high ground hides nothing.
    east, north = (float(np.gradient(z, axis=axis).mean()) for axis in (1, 0))
    quadrant = np.degrees(np.arctan2(-north, -east)) // 90
    space.view_init(elev=48, azim=90 * quadrant + (60 if quadrant % 2 == 0 else 30))
    names = [*_HEIGHTS] if certificate.problem.unsafe else ["B ≤ 0", "warning"]
    keys = zip(names, _HEIGHTS.values(), strict=False)
    figure.legend(handles=[Patch(color=c, label=name) for name, c in keys], loc="right")
    return figure


def draw_history(
    certificate: Certificate,
    traces: Sequence[Trace],
    variables: Sequence[int] = (),
    events: Mapping[str, float] | None = None,
) -> Figure:
    """B over time, with some variables below it and a line at each of up to two events."""
    height = 2.2 + 0.9 * len(variables) if variables else 3.0
    figure, rows = drawing.framed(height, 1 + len(variables), legend_rows=2)
    handles = _draw_levels(rows[0], certificate)
    handles += drawing.draw_traces(rows[0], traces, lambda t: np.column_stack([t.times, t.values]))
    bands: list[Artist] = []
    for axes, axis in zip(rows[1:], variables, strict=True):
        variable = certificate.problem.variables[axis]
        if traces:
            longest = max(traces, key=lambda trace: trace.times.max(initial=0))
            bands = _draw_band(axes, certificate, longest, axis) or bands
        for trace in traces:
            seen = wrap_angle(trace.states[:, axis]) if variable.angle else trace.states[:, axis]
            line = drawing.cut_at_seam(
                np.column_stack([trace.times, seen]), [False, variable.angle]
            )
            axes.plot(*line.T, color=trace.pen.colour, lw=1.1 if len(traces) == 1 else 0.5)
        axes.set_ylabel(drawing.axis_label(variable))
    for (label, time), colour in zip((events or {}).items(), (AMBER, RED), strict=False):
        handles += [axes.axvline(time, color=colour, ls=":", label=label) for axes in rows][:1]
    rows[0].autoscale_view()
    if certificate.problem.condition == "rate":
        climb = [0, certificate.problem.horizon], [certificate.initial_max, certificate.unsafe_min]
        handles += rows[0].plot(
            *climb, color=GREY, ls="-.", label="steepest climb allowed", scalex=False
        )
    rows[-1].set_xlabel("time from the start of the run (s)")
    drawing.add_legend(figure, handles + bands)
    return figure


def draw_outlook(
    counts: Sequence[int],
    curves: Mapping[str, Sequence[float]],
    now: tuple[int, float] | None,
    accepted: float | None,
) -> Figure:
    figure, (axes,) = drawing.framed(2.8, legend_rows=2)
    for (label, risks), dashes in zip(curves.items(), ("-", "--"), strict=False):
        axes.loglog(counts, risks, color=BLUE, ls=dashes, label=label)
    if now:
        axes.plot(*now, "o", color=INK, label="this certificate")
    finish_risk_axes(figure, axes, "runs recorded", accepted)
    return figure


def finish_risk_axes(figure: Figure, axes: Axes, label: str, accepted: float | None) -> None:
    if accepted:
        axes.axhline(accepted, color=RED, lw=1, label="the risk that you accept")
    axes.set(xlabel=label, ylabel="risk bound ε")
    for axis, spelt in ((axes.xaxis, "{:,.0f}".format), (axes.yaxis, lambda v: f"{100 * v:g}%")):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _, spelt=spelt: spelt(value)))
        axis.set_minor_locator(NullLocator())
    axes.grid(color=GREY, alpha=0.2)
    drawing.add_legend(figure, axes.get_legend_handles_labels()[0])
