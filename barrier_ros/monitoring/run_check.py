"""Judges the samples of one run against a certificate."""

from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, first_true
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.conditions import condition_excess
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.anomaly_attribution import explain_anomaly
from barrier_ros.monitoring.verdict import Status
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import SpeedCheck
from barrier_ros.runs.missions import deadline_ns, first_in_goal, is_mission

ARRIVED = "the mission has arrived"


class StatusChange(NamedTuple):
    sample: int  # within the block
    status: Status
    cause: str


def unsafe_entries(problem: Problem, states: Floats) -> list[StatusChange]:
    """The first sample in each warning margin and in each unsafe set, during a run or outside one.

    A set is judged wherever its own variables are finite.
    """
    findings = []
    for name, region in problem.alarm_regions.items():
        index = first_true(region.contains(states))
        if index is None or not np.isfinite(states[index, list(region.axes)]).all():
            continue
        if region is not problem.unsafe[name]:
            cause = f"the state is within {problem.margin_name} of the unsafe set '{name}'"
            findings.append(StatusChange(index, "ALARM", cause))
        if (index := first_true(problem.unsafe[name].contains(states))) is not None:
            findings.append(
                StatusChange(index, "ALARM", f"the state is in the unsafe set '{name}'")
            )
    return findings


class RunCheck:
    """Takes a run's finite samples in blocks of any size, with the same result."""

    def __init__(self, certificate: Certificate, start_ns: int) -> None:
        self._certificate = certificate
        self._problem = certificate.problem.current
        self._speed = SpeedCheck(self._problem)
        self._last: tuple[Ints, Floats] | None = None
        self._warning = ""  # of the first sample that broke the condition
        self.start_ns = start_ns
        self.ending = ""  # why the claim has run out, once it has
        self.overdue = False  # a mission that is past the horizon; it is watched until it ends

    def findings(
        self, stamps_ns: Ints, states: Floats, values: Floats
    ) -> tuple[int, list[StatusChange]]:
        """How many of the samples belong to the run, and the first with each kind of fault."""
        count, findings = self._cut(stamps_ns, states)
        stamps_ns, states, values = stamps_ns[:count], states[:count], values[:count]
        # The first sample of a run is compared with itself, a nanosecond earlier.
        last_stamp, last_value = self._last or (stamps_ns[:1] - 1, values[:1])
        self._last = stamps_ns[-1:], values[-1:]
        steps_ns = stamps_ns - np.concatenate([last_stamp, stamps_ns[:-1]])
        previous = np.concatenate([last_value, values[:-1]])

        if (index := first_true(steps_ns > self._problem.max_gap_ns)) is not None:
            gap_s, max_gap = steps_ns[index] / NS_PER_S, self._problem.max_gap
            cause = f"the stamps have a gap of {gap_s:.6g} s (max_gap {max_gap:.6g} s)"
            findings.append(StatusChange(index, "STALE", cause))
        if excess := self._speed.feed(stamps_ns, states):
            cause = (
                f"the speed is too high: the state {excess}"
                if excess.jump
                else f"the speed {excess}"
            )
            findings.append(StatusChange(excess.index, "ALARM", cause))
        if (index := first_true(values >= self._certificate.unsafe_min)) is not None:
            cause = f"B has reached γ = {self._certificate.unsafe_min:.6g}, its unsafe level"
            findings.append(StatusChange(index, "ALARM", cause))
        broken = condition_excess(self._certificate, values, previous, steps_ns / NS_PER_S) > 0
        if (index := first_true(np.asarray(broken))) is not None:
            self._warning = self._warning or self._why(states[index], values[index])
            findings.append(StatusChange(index, "WARNING", self._warning))
        return count, findings

    def _why(self, state: Floats, value: float) -> str:
        if self._problem.condition == "rate":
            return "B rises faster than the certificate allows"
        # In a margin B says nothing of the envelope.
        reason = (
            ""
            if value >= self._certificate.unsafe_min
            else explain_anomaly(self._certificate, state)
        )
        return f"B is above 0: {reason}" if reason else "B is above 0"

    def _cut(self, stamps_ns: Ints, states: Floats) -> tuple[int, list[StatusChange]]:
        """How many samples to judge. The one that reaches the horizon or leaves is the last."""
        problem, count, findings = self._problem, len(stamps_ns), []
        horizon_ns = self.start_ns + deadline_ns(problem)
        if is_mission(problem):
            if (index := first_in_goal(problem, states)) is not None:
                count, self.ending = index + 1, ARRIVED
            if stamps_ns[count - 1] >= horizon_ns and not self.overdue:
                self.overdue, cause = (
                    True,
                    f"the run {Finding.of(Code.GOAL_TIMEOUT, horizon=problem.horizon)}",
                )
                findings.append(
                    StatusChange(int(stamps_ns.searchsorted(horizon_ns)), "WARNING", cause)
                )
        elif stamps_ns[-1] >= horizon_ns:
            count = int(stamps_ns.searchsorted(horizon_ns)) + 1
            self.ending = f"past the horizon of {problem.horizon:.6g} s"
        if (index := first_true(~problem.in_domain(states[:count]))) is None:
            return count, findings
        name = next(
            variable.name
            for variable, value in zip(problem.variables, states[index], strict=True)
            if not (variable.angle or variable.clock or variable.low <= value <= variable.high)
        )
        cause = f"{name} has left its range"
        if problem.on_exit == "violation":
            return count, [*findings, StatusChange(index, "ALARM", cause)]
        self.ending = cause
        return index + 1, [StatusChange(index, "UNCOVERED", cause)]
