"""The watchdog, which sends zeros in place of a monitor that has died or hangs."""

import signal

from barrier_ros.nodes.common.process import lazy_factory, run_node


def main() -> int:
    """Run the watchdog node, and return the exit status."""
    # A terminal suspends all the processes of a launch, as at Ctrl-Z. This one must go on.
    for number in (signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    return run_node("barrier_watchdog", lazy_factory("watchdog.watchdog_node", "WatchdogNode"))
