"""What a run counts as before any barrier is involved."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, Ints, first_true
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import BoundViolation, SpeedCheck, lipschitz_excess
from barrier_ros.runs.missions import arrival_index, deadline_ns, failure, is_mission
from barrier_ros.runs.run import Run

RunClass = Literal["usable", "violation", "left_out", "copy"]


@dataclass(frozen=True, eq=False)
class ClassifiedRun:
    run: Run
    run_class: RunClass
    finding: Finding | None = None  # None for a usable run that goes the whole way
    kept: int = 0  # how many samples the claim is about
    entered_unsafe: bool = False  # a kept sample lies in an unsafe set itself
    excess: BoundViolation | None = None  # where the kept part contradicts a bound on the dynamics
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
        return self.run_class in ("usable", "violation")

    @property
    def stamps_ns(self) -> Ints:
        return self.run.stamps_ns[: self.kept]

    @property
    def states(self) -> Floats:
        return self.run.states[: self.kept]


def classify_run(problem: Problem, run: Run) -> ClassifiedRun:
    """Cut one run where the claim ends, and find the first thing that makes it a violation."""
    if not len(run.stamps_ns):
        empty = Finding.of(Code.NO_SAMPLES)
        return ClassifiedRun(run, "violation", empty, findings=(empty,))
    finite = np.asarray(np.isfinite(run.states).all(axis=1))
    start_known = finite[0] and not any(flaw.index == 0 for flaw in run.flaws)
    if start_known and not problem.initial.contains(run.states[:1])[0]:
        return ClassifiedRun(run, "left_out", Finding.of(Code.STARTS_OUTSIDE_INITIAL_SET))

    elapsed_ns = run.stamps_ns - run.stamps_ns[0]
    at_horizon = first_true(elapsed_ns >= deadline_ns(problem))
    kept = len(elapsed_ns) if at_horizon is None else at_horizon + 1
    arrival = arrival_index(problem, run)
    arrived = arrival is not None and (at_horizon is None or arrival < at_horizon)
    if arrival is not None and arrived:
        kept = arrival + 1
    at_exit = first_true(finite[:kept] & ~problem.in_domain(run.states[:kept]))
    # A run that starts outside the domain has no part to claim anything about.
    stops_at_exit = problem.on_exit == "stop" and bool(at_exit)
    if at_exit and stops_at_exit:
        kept = at_exit + 1

    faults, entered = _sample_faults(problem, run, finite[:kept])
    remark = None
    if at_exit is not None:
        if stops_at_exit:
            remark = _with_time(run, Finding.of(Code.ENDS_AT_DOMAIN_EXIT).at(at_exit))
        else:
            faults.append(Finding.of(Code.LEAVES_DOMAIN).at(at_exit))
    shortfall = (
        None if arrived or stops_at_exit else _shortfall(problem, run, at_horizon is not None)
    )
    remark = shortfall.at(kept - 1) if shortfall else remark
    excess = _excess(problem, run, finite[:kept])
    if excess and _is_charged(problem, excess):
        estimated = problem.estimate_dynamics and excess.of_dynamics
        finding = excess.finding.with_context("estimated_bound") if estimated else excess.finding
        faults, excess = [*faults, finding], None
    first_of_code: dict[Code, Finding] = {}
    for fault in sorted(faults, key=lambda fault: fault.index):
        first_of_code.setdefault(fault.code, fault)
    findings = [_with_time(run, fault) for fault in first_of_code.values()]
    if shortfall and problem.on_end == "violation":
        findings.append(shortfall.at(kept - 1))
    remark = findings[0] if findings else remark
    run_class: RunClass = "violation" if findings else "usable"
    if run_class == "usable" and _is_noise(problem, run.states[:kept]):
        return ClassifiedRun(run, "left_out", Finding.of(Code.ONLY_NOISE))
    return ClassifiedRun(run, run_class, remark, kept, entered, excess, tuple(findings))


def _with_time(run: Run, finding: Finding) -> Finding:
    elapsed_ns = int(run.stamps_ns[finding.index] - run.stamps_ns[0])
    return finding.with_context("time", time_s=elapsed_ns / NS_PER_S)


def _shortfall(problem: Problem, run: Run, at_horizon: bool) -> Finding | None:
    """What a run that has not arrived lacks, if anything."""
    seconds = float(run.times[-1])
    if not is_mission(problem):
        return (
            None
            if at_horizon
            else Finding.of(Code.ENDS_EARLY, seconds=seconds, horizon=problem.horizon)
        )
    return (
        Finding.of(Code.GOAL_TIMEOUT, horizon=problem.horizon)
        if at_horizon
        else failure(run.ending, seconds)
    )


def _is_charged(problem: Problem, excess: BoundViolation) -> bool:
    """Nobody vouched for an estimate, so a run that passes one is always charged to ε."""
    return problem.too_fast == "violation" or (problem.estimate_dynamics and excess.of_dynamics)


def _is_noise(problem: Problem, states: Floats) -> bool:
    """The cutter gives no such run, but files that an older `extract` wrote may hold many."""
    if problem.start != "initial_set" or not problem.rules.has_initial_fringe:
        return False
    return bool(
        problem.initial_with_noise.contains(states).all() > problem.initial.contains(states).all()
    )


def _sample_faults(problem: Problem, run: Run, finite: Bools) -> tuple[list[Finding], bool]:
    """The first sample with each kind of fault, and whether any sample is unsafe."""
    kept = len(finite)
    faults = [flaw for flaw in run.flaws if flaw.index < kept]
    if (index := first_true(~finite)) is not None:
        name = problem.names[int(np.isfinite(run.states[index]).argmin())]
        faults.append(Finding.of(Code.NOT_FINITE, name=name).at(index))
    steps_ns = np.diff(run.stamps_ns[:kept])
    if (index := first_true(steps_ns > problem.max_gap_ns)) is not None:
        gap = Finding.of(Code.GAP, seconds=steps_ns[index] / NS_PER_S, max_gap=problem.max_gap)
        faults.append(gap.at(index + 1))
    if (index := first_true(steps_ns <= 0)) is not None:
        faults.append(Finding.of(Code.STUCK_STAMP).at(index + 1))
    rows = np.flatnonzero(finite)
    states = run.states[rows]
    entered = False
    for name, region in problem.alarm_regions.items():
        if (index := first_true(region.contains(states))) is None:
            continue
        inside = bool(problem.unsafe[name].contains(states).any())
        entered |= inside
        code = Code.ENTERS_UNSAFE_SET if inside else Code.ENTERS_MARGIN
        faults.append(Finding.of(code, name=name, margin=problem.margin_name).at(rows[index]))
    return faults, entered


def _excess(problem: Problem, run: Run, finite: Bools) -> BoundViolation | None:
    """Check the bounds up to the first sample that cannot be trusted; that one is a violation."""
    advancing = np.concatenate([[True], np.diff(run.stamps_ns[: len(finite)]) > 0])
    spoiled = [len(finite), first_true(~(finite & advancing)), *(flaw.index for flaw in run.flaws)]
    end = min(index for index in spoiled if index is not None)
    stamps_ns, states = run.stamps_ns[:end], run.states[:end]
    excess = SpeedCheck(problem).feed(stamps_ns, states)
    if excess is None and problem.condition == "rate" and problem.tightening != "none":
        return lipschitz_excess(problem, stamps_ns, states)
    return excess
