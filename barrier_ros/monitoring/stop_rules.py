"""The rules that stop the robot or slow it down.

A rule is a function from a `Situation` to a `Decision`, and the strictest decision wins. To add a
rule, append it to `RULES`, and give `Situation` a field for each new input that it needs.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from barrier_ros.monitoring.verdict import Status


@dataclass(frozen=True)
class StopSettings:
    """The monitor's parameters that concern stopping. docs/monitor.md describes them."""

    stop_on: Collection[Status]
    stale_timeout_s: float
    heartbeat_period_s: float
    recover_time_s: float
    warning_speed: float
    has_gate: bool = False
    watch_only: bool = False  # A problem's safety filter may be left out.
    resume_after_stale: bool | None = None  # None means that it is true with a safety filter.

    @cached_property
    def stopping_statuses(self) -> set[Status]:
        """The statuses in `stop_on`, and those that could hide one of them."""
        statuses = set(self.stop_on)
        if statuses & {"WARNING", "UNCOVERED"}:
            # A latched STALE or ALARM is shown in place of these, and must not lift their stop.
            statuses |= {"STALE", "ALARM"}
        return statuses


class Situation(NamedTuple):
    """Everything that the rules know at one moment."""

    settings: StopSettings
    fresh: bool  # The monitor is active and has a fresh, usable sample.
    status: Status
    warned: bool  # The run has a WARNING, even if a latched status is shown in its place.
    held: bool  # A stop is held until a reset, whatever the status.
    recovering: bool  # The operator has lifted the stop in order to move the robot clear.


class Decision(NamedTuple):
    """Whether the robot must stop, and the fraction of each command that the gate passes."""

    stop: bool
    fraction: float


STOP = Decision(stop=True, fraction=0.0)
FULL_SPEED = Decision(stop=False, fraction=1.0)

Rule = Callable[[Situation], Decision]


def stop_without_fresh_sample(situation: Situation) -> Decision:
    """Stop a robot whose state is unknown. No setting and no recovery overrides this."""
    return FULL_SPEED if situation.fresh else STOP


def stop_for_status(situation: Situation) -> Decision:
    """Stop for a status that `stop_on` selects, except during a recovery."""
    selected = situation.status in situation.settings.stopping_statuses
    return STOP if selected and not situation.recovering else FULL_SPEED


def stop_while_held(situation: Situation) -> Decision:
    """Stop while a stop is held, except during a recovery."""
    return STOP if situation.held and not situation.recovering else FULL_SPEED


def slow_down_for_warning(situation: Situation) -> Decision:
    """Slow down to `warning_speed` during a WARNING."""
    # In a recovery the operator must be able to back out, even if warning_speed is 0.
    if situation.warned and not situation.recovering:
        return Decision(stop=False, fraction=situation.settings.warning_speed)
    return FULL_SPEED


RULES = (stop_without_fresh_sample, stop_for_status, stop_while_held, slow_down_for_warning)


def strictest_decision(rules: Iterable[Rule], situation: Situation) -> Decision:
    """Return a stop if any of `rules` asks for one in `situation`, or else the lowest fraction."""
    strictest = FULL_SPEED
    for rule in rules:
        decision = rule(situation)
        if decision.stop:
            return STOP
        if decision.fraction < strictest.fraction:
            strictest = decision
    return strictest
