"""Decides what a run counts as, before any barrier is involved."""

from dataclasses import dataclass
from typing import Literal

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import BoundViolation
from barrier_ros.runs.mission_arrival import goal_event_index
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_check import (
    COMPLETE,
    RunCheck,
    check_start,
    is_bad_end,
    unusable_samples,
)
from barrier_ros.runs.tracking_options import FOR_LOGS

RunClass = Literal["usable", "violation", "left_out", "copy"]


@dataclass(frozen=True, eq=False)
class ClassifiedRun:
    """A run, its class, and the part of it that the claim is about."""

    run: Run
    run_class: RunClass
    finding: Finding | None = None  # None for a usable run that reaches the horizon or its goal
    kept: int = 0  # how many samples the claim is about
    entered_unsafe: bool = False  # a kept sample lies in an unsafe set itself
    excess: BoundViolation | None = None  # where the kept samples contradict a declared bound
    findings: tuple[Finding, ...] = ()  # all that make it a violation: the first of each code

    @property
    def reason(self) -> str:
        """The finding's sentence, which follows the run's name. It is empty without a finding."""
        return self.finding.text if self.finding else ""

    @property
    def code(self) -> Code | None:
        """The finding's code, if there is a finding."""
        return self.finding.code if self.finding else None

    @property
    def counted(self) -> bool:
        """Whether the run counts in the risk bound."""
        return self.run_class in ("usable", "violation")

    @property
    def stamps_ns(self) -> Ints:
        """The stamps of the kept samples."""
        return self.run.stamps_ns[: self.kept]

    @property
    def states(self) -> Floats:
        """The states of the kept samples."""
        return self.run.states[: self.kept]


def classify_run(problem: Problem, run: Run, *, is_fresh: bool = False) -> ClassifiedRun:
    """Return `run` with its class, cut where the claim of `problem` ends.

    `is_fresh` says that the run extends a certificate, which only an older format cares about.
    """
    if not len(run.stamps_ns):
        empty = Finding.of(Code.NO_SAMPLES)
        return ClassifiedRun(run, "violation", empty, findings=(empty,))
    unusable = unusable_samples(problem, run, limit=1)
    first_unusable = min((finding.index for finding in unusable), default=None)
    if first_unusable != 0 and (uncovered := check_start(problem, run.states[0])):
        return ClassifiedRun(run, "left_out", uncovered)

    arrival = goal_event_index(problem, run)
    rows = slice(None if arrival is None else arrival + 1)
    check = RunCheck(problem, int(run.stamps_ns[0]), FOR_LOGS)
    kept, _, found, excess = check.feed(
        run.stamps_ns[rows], run.states[rows], first_unusable=first_unusable
    )
    end = check.finish(int(run.stamps_ns[-1]), run.ending).at(kept - 1)

    entered = {each.details["name"]: each for each in found if each.code is Code.ENTERS_UNSAFE_SET}
    faults = [finding for finding in unusable if finding.index < kept]
    faults += found
    if excess and (violation := _as_violation(problem, excess)):
        faults.append(violation)
        excess = None

    first_of_code: dict[Code, Finding] = {}
    for fault in sorted(faults, key=lambda fault: fault.index):
        # A run that goes on into a set is listed as entering it, in the place of its margin.
        if fault.code is Code.ENTERS_MARGIN:
            fault = entered.get(fault.details["name"], fault)
        first_of_code.setdefault(fault.code, fault)
    findings = [_with_time(run, fault) for fault in first_of_code.values()]
    if is_bad_end(problem, end):
        findings.append(end)
    if run.replaced_goals and problem.replaced == "violation" and run.ending != "replaced":
        # It was extracted under `replaced: continue`.
        findings.append(Finding.of(Code.GOAL_REPLACED, seconds=float(run.times[-1])).at(kept - 1))
    is_unsafe = bool(entered) or Code.UNSAFE_AFTER_LAG in first_of_code
    counts_stops = is_fresh or problem.rules.counts_stops_in_certify
    if counts_stops and not is_unsafe and (stop := _monitor_stop(run, kept, end)):
        findings.insert(0, stop)
    if findings:
        return ClassifiedRun(
            run, "violation", findings[0], kept, is_unsafe, excess, tuple(findings)
        )
    if _leaves_only_by_noise(problem, run.states[:kept]):
        return ClassifiedRun(run, "left_out", Finding.of(Code.ONLY_NOISE))
    if end.code is Code.ENDS_AT_DOMAIN_EXIT:
        end = _with_time(run, end)
    return ClassifiedRun(run, "usable", None if end.code in COMPLETE else end, kept, excess=excess)


def _monitor_stop(run: Run, kept: int, end: Finding) -> Finding | None:
    """A stopped robot comes to no harm, so its samples cannot show that its run was good."""
    unfinished = end.code in (Code.ENDS_EARLY, Code.ENDS_BEFORE_GOAL)
    if run.stopped_ns is None or (run.stopped_ns >= run.stamps_ns[kept - 1] and not unfinished):
        return None
    seconds = (run.stopped_ns - int(run.stamps_ns[0])) / NS_PER_S
    index = min(int(run.stamps_ns.searchsorted(run.stopped_ns)), kept - 1)
    return Finding.of(Code.STOPPED_BY_MONITOR, seconds=seconds).at(index)


def _with_time(run: Run, finding: Finding) -> Finding:
    elapsed_ns = int(run.stamps_ns[finding.index] - run.stamps_ns[0])
    return finding.with_context("time", time_s=elapsed_ns / NS_PER_S)


def _as_violation(problem: Problem, excess: BoundViolation) -> Finding | None:
    """Return a finding if `excess` counts against ε, and None if it refutes the problem file."""
    # The user did not declare an estimated bound, so exceeding one refutes nothing.
    if problem.estimate_dynamics and excess.of_dynamics:
        return excess.finding.with_context("estimated_bound")
    return excess.finding if problem.too_fast == "violation" else None


def _leaves_only_by_noise(problem: Problem, states: Floats) -> bool:
    # The tracker gives no such run, but tables that an older `extract` wrote may hold many.
    if problem.start != "initial_set" or not problem.rules.has_initial_fringe:
        return False
    stays_near = problem.initial_with_noise.contains(states).all()
    return bool(stays_near and not problem.initial.contains(states).all())
