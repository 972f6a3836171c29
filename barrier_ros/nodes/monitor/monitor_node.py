"""The lifecycle node around the live monitor. Unless all is well, it says stop."""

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

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.certificate.claim import claim
from barrier_ros.certificate.file import load_without_runs
from barrier_ros.errors import InputError
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.snapshot import recall, remember, subject_of
from barrier_ros.monitoring.state_file import StateFile
from barrier_ros.monitoring.stopping import StopRule
from barrier_ros.monitoring.verdict import VIOLATIONS, Alert
from barrier_ros.nodes.common.diagnostics import ERROR, WARN, Diagnostics, Report, steady_timer
from barrier_ros.nodes.common.services import serve
from barrier_ros.nodes.monitor.executor import find_shortcuts
from barrier_ros.nodes.monitor.gate import Gate
from barrier_ros.nodes.monitor.inputs import Inputs
from barrier_ros.nodes.monitor.markers import Markers
from barrier_ros.nodes.monitor.settings import Settings
from barrier_ros.nodes.monitor.status_messages import alert_message, idle_report, live_report
from barrier_ros.nodes.monitor.stop_calls import stop_calls

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_UNCONFIGURED = "the monitor is not configured"
_INACTIVE = "the monitor is not active"
_SHUT_DOWN = "the monitor has shut down"
_SHORTEST_SLEEP_NS = 200_000
_BYPASS_PERIOD_S = 0.1
_CALLS_PERIOD_S = 0.05
_LINGER_S = 0.1
_LATCH_WRITE_S = 0.02
_LAST_WRITE_S = 2.0


def _refusing(change_state: Callable[..., Any], request: Any, response: Any) -> Any:
    """Jazzy's rclpy raises on a transition that the state does not allow, ending the process."""
    try:
        return change_state(request, response)
    except RuntimeError:
        return ChangeState.Response(success=False)


class MonitorNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__("barrier_monitor")
        self._settings = settings = Settings(self)
        self.executor_class, self._can_take = find_shortcuts(self)
        self._live: LiveMonitor | None = None  # while configured
        self._inputs: Inputs | None = None  # while active
        self._rule = StopRule(settings.stop_on)
        self._file = StateFile(settings.state_file) if settings.state_file else None
        self._file_trouble = ""
        self._subject = ""  # of the count in the file
        self._idle_cause = _UNCONFIGURED
        self._failure: Exception | None = None  # of the last transition
        # While it starts itself, a failure ends the process with one line.
        self._starting = settings.autostart
        self._stopped = True
        self._heartbeat_ns = 0
        self._bypass = ""
        self._calls = stop_calls(self, settings.cancel_action, settings.stop_service)
        self._called = False  # for the present stop
        self._call_due_ns: int | None = None  # for a stop that only ~/reset raised
        self._call_troubles: list[str] = []

        # No lifecycle publishers: the stop must go out in every state.
        self._stop = self.create_publisher(Bool, "~/stop", 10)
        self._stop_messages = Bool(data=False), Bool(data=True)
        self._alerts = self.create_publisher(DiagnosticArray, "~/alert", _LATCHED)
        self._values = self.create_publisher(Float64, "~/barrier", 1000)
        self._value = Float64()
        self._gate: Gate | None = None
        if settings.gate:
            topics = settings.gate_input, settings.gate_output
            self._gate = Gate(self, settings.gate, *topics, self._share, can_take=self._can_take)
        self._markers = Markers(self)
        self._diagnostics = Diagnostics(self, self._report)
        self._watchdog = steady_timer(self, settings.heartbeat_period, self._watch)
        if self._gate:
            steady_timer(self, _BYPASS_PERIOD_S, self._look_for_bypass)
        if self._calls:
            steady_timer(self, _CALLS_PERIOD_S, self._look_after_calls)
        serve(self, "~/reset", self._reset)
        serve(self, "~/recover", self._recover)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(_refusing, service.callback)

        if not settings.autostart:
            self._go_idle(_UNCONFIGURED)
            return
        for transition in (self.trigger_configure, self.trigger_activate):
            transition()
            if self._failure:
                raise self._failure
        self._starting = False

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt(self._configure)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt(self._activate)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt(self._deactivate)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt(lambda: self._go_idle(_UNCONFIGURED))

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt(lambda: self._go_idle(_SHUT_DOWN))

    def before_shutdown(self) -> None:
        self._go_idle(_SHUT_DOWN)
        # Not every middleware waits for acknowledgements, and none does for best-effort readers.
        time.sleep(_LINGER_S)
        for publisher in (self._stop, self._gate and self._gate.publisher, self._alerts):
            if publisher:
                publisher.wait_for_all_acked(Duration(seconds=0.2))
        if self._file:
            self._file.close(_LAST_WRITE_S)

    def _attempt(self, step: Callable[[], None]) -> TransitionCallbackReturn:
        """rclpy would swallow an exception without a word."""
        self._failure = None
        try:
            step()
        except Exception as error:
            self._failure = error
            cause = str(error) if isinstance(error, InputError) else f"internal error: {error!r}"
            if not self._starting:
                (self._deactivate if self._live else self._go_idle)(cause)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        certificate = load_without_runs(self._settings.certificate())
        clock = self.get_clock()
        live = LiveMonitor(
            certificate,
            self._publish_value,
            self._announce,
            on_danger=self._stop_for_alarm,
            stale_timeout_s=self._settings.stale_timeout,
            ros_clock=lambda: clock.now().nanoseconds,
        )
        self._markers.show(live, self._settings.marker_axes, self._settings.marker_frame)
        self._subject = subject_of(certificate) if self._file else ""
        self.get_logger().info(claim(certificate))
        self._live = live
        self._rule.reset()
        if self._file:
            recall(self._file.memory, live, self._rule, self._subject)
            self._file_trouble = ""
            self._look_after_file()
            # Unlike the stop of a plain start-up, this one will not lift.
            if self._rule.held or (live.monitor.latched and self._rule.demanded):
                self._call()
        if not self._starting:
            live.interrupt(_INACTIVE)

    def _activate(self) -> None:
        assert self._live
        self._inputs = Inputs(
            self,
            self._live,
            self._settings.reliability,
            self._after_samples,
            can_take=self._can_take,
        )
        self._live.monitor.expect_samples(self.get_clock().now().nanoseconds)

    def _deactivate(self, cause: str = _INACTIVE) -> None:
        """The latches stay: only ~/reset releases them, or a clean-up without a state file."""
        if self._inputs:
            self._inputs.destroy()
        self._inputs = None
        self._update_stop()
        if self._call_due_ns is not None:
            self._call()
        if self._live:
            self._live.interrupt(cause)

    def _go_idle(self, cause: str) -> None:
        self._remember()
        self._live, self._idle_cause = None, cause
        self._deactivate()
        self._publish_stop()
        self._markers.hide()
        self._announce(Alert(self.get_clock().now().nanoseconds, "STALE", cause))

    def _publish_value(self, value: float) -> None:
        self._value.data = value
        self._values.publish(self._value)

    def _stop_for_alarm(self) -> None:
        """The alert follows, once its cause has been worked out."""
        self._rule.note("ALARM")
        self._update_stop()

    def _announce(self, alert: Alert) -> None:
        self._rule.note(alert.status)
        self._update_stop()
        # The stop of start-up or a reset calls nobody, but may never lift.
        if alert.status in ("WARNING", "ALARM") and self._stopped:
            self._call()
        self._remember()
        # The robot stands, so there is time: whoever hears of a latch should find it in the file.
        if self._file and self._stopped and self._latched and not self._file.trouble:
            self._file.wait(_LATCH_WRITE_S)
        names = self._live.certificate.problem.names if self._live else ()
        self._alerts.publish(alert_message(self, alert, names))
        self._diagnostics.publish()
        if alert.status in VIOLATIONS:
            self.get_logger().warning(f"{alert.status}: {alert.cause}")
        else:
            self.get_logger().info(f"{alert.status}: {alert.cause}")

    @property
    def _fresh(self) -> bool:
        return bool(self._inputs and self._live and self._live.fresh)

    @property
    def _latched(self) -> bool:
        return bool(self._rule.held or (self._live and self._live.monitor.latched))

    def _after_samples(self) -> None:
        self._update_stop()
        self._remember()

    def _remember(self) -> None:
        if self._file and self._live:
            self._file.save(remember(self._live, self._rule, self._subject))

    def _look_after_file(self) -> None:
        """A robot whose next latch could be lost is stopped, whatever `stop_on` holds."""
        if not (self._file and self._live):
            return
        trouble = self._file.damage or self._file.trouble
        news, self._file_trouble = trouble not in ("", self._file_trouble), trouble
        if news:
            self._rule.held = self._rule.held or "the state file"
            self._update_stop()
            self._live.latch(interruption=trouble)
            self.get_logger().error(trouble)
        self._remember()

    def _judge_stop(self) -> bool:
        """Whether the robot must stop at this very moment."""
        if self._live:
            self._live.check_silence()
        self._update_stop()
        return self._stopped

    def _share(self) -> float:
        if self._judge_stop():
            return 0.0
        # In a recovery the operator must be able to back out, even at a warning_speed of 0.
        slowed = self._live and self._live.monitor.warned and not self._rule.demanded
        return self._settings.warning_speed if slowed else 1.0

    def _update_stop(self) -> None:
        stopped = self._rule.stops(self._fresh, time.monotonic_ns())
        if stopped != self._stopped:
            self._stopped = stopped
            self._publish_stop()
            self._set_watchdog()
            if not stopped:
                self._end_calls()
            elif self._call_due_ns is None:
                self._call()

    def _call(self) -> None:
        """Only ever after the stop and the gate's zero have gone out."""
        if not self._called:
            self._called, self._call_due_ns = True, None
            for call in self._calls:
                call.begin()

    def _end_calls(self) -> None:
        self._called, self._call_due_ns = False, None
        for call in self._calls:
            call.end()

    def _look_after_calls(self) -> None:
        for call in self._calls:
            call.look()
        troubles = [call.trouble for call in self._calls if call.trouble]
        if troubles != self._call_troubles:
            self._call_troubles = troubles
            self._diagnostics.publish()
            if any(call.failed for call in self._calls):
                self.get_logger().error("; ".join(troubles))

    def _publish_stop(self) -> None:
        self._stop.publish(self._stop_messages[self._stopped])
        if self._gate and self._stopped:
            self._gate.send_zero()

    def _watch(self) -> None:
        self._judge_stop()
        self._look_after_file()
        now_ns = time.monotonic_ns()
        if self._call_due_ns is not None and now_ns >= self._call_due_ns:
            self._call()
        if now_ns >= self._heartbeat_ns:
            self._heartbeat_ns = now_ns + to_ns(self._settings.heartbeat_period)
            self._publish_stop()
        self._set_watchdog()

    def _set_watchdog(self) -> None:
        """Wake at the deadline itself: polling would use up warning time."""
        due_ns = min(self._heartbeat_ns, self._call_due_ns or self._heartbeat_ns)
        if self._live and self._fresh:
            due_ns = min(due_ns, self._live.freshness.deadline_ns)
        self._watchdog.timer_period_ns = max(due_ns - time.monotonic_ns(), _SHORTEST_SLEEP_NS)
        self._watchdog.reset()

    def _reset(self) -> tuple[bool, str]:
        if not (self._live and self._inputs):
            return False, _INACTIVE
        if self._file and (trouble := self._file.trouble):
            return False, f"the stop stays while a latch could be lost: {trouble}"
        # What is still queued belongs to the time before the reset.
        self._inputs.drain()
        if self._stopped:
            # Whatever stops the robot from here on is news.
            self._called = False
        else:
            # The next sample lifts this stop, and must not cost the robot its goal.
            self._call_due_ns = self._live.freshness.deadline_ns
        for call in self._calls:
            call.forget()
        self._rule.reset()
        self._live.reset()
        self._after_samples()
        if self._file:
            self._file.give_up_damaged()
            self._file_trouble = ""
            self._file.wait(_LATCH_WRITE_S)
        return True, "reset; the robot stays stopped until the next usable sample"

    def _recover(self) -> tuple[bool, str]:
        self._judge_stop()
        if not self._fresh:
            cause = self._live.monitor.trouble if self._live else self._idle_cause
            return False, f"the stop stays while the monitor cannot see the robot: {cause}"
        if not self._rule.demanded:
            return False, "the robot is not stopped"
        seconds = self._settings.recover_time
        if not seconds:
            return False, "the parameter 'recover_time' is 0"
        self._rule.recover(seconds, time.monotonic_ns())
        self._update_stop()
        self._diagnostics.publish()
        answer = f"the stop is lifted for {seconds:g} s; call ~/reset once the robot is clear"
        self.get_logger().warning(answer)
        return True, answer

    def _look_for_bypass(self) -> None:
        assert self._gate
        if (bypass := self._gate.bypass()) != self._bypass:
            self._bypass = bypass
            self._diagnostics.publish()
            if bypass:
                self.get_logger().error(bypass)

    def _report(self) -> Report:
        level, message, values = self._status_report()
        values = {**values, "gate": self._settings.gate or "none"}
        values |= {call.parameter: call.state for call in self._calls}
        if troubles := [call.trouble for call in self._calls if call.trouble]:
            level = ERROR if any(call.failed for call in self._calls) else max(level, WARN)
            message = "; ".join([message, *troubles])
        if self._bypass:
            # Even in place of STALE: the stop that goes with it does not hold the robot.
            return ERROR, f"{self._bypass}; {message}", values
        return level, message, values

    def _status_report(self) -> Report:
        recovery_s = max(self._rule.recovery_end_ns - time.monotonic_ns(), 0) / NS_PER_S
        values: dict[str, object] = {"stop": self._stopped, "recovery_left": f"{recovery_s:.3g}"}
        if not self._live:
            return idle_report(self._idle_cause, values)
        troubles = [follower.trouble for follower in self._inputs.followers] if self._inputs else []
        # Nobody has to be driving, so commands without a publisher are no trouble.
        if self._gate and not self._gate.follower.trouble.startswith("no publisher"):
            troubles.append(self._gate.follower.trouble)
        if self._rule.held:
            troubles.append(f"the stop for {self._rule.held} holds until ~/reset")
        return live_report(self._live, [*troubles, self._file_trouble], values)
