"""Tests motions of the robot against the newest scans, in the robot's own frame."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats
from barrier_ros.monitoring.filter.base_model import BaseModel, SpeedBounds
from barrier_ros.monitoring.filter.field_of_view import covered_distance
from barrier_ros.monitoring.filter.swept_area import (
    DIRECTIONS,
    Displacement,
    displacement,
    swept_supports,
)
from barrier_ros.problem.filter_settings import ObstacleSensor
from barrier_ros.problem.footprint import Footprint
from barrier_ros.problem.model import Problem
from barrier_ros.state.scan import Scan

_SIDES = ("ahead", "to the left", "behind", "to the right")
# The polygon's corners are this much farther out than its edges, at most.
_CORNER_FACTOR = 1 / np.cos(np.pi / len(DIRECTIONS))


class Obstruction(NamedTuple):
    """Why a motion is not clear."""

    source: str  # the name of a sensor or an unsafe set, or "" for neither
    cause: str  # a sentence for people
    kind: str = ""  # the cause without its measurements, if it has any


class Scope(NamedTuple):
    """What a test covers. The proof uses the defaults."""

    approached_only: bool = False  # leave out whatever the command does not bring nearer
    obstacles_move: bool = True
    oldest_scans: bool = False  # let obstacles move as if each scan were about to be replaced
    stand_off_steps: int = 0  # so many steps at the end show where the robot goes, not how fast


class _MovedScan(NamedTuple):
    """A scan, moved into the present frame of the base."""

    sensor: ObstacleSensor
    age_s: float  # of its oldest ray
    points: Floats
    slack: Floats
    distances: Floats  # from the base's origin, less the slack
    is_return: Bools
    origin_support: Floats
    motion: Displacement
    original: Scan


class ObstacleCheck:
    """Holds the scans as they are at `now_ns`. Commands and speeds are in `base`'s order."""

    def __init__(
        self, problem: Problem, base: BaseModel, scans: Mapping[str, Scan], now_ns: int
    ) -> None:
        settings, self._problem = problem.filter, problem
        assert settings and settings.footprint
        self._settings, self._footprint, self._base = settings, settings.footprint, base
        self._moved = [self._move(settings.obstacles[n], s, now_ns) for n, s in scans.items()]

    def obstructions(
        self, motions: SpeedBounds, commands: Floats, scope: Scope
    ) -> list[Obstruction | None]:
        """Return, for each of `motions`, what it may touch, or None if it is clear.

        Args:
            motions: From `BaseModel.stop`. Their first step is over.
            commands: The command of each motion.
            scope: What to test.

        Returns:
            The nearest obstacle in the way, or else the unseen space that the command drives into.
        """
        planar, wanted = self._planar(motions, first_step=1), commands @ self._base.to_planar
        supports = swept_supports(self._footprint, planar)
        found: list[Obstruction | None] = [None] * len(commands)
        for scan in self._moved:
            area = self._with_vanishing_range(scan.original, supports, planar)
            if scan.sensor.speed and scope.obstacles_move:
                area = area + self._growth(scan, planar, scope)
            # With the sensor inside the area, whatever is behind a point is farther from it.
            area = np.maximum(area.max(axis=1) + scan.motion.shift_error, scan.origin_support)
            near = np.flatnonzero(scan.distances <= area.max() * _CORNER_FACTOR)
            extents = DIRECTIONS @ scan.points[near].T - scan.slack[near]
            touched = (extents <= area[..., None]).all(axis=1)
            if not touched.any():
                continue
            distances, normals = self._footprint.distance(scan.points[near])
            if scope.approached_only:
                touched &= _approach_speeds(wanted, scan.points[near], normals) > 1e-9
            nearest = np.where(touched, distances, np.inf).argmin(axis=1)
            for row in np.flatnonzero(touched.any(axis=1)):
                index = nearest[row]
                found[row] = found[row] or _describe(scan, near[index], distances[index])
        if not any(scan.original.covers_everything for scan in self._moved):
            self._check_unseen_space(planar, wanted, found)
        return found

    def stopping_area(self, motion: SpeedBounds) -> Floats:
        """Return the support function of all that the one `motion` can cover."""
        supports = swept_supports(self._footprint, self._planar(motion, first_step=1))
        return np.asarray(supports[0].max(axis=0))

    def returns(self) -> Floats:
        """Return the returns of all scans, [count, 2], in the present frame of the base."""
        return np.concatenate([scan.points[scan.is_return] for scan in self._moved])

    def _planar(self, motions: SpeedBounds, first_step: int = 0) -> SpeedBounds:
        low, high, steps_s = (each[:, first_step:] for each in motions)
        return SpeedBounds(low @ self._base.to_planar, high @ self._base.to_planar, steps_s)

    def _move(self, sensor: ObstacleSensor, scan: Scan, now_ns: int) -> _MovedScan:
        first_ns = scan.stamp_ns - scan.sweep_ns
        past = self._planar(self._base.past(first_ns, now_ns))
        # A ray may be newer than a step of the sweep, and that step's motion does not apply to it.
        in_sweep = past.steps_s.cumsum(axis=1) - past.steps_s < 2 * scan.sweep_ns / NS_PER_S
        past.low[in_sweep] = past.low[in_sweep].clip(max=0)
        past.high[in_sweep] = past.high[in_sweep].clip(min=0)
        moved = displacement(past)
        points, slack, is_return = scan.points, scan.slack, scan.is_return
        if len(scan.too_near) and not sensor.ignore:
            # Such an obstacle may be anywhere up to the robot's edge.
            distances, normals = self._footprint.distance(scan.too_near)
            on_edge = (scan.too_near - (distances[:, None] - 1e-6) * normals)[distances > 0]
            points, added = np.concatenate([points, on_edge]), np.ones(len(on_edge), np.bool_)
            slack, is_return = np.append(slack, 1e-3 * added), np.append(is_return, added)
        levers = np.hypot(*(points - scan.origin).T) + np.hypot(*scan.origin) + slack
        points, slack = moved.apply(points), slack + moved.turn_error * levers
        return _MovedScan(
            sensor,
            max(now_ns - first_ns, 0) / NS_PER_S,
            points,
            slack,
            np.hypot(*points.T) - slack * _CORNER_FACTOR,
            is_return,
            DIRECTIONS @ moved.apply(scan.origin),
            moved,
            scan,
        )

    def _with_vanishing_range(self, scan: Scan, supports: Floats, planar: SpeedBounds) -> Floats:
        """Add the zone about the sensor in which an obstacle would no longer be seen."""
        radius = scan.vanishing_range
        if not radius or self._footprint.distance(scan.origin[None])[0][0] + radius <= 0:
            return supports
        return np.maximum(supports, swept_supports(Footprint(scan.origin[None], radius), planar))

    def _growth(self, scan: _MovedScan, planar: SpeedBounds, scope: Scope) -> Floats:
        """Return how far an obstacle can have come by each step in which it must not be touched."""
        problem, age_s = self._problem, scan.age_s
        if scope.oldest_scans:
            age_s = max(scan.sensor.max_gap - problem.max_gap, 0) + problem.latency
            age_s += 2 * scan.original.sweep_ns / NS_PER_S
        top_speeds = self._footprint.top_speed(*np.moveaxis(planar.largest, 2, 0))
        too_fast = top_speeds > self._settings.contact_speed
        times_s = age_s + planar.steps_s.cumsum(axis=1)
        return np.asarray(scan.sensor.speed * times_s * too_fast)[..., None]

    def _check_unseen_space(
        self, planar: SpeedBounds, wanted: Floats, found: list[Obstruction | None]
    ) -> None:
        """Add to `found` the motions that drive into space that no scan covers."""
        speeds, largest = np.hypot(wanted[:, 0], wanted[:, 1]), planar.largest
        ways = (np.hypot(largest[..., 0], largest[..., 1]) * planar.steps_s).sum(axis=1)
        turns = np.sign(wanted[:, 2]) * (largest[..., 2] * planar.steps_s).sum(axis=1)
        step = min(scan.sensor.min_width for scan in self._moved) / 2
        scans = [(scan.original, scan.motion) for scan in self._moved]

        @cache
        def covered(angle: float, only_in_view: bool) -> float:
            direction = np.array([np.cos(angle), np.sin(angle)])
            return covered_distance(
                self._footprint, scans, direction, ways.max(), step, only_in_view=only_in_view
            )

        for row in np.flatnonzero(speeds > self._settings.blind_speed):
            angle = round(float(np.arctan2(wanted[row, 1], wanted[row, 0])), 6)
            # On an arc, the robot also heads along the chord.
            chord = angle + round(float(turns[row]) / 2, 1)
            if not found[row] and (
                ways[row] > covered(angle, False)
                or (chord != angle and ways[row] > covered(chord, True))
            ):
                cause = f"no scan covers the space {_side(wanted[row])}, so `blind_speed` applies"
                found[row] = Obstruction("", cause)


def _approach_speeds(commands: Floats, points: Floats, normals: Floats) -> Floats:
    """Return how fast each of the planar `commands` brings the footprint nearer to each point."""
    levers = points[:, 0] * normals[:, 1] - points[:, 1] * normals[:, 0]
    return np.asarray(commands[:, :2] @ normals.T + commands[:, 2:] * levers)


def _side(vector: Floats) -> str:
    return _SIDES[round(float(np.arctan2(vector[1], vector[0])) / (np.pi / 2)) % 4]


def _describe(scan: _MovedScan, index: int, distance: float) -> Obstruction:
    name, side = scan.sensor.name, _side(scan.points[index])
    if distance <= 0:
        advice = "if it is a part of the robot, set `ignore`"
        return Obstruction(name, f"{name}: a return inside the footprint, {side}; {advice}")
    what = "an obstacle" if scan.is_return[index] else "the end of its range"
    return Obstruction(name, f"{name}: {what} {distance:.2f} m {side}", f"{name}: {what} {side}")
