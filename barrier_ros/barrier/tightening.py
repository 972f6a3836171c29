"""The left side of the `rate` condition: the slope of B on a step, plus the tightening d.

d bounds how far dB/dt can exceed that slope during the step; docs/guarantee.md derives it. `gain`
is the features per physical unit, `steps_s` are durations in seconds, and `xp` is numpy or torch.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.intersample import StepMotion, top_speeds
from barrier_ros.barrier.mlp import Array, TanhNetwork
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun

_VALUES_PER_BLOCK = 300_000  # steps times units


def uses_step_motion(problem: Problem) -> bool:
    """Return whether `problem` takes d from each step's own motion, as in intersample.py."""
    return problem.tightening == "local" and problem.rules.tightens_by_step_motion


def step_table(problem: Problem, features: Features, classified: ClassifiedRun) -> Floats:
    """Return one row for each step of the run `classified`.

    A row holds the features before the step, those after it, its duration in seconds and, if
    `uses_step_motion`, a bound on its speed.
    """
    samples, steps_s = features(classified.states), np.diff(classified.stamps_ns) / NS_PER_S
    columns = [samples[:-1], samples[1:], steps_s]
    if uses_step_motion(problem):
        columns.append(top_speeds(problem, np.diff(samples, axis=0) / features.gain, steps_s))
    return np.column_stack(columns)


def norm_bounds(problem: Problem) -> tuple[float, float]:
    """Return the bounds M_B and L_B of `fixed` on the gradient and the Hessian of B.

    The condition does not depend on B's scale, so only their ratio matters.
    """
    diameter = float(np.linalg.norm(problem.high - problem.low))
    return 1.0, 1 / diameter + float(problem.angles.any())


def _with_angles(problem: Problem, gradient: Array, hessian: Array) -> tuple[Array, Array]:
    # (cos, sin) has speed 1 and curvature 1, so the chain rule adds the gradient to the Hessian.
    return gradient, hessian + gradient if problem.angles.any() else hessian


def _ratio_to_bounds(problem: Problem, gradient: Array, hessian: Array, xp: Any) -> Array:
    gradient, hessian = _with_angles(problem, gradient, hessian)
    gradient_bound, hessian_bound = norm_bounds(problem)
    return xp.maximum(gradient / gradient_bound, hessian / hessian_bound)


def norm_ratio(problem: Problem, gain: Array, network: TanhNetwork) -> Array:
    """Return the size of `network` relative to `norm_bounds`. It is 1 for an exported barrier."""
    return _ratio_to_bounds(problem, *network.derivatives_everywhere(gain), np)


def _from_norms(
    problem: Problem, gradient: Array, hessian: Array, span: Array, steps_s: Array
) -> Array:
    assert problem.dynamics is not None
    speed, lipschitz = problem.dynamics.max_speed, problem.dynamics.lipschitz
    error = float(np.linalg.norm(problem.errors))
    return span * speed * (gradient * lipschitz + speed * hessian) + 2 * gradient * error / steps_s


def uniform_tightening(
    problem: Problem, gradient: Array, hessian: Array, steps_s: Array, xp: Any = np
) -> Array:
    """Return d of `global`, `fixed` or `none`, given bounds on B's `gradient` and `hessian`."""
    if problem.tightening == "none" or problem.dynamics is None:
        return 2 * gradient * float(np.linalg.norm(problem.errors)) / steps_s
    if problem.tightening == "global":
        gradient, hessian = _with_angles(problem, gradient, hessian)
    else:
        ratio = _ratio_to_bounds(problem, gradient, hessian, xp)
        gradient, hessian = (ratio * bound for bound in norm_bounds(problem))
    return _from_norms(problem, gradient, hessian, problem.longest_step, steps_s)


def tightening(
    problem: Problem, gain: Array, network: TanhNetwork, middle: Array, steps_s: Array, xp: Any = np
) -> Array:
    """Return d of `network` for any step of `steps_s` whose mean features are `middle`."""
    if problem.tightening != "local" or problem.dynamics is None:
        return uniform_tightening(problem, *network.derivatives_everywhere(gain), steps_s, xp)
    span = steps_s / 2
    radius = problem.dynamics.max_speed * span + float(np.linalg.norm(problem.errors))
    on_balls = _with_angles(problem, *network.derivatives_on_balls(gain, middle, radius, xp))
    return _from_norms(problem, *on_balls, span, steps_s)


def tightened_slopes(
    problem: Problem, gain: Array, network: TanhNetwork, steps: Array, xp: Any = np
) -> Array:
    """Return a bound on dB/dt of `network` throughout each row of the step table `steps`."""
    size = len(gain)
    before, after, steps_s = steps[:, :size], steps[:, size : 2 * size], steps[:, 2 * size]
    slopes = (network(after, xp) - network(before, xp)) / steps_s
    if uses_step_motion(problem):
        return slopes + StepMotion.of(problem, gain, steps, xp).tightening(network)
    return slopes + tightening(problem, gain, network, (before + after) / 2, steps_s, xp)


def in_blocks(work: Callable[[Floats], Floats], steps: Floats, units: int) -> Floats:
    """Return `work(steps)`, computed in blocks of rows so that rows × `units` fits in memory."""
    rows = max(_VALUES_PER_BLOCK // max(units, 1), 1)
    return np.concatenate([work(steps[at : at + rows]) for at in range(0, len(steps) or 1, rows)])
