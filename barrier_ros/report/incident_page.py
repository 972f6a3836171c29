"""The page that `replay` writes: what the monitor said of some runs, when, and why."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.monitoring.verdict import STATUSES, VIOLATIONS, Replay
from barrier_ros.report.barrier_charts import draw_history
from barrier_ros.report.plot_helpers import BLUE, data_uri, plot_style
from barrier_ros.report.projection_plot import draw_map
from barrier_ros.report.projections import Projection, choose_projections
from barrier_ros.report.run_traces import LineStyle, drawable, finite_states, first_entry, trace_of
from barrier_ros.report.templating import render

_MAX_INCIDENTS = 5
_MAX_VARIABLES = 4
_PEN = LineStyle("the run", BLUE, width=1.6)


@dataclass(frozen=True, eq=False)
class _Incident:
    replay: Replay
    entry: tuple[float, str] | None  # the first sample in an unsafe set: its time, and the set
    plane: Projection
    map: str
    missing: list[str]
    history: str


def incident_page(certificate: Certificate, replays: Sequence[Replay]) -> str:
    """Every run is listed; the gravest few are shown in full."""
    ranked = sorted(replays, key=lambda replay: -STATUSES.index(replay.status))
    alerted = [replay for replay in ranked if replay.first_alert is not None]
    with plot_style():
        incidents = [_incident(certificate, r) for r in alerted[:_MAX_INCIDENTS] or ranked[:1]]
    return render(
        "incident.html",
        problem=certificate.problem,
        certificate=certificate,
        replays=ranked,
        alerted=len(alerted),
        statuses=Counter(replay.status for replay in ranked),
        incidents=incidents,
    )


def _incident(certificate: Certificate, replay: Replay) -> _Incident:
    problem = certificate.problem
    entry = first_entry(problem, replay.run.times, replay.run.states)
    traces = [trace_of(_PEN, replay.run, len(replay.values), replay.values)]
    alert = next((a for a in replay.alerts if a.status in VIOLATIONS), None)
    state = drawable(np.array(alert.state if alert and alert.state else [np.nan]))
    mark = state if np.isfinite(state).all() else None
    # With these hidden values the run lies within the zero level for as long as B said so.
    until = int(np.searchsorted(replay.run.stamps_ns, alert.stamp_ns)) + 1 if alert else None
    before = trace_of(_PEN, replay.run, len(replay.values[:until]), replay.values[:until])
    anchors = finite_states([before], len(problem.names), 600)
    plane = choose_projections(problem, traces, entry[1] if entry else replay.worst.nearest_unsafe)[
        0
    ]
    values = plane.barrier(certificate.barrier, anchors) if len(anchors) else None
    drawn = draw_map(plane, traces, values, mark)

    events = {} if alert is None else {"first alert": replay.time_of(alert)}
    if entry:
        events["first sample in an unsafe set"] = entry[0]
    measured = np.flatnonzero(~problem.clocks).tolist()
    named = [axis for axis in measured if alert and f" {problem.names[axis]} is " in alert.cause]
    variables = list(dict.fromkeys([*named, *plane.axes, *measured]))[:_MAX_VARIABLES]
    history = data_uri(draw_history(certificate, traces, variables, events))
    return _Incident(replay, entry, plane, data_uri(drawn.figure), drawn.missing, history)
