"""Simulates one mission of a differential-drive robot in steps, so that a gate can intervene.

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

# The robot keeps the bounds that warehouse.yaml declares, and brakes no harder than declared.
_TOP_SPEED, _TOP_TURN, _ACCELERATION = 1.0, 1.2, 1.5
_ERRORS = (0.05, 0.05, 0.03, 0.02)
_DELAY_STEPS = 3  # from a command to the wheels
_GIVE_UP_STEPS = 20  # The navigator gives up after the gate has held the robot for this long.
_LOOK_AHEAD = 12  # points of the route
_GOAL_TOLERANCE = 0.15


class Command(NamedTuple):
    """A forward speed in m/s and a turn rate in rad/s."""

    speed: float
    turn: float


class State(NamedTuple):
    """The robot's pose on the map, and its forward speed."""

    x: float
    y: float
    yaw: float
    v: float


HALT = Command(0.0, 0.0)


class Navigator:
    """Follows a random route by pure pursuit, and slows down near walls and before the goal."""

    def __init__(self, nav_map: NavigationMap, rng: np.random.Generator) -> None:
        self.route = nav_map.route(rng)
        self.cruise = rng.uniform(0.8, 1) * _TOP_SPEED
        remaining = np.arange(len(self.route))[::-1] * PATH_STEP
        limits = np.minimum(nav_map.rough_clearance(self.route), 0.1 + 0.7 * np.sqrt(remaining))
        self._limits = np.minimum(limits, self.cruise).tolist()
        self._points = self.route.tolist()
        self._nearest = 0
        self.at_goal = False

    def command(self, measured: State, sideways: float = 0.0) -> Command:
        """Return the command for the `measured` state, aiming `sideways` metres to the left."""
        points, last, here = self._points, len(self._points) - 1, measured[:2]
        ahead = range(self._nearest, min(self._nearest + 4, last) + 1)
        self._nearest = min(ahead, key=lambda index: math.dist(points[index], here))
        self.at_goal |= math.dist(points[-1], here) < _GOAL_TOLERANCE
        if self.at_goal:
            return HALT
        aim = min(self._nearest + _LOOK_AHEAD, last)
        (x0, y0), (x, y) = points[aim - 1 : aim + 1]
        x, y = x - sideways * (y - y0) / PATH_STEP, y + sideways * (x - x0) / PATH_STEP
        bearing = math.atan2(y - measured.y, x - measured.x)
        heading_error = math.remainder(bearing - measured.yaw, math.tau)
        speed = min(self._limits[self._nearest], self._limits[(self._nearest + aim) // 2])
        return Command(speed * max(1 - (heading_error / 0.7) ** 2, 0.0), 2.2 * heading_error)


class Mission:
    """One mission. It ends on arrival, on contact, if the robot is held, or after the horizon."""

    def __init__(
        self,
        nav_map: NavigationMap,
        horizon_s: float,
        rng: np.random.Generator,
        fault: Fault | None,
    ) -> None:
        self.navigator = Navigator(nav_map, rng)
        self.true: list[State] = []
        self.measured: list[State] = []
        self.ending: Ending | None = None
        self.in_contact = False
        self._map, self._rng, self._fault = nav_map, rng, fault
        self._last_step = round(horizon_s / STEP_S) + 1
        # A healthy mission draws these too, so that both are the same until the fault.
        route_s = len(self.navigator.route) * PATH_STEP / _TOP_SPEED
        self.fault_s = 3 + rng.uniform(0, 0.4) * route_s
        self._bias = rng.choice([-1, 1]) * rng.uniform(0.2, 1)
        self._delayed = deque([HALT] * _DELAY_STEPS)
        self._requested = HALT
        self._blocked_steps = 0
        self._free_distance = 0.0  # the metres that it can drive before it might touch anything
        self._offset = np.zeros(3)
        x, y = self.navigator.route[0] + rng.uniform(-0.1, 0.1, 2)
        self._record_state(State(float(x), float(y), rng.uniform(-math.pi, math.pi), 0.0))

    def command(self) -> Command:
        """Return the navigator's command for the newest measurement, or the faulty command."""
        faulty_s = (len(self.true) - 1) * STEP_S - self.fault_s
        fault = self._fault if faulty_s >= 0 else None
        if fault == "stuck_steering":
            self._requested = Command(self.navigator.cruise, 0.3 * self._bias)
        elif fault == "stall":
            self._requested = HALT
        else:
            sideways = 0.4 * self._bias * faulty_s if fault == "drift" else 0.0
            self._requested = self.navigator.command(self.measured[-1], sideways)
        return self._requested

    def advance(self, command: Command) -> None:
        """Send `command` to the base, and simulate one step."""
        self._delayed.append(command)
        speed, turn = self._delayed.popleft()
        x, y, yaw, before = self.true[-1]
        max_change = _ACCELERATION * STEP_S
        v = _clamp(_clamp(speed, 0.0, _TOP_SPEED), before - max_change, before + max_change)
        distance = (before + v) / 2 * STEP_S
        turned = _clamp(turn, -_TOP_TURN, _TOP_TURN) * STEP_S
        x, y = x + distance * math.cos(yaw + turned / 2), y + distance * math.sin(yaw + turned / 2)
        self._free_distance -= distance
        is_blocked = v == 0 and command == HALT and self._requested != HALT
        self._blocked_steps = self._blocked_steps + 1 if is_blocked else 0
        self._record_state(State(x, y, math.remainder(yaw + turned, math.tau), v))

    def _record_state(self, state: State) -> None:
        # Localisation corrects itself five times a second, and so jumps.
        if len(self.true) % 4 == 0:
            self._offset = 0.9 * self._offset + self._rng.normal(0, (0.008, 0.008, 0.004))
        noise = (*self._offset.tolist(), self._rng.normal(0, 0.007))
        errors = (_clamp(each, -limit, limit) for each, limit in zip(noise, _ERRORS, strict=True))
        x, y, yaw, v = (value + error for value, error in zip(state, errors, strict=True))
        self.true.append(state)
        self.measured.append(State(x, y, math.remainder(yaw, math.tau), v))
        if self._free_distance <= 0:
            self._free_distance = self._map.clearance(state.x, state.y)
        self.in_contact = self._free_distance <= 0
        gives_up = self._blocked_steps >= _GIVE_UP_STEPS or len(self.true) > self._last_step
        if self.in_contact or gives_up:
            self.ending = "aborted"
        elif self.navigator.at_goal and not state.v:
            self.ending = "arrived"

    def play(self, stop_s: float = math.inf) -> "Mission":
        """Simulate to the end and return this mission. From `stop_s` on, every command is HALT."""
        while not self.ending:
            command = self.command()
            self.advance(HALT if (len(self.true) - 0.5) * STEP_S > stop_s else command)
        return self

    def as_run(self, name: str) -> Run:
        """Return the measured states as a run called `name`."""
        stamps_ns = np.arange(len(self.measured)) * to_ns(STEP_S)
        return Run(name, stamps_ns, np.array(self.measured), ending=self.ending)


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
