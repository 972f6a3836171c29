"""Decides where runs start and end, for tables, bags, the recorder and the monitor alike."""

import math
from enum import IntEnum
from typing import Literal

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.sample import Sample

# The recorder's own marks in its bags: std_msgs/Bool, true at a run's start and false at its end.
RUN_MARK_TOPIC = "/barrier_ros/run"
STOP_TOPIC = "barrier_monitor/stop"

# outside: in no run. first: it starts a run, and any run before it has ended. next: it belongs to
# the current run, perhaps past the horizon. again: the robot has only been parked in the initial
# set, so the current run starts over here and its samples so far belong to none.
Place = Literal["outside", "first", "next", "again"]


class Zone(IntEnum):
    INITIAL = 0
    OPEN = 1
    BEYOND = 2  # outside the domain
    UNSAFE = 3
    UNKNOWN = 4  # not finite
    FRINGE = 5  # outside the initial set, but perhaps only by noise
    FRINGE_BEYOND = 6  # the same, where that is outside the domain and so ends the claim


def zones(problem: Problem, states: Floats) -> Ints:
    """The Zone of each state."""
    finite = np.asarray(np.isfinite(states).all(axis=1))
    states = np.where(finite[:, None], states, 0.0)
    found = np.where(problem.in_domain(states), Zone.OPEN, Zone.BEYOND)
    if problem.rules.has_initial_fringe and problem.has_initial:
        near = problem.initial_with_noise.contains(states)
        found[near & (found == Zone.OPEN)] = Zone.FRINGE
        if problem.on_exit == "stop":
            found[near & (found == Zone.BEYOND)] = Zone.FRINGE_BEYOND
    for region in problem.alarm_regions.values():
        found[region.contains(states)] = Zone.UNSAFE
    if problem.has_initial:
        found[problem.initial.contains(states)] = Zone.INITIAL
    found[~finite] = Zone.UNKNOWN
    return found


def may_be_initial(problem: Problem, state: tuple[float, ...]) -> bool:
    """Whether the state is in the initial set, for some choice of the values that it lacks."""
    values = np.array([state])
    known = np.isfinite(values)
    low, high = np.where(known, values, problem.low), np.where(known, values, problem.high)
    return bool(problem.initial.may_touch(low, high)[0])


class Segmenter:
    """Says of each sample from an Assembler which run it belongs to. Runs never overlap.

    `first_sample`: a run starts at the first sample, and after `reset()` or a clock jump.

    Marks (`start: {topic: NAME}`, or `marked` for the recorder's): a run lasts from `mark(True)`
    to `mark(False)`, in order of arrival. After a clock jump inside it, a new one starts. An
    action's goals give such marks too, but what follows a jump is the rest of a spoiled mission.

    `initial_set`: a run starts at a sample in the initial set, once the run before is decided: it
    reached the horizon, an unsafe set or the edge of the domain. A robot that stays in the set
    for a whole horizon, or is back in it before the run before is decided, is parked: its run
    starts at the last sample inside, and there is none if it never leaves. It has left only once it
    is past the set's fringe, which noise alone cannot do. A clock jump ends a run.
    From the first `mark()` on, only marks count.

    A run starts with a sample that has all variables. Those before it are outside, but if they
    show that the robot was not simply waiting for the other topics, `start_flaw` says so.
    """

    def __init__(self, problem: Problem, *, marked: bool = False) -> None:
        self._problem = problem
        self.by_initial_set = problem.start == "initial_set"
        # Whether the last mark was true; always so where marks play no part.
        self.active = self.by_initial_set or not (marked or problem.start in ("topic", "action"))
        self.reset()

    def reset(self) -> None:
        """End the current run. The next starts by the problem's rule."""
        self.running = False
        # Under `initial_set`: the current run has not left the set yet.
        self.staying = False
        # Spoils the current run's first sample, like that sample's own `flaw`.
        self.start_flaw: Finding | None = None
        self._decided = self._parked = self._home = False
        self._start_ns = self._last_ns = 0
        self._early_inside: set[bool] = set()
        self._early_flaw: Finding | None = None

    @property
    def waiting(self) -> bool:
        """The robot is parked in the initial set. A run that ends so does not count."""
        return self.staying and self._parked

    def mark(self, active: bool) -> bool:
        """Take a mark, and say whether it changed anything; a repeated one does not.

        Before a false mark that ends a run (`active` is true), feed the Assembler's `flush()`.
        """
        changed = active != self.active or self.by_initial_set
        self.by_initial_set, self.active = False, active
        if changed:
            self.reset()
        return changed

    def feed(self, sample: Sample, zone: int | None = None) -> Place:
        """Place one sample. `zone` saves working it out here. A dropped message starts no run."""
        if sample.after_jump:
            self.active &= not (self.running and self._problem.start == "action")
            self.reset()
        if sample.dropped:
            if self.running and sample.flaw:
                self.staying = False
            elif sample.flaw and self.active:
                self._early_flaw = sample.flaw
            return "next" if self.running else "outside"
        if self.by_initial_set:
            return self._place_by_zone(sample, self._zone(sample) if zone is None else zone)
        if self.running:
            return "next"
        if not self.active:
            return "outside"
        if sample.missing:
            self._note_early(sample)
            return "outside"
        self.running, self.start_flaw = True, self._early_flaw
        if self._early_inside and self._early_inside != {
            may_be_initial(self._problem, sample.state)
        }:
            self.start_flaw = Finding.of(Code.START_NOT_OBSERVED)
        return "first"

    def _zone(self, sample: Sample) -> int:
        return int(zones(self._problem, np.array([sample.state]))[0])

    def _place_by_zone(self, sample: Sample, zone: int) -> Place:
        problem, stamp_ns = self._problem, sample.stamp_ns
        step_ns, self._last_ns = stamp_ns - self._last_ns, stamp_ns
        inside, near = zone == Zone.INITIAL, zone in (Zone.FRINGE, Zone.FRINGE_BEYOND)
        was_home, self._home = self._home, inside or (self._home and near)
        if not self.running or self._decided:
            if not inside:
                return "next" if self.running else "outside"
            self.running, self.staying, self._start_ns = True, not sample.flaw, stamp_ns
            self._decided, self._parked = False, was_home
            return "first"
        at_horizon = stamp_ns - self._start_ns >= problem.horizon_ns
        # Behind a gap or a flaw the robot may have been anywhere.
        if not self._home or sample.flaw or step_ns > problem.max_gap_ns:
            self.staying = False
        elif self.staying and (
            at_horizon or zone == Zone.FRINGE_BEYOND or (self._parked and inside)
        ):
            # A run that starts over in the fringe starts outside the set, and is listed as such.
            self._parked, self._start_ns = True, stamp_ns
            return "again"
        self._decided = at_horizon or zone in (Zone.BEYOND, Zone.UNSAFE)
        return "next"

    def _note_early(self, sample: Sample) -> None:
        heard = [value for axis, value in enumerate(sample.state) if axis not in sample.missing]
        if all(map(math.isfinite, heard)):
            self._early_inside.add(may_be_initial(self._problem, sample.state))
        else:
            self._early_flaw = Finding.of(Code.NOT_FINITE_AT_START)
