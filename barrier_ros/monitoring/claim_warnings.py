"""Warnings about what keeps a running monitor from doing what its certificate claims."""

from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.stop_rules import StopSettings

_MAY_NOT_REST_CLEAR = "the robot may not come to rest clear of the unsafe sets"


def claim_warnings(live: LiveMonitor, settings: StopSettings) -> list[str]:
    """Return a message for each way in which `live`, with these `settings`, can stop too late."""
    problem, freshness = live.problem, live.freshness
    if problem.filter:
        # The filter keeps its own deadlines, so no delay of the stop matters.
        return _filter_warnings(live)
    brakes, warnings = problem.has_braking and bool(problem.unsafe), []
    delays = freshness.uncovered_delays()
    causes = ", ".join(f"{cause} {seconds:.3g} s" for cause, seconds in delays.items())
    # With `braking`, the whole of `warning_time` belongs to the base, so none of it is spare.
    if brakes and delays:
        warnings.append(
            f"{_MAY_NOT_REST_CLEAR}, as the margins do not cover these delays: {causes}"
        )
    elif (freshness.warning_time_left or 0.0) < 0:
        warnings.append(
            "an alert may come after the robot has entered an unsafe set, as these delays leave "
            f"no warning time: {causes}"
        )
    if brakes and "ALARM" not in settings.stopping_statuses:
        warnings.append(f"{_MAY_NOT_REST_CLEAR}, as stop_on does not include ALARM")
    return warnings


def _filter_warnings(live: LiveMonitor) -> list[str]:
    if not live.filter:
        return [
            "NOTHING PROTECTS THE ROBOT: with watch_only the safety filter is off, and an ALARM "
            "comes too late for a stop"
        ]
    return [
        f"the gate sets {part} of each command to 0, because the problem has no variable for it"
        for part in sorted(live.filter.zeroed_parts)
    ]
