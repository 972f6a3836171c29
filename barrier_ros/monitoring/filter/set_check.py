"""Tests motions of the robot against the problem's unsafe sets and their margins."""

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.monitoring.filter.base_model import BaseModel, SpeedBounds, state_errors
from barrier_ros.monitoring.filter.obstacle_check import Obstruction, Scope
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.intervals import Interval
from barrier_ros.problem.sets.region import Region

_ROUNDING = 1e-12  # relative
# To tell whether a command leads away from a set, it is followed this far, in metres or radians.
_ESCAPE_LENGTH, _ESCAPE_STEPS = 0.5, 25
_DEPTH_LEVELS = np.linspace(0, 1.5, 13)


class SetCheck:
    """Carries the box of true states that `state` allows along motions, by interval arithmetic."""

    def __init__(self, problem: Problem, base: BaseModel, state: Floats) -> None:
        assert problem.motion
        self._problem, self._motion, self._base, self._state = problem, problem.motion, base, state
        self._errors = state_errors(problem)
        self._probed: dict[tuple[object, ...], bool] = {}
        used = [axis for region in problem.alarm_regions.values() for axis in region.axes]
        self._axes = [axis for axis in self._motion.dependencies(used) if axis not in base.axes]

    def obstructions(
        self, motions: SpeedBounds, commands: Floats, scope: Scope
    ) -> list[Obstruction | None]:
        """Work like `ObstacleCheck.obstructions`, for the unsafe sets.

        No sample that can be measured on a clear motion is within a margin, so none is an ALARM.
        """
        low, high = self._boxes(motions, self._errors)
        for side in (low, high):
            side[:, side.shape[1] - scope.stand_off_steps :, self._base.axes] = 0.0
        low, high = low[:, 1:] - self._errors, high[:, 1:] + self._errors
        found: list[Obstruction | None] = [None] * len(commands)
        for name, region in self._problem.alarm_regions.items():
            touched = _may_touch(region, low, high).any(axis=1)
            for row in np.flatnonzero(touched):
                if not (scope.approached_only and self._leads_away(name, commands[row])):
                    found[row] = found[row] or Obstruction(name, f"the unsafe set {name!r} is near")
        return found

    def _leads_away(self, name: str, command: Floats) -> bool:
        """Return whether `command` takes a robot that is near the set `name` no nearer to it."""
        base = self._base
        if (command * base.is_linear).any():
            command = command * base.is_linear
        if not command.any():
            return True
        # A fast probe is over before the slack in the other variables has added up.
        command = command / (abs(command) / np.maximum(-base.low, base.high)).max() / 2
        if (key := (name, *command.round(6))) not in self._probed:
            self._probed[key] = self._probe(self._problem.unsafe[name], command)
        return self._probed[key]

    def _probe(self, region: Region, command: Floats) -> bool:
        """Return whether `command` gets farther from `region` sooner than its opposite does."""
        base = self._base
        speeds = np.broadcast_to([[command], [-command]], (2, _ESCAPE_STEPS, len(command)))
        step_s = _ESCAPE_LENGTH / _ESCAPE_STEPS / np.linalg.norm(command)
        probe = SpeedBounds(speeds, speeds, np.full(speeds.shape[:2], step_s))
        paths = np.mean(self._boxes(probe, 0 * self._errors), axis=0)
        paths[..., base.axes] = 0.0
        axes = list(region.axes)
        if np.allclose(paths[0][:, axes], paths[1][:, axes], rtol=0, atol=1e-6):
            return not set(axes) & set(base.axes)
        margin = 3 * self._errors + self._problem.max_rates * self._problem.longest_step
        margins = _DEPTH_LEVELS[:, None, None, None] * np.where(np.isfinite(margin), margin, 0.0)
        depths = _may_touch(region, paths - margins, paths + margins).sum(axis=0)
        forward, backward = depths - depths[:, :1].max()
        return _steps_until_shallower(forward) < _steps_until_shallower(backward)

    def _boxes(self, motions: SpeedBounds, errors: Floats) -> tuple[Floats, Floats]:
        """Return bounds on the state, [motions, steps, variables], that hold for whole steps."""
        problem, derivatives, steps_s = self._problem, self._motion.derivatives, motions.steps_s
        boxes = {
            axis: Interval(motions.low[..., index], motions.high[..., index])
            for index, axis in enumerate(self._base.axes)
        }

        def sweep(axis: int, rates: Interval) -> Interval:
            value, error = self._state[axis], errors[axis]
            down, up = rates.low * steps_s, rates.high * steps_s
            low = value - error + down.cumsum(axis=1) - np.maximum(down, 0)
            high = value + error + up.cumsum(axis=1) - np.minimum(up, 0)
            rounding = _ROUNDING * (abs(low) + abs(high) + abs(value))
            return Interval(low - rounding, high + rounding)

        for axis in self._axes:
            boxes[axis] = sweep(axis, Interval(-problem.max_rates[axis], problem.max_rates[axis]))
        with np.errstate(all="ignore"):
            for _ in range(self._motion.sweep_count):
                for axis in derivatives.keys() & self._axes:
                    boxes[axis] = sweep(
                        axis, derivatives[axis].bounds(boxes, problem.max_rates[axis])
                    )
        low, high = np.zeros((2, *steps_s.shape, len(self._state)))
        for axis, box in boxes.items():
            low[..., axis], high[..., axis] = box
        return low, high


def _may_touch(region: Region, low: Floats, high: Floats) -> Bools:
    size = low.shape[-1]
    return region.may_touch(low.reshape(-1, size), high.reshape(-1, size)).reshape(low.shape[:-1])


def _steps_until_shallower(changes: Floats) -> float:
    """Return when the first change in depth comes, or infinity if it is none or an increase."""
    changed = np.flatnonzero(changes)
    return float(changed[0]) if len(changed) and changes[changed[0]] < 0 else np.inf
