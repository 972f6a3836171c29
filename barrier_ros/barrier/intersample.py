"""Bounds how the state moves between two samples, and so how far dB/dt can exceed its mean.

This is the `local` tightening d, whose proof is in docs/guarantee.md. Lengths are in physical
units, with each angle as its cosine and sine. `moves` are the measured changes [steps, features] in
those units, and `steps_s` are the steps' durations in seconds. Training and proof share the
formulas: `xp` is numpy or torch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.barrier.mlp import Array, TanhNetwork, length, peak_curvature_input
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, value_slack

# Larger inputs are clipped, as subnormal numbers are slow. Here tanh' and tanh'' are below 1e-33.
_MAX_TANH_INPUT = 40.0
_MIN_DIVISOR = 1e-3  # A smaller one would magnify rounding errors.


def _acceleration_gain(problem: Problem) -> float:
    """Return the largest ratio of acceleration to speed. An angle's circle adds its rate."""
    assert problem.dynamics is not None
    turning = min(problem.max_rates[problem.angles].max(initial=0.0), problem.dynamics.max_speed)
    return problem.dynamics.lipschitz + float(turning)


def speed_bounds(problem: Problem, moves: Floats, steps_s: Floats) -> Floats:
    """Return a bound on the speed throughout each step, given its `moves` and `steps_s`."""
    assert problem.dynamics is not None
    declared = min(problem.dynamics.max_speed, float(np.linalg.norm(problem.max_rates)))
    mean = (length(moves) + 2 * np.linalg.norm(problem.errors)) / steps_s
    # The top speed S exceeds the mean speed by at most the acceleration gain · S · Δt / 2.
    divisor = 1 - _acceleration_gain(problem) * steps_s / 2
    speeds = np.where(divisor > _MIN_DIVISOR, mean / np.maximum(divisor, _MIN_DIVISOR), np.inf)
    return np.asarray(np.minimum(speeds, declared))


def exceeds_acceleration_bound(problem: Problem, moves: Floats, steps_s: Floats) -> bool:
    """Return whether a run accelerates more than its own speed allows, as after a new command."""
    return _refutes_bounds(problem, moves, steps_s, speed_bounds(problem, moves, steps_s))


def _refutes_bounds(problem: Problem, moves: Floats, steps_s: Floats, bounds: Floats) -> bool:
    noise = 2 * np.linalg.norm(value_slack(problem)) / steps_s
    speeds = (1 + RATE_TOLERANCE) * bounds + noise
    allowed = _acceleration_gain(problem) * speeds * steps_s / 2 + noise
    changes = length(np.diff(moves / steps_s[:, None], axis=0))
    return bool((changes > allowed[1:] + allowed[:-1]).any())


def top_speeds(problem: Problem, moves: Floats, steps_s: Floats) -> Floats:
    """Return `speed_bounds` for the steps of one run, or `max_speed` if the run refutes them."""
    assert problem.dynamics is not None
    bounds = speed_bounds(problem, moves, steps_s)
    if _refutes_bounds(problem, moves, steps_s, bounds):
        # The norm of the max_rates would be too small, because a run's acceleration is checked
        # only against lipschitz · max_speed.
        return np.full(len(steps_s), problem.dynamics.max_speed)
    return bounds


def tanh_slope(inputs: Array, xp: Any = np) -> Array:
    """Return tanh' at `inputs`, without the cancellation that 1 - tanh² has far from 0."""
    decay = xp.exp(-2 * abs(inputs).clip(max=_MAX_TANH_INPUT))
    return 4 * decay / (1 + decay) ** 2


@dataclass(frozen=True, eq=False)
class StepMotion:
    """What is known about the true path during each of some steps. It does not depend on B."""

    gain: Array  # [features], per physical unit
    rates: Array  # [features]: each one's max_rate
    errors: Array  # [features]
    middle: Array  # [steps, features]: the mean of the two samples' features
    velocity: Array  # [steps, features]: the measured mean
    seconds: Array  # [steps, 1]
    speed: Array  # [steps, 1]: a bound on the speed throughout the step
    velocity_spread: Array  # [steps, 1]: how far the velocity can be from its true mean
    error: float  # the norm of the errors
    xp: Any

    @classmethod
    def of(cls, problem: Problem, gain: Array, steps: Array, xp: Any = np) -> "StepMotion":
        """Return the motion on `steps`, the rows of a `step_table`, for features with `gain`."""
        size, repeats = len(gain), 1 + problem.angles
        before, after = steps[:, :size], steps[:, size : 2 * size]
        seconds, speed = steps[:, 2 * size, None], steps[:, 2 * size + 1, None]
        return cls(
            gain=gain,
            rates=xp.asarray(np.repeat(problem.max_rates, repeats)),
            errors=xp.asarray(np.repeat(problem.errors, repeats)),
            middle=(before + after) / 2,
            velocity=(after - before) / gain / seconds,
            seconds=seconds,
            speed=speed,
            velocity_spread=_acceleration_gain(problem) * speed * seconds / 2,
            error=float(np.linalg.norm(problem.errors)),
            xp=xp,
        )

    def _measurement_error(self, vectors: Array) -> Array:
        """Return the most that a sample's error can add to its dot product with each vector."""
        return self.xp.minimum(length(vectors) * self.error, abs(vectors) @ self.errors)

    def velocity_error_bound(self, vectors: Array) -> Array:
        """Return a bound on vector · (true velocity - measured mean velocity).

        It is the better of the bounds from a ball and from a box. `vectors` is [count, features] or
        [steps, count, features], and the result is [steps, count].
        """
        by_ball, by_box = self.velocity_spread * length(vectors), 2 * abs(vectors) @ self.rates
        bound = self.xp.minimum(by_ball, by_box)
        return bound + 2 * self._measurement_error(vectors) / self.seconds if self.error else bound

    def curvature_term(self, hidden: Array, bias: Array) -> Array:
        """Return [steps, units]: what each unit's curvature adds to d, per unit of output weight.

        `hidden` and `bias` are the units' weights, as in `TanhNetwork`.
        """
        xp, weights = self.xp, hidden.T * self.gain
        deviation = self.velocity_error_bound(weights)
        # These bound how fast each unit's input changes, and how far it gets from the middle's.
        input_rate = xp.minimum(self.speed * length(weights), abs(weights) @ self.rates)
        input_rate = xp.minimum(input_rate, abs(self.velocity @ weights.T) + deviation)
        travel = input_rate * (self.seconds / 2)
        reach = travel + self._measurement_error(weights)
        peak = peak_curvature_input(self.middle @ hidden + bias, reach, xp)
        decay = xp.exp(-2 * peak.clip(max=_MAX_TANH_INPUT))
        base = 1 + decay
        curvature = 8 * decay * (1 - decay) / (base * base * base)
        return curvature * (reach * deviation + travel * input_rate)

    def gradients(self, network: TanhNetwork) -> Array:
        """Return [steps, features]: the gradient of `network` at the middle of each step."""
        slopes = tanh_slope(self.middle @ network.hidden + network.bias, self.xp)
        return ((slopes * network.out) @ network.hidden.T + network.skip) * self.gain

    def tightening(self, network: TanhNetwork) -> Array:
        """Return the tightening d of `network` on each step."""
        linear = self.velocity_error_bound(self.gradients(network)[:, None])[:, 0]
        return linear + self.curvature_term(network.hidden, network.bias) @ abs(network.out)
