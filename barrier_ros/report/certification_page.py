"""Builds report.html, which shows the result of `certify` or `extend` to whoever signs it off."""

import hashlib
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from barrier_ros.arrays import NS_PER_S
from barrier_ros.barrier.envelope import Envelope
from barrier_ros.certificate.certificate import Certificate, Outcome
from barrier_ros.certificate.file import to_bytes
from barrier_ros.monitoring.anomaly_attribution import is_time_indexed
from barrier_ros.report.barrier_charts import draw_history, draw_surface
from barrier_ros.report.plot_helpers import plot_style
from barrier_ros.report.projection_plot import ProjectionPlot
from barrier_ros.report.projections import choose_projections, typical_state
from barrier_ros.report.risk_charts import draw_extension_history, draw_forecast
from barrier_ros.report.run_groups import HEALTHY_STYLES, PASSING, STYLES, RunGroup, group_runs
from barrier_ros.report.run_traces import Trace, finite_states, make_trace, pick_evenly
from barrier_ros.report.templating import render

_MAX_HEALTHY_RUNS, _MAX_OTHER_RUNS = 100, 40  # the most that are drawn in each line style
_MAX_RUNS_IN_BAND, _MAX_BANDS = 12, 8


def certification_page(outcome: Outcome, file: bytes | None = None) -> str:
    """Return a self-contained page on `outcome`. `file` may give its certificate as bytes."""
    certificate, groups = outcome.certificate, group_runs(outcome)
    extension = certificate and certificate.extension
    traces, runs = select_traces(outcome, groups), outcome.classified_runs
    notes = outcome.notes if extension else Counter(n for each in runs for n in each.run.notes)
    entered = sum(each.entered_unsafe for each in runs)
    with plot_style():
        plots = plot_projections(outcome, traces)
        return render(
            "certification.html",
            problem=outcome.problem,
            certificate=certificate,
            extension=extension,
            failure=outcome.failure,
            file_hash=certificate and hashlib.sha256(file or to_bytes(certificate)).hexdigest(),
            one_in=certificate and math.floor(1 / certificate.epsilon),
            total=sum(len(group.rows) for group in groups),
            entered=certificate.sampled_entries if certificate else entered,
            cut_short=[] if extension else _shortened_durations(outcome),
            notes=notes.most_common(),
            groups=groups,
            drawn=Counter(trace.style for trace in traces),
            in_all=Counter(row.style for group in groups for row in group.rows),
            plots=plots,
            surface=certificate and draw_surface(certificate, plots[0]),
            history=certificate and draw_history(certificate, traces),
            bands=certificate and _draw_bands(certificate, traces),
            time_indexed=certificate and is_time_indexed(certificate),
            extension_history=certificate and extension and draw_extension_history(certificate),
            forecast=None if extension else draw_forecast(outcome),
        )


def _draw_bands(certificate: Certificate, traces: Sequence[Trace]) -> Figure | None:
    """Draw healthy runs in the expected band. Unless it is indexed by time, it fits one run."""
    healthy = [trace for trace in traces if trace.style in HEALTHY_STYLES]
    if not (healthy and isinstance(certificate.barrier.body, Envelope)):
        return None
    shown = pick_evenly(healthy, _MAX_RUNS_IN_BAND if is_time_indexed(certificate) else 1)
    measured = np.flatnonzero(~certificate.problem.clocks).tolist()
    return draw_history(certificate, shown, measured[:_MAX_BANDS])


def _shortened_durations(outcome: Outcome) -> list[float]:
    """Return the sorted seconds of the usable runs whose claim ends before the horizon."""
    usable = (each for each in outcome.classified_runs if each.run_class == "usable")
    spans_ns = (int(each.stamps_ns[-1] - each.stamps_ns[0]) for each in usable)
    return sorted(span / NS_PER_S for span in spans_ns if span < outcome.problem.horizon_ns)


def select_traces(outcome: Outcome, groups: Sequence[RunGroup]) -> list[Trace]:
    """Return traces of some of the runs in `groups`, each as far as the claim covers it."""
    certificate, traces = outcome.certificate, []
    for style in STYLES:
        rows = (row for group in groups for row in group.rows if row.style is style)
        limit = _MAX_HEALTHY_RUNS if style in HEALTHY_STYLES else _MAX_OTHER_RUNS
        for each in pick_evenly([row.classified for row in rows if row.classified], limit):
            count = each.kept or int((each.run.times <= outcome.problem.horizon).sum())
            values = np.full(count, np.nan)
            if certificate:
                with np.errstate(all="ignore"):
                    values = certificate.barrier(each.run.states[:count])
            traces.append(make_trace(style, each.run, values))
    return traces


def plot_projections(outcome: Outcome, traces: Sequence[Trace]) -> list[ProjectionPlot]:
    """Return plots of `traces` on the projections that best show the unsafe sets of `outcome`."""
    problem, certificate = outcome.problem, outcome.certificate
    anchors = finite_states(problem, [each for each in traces if each.style is PASSING] or traces)
    if not len(anchors):
        anchors = typical_state(problem, traces)[None]
    plots = []
    for projection in choose_projections(problem, traces):
        values = projection.evaluate(certificate.barrier, anchors) if certificate else None
        plots.append(ProjectionPlot(projection, traces, values))
    return plots
