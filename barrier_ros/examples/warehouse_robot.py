"""One mission of a differential-drive robot, a step at a time, so that a gate can come between.

while not mission.ending:
    mission.advance(gate(mission.command()))
"""

import math
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from barrier_ros.arrays import to_ns
from barrier_ros.examples.navigation_map import PATH_STEP, NavigationMap
from barrier_ros.runs.run import Ending, Run

STEP_S = 0.05
Fault = Literal["stuck_steering", "drift", "stall"]

# The robot keeps the bounds that warehouse.yaml declares, and has nothing to spare in braking.
_TOP_SPEED, _TOP_TURN, _ACCELERATION = 1.0, 1.2, 1.5
_ERRORS = (0.05, 0.05, 0.03, 0.02)
_DELAY_STEPS = 3  # from a command to the wheels
_HELD_STEPS = 20  # at rest against its will, after which the navigator gives up
_LOOK_AHEAD = 12  # points of the route
_GOAL_TOLERANCE = 0.15


class Command(NamedTuple):
    speed: float
    turn: float


class State(NamedTuple):
    x: float
    y: float
    yaw: float
    v: float


HALT = Command(0.0, 0.0)


class Navigator:
    """Pure pursuit, slower near walls and before the goal. It turns on the spot to set off."""

    def __init__(self, site: NavigationMap, rng: np.random.Generator) -> None:
        self.route = site.route(rng)
        self.cruise = rng.uniform(0.8, 1) * _TOP_SPEED
        to_go = np.arange(len(self.route))[::-1] * PATH_STEP
        limits = np.minimum(site.room(self.route), 0.1 + 0.7 * np.sqrt(to_go))
        self._limits = np.minimum(limits, self.cruise).tolist()
        self._points = self.route.tolist()
        self._passed = 0
        self.at_goal = False

    def command(self, seen: State, sideways: float = 0.0) -> Command:
        """`sideways` shifts the point that it aims at, to the left."""
        points, last, here = self._points, len(self._points) - 1, seen[:2]
        ahead = range(self._passed, min(self._passed + 4, last) + 1)
        self._passed = min(ahead, key=lambda index: math.dist(points[index], here))
        self.at_goal |= math.dist(points[-1], here) < _GOAL_TOLERANCE
        if self.at_goal:
            return HALT
        aim = min(self._passed + _LOOK_AHEAD, last)
        (x0, y0), (x, y) = points[aim - 1 : aim + 1]
        x, y = x - sideways * (y - y0) / PATH_STEP, y + sideways * (x - x0) / PATH_STEP
        off = math.remainder(math.atan2(y - seen.y, x - seen.x) - seen.yaw, math.tau)
        speed = min(self._limits[self._passed], self._limits[(self._passed + aim) // 2])
        return Command(speed * max(1 - (off / 0.7) ** 2, 0.0), 2.2 * off)


class Mission:
    """It ends on arrival, in contact, when it is held at rest, or just after the horizon."""

    def __init__(
        self,
        site: NavigationMap,
        horizon_s: float,
        rng: np.random.Generator,
        fault: Fault | None = None,
    ) -> None:
        self.navigator = Navigator(site, rng)
        self.true: list[State] = []
        self.measured: list[State] = []
        self.ending: Ending | None = None
        self.in_contact = False
        self._site, self._rng, self._fault = site, rng, fault
        self._last_step = round(horizon_s / STEP_S) + 1
        # Drawn for a healthy mission too, so that it is the same up to the fault.
        way_s = len(self.navigator.route) * PATH_STEP / _TOP_SPEED
        self.fault_s = 3 + rng.uniform(0, 0.4) * way_s
        self._bias = rng.choice([-1, 1]) * rng.uniform(0.2, 1)
        self._under_way = deque([HALT] * _DELAY_STEPS)
        self._wanted = HALT
        self._held = 0
        self._leeway = 0.0  # how far it can go before it might touch anything
        self._offset = np.zeros(3)
        x, y = self.navigator.route[0] + rng.uniform(-0.1, 0.1, 2)
        self._reach(State(float(x), float(y), rng.uniform(-math.pi, math.pi), 0.0))

    def command(self) -> Command:
        """What the navigator asks for, on the newest measurement."""
        faulty_s = (len(self.true) - 1) * STEP_S - self.fault_s
        fault = self._fault if faulty_s >= 0 else None
        if fault == "stuck_steering":
            self._wanted = Command(self.navigator.cruise, 0.3 * self._bias)
        elif fault == "stall":
            self._wanted = HALT
        else:
            sideways = 0.4 * self._bias * faulty_s if fault == "drift" else 0.0
            self._wanted = self.navigator.command(self.measured[-1], sideways)
        return self._wanted

    def advance(self, command: Command) -> None:
        """Give the base this command, and let one step pass."""
        self._under_way.append(command)
        speed, turn = self._under_way.popleft()
        x, y, yaw, before = self.true[-1]
        gain = _ACCELERATION * STEP_S
        v = _within(_within(speed, 0.0, _TOP_SPEED), before - gain, before + gain)
        way, turned = (before + v) / 2 * STEP_S, _within(turn, -_TOP_TURN, _TOP_TURN) * STEP_S
        x, y = x + way * math.cos(yaw + turned / 2), y + way * math.sin(yaw + turned / 2)
        self._leeway -= way
        self._held = self._held + 1 if not v and command == HALT != self._wanted else 0
        self._reach(State(x, y, math.remainder(yaw + turned, math.tau), v))

    def _reach(self, state: State) -> None:
        # Localisation corrects itself five times a second, and so jumps.
        if len(self.true) % 4 == 0:
            self._offset = 0.9 * self._offset + self._rng.normal(0, (0.008, 0.008, 0.004))
        noise = (*self._offset.tolist(), self._rng.normal(0, 0.007))
        x, y, yaw, v = (
            s + _within(n, -e, e) for s, n, e in zip(state, noise, _ERRORS, strict=True)
        )
        self.true.append(state)
        self.measured.append(State(x, y, math.remainder(yaw, math.tau), v))
        if self._leeway <= 0:
            self._leeway = self._site.clearance(state.x, state.y)
        self.in_contact = self._leeway <= 0
        if self.in_contact or self._held >= _HELD_STEPS or len(self.true) > self._last_step:
            self.ending = "aborted"
        elif self.navigator.at_goal and not state.v:
            self.ending = "arrived"

    def play(self, stop_s: float = math.inf) -> "Mission":
        """To its end, with every command a halt from the sample at `stop_s` on."""
        while not self.ending:
            command = self.command()
            self.advance(HALT if (len(self.true) - 0.5) * STEP_S > stop_s else command)
        return self

    def as_run(self, name: str) -> Run:
        stamps_ns = np.arange(len(self.measured)) * to_ns(STEP_S)
        return Run(name, stamps_ns, np.array(self.measured), ending=self.ending)


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
