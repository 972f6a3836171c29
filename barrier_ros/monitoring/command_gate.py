"""Decides what the gate sends to the base, and keeps a record of it for the filter's checks."""

from collections.abc import Callable, Hashable
from types import SimpleNamespace

from barrier_ros.monitoring.gate_filter import ZERO, Command
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.supervisor_interfaces import Inputs, Outputs


class CommandGate:
    """Everything that the monitor sends to the base goes through here.

    The Supervisor sets `live` and `inputs` while it has them. `ros_clock` returns the ROS time.
    """

    def __init__(self, outputs: Outputs, ros_clock: Callable[[], int]) -> None:
        self.live: LiveMonitor | None = None
        self.inputs: Inputs | None = None
        self._outputs = outputs
        self._ros_clock = ros_clock
        self._approach_publishers: set[Hashable] = set()

    def send_zero(self) -> None:
        """Send a zero."""
        self._outputs.publish_zero()
        self._note_sent(ZERO)

    def pass_on(self, request: Command, fraction: float, requested_ns: int) -> None:
        """Send what is safe of a `fraction` of the `request` from `requested_ns` (steady clock)."""
        if not fraction:
            self.send_zero()
            return
        # Turning slows down as much as driving, so that the path keeps its curvature.
        command = tuple(fraction * part for part in request)
        if self.live and (safety := self.live.filter):
            command = safety.limit(command, requested_ns, close_approach=self.close_approach())
        self._outputs.publish_command(command)
        self._note_sent(command)

    def review(self) -> None:
        """Lower the base's command if the filter no longer allows it."""
        if not (self.live and self.live.filter):
            return
        command = self.live.filter.review(close_approach=self.close_approach())
        if command == ZERO:
            self.send_zero()
        elif command:
            self._outputs.publish_command(command)
            self._note_sent(command)

    def close_approach(self) -> bool:
        """Return whether a close approach is active. It ends if one of its publishers has gone."""
        state = self.live.pipeline.filter_inputs if self.live else None
        known, self._approach_publishers = self._approach_publishers, set()
        if not (state and state.close_approach and state.approach_topic):
            return False
        # An inactive monitor would miss its end.
        present = set(self.inputs.publishers(state.approach_topic) if self.inputs else ())
        if present and known <= present:
            self._approach_publishers = present
        else:
            state.close_approach = False
        return state.close_approach

    def _note_sent(self, command: Command) -> None:
        if self.live and self.live.filter:
            self.live.filter.note_sent(command)
            linear, angular = (
                SimpleNamespace(x=x, y=y, z=z) for x, y, z in (command[:3], command[3:])
            )
            twist = SimpleNamespace(linear=linear, angular=angular)
            self.live.pipeline.feed_command(self._ros_clock(), twist)
