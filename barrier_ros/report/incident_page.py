"""Builds the report of `replay`: which alerts the monitor raises on some runs, when and why."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.findings.codes import Code
from barrier_ros.monitoring.anomaly_attribution import explain_anomaly
from barrier_ros.monitoring.verdict import STATUSES, VIOLATIONS, Alert, Replay
from barrier_ros.report.barrier_charts import draw_history
from barrier_ros.report.plot_helpers import BLUE, plot_style
from barrier_ros.report.projection_plot import ProjectionPlot
from barrier_ros.report.projections import choose_projections
from barrier_ros.report.run_traces import LineStyle, finite_states, first_entry, make_trace
from barrier_ros.report.templating import render

_MAX_INCIDENTS = 5
_MAX_VARIABLES = 4
_STYLE = LineStyle("the run", BLUE, width=1.6)


def incident_page(certificate: Certificate, replays: Sequence[Replay]) -> str:
    """Return a page that lists all `replays` of `certificate`, and details the most severe."""
    ranked = sorted(replays, key=lambda replay: -STATUSES.index(replay.status))
    alerted = [replay for replay in ranked if replay.first_alert is not None]
    with plot_style():
        return render(
            "incident.html",
            problem=certificate.problem,
            certificate=certificate,
            replays=ranked,
            alerted=len(alerted),
            statuses=Counter(replay.status for replay in ranked),
            incidents=[_incident(certificate, r) for r in alerted[:_MAX_INCIDENTS] or ranked[:1]],
        )


def _incident(certificate: Certificate, replay: Replay) -> dict[str, Any]:
    """Return what the template shows of one run."""
    problem, run = certificate.problem, replay.run
    entry = first_entry(problem, run.times, run.states)
    traces = [make_trace(_STYLE, run, replay.values)]
    alert = next((each for each in replay.alerts if each.status in VIOLATIONS), None)
    state = np.array(alert.state) if alert and alert.state else None
    # Hidden variables come from before the alert, so that the run crosses B = 0 where it did.
    until = int(np.searchsorted(run.stamps_ns, alert.stamp_ns)) + 1 if alert else None
    anchors = finite_states(problem, [make_trace(_STYLE, run, replay.values[:until])])
    unsafe_set = entry[1] if entry else replay.worst.nearest_unsafe
    projection = choose_projections(problem, traces, unsafe_set)[0]
    values = projection.evaluate(certificate.barrier, anchors) if len(anchors) else None
    plot = ProjectionPlot(projection, traces, values, state)

    events = {} if alert is None else {"first alert": replay.time_of(alert)}
    if entry:
        events["first sample in an unsafe set"] = entry[0]
    measured = np.flatnonzero(~problem.clocks).tolist()
    blamed = _blamed_axes(certificate, alert) if alert else []
    named = [axis for axis in blamed if axis in measured]
    variables = list(dict.fromkeys([*named, *projection.axes, *measured]))[:_MAX_VARIABLES]
    history = draw_history(certificate, traces, variables, events)
    return {"replay": replay, "entry": entry, "plot": plot, "history": history}


def _blamed_axes(certificate: Certificate, alert: Alert) -> list[int]:
    """Return the variables that caused `alert`: those that are unusual or not finite."""
    state = np.array(alert.state or ())
    if alert.code is Code.BARRIER_POSITIVE:
        return list(explain_anomaly(certificate, state).axes)
    return [int(axis) for axis in np.flatnonzero(~np.isfinite(state))]
