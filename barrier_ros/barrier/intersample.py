"""How the state can move between two samples, and so how far dB/dt can rise above its mean.

This is the `local` tightening; docs/guarantee.md has the proof. Lengths are physical, with each
angle as its cosine and sine. Training and proof share the formulas: `xp` is numpy or torch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.barrier.mlp import PEAK_CURVATURE_INPUT, Array, TanhNetwork, length
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, value_slack

# Beyond this tanh' and tanh'' are taken as they are here, below 1e-33. Subnormal numbers are slow.
_FLAT = 40.0
_MIN_SHARE = 1e-3  # to divide by; a smaller one would magnify rounding


def _agility(problem: Problem) -> float:
    """The acceleration is at most this times the speed. An angle's circle adds its rate."""
    assert problem.dynamics is not None
    turning = min(problem.max_rates[problem.angles].max(initial=0.0), problem.dynamics.max_speed)
    return problem.dynamics.lipschitz + float(turning)


def speed_bounds(problem: Problem, moves: Floats, steps_s: Floats) -> Floats:
    """A bound on the speed all through each step, given its measured move."""
    assert problem.dynamics is not None
    declared = min(problem.dynamics.max_speed, float(np.linalg.norm(problem.max_rates)))
    mean = (length(moves) + 2 * np.linalg.norm(problem.errors)) / steps_s
    # The top speed S exceeds that of the mean velocity by no more than agility · S · Δt / 2.
    share = 1 - _agility(problem) * steps_s / 2
    speeds = np.where(share > _MIN_SHARE, mean / np.maximum(share, _MIN_SHARE), np.inf)
    return np.asarray(np.minimum(speeds, declared))


def exceeds_acceleration_bound(problem: Problem, moves: Floats, steps_s: Floats) -> bool:
    """Whether a run's velocity changes faster than its own speed allows, as after a command."""
    return _outruns(problem, moves, steps_s, speed_bounds(problem, moves, steps_s))


def _outruns(problem: Problem, moves: Floats, steps_s: Floats, bounds: Floats) -> bool:
    blur = 2 * np.linalg.norm(value_slack(problem)) / steps_s
    speeds = (1 + RATE_TOLERANCE) * bounds + blur
    allowed = _agility(problem) * speeds * steps_s / 2 + blur
    changes = length(np.diff(moves / steps_s[:, None], axis=0))
    return bool((changes > allowed[1:] + allowed[:-1]).any())


def top_speeds(problem: Problem, moves: Floats, steps_s: Floats) -> Floats:
    """For the steps of one run. A run that refutes the tighter bound gets `max_speed`."""
    assert problem.dynamics is not None
    bounds = speed_bounds(problem, moves, steps_s)
    if _outruns(problem, moves, steps_s, bounds):
        # Not the rates' norm: a run's acceleration is checked only against lipschitz · max_speed.
        return np.full(len(steps_s), problem.dynamics.max_speed)
    return bounds


def tanh_slope(inputs: Array, xp: Any = np) -> Array:
    """tanh', without the cancellation of 1 - tanh² far from 0."""
    decay = xp.exp(-2 * abs(inputs).clip(max=_FLAT))
    return 4 * decay / (1 + decay) ** 2


@dataclass(frozen=True, eq=False)
class StepMotion:
    """What is known of the true path on each of some steps, whatever B is."""

    gain: Array  # [features], per physical unit
    rates: Array  # [features]
    errors: Array  # [features]
    middle: Array  # [steps, features]: the mean of the two samples' features
    velocity: Array  # [steps, features]: the measured mean
    seconds: Array  # [steps, 1]
    speed: Array  # [steps, 1]
    drift: Array  # [steps, 1]: how far the velocity can be from its true mean
    error: float  # the norm of the errors
    xp: Any

    @classmethod
    def of(cls, problem: Problem, gain: Array, steps: Array, xp: Any = np) -> "StepMotion":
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
            drift=_agility(problem) * speed * seconds / 2,
            error=float(np.linalg.norm(problem.errors)),
            xp=xp,
        )

    def _misreading(self, vectors: Array) -> Array:
        """The most that a sample's error can add to its product with each vector."""
        return self.xp.minimum(length(vectors) * self.error, abs(vectors) @ self.errors)

    def velocity_error_bound(self, vectors: Array) -> Array:
        """The most that vector · (true velocity - measured mean) can be: by ball or by box.

        `vectors` is [count, features] or [steps, count, features]; the result is [steps, count].
        """
        doubt = self.xp.minimum(self.drift * length(vectors), 2 * abs(vectors) @ self.rates)
        return doubt + 2 * self._misreading(vectors) / self.seconds if self.error else doubt

    def curvature_term(self, hidden: Array, bias: Array) -> Array:
        """[steps, units]: what the curvature of each unit adds to d, for an output weight of 1."""
        xp, weights = self.xp, hidden.T * self.gain
        doubt = self.velocity_error_bound(weights)
        # How fast each unit's input can change, and how far it can get from the middle's.
        pace = xp.minimum(self.speed * length(weights), abs(weights) @ self.rates)
        pace = xp.minimum(pace, abs(self.velocity @ weights.T) + doubt)
        travel = pace * (self.seconds / 2)
        reach = travel + self._misreading(weights)
        # |tanh''| = 2·|tanh|·tanh' has one peak on each side of 0.
        distance = abs(self.middle @ hidden + bias)
        peak = xp.minimum((distance - reach).clip(min=PEAK_CURVATURE_INPUT), distance + reach)
        decay = xp.exp(-2 * peak.clip(max=_FLAT))
        grown = 1 + decay
        curvature = 8 * decay * (1 - decay) / (grown * grown * grown)
        return curvature * (reach * doubt + travel * pace)

    def gradients(self, layer: TanhNetwork) -> Array:
        """[steps, features]: ∇B at the middles."""
        slopes = tanh_slope(self.middle @ layer.hidden + layer.bias, self.xp)
        return ((slopes * layer.out) @ layer.hidden.T + layer.skip) * self.gain

    def tightening(self, layer: TanhNetwork) -> Array:
        """d on each step."""
        linear = self.velocity_error_bound(self.gradients(layer)[:, None])[:, 0]
        return linear + self.curvature_term(layer.hidden, layer.bias) @ abs(layer.out)
