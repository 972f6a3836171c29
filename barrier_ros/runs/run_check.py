"""Finds where the claim about one run ends, and what is wrong with the samples up to there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, first_true
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import BoundViolation, SpeedCheck, lipschitz_excess
from barrier_ros.runs.mission_arrival import deadline_ns, first_in_goal, has_goal_events, is_mission
from barrier_ros.runs.run import Ending, Run
from barrier_ros.runs.tracking_options import TrackingOptions

# The ends at which a run has done all that the claim asks of it.
COMPLETE = (Code.REACHES_HORIZON, Code.ARRIVED)
FAILED_GOALS: dict[Ending | None, Code] = {
    "aborted": Code.GOAL_ABORTED,
    "cancelled": Code.GOAL_CANCELLED,
    "replaced": Code.GOAL_REPLACED,
    "lost": Code.GOAL_LOST,
}


class CheckedBlock(NamedTuple):
    """What `RunCheck.feed` found. Every index counts from the block's first sample."""

    length: int  # how many of the samples belong to the run
    steps_ns: Ints  # from the sample before to each of them; 1 for the run's first sample
    findings: list[Finding]  # the first sample with each kind of fault
    excess: BoundViolation | None  # the first sample that contradicts a declared bound


class RunCheck:
    """Checks one run, whose samples may come in blocks of any size."""

    def __init__(self, problem: Problem, start_ns: int, options: TrackingOptions) -> None:
        self._problem = problem
        self._options = options
        self._start_ns = start_ns
        self._deadline_ns = start_ns + deadline_ns(problem)
        self._last_stamp_ns: Ints | None = None  # an array of one stamp
        self._speed = SpeedCheck(problem)
        self.end: Finding | None = None  # set once a sample has ended the run
        self.overdue = False  # a mission is past the horizon, and is still being checked

    def feed(
        self,
        stamps_ns: Ints,
        states: Floats,
        *,
        first_unusable: int | None = None,
        outside_margins: bool = False,
    ) -> CheckedBlock:
        """Check the run's next samples. Do not call this again once `end` is set.

        Args:
            stamps_ns: The stamps of one sample or more.
            states: A row for each stamp.
            first_unusable: The lowest index that `unusable_samples` gives, if it gives any. The
                declared bounds are checked only up to there.
            outside_margins: The caller has proved that no sample is in an unsafe set or its
                margin, so that test is skipped.

        Returns:
            How many of the samples belong to the run, and what is wrong with those.
        """
        length, end_findings = self._find_end(stamps_ns, states)
        stamps_ns, states = stamps_ns[:length], states[:length]
        before_ns = stamps_ns[:1] - 1 if self._last_stamp_ns is None else self._last_stamp_ns
        steps_ns = stamps_ns - np.concatenate([before_ns, stamps_ns[:-1]])
        self._last_stamp_ns = stamps_ns[-1:]

        problem, findings = self._problem, []
        if (index := first_true(steps_ns > problem.max_gap_ns)) is not None:
            gap = Finding.of(Code.GAP, seconds=steps_ns[index] / NS_PER_S, max_gap=problem.max_gap)
            findings.append(gap.at(index))
        if first_unusable is not None:
            rows = np.flatnonzero(np.isfinite(states).all(axis=1))
            findings += [
                each.at(rows[each.index]) for each in unsafe_entries(problem, states[rows])
            ]
        elif not outside_margins:
            findings += unsafe_entries(problem, states)
        excess = self._check_bounds(stamps_ns[:first_unusable], states[:first_unusable])
        return CheckedBlock(length, steps_ns, findings + end_findings, excess)

    def finish(self, stamp_ns: int, ending: Ending | None) -> Finding:
        """Return how the run ended, given its last stamp and the `ending` of its goal, if any."""
        if self.end:
            return self.end
        problem, seconds = self._problem, (stamp_ns - self._start_ns) / NS_PER_S
        if not is_mission(problem):
            return Finding.of(Code.ENDS_EARLY, seconds=seconds, horizon=problem.horizon)
        if ending == "arrived" and has_goal_events(problem):
            return Finding.of(Code.ARRIVED)
        return Finding.of(FAILED_GOALS.get(ending, Code.ENDS_BEFORE_GOAL), seconds=seconds)

    def _find_end(self, stamps_ns: Ints, states: Floats) -> tuple[int, list[Finding]]:
        """Set `end` if a sample is in the goal set, reaches the horizon or leaves the domain.

        Return the number of samples up to and including that one, and the findings of a deadline
        or an exit that does not end the run.
        """
        problem, options = self._problem, self._options
        length, findings = len(stamps_ns), []
        if (index := first_in_goal(problem, states)) is not None:
            length, self.end = index + 1, Finding.of(Code.ARRIVED).at(index)

        index = None if self.overdue else first_true(stamps_ns[:length] >= self._deadline_ns)
        if index is not None:
            code = Code.GOAL_TIMEOUT if is_mission(problem) else Code.REACHES_HORIZON
            at_deadline = Finding.of(code, horizon=problem.horizon).at(index)
            if is_mission(problem) and options.follows_overdue_missions:
                self.overdue = True
                findings.append(at_deadline)
            else:
                length, self.end = index + 1, at_deadline

        if domain_exit := _first_exit(problem, states[:length]):
            index, name = domain_exit
            at_start = index == 0 and self._last_stamp_ns is None
            if problem.on_exit == "violation" or (at_start and options.requires_start_in_domain):
                findings.append(Finding.of(Code.LEAVES_DOMAIN, name=name).at(index))
            else:
                length = index + 1
                self.end = Finding.of(Code.ENDS_AT_DOMAIN_EXIT, name=name).at(index)
        return length, findings

    def _check_bounds(self, stamps_ns: Ints, states: Floats) -> BoundViolation | None:
        excess = self._speed.feed(stamps_ns, states)
        if excess is None and self._options.checks_lipschitz_bound:
            return lipschitz_excess(self._problem, stamps_ns, states)
        return excess


def check_start(problem: Problem, state: Floats) -> Finding | None:
    """Return why the claim does not cover a run that starts at this usable `state`, or None."""
    if problem.initial.contains(state[None])[0]:
        return None
    return Finding.of(Code.STARTS_OUTSIDE_INITIAL_SET)


def is_bad_end(problem: Problem, end: Finding) -> bool:
    """Return whether `end`, a result of `RunCheck.finish`, makes its run a violation."""
    if end.code in COMPLETE or end.code is Code.ENDS_AT_DOMAIN_EXIT:
        return False
    return problem.on_end == "violation"


def unsafe_entries(problem: Problem, states: Floats) -> list[Finding]:
    """Return the first of `states` in each unsafe set's margin, and the first in the set itself.

    A set is tested wherever its own variables are finite, during a run or outside one.
    """
    findings = []
    for name, region in problem.alarm_regions.items():
        index = first_true(region.contains(states))
        if index is None or not np.isfinite(states[index, list(region.axes)]).all():
            continue
        details = {"name": name, "margin": problem.margin_name}
        if region is not problem.unsafe[name]:
            findings.append(Finding.of(Code.ENTERS_MARGIN, **details).at(index))
        if (index := first_true(problem.unsafe[name].contains(states))) is not None:
            findings.append(Finding.of(Code.ENTERS_UNSAFE_SET, **details).at(index))
    return findings


def check_finite(problem: Problem, state: Sequence[float] | Floats) -> Finding | None:
    """Return a finding that names the first value of `state` that is not finite, or None."""
    for name, value in zip(problem.names, state, strict=True):
        if not math.isfinite(value):
            return Finding.of(Code.NOT_FINITE, name=name)
    return None


def unusable_samples(problem: Problem, run: Run, limit: int | None = None) -> list[Finding]:
    """Return the flaws of `run`, its samples that are not finite, and its stuck stamps.

    They come in that order, with at most `limit` of each of the last two kinds.
    """
    findings = list(run.flaws)
    for index in np.flatnonzero(~np.isfinite(run.states).all(axis=1))[:limit]:
        if finding := check_finite(problem, run.states[index]):
            findings.append(finding.at(index))
    for index in np.flatnonzero(run.stamps_ns[1:] <= run.stamps_ns[:-1])[:limit]:
        findings.append(Finding.of(Code.STUCK_STAMP).at(index + 1))
    return findings


def _first_exit(problem: Problem, states: Floats) -> tuple[int, str] | None:
    """Return the first finite state outside the domain, and a variable that is out of range."""
    inside = problem.in_domain(states)
    if inside.all() or (index := first_true(~inside & np.isfinite(states).all(axis=1))) is None:
        return None
    return index, next(
        variable.name
        for variable, value in zip(problem.variables, states[index], strict=True)
        if not (variable.angle or variable.clock or variable.low <= value <= variable.high)
    )
