"""The test on which the filter's proof rests: whether a command is clear at one moment."""

from collections.abc import Mapping

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.monitoring.filter.base_model import BaseModel, SpeedBounds
from barrier_ros.monitoring.filter.obstacle_check import ObstacleCheck, Obstruction, Scope
from barrier_ros.monitoring.filter.set_check import SetCheck
from barrier_ros.monitoring.filter.swept_area import polygon_of
from barrier_ros.problem.filter_settings import FilterSettings
from barrier_ros.problem.model import Problem
from barrier_ros.state.scan import Scan

Obstructions = list[Obstruction | None]

# Without a footprint, a turn counts as the motion of a point this far from the axis, in metres.
_DEFAULT_LEVER = 0.25


class Clearance:
    """Tests commands against fresh inputs.

    A command is clear if the robot touches nothing when it follows that command from `now_ns` to
    at most `expiry_ns`, goes on for the base's delay, and then brakes to rest.
    """

    def __init__(
        self,
        problem: Problem,
        base: BaseModel,
        state: Floats,
        scans: Mapping[str, Scan],
        now_ns: int,
        expiry_ns: int,
    ) -> None:
        assert problem.filter
        self.settings, self.base = problem.filter, base
        self.lever = self.settings.footprint.reach if self.settings.footprint else _DEFAULT_LEVER
        self._times_ns = now_ns, expiry_ns
        self._obstacles = ObstacleCheck(problem, base, scans, now_ns) if scans else None
        self._sets = SetCheck(problem, base, state) if problem.unsafe else None

    def obstructions(self, commands: Floats) -> Obstructions:
        """Return, for each of `commands`, what the robot may touch, or None if it is clear."""
        return self.test(self.base.stop(*self._times_ns, commands), commands, Scope())

    def test(self, motions: SpeedBounds, commands: Floats, scope: Scope) -> Obstructions:
        """Test any `motions`. `ObstacleCheck.obstructions` describes the arguments and result."""
        found: Obstructions = [None] * len(commands)
        for check in (self._obstacles, self._sets):
            if check:
                found = either(found, check.obstructions(motions, commands, scope))
        return found

    def is_creeping(self) -> bool:
        """Return whether the robot is no faster than an escape and its errors can make it."""
        excess = self.base.speeds_beyond_errors(self._times_ns[0])
        return self.top_speed(excess) <= self.settings.escape_speed + 1e-9

    def approaches_nothing(self, command: Floats) -> bool:
        """Return whether `command` is clear of everything that it brings the robot nearer to."""
        if not self.base.obeys.all():
            return False  # An untrusted speed may take the robot anywhere.
        motion = self.base.stop(*self._times_ns, command[None])
        return self.test(motion, command[None], Scope(approached_only=True)) == [None]

    def top_speed(self, command: Floats) -> float:
        """Return the speed of the robot's fastest point under `command`, in m/s."""
        return top_speed(self.settings, self.base, command)

    def stopping_area(self, command: Floats) -> Floats:
        """Return the corners of the area that the robot stays in, or none if there is no scan."""
        if not self._obstacles:
            return np.zeros((0, 2))
        motion = self.base.stop(*self._times_ns, command[None])
        return polygon_of(self._obstacles.stopping_area(motion))

    def returns(self) -> Floats:
        """Return the scans' returns, [count, 2], in the present frame of the base."""
        return self._obstacles.returns() if self._obstacles else np.zeros((0, 2))


def either(first: Obstructions, second: Obstructions) -> Obstructions:
    """Return the obstruction of each command in `first`, or else that in `second`."""
    return [one or other for one, other in zip(first, second, strict=True)]


def top_speed(settings: FilterSettings, base: BaseModel, command: Floats) -> float:
    """Return the speed of the fastest point of a robot with these `settings` under `command`."""
    linear, angular = (np.linalg.norm(command * kind) for kind in (base.is_linear, base.is_angular))
    if settings.footprint is None:
        return float(linear + angular * _DEFAULT_LEVER)
    planar = settings.footprint.top_speed(*abs(command @ base.to_planar)[:, None])[0]
    return float(max(planar, linear))
