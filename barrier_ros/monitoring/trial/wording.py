"""The sentences on a trial of the safety filter, which the command and the report share."""

from barrier_ros.monitoring.trial.results import CHANGES, Moment, Trial
from barrier_ros.problem.model import Problem
from barrier_ros.text import counted

_ESTIMATE = (
    "The recorded robot did not obey the filter, so this is an estimate. After any changed "
    "command it would have moved differently, and its controller would have reacted."
)


def percent(share: float) -> str:
    """Return `share` in percent, with as many digits as keep it apart from 0% and 100%."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    return (
        "over 99.9%"
        if 0.9995 <= share < 1 - 1e-9
        else f"{100 * share:.1f}".removesuffix(".0") + "%"
    )


def summary(problem: Problem, trial: Trial) -> list[str]:
    """Return sentences on how much the filter of `problem` would have slowed the robot."""
    assert problem.filter
    totals = trial.totals
    if not trial.logs:
        return ["The safety filter was not tried, because that needs bags."]
    if totals.mean_fraction is None:
        topic = problem.filter.commands
        return [f"The safety filter was not tried, because no command on {topic} asks for motion."]
    first = f"The robot had a command to move for {totals.commanded_s:,.1f} s."
    if not totals.changed_s:
        return [first, "The safety filter would have passed every command unchanged."]
    slowed, steered, stopped = (percent(totals.share(outcome)) for outcome in CHANGES)
    return [
        first,
        f"The safety filter would have slowed it for {slowed} of that time, steered it for "
        f"{steered} and stopped it for {stopped}, in {counted(totals.episodes, 'episode')}.",
        f"On average it would have passed {percent(totals.mean_fraction)} of the requested speed.",
    ]


def cautions(trial: Trial) -> list[str]:
    """Return sentences on what the figures of `trial` leave out."""
    found = [_ESTIMATE] if trial.totals.commanded_s else []
    if shifted := [each.log for each in trial.logs if each.on_another_clock]:
        found.append(
            f"In {counted(len(shifted), 'bag')}, first {shifted[0]}, the stamps are not on the "
            "recorder's clock, so the samples are taken to arrive without delay."
        )
    if trial.tables:
        found.append(
            f"The filter was not tried on {counted(len(trial.tables), 'table')}, first "
            f"{trial.tables[0]}, because a table holds no commands and no scans."
        )
    return found


def place_of(problem: Problem, moment: Moment) -> str:
    """Return where the robot was at `moment`, or "" if the log does not show that."""
    assert problem.filter
    if not problem.filter.obstacles:
        # The state then holds what the unsafe sets are about, and tf has not been read.
        names = [variable.name for variable in problem.measured.variables if not variable.braking]
        if known := [f"{name} {moment.state[name]:.2f}" for name in names if moment.state]:
            return ", ".join(known)
    if not (place := moment.place):
        return ""
    return f"({place.x:.2f}, {place.y:.2f})" + (f" in {place.frame}" if place.frame else "")
