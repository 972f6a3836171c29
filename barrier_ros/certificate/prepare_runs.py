"""The steps before training: classify the runs, set some aside, and estimate the dynamics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from barrier_ros.certificate.dynamics_estimate import estimate_dynamics
from barrier_ros.errors import NoCertificate
from barrier_ros.findings.remedies import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import (
    classify_runs,
    common_bodies,
    common_frames,
    refuse_broken_bounds,
)
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates
from barrier_ros.runs.run import Run
from barrier_ros.stats.split import Role, split


@dataclass(frozen=True, eq=False)
class PreparedRuns:
    """The classified runs with their roles, and the frames and bodies that they share."""

    problem: Problem  # with estimated dynamics filled in
    classified_runs: list[ClassifiedRun]  # every run given
    roles: dict[ClassifiedRun, Role]  # before a method has formed its compression set
    frames: dict[str, str]
    bodies: dict[str, str]

    @property
    def reference(self) -> list[ClassifiedRun]:
        """The runs that training may use freely."""
        return _having(self.roles, "training", "warmup")

    @property
    def judged(self) -> list[ClassifiedRun]:
        """The n runs that the risk bound is about."""
        return _having(self.roles, "test", "checked")


def classify_before_estimation(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[ClassifiedRun]:
    """Classify `runs` as far as that is possible before the dynamics are estimated."""
    if problem.estimate_dynamics:
        problem = replace(problem, dynamics=None, condition="rate", tightening="none")
    return classify_runs(problem, runs, progress)


def _roles(problem: Problem, classified_runs: Sequence[ClassifiedRun]) -> dict[ClassifiedRun, Role]:
    """Return each run's role. The counted runs come in the order of the split."""
    counted = {each.run.name: each for each in classified_runs if each.counted}
    hashes = {name: classified.run.content_hash for name, classified in counted.items()}
    roles = {counted[name]: role for name, role in split(problem, hashes).items()}
    for classified in classified_runs:
        roles.setdefault(classified, "copy" if classified.run_class == "copy" else "left_out")
    return roles


def _having(roles: Mapping[ClassifiedRun, Role], *wanted: Role) -> list[ClassifiedRun]:
    return [classified for classified, role in roles.items() if role in wanted]


def prepare_runs(
    problem: Problem, classified_runs: Sequence[ClassifiedRun], progress: Progress = silent
) -> PreparedRuns:
    """Mark the duplicates among the runs, estimate the dynamics, and give each run its role.

    Args:
        problem: The problem to certify.
        classified_runs: The result of `classify_before_estimation`.
        progress: A function that is called with the stage, the steps done and their total.

    Raises:
        NoCertificate: No run is left to judge, or the runs contradict the problem or each other.
    """
    classified_runs = mark_duplicates(problem, classified_runs)
    if not any(classified.counted for classified in classified_runs):
        raise NoCertificate(
            f"none of the {len(classified_runs)} runs starts in the initial set",
            Remedy.INITIAL(source=problem.source),
            [each.run.name for each in classified_runs],
        )
    if problem.estimate_dynamics:
        aside = _having(_roles(problem, classified_runs), "estimation")
        problem = replace(problem, dynamics=estimate_dynamics(problem, aside))
        again = classify_runs(problem, [each.run for each in classified_runs], progress)
        classified_runs = mark_duplicates(problem, again)
    # A run of the wrong body also seems too fast, so the wrong body is reported first.
    frames, bodies = common_frames(classified_runs), common_bodies(classified_runs)
    refuse_broken_bounds(problem, classified_runs)
    prepared = PreparedRuns(
        problem, classified_runs, _roles(problem, classified_runs), frames, bodies
    )
    if not prepared.judged:
        raise NoCertificate(
            "too few runs: after some are set aside for training, none is left to judge",
            Remedy.MORE_RUNS(),
        )
    return prepared
