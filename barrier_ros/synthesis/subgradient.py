"""The paper's Algorithms 1 and 2. Comments give the paper's line numbers."""

import math
from collections.abc import Sequence

from torch import Tensor

from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Learner, Objective, TrainingResult, runs_to_discard
from barrier_ros.synthesis.run_subgradients import RunLosses

_MAX_STEP_LENGTH = 0.1
_TOLERANCE = 1e-3  # η
_MAX_STALLED = 10  # steps without a gain of η, after which the step length is halved
_HALVINGS = 5  # after which the descent has converged


def algorithm_2(
    learner: Learner,
    bounded: BoundedBarrier,
    runs: Sequence[ClassifiedRun],
    progress: Progress = silent,
) -> TrainingResult:
    """Return a barrier for `runs` and its compression set, by descents with discarding.

    The starting barrier `bounded` already satisfies lines 5-7 of Algorithm 1.
    """
    trained: list[ClassifiedRun] = []  # 2: C̃ is these and the discarded runs
    discarded: list[ClassifiedRun] = []
    running = list(runs)  # 3: D, less the runs in C̃
    violators, failures = learner.violators(bounded, running), 0
    for descents in range(learner.max_fits):
        if not violators:  # 4
            break
        progress("descending", descents, None)
        # Unlike in the paper, the worst violator joins even if its subgradient is aligned.
        joining = [*trained, violators[0]]
        objective = learner.objective(bounded, joining[0])
        candidates = violators if objective.among_violators else running
        theta, compression = algorithm_1(objective, joining, candidates)  # 5
        attempt = objective.proved(theta) if objective.max_steps else None
        if attempt is None or not learner.satisfies(attempt, compression):
            # A descent cannot add a unit, so it may be stuck where a barrier exists.
            attempt = learner.restart(bounded, compression)
        if attempt is not None and learner.satisfies(attempt, compression):
            bounded, trained, failures = attempt, compression, 0
        else:
            # Discard the new runs, and the weights that they led to, which tend to a flat B.
            failures += 1
            worst = violators[: runs_to_discard(failures)]
            discarded += dict.fromkeys(compression[len(trained) :] + worst)
        used = {*trained, *discarded}  # 6
        running = [run for run in running if run not in used]  # 7
        violators = learner.violators(bounded, running)
    return TrainingResult(bounded, trained, discarded + violators)


def algorithm_1(
    objective: Objective, start: Sequence[ClassifiedRun], runs: Sequence[ClassifiedRun]
) -> tuple[Tensor, list[ClassifiedRun]]:
    """Descend `objective` on the runs `start`, adding those of `runs` that oppose the descent.

    Return the best weights, and the compression set.
    """
    if not objective.max_steps:
        return objective.theta, list(start)
    losses = RunLosses(objective, start, runs)
    theta, compression = objective.theta, list(start)  # 3
    best, lowest, stalled, length = theta, math.inf, 0, _MAX_STEP_LENGTH  # 4
    for _ in range(objective.max_steps):
        loss, gradient = losses.worst_of(theta, compression)  # 11, 12

        # 8, 18. Unlike in the paper, the stopping test uses the loss on C, not on all runs.
        stalled = 0 if loss < lowest - _TOLERANCE else stalled + 1
        if loss < lowest:
            best, lowest = theta, loss
        if stalled >= _MAX_STALLED:
            stalled, length = 0, length / 2
        if not objective.target < loss < math.inf or length <= _MAX_STEP_LENGTH / 2**_HALVINGS:
            break

        # 9, 10, 13
        may_jump = len(compression) - len(start) < objective.max_jumps
        if may_jump and (jump := losses.worst_misaligned(theta, loss, gradient, compression)):
            run, loss, gradient = jump
            compression.append(run)  # 15
            lowest = math.inf  # the losses so far were those of a smaller C
        size = float(gradient.norm())
        if not 0 < size < math.inf:
            break
        # 14, 17. Polyak's step, aimed just past the target, but no longer than `length`.
        theta = theta - min(length, (loss - 1.1 * objective.target) / size) * gradient / size
    return best, compression
