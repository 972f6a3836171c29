"""The left side of the `rate` condition: the slope of B on a step, plus the tightening d."""

from collections.abc import Callable
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.intersample import StepMotion, top_speeds
from barrier_ros.barrier.mlp import Array, TanhNetwork
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun

_BLOCK = 300_000  # steps times units


def uses_step_motion(problem: Problem) -> bool:
    """Whether d comes from each step's own motion. Format 1 knew only the ball of `max_speed`."""
    return problem.tightening == "local" and problem.rules.tightens_by_step_motion


def step_table(problem: Problem, features: Features, classified: ClassifiedRun) -> Floats:
    """A row a step: the features before and after, the seconds between, and maybe the top speed."""
    samples, steps_s = features(classified.states), np.diff(classified.stamps_ns) / NS_PER_S
    columns = [samples[:-1], samples[1:], steps_s]
    if uses_step_motion(problem):
        columns.append(top_speeds(problem, np.diff(samples, axis=0) / features.gain, steps_s))
    return np.column_stack(columns)


def norm_bounds(problem: Problem) -> tuple[float, float]:
    """M_B and L_B of `fixed`. The condition ignores B's scale, so only their ratio matters."""
    diameter = float(np.linalg.norm(problem.high - problem.low))
    return 1.0, 1 / diameter + float(problem.angles.any())


def _with_angles(problem: Problem, gradient: Array, hessian: Array) -> tuple[Array, Array]:
    # (cos, sin) has speed 1 and curvature 1, so the chain rule adds the gradient to the Hessian.
    return gradient, hessian + gradient if problem.angles.any() else hessian


def _share(problem: Problem, gradient: Array, hessian: Array, xp: Any) -> Array:
    gradient, hessian = _with_angles(problem, gradient, hessian)
    gradient_bound, hessian_bound = norm_bounds(problem)
    return xp.maximum(gradient / gradient_bound, hessian / hessian_bound)


def norm_ratio(problem: Problem, gain: Array, layer: TanhNetwork, xp: Any = np) -> Array:
    """The size of the weights against the bounds of `fixed`. Exported weights have 1."""
    return _share(problem, *layer.derivatives_everywhere(gain), xp)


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
    """d of `global`, `fixed` and `none`, from bounds on B's derivatives for all states."""
    if problem.tightening == "none" or problem.dynamics is None:
        return 2 * gradient * float(np.linalg.norm(problem.errors)) / steps_s
    if problem.tightening == "global":
        gradient, hessian = _with_angles(problem, gradient, hessian)
    else:
        share = _share(problem, gradient, hessian, xp)
        gradient, hessian = (share * bound for bound in norm_bounds(problem))
    return _from_norms(problem, gradient, hessian, problem.longest_step, steps_s)


def tightening(
    problem: Problem, gain: Array, layer: TanhNetwork, middle: Array, steps_s: Array, xp: Any = np
) -> Array:
    """d for any step of `steps_s` seconds whose features have the mean `middle`."""
    if problem.tightening != "local" or problem.dynamics is None:
        return uniform_tightening(problem, *layer.derivatives_everywhere(gain), steps_s, xp)
    span = steps_s / 2
    radius = problem.dynamics.max_speed * span + float(np.linalg.norm(problem.errors))
    on_balls = _with_angles(problem, *layer.derivatives_on_balls(gain, middle, radius, xp))
    return _from_norms(problem, *on_balls, span, steps_s)


def tightened_slopes(
    problem: Problem, gain: Array, layer: TanhNetwork, steps: Array, xp: Any = np
) -> Array:
    """For each row of a step table, a bound on dB/dt over the whole step."""
    size = len(gain)
    before, after, steps_s = steps[:, :size], steps[:, size : 2 * size], steps[:, 2 * size]
    slopes = (layer(after, xp) - layer(before, xp)) / steps_s
    if uses_step_motion(problem):
        return slopes + StepMotion.of(problem, gain, steps, xp).tightening(layer)
    return slopes + tightening(problem, gain, layer, (before + after) / 2, steps_s, xp)


def in_blocks(work: Callable[[Floats], Floats], steps: Floats, units: int) -> Floats:
    """`work(steps)`, a few rows at a time: a long run would else fill the memory."""
    rows = max(_BLOCK // max(units, 1), 1)
    return np.concatenate([work(steps[at : at + rows]) for at in range(0, len(steps) or 1, rows)])
