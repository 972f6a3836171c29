"""Checks that warn when the claim may not be about the runs that the user has in mind."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.certificate.classify_and_split_runs import PreparedRuns
from barrier_ros.diagnostics.dependence_warnings import dependence_warnings, ranks_of
from barrier_ros.diagnostics.derivative_check import describe_mismatches
from barrier_ros.diagnostics.frozen_signals import rarely_repeats
from barrier_ros.diagnostics.run_statistics import RunSummary, summarize_run
from barrier_ros.errors import DO_NOT_REUSE_RUNS
from barrier_ros.findings.warnings import CertificateWarning, WarningCode
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.text import counted

_FALSE_ALARM_RATE = 0.01  # of the test of recording order, on independent runs
_MIN_RUNS_FOR_ORDER = 10
_STANDSTILL_FRACTION = 0.05  # of the longest distance that any run travels

# The advice in these warnings does not come from how the runs went, or changes no setting.
_RUNS_STAY_FRESH = (WarningCode.DEPENDS_ON_ORDER, WarningCode.MAP_IN_ODOM_FRAME)


@dataclass(frozen=True)
class _RunSet:
    problem: Problem
    all: Sequence[RunSummary]
    counted: Sequence[RunSummary]
    frames: Mapping[str, str]


def prepared_warnings(
    prepared: PreparedRuns, scores: Mapping[ClassifiedRun, float]
) -> list[CertificateWarning]:
    """Return all warnings about the `prepared` runs, given the `scores` of the counted ones."""
    problem, found = prepared.problem, []
    if problem.rules.allows_for_dependence:
        in_n = np.array([prepared.roles[run] in ("test", "checked") for run in prepared.counted])
        values = np.array([scores[run] for run in prepared.counted])
        found = dependence_warnings(prepared.dependence, values, in_n, values > 0)
    if problem.is_chained:
        # Training runs score lower, and here they come first, which would look like a trend.
        scores = {run: scores[run] for run in prepared.judged}
    others = certificate_warnings(problem, prepared.classified_runs, scores)
    return [*others, *map(with_pilot_advice, found)]


def certificate_warnings(
    problem: Problem,
    classified_runs: Sequence[ClassifiedRun],
    scores: Mapping[ClassifiedRun, float],
) -> list[CertificateWarning]:
    """Return the warnings for a barrier that was trained on `classified_runs`.

    `scores` holds the score of each counted run. The warnings include the advice on pilot runs.
    """
    summaries = [summarize_run(problem, each, scores.get(each)) for each in classified_runs]
    frames = {topic: frame for each in classified_runs for topic, frame in each.run.frames.items()}
    return [with_pilot_advice(warning) for warning in find_warnings(problem, summaries, frames)]


def find_warnings(
    problem: Problem, summaries: Sequence[RunSummary], frames: Mapping[str, str]
) -> list[CertificateWarning]:
    """Return the warnings for the runs in `summaries`, without the advice on pilot runs.

    `frames` maps each topic to the frame of its messages.
    """
    counted_runs = [run for run in summaries if run.run_class in ("usable", "violation")]
    runs = _RunSet(problem, summaries, counted_runs, frames)
    return [
        CertificateWarning(code, text) for code, check in _CHECKS.items() for text in check(runs)
    ]


def with_pilot_advice(warning: CertificateWarning) -> CertificateWarning:
    """Return `warning`, with the advice not to reuse the runs if acting on it would spend them."""
    if warning.code in _RUNS_STAY_FRESH:
        return warning
    return replace(warning, text=f"{warning.text} {DO_NOT_REUSE_RUNS}.")


def _depends_on_order(runs: _RunSet) -> Iterator[str]:
    """Apply Spearman's test to each start variable, and to the score, against recording order."""
    problem = runs.problem
    scored = [run for run in runs.counted if run.start and run.score is not None]
    # Under `group`, runs of one group may be alike, which this test would take for a trend.
    if problem.group or len(scored) < _MIN_RUNS_FOR_ORDER:
        return
    if all(run.wall_clock_start_ns for run in scored):
        scored.sort(key=lambda run: run.wall_clock_start_ns or 0)
    starts = np.array([run.start for run in scored])
    starts = problem.difference(starts, starts[:1])
    series = {f"start value of {name}": starts[:, axis] for axis, name in enumerate(problem.names)}
    series["barrier score"] = np.array([run.score for run in scored])
    trends = []
    for label, values in series.items():
        ranks = ranks_of(values)
        if np.ptp(ranks) == 0:
            continue
        correlation = float(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1])
        p_value = math.erfc(abs(correlation) * math.sqrt((len(ranks) - 1) / 2))
        if p_value < _FALSE_ALARM_RATE / len(series):
            trends.append(f"{label} (rank correlation {correlation:+.2f})")
    if trends:
        yield (
            f"These values follow the order of recording: {', '.join(trends)}. The claim assumes "
            "that all runs are drawn from one distribution, and they may not be."
        )


def _left_out(runs: _RunSet) -> Iterator[str]:
    if not (left_out := [run for run in runs.all if run.run_class == "left_out"]):
        return
    near = sum(run.starts_near_initial_set for run in left_out)
    details = f"{near} started within the measurement error of that set"
    if runs.problem.unsafe:
        details += f" and {sum(run.unsafe_outside_claim for run in left_out)} entered an unsafe set"
    yield (
        f"Runs left out for starting outside the initial set: {len(left_out)} of {len(runs.all)}. "
        f"Of these, {details}. The claim says nothing about such runs. If they are normal, widen "
        "the initial set."
    )


def _unsafe_after_claim(runs: _RunSet) -> Iterator[str]:
    """This is what a log looks like when its several runs were read as one."""
    if names := [run.name for run in runs.counted if run.unsafe_outside_claim]:
        yield (
            f"Runs that enter an unsafe set after the claim has ended for them: {len(names)}, such "
            f"as {names[0]!r}. That part of a run is not judged. Check the horizon and the ranges. "
            "If a log holds several runs, also check `start` or `table.run_column`."
        )


def _unsafe_between_runs(runs: _RunSet) -> Iterator[str]:
    if entries := [entry for run in runs.all for entry in run.unsafe_between_runs]:
        yield (
            f"The robot was in an unsafe set in {counted(len(entries), 'period')} outside its "
            f"runs. For example, it was in {entries[0]}. ε does not count this, because the claim "
            "says nothing about the time between runs. `barrier-ros replay` shows what happened. "
            "If that time matters, choose `start` and the goal so that the runs include it."
        )


def _barely_move(runs: _RunSet) -> Iterator[str]:
    """Idle time that is cut into runs makes n large, but says nothing about real missions."""
    travels = np.array([run.travel for run in runs.counted if run.run_class == "usable"])
    longest = travels.max(initial=_STANDSTILL_FRACTION)
    idle = int((travels <= _STANDSTILL_FRACTION * longest).sum())
    if 2 * idle > len(runs.counted):
        yield (
            f"Most runs barely move: {idle} of {len(runs.counted)}. If the robot is only waiting "
            "in them, ε is far below the risk of a real run. Declare the sensor's error, or use "
            "`start` to say where runs begin."
        )


def _frozen_signal(runs: _RunSet) -> Iterator[str]:
    problem = runs.problem
    counts = np.array([run.repeats for run in runs.counted]).reshape(-1, len(problem.names), 3)
    frozen: dict[str, dict[str, float]] = {}  # seconds, by run and then by variable
    for variable, (changes, repeats, frozen_s) in zip(
        problem.names, counts.transpose(1, 2, 0), strict=True
    ):
        if rarely_repeats(changes.sum(), repeats.sum()):
            for index in np.flatnonzero(frozen_s > problem.max_gap).tolist():
                frozen.setdefault(runs.counted[index].name, {})[variable] = frozen_s[index]
    if frozen:
        name, seconds = max(frozen.items(), key=lambda pair: max(pair[1].values()))
        yield (
            f"In {counted(len(frozen))}, a signal that otherwise keeps changing holds exactly one "
            f"value for up to {max(seconds.values()):.3g} s: {', '.join(seconds)} in {name!r}. If "
            "the sensor had failed, the robot's state in that time is unknown, yet the monitor "
            "would report OK. Set max_frozen to count such a time as a gap."
        )


def _acceleration_too_high(runs: _RunSet) -> Iterator[str]:
    if names := [run.name for run in runs.counted if run.exceeds_acceleration]:
        yield (
            f"Runs whose velocity changes faster than ẋ = f(x) and `lipschitz` allow: "
            f"{len(names)}, such as {names[0]!r}. The claim between samples depends on both. "
            "Declare the sensor's error, raise `lipschitz`, or use condition: level."
        )


def _derivative_contradicted(runs: _RunSet) -> Iterator[str]:
    if found := [replace(run.mismatch, run_name=run.name) for run in runs.counted if run.mismatch]:
        fault = describe_mismatches(runs.problem, found)
        yield (
            f"The margins rest on a declared derivative, but {fault.cause}. A stop may then come "
            f"too late. Fix: {fault.advice}."
        )


def _map_in_odom_frame(runs: _RunSet) -> Iterator[str]:
    maps = [region for region in runs.problem.unsafe.values() if isinstance(region, Occupancy)]
    variables = [runs.problem.variables[axis] for region in maps for axis in region.axes]
    frames = {v.tf[0] if v.tf else runs.frames.get(str(v.topic), "") for v in variables}
    for frame in sorted(frames):
        if frame.rpartition("/")[2] == "odom":
            yield (
                f"A map is compared with a position in the frame {frame!r}. Odometry drifts, and "
                "it starts wherever the robot does. Use `tf: {parent: map, child: base_link}`."
            )


_CHECKS: dict[WarningCode, Callable[[_RunSet], Iterator[str]]] = {
    WarningCode.DEPENDS_ON_ORDER: _depends_on_order,
    WarningCode.RUNS_LEFT_OUT: _left_out,
    WarningCode.UNSAFE_AFTER_CLAIM: _unsafe_after_claim,
    WarningCode.UNSAFE_BETWEEN_RUNS: _unsafe_between_runs,
    WarningCode.RUNS_BARELY_MOVE: _barely_move,
    WarningCode.FROZEN_SIGNAL: _frozen_signal,
    WarningCode.ACCELERATION_TOO_HIGH: _acceleration_too_high,
    WarningCode.DERIVATIVE_CONTRADICTED: _derivative_contradicted,
    WarningCode.MAP_IN_ODOM_FRAME: _map_in_odom_frame,
}
