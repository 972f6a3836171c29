"""Checks a run's samples against the declared bounds on its speed and its derivatives."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, first_true
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem, Variable
from barrier_ros.problem.sets.intervals import Interval

# To allow for rounding, a bound may be exceeded by a fraction of itself, and each value may be off
# by a fraction of its range. The proofs omit the latter, so it is capped at a fraction of a step.
RATE_TOLERANCE = 1e-3
_RANGE_TOLERANCE = 1e-5
STEP_TOLERANCE = 0.01
# A step is reported as a jump if it is this many times as long as the bound allows.
_JUMP_FACTOR = 5


@dataclass(frozen=True)
class BoundViolation:
    """A sample that contradicts a declared or estimated bound."""

    index: int  # the sample, within the block that was fed
    setting: str  # as the problem file spells it
    seen: float  # the value that exceeds the bound
    bound: float
    description: str = ""  # describes the motion where `seen` alone would say little

    @property
    def of_dynamics(self) -> bool:
        """Whether the bound is one of the problem's `dynamics`."""
        return self.setting.startswith("dynamics.")

    @property
    def finding(self) -> Finding:
        """This violation as a finding."""
        motion = self.description or f"reaches {self.seen:.6g}"
        return Finding.of(
            Code.EXCEEDS_BOUND, motion=motion, setting=self.setting, bound=self.bound
        ).at(self.index)

    def __str__(self) -> str:
        return self.finding.text


def _unit(variable: Variable) -> str:
    if variable.unit:
        return variable.unit_suffix
    if variable.angle:
        return " rad"
    return " m" if re.search(r"(position|translation|point)\.[xyz]$", variable.field or "") else ""


@lru_cache(maxsize=4)
def value_slack(problem: Problem) -> Floats:
    """Return how far each variable's recorded value may be from the true one."""
    rates = np.where(np.isfinite(problem.max_rates), problem.max_rates, 0.0)
    timing = rates * STAMP_TOLERANCE_NS / NS_PER_S
    rounding = _RANGE_TOLERANCE * (problem.high - problem.low) + timing
    cap = STEP_TOLERANCE * problem.max_rates * problem.longest_step
    return np.asarray(problem.errors + np.minimum(rounding, cap))


def _cusum(before: Floats, gains: Floats) -> Floats:
    """Return, at each step, the largest sum of `gains` since any earlier step.

    `before` is the last row of the result for the previous block.
    """
    total = before + gains.cumsum(axis=0)
    return np.asarray(total - np.minimum.accumulate(np.minimum(total, 0.0), axis=0))


class MotionCheck:
    """Checks each `derivative` between all pairs of samples, and the range of a speed that brakes.

    No run shows a stop by the monitor, so no run can refute the declared `braking` itself.
    """

    def __init__(self, problem: Problem, slack: Floats) -> None:
        assert problem.motion
        self._problem, self._motion, self._slack = problem, problem.motion, slack
        self._excesses = {axis: np.zeros(2) for axis in self._motion.derivatives}

    def feed(self, steps_s: Floats, moves: Floats, states: Floats) -> list[BoundViolation]:
        """Return the first violation of each bound in the `moves` that lead to `states`."""
        problem, motion, slack = self._problem, self._motion, self._slack
        rates = problem.max_rates * (1 + RATE_TOLERANCE)
        found = []
        with np.errstate(all="ignore"):
            # During a step the true state is within this of the middle of its two samples.
            middle, reach = states - moves / 2, slack + rates * steps_s[:, None] / 2
            boxes = dict(enumerate(map(Interval, (middle - reach).T, (middle + reach).T)))
            for axis, derivative in motion.derivatives.items():
                low, high = derivative.bounds(boxes, rates[axis])
                gains = [moves[:, axis] - high * steps_s, low * steps_s - moves[:, axis]]
                excesses = _cusum(self._excesses[axis], np.column_stack(gains))
                self._excesses[axis] = excesses[-1]
                if (index := first_true(excesses.max(axis=1) > 2 * slack[axis])) is not None:
                    name = problem.names[axis]
                    text = f"has a rate of change of {name} that differs from {derivative.text}"
                    setting = f"state.{name}.derivative_error"
                    found.append(BoundViolation(index, setting, np.inf, derivative.error, text))
        for axis in motion.braking:
            for sign, limit in ((1, problem.high[axis]), (-1, problem.low[axis])):
                out_of_range = sign * (states[:, axis] - limit) > slack[axis]
                if (index := first_true(out_of_range)) is not None:
                    setting = f"the end of state.{problem.names[axis]}.range"
                    found.append(
                        BoundViolation(index, setting, float(states[index, axis]), float(limit))
                    )
        return found


class SpeedCheck:
    """Checks the speed of one run, whose finite samples come in blocks with rising stamps.

    Each variable is checked between all pairs of samples. If only single steps were checked, the
    allowance for `error` would hide a robot that is steadily too fast.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        slack = 2 * value_slack(problem)
        self._step_slack = float(np.linalg.norm(slack))
        # Each bounded variable has two columns: one for rising and one for falling.
        bounded = np.flatnonzero(np.isfinite(problem.max_rates))
        self._axes = np.tile(bounded, 2)
        self._signs = np.repeat([1.0, -1.0], len(bounded))
        self._rates = problem.max_rates[self._axes] * (1 + RATE_TOLERANCE)
        self._slack = slack[self._axes]
        self._motion = MotionCheck(problem, slack / 2) if problem.motion else None
        self._last: tuple[Ints, Floats] | None = None
        # How much further each column has moved than its bound allows, and over how many seconds.
        self._excess = np.zeros(len(self._axes))
        self._excess_s = np.zeros(len(self._axes))

    def feed(self, stamps_ns: Ints, states: Floats) -> BoundViolation | None:
        """Take the run's next samples, and return the first that exceeds a bound, or None."""
        if not len(self._axes) or not len(stamps_ns):
            return None
        last_stamp, last_state = self._last or (stamps_ns[:1], states[:1])
        self._last = stamps_ns[-1:].copy(), states[-1:].copy()
        steps_s = (stamps_ns - np.concatenate([last_stamp, stamps_ns[:-1]])) / NS_PER_S
        moves = self._problem.difference(states, np.concatenate([last_state, states[:-1]]))
        found = [self._variable_excess(steps_s, moves), self._norm_excess(steps_s, moves)]
        if self._motion:
            found += self._motion.feed(steps_s, moves, states)
        return min(filter(None, found), key=lambda excess: excess.index, default=None)

    def _variable_excess(self, steps_s: Floats, moves: Floats) -> BoundViolation | None:
        gains = moves[:, self._axes] * self._signs - steps_s[:, None] * self._rates
        excess = _cusum(self._excess, gains)
        elapsed = steps_s.cumsum()[:, None]
        since = np.maximum.accumulate(np.where(excess > 0, -self._excess_s, elapsed), axis=0)
        excess_s = elapsed - since
        self._excess, self._excess_s = excess[-1], excess_s[-1]
        over = excess > self._slack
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
            + float(excess[index, column]) / max(float(excess_s[index, column]), 1e-9),
            float(self._problem.max_rates[axis]),
            jump if size > _JUMP_FACTOR * allowed + self._slack[column] else "",
        )

    def _norm_excess(self, steps_s: Floats, moves: Floats) -> BoundViolation | None:
        if self._problem.dynamics is None:
            return None
        bound = self._problem.dynamics.max_speed
        lengths = np.sqrt((moves * moves).sum(axis=1))
        over = lengths > bound * (1 + RATE_TOLERANCE) * steps_s + self._step_slack
        if (index := first_true(over)) is None:
            return None
        return BoundViolation(
            index, "dynamics.max_speed", float(lengths[index] / steps_s[index]), bound
        )


def lipschitz_excess(problem: Problem, stamps_ns: Ints, states: Floats) -> BoundViolation | None:
    """Return the first change of velocity that the problem's `dynamics` rule out, or None.

    Only the tightening under `rate` rests on the Lipschitz bound, so nothing else is checked.
    """
    if problem.condition != "rate" or problem.tightening == "none":
        return None
    if problem.dynamics is None or not problem.dynamics.max_speed or len(stamps_ns) < 3:
        return None
    steps_s = np.diff(stamps_ns) / NS_PER_S
    velocities = problem.difference(states[1:], states[:-1]) / steps_s[:, None]
    uncertainty = 2 * float(np.linalg.norm(value_slack(problem))) / steps_s
    change = (
        np.linalg.norm(np.diff(velocities, axis=0), axis=1) - uncertainty[1:] - uncertainty[:-1]
    )
    # Velocities of adjacent steps differ by at most lipschitz·max_speed times the mean step.
    seen = change / (problem.dynamics.max_speed * (steps_s[1:] + steps_s[:-1]) / 2)
    over = seen > problem.dynamics.lipschitz * (1 + RATE_TOLERANCE)
    if (index := first_true(over)) is None:
        return None
    return BoundViolation(
        index + 2, "dynamics.lipschitz", float(seen[index]), problem.dynamics.lipschitz
    )
