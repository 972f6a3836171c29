"""Decides whether the robot must stop, and sends the results out in a safe order.

Every event ends in `Supervisor.decide`, which reads the inputs, asks each rule and acts on one
`Decision`. The stop and the gate's zero always go out first, because the service calls, the
state file and the alert can all take time. No call keeps the caller for long: a backlog of
messages is judged in short slices, and the deadlines and the heartbeat are served between them.
"""

import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.claim import claim
from barrier_ros.errors import InputError
from barrier_ros.monitoring.claim_warnings import claim_warnings
from barrier_ros.monitoring.command_gate import CommandGate
from barrier_ros.monitoring.gate_filter import Command
from barrier_ros.monitoring.lag import MAX_SLEEP_NS, Arrival, Lag
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.message_router import MessageRouter
from barrier_ros.monitoring.restart_state import restore_snapshot, subject_of, take_snapshot
from barrier_ros.monitoring.state_file import StateFile
from barrier_ros.monitoring.state_machine import certificate_and_problem
from barrier_ros.monitoring.stop_rules import (
    RULES,
    STOP,
    Decision,
    Rule,
    Situation,
    StopSettings,
    strictest_decision,
)
from barrier_ros.monitoring.supervisor_interfaces import Inputs, Outputs, StopCalls
from barrier_ros.monitoring.verdict import Alert, Status
from barrier_ros.problem.model import Problem
from barrier_ros.state.remap import FrameNames

_UNCONFIGURED = "the monitor is not configured"
_INACTIVE = "the monitor is not active"
_SHUT_DOWN = "the monitor has shut down"
_MIN_SLEEP_NS = 200_000
_SLICE_NS = 5_000_000
_RESET_BACKLOG_TIMEOUT_NS = 500_000_000
_LATCH_WRITE_TIMEOUT_S = 0.02
# A STALE that lifts by itself within this time leaves the robot its goal.
_PASSING_STALE_NS = 2_000_000_000
_NO_CERTIFICATE = (
    "monitoring {source} without a certificate: there is no B and no risk bound ε, and unusual "
    "behaviour raises no warning"
)


class Supervisor:
    """Holds all of the monitor's stop logic. It says stop until it is active and has a sample.

    Args:
        settings: The parameters that concern stopping.
        outputs: Where the results go.
        calls: The services to call at a stop.
        state_file: Where the latches and the count of runs are kept across restarts, if anywhere.
        rules: The rules that may stop the robot or slow it down.
        ros_clock: Returns the time in nanoseconds on the clock of the messages' stamps.
        steady_clock: Returns the time in nanoseconds on a clock that never jumps or stands still.
    """

    def __init__(
        self,
        settings: StopSettings,
        outputs: Outputs,
        calls: StopCalls,
        state_file: StateFile | None = None,
        *,
        rules: Sequence[Rule] = RULES,
        ros_clock: Callable[[], int] = time.time_ns,
        steady_clock: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self._settings = settings
        self._outputs = outputs
        self._calls = calls
        self._file = state_file
        self._rules = rules
        self._ros_clock = ros_clock
        self._steady_clock = steady_clock

        self.decision = STOP
        self.live: LiveMonitor | None = None  # It exists while the monitor is configured.
        self.idle_cause = _UNCONFIGURED  # This says why `live` is None.
        self._inputs: Inputs | None = None  # These two exist while the monitor is active.
        self._router: MessageRouter | None = None
        self._gate = CommandGate(outputs, ros_clock)
        self._published_fraction: float | None = None
        self._lag = Lag(steady_clock)
        self._backlog = False  # The last slice ended with messages still waiting.
        self._status: Status = "STALE"
        self._held_for = ""  # This names what holds the stop until a reset, if anything does.
        self._subject = ""  # This identifies the certificate in the state file.
        self._file_trouble = ""
        self._logged_warnings: set[str] = set()
        self._calls_begun = False  # The calls are made once for each stop.
        # These times are on the steady clock.
        self._recovery_end_ns = 0
        self._heartbeat_due_ns = 0
        self._calls_due_ns: int | None = None  # It is set while a stop may soon lift by itself.
        self._wake_up_ns: int | None = None  # It is set while a call of `wake` is planned.

    # The decision.

    def decide(self) -> Decision:
        """Apply the rules to the present situation, act on a change, and return the decision."""
        situation = self._situation()
        if not situation.fresh:
            self._recovery_end_ns = 0  # A recovery does not resume when the samples return.
        previous = self.decision
        self.decision = decision = strictest_decision(self._rules, situation)
        if decision.stop != previous.stop:
            self._publish_stop()
            self._plan_wake_up()
            if not decision.stop:
                self._calls_begun, self._calls_due_ns = False, None
                self._calls.end()
            elif self._calls_due_ns is None and self._stop_may_pass:
                self._calls_due_ns = self._steady_clock() + _PASSING_STALE_NS
            elif self._calls_due_ns is None:
                self._begin_calls()
        return decision

    def decide_now(self) -> Decision:
        """Check whether the newest sample has expired, and then return `decide()`."""
        if self.live:
            self.live.check_silence()
        return self.decide()

    def fraction_to_pass(self, arrival: Arrival) -> float:
        """Return the fraction of a command with this `arrival` that the stop rules allow."""
        fraction = self.decide_now().fraction
        waited_ns = self._steady_clock() - self._lag.waiting_since_ns(arrival)
        # A command expires as a sample does. Its sender may have given up on it long ago.
        return fraction if self.live and waited_ns <= self.live.freshness.timeout_ns else 0.0

    def pass_command(self, request: Command, arrival: Arrival) -> None:
        """Send to the base what the rules and the filter allow of a `request` with `arrival`."""
        fraction = self.fraction_to_pass(arrival)
        with self._stopping_at_errors():
            self._gate.pass_on(request, fraction, self._lag.waiting_since_ns(arrival))
        if self.live and self.live.filter:
            self._renew_watchdog()
            self._plan_wake_up()
        self._publish_speed_fraction()

    def note_goal(self) -> None:
        """Cancel a new goal during a latched stop, since a reset would otherwise start it."""
        if self.decision.stop and self._latched:
            self._calls.cancel_goals()
            self._outputs.get_logger().warning("cancelling a new goal; call ~/reset first")

    @property
    def speed_fraction(self) -> float:
        """The fraction of the requested speed that the rules and the filter pass."""
        safety = self.live.filter if self.live else None
        return self.decision.fraction * (safety.fraction if safety else 1.0)

    def _review_command(self) -> None:
        """Let the filter decide again if it has a new input, or if its last decision expires."""
        if not (self.live and (safety := self.live.filter)):
            return
        # In a backlog newer inputs are waiting, and the last decision holds until it is due.
        is_due = safety.due_ns is not None and self._steady_clock() >= safety.due_ns
        if is_due or (safety.has_new_input and not self._backlog):
            with self._stopping_at_errors():
                self._gate.review()
            self._publish_speed_fraction()
            self._plan_wake_up()

    @contextmanager
    def _stopping_at_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # The process must stay up, so that the stop and the gate's zeros keep going out.
            if self.live:
                self.live.fail(f"internal error: {error!r}; call ~/reset to try again")
            self._outputs.get_logger().error(traceback.format_exc())

    def _situation(self) -> Situation:
        return Situation(
            self._settings,
            self._fresh,
            self._status,
            self.live is not None and self.live.monitor.warned,
            bool(self._held_for),
            self._steady_clock() < self._recovery_end_ns,
        )

    @property
    def _fresh(self) -> bool:
        return self._inputs is not None and self.live is not None and self.live.fresh

    @property
    def _stop_demanded(self) -> bool:
        """Whether the rules would stop the robot even with a fresh sample, but for a recovery."""
        situation = self._situation()._replace(fresh=True, recovering=False)
        return strictest_decision(self._rules, situation).stop

    @property
    def _latched(self) -> bool:
        live = self.live
        return bool(self._held_for or (live and (live.monitor.latched or live.failure)))

    @property
    def _stop_may_pass(self) -> bool:
        """Whether the gate holds the robot for a STALE that will lift by itself."""
        resumes = self.live is not None and self.live.monitor.resumes
        return resumes and self._settings.has_gate and self._status == "STALE" and not self._latched

    def _publish_stop(self) -> None:
        self._outputs.publish_stop(self.decision.stop)
        if self.decision.stop:
            self._gate.send_zero()
        self._renew_watchdog()
        self._publish_speed_fraction(repeat=True)

    def _publish_speed_fraction(self, *, repeat: bool = False) -> None:
        if (fraction := self.speed_fraction) != self._published_fraction or repeat:
            self._published_fraction = fraction
            self._outputs.publish_speed_fraction(fraction)

    def _renew_watchdog(self) -> None:
        deadline_ns = None
        if self.live and not self.decision.stop:
            deadline_ns = self.live.freshness.deadline_ns
            if self.live.filter and (expiry_ns := self.live.filter.expiry_ns) is not None:
                deadline_ns = min(deadline_ns, expiry_ns)
        self._outputs.renew_watchdog(deadline_ns)

    def _begin_calls(self) -> None:
        if not self._calls_begun:
            self._calls_begun, self._calls_due_ns = True, None
            self._calls.begin()

    # Messages and alerts.

    def process_messages(self) -> None:
        """Judge the waiting messages for one slice of time, and leave the rest to `wake`.

        An internal error stops the robot until a reset.
        """
        self._backlog = False
        if not (self.live and self._inputs and self._router):
            return
        with self._stopping_at_errors():
            slice_end_ns = self._steady_clock() + _SLICE_NS
            for received in self._inputs.take():
                self._route(self._router, *received)
                if self._steady_clock() >= slice_end_ns:
                    self._backlog = True
                    break
            self.live.settle()
        self.decide()
        self._review_command()
        self._renew_watchdog()
        self._save()
        if self._backlog:
            self._plan_wake_up()
        else:
            self._lag.note_idle()

    def _route(
        self,
        router: MessageRouter,
        topic: str,
        message: Any,
        receive_ns: int,
        arrival: Arrival | None = None,
    ) -> None:
        since_ns = self._lag.waiting_since_ns(arrival) if arrival else self._steady_clock()
        router.route(topic, message, receive_ns, since_ns)

    def _on_status(self, status: Status) -> None:
        # A stop for a WARNING must not lift by itself when the run reaches its horizon.
        if status == "WARNING" and status in self._settings.stop_on:
            self._held_for = self._held_for or "a broken condition"
        # The operator did not know of this change when asking for a recovery, so that ends.
        self._status, self._recovery_end_ns = status, 0
        self.decide()

    def _on_alert(self, alert: Alert) -> None:
        self._on_status(alert.status)
        stop = self.decision.stop
        # The stop at start-up or after a reset has made no calls, and this alert prolongs it.
        if stop and alert.status in ("WARNING", "ALARM"):
            self._begin_calls()
        self._save()
        # The robot is stopped, so there is time to get a latch onto the disk before reporting it.
        if stop and self._latched and self._file and not self._file.trouble:
            self._file.wait(_LATCH_WRITE_TIMEOUT_S)
        self._outputs.publish_alert(alert)

    # Time.

    def wake(self) -> None:
        """Check the deadlines, send the heartbeat, go on with a backlog, and plan the next call."""
        self.decide_now()
        self._review_command()
        self._gate.close_approach()  # Its publisher may go while no command comes.
        self._check_state_file()
        now_ns = self._steady_clock()
        if self._calls_due_ns is not None and now_ns >= self._calls_due_ns:
            self._begin_calls()
        if now_ns >= self._heartbeat_due_ns:
            self._heartbeat_due_ns = now_ns + to_ns(self._settings.heartbeat_period_s)
            self._publish_stop()
        self._log_new_warnings()
        if self._backlog:
            self.process_messages()
        else:
            self._lag.note_idle()
        self._wake_up_ns = None
        self._plan_wake_up()

    def _plan_wake_up(self) -> None:
        # Waking at the sample's deadline itself, and not by polling, uses up no warning time.
        now_ns = self._steady_clock()
        due_ns = now_ns if self._backlog else min(self._heartbeat_due_ns, now_ns + MAX_SLEEP_NS)
        if self._calls_due_ns is not None:
            due_ns = min(due_ns, self._calls_due_ns)
        if self.live and self._fresh:
            due_ns = min(due_ns, self.live.freshness.deadline_ns)
        if self.live and self.live.filter and (review_ns := self.live.filter.due_ns) is not None:
            due_ns = min(due_ns, review_ns)
        due_ns = max(due_ns, now_ns + _MIN_SLEEP_NS)
        # A planned call is never postponed, or messages that keep coming would put it off for ever.
        if self._wake_up_ns is None or due_ns < self._wake_up_ns:
            self._wake_up_ns = due_ns
            self._outputs.wake_after(due_ns - now_ns)

    # The operator's services.

    def reset(self) -> tuple[bool, str]:
        """Release the latches. Return whether that was done, and a message for the operator."""
        if not (self.live and self._inputs):
            return False, _INACTIVE
        if self._file and (trouble := self._file.trouble):
            return False, f"the stop cannot be reset until the state file is written: {trouble}"
        # The messages that are waiting belong to the time before the reset.
        give_up_ns = self._steady_clock() + _RESET_BACKLOG_TIMEOUT_NS
        self.process_messages()
        while self._backlog and self._steady_clock() < give_up_ns:
            self.wake()
        if self.decision.stop:
            self._calls_begun = False  # The next cause for a stop gets calls of its own.
        else:
            # The next sample lifts the stop that a reset raises, so the robot can keep its goal.
            self._calls_due_ns = self.live.freshness.deadline_ns
        self._calls.clear_failures()
        self._release()
        self.live.reset()
        self.decide()
        self._save()
        if self._file:
            self._file.replace_damaged()
            self._file.wait(_LATCH_WRITE_TIMEOUT_S)
        return True, "the monitor is reset; the robot stays stopped until the next usable sample"

    def recover(self) -> tuple[bool, str]:
        """Lift the stop for a short time. Return whether that was done, and a message."""
        self.decide_now()
        if not (self.live and self._fresh):
            cause = self.live.monitor.trouble if self.live else self.idle_cause
            return False, f"the stop cannot be lifted without a fresh sample: {cause}"
        if not self._stop_demanded:
            return False, "the robot is not stopped"
        seconds = self._settings.recover_time_s
        if not seconds:
            return False, "recovery is disabled, because the parameter 'recover_time' is 0"
        self._recovery_end_ns = self._steady_clock() + to_ns(seconds)
        self.live.monitor.alert_at_next_entry()
        self.decide()
        self._outputs.publish_diagnostics()
        answer = f"the stop is lifted for {seconds:g} s; call ~/reset once the robot is clear"
        self._outputs.get_logger().warning(answer)
        return True, answer

    def _release(self) -> None:
        self._status, self._recovery_end_ns = "STALE", 0
        self._held_for = self._file_trouble = ""

    # The lifecycle.

    def configure(self, basis: Certificate | Problem, *, autostart: bool = False) -> None:
        """Start to monitor a certificate or only a problem, and restore what the state file holds.

        With `autostart`, activation follows at once, so no alert says that the monitor is inactive.
        Raises InputError if the problem has a safety filter that no gate would apply.
        """
        settings, (certificate, problem) = self._settings, certificate_and_problem(basis)
        if problem.filter and not (settings.has_gate or settings.watch_only):
            raise InputError(
                "the problem has a safety filter, which protects the robot only through the gate; "
                "set the parameter 'gate' to twist or twist_stamped, or set 'watch_only' to run "
                "without any protection"
            )
        resumes = settings.resume_after_stale
        live = LiveMonitor(
            basis,
            self._outputs.publish_barrier,
            self._on_alert,
            # The stop goes out at once. The alert follows when its cause has been worked out.
            on_danger=lambda: self._on_status("ALARM"),
            stale_timeout_s=settings.stale_timeout_s,
            resumes=problem.filter is not None if resumes is None else resumes,
            has_gate=settings.has_gate,
            lag=self._lag,
            ros_clock=self._ros_clock,
            steady_clock=self._steady_clock,
        )
        self._outputs.show_markers(live)
        self._subject = subject_of(basis) if self._file else ""
        self._outputs.get_logger().info(
            claim(certificate) if certificate else _NO_CERTIFICATE.format(source=problem.source)
        )
        self.live = self._gate.live = live
        self._logged_warnings.clear()
        self._release()
        if self._file:
            self._held_for = self._file.snapshot.held
            restore_snapshot(self._file.snapshot, live, self._subject)
            self._check_state_file()
            # Unlike the stop of an ordinary start-up, this one will not lift by itself.
            if self._held_for or (live.monitor.latched and self._stop_demanded):
                self._begin_calls()
        if not autostart:
            live.interrupt(_INACTIVE)

    def activate(self, inputs: Inputs, frames: FrameNames) -> None:
        """Start to judge the messages from `inputs`, with their frames renamed by `frames`."""
        assert self.live
        self._inputs, self._router = inputs, MessageRouter(self.live, frames)
        self._gate.inputs = inputs
        self.live.monitor.expect_samples(self._ros_clock())

    def deactivate(self, cause: str = _INACTIVE) -> None:
        """Destroy the inputs and stop the robot, with `cause` in the alert. The latches stay."""
        inputs, self._inputs, self._router = self._inputs, None, None
        self._gate.inputs = None
        self.decide()
        if inputs:
            inputs.destroy()
        if self._calls_due_ns is not None:
            self._begin_calls()  # No sample can lift the stop any more.
        if self.live:
            self.live.interrupt(cause)

    def unconfigure(self, cause: str = _UNCONFIGURED) -> None:
        """Deactivate with `cause`, and drop the certificate. Only a state file keeps latches."""
        self._save()
        self.live = self._gate.live = None
        self.idle_cause = cause
        self.deactivate()
        self._publish_stop()
        self._outputs.show_markers(None)
        self._on_alert(Alert(self._ros_clock(), "STALE", cause))

    def shut_down(self) -> None:
        """Stop the robot and drop the certificate because the monitor is ending."""
        self.unconfigure(_SHUT_DOWN)

    def fail_transition(self, error: Exception) -> None:
        """Stop the robot, and report the `error` that a lifecycle transition raised."""
        cause = str(error) if isinstance(error, InputError) else f"internal error: {error!r}"
        if self.live:
            self.deactivate(cause)
        else:
            self.unconfigure(cause)

    # The state file.

    def _save(self) -> None:
        if self._file and self.live:
            self._file.save(take_snapshot(self.live, self._held_for, self._subject))

    def _check_state_file(self) -> None:
        """Stop the robot if its next latch could be lost, whatever `stop_on` holds."""
        if not (self._file and self.live):
            return
        previous, self._file_trouble = self._file_trouble, self._file.damage or self._file.trouble
        if self._file_trouble and self._file_trouble != previous:
            self._held_for = self._held_for or "the state file"
            self.decide()
            self.live.latch(interruption=self._file_trouble)
            self._outputs.get_logger().error(self._file_trouble)
        self._save()

    # For the diagnostics.

    @property
    def recovery_left_s(self) -> float:
        """The seconds for which the stop stays lifted, or 0 outside a recovery."""
        return max(self._recovery_end_ns - self._steady_clock(), 0) / NS_PER_S

    def troubles(self) -> list[str]:
        """Return a message for each fault or setting that needs attention, and for a held stop."""
        troubles = self._inputs.troubles() if self._inputs else []
        if self._held_for:
            troubles.append(f"the stop for {self._held_for} holds until ~/reset")
        return [each for each in (*troubles, self._file_trouble, *self._claim_warnings()) if each]

    def _claim_warnings(self) -> list[str]:
        return claim_warnings(self.live, self._settings) if self.live else []

    def _log_new_warnings(self) -> None:
        for warning in self._claim_warnings():
            if warning not in self._logged_warnings:
                self._logged_warnings.add(warning)
                self._outputs.get_logger().warning(warning)
