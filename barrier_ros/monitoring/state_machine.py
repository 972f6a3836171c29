"""The monitor's state machine, which turns the findings about a run into statuses and alerts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.findings.codes import ROBOT_FAULTS, SCAN_FAULTS, Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.barrier_check import BarrierCheck
from barrier_ros.monitoring.entry_check import EntryCheck
from barrier_ros.monitoring.nearest_unsafe_set import nearest_unsafe
from barrier_ros.monitoring.verdict import Alert, Status
from barrier_ros.problem.model import Problem
from barrier_ros.runs.mission_arrival import is_mission
from barrier_ros.runs.run import Ending
from barrier_ros.runs.run_check import (
    COMPLETE,
    RunCheck,
    check_finite,
    check_start,
    is_bad_end,
    unsafe_entries,
)
from barrier_ros.runs.tracking_options import FOR_MONITOR

# The status that each finding about a run gives. A sample that is unusable or does not come in
# time gives STALE, whatever its code, unless that is one of the `ROBOT_FAULTS`.
STATUS_OF_CODE: dict[Code, Status] = {
    Code.ENTERS_UNSAFE_SET: "ALARM",
    Code.ENTERS_MARGIN: "ALARM",
    Code.LEAVES_DOMAIN: "ALARM",
    Code.EXCEEDS_BOUND: "ALARM",
    Code.BARRIER_AT_UNSAFE_LEVEL: "ALARM",
    **dict.fromkeys(ROBOT_FAULTS, "ALARM"),
    **dict.fromkeys(SCAN_FAULTS, "STALE"),
    Code.GAP: "STALE",
    Code.CLOCK_JUMP: "STALE",
    Code.LAGS_AT_END: "STALE",
    Code.BARRIER_POSITIVE: "WARNING",
    Code.BARRIER_RISES_TOO_FAST: "WARNING",
    Code.ENDS_EARLY: "WARNING",
    Code.ENDS_BEFORE_GOAL: "WARNING",
    Code.GOAL_TIMEOUT: "WARNING",
    Code.GOAL_ABORTED: "WARNING",
    Code.GOAL_CANCELLED: "WARNING",
    Code.GOAL_LOST: "WARNING",
    Code.GOAL_REPLACED: "WARNING",
    Code.GOAL_SEEN_LATE: "WARNING",
    Code.GAP_AT_START: "WARNING",
    Code.GAP_AFTER_START_FLAG: "WARNING",
    Code.MISSION_NOT_OBSERVED: "WARNING",
    Code.STARTS_OUTSIDE_INITIAL_SET: "UNCOVERED",
    Code.ENDS_AT_DOMAIN_EXIT: "UNCOVERED",
}


class _Checks(NamedTuple):
    run: RunCheck
    barrier: BarrierCheck | None


def certificate_and_problem(basis: Certificate | Problem) -> tuple[Certificate | None, Problem]:
    """Return the certificate that `basis` is, or None if it is only a problem, and the problem."""
    return (basis, basis.problem) if isinstance(basis, Certificate) else (None, basis)


class Monitor:
    """Takes samples and the starts and ends of runs, and keeps the status.

    Args:
        basis: The certificate to monitor, or a problem. Without B, all its values are ignored.
        on_alert: Called at each change of the status or its cause.
        on_run: Called once for each run that counts, with whether it was a violation.
        resumes: A STALE that interrupts a run lifts at the next usable sample, and is not latched.
    """

    def __init__(
        self,
        basis: Certificate | Problem,
        on_alert: Callable[[Alert], None],
        on_run: Callable[[bool], None] = lambda violated: None,
        *,
        resumes: bool = False,
    ) -> None:
        self._certificate, problem = certificate_and_problem(basis)
        self._problem = problem.current
        self.resumes = resumes
        self._on_alert = on_alert
        self._on_run = on_run
        self._ok = Finding.of(Code.KEEPS_CONDITION if self._certificate else Code.KEEPS_LIMITS)
        self._no_sample_yet = Finding.of(Code.NO_SAMPLE_YET)
        self._reported: tuple[Status, Finding] | None = None
        self._clear()

    def _clear(self) -> None:
        self.state: Floats | None = None  # the newest state
        self.value: float | None = None  # B at that state, if there is a certificate
        self.starting = False  # a run starts at the next usable sample
        self._was_latched = False  # when that run was started
        self.undecided = False  # the current run has yet to be passed to `on_run`
        self._checks: _Checks | None = None  # of the current run
        self._gap_at_start: Finding | None = None
        self._entry_check = EntryCheck(self._problem)
        self._repeats_alert = False  # the next entry raises an alert even if its cause is not new
        # The causes of the statuses. The first two are latched until a reset.
        self._alarm: Finding | None = None
        self._interruption: Finding | None = None
        self._warning: Finding | None = None
        self._uncovered: Finding | None = Finding.of(Code.BETWEEN_RUNS)
        self._next_uncovered = self._uncovered  # applies from the next sample outside a run
        # The first and the latest reason why there has been no fresh sample since the last one.
        self._first_stale: Finding | None = None
        self._latest_stale: Finding | None = self._no_sample_yet

    @property
    def verdict(self) -> tuple[Status, str]:
        """The status, and the sentence that gives its cause."""
        status, cause = self._status_and_cause()
        return status, cause.text

    @property
    def alarm(self) -> str:
        """The cause of the latched ALARM, or an empty string."""
        return self._alarm.text if self._alarm else ""

    @property
    def interruption(self) -> str:
        """The cause of the latched STALE, or an empty string."""
        return self._interruption.text if self._interruption else ""

    @property
    def trouble(self) -> str:
        """Why there is no fresh sample, or an empty string if there is one."""
        return self._latest_stale.text if self._latest_stale else ""

    @property
    def fresh(self) -> bool:
        """Whether the newest sample is fresh and usable."""
        return self._latest_stale is None

    @property
    def latched(self) -> bool:
        """Whether an ALARM or a STALE holds until a reset."""
        return bool(self._alarm or self._interruption)

    @property
    def warned(self) -> bool:
        """Whether a WARNING applies, even if a latched status is shown in its place."""
        return self._warning is not None

    @property
    def running(self) -> bool:
        """Whether a run is being checked."""
        return self._checks is not None

    @property
    def overdue(self) -> bool:
        """Whether the current run is a mission that is past the horizon."""
        return self._checks is not None and self._checks.run.overdue

    def reset(self, stamp_ns: int) -> None:
        """Release the latches at `stamp_ns`. The status is STALE until the next sample."""
        # The run is counted, because violations are known sooner and would otherwise be favoured.
        self._count_run(violated=is_mission(self._problem))
        self._clear()
        self._report(stamp_ns)

    def latch(self, stamp_ns: int, alarm: str, interruption: str) -> None:
        """Latch an ALARM or a STALE that no sample caused. An empty cause latches nothing."""
        if alarm and not self._alarm:
            self._alarm = Finding.of(Code.OTHER, text=alarm)
        if interruption and not self._interruption:
            self._interruption = Finding.of(Code.OTHER, text=interruption)
        self._report(stamp_ns)

    def alert_at_next_entry(self) -> None:
        """Alert at the next entry into a set or margin, even if that is the latched cause.

        Otherwise such an alert is left out, because noise at the edge would repeat it endlessly.
        """
        self._repeats_alert = True

    def expect_samples(self, stamp_ns: int) -> None:
        """Note that listening begins, or begins again, at `stamp_ns`. The latches stay."""
        self._first_stale, self._latest_stale = None, self._no_sample_yet
        self._report(stamp_ns)

    def start_run(self, gap_at_start: Finding | None = None) -> None:
        """Start a run at the next usable sample, and forget any run that has not been ended."""
        if not self.starting:
            self._was_latched = self.latched
        self.forget_run()
        self.starting, self._gap_at_start = True, gap_at_start

    def forget_run(self) -> None:
        """Drop the current run without counting it, because the robot was only parked."""
        self._checks, self.undecided = None, False

    def end_run(self, stamp_ns: int, ending: Ending | None = None) -> None:
        """End any current run at its last stamp, with the `ending` of its goal if it has one."""
        self.starting = False
        if self._checks is None:
            return
        end = self._checks.run.finish(stamp_ns, ending)
        if is_bad_end(self._problem, end):
            self._apply(end)
        self._close_run(end if end.code in COMPLETE else Finding.of(Code.BETWEEN_RUNS))
        self._uncovered = self._next_uncovered
        self._report(stamp_ns)

    def end_recording(self, stamp_ns: int, timeout_ns: int) -> None:
        """Report STALE after `timeout_ns` if the current run may not stop at `stamp_ns`."""
        end = self._checks.run.finish(stamp_ns, None) if self._checks else None
        if end and is_bad_end(self._problem, end):
            self.report_stale(stamp_ns + timeout_ns, end.with_context("recording"))

    def miss_run(self, stamp_ns: int) -> None:
        """Count a run that ended at `stamp_ns` without one usable sample."""
        self.undecided = not (self._was_latched if self.starting else self.latched)
        self.starting = False
        self._apply(Finding.of(Code.MISSION_NOT_OBSERVED))
        self._report(stamp_ns)

    def report_finding(self, stamp_ns: int, finding: Finding) -> None:
        """Take a `finding` of the `RunTracker` about the current run, at its last stamp."""
        if STATUS_OF_CODE[finding.code] == "STALE":
            self.report_stale(stamp_ns, finding.as_alert(), run_goes_on=True)
        else:
            self._apply(finding)
            self._report(stamp_ns)

    def will_alarm(self, state: tuple[float, ...], value: float) -> bool:
        """Return true only if observing `state`, with B at `value`, must raise a first ALARM."""
        certificate = self._certificate
        if self._alarm or not (certificate and certificate.unsafe_min <= value < np.inf):
            return False
        return self.running or bool(unsafe_entries(self._problem, np.array([state])))

    def observe(self, stamps_ns: Ints, states: Floats, values: Floats) -> None:
        """Take one or more fresh, finite samples with rising stamps, and B at each as `values`."""
        if self.resumes and self._checks and self._first_stale:
            self._interrupt(self._first_stale)
            self._count_run(violated=True)
        self._first_stale = self._latest_stale = None
        if self.starting:
            self._begin_run(int(stamps_ns[0]), states[0])
        length = self._check_run(self._checks, stamps_ns, states, values) if self._checks else 0
        if length < len(stamps_ns):
            self._warning, self._uncovered = None, self._next_uncovered
            stamps_ns, states, values = stamps_ns[length:], states[length:], values[length:]
            self._apply_in_order(self._entries(states, values), stamps_ns, states, values)

    def reject(
        self,
        stamp_ns: int,
        state: Floats,
        value: float,
        flaw: Finding | None = None,
        *,
        measured: bool = False,
    ) -> None:
        """Take a sample that cannot be used.

        Args:
            stamp_ns: The sample's stamp.
            state: Its state, which may hold NaN.
            value: B at that state.
            flaw: What is wrong with it. None means that the state or B is not finite.
            measured: Despite its flaw, the state shows where the robot was, and can raise an ALARM.
        """
        self._show(state, value)
        if measured or not flaw or flaw.code in (*ROBOT_FAULTS, *SCAN_FAULTS):
            for entry in self._entry_check.feed(state[None]):
                self._apply(entry)
        if flaw and flaw.code in ROBOT_FAULTS:
            self.report_finding(stamp_ns, flaw)
            return
        if flaw and flaw.code is Code.MONITOR_BEHIND:
            cause = flaw
        elif flaw:
            cause = flaw.with_context("stream").at(0)
        else:
            not_finite = check_finite(self._problem, state) or Finding.of(Code.BARRIER_NOT_FINITE)
            cause = not_finite.as_alert()
        self.report_stale(stamp_ns, cause, run_goes_on=True)

    def report_stale(self, stamp_ns: int, cause: Finding, *, run_goes_on: bool = False) -> None:
        """Note that there is no fresh sample from `stamp_ns` on, because of `cause`.

        Unless `run_goes_on` is set, the run may simply have ended, and counts as `on_end` says.
        """
        self._first_stale, self._latest_stale = self._first_stale or cause, cause
        if self._checks:
            self._interrupt(cause)
            if run_goes_on or self._problem.on_end == "violation":
                self._count_run(violated=True)
        self._report(stamp_ns)

    def _begin_run(self, stamp_ns: int, state: Floats) -> None:
        self.starting, self._warning, self._uncovered = False, None, None
        # After a gap at its start, it is unknown where the run began.
        if not self._gap_at_start and (uncovered := check_start(self._problem, state)):
            self._apply(uncovered)
            return
        run_check = RunCheck(self._problem, stamp_ns, FOR_MONITOR)
        barrier_check = BarrierCheck(self._certificate) if self._certificate else None
        self._checks = _Checks(run_check, barrier_check)
        # A robot that a latch holds still is not making the runs that were certified.
        self.undecided = not self._was_latched
        if self.latched:
            self._count_run(violated=True)  # one of its unusable samples raised an alarm
        if self._gap_at_start:
            self._apply(self._gap_at_start)

    def _check_run(self, checks: _Checks, stamps_ns: Ints, states: Floats, values: Floats) -> int:
        """Check the samples that belong to the current run, and return how many do."""
        # `RunCheck` finds only the first entry into each margin, so `_entries` takes its place.
        length, steps_ns, findings, excess = checks.run.feed(
            stamps_ns, states, outside_margins=True
        )
        stamps_ns, states, values = stamps_ns[:length], states[:length], values[:length]
        findings += self._entries(states, values)
        if excess:
            findings.append(excess.finding)
        if checks.barrier:
            findings += checks.barrier.feed(steps_ns, states, values)
        end = checks.run.end
        # The claim covers the sample at the horizon or the goal, but not one outside the domain.
        if end and end.code not in COMPLETE:
            findings.append(end)
        self._apply_in_order(findings, stamps_ns, states, values)
        if end:
            self._close_run(end)
        return length

    def _close_run(self, end: Finding) -> None:
        self._checks, self._next_uncovered = None, end.as_alert()
        self._count_run(violated=False)

    def _entries(self, states: Floats, values: Floats) -> list[Finding]:
        proved = bool(
            self._certificate and self._certificate.barrier.proves_outside_margins(values)
        )
        return self._entry_check.feed(states, outside_margins=proved)

    def _apply_in_order(
        self, findings: list[Finding], stamps_ns: Ints, states: Floats, values: Floats
    ) -> None:
        """Apply the `findings` of a block, with the same alerts as for single samples."""
        for index in sorted({0, *(finding.index for finding in findings)}):
            for finding in findings:
                if finding.index == index:
                    self._apply(finding)
            self._show(states[index], values[index])
            self._report(int(stamps_ns[index]))
        self._show(states[-1], values[-1])

    def _show(self, state: Floats, value: float) -> None:
        self.state, self.value = state, float(value) if self._certificate else None

    def _interrupt(self, cause: Finding) -> None:
        if not self.resumes:
            self._interruption = self._interruption or cause
        elif not self._uncovered:
            self._uncovered = Finding.of(Code.RUN_INTERRUPTED, cause=cause.text)

    def _apply(self, finding: Finding) -> None:
        status, cause = STATUS_OF_CODE[finding.code], finding.as_alert()
        if status == "UNCOVERED":
            self._uncovered = self._next_uncovered = cause
            return
        if cause.code in (Code.ENTERS_UNSAFE_SET, Code.ENTERS_MARGIN):
            # An entry replaces a latched cause, so that its alert ends a recovery.
            self._alarm = cause
            if self._repeats_alert:
                self._reported, self._repeats_alert = None, False
        elif status == "ALARM":
            self._alarm = self._alarm or cause
        elif status == "STALE":
            self._interrupt(cause)
        else:
            self._warning = self._warning or cause
        self._count_run(violated=True)

    def _count_run(self, *, violated: bool) -> None:
        if self.undecided:
            self.undecided = False
            self._on_run(violated)

    def _status_and_cause(self) -> tuple[Status, Finding]:
        if self._alarm:
            return "ALARM", self._alarm
        if self._latest_stale or self._interruption:
            return "STALE", self._interruption or self._first_stale or self._no_sample_yet
        if self._warning:
            return "WARNING", self._warning
        if self._uncovered:
            return "UNCOVERED", self._uncovered
        return "OK", self._ok

    def _report(self, stamp_ns: int) -> None:
        """Raise an alert if the status or its cause has changed."""
        if (current := self._status_and_cause()) == self._reported:
            return
        status, cause = self._reported = current
        state = nearest = None
        if self.state is not None:
            state, nearest = tuple(self.state.tolist()), nearest_unsafe(self._problem, self.state)
        self._on_alert(Alert(stamp_ns, status, cause.text, state, self.value, nearest, cause.code))
