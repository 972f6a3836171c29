"""Sees where one recording goes on in another file, so that its later part cannot vanish."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, value_slack
from barrier_ros.runs.missions import arrival_index
from barrier_ros.runs.run import Run

# A recorder goes on to its next file at once, but may lose messages while it closes one.
MAX_SPLIT_GAP_NS = 2 * NS_PER_S
_MAX_CANDIDATES = 100


def within_reach(problem: Problem, earlier: Floats, later: Floats, step_ns: int) -> bool:
    """Whether the robot can have got from one state to the other. A NaN rules nothing out."""
    reach = problem.max_rates * (1 + RATE_TOLERANCE) * max(step_ns, 1) / NS_PER_S
    return not (abs(problem.difference(later, earlier)) > reach + 2 * value_slack(problem)).any()


def _breaks_off(problem: Problem, run: Run) -> bool:
    """One that was flawed for it when it was extracted must keep its hash."""
    if run.closed or not len(run.stamps_ns) or to_ns(run.times[-1]) >= problem.horizon_ns:
        return False
    named = any(flaw.code is Code.CONTINUES_IN_OTHER_LOG for flaw in run.flaws)
    return not named and arrival_index(problem, run) is None


def trim_to_ends(problem: Problem, run: Run) -> Run:
    """As little of a run as gives the same finding in `with_parts_named`."""
    rows = np.arange(len(run.stamps_ns))
    if breaks_off := _breaks_off(problem, run):
        last = int(run.stamps_ns.searchsorted(run.stamps_ns[-1] - MAX_SPLIT_GAP_NS)) - 1
        rows = rows[(rows == 0) | (rows >= last)]
    else:
        rows = rows[:1]
    stamps_ns, states = run.stamps_ns[rows], run.states[rows]
    return replace(run, stamps_ns=stamps_ns, states=states, flaws=(), closed=not breaks_off)


def flag_split_runs(problem: Problem, runs: Sequence[Run]) -> list[Run]:
    """A run that breaks off where another log begins, outside any initial set, is flawed."""
    openings = sorted(
        (*(run.lead_in or (int(run.stamps_ns[0]), tuple(run.states[0]))), index)
        for index, run in enumerate(runs)
        if run.lead_in or len(run.stamps_ns)
    )
    if openings and problem.has_initial:
        states = np.array([state for _, state, _ in openings])
        astray = ~problem.initial.contains(states) | ~np.isfinite(states).all(axis=1)
        openings = [opening for opening, out in zip(openings, astray, strict=True) if out]
    stamps_ns = [stamp_ns for stamp_ns, _, _ in openings]
    named = list(runs)
    for index, run in enumerate(runs if openings else ()):
        if not _breaks_off(problem, run):
            continue
        start_ns, end_ns = run.stamps_ns[[0, -1]].tolist()
        # Stamps that count from each run's start are close to one another by chance.
        latest_ns = end_ns + problem.max_gap_ns
        if run.has_wall_clock:
            # Where runs start anywhere, the next one may well start where this one ended.
            horizon_ns = problem.horizon_ns if problem.has_initial else 0
            latest_ns = max(end_ns + MAX_SPLIT_GAP_NS, start_ns + horizon_ns)
        # The parts may overlap.
        first = bisect_right(stamps_ns, max(start_ns, end_ns - MAX_SPLIT_GAP_NS))
        for stamp_ns, state, other in openings[first : first + _MAX_CANDIDATES]:
            if stamp_ns > latest_ns:
                break
            row = int(run.stamps_ns.searchsorted(stamp_ns, "right")) - 1
            step_ns = stamp_ns - int(run.stamps_ns[row])
            if other != index and within_reach(problem, run.states[row], np.array(state), step_ns):
                reason = Finding.of(Code.CONTINUES_IN_OTHER_LOG, other=runs[other].place)
                named[index] = replace(run, flaws=(*run.flaws, reason.at(len(run.states) - 1)))
                break
    return named
