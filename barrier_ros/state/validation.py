"""Values that make no good sample: invalid ones, frozen ones, and harmful ones left out."""

import math
from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem
from barrier_ros.state.sample import Sample

NOT_FINITE = "not finite"


class DropoutTolerance:
    """Decides which invalid readings are skipped. Past `max_gap` they are faults all the same."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # The stamp and the arrival of the last valid reading, or else of the first invalid one.
        self._since: dict[tuple[int, ...], tuple[int, int]] = {}

    def skip_cause(self, axes: Sequence[int], values: Sequence[float], lost: str) -> str:
        """Why a reading may be skipped, if it may. `lost` is what its message says of itself."""
        problem = self._problem
        if lost or problem.invalid != "skip" or all(map(math.isfinite, values)):
            return "" if problem.invalid == "violation" else lost
        state = np.full((1, len(problem.variables)), np.nan)
        state[0, list(axes)] = values
        for region in problem.alarm_regions.values():
            if np.isfinite(state[0, list(region.axes)]).all() and region.contains(state)[0]:
                return ""
        return NOT_FINITE

    def record_valid(self, axes: tuple[int, ...], stamp_ns: int, receive_ns: int) -> None:
        self._since[axes] = stamp_ns, receive_ns

    def tolerates(self, axes: tuple[int, ...], stamp_ns: int, receive_ns: int) -> bool:
        last_ns, heard_ns = self._since.setdefault(axes, (stamp_ns, receive_ns))
        # A lost sensor may stop its stamps too.
        lasted_ns = stamp_ns - last_ns if stamp_ns > last_ns > 0 else receive_ns - heard_ns
        return abs(lasted_ns) <= self._problem.max_gap_ns


class FrozenValueCheck:
    """Follows samples, and tells of each variable that stays the same past its `max_frozen`."""

    def __init__(self, problem: Problem) -> None:
        self._limits = [
            (
                axis,
                to_ns(v.max_frozen) + STAMP_TOLERANCE_NS,
                Finding.of(Code.FROZEN_VALUE, name=v.name, seconds=v.max_frozen),
            )
            for axis, v in enumerate(problem.variables)
            if v.max_frozen
        ]
        self._since: dict[int, tuple[float, int]] = {}

    def flaw(self, stamp_ns: int, state: Sequence[float]) -> Finding | None:
        found = None
        for axis, limit_ns, flaw in self._limits:
            value, since_ns = self._since.get(axis, (math.nan, 0))
            if state[axis] != value:
                self._since[axis] = state[axis], stamp_ns
            elif stamp_ns - since_ns > limit_ns:
                found = found or flaw
        return found

    def watch(self, samples: list[Sample]) -> list[Sample]:
        for index, sample in enumerate(samples if self._limits else ()):
            if sample.after_jump:
                self._since.clear()
            if not sample.dropped and (flaw := self.flaw(sample.stamp_ns, sample.state)):
                samples[index] = sample._replace(flaw=sample.flaw or flaw)
        return samples


def violation_in(problem: Problem, axes: Sequence[int], state: Sequence[float]) -> Finding | None:
    """The violation that these variables of a message would have been as a sample."""
    outside = False
    for axis in axes:
        variable = problem.variables[axis]
        if not math.isfinite(state[axis]):
            return Finding.of(Code.NOT_FINITE, name=variable.name)
        outside |= not (variable.angle or variable.low <= state[axis] <= variable.high)
    if any(axis in region.axes for region in problem.unsafe.values() for axis in axes):
        # Where other variables are unknown, it must be unsafe at both ends of their ranges.
        states = np.where(np.isfinite(state), state, [problem.low, problem.high])
        for name, region in problem.alarm_regions.items():
            if region.contains(states).all():
                return Finding.of(Code.UNSAFE_MESSAGE, name=name)
    return Finding.of(Code.LEAVES_DOMAIN) if outside and problem.on_exit == "violation" else None
