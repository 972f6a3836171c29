"""Checks for invalid values, frozen values, and violations in readings that are left out."""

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
    """Decides which invalid readings are skipped. A dropout longer than `max_gap` is a fault."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # The stamp and receive time of the last valid reading, or else of the first invalid one.
        self._since: dict[tuple[int, ...], tuple[int, int]] = {}

    def skip_cause(self, axes: Sequence[int], values: Sequence[float], reported: str) -> str:
        """Return why the `values` of the variables `axes` may be skipped, or "" if they may not.

        `reported` is the cause that the message itself gives for being invalid, if any.
        """
        problem = self._problem
        if reported or problem.invalid != "skip" or all(map(math.isfinite, values)):
            return "" if problem.invalid == "violation" else reported
        # Skipping must not hide that the finite values lie in an unsafe set.
        state = np.full((1, len(problem.variables)), np.nan)
        state[0, list(axes)] = values
        for region in problem.alarm_regions.values():
            if np.isfinite(state[0, list(region.axes)]).all() and region.contains(state)[0]:
                return ""
        return NOT_FINITE

    def record_valid(self, axes: tuple[int, ...], stamp_ns: int, receive_ns: int) -> None:
        """Note the stamp and the receive time of a valid reading of the variables `axes`."""
        self._since[axes] = stamp_ns, receive_ns

    def tolerates(self, axes: tuple[int, ...], stamp_ns: int, receive_ns: int) -> bool:
        """Return whether a dropout of `axes` has lasted at most `max_gap` at these times."""
        last_ns, last_receive_ns = self._since.setdefault(axes, (stamp_ns, receive_ns))
        # The stamps of a failed sensor may stop advancing too.
        lasted_ns = stamp_ns - last_ns if stamp_ns > last_ns > 0 else receive_ns - last_receive_ns
        return abs(lasted_ns) <= self._problem.max_gap_ns


class FrozenValueCheck:
    """Finds variables that keep exactly one value for longer than their `max_frozen`."""

    def __init__(self, problem: Problem) -> None:
        self._limits_ns = [
            (axis, variable, to_ns(variable.max_frozen) + STAMP_TOLERANCE_NS)
            for axis, variable in enumerate(problem.variables)
            if variable.max_frozen
        ]
        self._since: dict[int, tuple[float, int]] = {}  # each value, and its first stamp

    def flaw(self, stamp_ns: int, state: Sequence[float]) -> Finding | None:
        """Take the next `state`, and return a finding if a variable is frozen at `stamp_ns`."""
        found = None
        for axis, variable, limit_ns in self._limits_ns:
            value, since_ns = self._since.get(axis, (math.nan, 0))
            if state[axis] != value:
                self._since[axis] = state[axis], stamp_ns
            elif stamp_ns - since_ns > limit_ns and not found:
                seconds = variable.max_frozen
                found = Finding.of(Code.FROZEN_VALUE, name=variable.name, seconds=seconds)
        return found

    def flag(self, samples: list[Sample]) -> list[Sample]:
        """Give a flaw to those of the next `samples` that have a frozen value. Return the list."""
        for index, sample in enumerate(samples if self._limits_ns else ()):
            if sample.after_jump:
                self._since.clear()
            if not sample.dropped and (flaw := self.flaw(sample.stamp_ns, sample.state)):
                samples[index] = sample._replace(flaw=sample.flaw or flaw)
        return samples


def violation_in(problem: Problem, axes: Sequence[int], state: Sequence[float]) -> Finding | None:
    """Return the violation that the variables `axes` of `state` would be in a sample, or None."""
    outside = False
    for axis in axes:
        variable = problem.variables[axis]
        if not math.isfinite(state[axis]):
            return Finding.of(Code.NOT_FINITE, name=variable.name)
        outside |= not (variable.angle or variable.low <= state[axis] <= variable.high)
    if any(axis in region.axes for region in problem.unsafe.values() for axis in axes):
        # If other variables are unknown, the state must be unsafe at both ends of their ranges.
        states = np.where(np.isfinite(state), state, [problem.low, problem.high])
        for name, region in problem.alarm_regions.items():
            if region.contains(states).all():
                return Finding.of(Code.UNSAFE_MESSAGE, name=name)
    return Finding.of(Code.LEAVES_DOMAIN) if outside and problem.on_exit == "violation" else None
