"""report.html: what `certify` or `extend` found, for someone who has to sign it."""

import hashlib
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.envelope import Envelope
from barrier_ros.certificate.certificate import Certificate, Outcome
from barrier_ros.certificate.file import to_bytes
from barrier_ros.monitoring.anomaly_attribution import is_time_indexed
from barrier_ros.report.barrier_charts import draw_history, draw_outlook, draw_surface
from barrier_ros.report.plot_helpers import data_uri, plot_style
from barrier_ros.report.projection_plot import Map, draw_map
from barrier_ros.report.projections import Projection, choose_projections, typical_state
from barrier_ros.report.risk_charts import draw_progression
from barrier_ros.report.run_groups import KEPT, PENS, USABLE, Group, groups_of
from barrier_ros.report.run_traces import Trace, finite_states, pick_evenly, trace_of
from barrier_ros.report.templating import render
from barrier_ros.stats.risk_bounds import planned_epsilon

_MAX_ORDINARY_RUNS, _MAX_OTHER_RUNS = 100, 40  # drawn; the second for each other pen
_MAX_ANCHORS = 600
_MAX_IN_BAND, _MAX_BANDS = 12, 8


def certification_page(outcome: Outcome, file: bytes | None = None) -> str:
    """One self-contained page, whether or not there is a certificate, whose `file` may be given."""
    certificate, groups = outcome.certificate, groups_of(outcome)
    extension = certificate and certificate.extension
    traces = traces_of(outcome, groups)
    with plot_style():
        views = views_of(outcome, traces)
        maps = [(plane, data_uri(map_.figure), map_.missing) for plane, _, map_ in views]
        surface = history = expected = None
        if certificate and (values := views[0][1]) is not None:
            surface = data_uri(draw_surface(certificate, views[0][0], values))
            history = data_uri(draw_history(certificate, traces))
            expected = _expected(certificate, traces)
        if certificate and extension:
            outlook = {"image": data_uri(draw_progression(certificate))}
        else:
            outlook = _outlook(outcome)
    notes = (
        outcome.notes
        if extension
        else Counter(n for a in outcome.classified_runs for n in a.run.notes)
    )
    entered = sum(classified.entered_unsafe for classified in outcome.classified_runs)
    return render(
        "certification.html",
        problem=outcome.problem,
        certificate=certificate,
        extension=extension,
        failure=outcome.failure,
        file_hash=certificate and hashlib.sha256(file or to_bytes(certificate)).hexdigest(),
        one_in=certificate and math.floor(1 / certificate.epsilon),
        total=sum(len(group.lines) for group in groups),
        entered=certificate.sampled_entries if certificate else entered,
        cut_short=[] if extension else _cut_short(outcome),
        notes=notes.most_common(),
        groups=groups,
        drawn=Counter(trace.pen for trace in traces),
        in_all=Counter(line.pen for group in groups for line in group.lines),
        maps=maps,
        surface=surface,
        history=history,
        expected=expected,
        timed=certificate and is_time_indexed(certificate),
        outlook=outlook,
    )


def _expected(certificate: Certificate, traces: Sequence[Trace]) -> str | None:
    """Some healthy runs in the expected band. One that knows no time can follow only one run."""
    healthy = [trace for trace in traces if trace.pen in (KEPT, USABLE)]
    if not (healthy and isinstance(certificate.barrier.body, Envelope)):
        return None
    shown = pick_evenly(healthy, _MAX_IN_BAND if is_time_indexed(certificate) else 1)
    measured = np.flatnonzero(~certificate.problem.clocks).tolist()
    return data_uri(draw_history(certificate, shown, measured[:_MAX_BANDS]))


def _cut_short(outcome: Outcome) -> list[float]:
    """The seconds covered of each usable run whose claim ends before the horizon, in order."""
    spans = (
        int(a.stamps_ns[-1] - a.stamps_ns[0])
        for a in outcome.classified_runs
        if a.run_class == "usable"
    )
    return sorted(span / NS_PER_S for span in spans if span < outcome.problem.horizon_ns)


def traces_of(outcome: Outcome, groups: Sequence[Group]) -> list[Trace]:
    traces = []
    for pen in PENS:
        lines = (line for group in groups for line in group.lines if line.pen is pen)
        most = _MAX_ORDINARY_RUNS if pen in (KEPT, USABLE) else _MAX_OTHER_RUNS
        for classified in pick_evenly([line.classified for line in lines if line.classified], most):
            samples = classified.kept or int(
                (classified.run.times <= outcome.problem.horizon).sum()
            )
            values = _barrier(outcome.certificate, classified.run.states[:samples])
            traces.append(trace_of(pen, classified.run, samples, values))
    return traces


def _barrier(certificate: Certificate | None, states: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return certificate.barrier(states) if certificate else np.full(len(states), np.nan)


def views_of(
    outcome: Outcome, traces: Sequence[Trace]
) -> list[tuple[Projection, Floats | None, Map]]:
    """Each plane, B on it, and its picture."""
    problem, certificate = outcome.problem, outcome.certificate
    kept = [trace for trace in traces if trace.pen is KEPT] or traces
    anchors = finite_states(kept, len(problem.names), _MAX_ANCHORS)
    if not len(anchors):
        anchors = typical_state(problem, traces)[None]
    views = []
    for plane in choose_projections(problem, traces):
        values = plane.barrier(certificate.barrier, anchors) if certificate else None
        views.append((plane, values, draw_map(plane, traces, values)))
    return views


def _outlook(outcome: Outcome) -> dict[str, Any]:
    """ε for other numbers of runs, with k as it is and with k growing in step."""
    problem, certificate = outcome.problem, outcome.certificate
    runs = sum(classified.counted for classified in outcome.classified_runs)
    most = max(10 * runs, 1_000)
    counts = sorted({*np.geomspace(max(runs // 5, 5), most, 9).round().astype(int).tolist()})
    if certificate:
        k, now = certificate.k, (runs, certificate.epsilon)
        growing = sum(record.counts_in_k and bool(record.violates) for record in certificate.runs)
        label, counts = f"if k stays {k:,}", sorted({*counts, runs})
    else:
        k, now, label = 0, None, "at best, with no violation"
        growing = sum(classified.run_class == "violation" for classified in outcome.classified_runs)
        growing = round(growing * (1 - problem.train_share * (problem.method == "holdout")))
    curves = {label: [planned_epsilon(problem, count, k) for count in counts]}
    if growing:
        curves["if violations keep their share"] = [
            planned_epsilon(problem, count, max(k - growing, 0) + round(growing * count / runs))
            for count in counts
        ]
    image = data_uri(draw_outlook(counts, curves, now, problem.risk))
    return {"image": image, "most": counts[-1], "risks": [risks[-1] for risks in curves.values()]}
