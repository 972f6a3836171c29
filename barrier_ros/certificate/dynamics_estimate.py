"""`dynamics: estimate`: the top speed and the Lipschitz constant, by an extreme-value fit."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.errors import NoCertificate
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.problem.model import Dynamics, Problem
from barrier_ros.runs.classify import ClassifiedRun

SAFETY_FACTOR = 1.25
_MIN_RUNS = 5
_PAIRS = 500  # how many pairs of samples are compared between each run and the next


def upper_end(maxima: Floats) -> float:
    """Return the upper end of a reverse Weibull distribution that is fitted to `maxima`.

    This is the method of Wood and Zhang, with a straight line through the Weibull plot. The search
    stops at three times the spread of the maxima above the largest, because a few maxima say
    nothing about larger values.
    """
    ordered = np.sort(maxima)
    top, spread = float(ordered[-1]), float(np.ptp(ordered))
    if spread <= 1e-9 * top:
        return top
    levels = np.log(-np.log((np.arange(len(ordered)) + 0.5) / len(ordered)))
    ends = top + spread * np.geomspace(1e-3, 3, 100)
    straightness = [np.corrcoef(np.log(end - ordered), levels)[0, 1] for end in ends]
    return float(ends[np.argmax(straightness)])


def _motion(problem: Problem, classified: ClassifiedRun) -> tuple[Floats, Floats]:
    """Return the midpoint and the velocity of each step between two valid samples."""
    steps_ns = np.diff(classified.stamps_ns)
    moves = problem.difference(classified.states[1:], classified.states[:-1])
    valid = np.isfinite(moves).all(axis=1) & (steps_ns > 0) & (steps_ns <= problem.max_gap_ns)
    for flaw in classified.run.flaws:
        valid[max(flaw.index - 1, 0) :] = False
    middles = classified.states[:-1][valid] + moves[valid] / 2
    return middles, moves[valid] / (steps_ns[valid, None] / NS_PER_S)


def estimate_dynamics(problem: Problem, classified_runs: Sequence[ClassifiedRun]) -> Dynamics:
    """Return bounds on the dynamics from `classified_runs`, or raise NoCertificate if too few."""
    motions = [
        m for classified in classified_runs if len((m := _motion(problem, classified))[0]) > 1
    ]
    if len(motions) < _MIN_RUNS:
        raise NoCertificate(
            f"only {len(motions)} runs can serve to estimate the dynamics; {_MIN_RUNS} are needed",
            Remedy.DYNAMICS(),
        )
    random = np.random.default_rng(problem.seed)
    # Over shorter distances a slope is mostly rounding.
    shortest = 1e-4 * float(np.linalg.norm(problem.high - problem.low))
    speeds, slopes = [], []
    for (states, velocities), (other_states, other_velocities) in zip(
        motions, motions[1:] + motions[:1], strict=True
    ):
        # Slopes of f along this run, and from it to the next.
        ours, theirs = (random.integers(len(part), size=_PAIRS) for part in (states, other_states))
        apart = problem.difference(
            np.concatenate([states[1:], states[ours]]),
            np.concatenate([states[:-1], other_states[theirs]]),
        )
        changes = np.concatenate(
            [np.diff(velocities, axis=0), velocities[ours] - other_velocities[theirs]]
        )
        distances = np.maximum(np.linalg.norm(apart, axis=1), shortest)
        slopes.append((np.linalg.norm(changes, axis=1) / distances).max())
        speeds.append(np.linalg.norm(velocities, axis=1).max())
    speed, slope = (SAFETY_FACTOR * upper_end(np.array(maxima)) for maxima in (speeds, slopes))
    return Dynamics(speed, slope, estimated=True)
