"""The monitor's parameters."""

from pathlib import Path

from rclpy.node import Node

from barrier_ros.errors import InputError
from barrier_ros.monitoring.stop_rules import StopSettings
from barrier_ros.monitoring.verdict import STATUSES, Status
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.subscriptions import reliability_parameter

_CERTIFICATE = "certificate", "the certificate.onnx to monitor with, read when configuring"


class Settings:
    """Declares and checks the parameters. All except `certificate` are fixed at start-up."""

    def __init__(self, node: Node) -> None:
        self._changeable = Parameters(node, read_only=False)
        self._changeable.text(*_CERTIFICATE)
        fixed = Parameters(node)
        self.autostart = fixed.flag(
            "autostart", "configure and activate at once; false leaves that to a manager", True
        )
        stop_on = _parse_statuses(
            fixed.texts(
                "stop_on",
                "the statuses that stop the robot; without a fresh sample it stops regardless",
                ("ALARM", "STALE"),
            )
        )
        stale_timeout = fixed.number(
            "stale_timeout",
            "seconds for which a sample is fresh, if more than max_gap + latency; "
            "the excess is subtracted from the warning time",
            0.0,
        )
        heartbeat_period = fixed.number(
            "heartbeat_period", "seconds between repeats of ~/stop", 0.05, above=True
        )
        recover_time = fixed.number(
            "recover_time", "seconds for which ~/recover lifts the stop; 0 disables it", 5.0
        )
        self.reliability = reliability_parameter(fixed)
        gate = fixed.choice(
            "gate",
            "commands to pass on, as zeros while stopped: none, twist or twist_stamped",
            ("none", "twist", "twist_stamped"),
        )
        self.gate = "" if gate == "none" else gate
        self.gate_input = fixed.text("gate_input", "the topic of the commands", "~/cmd_vel_in")
        self.gate_output = fixed.text("gate_output", "where the gate sends them", "~/cmd_vel_out")
        warning_speed = fixed.number(
            "warning_speed", "the fraction of a command that the gate passes in a WARNING", 1.0
        )
        if warning_speed > 1:
            raise InputError(
                f"parameter 'warning_speed' is {warning_speed:g}, but must be from 0 to 1"
            )
        if warning_speed < 1 and not self.gate:
            raise InputError("parameter 'warning_speed' has no effect without a 'gate'")
        self.stopping = StopSettings(
            stop_on, stale_timeout, heartbeat_period, recover_time, warning_speed
        )
        self.cancel_action = fixed.text(
            "cancel_action", "an action whose goals are cancelled when the stop is raised"
        )
        self.stop_service = fixed.text(
            "stop_service", "a std_srvs/Trigger that is called when the stop is raised"
        )
        state_file = fixed.text(
            "state_file", "a file that keeps the latches and the count of runs across restarts"
        )
        self.state_file = Path(state_file).expanduser() if state_file else None
        self.marker_axes = fixed.texts(
            "marker_axes", "the two variables to draw as x and y; by default the position"
        )
        self.marker_frame = fixed.text(
            "marker_frame", "the frame to draw in; by default the recorded one, or else map"
        )

    def certificate(self) -> Path:
        """Return the certificate's path, which may have changed since the last configuration."""
        return self._changeable.path(*_CERTIFICATE)


def _parse_statuses(words: list[str]) -> list[Status]:
    names = [name.upper() for word in words for name in word.replace(",", " ").split()]
    allowed = [status for status in STATUSES if status != "OK"]
    for name in names:
        if name not in allowed:
            raise InputError(
                f"parameter 'stop_on' holds {name!r}, but may hold only {', '.join(allowed)}"
            )
    return [status for status in allowed if status in names]
