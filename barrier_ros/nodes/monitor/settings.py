"""The monitor's parameters."""

from pathlib import Path

from rclpy.node import Node

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.file import load_without_runs
from barrier_ros.errors import InputError
from barrier_ros.monitoring.stop_rules import StopSettings
from barrier_ros.monitoring.verdict import STATUSES, Status
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.subscriptions import reliability_parameter
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.problem.model import Problem

_CERTIFICATE = "certificate", "the certificate.onnx to monitor with, read when configuring"
_PROBLEM = "problem", "a problem file to monitor with in place of a certificate"


class Settings:
    """Declares and checks the parameters. Only `certificate` and `problem` can be changed."""

    def __init__(self, node: Node) -> None:
        self._changeable = Parameters(node, read_only=False)
        self._changeable.text(*_CERTIFICATE)
        self._changeable.text(*_PROBLEM)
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
        self.gate_output = fixed.text(
            "gate_output",
            "where the gate sends them; by default the problem's commands, or else ~/cmd_vel_out",
        )
        watch_only = fixed.flag(
            "watch_only", "run without a gate, and so without the problem's safety filter", False
        )
        if watch_only and self.gate:
            raise InputError("parameter 'watch_only' cannot be combined with a 'gate'")
        resume = fixed.choice(
            "resume_after_stale",
            "whether a STALE in a run lifts by itself: true, false, or auto for true with a filter",
            ("auto", "true", "false"),
        )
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
            stop_on,
            stale_timeout,
            heartbeat_period,
            recover_time,
            warning_speed,
            has_gate=bool(self.gate),
            watch_only=watch_only,
            resume_after_stale=None if resume == "auto" else resume == "true",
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

    def load_basis(self) -> Certificate | Problem:
        """Return the certificate or the problem that the parameters name at present."""
        changeable = self._changeable
        if not changeable.text(*_PROBLEM):
            if not changeable.text(*_CERTIFICATE):
                raise InputError(
                    "parameter 'certificate' is not set: give it a certificate.onnx, or give "
                    "'problem' a problem file"
                )
            return load_without_runs(changeable.path(*_CERTIFICATE))
        if changeable.text(*_CERTIFICATE):
            raise InputError(
                "parameters 'certificate' and 'problem' are both set; a certificate holds its own "
                "problem, so set only one"
            )
        return load_problem(changeable.path(*_PROBLEM))


def _parse_statuses(words: list[str]) -> list[Status]:
    names = [name.upper() for word in words for name in word.replace(",", " ").split()]
    allowed = [status for status in STATUSES if status != "OK"]
    for name in names:
        if name not in allowed:
            raise InputError(
                f"parameter 'stop_on' holds {name!r}, but may hold only {', '.join(allowed)}"
            )
    return [status for status in allowed if status in names]
