"""Every way in which `RunTracker` and `RunCheck` treat logs and the monitor differently."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class TrackingOptions:
    """The rules that cannot be the same for a log and for the monitor.

    A log decides what is claimed, and its findings go into the hashes of its runs. The monitor
    decides whether a robot stops.
    """

    # A mission is checked past the horizon until it ends, because the robot is still driving.
    follows_overdue_missions: bool
    # Under `on_exit: stop`, a run that starts outside the domain is a violation, because no part
    # of it supports the claim. Otherwise it ends at once, which is no reason to stop a robot.
    requires_start_in_domain: bool
    # The changes of velocity are checked against `dynamics.lipschitz`, on which the proof under
    # `rate` rests. This needs the whole run in one block.
    checks_lipschitz_bound: bool
    # Late samples, and a silence before a run's end, are findings. The monitor has its own timeout
    # for both, which `stale_timeout` can lengthen.
    checks_delays: bool
    # A goal that is over before the first sample counts if that sample shows that it was accepted
    # during the log. The monitor was not watching yet, so it has no reason to stop a robot.
    dates_early_goals: bool
    # A clock jump into the initial set is excused only if the state is finite and runs may end
    # early. Otherwise it is excused whenever the state may be in the set, and `on_end` decides
    # what the shortened run counts as.
    requires_clean_restart: bool


FOR_LOGS = TrackingOptions(
    follows_overdue_missions=False,
    requires_start_in_domain=True,
    checks_lipschitz_bound=True,
    checks_delays=True,
    dates_early_goals=True,
    requires_clean_restart=False,
)
FOR_MONITOR = TrackingOptions(
    follows_overdue_missions=True,
    requires_start_in_domain=False,
    checks_lipschitz_bound=False,
    checks_delays=False,
    dates_early_goals=False,
    requires_clean_restart=True,
)
