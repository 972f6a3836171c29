"""Checks samples against the declared speed bounds, for synthesis and the monitor alike."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, first_true
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem, Variable
from barrier_ros.problem.sets.intervals import Interval

# The rounding tolerance: a bound may be passed by a share of itself, and each value may be off by
# a share of its range. The proofs do not carry that, so it is capped at a share of one step.
RATE_TOLERANCE = 1e-3
_RANGE_TOLERANCE = 1e-5
STEP_TOLERANCE = 0.01
_JUMP = 5  # times as long as the bound allows


@dataclass(frozen=True)
class BoundViolation:
    index: int  # the sample, within the block that was fed
    setting: str  # as the problem file spells it
    seen: float
    bound: float

    jump: str = ""  # in place of `seen`, where that would say little

    @property
    def of_dynamics(self) -> bool:
        return self.setting.startswith("dynamics.")

    @property
    def finding(self) -> Finding:
        motion = self.jump or f"reaches {self.seen:.6g}"
        return Finding.of(
            Code.EXCEEDS_BOUND, motion=motion, setting=self.setting, bound=self.bound
        ).at(self.index)

    def __str__(self) -> str:
        return self.finding.text


def _unit(variable: Variable) -> str:
    if variable.angle:
        return " rad"
    return " m" if re.search(r"(position|translation|point)\.[xyz]$", variable.field or "") else ""


@lru_cache(maxsize=4)
def value_slack(problem: Problem) -> Floats:
    """How far each recorded value may lie from the true one."""
    rates = np.where(np.isfinite(problem.max_rates), problem.max_rates, 0.0)
    timing = rates * STAMP_TOLERANCE_NS / NS_PER_S
    rounding = _RANGE_TOLERANCE * (problem.high - problem.low) + timing
    cap = STEP_TOLERANCE * problem.max_rates * problem.longest_step
    return np.asarray(problem.errors + np.minimum(rounding, cap))


def _leads(before: Floats, gains: Floats) -> Floats:
    """At each step, the most that the gains add up to since any earlier one."""
    total = before + gains.cumsum(axis=0)
    return np.asarray(total - np.minimum.accumulate(np.minimum(total, 0.0), axis=0))


class MotionCheck:
    """Checks each `derivative` between all pairs of samples, and the range of a speed that brakes.

    No run shows a stop, so none can refute how hard the robot brakes.
    """

    def __init__(self, problem: Problem, slack: Floats) -> None:
        assert problem.motion
        self._problem, self._motion, self._slack = problem, problem.motion, slack

    def restart(self) -> None:
        self._leads = {axis: np.zeros(2) for axis in self._motion.derivatives}

    def feed(self, steps_s: Floats, moves: Floats, states: Floats) -> list[BoundViolation | None]:
        problem, motion, slack = self._problem, self._motion, self._slack
        rates = problem.max_rates * (1 + RATE_TOLERANCE)
        found: list[BoundViolation | None] = []
        with np.errstate(all="ignore"):
            # During a step the true state is within this of the middle of its two samples.
            middle, reach = states - moves / 2, slack + rates * steps_s[:, None] / 2
            boxes = dict(enumerate(map(Interval, (middle - reach).T, (middle + reach).T)))
            for axis, derivative in motion.derivatives.items():
                low, high = derivative.bounds(boxes, rates[axis])
                gains = [moves[:, axis] - high * steps_s, low * steps_s - moves[:, axis]]
                leads = _leads(self._leads[axis], np.column_stack(gains))
                self._leads[axis] = leads[-1]
                if (index := first_true(leads.max(axis=1) > 2 * slack[axis])) is not None:
                    name = problem.names[axis]
                    seen = f"has {name} change otherwise than by {derivative.text}"
                    setting = f"state.{name}.derivative_error"
                    found.append(BoundViolation(index, setting, np.inf, derivative.error, seen))
        for axis in motion.braking:
            for sign, limit in ((1, problem.high[axis]), (-1, problem.low[axis])):
                if (
                    index := first_true(sign * (states[:, axis] - limit) > slack[axis])
                ) is not None:
                    setting = f"the end of state.{problem.names[axis]}.range"
                    found.append(
                        BoundViolation(index, setting, float(states[index, axis]), float(limit))
                    )
        return found


class SpeedCheck:
    """Follows one run, fed in blocks of finite samples with rising stamps.

    Each variable is checked between all pairs of samples: on single steps, the allowance for
    `error` would hide a robot that is steadily too fast.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        slack = 2 * value_slack(problem)
        self._step_slack = float(np.linalg.norm(slack))
        # Columns are the bounded variables, rising and then falling.
        bounded = np.flatnonzero(np.isfinite(problem.max_rates))
        self._axes = np.tile(bounded, 2)
        self._signs = np.repeat([1.0, -1.0], len(bounded))
        self._rates = problem.max_rates[self._axes] * (1 + RATE_TOLERANCE)
        self._slack = slack[self._axes]
        self._motion = MotionCheck(problem, slack / 2) if problem.motion else None
        self.restart()

    def restart(self) -> None:
        """Forget the samples so far."""
        self._last: tuple[Ints, Floats] | None = None
        # How far each column has run ahead of its bound, and for how long.
        self._lead = np.zeros(len(self._axes))
        self._lead_s = np.zeros(len(self._axes))
        if self._motion:
            self._motion.restart()

    def feed(self, stamps_ns: Ints, states: Floats) -> BoundViolation | None:
        """The first sample of the block that is too fast, if any. Restart after one."""
        if not len(self._axes) or not len(stamps_ns):
            return None
        last_stamp, last_state = self._last or (stamps_ns[:1], states[:1])
        self._last = stamps_ns[-1:].copy(), states[-1:].copy()
        steps_s = (stamps_ns - np.concatenate([last_stamp, stamps_ns[:-1]])) / NS_PER_S
        moves = self._problem.difference(states, np.concatenate([last_state, states[:-1]]))
        found = [self._variable_excess(steps_s, moves), self._norm_excess(steps_s, moves)]
        found += self._motion.feed(steps_s, moves, states) if self._motion else []
        return min(filter(None, found), key=lambda excess: excess.index, default=None)

    def _variable_excess(self, steps_s: Floats, moves: Floats) -> BoundViolation | None:
        gains = moves[:, self._axes] * self._signs - steps_s[:, None] * self._rates
        lead = _leads(self._lead, gains)
        elapsed = steps_s.cumsum()[:, None]
        since = np.maximum.accumulate(np.where(lead > 0, -self._lead_s, elapsed), axis=0)
        lead_s = elapsed - since
        self._lead, self._lead_s = lead[-1], lead_s[-1]
        over = lead > self._slack
        if not over.any():
            return None
        index, column = np.argwhere(over)[0]
        axis = self._axes[column]
        variable = self._problem.variables[axis]
        declared = variable.max_rate is not None
        size, allowed = abs(moves[index, axis]), steps_s[index] * self._rates[column]
        length = f"{float(f'{size:.2g}'):g}{_unit(variable)}"
        jump = f"has a jump of {length} in one step of {steps_s[index]:.2g} s"
        return BoundViolation(
            int(index),
            f"state.{variable.name}.max_rate" if declared else "dynamics.max_speed",
            float(self._rates[column])
            + float(lead[index, column]) / max(float(lead_s[index, column]), 1e-9),
            float(self._problem.max_rates[axis]),
            jump if size > _JUMP * allowed + self._slack[column] else "",
        )

    def _norm_excess(self, steps_s: Floats, moves: Floats) -> BoundViolation | None:
        if self._problem.dynamics is None:
            return None
        bound = self._problem.dynamics.max_speed
        lengths = np.sqrt((moves * moves).sum(axis=1))
        over = lengths > bound * (1 + RATE_TOLERANCE) * steps_s + self._step_slack
        if not over.any():
            return None
        index = int(over.argmax())
        return BoundViolation(
            index, "dynamics.max_speed", float(lengths[index] / steps_s[index]), bound
        )


def lipschitz_excess(problem: Problem, stamps_ns: Ints, states: Floats) -> BoundViolation | None:
    """The first change of velocity that no f within the problem's `dynamics` can make."""
    if problem.dynamics is None or not problem.dynamics.max_speed or len(stamps_ns) < 3:
        return None
    steps_s = np.diff(stamps_ns) / NS_PER_S
    velocities = problem.difference(states[1:], states[:-1]) / steps_s[:, None]
    blur = 2 * float(np.linalg.norm(value_slack(problem))) / steps_s
    change = np.linalg.norm(np.diff(velocities, axis=0), axis=1) - blur[1:] - blur[:-1]
    # Mean velocities of neighbouring steps differ by at most L_f·M_f times the mean step.
    seen = change / (problem.dynamics.max_speed * (steps_s[1:] + steps_s[:-1]) / 2)
    over = seen > problem.dynamics.lipschitz * (1 + RATE_TOLERANCE)
    if not over.any():
        return None
    index = int(over.argmax())
    return BoundViolation(
        index + 2, "dynamics.lipschitz", float(seen[index]), problem.dynamics.lipschitz
    )
