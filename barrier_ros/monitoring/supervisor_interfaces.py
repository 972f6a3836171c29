"""What the Supervisor needs from the program around it. The monitor node provides it with ROS."""

from collections.abc import Collection, Hashable, Iterable
from typing import Any, NamedTuple, Protocol

from barrier_ros.monitoring.gate_filter import Command
from barrier_ros.monitoring.lag import Arrival
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.verdict import Alert


class Received(NamedTuple):
    """A message and its topic."""

    topic: str
    message: Any  # A TFMessage on one of the pipeline's `tf_topics` may still be serialised.
    receive_ns: int  # on the ROS clock
    arrival: Arrival | None = None  # None means that it has only just arrived.


class Inputs(Protocol):
    """The subscriptions of an active monitor."""

    def take(self) -> Iterable[Received]:
        """Yield the messages that are waiting, in the order of their arrival.

        Each takes only a short time to get, and those that are not consumed stay for the next call.
        """

    def troubles(self) -> list[str]:
        """Return, for each topic, why its messages cannot be received, or "" if they can."""

    def publishers(self, topic: str) -> Collection[Hashable]:
        """Return an identifier for each present publisher of `topic`."""

    def destroy(self) -> None:
        """End the subscriptions."""


class StopCalls(Protocol):
    """The calls that cancel the robot's goals and trigger its stop service."""

    def begin(self) -> None:
        """Make each call, and repeat it until it is answered."""

    def cancel_goals(self) -> None:
        """Make only the call that cancels the goals."""

    def end(self) -> None:
        """Make no more calls, because a late one would cancel the next mission."""

    def clear_failures(self) -> None:
        """Stop reporting the failures of earlier calls."""


class Outputs(Protocol):
    """Where the Supervisor sends its results."""

    def publish_stop(self, stop: bool) -> None:
        """Publish whether the robot must `stop`."""

    def publish_zero(self) -> None:
        """Send a zero command through the gate, if there is one."""

    def publish_command(self, command: Command) -> None:
        """Send `command` through the gate, with the header of the newest request."""

    def publish_speed_fraction(self, fraction: float) -> None:
        """Publish the `fraction` of the requested speed that is passed."""

    def renew_watchdog(self, deadline_ns: int | None) -> None:
        """Tell the watchdog that the monitor is running, if there is a gate.

        `deadline_ns` is when the first input expires, on the steady clock. It is None in a stop.
        """

    def publish_barrier(self, value: float) -> None:
        """Publish the `value` of B at a sample."""

    def publish_alert(self, alert: Alert) -> None:
        """Publish and log `alert`, and update the diagnostics."""

    def publish_diagnostics(self) -> None:
        """Update the diagnostics."""

    def show_markers(self, live: LiveMonitor | None) -> None:
        """Draw the certificate and the state of `live` from here on, or nothing for None."""

    def wake_after(self, delay_ns: int) -> None:
        """Call `Supervisor.wake` after `delay_ns`, in place of any call that was planned."""

    def get_logger(self) -> Any:
        """Return a logger with the methods `info`, `warning` and `error`."""
