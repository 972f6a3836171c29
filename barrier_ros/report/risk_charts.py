"""Charts of the risk bound ε against the number of runs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from barrier_ros.arrays import Ints
from barrier_ros.certificate.certificate import Certificate, Outcome
from barrier_ros.report.plot_helpers import BLUE, GREY, INK, RED, add_legend, new_figure
from barrier_ros.report.run_traces import pick_evenly
from barrier_ros.runs.duplicates.fingerprint import has_wall_clock, unpack_fingerprints
from barrier_ros.stats.anytime_bound import anytime_bound
from barrier_ros.stats.risk_bounds import planned_epsilon

_MAX_POINTS = 150


def draw_forecast(outcome: Outcome) -> tuple[Figure, int, list[float]]:
    """Plot ε for other numbers of runs than `outcome` has, with k fixed and with k growing.

    Returns the figure, the largest number of runs in it, and each curve's ε at that number.
    """
    problem, certificate = outcome.problem, outcome.certificate
    runs = sum(each.counted for each in outcome.classified_runs)
    spread = np.geomspace(max(runs // 5, 5), max(10 * runs, 1_000), 9).round().astype(int).tolist()
    counts = sorted({*spread, runs} if certificate else set(spread))
    if certificate:
        k, label = certificate.k, f"if k stays {certificate.k:,}"
        violations = sum(each.counts_in_k and bool(each.violates) for each in certificate.runs)
    else:
        k, label = 0, "at best, with no violation"
        tested = 1 - problem.train_share if problem.method == "holdout" else 1
        violating = sum(each.run_class == "violation" for each in outcome.classified_runs)
        violations = round(violating * tested)
    figure, (axes,) = new_figure(2.8, legend_rows=2)
    curves = [[planned_epsilon(problem, count, k) for count in counts]]
    axes.loglog(counts, curves[0], color=BLUE, label=label)
    if violations:
        growing = {n: max(k - violations, 0) + round(violations * n / runs) for n in counts}
        curves.append([planned_epsilon(problem, *pair) for pair in growing.items()])
        axes.loglog(counts, curves[1], "--", color=BLUE, label="if violations stay as frequent")
    if certificate:
        axes.plot(runs, certificate.epsilon, "o", color=INK, label="this certificate")
    _finish_axes(figure, axes, "runs recorded", problem.risk)
    return figure, counts[-1], [curve[-1] for curve in curves]


def violations_so_far(certificate: Certificate) -> Ints:
    """Return k after each fresh run of the extended `certificate`.

    Each batch is ordered by wall-clock time, or else by hash, since names can reveal the outcome.
    """
    assert certificate.extension
    counted = [index for index, record in enumerate(certificate.runs) if record.counts_in_n]
    fingerprints = unpack_fingerprints(certificate.sketches, len(certificate.runs))
    violations: list[bool] = []
    for n, _ in certificate.extension.looks:
        batch = counted[len(violations) : n]
        if has_wall_clock(fingerprints[batch]).all():
            batch.sort(key=fingerprints["start_ns"].item)
        else:
            batch.sort(key=lambda index: certificate.runs[index].hash)
        violations += [certificate.runs[index].counts_in_k for index in batch]
    return np.cumsum(violations)


def draw_extension_history(certificate: Certificate) -> Figure:
    """Return a plot of ε after each fresh run of the extended `certificate`."""
    extension = certificate.extension
    assert extension
    beta, so_far = 1 - certificate.confidence, violations_so_far(certificate)
    steps = pick_evenly(np.flatnonzero(np.diff(so_far, prepend=0)).tolist(), _MAX_POINTS)
    spread = np.geomspace(1, certificate.n, _MAX_POINTS).round().astype(int).tolist()
    counts = sorted({*spread, *steps, *(step + 1 for step in steps)} - {0})
    batches = [*pick_evenly(extension.looks[:-1], _MAX_POINTS), extension.looks[-1]]

    figure, (axes,) = new_figure(2.8, legend_rows=2)
    risks = [anytime_bound(int(so_far[n - 1]), n, beta) for n in counts]
    axes.loglog(counts, risks, color=BLUE, label="after each run")
    risks = [anytime_bound(k, n, beta) for n, k in batches]
    axes.plot([n for n, _ in batches], risks, "o", color=INK, ms=4, label="each extension")
    axes.axhline(extension.first_epsilon, color=GREY, ls=":", label="the first certificate")
    _finish_axes(figure, axes, "fresh runs so far", certificate.problem.risk)
    return figure


def _finish_axes(figure: Figure, axes: Axes, label: str, accepted_risk: float | None) -> None:
    if accepted_risk:
        axes.axhline(accepted_risk, color=RED, lw=1, label="the risk that you accept")
    axes.set(xlabel=label, ylabel="risk bound ε")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda risk, _: f"{100 * risk:g}%"))
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
        axis.set_minor_locator(NullLocator())
    axes.grid(color=GREY, alpha=0.2)
    add_legend(figure, axes.get_legend_handles_labels()[0])
