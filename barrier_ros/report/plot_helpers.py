"""Colours and helpers for all figures. They use no pyplot and leave no global setting changed."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from barrier_ros.arrays import Floats
from barrier_ros.problem.model import Variable
from barrier_ros.report.run_traces import Trace

WIDTH = 9.0  # inches
INK, GREY = "#1c2530", "#7a838d"
RED, AMBER, GREEN, BLUE, PURPLE = "#c0262d", "#d97a00", "#1a8a4a", "#2f6db3", "#7b3fb5"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # The browser draws the text, as it has fonts for any script.
    "svg.hashsalt": "barrier_ros",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "legend.frameon": False,
    "legend.fontsize": 9,
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Use the report's style in this block, whatever the user's matplotlibrc says."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def data_uri(figure: Figure) -> str:
    """Return `figure` as the data URI of an SVG image, in which dense parts are bitmaps."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=130, metadata=dict.fromkeys(["Date", "Creator"]))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def new_figure(height: float, rows: int = 1, legend_rows: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure with `rows` of axes, `height` inches in all, and room for a legend."""
    # The margins are fixed, because matplotlib's layout engines would double the drawing time.
    below = 0.6 + 0.2 * legend_rows
    total = height + below + 0.15
    figure = Figure(figsize=(WIDTH, total))
    margins = {"left": 0.12, "right": 0.98, "bottom": below / total, "top": 1 - 0.15 / total}
    grid = figure.subplots(rows, sharex=True, squeeze=False, gridspec_kw=margins | {"hspace": 0.12})
    return figure, list(grid[:, 0])


def add_legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """Put a legend of `handles` below the axes of `figure`."""
    figure.legend(handles=handles, loc="lower center", ncols=3, borderaxespad=0.1)


def shortened(name: str) -> str:
    """Return `name`, cut to 24 characters."""
    return name if len(name) <= 24 else f"{name[:23]}…"


def axis_label(variable: Variable) -> str:
    """Return the label of an axis that shows `variable`."""
    unit = variable.unit or ("rad" if variable.angle else "")
    return shortened(variable.name) + (f" ({shortened(unit)})" if unit else "")


def break_at_wrap(points: Floats, angles: Sequence[bool]) -> Floats:
    """Return `points` with a row of NaN wherever one of the `angles` columns wraps at ±π."""
    jumps = np.abs(np.diff(points[:, list(angles)], axis=0)) > np.pi
    return np.insert(points, np.flatnonzero(jumps.any(axis=1)) + 1, np.nan, axis=0)


def draw_traces(
    axes: Axes, traces: Sequence[Trace], points_of: Callable[[Trace], Floats]
) -> list[Artist]:
    """Draw `points_of` each of `traces` on `axes`, and return a legend entry for each style."""
    handles: list[Artist] = []
    for style in dict.fromkeys(trace.style for trace in traces):
        lines = [points_of(trace) for trace in traces if trace.style == style]
        line: dict[str, Any] = {"color": style.colour, "linestyle": style.dashes}
        alpha = max(style.alpha, min(0.9, 6 / len(lines)))
        drawn = LineCollection(lines, linewidth=style.width, alpha=alpha, rasterized=True, **line)
        axes.add_collection(drawn)
        handles.append(Line2D([], [], label=style.label, **line))
    return handles
