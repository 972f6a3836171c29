"""What truly happened to a cart during one shift. Nothing here uses barrier_ros.

The cart waits at x = 0, drives to x = 2 for each task, and is then put back. A pit begins at
y = 2. Times are in seconds from the start of the shift.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

ACCEPTED, EXECUTING, CANCELING, SUCCEEDED, CANCELED, ABORTED = range(1, 7)
START, MARKS, DONE, STOP = "/go", "/barrier_ros/run", "/done", "/barrier_monitor/stop"
ACTION, STATUS = "/drive", "/drive/_action/status"
HORIZON, MISSION_HORIZON = 2.5, 4.0


class Kind(NamedTuple):
    """How the runs of a shift start and end."""

    start: str  # first_sample, initial_set, topic, marks or action
    goal: str = ""  # set, topic or action; without one, a run lasts for the horizon
    option: str = ""  # "replaced: violation" or "on_end: stop"

    def __str__(self):
        return "-".join(filter(None, self)).replace(": ", "_")


@dataclass
class TrueRun:
    begin: float
    end: float = 0.0
    failed: bool = False
    goals: list = field(default_factory=list)  # their numbers
    replaced: int = 0
    outcome: str = ""  # of its last goal


class Shift:
    """Draws the `tasks` of one shift, or else plays the outcomes that `tasks` lists."""

    def __init__(self, random, kind, tasks):
        self.random, self.kind = random, kind
        self.path = [(0.0, 0.0, 0.0)]
        self.runs = []
        self.events = []  # (time, topic, a flag or a list of (number, time of acceptance, status))
        self._goals = {}
        self._stop = None
        self._has_heartbeat = False
        self._is_drawn = not isinstance(tasks, list)
        self._rest(1.3)
        for outcome in self._draw(tasks) if self._is_drawn else tasks:
            self._task(outcome)

    @property
    def now(self):
        return self.path[-1][0]

    def position(self, time):
        times, xs, ys = zip(*self.path, strict=True)
        return float(np.interp(time, times, xs)), float(np.interp(time, times, ys))

    def _draw(self, count):
        outcomes = ["good"] * 5 + ["pit", "pit_at_the_end", "pit_at_the_end", "stopped"]
        if self.kind.start in ("topic", "marks", "action"):
            outcomes += ["instant", "held"] + ["held"] * (not self.kind.goal)
        if self.kind.goal:
            outcomes += ["too_late", "gives_up"]
        elif self.kind.start != "initial_set":
            outcomes += ["ends_early"]
        if self.kind.start == "action":
            outcomes += ["cancelled", "cancelled_for_next", "aborted_for_next", "replaced"] * 2
            outcomes += ["cancelled_too_late", "instant", "pit", "pit"]
        return self.random.choices(outcomes, k=count)

    def _drive(self, seconds, x=None, y=0.0):
        if self._has_heartbeat and self._stop is not None:
            beats = np.arange(0.11, seconds, 0.25)
            self.events += [(self.now + beat, STOP, self._stop) for beat in beats]
        self.path.append((self.now + seconds, self.path[-1][1] if x is None else x, y))

    def _rest(self, seconds):
        # Under initial_set, a shorter wait would be part of the next run.
        self._drive(seconds + (HORIZON if self.kind.start == "initial_set" else 0))

    def _send(self, topic, value):
        self.events.append((self.now, topic, value))
        self._drive(0.004, y=self.path[-1][2])

    def _monitor(self, stop):
        self._stop, self._has_heartbeat = stop, self.random.random() < 0.4
        self._send(STOP, stop)

    def _status(self, number, status):
        accepted = self._goals.get(number, (self.now,))[0]
        self._goals[number] = accepted, status
        self._send(STATUS, [(each, *goal) for each, goal in self._goals.items()][-4:])

    def _begin(self, *, new_run=True):
        if new_run:
            if self.runs:
                self.runs[-1].end = self.runs[-1].end or self.now
            self.runs.append(TrueRun(self.now))
        self.runs[-1].goals.append(number := len(self._goals))
        if self.kind.goal == "topic":
            self._send(DONE, False)
        if self.kind.start == "action":
            self._status(number, EXECUTING)
        elif self.kind.start in ("topic", "marks"):
            self._send(START if self.kind.start == "topic" else MARKS, True)
        return number

    def _end(self, number, status):
        if self.kind.start == "action":
            self._status(number, status)
        elif self.kind.goal == "topic" and status == SUCCEEDED:
            self._send(DONE, True)
        if self.kind.start in ("topic", "marks"):
            self._send(START if self.kind.start == "topic" else MARKS, False)
        self.runs[-1].end = self.now

    def _hand_over(self, outcome, goal):
        """The cart stalls and gets another goal, which this returns."""
        self._drive(0.6, 0.7)
        self._drive(0.3)
        goes_on = outcome == "replaced" and not self.kind.option
        self.runs[-1].failed, self.runs[-1].replaced = not goes_on, int(outcome == "replaced")
        if outcome != "replaced":
            self._status(goal, CANCELING if outcome == "cancelled_for_next" else ABORTED)
        successor = self._begin(new_run=not goes_on)
        if outcome != "aborted_for_next":
            self._status(goal, ABORTED if outcome == "replaced" else CANCELED)
        return successor

    def _task(self, outcome):
        if outcome in ("stopped", "held"):
            self._monitor(outcome == "held")
        if outcome == "instant":
            self._drive(0.1 - self.now % 0.1 + 0.03)  # between two samples
        goal, status = self._begin(), SUCCEEDED
        if outcome in ("cancelled_for_next", "aborted_for_next", "replaced"):
            goal, outcome = (
                self._hand_over(outcome, goal),
                self.random.choice(["good"] * 3 + ["pit"] * self._is_drawn),
            )
        run = self.runs[-1]
        run.failed = outcome != "good" and (outcome, self.kind.option) != (
            "ends_early",
            "on_end: stop",
        )
        run.outcome = outcome
        if outcome in ("pit", "pit_at_the_end"):
            if outcome == "pit_at_the_end":
                self._drive(0.7 if self.kind.goal else 1.7, 1.8)
            self._drive(0.6, 1.8, 2.2)
            self._drive(0.6, 1.8)
        if outcome == "too_late":
            self._drive(MISSION_HORIZON + 0.3, 1)
        if outcome == "stopped":
            self._drive(0.4, 0.5)
            self._monitor(True)
        if outcome in ("stopped", "held", "gives_up", "cancelled"):
            self._drive(0.8)
            status = ABORTED
        elif outcome == "instant":
            status = ABORTED
        else:
            self._drive(0.1 if outcome == "pit_at_the_end" else self.random.uniform(0.7, 1.2), 2)
            self._drive(0.03 if outcome == "pit_at_the_end" and self.kind.goal != "set" else 0.15)
        if not self.kind.goal and outcome not in ("instant", "ends_early"):
            self._drive(max(run.begin + HORIZON + 0.4 - self.now, 0.1))
        if outcome in ("cancelled", "cancelled_too_late"):
            self._status(goal, CANCELING)
            status = CANCELED if outcome == "cancelled" else SUCCEEDED
        self._end(goal, status)
        self._drive(0.25)
        if self._stop:
            self._monitor(False)
        if self.kind.start == "first_sample":
            self._drive(0.1 if outcome == "ends_early" else 1.5)
        else:
            self._drive(0.7, 0)
            self._rest(self.random.uniform(0.4, 0.9))
