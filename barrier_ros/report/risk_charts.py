"""Charts of the risk bound ε against the number of runs."""

import math
from itertools import accumulate

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from barrier_ros.arrays import Ints
from barrier_ros.certificate.certificate import Certificate, Outcome, listed_dependence
from barrier_ros.report.plot_helpers import BLUE, GREY, INK, RED, add_legend, new_figure
from barrier_ros.report.run_traces import pick_evenly
from barrier_ros.runs.duplicates.fingerprint import has_wall_clock, unpack_fingerprints
from barrier_ros.stats.groups import count_groups, group_labels
from barrier_ros.stats.independence import Independence
from barrier_ros.stats.risk_bounds import epsilon_for, planned_epsilon
from barrier_ros.stats.run_table import tabulate, unpack_table, with_logs

_MAX_POINTS = 150


def draw_forecast(outcome: Outcome) -> tuple[Figure, int, list[float]]:
    """Plot ε for other numbers of runs than `outcome` has, with k fixed and with k growing.

    Under `group` it counts groups. Returns the figure, the largest number of runs in it, and each
    curve's ε at that number.
    """
    problem, certificate = outcome.problem, outcome.certificate
    counted = [each.run for each in outcome.classified_runs if each.counted]
    runs = len(counted)
    if problem.group:
        table = with_logs(problem, tabulate(problem, counted), counted)
        runs = max(count_groups(group_labels(problem.group, table)), 1)
    spread = np.geomspace(max(runs // 5, 5), max(10 * runs, 1_000), 9).round().astype(int).tolist()
    counts = sorted({*spread, runs} if certificate else set(spread))
    if certificate:
        k, _ = certificate.bound_counts
        label = f"if k stays {k:,}"
        violations = sum(each.counts_in_k and bool(each.violates) for each in certificate.runs)
    else:
        k, label = 0, "at best, with no violation"
        tested = 1 - problem.train_share if problem.method == "holdout" else 1
        violating = sum(each.run_class == "violation" for each in outcome.classified_runs)
        violations = round(violating * tested)
    if problem.group:
        violations = math.ceil(violations * runs / max(len(counted), 1))
    figure, (axes,) = new_figure(2.8, legend_rows=2)
    curves = [[planned_epsilon(problem, count, k) for count in counts]]
    axes.loglog(counts, curves[0], color=BLUE, label=label)
    if violations:
        growing = {n: max(k - violations, 0) + round(violations * n / runs) for n in counts}
        curves.append([planned_epsilon(problem, *pair) for pair in growing.items()])
        axes.loglog(counts, curves[1], "--", color=BLUE, label="if violations stay as frequent")
    if certificate:
        axes.plot(runs, certificate.epsilon, "o", color=INK, label="this certificate")
    _finish_axes(figure, axes, f"{problem.group or 'run'}s recorded", problem.risk)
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


def _group_counts(certificate: Certificate) -> list[tuple[int, int]]:
    """Return k and n after each fresh group of the extended `certificate`."""
    problem, records = certificate.problem.current, certificate.runs
    table = unpack_table(problem, certificate.run_table, len(records))
    flags = np.array([(r.counts_in_n, r.counts_in_k) for r in records if r.violates is not None])
    groups = listed_dependence(problem, records, table).group_fractions(*flags.T)
    sums = accumulate(fraction for fraction, _ in groups)
    counts = accumulate(int(is_independent) for _, is_independent in groups)
    return [(math.ceil(total), max(n, 1)) for total, n in zip(sums, counts, strict=True)]


def draw_extension_history(certificate: Certificate) -> Figure:
    """Return a plot of ε after each fresh run or group of the extended `certificate`."""
    extension, problem = certificate.extension, certificate.problem
    assert extension
    independence, unit = certificate.independence or Independence(), problem.group or "run"
    if problem.group:
        independence, points = Independence(), _group_counts(certificate)
        points, looks = [*pick_evenly(points[:-1], _MAX_POINTS), points[-1]], points[-1:]
    else:
        so_far = violations_so_far(certificate)
        steps = pick_evenly(np.flatnonzero(np.diff(so_far, prepend=0)).tolist(), _MAX_POINTS)
        spread = np.geomspace(1, certificate.n, _MAX_POINTS).round().astype(int).tolist()
        counts = sorted({*spread, *steps, *(step + 1 for step in steps)} - {0})
        points = [(int(so_far[n - 1]), n) for n in counts]
        batches = [*pick_evenly(extension.looks[:-1], _MAX_POINTS), extension.looks[-1]]
        looks = [(k, n) for n, k in batches]

    def curve(pairs: list[tuple[int, int]]) -> tuple[list[int], list[float]]:
        risks = [epsilon_for(problem, *independence.counts(*p), extended=True) for p in pairs]
        return [n for _, n in pairs], risks

    figure, (axes,) = new_figure(2.8, legend_rows=2)
    axes.loglog(*curve(points), color=BLUE, label=f"after each {unit}")
    label = "this certificate" if problem.group else "each extension"
    axes.plot(*curve(looks), "o", color=INK, ms=4, label=label)
    axes.axhline(extension.first_epsilon, color=GREY, ls=":", label="the first certificate")
    _finish_axes(figure, axes, f"fresh {unit}s so far", problem.risk)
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
