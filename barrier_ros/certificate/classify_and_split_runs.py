"""The steps before training: classify the runs, set some aside, and estimate the dynamics."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.certificate.dynamics_estimate import estimate_dynamics
from barrier_ros.errors import NoCertificate, Refusal
from barrier_ros.findings.refusal_advice import Remedy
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
from barrier_ros.stats.chains import NO_RUN
from barrier_ros.stats.independence import Dependence, Independence
from barrier_ros.stats.run_table import RunTable, tabulate, with_logs
from barrier_ros.stats.split import Role


@dataclass(frozen=True, eq=False)
class PreparedRuns:
    """The classified runs with their roles, and the frames and bodies that they share."""

    problem: Problem  # with estimated dynamics and `found_chained` filled in
    classified_runs: list[ClassifiedRun]  # every run given
    roles: dict[ClassifiedRun, Role]  # before a method has formed its compression set
    frames: dict[str, str]
    bodies: dict[str, str]
    table: RunTable  # a row for each of `classified_runs`
    dependence: Dependence  # of the counted runs

    @property
    def counted(self) -> list[ClassifiedRun]:
        """The runs that are neither left out nor copies."""
        return [classified for classified in self.classified_runs if classified.counted]

    @property
    def reference(self) -> list[ClassifiedRun]:
        """The runs that training may use freely."""
        return _having(self.roles, "training", "warmup")

    @property
    def judged(self) -> list[ClassifiedRun]:
        """The n runs that the risk bound is about."""
        return _having(self.roles, "test", "checked")

    @property
    def held_back(self) -> list[ClassifiedRun]:
        """Under `group`, the runs of every third training group, which only set the threshold."""
        if not self.problem.group:
            return []
        groups = dict(zip(self.counted, self.dependence.groups.tolist(), strict=True))
        chosen = set([*dict.fromkeys(groups[run] for run in self.reference)][1::3])
        return [run for run in self.reference if groups[run] in chosen]

    def independence(self, in_k: Collection[str] = ()) -> Independence:
        """Return what the risk bound assumes, if the runs named `in_k` count in k."""
        roles, names = np.array([self.roles[run] for run in self.counted]), set(in_k)
        return self.dependence.independence(
            np.isin(roles, ["test", "checked"]),
            np.array([classified.run.name in names for classified in self.counted]),
            np.isin(roles, ["training", "warmup", "estimation"]),
        )


def classify_before_estimation(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[ClassifiedRun]:
    """Classify `runs` as far as that is possible before the dynamics are estimated."""
    if problem.estimate_dynamics:
        problem = replace(problem, dynamics=None, condition="rate", tightening="none")
    return classify_runs(problem, runs, progress)


def _split_runs(problem: Problem, classified_runs: list[ClassifiedRun]) -> PreparedRuns:
    """Return the runs with their roles. In `roles`, the counted runs come in the split's order."""
    runs = [classified.run for classified in classified_runs]
    table = with_logs(problem, tabulate(problem, runs), runs)
    dependence = Dependence(problem, table[[each.counted for each in classified_runs]])
    counted = {each.run.name: each for each in classified_runs if each.counted}
    problem = dependence.problem
    _refuse_unknown_dependence(dependence, list(counted.values()))
    hashes = {name: classified.run.content_hash for name, classified in counted.items()}
    roles = {counted[name]: role for name, role in dependence.split(hashes).items()}
    for classified in classified_runs:
        roles.setdefault(classified, "copy" if classified.run_class == "copy" else "left_out")
    return PreparedRuns(problem, classified_runs, roles, {}, {}, table, dependence)


def _refuse_unknown_dependence(dependence: Dependence, counted: Sequence[ClassifiedRun]) -> None:
    dependence.refuse_unsound_groups(
        np.ones(len(counted), bool),
        np.array([classified.run_class == "violation" for classified in counted]),
        [classified.run.name for classified in counted],
        {row: classified.run.source for row, classified in enumerate(counted)},
    )
    problem, chains = dependence.problem, dependence.chains
    if not problem.is_chained or problem.method == "holdout":
        return
    if 2 * (chains.links != NO_RUN).sum() < chains.has_samples.sum() - 1:
        raise Refusal(
            f"{problem.method} uses every second one of chained runs, but for most of these runs "
            "neither the stamps nor the states show which run came before",
            Remedy.ORDERED_RUNS(),
            spends_runs=False,
        )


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
    if problem.found_chained:
        problem = replace(problem, found_chained=False)  # that was found for other runs
    classified_runs = mark_duplicates(problem, classified_runs)
    if not any(classified.counted for classified in classified_runs):
        raise NoCertificate(
            f"none of the {len(classified_runs)} runs starts in the initial set",
            Remedy.INITIAL(source=problem.source),
            [each.run.name for each in classified_runs],
        )
    if problem.estimate_dynamics:
        aside = _having(_split_runs(problem, classified_runs).roles, "estimation")
        problem = replace(problem, dynamics=estimate_dynamics(problem, aside))
        again = classify_runs(problem, [each.run for each in classified_runs], progress)
        classified_runs = mark_duplicates(problem, again)
    # A run of the wrong body also seems too fast, so the wrong body is reported first.
    frames, bodies = common_frames(classified_runs), common_bodies(classified_runs)
    refuse_broken_bounds(problem, classified_runs)
    prepared = replace(_split_runs(problem, classified_runs), frames=frames, bodies=bodies)
    if not prepared.judged:
        raise NoCertificate(
            f"too few {problem.group or 'run'}s: after some are set aside for training, none is "
            "left to judge",
            Remedy.MORE_RUNS(),
        )
    return prepared
