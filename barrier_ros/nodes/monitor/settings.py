"""The monitor's parameters."""

from pathlib import Path

from rclpy.node import Node

from barrier_ros.errors import InputError
from barrier_ros.monitoring.verdict import STATUSES, Status
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.subscriptions import reliability_parameter
from barrier_ros.nodes.monitor.gate import COMMAND_TYPES

_CERTIFICATE = "certificate", "the certificate.onnx to monitor with, read when configuring"


class Settings:
    """Fixed at start-up, but for `certificate`: a manager may configure with another one."""

    def __init__(self, node: Node) -> None:
        self._changeable = Parameters(node, read_only=False)
        self._changeable.text(*_CERTIFICATE)
        fixed = Parameters(node)
        self.autostart = fixed.flag(
            "autostart", "configure and activate at once; false leaves that to a manager", True
        )
        self.stop_on = _statuses(
            fixed.texts(
                "stop_on",
                "the statuses that stop the robot; without a fresh sample it stops regardless",
                ("ALARM", "STALE"),
            )
        )
        self.stale_timeout = fixed.number(
            "stale_timeout",
            "seconds for which a sample is fresh, if more than max_gap + latency; "
            "the excess comes off the warning time",
            0.0,
        )
        self.heartbeat_period = fixed.number(
            "heartbeat_period", "seconds between repeats of ~/stop", 0.05, above=True
        )
        self.recover_time = fixed.number(
            "recover_time", "seconds for which ~/recover lifts the stop; 0 forbids it", 5.0
        )
        self.reliability = reliability_parameter(fixed)
        gate = fixed.choice(
            "gate",
            "commands to pass on, as zeros while stopped: none, twist or twist_stamped",
            ("none", *COMMAND_TYPES),
        )
        self.gate = "" if gate == "none" else gate
        self.gate_input = fixed.text("gate_input", "the topic of the commands", "~/cmd_vel_in")
        self.gate_output = fixed.text("gate_output", "where the gate sends them", "~/cmd_vel_out")
        self.warning_speed = fixed.number(
            "warning_speed", "the share of each command that the gate passes on in a WARNING", 1.0
        )
        if self.warning_speed > 1:
            raise InputError(
                f"parameter 'warning_speed' is {self.warning_speed:g}, but must be from 0 to 1"
            )
        if self.warning_speed < 1 and not self.gate:
            raise InputError("parameter 'warning_speed' slows nothing down without a 'gate'")
        self.cancel_action = fixed.text(
            "cancel_action", "an action whose goals are cancelled when the stop is raised"
        )
        self.stop_service = fixed.text(
            "stop_service", "a std_srvs/Trigger that is called when the stop is raised"
        )
        state_file = fixed.text(
            "state_file", "a file in which the latches and the count of runs outlive the process"
        )
        self.state_file = Path(state_file).expanduser() if state_file else None
        self.marker_axes = fixed.texts(
            "marker_axes", "the two variables to draw as x and y; by default the position"
        )
        self.marker_frame = fixed.text(
            "marker_frame", "the frame to draw in; by default the recorded one, or else map"
        )

    def certificate(self) -> Path:
        return self._changeable.path(*_CERTIFICATE)


def _statuses(words: list[str]) -> list[Status]:
    names = [name.upper() for word in words for name in word.replace(",", " ").split()]
    allowed = [status for status in STATUSES if status != "OK"]
    for name in names:
        if name not in allowed:
            raise InputError(
                f"parameter 'stop_on' holds {name!r}, but may hold only {', '.join(allowed)}"
            )
    return [status for status in allowed if status in names]
