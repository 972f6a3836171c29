"""Chooses the command to pass. Whatever it tries, it passes only what `Clearance` allows.

The test alone would let the robot drive at full speed until it must brake as hard as it can, and
stop where noise decides whether it may move again. So a command must also be *comfortable*: a robot
that has settled at it could brake gently, and stop short of whatever it approaches.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.monitoring.filter.base_model import SpeedBounds
from barrier_ros.monitoring.filter.clearance import Clearance, Obstructions, either
from barrier_ros.monitoring.filter.obstacle_check import Obstruction, Scope

_GENTLE_BRAKING = 0.7  # of the declared deceleration
# A command keeps these distances, in metres and radians, or what it covers in these times.
_STAND_OFF, _STAND_OFF_TIME_S = 0.06, 1.0
_TURN_STAND_OFF, _TURN_STAND_OFF_TIME_S = 0.06, 0.25
# A robot that was stopped needs this much more room to start again, so that it does not flicker.
_RESTART_FACTOR = 1.5
_STAND_OFF_SCOPE = Scope(approached_only=True, obstacles_move=False, stand_off_steps=2)
_GRID = np.arange(1, 8) / 8
# Steering starts below this fraction of the command.
_STEER_BELOW = 0.6
_STEER_SPEEDS = np.array([1.0, 0.7, 0.45, 0.25, 0.1, 0.0])
# The robot turns away from an obstacle that is nearer than the first distance, if turning by one
# of the angles opens a way as long as the second. A wall that is straight ahead opens none.
_BLOCKED_WITHIN, _OPEN_WAY = 0.2, 0.35
_TURN_ANGLES = np.array([0.1, 0.2, 0.35, 0.5, 0.75])
_TURN_TIME_S = 0.5


class Choice(NamedTuple):
    """A command that may be passed, and what kept the filter from passing more."""

    command: Floats
    fraction: float
    obstruction: Obstruction | None = None
    steered: bool = False
    escaping: bool = False


class CommandSearch:
    """Searches for the command that is nearest to `wanted`, within its `limit` as a fraction."""

    def __init__(self, clearance: Clearance, wanted: Floats, limit: float) -> None:
        self._clearance, self._base = clearance, clearance.base
        self._wanted, self._limit = wanted, limit
        self._restart = 1.0 if self._base.last_command.any() else _RESTART_FACTOR

    def choose(self, *, steer: bool) -> Choice:
        """Return the best command. With `steer`, it may have another turn rate."""
        choice = Choice(self._limit * self._wanted, self._limit)
        for test in (self._discomforts, self._clearance.obstructions):
            choice = self._slow_down(choice, test)
        turns = self._base.to_planar[:, 2] * self._base.obeys
        drives = (self._wanted * self._base.is_linear).any()
        if steer and drives and turns.any() and choice.fraction < _STEER_BELOW * self._limit:
            choice = self._steer(choice, turns)
        return self._escape(choice, steer) if choice.obstruction else choice

    def _discomforts(self, commands: Floats) -> Obstructions:
        clearance, found = self._clearance, self._stand_off_breaches(commands)
        if any(sensor.speed for sensor in clearance.settings.obstacles.values()):
            motions = self._base.steady_stop(commands)
            found = either(found, clearance.test(motions, commands, Scope(oldest_scans=True)))
        return found

    def _stand_off_breaches(self, commands: Floats) -> Obstructions:
        motions = self._base.steady_stop(commands, _GENTLE_BRAKING)
        motions = _joined(motions, self._stand_off(commands))
        return self._clearance.test(motions, commands, _STAND_OFF_SCOPE)

    def _stand_off(self, commands: Floats) -> SpeedBounds:
        """Return two steps that take each command further: a drive, and then a turn."""
        base = self._base
        speed = np.linalg.norm(self._wanted * base.is_linear)
        distance = min(_STAND_OFF, _STAND_OFF_TIME_S * speed)
        turn_rates = np.maximum(abs(commands), abs(self._wanted)) * base.is_angular
        angles = np.minimum(_TURN_STAND_OFF, _TURN_STAND_OFF_TIME_S * turn_rates)
        drives = distance * _unit(commands * base.is_linear)
        return self._moves(self._restart * np.stack([drives, angles * np.sign(commands)], axis=1))

    def _moves(self, moves: Floats) -> SpeedBounds:
        """Return motions that make `moves`, [motions, steps, speeds], at half the top speed."""
        top_speeds = np.maximum(-self._base.low, self._base.high)
        steps_s = (2 * abs(moves) / top_speeds).max(axis=2)
        speeds = moves / np.maximum(steps_s, 1e-12)[..., None]
        return SpeedBounds(speeds, speeds, steps_s)

    def _slow_down(self, choice: Choice, test: Callable[[Floats], Obstructions]) -> Choice:
        """Return the largest part of `choice` that passes the `test`, to 1 part in 64, or zero."""
        if not choice.fraction or not (obstruction := test(choice.command[None])[0]):
            return choice
        best, span = 0.0, choice.fraction
        for _ in range(2):
            fractions = best + span * _GRID
            found = test(fractions[:, None] * self._wanted)
            for fraction, in_the_way in zip(fractions, found, strict=True):
                if in_the_way:
                    obstruction = in_the_way
                    break
                best = float(fraction)
            span *= _GRID[0]
        return Choice(best * self._wanted, best, obstruction)

    def _steer(self, slowed: Choice, turns: Floats) -> Choice:
        """Return the nearest command with another turn rate, if that is better than `slowed`."""
        base, wanted = self._base, self._limit * self._wanted
        turn_rate = float(wanted @ turns)
        away = self._way_round(turns, turn_rate) / _TURN_TIME_S
        if away and not (away * turn_rate > 0 and abs(turn_rate) > abs(away)):
            turn_rate = float(np.clip(away, base.low @ turns / 2, base.high @ turns / 2))
        target = wanted * (1 - turns) + turn_rate * turns
        rates = np.array([1.0, 0.5, 0.2, 0.0]) * turn_rate
        fractions = np.repeat(_STEER_SPEEDS, len(rates))
        commands = fractions[:, None] * wanted * (1 - turns)
        commands += np.tile(rates, len(_STEER_SPEEDS))[:, None] * turns
        # A wrong turn rate swings the outline, and also takes a moving robot off its path.
        lever = self._clearance.lever + _TURN_TIME_S * np.linalg.norm(wanted * base.is_linear)
        weights = np.where(turns > 0, lever, 1.0)
        costs = np.linalg.norm((commands - target) * weights, axis=1)
        to_beat = np.linalg.norm((slowed.command - target) * weights)
        rows = [
            row for row in costs.argsort() if costs[row] < to_beat - 1e-9 and commands[row].any()
        ]
        found = self._discomforts(commands[rows]) if rows else []
        rows = [row for row, obstruction in zip(rows, found, strict=True) if not obstruction]
        found = self._clearance.obstructions(commands[rows]) if rows else []
        for row, obstruction in zip(rows, found, strict=True):
            if not obstruction:
                fraction = float(fractions[row]) * self._limit
                return Choice(commands[row], fraction, slowed.obstruction, steered=True)
        return slowed

    def _way_round(self, turns: Floats, turn_rate: float) -> float:
        """Return the smallest turn after which the way is open, or 0 if none is needed or helps."""
        base = self._base
        # A turn that has begun goes on, so that noise cannot make the robot dither.
        side = np.sign(base.last_command @ turns) or np.sign(turn_rate) or 1.0
        angles = np.concatenate([[0.0], side * np.outer(_TURN_ANGLES, [1, -1]).ravel()])
        lengths = np.where(angles == 0, _BLOCKED_WITHIN, _OPEN_WAY)
        drives = lengths[:, None] * _unit(self._wanted * base.is_linear)
        moves = self._moves(np.stack([0 * drives, angles[:, None] * turns, drives], axis=1))
        found = self._clearance.test(moves, drives + angles[:, None] * turns, _STAND_OFF_SCOPE)
        return next(
            (float(a) for a, blocked in zip(angles, found, strict=True) if not blocked), 0.0
        )

    def _escape(self, choice: Choice, steer: bool) -> Choice:
        """Return a creep away from what the robot is too near to, if that is more than `choice`."""
        base, clearance = self._base, self._clearance
        speed = clearance.settings.escape_speed
        if clearance.top_speed(choice.command) >= speed or not clearance.is_creeping():
            return choice
        turn_only = [self._wanted * ~base.is_linear] if steer else []
        for steered, wanted in enumerate([self._wanted, *turn_only]):
            if wanted.any():
                fraction = min(self._limit, speed / clearance.top_speed(wanted))
                command = fraction * wanted
                (unproved,) = clearance.obstructions(command[None])
                # Only a robot that is too near already may give up the stand-off.
                if (
                    clearance.approaches_nothing(command)
                    if unproved
                    else self._stand_off_breaches(command[None]) == [None]
                ):
                    fraction = 0.0 if steered else fraction
                    return Choice(
                        command, fraction, choice.obstruction, bool(steered), bool(unproved)
                    )
        return choice


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1.0))


def _joined(first: SpeedBounds, second: SpeedBounds) -> SpeedBounds:
    return SpeedBounds(*(np.concatenate(pair, axis=1) for pair in zip(first, second, strict=True)))
