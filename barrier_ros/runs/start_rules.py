"""The rules by which a sample starts a run, for each kind of `start` in a problem file."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Literal

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.sample import Sample

# The recorder writes a std_msgs/Bool on this topic: true at a run's start, and false at its end.
RUN_MARK_TOPIC = "/barrier_ros/run"
STOP_TOPIC = "barrier_monitor/stop"

# "new": the sample starts a run, and ends any run before it. "restart": the robot has only been
# parked in the initial set, so the run starts again here and its earlier samples are in no run.
RunStart = Literal["new", "restart"]


class Zone(IntEnum):
    """Where a state lies, as far as that matters to the start of a run."""

    INITIAL = 0
    FREE = 1  # in the domain, and in none of the other zones
    OUTSIDE_DOMAIN = 2
    UNSAFE = 3  # in an unsafe set or its margin
    NOT_FINITE = 4
    FRINGE = 5  # outside the initial set, but perhaps only because of noise
    FRINGE_OUTSIDE_DOMAIN = 6  # the same outside the domain, where that ends the claim


def zones(problem: Problem, states: Floats) -> Ints:
    """Return the `Zone` of each of `states`."""
    finite = np.asarray(np.isfinite(states).all(axis=1))
    states = np.where(finite[:, None], states, 0.0)
    found = np.where(problem.in_domain(states), Zone.FREE, Zone.OUTSIDE_DOMAIN)
    if problem.rules.has_initial_fringe and problem.has_initial:
        near = problem.initial_with_noise.contains(states)
        found[near & (found == Zone.FREE)] = Zone.FRINGE
        if problem.on_exit == "stop":
            found[near & (found == Zone.OUTSIDE_DOMAIN)] = Zone.FRINGE_OUTSIDE_DOMAIN
    for region in problem.alarm_regions.values():
        found[region.contains(states)] = Zone.UNSAFE
    if problem.has_initial:
        found[problem.initial.contains(states)] = Zone.INITIAL
    found[~finite] = Zone.NOT_FINITE
    return found


def may_be_initial(problem: Problem, state: tuple[float, ...]) -> bool:
    """Return whether `state` is in the initial set, for some choice of the values it lacks."""
    values = np.array([state])
    known = np.isfinite(values)
    low, high = np.where(known, values, problem.low), np.where(known, values, problem.high)
    return bool(problem.initial.may_touch(low, high)[0])


class Segmenter:
    """Decides which samples start a run. Runs never overlap, and a clock jump ends one.

    Under `first_sample`, a run starts at the first sample, and again after a reset or a jump.

    With start events (a start topic, an action or the recorder's own topic), a run lasts from a
    start event to a stop event, in the order of receipt. After a clock jump between the two, a new
    run starts. Under an action it does not, because what follows is the rest of a failed mission.

    Under `initial_set`, a run starts at a sample in the initial set once the previous run is
    decided, which is when it reaches the horizon, an unsafe set or the edge of the domain. A robot
    is parked if it stays in the set for a whole horizon, or is back in it before the previous run
    is decided. Its run then starts at its last sample inside, and there is no run if it never
    leaves. It has left only once it is past the set's fringe, which noise alone cannot cause. From
    the first start or stop event on, only such events start runs.

    A run starts at a sample that has all variables. If the incomplete samples before it show that
    the robot was not simply waiting for the other topics, `start_flaw` says so.
    """

    def __init__(self, problem: Problem, *, has_start_events: bool = False) -> None:
        self._problem = problem
        self.by_initial_set = problem.start == "initial_set"
        # Whether the last event was a start. It is always true where there are no such events.
        self.active = self.by_initial_set or not (
            has_start_events or problem.start in ("topic", "action")
        )
        self.reset()

    def reset(self) -> None:
        """End the current run. The next one starts by the problem's rule."""
        self.running = False
        self.start_flaw: Finding | None = None  # why the run's first sample cannot be trusted
        # What was seen before the first complete sample.
        self._early_flaw: Finding | None = None
        self._early_in_initial: set[bool] = set()
        # The rest is used only under `initial_set`.
        self.never_left = False  # the current run has not left the initial set yet
        self._at_initial = False  # the robot was in the set, and has not passed its fringe since
        self._decided = self._was_parked = False
        self._start_ns = self._last_ns = 0

    @property
    def parked(self) -> bool:
        """Whether the robot is parked in the initial set. A run that ends so does not count."""
        return self.never_left and self._was_parked

    @property
    def expects_run(self) -> bool:
        """Whether a complete sample starts a run wherever it lies, unless one is running."""
        return self.active and not self.by_initial_set

    def set_active(self, active: bool) -> bool:
        """Take a start event (true) or a stop event (false). Return false for a repeated one."""
        changed = active != self.active or self.by_initial_set
        self.by_initial_set, self.active = False, active
        if changed:
            self.reset()
        return changed

    def note_clock_jump(self) -> None:
        """End the current run. Call this before feeding the first sample after a jump."""
        if self.running and self._problem.start == "action":
            self.active = False
        self.reset()

    def zones_of(self, samples: Sequence[Sample]) -> Sequence[int | None]:
        """Return the `Zone` of each of `samples`, or None for each if `feed` does not need it."""
        if not (samples and self.by_initial_set):
            return [None] * len(samples)
        found: list[int] = zones(self._problem, np.array([s.state for s in samples])).tolist()
        return found

    def feed(self, sample: Sample, zone: int | None) -> RunStart | None:
        """Return how `sample` starts a run, or None if it does not. `zone` is from `zones_of`."""
        if sample.dropped:
            if self.running and sample.flaw:
                self.never_left = False
            elif sample.flaw and self.active:
                self._early_flaw = sample.flaw
            return None
        if zone is not None:
            return self._feed_by_zone(sample, zone)
        if self.running or not self.active:
            return None
        if sample.missing:
            self._note_incomplete(sample)
            return None
        self.running, self.start_flaw = True, self._early_flaw
        seen = self._early_in_initial
        if seen and seen != {may_be_initial(self._problem, sample.state)}:
            self.start_flaw = Finding.of(Code.START_NOT_OBSERVED)
        return "new"

    def _feed_by_zone(self, sample: Sample, zone: int) -> RunStart | None:
        problem, stamp_ns = self._problem, sample.stamp_ns
        step_ns, self._last_ns = stamp_ns - self._last_ns, stamp_ns
        inside, in_fringe = zone == Zone.INITIAL, zone in (Zone.FRINGE, Zone.FRINGE_OUTSIDE_DOMAIN)
        was_at_initial = self._at_initial
        self._at_initial = inside or (was_at_initial and in_fringe)
        if not self.running or self._decided:
            if not inside:
                return None
            self.running, self.never_left, self._start_ns = True, not sample.flaw, stamp_ns
            self._decided, self._was_parked = False, was_at_initial
            return "new"
        at_horizon = stamp_ns - self._start_ns >= problem.horizon_ns
        # During a gap or a flaw the robot may have been anywhere.
        if not self._at_initial or sample.flaw or step_ns > problem.max_gap_ns:
            self.never_left = False
        elif self.never_left and (
            at_horizon or zone == Zone.FRINGE_OUTSIDE_DOMAIN or (self._was_parked and inside)
        ):
            # A run that restarts in the fringe starts outside the set, and is listed as such.
            self._was_parked, self._start_ns = True, stamp_ns
            return "restart"
        self._decided = at_horizon or zone in (Zone.OUTSIDE_DOMAIN, Zone.UNSAFE)
        return None

    def _note_incomplete(self, sample: Sample) -> None:
        known = [value for axis, value in enumerate(sample.state) if axis not in sample.missing]
        if all(map(math.isfinite, known)):
            self._early_in_initial.add(may_be_initial(self._problem, sample.state))
        else:
            self._early_flaw = Finding.of(Code.NOT_FINITE_AT_START)
