"""The left side of the `rate` condition: the slope of B on a step, plus the tightening d."""

from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.certificate.features import Features
from barrier_ros.certificate.layer import Array, Layer
from barrier_ros.problem.model import Problem
from barrier_ros.runs.accounting import Account


def step_table(features: Features, account: Account) -> Floats:
    """A row a step: the features before, the features after, and the seconds between."""
    samples = features(account.states)
    return np.column_stack([samples[:-1], samples[1:], np.diff(account.stamps_ns) / NS_PER_S])


def norm_bounds(problem: Problem) -> tuple[float, float]:
    """M_B and L_B of `fixed`. The condition ignores B's scale, so only their ratio matters."""
    diameter = float(np.linalg.norm(problem.high - problem.low))
    return 1.0, 1 / diameter + float(problem.angles.any())


def _with_angles(problem: Problem, gradient: Array, hessian: Array) -> tuple[Array, Array]:
    # (cos, sin) has speed 1 and curvature 1, so the chain rule adds the gradient to the Hessian.
    return gradient, hessian + gradient if problem.angles.any() else hessian


def norm_share(problem: Problem, gain: Array, layer: Layer, xp: Any = np) -> Array:
    """The size of the weights against the bounds of `fixed`. Exported weights have 1."""
    gradient, hessian = _with_angles(problem, *layer.derivatives_everywhere(gain))
    gradient_bound, hessian_bound = norm_bounds(problem)
    return xp.maximum(gradient / gradient_bound, hessian / hessian_bound)


def tightening(
    problem: Problem, gain: Array, layer: Layer, middle: Array, steps_s: Array, xp: Any = np
) -> Array:
    """d for steps of `steps_s` seconds whose features have the mean `middle`."""
    error = float(np.linalg.norm(problem.errors))
    if problem.tightening == "none" or problem.dynamics is None:
        return 2 * layer.derivatives_everywhere(gain)[0] * error / steps_s
    speed, lipschitz = problem.dynamics.max_speed, problem.dynamics.lipschitz
    span: Array = problem.longest_step
    if problem.tightening == "local":
        span = steps_s / 2
        on_balls = layer.derivatives_on_balls(gain, middle, speed * span + error, xp)
        gradient, hessian = _with_angles(problem, *on_balls)
    elif problem.tightening == "global":
        gradient, hessian = _with_angles(problem, *layer.derivatives_everywhere(gain))
    else:
        share = norm_share(problem, gain, layer, xp)
        gradient, hessian = (share * bound for bound in norm_bounds(problem))
    return span * speed * (gradient * lipschitz + speed * hessian) + 2 * gradient * error / steps_s


def tightened_slopes(
    problem: Problem, gain: Array, layer: Layer, steps: Array, xp: Any = np
) -> Array:
    """For each row of a step table, a bound on dB/dt over the whole step."""
    before, after, steps_s = steps[:, : len(gain)], steps[:, len(gain) : -1], steps[:, -1]
    slopes = (layer(after, xp) - layer(before, xp)) / steps_s
    return slopes + tightening(problem, gain, layer, (before + after) / 2, steps_s, xp)
