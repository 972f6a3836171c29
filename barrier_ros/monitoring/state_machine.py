"""The monitor as a plain state machine: samples and run boundaries in, alerts out."""

from collections.abc import Callable

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.nearest_unsafe_set import nearest_unsafe
from barrier_ros.monitoring.run_check import ARRIVED, RunCheck, StatusChange, unsafe_entries
from barrier_ros.monitoring.verdict import Alert, Status
from barrier_ros.runs.missions import failure, is_mission
from barrier_ros.runs.run import Ending

_NO_SAMPLE_YET = "no usable sample yet"
_BETWEEN_RUNS = "between runs"


class Monitor:
    """Calls `on_alert` at each change, and `on_run(violated)` once a run's outcome is known."""

    def __init__(
        self,
        certificate: Certificate,
        on_alert: Callable[[Alert], None],
        on_run: Callable[[bool], None] = lambda violated: None,
    ) -> None:
        self._certificate = certificate
        self._problem = certificate.problem.current
        self._on_alert = on_alert
        self._on_run = on_run
        self._clear()
        self._told: tuple[Status, str] | None = None

    def _clear(self) -> None:
        self.trouble = _NO_SAMPLE_YET  # why there is no fresh sample; "" while there is one
        self.state: Floats | None = None  # the newest, and its B
        self.value: float | None = None
        self._run: RunCheck | None = None
        self._unseen_ns = 0  # of the starting mission, before its first sample
        self._starting = self._covered = self.undecided = False
        # Each is the cause of a status, or "".
        self.alarm = self.interruption = self._lapse = self._warning = ""
        self._why_uncovered = _BETWEEN_RUNS
        self._entered: set[str] = set()

    @property
    def verdict(self) -> tuple[Status, str]:
        if self.alarm:
            return "ALARM", self.alarm
        if self.trouble or self.interruption:
            return "STALE", self.interruption or self._lapse or _NO_SAMPLE_YET
        if self._warning:
            return "WARNING", self._warning
        if not self._covered:
            return "UNCOVERED", self._why_uncovered
        return "OK", "the run keeps the condition"

    @property
    def latched(self) -> bool:
        return bool(self.alarm or self.interruption)

    @property
    def warned(self) -> bool:
        """Whether a WARNING stands, though a latch may be shown in its place."""
        return bool(self._warning)

    @property
    def starting(self) -> bool:
        return self._starting

    @property
    def running(self) -> bool:
        return self._run is not None

    @property
    def overdue(self) -> bool:
        return self._run is not None and self._run.overdue

    def reset(self, stamp_ns: int) -> None:
        """Release the latches. Nothing is known until the next sample."""
        # Leaving the run out would favour the violations, which are known sooner.
        self._decide(violated=is_mission(self._problem))
        self._clear()
        self._tell(stamp_ns)

    def latch(self, stamp_ns: int, alarm: str, interruption: str) -> None:
        """Take latches that no sample has set, each by its cause if it is set."""
        self.alarm, self.interruption = self.alarm or alarm, self.interruption or interruption
        self._tell(stamp_ns)

    def expect_samples(self, stamp_ns: int) -> None:
        """Listening begins, or begins again. The latches stay."""
        self.trouble, self._lapse = _NO_SAMPLE_YET, ""
        self._tell(stamp_ns)

    def start_run(self, unseen_ns: int = 0) -> None:
        """A run starts at the next usable sample. One that has not been ended is forgotten."""
        self.forget_run()
        self._starting, self._unseen_ns = True, unseen_ns

    def forget_run(self) -> None:
        """What seemed a run was none: the robot was only waiting."""
        self._run, self.undecided = None, False

    def end_run(self, stamp_ns: int, ending: Ending | None = None) -> None:
        """The run, if there is one, is declared over at its last sample."""
        self._starting = False
        if self._run is None:
            return
        lasted_s, horizon = (stamp_ns - self._run.start_ns) / NS_PER_S, self._problem.horizon
        if is_mission(self._problem):
            if ending != "arrived":
                self._apply("WARNING", f"the run {failure(ending, lasted_s)}")
        elif self._problem.on_end == "violation":
            self._apply(
                "WARNING", f"the run ended early, after {lasted_s:.6g} s of {horizon:.6g} s"
            )
        self._covered = False
        self._close(ARRIVED if ending == "arrived" else _BETWEEN_RUNS)
        self._tell(stamp_ns)

    def miss_run(self, stamp_ns: int) -> None:
        """A mission came and went without a usable sample."""
        self._starting, self.undecided = False, not self.latched
        self._apply("WARNING", "a mission ended before its first usable sample")
        self._tell(stamp_ns)

    def will_alarm(self, state: tuple[float, ...], value: float) -> bool:
        """True only if observing this sample next is certain to raise a first ALARM."""
        if self.alarm or not self._certificate.unsafe_min <= value < np.inf:
            return False
        if self._run:
            return True
        clear = self._certificate.barrier.proves_outside_margins(np.array([value]))
        return not clear and bool(unsafe_entries(self._problem, np.array([state])))

    def observe(self, stamps_ns: Ints, states: Floats, values: Floats) -> None:
        """Take fresh, finite samples with rising stamps, one or many, and B at each."""
        self.trouble = self._lapse = ""
        if self._starting:
            self._begin(int(stamps_ns[0]), states[:1])
        judged = 0
        if run := self._run:
            judged, findings = run.findings(stamps_ns, states, values)
            self._take(stamps_ns[:judged], states[:judged], values[:judged], findings)
            if run.ending:
                self._close(run.ending)
        if judged < len(stamps_ns):
            self._warning, self._covered = "", False
            self._take(stamps_ns[judged:], states[judged:], values[judged:], [])

    def reject(
        self, stamp_ns: int, state: Floats, value: float, flaw: str = "", *, real: bool = False
    ) -> None:
        """Take a sample that is flawed or not finite. A `real` one shows where the robot was."""
        self.state, self.value = state, value
        finite = np.isfinite(state)
        if real or not flaw:
            for finding in unsafe_entries(self._problem, state[None]):
                self._enter(finding.cause)
        name = "B" if finite.all() else self._problem.names[int(finite.argmin())]
        cause = f"the stream {flaw}" if flaw else f"{name} is not finite"
        self.lose(stamp_ns, cause, goes_on=True)

    def lose(self, stamp_ns: int, cause: str, *, goes_on: bool = False) -> None:
        """There is no fresh sample any more. With `goes_on`, that is not because the run ended."""
        self.trouble, self._lapse = cause, self._lapse or cause
        if self._run:
            self.interruption = self.interruption or cause
            if goes_on or self._problem.on_end == "violation":
                self._decide(violated=True)
        self._tell(stamp_ns)

    def _begin(self, stamp_ns: int, first: Floats) -> None:
        self._starting, self._warning = False, ""
        self._covered = bool(self._problem.initial.contains(first)[0])
        if not self._covered:
            self._why_uncovered = "the run started outside the initial set"
            return
        self._run = RunCheck(self._certificate, stamp_ns)
        # A robot that a latch holds still is not making the runs that were certified.
        self.undecided = not self.latched
        if self._unseen_ns:
            self._apply(
                "WARNING",
                f"the run {Finding.of(Code.GAP_AT_START, seconds=self._unseen_ns / NS_PER_S)}",
            )

    def _close(self, ending: str) -> None:
        self._run, self._why_uncovered = None, ending
        self._decide(violated=False)

    def _take(
        self, stamps_ns: Ints, states: Floats, values: Floats, found: list[StatusChange]
    ) -> None:
        clear = self._certificate.barrier.proves_outside_margins(values)
        entries = [] if clear else unsafe_entries(self._problem, states)
        for index in sorted({0, *(finding.sample for finding in entries + found)}):
            for entry in entries:
                if entry.sample == index:
                    self._enter(entry.cause)
            for finding in found:
                if finding.sample == index:
                    self._apply(finding.status, finding.cause)
            self.state, self.value = states[index], float(values[index])
            self._tell(int(stamps_ns[index]))
        self.state, self.value = states[-1], float(values[-1])

    def _enter(self, cause: str) -> None:
        """Each set and margin is told of once, also under a latch: that ends a recovery."""
        if cause not in self._entered:
            self._entered.add(cause)
            self.alarm = cause
        self._decide(violated=True)

    def _apply(self, status: Status, cause: str) -> None:
        if status == "UNCOVERED":
            self._covered, self._why_uncovered = False, cause
            return
        if status == "ALARM":
            self.alarm = self.alarm or cause
        elif status == "STALE":
            self.interruption = self.interruption or cause
        else:
            self._warning = self._warning or cause
        self._decide(violated=True)

    def _decide(self, *, violated: bool) -> None:
        if self.undecided:
            self.undecided = False
            self._on_run(violated)

    def _tell(self, stamp_ns: int) -> None:
        if (verdict := self.verdict) == self._told:
            return
        self._told = verdict
        if self.state is None:
            self._on_alert(Alert(stamp_ns, *verdict))
        else:
            nearest = nearest_unsafe(self._problem, self.state)
            self._on_alert(
                Alert(stamp_ns, *verdict, tuple(self.state.tolist()), self.value, nearest)
            )
