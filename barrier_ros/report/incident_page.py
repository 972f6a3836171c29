"""Builds the report of `replay`: which alerts the monitor raises on some runs, when and why."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.findings.codes import Code
from barrier_ros.monitoring.anomaly_attribution import explain_anomaly
from barrier_ros.monitoring.replay import not_judged_note
from barrier_ros.monitoring.state_machine import certificate_and_problem
from barrier_ros.monitoring.trial.results import Trial
from barrier_ros.monitoring.verdict import STATUSES, VIOLATIONS, Alert, Replay
from barrier_ros.problem.model import Problem
from barrier_ros.report.barrier_charts import draw_history
from barrier_ros.report.filter_trial import trial_section
from barrier_ros.report.plot_helpers import BLUE, plot_style
from barrier_ros.report.projection_plot import ProjectionPlot
from barrier_ros.report.projections import choose_projections
from barrier_ros.report.run_traces import LineStyle, finite_states, first_entry, make_trace
from barrier_ros.report.templating import render

_MAX_INCIDENTS = 5
_MAX_VARIABLES = 4
_STYLE = LineStyle("the run", BLUE, width=1.6)


def incident_page(
    basis: Certificate | Problem, replays: Sequence[Replay], trial: Trial | None = None
) -> str:
    """Return a page that lists all `replays` of `basis`, and details the most severe.

    With a `trial`, it also shows what the safety filter would have done.
    """
    certificate, problem = certificate_and_problem(basis)
    ranked = sorted(replays, key=lambda replay: -STATUSES.index(replay.status))
    alerted = [replay for replay in ranked if replay.first_alert is not None]
    detailed = alerted[:_MAX_INCIDENTS] or (ranked[:1] if certificate else [])
    with plot_style():
        return render(
            "incident.html",
            problem=problem,
            certificate=certificate,
            replays=ranked,
            alerted=len(alerted),
            idle=sum(replay.run.idle for replay in replays),
            not_judged=not_judged_note(basis, replays),
            statuses=Counter(replay.status for replay in ranked),
            incidents=[_incident(basis, replay) for replay in detailed],
            filter_trial=trial_section(problem, trial) if trial else None,
        )


def _with_alerting_stretches(replay: Replay) -> Replay:
    """Return `replay` with the samples of the stretches that raise an alert joined to its run.

    Stretches on another clock cannot share a time axis with the run. If the most severe alert is
    in one of those, that stretch is shown alone.
    """
    joined = replay
    for part in replay.outside:
        if part.status not in VIOLATIONS and len(replay.values):
            continue
        assert part.stretch
        stamps_ns, stretch = joined.run.stamps_ns, part.stretch
        if not len(stamps_ns) or stretch.start_ns == stamps_ns[-1]:
            first, second = joined, part
        elif stretch.end_ns == stamps_ns[0]:
            first, second = part, joined
        elif (part.worst.stamp_ns, part.status) == (replay.worst.stamp_ns, replay.status):
            return replace(replay, run=part.run, values=part.values)
        else:
            continue
        run = replace(
            replay.run,
            stamps_ns=np.concatenate([first.run.stamps_ns, second.run.stamps_ns]),
            states=np.concatenate([first.run.states, second.run.states]),
        )
        joined = replace(replay, run=run, values=np.concatenate([first.values, second.values]))
    return joined


def _incident(basis: Certificate | Problem, replay: Replay) -> dict[str, Any]:
    """Return what the template shows of one run. The figures need a certificate."""
    (certificate, problem), shown = certificate_and_problem(basis), _with_alerting_stretches(replay)
    run = shown.run
    # Times count from the run's first sample, even if earlier samples are shown.
    offset_s = 0.0
    if len(replay.values):
        offset_s = int(run.stamps_ns[0] - replay.run.stamps_ns[0]) / NS_PER_S
    entry = first_entry(problem, run.times + offset_s, run.states)
    if not certificate:
        return {"replay": replay, "entry": entry}
    trace = make_trace(_STYLE, run, shown.values)
    traces = [replace(trace, times=trace.times + offset_s)]
    alert = next((each for each in replay.alerts if each.status in VIOLATIONS), None)
    state = np.array(alert.state) if alert and alert.state else None
    # Hidden variables come from before the alert, so that the run crosses B = 0 where it did.
    until = int(np.searchsorted(run.stamps_ns, alert.stamp_ns)) + 1 if alert else None
    anchors = finite_states(problem, [make_trace(_STYLE, run, shown.values[:until])])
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
