"""Classifies a set of runs, and refuses runs that contradict each other or a declared bound."""

from collections.abc import Callable, Sequence

from barrier_ros.errors import InputError, Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, STEP_TOLERANCE
from barrier_ros.runs.classify import ClassifiedRun, classify_run
from barrier_ros.runs.filter_evidence import require_filter_checks
from barrier_ros.runs.run import Run
from barrier_ros.runs.validation import validate_run
from barrier_ros.state.sources.frame_check import other_body_remedy

_TWO_SOURCES = (Code.TF_OSCILLATES, Code.TF_TWO_SOURCES)


def classify_runs(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[ClassifiedRun]:
    """Validate and classify each of `runs`, whose names must differ, and return them in order."""
    classified_runs: dict[str, ClassifiedRun] = {}
    for done, run in enumerate(runs):
        progress("checking runs", done, len(runs))
        if run.name in classified_runs:
            raise InputError(f"two runs are named {run.name!r}; give each a name of its own")
        require_filter_checks(problem, run)
        classified_runs[run.name] = classify_run(problem, validate_run(problem, run))
    return list(classified_runs.values())


def refuse_broken_bounds(problem: Problem, classified_runs: Sequence[ClassifiedRun]) -> None:
    """Raise a Refusal that names the worst of `classified_runs` if any exceeds a declared bound."""
    broken = [(each.run, each.excess) for each in classified_runs if each.excess]
    if not broken:
        return
    run, excess = max(broken, key=lambda pair: pair[1].seen / max(pair[1].bound, 1e-300))
    others = f", and {len(broken) - 1} more runs exceed a bound" if len(broken) > 1 else ""
    names = [run.name for run, _ in broken]
    two_sources = (flaw for flaw in run.flaws if flaw.code in _TWO_SOURCES)
    if cause := next(two_sources, None):
        raise Refusal(f"{run.place} {cause}, and {excess}{others}", Remedy.ONE_SOURCE(), names)
    level = Remedy.TRY_LEVEL() if problem.condition == "rate" else ""
    raise Refusal(
        f"{run.place} at {run.times[excess.index]:.6g} s {excess}, beyond the declared error "
        f"and a rounding tolerance ({RATE_TOLERANCE:.1%} of the bound, and in each value up to "
        f"{STEP_TOLERANCE:.0%} of one step){others}",
        Remedy.SPEED(source=problem.source, level=level),
        names,
    )


def common_frames(classified_runs: Sequence[ClassifiedRun]) -> dict[str, str]:
    """Return the frame of each topic. Raise a Refusal if `classified_runs` disagree on one."""
    return _common_values(
        classified_runs, "frames", "is in the frame", lambda _: Remedy.ONE_FRAME()
    )


def common_bodies(classified_runs: Sequence[ClassifiedRun]) -> dict[str, str]:
    """Return each child frame and each list entry's name. Raise a Refusal if the runs disagree."""
    return _common_values(classified_runs, "bodies", "is", other_body_remedy)


def _common_values(
    classified_runs: Sequence[ClassifiedRun],
    attribute: str,
    verb: str,
    advice: Callable[[str], str],
) -> dict[str, str]:
    first: dict[str, tuple[str, Run]] = {}
    for run in (classified.run for classified in classified_runs if classified.counted):
        for key, value in getattr(run, attribute).items():
            known, other = first.setdefault(key, (value, run))
            if known != value:
                raise Refusal(
                    f"{key} {verb} {known!r} in {other.place} but {value!r} in {run.place}",
                    advice(key),
                    [other.name, run.name],
                    spends_runs=False,
                )
    return {key: value for key, (value, _) in sorted(first.items())}
