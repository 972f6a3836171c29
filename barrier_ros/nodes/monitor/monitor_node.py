"""The monitor's lifecycle node. It connects ROS to the Supervisor, which makes every decision."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool, Float64

from barrier_ros.monitoring.gate_filter import Command
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.state_file import StateFile
from barrier_ros.monitoring.state_machine import certificate_and_problem
from barrier_ros.monitoring.supervisor import Supervisor
from barrier_ros.monitoring.verdict import VIOLATIONS, Alert
from barrier_ros.nodes.common.diagnostics import Diagnostics, steady_timer
from barrier_ros.nodes.common.frame_remap import frame_names
from barrier_ros.nodes.common.services import serve
from barrier_ros.nodes.monitor.executor import choose_executor
from barrier_ros.nodes.monitor.gate import Gate
from barrier_ros.nodes.monitor.inputs import TopicInputs
from barrier_ros.nodes.monitor.markers import Markers
from barrier_ros.nodes.monitor.settings import Settings
from barrier_ros.nodes.monitor.status_messages import alert_message, diagnostic_report
from barrier_ros.nodes.monitor.stop_calls import ServiceCalls

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_LINGER_S = 0.1
_LAST_WRITE_TIMEOUT_S = 2.0


class MonitorNode(LifecycleNode):
    """Passes events to a Supervisor, and implements the `Outputs` that it sends its results to."""

    def __init__(self) -> None:
        super().__init__("barrier_monitor")
        self._settings = settings = Settings(self)
        self.executor_class, self._can_take = choose_executor(self)
        self._file = StateFile(settings.state_file) if settings.state_file else None
        calls = ServiceCalls(
            self, settings, self.publish_diagnostics, lambda: self._supervisor.note_goal()
        )
        clock = self.get_clock()
        supervisor = Supervisor(
            settings.stopping, self, calls, self._file, ros_clock=lambda: clock.now().nanoseconds
        )
        self._supervisor: Supervisor = supervisor

        # These are not lifecycle publishers, because the stop must go out in every state.
        self._stop = self.create_publisher(Bool, "~/stop", 10)
        self._stop_messages = Bool(data=False), Bool(data=True)
        self._alerts = self.create_publisher(DiagnosticArray, "~/alert", _LATCHED)
        self._barrier = self.create_publisher(Float64, "~/barrier", 1000)
        self._barrier_message = Float64()
        self._speed_fraction = self.create_publisher(Float64, "~/speed_fraction", 10)
        self._gate: Gate | None = None
        if settings.gate:
            self._gate = Gate(
                self, settings, supervisor, self.publish_diagnostics, can_take=self._can_take
            )
        self._markers = Markers(
            self, settings.marker_axes, settings.marker_frame, lambda: supervisor.speed_fraction
        )
        self._diagnostics = Diagnostics(
            self, lambda: diagnostic_report(supervisor, self._gate, calls)
        )
        self._wake_up = steady_timer(self, settings.stopping.heartbeat_period_s, supervisor.wake)
        serve(self, "~/reset", supervisor.reset)
        serve(self, "~/recover", supervisor.recover)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(_change_state_or_refuse, service.callback)

        self._autostarting = settings.autostart
        self._autostart_error: Exception | None = None
        if not settings.autostart:
            supervisor.unconfigure()
            return
        for transition in (self.trigger_configure, self.trigger_activate):
            transition()
            if self._autostart_error:
                raise self._autostart_error  # This ends the process with a one-line message.
        self._autostarting = False

    # The lifecycle.

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._configure)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._activate)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._supervisor.deactivate)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._supervisor.unconfigure)

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._supervisor.shut_down)

    def before_shutdown(self) -> None:
        """Send the last stop, and wait for it to be delivered and for the state file's write."""
        self._supervisor.shut_down()
        # Not every middleware waits for acknowledgements, and none does for best-effort readers.
        time.sleep(_LINGER_S)
        gate_publishers = [self._gate.publisher] if self._gate else []
        for publisher in (self._stop, *gate_publishers, self._alerts):
            publisher.wait_for_all_acked(Duration(seconds=0.2))
        if self._file:
            self._file.close(_LAST_WRITE_TIMEOUT_S)

    def _transition(self, step: Callable[[], None]) -> TransitionCallbackReturn:
        try:
            step()
        except Exception as error:  # rclpy would discard it silently.
            if self._autostarting:
                self._autostart_error = error
            else:
                self._supervisor.fail_transition(error)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        basis = self._settings.load_basis()
        _, problem = certificate_and_problem(basis)
        if self._gate:
            self._gate.require_output_of(problem)
        self._supervisor.configure(basis, autostart=self._autostarting)
        if problem.has_braking and not (self._gate or problem.filter):
            self.get_logger().warning(
                "there is no gate and no watchdog, so if this monitor is killed or hangs, the "
                "robot stops only if a reader of ~/stop notices the silence"
            )

    def _activate(self) -> None:
        supervisor, reliability = self._supervisor, self._settings.reliability
        assert supervisor.live
        known = [*supervisor.live.frames.values(), *supervisor.live.bodies.values()]
        frames = frame_names(self, supervisor.live.problem.logged, known)
        inputs = TopicInputs(
            self,
            supervisor.live,
            frames,
            reliability,
            supervisor.process_messages,
            can_take=self._can_take,
        )
        supervisor.activate(inputs, frames)

    # The Supervisor's outputs, which monitoring/supervisor_interfaces.py describes.

    def publish_stop(self, stop: bool) -> None:
        self._stop.publish(self._stop_messages[stop])

    def publish_zero(self) -> None:
        if self._gate:
            self._gate.publish_zero()

    def publish_command(self, command: Command) -> None:
        if self._gate:
            self._gate.publish_command(command)

    def publish_speed_fraction(self, fraction: float) -> None:
        self._speed_fraction.publish(Float64(data=fraction))

    def renew_watchdog(self, deadline_ns: int | None) -> None:
        if self._gate:
            self._gate.renew_watchdog(deadline_ns)

    def publish_barrier(self, value: float) -> None:
        self._barrier_message.data = value
        self._barrier.publish(self._barrier_message)

    def publish_alert(self, alert: Alert) -> None:
        live = self._supervisor.live
        names = live.problem.names if live else ()
        self._alerts.publish(alert_message(self, alert, names))
        self._diagnostics.publish()
        if alert.status in VIOLATIONS:
            self.get_logger().warning(f"{alert.status}: {alert.cause}")
        else:
            self.get_logger().info(f"{alert.status}: {alert.cause}")

    def publish_diagnostics(self) -> None:
        self._diagnostics.publish()

    def show_markers(self, live: LiveMonitor | None) -> None:
        self._markers.show(live)

    def wake_after(self, delay_ns: int) -> None:
        self._wake_up.timer_period_ns = delay_ns
        self._wake_up.reset()


def _change_state_or_refuse(change_state: Callable[..., Any], request: Any, response: Any) -> Any:
    """Refuse a transition that is not allowed. Jazzy's rclpy raises, which ends the process."""
    try:
        return change_state(request, response)
    except RuntimeError:
        return ChangeState.Response(success=False)
