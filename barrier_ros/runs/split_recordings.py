"""Finds runs that continue in another log, so that what happens there cannot go uncounted."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, value_slack
from barrier_ros.runs.mission_arrival import is_unfinished
from barrier_ros.runs.run import Run

# A recorder goes on to its next file at once, but may lose messages while it closes one.
MAX_SPLIT_GAP_NS = 2 * NS_PER_S
_MAX_CANDIDATES = 100


def within_reach(problem: Problem, earlier: Floats, later: Floats, step_ns: int) -> bool:
    """Return whether the robot can get from the state `earlier` to `later` in `step_ns`.

    A NaN rules nothing out.
    """
    reach = problem.max_rates * (1 + RATE_TOLERANCE) * max(step_ns, 1) / NS_PER_S
    return not (abs(problem.difference(later, earlier)) > reach + 2 * value_slack(problem)).any()


def _may_continue(problem: Problem, run: Run) -> bool:
    if run.closed or not len(run.stamps_ns):
        return False
    # A run that already got this flaw when it was extracted must keep its hash.
    flagged = any(flaw.code is Code.CONTINUES_IN_OTHER_LOG for flaw in run.flaws)
    return not flagged and is_unfinished(problem, run)


def trim_to_ends(problem: Problem, run: Run) -> Run:
    """Return only those samples of `run` that `flag_split_runs` needs for the same result."""
    rows = np.arange(len(run.stamps_ns))
    if may_continue := _may_continue(problem, run):
        last = int(run.stamps_ns.searchsorted(run.stamps_ns[-1] - MAX_SPLIT_GAP_NS)) - 1
        rows = rows[(rows == 0) | (rows >= last)]
    else:
        rows = rows[:1]
    run = replace(run, stamps_ns=run.stamps_ns[rows], states=run.states[rows], outside=())
    return replace(run, flaws=(), closed=not may_continue)


def flag_split_runs(problem: Problem, runs: Sequence[Run]) -> list[Run]:
    """Return `runs`, with a flaw added to each that seems to continue in another log.

    Such a run is unfinished, and the other log begins where it ends, outside any initial set.
    """
    starts = sorted(
        (*(run.log_start or (int(run.stamps_ns[0]), tuple(run.states[0]))), index)
        for index, run in enumerate(runs)
        if run.log_start or len(run.stamps_ns)
    )
    if starts and problem.has_initial:
        states = np.array([state for _, state, _ in starts])
        outside = ~problem.initial.contains(states) | ~np.isfinite(states).all(axis=1)
        starts = [start for start, is_outside in zip(starts, outside, strict=True) if is_outside]
    stamps_ns = [stamp_ns for stamp_ns, _, _ in starts]
    flagged = list(runs)
    for index, run in enumerate(runs):
        if not starts or not _may_continue(problem, run):
            continue
        start_ns, end_ns = run.stamps_ns[[0, -1]].tolist()
        # Stamps that count from each run's start are close to one another by chance.
        latest_ns = end_ns + problem.max_gap_ns
        if run.has_wall_clock:
            # Where runs start anywhere, the next one may well start where this one ended.
            horizon_ns = problem.horizon_ns if problem.has_initial else 0
            latest_ns = max(end_ns + MAX_SPLIT_GAP_NS, start_ns + horizon_ns)
        # The two logs may overlap.
        first = bisect_right(stamps_ns, max(start_ns, end_ns - MAX_SPLIT_GAP_NS))
        for stamp_ns, state, other in starts[first : first + _MAX_CANDIDATES]:
            if stamp_ns > latest_ns:
                break
            row = int(run.stamps_ns.searchsorted(stamp_ns, "right")) - 1
            step_ns = stamp_ns - int(run.stamps_ns[row])
            if other != index and within_reach(problem, run.states[row], np.array(state), step_ns):
                flaw = Finding.of(Code.CONTINUES_IN_OTHER_LOG, other=runs[other].place)
                flagged[index] = replace(run, flaws=(*run.flaws, flaw.at(len(run.states) - 1)))
                break
    return flagged
