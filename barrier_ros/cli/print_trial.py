"""Prints what the safety filter would have done to recorded commands, as text or for JSON."""

import math
from collections.abc import Mapping, Sequence

from barrier_ros.monitoring.trial.results import CHANGES, Episode, Totals, Trial
from barrier_ros.monitoring.trial.wording import cautions, percent, place_of, summary
from barrier_ros.problem.model import Problem

_PRINTED_CAUSES = _PRINTED_EPISODES = 5


def print_trial(problem: Problem, trial: Trial) -> None:
    """Print the totals, the commonest causes and the longest episodes of `trial`."""
    print("", *summary(problem, trial), *cautions(trial), sep="\n")
    if not (totals := trial.totals).episodes:
        return
    print("\nThe commonest causes:")
    causes = [
        [f"{seconds:,.1f}", percent(seconds / totals.commanded_s), kind]
        for kind, seconds in totals.causes[:_PRINTED_CAUSES]
    ]
    _print_table(["time (s)", "share", "cause"], causes)
    print("\nThe longest episodes, each with the place and the cause of its lowest fraction:")
    episodes = [
        [
            each.log,
            f"{each.start_s:.1f}",
            f"{each.changed_s:.1f}",
            percent(each.worst.fraction),
            each.run or "-",
            place_of(problem, each.worst) or "-",
            each.worst.cause,
        ]
        for each in trial.longest[:_PRINTED_EPISODES]
    ]
    _print_table(["log", "at (s)", "for (s)", "lowest", "run", "place", "cause"], episodes)


def trial_as_json(trial: Trial) -> dict[str, object]:
    """Return the value of the key `filter` in the JSON of `replay`."""
    return {
        **_totals(trial.totals),
        "longest_episodes": [_episode(each) for each in trial.longest],
        "logs": [{"log": each.log, **_totals(each.totals)} for each in trial.logs],
        "not_tried": trial.tables,
        "notes": cautions(trial),
    }


def _totals(totals: Totals) -> dict[str, object]:
    return {
        "commanded_s": totals.commanded_s,
        **{f"{outcome}_s": totals.by_outcome.get(outcome, 0.0) for outcome in CHANGES},
        "mean_fraction": totals.mean_fraction,
        "episodes": totals.episodes,
        "causes": [{"cause": kind, "seconds": seconds} for kind, seconds in totals.causes],
    }


def _episode(episode: Episode) -> dict[str, object]:
    worst = episode.worst
    return {
        "log": episode.log,
        "run": episode.run or None,
        "start_s": episode.start_s,
        "changed_s": episode.changed_s,
        "mean_fraction": episode.mean_fraction,
        "lowest": {
            "time_s": worst.time_s,
            "stamp_ns": worst.stamp_ns,
            "outcome": worst.outcome,
            "fraction": worst.fraction,
            "cause": worst.cause,
            "place": worst.place._asdict() if worst.place else None,
            "state": _finite(worst.state),
            "requested": _finite(worst.requested),
            "passed": worst.passed,
        },
    }


def _finite(values: Mapping[str, float]) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, *rows):
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
