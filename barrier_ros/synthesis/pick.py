"""Pick-to-learn: fit on the compression set, add the worst violator, and repeat."""

from collections.abc import Sequence

from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Learner, TrainingResult, runs_to_discard


def pick(
    learner: Learner,
    bounded: BoundedBarrier,
    runs: Sequence[ClassifiedRun],
    progress: Progress = silent,
) -> TrainingResult:
    """Train on as few of `runs` as possible, starting from the barrier `bounded`.

    Return the barrier and its compression set. Every other run satisfies the barrier.
    """
    trained: list[ClassifiedRun] = []
    discarded: list[ClassifiedRun] = []
    violators, failures = learner.violators(bounded, runs), 0
    for fits in range(learner.max_fits):
        if not violators:
            break
        progress("picking runs", fits, None)
        worst = violators[0]
        attempt = learner.fit(bounded, [*trained, worst])
        if attempt is None or not learner.satisfies(attempt, [*trained, worst]):
            # Keep the earlier weights: a failed fit drifts towards a flat B.
            failures += 1
            discarded += violators[: runs_to_discard(failures)]
            violators = violators[runs_to_discard(failures) :]
            continue
        bounded, failures = attempt, 0
        trained.append(worst)
        used = {*trained, *discarded}
        violators = learner.violators(bounded, [run for run in runs if run not in used])
    # Out of fits, the runs that still violate are discarded too.
    return TrainingResult(bounded, trained, discarded + violators)
