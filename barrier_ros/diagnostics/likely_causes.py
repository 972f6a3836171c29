"""Checks that look at a finding with its run, and may name a likelier cause than the default."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barrier_ros.diagnostics import catalog
from barrier_ros.diagnostics.catalog import Cause, Diagnosis
from barrier_ros.diagnostics.signal_patterns import burst_wait
from barrier_ros.diagnostics.speed_checks import diagnose_speeds
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun

_SAMPLES_AROUND_GAP = 5  # on each side


@dataclass(frozen=True)
class Case:
    """One finding, with the run that it is about."""

    problem: Problem
    classified: ClassifiedRun
    finding: Finding
    log_has_clock_jump: bool  # a jump of the clock ends some run of the same log


def diagnose(case: Case) -> list[Diagnosis]:
    """Return the result of the first check that explains `case`, or else its default cause."""
    with np.errstate(all="ignore"):
        for code, check in _CHECKS:
            if code is case.finding.code and (diagnoses := check(case)):
                return diagnoses
    return [Diagnosis(catalog.default_cause(case.finding.code), case.finding.text)]


def _first_state(case: Case) -> list[Diagnosis]:
    pairs = zip(case.problem.names[:6], case.classified.run.states[0], strict=False)
    start = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
    return [Diagnosis(catalog.STARTS_OUTSIDE, f"starts at {start}")]


def _cut_by_clock_jump(case: Case) -> list[Diagnosis]:
    return [Diagnosis(catalog.CLOCK_STEPS_BACK)] if case.log_has_clock_jump else []


def _duration(case: Case) -> list[Diagnosis]:
    seconds = float(case.classified.run.times[-1])
    evidence = f"lasts {seconds:.4g} s of {case.problem.horizon:.6g} s"
    return [Diagnosis(catalog.ENDS_EARLY, evidence, -seconds)]


def _variables_out_of_range(case: Case) -> list[Diagnosis]:
    problem, states = case.problem, case.classified.states
    states = states[np.isfinite(states).all(axis=1)]
    excesses = np.maximum(problem.low - states, states - problem.high)
    diagnoses = []
    for variable, values, excess in zip(problem.variables, states.T, excesses.T, strict=True):
        if not variable.angle and excess.max(initial=0) > 0:
            evidence = f"has {variable.name} = {values[excess.argmax()]:.6g}"
            fraction = float(excess.max()) / (variable.high - variable.low)
            diagnoses.append(Diagnosis(catalog.LEAVES_DOMAIN, evidence, fraction, variable.name))
    return diagnoses


def _speeds(case: Case) -> list[Diagnosis]:
    diagnoses = diagnose_speeds(case.problem, case.classified)
    if not diagnoses and str(case.finding.details.get("setting")).endswith(".derivative_error"):
        return [Diagnosis(catalog.DIFFERS_FROM_DERIVATIVE, case.finding.text)]
    return diagnoses


def _longest_gap(case: Case) -> list[Diagnosis]:
    steps_ns = np.diff(case.classified.stamps_ns)
    if steps_ns.max(initial=0) <= case.problem.max_gap_ns:
        return []
    index, times = int(steps_ns.argmax()), case.classified.run.times
    cause = next((cause for cause, check in _GAP_CHECKS if check(case, index)), catalog.GAP)
    seconds = float(times[index + 1] - times[index])
    evidence = (
        f"has a step of {seconds:.3g} s at {times[index]:.4g} s, "
        f"where max_gap is {case.problem.max_gap:.6g} s"
    )
    return [Diagnosis(cause, evidence, seconds)]


def _only_first_step_is_long(case: Case, index: int) -> bool:
    # Look at the whole run, since a first step that passes the horizon is the only one kept.
    steps_s = np.diff(case.classified.run.times)
    return index == 0 and len(steps_s) > 2 and steps_s[0] > 3 * steps_s[1:].max()


def _motion_is_continuous(case: Case, index: int) -> bool:
    """Return whether the robot moves on across one of few gaps as if no time had passed."""
    problem, run, side = case.problem, case.classified.run, _SAMPLES_AROUND_GAP
    gaps = (np.diff(case.classified.stamps_ns) > problem.max_gap_ns).sum()
    if gaps >= 3 or not side <= index < len(run.stamps_ns) - side - 1:
        return False
    near = slice(index - side, index + side + 2)
    moves = problem.difference(run.states[near][1:], run.states[near][:-1])
    steps_s = np.diff(run.times[near])
    around = np.delete(moves, side, axis=0)
    steady = abs(around.mean(axis=0)) > 2 * around.std(axis=0)
    # The step before a burst also shows little motion, but short steps follow it.
    no_burst = steps_s[side + 1] > np.median(steps_s[:side]) / 2
    small_move = abs(moves[side]) < 1.5 * abs(around).max(axis=0)
    long_step = steps_s[side] > 4 * np.median(steps_s)
    return bool(long_step and no_burst and steady.any() and small_move[steady].all())


def _burst_follows(case: Case, index: int) -> bool:
    return burst_wait(np.diff(case.classified.run.times)) > case.problem.max_gap


# Each takes the index of the longest step. The first that holds names the cause.
_GAP_CHECKS: list[tuple[Cause, Callable[[Case, int], bool]]] = [
    (catalog.GAP_AFTER_LATCHED, _only_first_step_is_long),
    (catalog.GAP_FROM_CLOCK_STEP, _motion_is_continuous),
    (catalog.GAP_BEFORE_BURST, _burst_follows),
]

# Each returns no diagnosis if it cannot explain a finding with its code.
_CHECKS: list[tuple[Code, Callable[[Case], list[Diagnosis]]]] = [
    (Code.STARTS_OUTSIDE_INITIAL_SET, _first_state),
    (Code.ENDS_EARLY, _cut_by_clock_jump),
    (Code.ENDS_EARLY, _duration),
    (Code.LEAVES_DOMAIN, _variables_out_of_range),
    (Code.EXCEEDS_BOUND, _speeds),
    (Code.GAP, _longest_gap),
]
