"""What runs count as when seen together: frames, bodies, and bounds that they contradict."""

from collections.abc import Callable, Sequence

from barrier_ros.errors import InputError, Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.findings.remedies import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, STEP_TOLERANCE
from barrier_ros.runs.classify import ClassifiedRun, classify_run
from barrier_ros.runs.run import Run
from barrier_ros.runs.validation import validate_run
from barrier_ros.state.sources.frame_check import other_body_remedy

_TWO_SOURCES = (Code.TF_OSCILLATES, Code.TF_TWO_SOURCES)


def classify_runs(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[ClassifiedRun]:
    classified_runs: dict[str, ClassifiedRun] = {}
    for done, run in enumerate(runs):
        progress("checking runs", done, len(runs))
        if run.name in classified_runs:
            raise InputError(f"two runs are named {run.name!r}; give each a name of its own")
        classified_runs[run.name] = classify_run(problem, validate_run(problem, run))
    return list(classified_runs.values())


def refuse_broken_bounds(problem: Problem, classified_runs: Sequence[ClassifiedRun]) -> None:
    broken = [
        (classified.run, classified.excess) for classified in classified_runs if classified.excess
    ]
    if not broken:
        return
    run, excess = max(broken, key=lambda pair: pair[1].seen / max(pair[1].bound, 1e-300))
    others = f", and {len(broken) - 1} more runs pass a bound" if len(broken) > 1 else ""
    two_sources = (flaw for flaw in run.flaws if flaw.code in _TWO_SOURCES)
    if cause := next(two_sources, None):
        names = [run.name for run, _ in broken]
        raise Refusal(f"{run.place} {cause}, and {excess}{others}", Remedy.ONE_SOURCE(), names)
    level = Remedy.TRY_LEVEL() * (problem.condition == "rate")
    raise Refusal(
        f"{run.place} at {run.times[excess.index]:.6g} s {excess}, beyond the declared error "
        f"and a rounding tolerance ({RATE_TOLERANCE:.1%} of the bound, and in each value up to "
        f"{STEP_TOLERANCE:.0%} of one step){others}",
        Remedy.SPEED(source=problem.source, level=level),
        [run.name for run, _ in broken],
    )


def common_frames(classified_runs: Sequence[ClassifiedRun]) -> dict[str, str]:
    """The frame of each topic, on which all runs must agree."""
    return _agreed(classified_runs, "frames", "is in the frame", lambda _: Remedy.ONE_FRAME())


def common_bodies(classified_runs: Sequence[ClassifiedRun]) -> dict[str, str]:
    """The same for child frames, and for the entries that an index reads."""
    return _agreed(classified_runs, "bodies", "is", other_body_remedy)


def _agreed(
    classified_runs: Sequence[ClassifiedRun], what: str, verb: str, advice: Callable[[str], str]
) -> dict[str, str]:
    first: dict[str, tuple[str, Run]] = {}
    for run in (classified.run for classified in classified_runs if classified.counted):
        for key, value in getattr(run, what).items():
            known, other = first.setdefault(key, (value, run))
            if known != value:
                raise Refusal(
                    f"{key} {verb} {known!r} in {other.place} but {value!r} in {run.place}",
                    advice(key),
                    [other.name, run.name],
                    spends_runs=False,
                )
    return {key: value for key, (value, _) in sorted(first.items())}
