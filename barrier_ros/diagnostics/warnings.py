"""Signs that the claim is not about the runs that the user has in mind."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.diagnostics.frozen import is_lively
from barrier_ros.diagnostics.run_summary import Signs, signs_of
from barrier_ros.errors import DO_NOT_REUSE_RUNS
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.runs.classify import ClassifiedRun

_FALSE_WARNINGS = 0.01  # the chance of any warning on independent runs
_MIN_RUNS = 10
_BARELY = 0.05  # of the way that the runs which move most go


def cautions(
    problem: Problem,
    classified_runs: Sequence[ClassifiedRun],
    scores: Mapping[ClassifiedRun, float],
) -> tuple[str, ...]:
    """`scores` holds the counted runs."""
    signs = [
        signs_of(problem, classified, scores.get(classified)) for classified in classified_runs
    ]
    frames = {topic: frame for a in classified_runs for topic, frame in a.run.frames.items()}
    return cautions_from(problem, signs, frames)


def cautions_from(
    problem: Problem, runs: Sequence[Signs], frames: Mapping[str, str]
) -> tuple[str, ...]:
    counted = [run for run in runs if run.run_class in ("usable", "violation")]
    return (
        *_order_warnings(problem, counted),
        *_left_out_warnings(problem, runs),
        *_past_the_claim_warnings(counted),
        *_standstill_warnings(counted),
        *_frozen_warnings(problem, counted),
        *_agility_warnings(counted),
        *_map_frame_warnings(problem, frames),
    )


def _past_the_claim_warnings(counted: Sequence[Signs]) -> list[str]:
    """Several runs that were read as one look like this."""
    if not (names := [run.name for run in counted if run.unsafe_unjudged]):
        return []
    return [
        f"Runs that enter an unsafe set after the claim has ended for them: {len(names)}, such as "
        f"{names[0]!r}. That part of a run is not judged. Check the horizon and the ranges and, if "
        "a log holds several runs, `start` or `table.run_column`. "
        f"{DO_NOT_REUSE_RUNS}."
    ]


def _left_out_warnings(problem: Problem, runs: Sequence[Signs]) -> list[str]:
    if not (left_out := [run for run in runs if run.run_class == "left_out"]):
        return []
    near = sum(bool(run.nearly_initial) for run in left_out)
    unsafe = sum(run.unsafe_unjudged for run in left_out)
    entering = f"; entering an unsafe set: {unsafe}" * bool(problem.unsafe)
    return [
        f"Runs left out for starting outside the initial set: {len(left_out)} of {len(runs)}. "
        f"Of these, within the measurement error of that set: {near}{entering}. "
        "The claim says nothing of such runs. If they are normal, widen the initial "
        f"set. {DO_NOT_REUSE_RUNS}."
    ]


def _standstill_warnings(counted: Sequence[Signs]) -> list[str]:
    """Waiting that is cut into runs makes n large, and says nothing of a mission."""
    shares = np.array([run.moved for run in counted if run.run_class == "usable"])
    still = int((shares <= _BARELY * shares.max(initial=_BARELY)).sum())
    if 2 * still <= len(counted):
        return []
    return [
        f"Most runs barely move: {still} of {len(counted)}. If they are only waiting, ε is far "
        "below the risk of a real run. Declare the sensor's error, or mark the runs with `start`. "
        f"{DO_NOT_REUSE_RUNS}."
    ]


def _frozen_warnings(problem: Problem, counted: Sequence[Signs]) -> list[str]:
    tracks = np.array([run.stretches for run in counted]).reshape(-1, len(problem.names), 3)
    found: dict[str, dict[str, float]] = {}
    for variable, (changes, repeats, frozen_s) in zip(
        problem.names, tracks.transpose(1, 2, 0), strict=True
    ):
        if is_lively(changes.sum(), repeats.sum()):
            for index in np.flatnonzero(frozen_s > problem.max_gap).tolist():
                found.setdefault(counted[index].name, {})[variable] = frozen_s[index]
    if not found:
        return []
    name, held = max(found.items(), key=lambda pair: max(pair[1].values()))
    return [
        f"{len(found)} run{'s hold' if len(found) > 1 else ' holds'} one value for "
        f"{max(held.values()):.3g} s at most, bit for bit, in a signal that otherwise keeps "
        f"changing: {', '.join(held)} in {name!r}. If the sensor was lost, nobody knows where the "
        "robot went, and the monitor will say OK. Set max_frozen to count that as a gap. "
        f"{DO_NOT_REUSE_RUNS}."
    ]


def _agility_warnings(counted: Sequence[Signs]) -> list[str]:
    if not (names := [run.name for run in counted if run.too_agile]):
        return []
    return [
        f"Runs whose velocity changes faster than ẋ = f(x) and `lipschitz` allow: {len(names)}, "
        f"such as {names[0]!r}. The claim between samples rests on both. Declare the sensor's "
        f"error, raise `lipschitz`, or use condition: level. {DO_NOT_REUSE_RUNS}."
    ]


def _map_frame_warnings(problem: Problem, frames: Mapping[str, str]) -> list[str]:
    axes = {a for r in problem.unsafe.values() if isinstance(r, Occupancy) for a in r.axes}
    variables = [problem.variables[axis] for axis in axes]
    return [
        f"A map is tested against a position in the frame {frame!r}. Odometry drifts, and starts "
        "wherever the robot does. Use `tf: {parent: map, child: base_link}`."
        for frame in sorted({v.tf[0] if v.tf else frames.get(str(v.topic), "") for v in variables})
        if frame.rpartition("/")[2] == "odom"
    ]


def _ranks(values: Floats) -> Floats:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse])


def _order_warnings(problem: Problem, counted: Sequence[Signs]) -> list[str]:
    """Spearman's test of each start variable, and of the score, against recording order."""
    runs = [run for run in counted if run.start and run.score is not None]
    if len(runs) < _MIN_RUNS:
        return []
    if all(run.dated_ns for run in runs):
        runs.sort(key=lambda run: run.dated_ns or 0)
    starts = np.array([run.start for run in runs])
    starts = problem.difference(starts, starts[:1])
    series = {f"start value of {name}": starts[:, axis] for axis, name in enumerate(problem.names)}
    series["barrier score"] = np.array([run.score for run in runs])
    found = []
    for label, values in series.items():
        ranks = _ranks(values)
        if np.ptp(ranks) == 0:
            continue
        correlation = float(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1])
        chance = math.erfc(abs(correlation) * math.sqrt((len(ranks) - 1) / 2))
        if chance < _FALSE_WARNINGS / len(series):
            found.append(f"{label} (rank correlation {correlation:+.2f})")
    if not found:
        return []
    return [
        f"These follow the order of recording: {', '.join(found)}. The runs may not be "
        "independent draws from one distribution, and the claim rests on that."
    ]
