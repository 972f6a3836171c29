"""All that is wrong with some runs, each with its likely cause and the key that mends it.

An account holds only its run's first fault, so the runs are looked at again here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, wrap_angle
from barrier_ros.diagnostics import signal_patterns as symptoms
from barrier_ros.diagnostics.catalog import words_for
from barrier_ros.findings.codes import Code
from barrier_ros.findings.remedies import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Everywhere
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, value_slack
from barrier_ros.runs.classify import ClassifiedRun, classify_run
from barrier_ros.runs.missions import deadline_ns, is_mission
from barrier_ros.text import counted

_OWN_CLOCK = "time: {field: PATH, unit: UNIT}"
_CLOCK_STEPS = words_for(Code.CLOCK_JUMP)[1]
_OUTSIDE = "start outside the initial set"
# They are found from the samples, in whichever order they came.
_SEEN_AGAIN = (Code.GAP, Code.LEAVES_DOMAIN, Code.ENDS_EARLY, Code.EXCEEDS_BOUND)


@dataclass(frozen=True)
class Fault:
    cause: str
    advice: str
    runs: tuple[str, ...]


@dataclass(frozen=True)
class _Sign:
    """One run's share in a fault."""

    what: str  # reads after "3 runs"; the same for all runs with this fault
    advice: str
    detail: str = ""  # reads after the run's name
    size: float = 0.0  # the run with the largest is the example
    variable: str = ""  # stands for {} in `what`


def find_faults(problem: Problem, classified_runs: Sequence[ClassifiedRun]) -> list[Fault]:
    """The commonest first."""
    groups: dict[tuple[str, str], list[tuple[str, _Sign]]] = {}
    anywhere = replace(problem, initial=Everywhere(), start="first_sample")
    if problem.start == "action":
        anywhere = replace(anywhere, start="action")
    cut = {
        a.run.source
        for a in classified_runs
        if any(f.code is Code.CLOCK_JUMP for f in a.run.flaws[-1:])
    }
    for classified in classified_runs:
        signs = []
        if classified.code is Code.STARTS_OUTSIDE_INITIAL_SET:
            signs.append(_outside(problem, classified.run.states[0]))
            classified = classify_run(anywhere, classified.run)
        if classified.run_class == "violation" or classified.excess:
            with np.errstate(all="ignore"):
                signs += _signs(problem, classified)
        for sign in signs:
            if classified.run.source in cut and sign.what == words_for(Code.ENDS_EARLY)[0]:
                sign = _Sign(*words_for(Code.CLOCK_JUMP))
            groups.setdefault((sign.what, sign.advice), []).append((classified.run.name, sign))
    if words_for(Code.CONTINUES_IN_OTHER_LOG) in groups:
        # Parts end early and start anywhere. To allow that would hide what the later ones hold.
        spurious = (words_for(Code.ENDS_EARLY)[0], _OUTSIDE)
        groups = {words: group for words, group in groups.items() if words[0] not in spurious}
    return sorted(map(_fault, groups.values()), key=lambda fault: -len(fault.runs))


def _fault(group: Sequence[tuple[str, _Sign]]) -> Fault:
    name, worst = max(group, key=lambda pair: pair[1].size)
    runs = tuple(dict.fromkeys(name for name, _ in group))
    variables = ", ".join(dict.fromkeys(sign.variable for _, sign in group))
    what = worst.what.replace("{}", variables) if variables else worst.what
    if len(runs) == 1:
        verb, space, rest = what.partition(" ")
        what = {"have": "has", "are": "is", "do": "does", "may": "may", "pass": "passes"}.get(
            verb, f"{verb}s"
        ) + (space + rest)
    example = f" ({name!r} {worst.detail})" if worst.detail else ""
    return Fault(f"{counted(len(runs))} {what}{example}", worst.advice, runs)


def _outside(problem: Problem, start: Floats) -> _Sign:
    where = ", ".join(f"{n} = {v:.6g}" for n, v in zip(problem.names[:6], start, strict=False))
    advice = "if such starts are normal, widen initial" + ", or leave that key out" * (
        problem.condition == "level" and problem.start != "initial_set"
    )
    return _Sign(_OUTSIDE, advice, f"starts at {where}")


def _signs(problem: Problem, classified: ClassifiedRun) -> Iterator[_Sign]:
    run = classified.run
    finite = np.asarray(np.isfinite(classified.states).all(axis=1))
    times, states = run.times[: classified.kept][finite], classified.states[finite]
    reasons = (
        [classified.finding] if classified.finding and classified.run_class == "violation" else []
    )
    reasons += [flaw for flaw in run.flaws if flaw.index < classified.kept][:100]
    told = {reason.code: reason.text for reason in reversed(reasons)}
    if not finite.all() and not run.flaws:
        told.setdefault(Code.NOT_FINITE, "")
    mixed = Code.OTHER_BODY in told or Code.OTHER_FRAME in told
    speeds: list[_Sign] = []
    if len(times) > 1 and (np.diff(times) > 0).all():
        speeds = [] if mixed else list(_speed_signs(problem, classified, times, states))
        yield from speeds
    if classified.excess:
        told[Code.EXCEEDS_BOUND] = classified.excess.finding.text
    for why, reason in told.items():
        what, advice = words_for(why)
        if why is Code.EXCEEDS_BOUND and not (speeds or mixed):
            yield _Sign(what, advice + _try_level(problem) + _or_count(problem), reason)
        elif why is Code.ENTERS_MARGIN and problem.condition == "level" and not problem.motion:
            yield _Sign(what, f"{advice}; {_margin_in_words(problem)}", reason)
        elif why not in _SEEN_AGAIN:
            yield _Sign(what, advice, reason)
    yield from _gap_signs(problem, classified)
    yield from _range_signs(problem, states)
    whole_ns = int(run.stamps_ns[-1] - run.stamps_ns[0]) if len(run.stamps_ns) else None
    if (
        whole_ns is not None
        and whole_ns < deadline_ns(problem)
        and not (is_mission(problem) or problem.on_end == "stop")
        and not (problem.on_exit == "stop" and not problem.in_domain(states).all())
    ):
        detail = f"lasts {whole_ns / NS_PER_S:.4g} s of {problem.horizon:.6g} s"
        yield _Sign(*words_for(Code.ENDS_EARLY), detail, -whole_ns)


def _margin_in_words(problem: Problem) -> str:
    pairs = zip(problem.names, problem.inflation, strict=True)
    widths = ", ".join([f"{name} {width:.3g}" for name, width in pairs if width][:6]) or "0"
    return (
        f"the margin ({widths}) is max_rate × (max_gap + latency + warning_time) + error, and a "
        "variable's derivative makes it follow the direction of travel"
    )


def _range_signs(problem: Problem, states: Floats) -> Iterator[_Sign]:
    outside = states[~problem.in_domain(states)]
    if not len(outside) or (problem.on_exit == "stop" and problem.in_domain(states[:1])[0]):
        return
    beyond = np.maximum(problem.low - outside, outside - problem.high)
    for axis, variable in enumerate(problem.variables):
        if not variable.angle and (size := float(beyond[:, axis].max())) > 0:
            detail = f"has {variable.name} at {outside[beyond[:, axis].argmax(), axis]:.6g}"
            what, advice = words_for(Code.LEAVES_DOMAIN)
            share = size / (variable.high - variable.low)
            yield _Sign(f"{what} in {{}}", advice, detail, share, variable.name)


def _gap_signs(problem: Problem, classified: ClassifiedRun) -> Iterator[_Sign]:
    steps_ns = np.diff(classified.stamps_ns)
    gaps = np.flatnonzero(steps_ns > problem.max_gap_ns)
    if not len(gaps):
        return
    # A first step that passes the horizon is all that is kept.
    all_s = np.diff(classified.run.times)
    index = int(gaps[steps_ns[gaps].argmax()])
    longest_s = float(all_s[index])
    detail = (
        f"has a step of {longest_s:.3g} s at {classified.run.times[index]:.4g} s, "
        f"where max_gap is {problem.max_gap:.6g} s"
    )
    if index == 0 and len(all_s) > 2 and longest_s > 3 * all_s[1:].max():
        what = "have a gap after the first message alone, which is likely latched and old"
        advice = (
            "read the pose from tf, or mark the runs with start: {topic: NAME}; time: receive "
            "also serves, if the robot has stood still since that message"
        )
    elif len(gaps) < 3 and _moves_on_as_if_no_time_passed(problem, classified, index):
        what = "have a gap over which the motion goes on unbroken, so the clock likely steps"
        advice = _CLOCK_STEPS
    elif symptoms.burst_wait(all_s) > problem.max_gap:
        what = "have a gap and then stamps in a burst"
        advice = (
            f"use the sensor's own stamps (time: header, or {_OWN_CLOCK}), or raise max_gap above "
            "the wait between bursts"
        )
    else:
        what, advice = words_for(Code.GAP)
    yield _Sign(what, advice, detail, longest_s)


def _moves_on_as_if_no_time_passed(problem: Problem, classified: ClassifiedRun, index: int) -> bool:
    run, side = classified.run, 5
    if not side <= index < len(run.stamps_ns) - side - 1:
        return False
    near = slice(index - side, index + side + 2)
    moves = problem.difference(run.states[near][1:], run.states[near][:-1])
    steps_s = np.diff(run.times[near])
    around = np.delete(moves, side, axis=0)
    steady = abs(around.mean(axis=0)) > 2 * around.std(axis=0)
    # The messages of a burst catch up afterwards, which also makes the step before them look idle.
    even = steps_s[side + 1] > np.median(steps_s[:side]) / 2
    small = abs(moves[side]) < 1.5 * abs(around).max(axis=0)
    long = steps_s[side] > 4 * np.median(steps_s)
    return bool(long and even and steady.any() and small[steady].all())


def _speed_signs(
    problem: Problem, classified: ClassifiedRun, times: Floats, states: Floats
) -> Iterator[_Sign]:
    slacks = value_slack(problem)
    for axis, variable in enumerate(problem.variables):
        values, rate = states[:, axis], problem.max_rates[axis] * (1 + RATE_TOLERANCE)
        if variable.angle:
            values = np.concatenate([[0], wrap_angle(np.diff(values)).cumsum()])
        if np.isfinite(rate) and symptoms.excess_travel(times, values, rate) > 2 * slacks[axis]:
            sign = _why_too_fast(problem, classified, axis, times, values, float(slacks[axis]))
            yield replace(sign, variable=variable.name)


def _why_too_fast(
    problem: Problem,
    classified: ClassifiedRun,
    axis: int,
    times: Floats,
    values: Floats,
    slack: float,
) -> _Sign:
    variable, rate = problem.variables[axis], float(problem.max_rates[axis])
    steps_s, sizes = np.diff(times), abs(np.diff(values))
    over = sizes - rate * steps_s
    worst = int(over.argmax())
    size = float(sizes[worst])
    step = (
        f"has {variable.name} move by {size:.3g} in {steps_s[worst]:.2g} s, "
        f"at {times[worst + 1]:.4g} s"
    )
    if not variable.angle and symptoms.wraps_around(values):
        advice = "give such a variable angle: true in place of its range"
        return _Sign("have {} wrap round by 2π, as an angle does", advice, step, size)
    if not variable.angle and symptoms.wraps_around(values, 360):
        advice = "set angle: true, and log it in radians or end its column's heading in [deg]"
        return _Sign("have {} wrap round by 360, as an angle in degrees does", advice, step, size)
    if symptoms.has_two_sources(values):
        what = "have {} leap to and fro, as with two sources on one topic"
        advice = "choose one source with child_frame, or give each a topic of its own"
        return _Sign(what, advice, step, size)
    calm = np.append(~symptoms.in_burst(steps_s), True)
    if (wait_s := symptoms.burst_wait(steps_s)) and (
        symptoms.excess_travel(times[calm], values[calm], rate) <= 2 * slack or not calm[worst]
    ):
        advice = (
            f"use the sensor's own stamps (time: header, or {_OWN_CLOCK}); failing that, add "
            "max_rate times the longest wait to error, since a value may be that much older than "
            "its stamp"
        )
        detail = f"waits up to {wait_s:.3g} s for a burst"
        return _Sign("have stamps in bursts, which look like speed in {}", advice, detail, wait_s)
    leaps = symptoms.jump_sizes(times, values)
    levels = np.unique(values)
    grid = float(np.diff(levels).min()) if len(levels) > 3 else 0.0
    if leaps[worst] and over[worst] > 2 * slack and size > 1.01 * grid:
        return _why_jump(problem, classified, worst, step, size)
    sigma = symptoms.noise_sigma(values)
    if (needed := symptoms.excess_travel(times, values, rate) / 2) <= max(5 * sigma, grid):
        what = "have more noise or coarser rounding in {} than error allows"
        detail = f"needs an error of {needed:.2g} for {variable.name}"
        return _Sign(what, f"declare the sensor's error{_try_level(problem)}", detail, needed)
    seen = symptoms.lowest_max_rate(times, values, slack)
    key = "dynamics.max_speed" if variable.max_rate is None else "max_rate"
    advice = f"raise the bound to the robot's real limit{_or_count(problem)}"
    detail = f"has {variable.name} change by {seen:.4g} a second, where {key} is {rate:.6g}"
    return _Sign(f"are faster in {{}} than {key}", advice, detail, seen / max(rate, 1e-300))


def _why_jump(
    problem: Problem, classified: ClassifiedRun, index: int, step: str, size: float
) -> _Sign:
    if any(note.startswith("late ") for note in classified.run.notes):
        what = "have a jump in {} and stamps that go back, so the clock likely steps"
        return _Sign(what, _CLOCK_STEPS, step, size)
    if index == 0:
        what = "have a jump in {} right after the first message, which is likely latched and old"
        advice = "read the pose from tf, or mark the runs with start: {topic: NAME}"
        return _Sign(what, advice, step, size)
    advice = (
        f"if a localiser corrects itself so, declare the jump's size as error{_or_count(problem)}"
    )
    return _Sign("have a jump in {}", advice, step, size)


def _or_count(problem: Problem) -> str:
    counts = problem.too_fast == "violation"
    return "" if counts else ", or set too_fast: violation to count such a run against the claim"


def _try_level(problem: Problem) -> str:
    return Remedy.TRY_LEVEL() * (problem.condition == "rate")
