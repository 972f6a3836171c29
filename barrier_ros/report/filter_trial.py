"""Draws what the safety filter would have done to recorded commands, for the report of `replay`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Polygon

from barrier_ros.monitoring.trial import wording
from barrier_ros.monitoring.trial.results import Episode, LogTrial, Scene, Trial
from barrier_ros.problem.footprint import Footprint
from barrier_ros.problem.model import Problem
from barrier_ros.report.plot_helpers import AMBER, BLUE, GREEN, INK, RED, add_legend, new_figure

_DRAWN_LOGS, _DRAWN_EPISODES = 5, 3
_VIEW_MARGIN = 0.6  # in metres, around the stopping area


def trial_section(problem: Problem, trial: Trial) -> dict[str, Any]:
    """Return what the template shows of `trial`. Call it within `plot_style`."""
    footprint = problem.filter.footprint if problem.filter else None
    logs = sorted(trial.logs, key=lambda log: -log.totals.changed_s)
    numbered = list(enumerate(trial.longest, 1))
    scenes = [(number, each, each.worst.scene) for number, each in numbered if each.worst.scene]
    return {
        "trial": trial,
        "wording": wording,
        "logs": logs,
        "histories": [
            (log, _draw_fractions(log, numbered))
            for log in logs[:_DRAWN_LOGS]
            if log.totals.commanded_s
        ],
        "views": [
            (number, episode, _draw_scene(footprint, scene))
            for number, episode, scene in scenes[:_DRAWN_EPISODES]
            if footprint
        ],
    }


def _draw_fractions(log: LogTrial, numbered: Sequence[tuple[int, Episode]]) -> Figure:
    """Return a chart of the passed fraction in `log`, which marks the `numbered` episodes."""
    figure, (axes,) = new_figure(2.2, legend_rows=0)
    times_s, fractions = log.fractions.T
    # Each value holds until the next time, also where a time without a command follows.
    x, y = times_s.repeat(2)[1:], 100 * fractions.repeat(2)[:-1]
    axes.plot(x, y, color=BLUE, linewidth=0.9, rasterized=len(x) > 4000)
    for number, episode in numbered:
        if episode.log == log.log:
            lowest = episode.worst.time_s, 100 * episode.worst.fraction
            axes.plot(*lowest, "o", color=RED, markersize=4)
            offset: dict[str, Any] = {"xytext": (0, -12), "textcoords": "offset points"}
            axes.annotate(str(number), lowest, color=RED, ha="center", **offset)
    axes.set(xlabel="time from the start of the log (s)", ylabel="passed fraction (%)")
    axes.set(xlim=(0, None), ylim=(-14, 105), yticks=range(0, 101, 25))
    return figure


def _draw_scene(footprint: Footprint, scene: Scene) -> Figure:
    """Return a view from above, in which the robot faces right."""
    figure, (axes,) = new_figure(3.6, legend_rows=2)
    outline: dict[str, Any] = {"label": "footprint", "facecolor": "#d5dae0", "edgecolor": INK}
    body: Patch = Circle((0, 0), footprint.radius, **outline)
    if not footprint.radius:
        body = Polygon(footprint.vertices, **outline)
    label = "stopping area of the {} command".format
    patches = [
        Polygon(scene.passed_area, label=label("passed"), color=GREEN, alpha=0.3),
        Polygon(scene.requested_area, label=label("recorded"), color=AMBER, fill=False, ls="--"),
        body,
    ]
    for patch in patches:
        axes.add_patch(patch)
    ahead = 0.7 * float(footprint.support(np.array([1.0, 0.0])))
    axes.annotate("", (ahead, 0), (0, 0), arrowprops={"arrowstyle": "->", "color": INK})
    corners = np.concatenate([scene.passed_area, scene.requested_area])
    low, high = corners.min(axis=0) - _VIEW_MARGIN, corners.max(axis=0) + _VIEW_MARGIN
    # The view has the shape of the axes, so that a metre is as long in both directions.
    shape = axes.get_position().size * figure.get_size_inches()
    middle, half = (low + high) / 2, shape * ((high - low) / shape).max() / 2
    seen = scene.returns[(abs(scene.returns - middle) <= half).all(axis=1)]
    (returns,) = axes.plot(*seen.T, ".", color=RED, markersize=3, label="returns of the scans")
    low, high = middle - half, middle + half
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel="ahead (m)", ylabel="to the left (m)")
    add_legend(figure, [body, returns, *patches[:2]])
    return figure
