"""The latches and the count of runs, which a monitor passes on to the next one after a restart."""

import hashlib
import json
from typing import NamedTuple

from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.state_machine import certificate_and_problem
from barrier_ros.problem.model import Problem
from barrier_ros.runs.mission_arrival import is_mission

_RESTART_NOTE = " (from before the monitor restarted)"


class Snapshot(NamedTuple):
    """The content of the state file. The names of the fields are the file's keys."""

    # Each latch is its cause, or "". Latches concern the robot, so they apply to any certificate.
    alarm: str = ""
    interruption: str = ""
    held: str = ""
    in_run: bool = False
    # The count of runs applies only to a certificate with the same `subject`.
    subject: str = ""
    undecided: bool = False  # The open run has not been counted yet.
    runs: int = 0
    violations: int = 0
    ratios: tuple[float, ...] = ()
    exceeded: float | None = None


def subject_of(basis: Certificate | Problem) -> str:
    """Return a hash of the problem and any B of `basis`. Extending a certificate keeps both."""
    certificate, problem = certificate_and_problem(basis)
    graph = to_model(certificate.barrier).graph.SerializeToString() if certificate else b""
    return hashlib.sha256(graph + json.dumps(problem.document).encode()).hexdigest()


def take_snapshot(live: LiveMonitor, held_for: str, subject: str) -> Snapshot:
    """Return the snapshot of `live`, with what a stop is `held_for` and the `subject_of` hash."""
    monitor, drift, in_run = live.monitor, live.drift, live.in_run
    return Snapshot(
        monitor.alarm,
        monitor.interruption or live.failure,
        held_for or ("an internal error" if live.failure else ""),
        in_run,
        subject,
        in_run and monitor.undecided,
        drift.runs,
        drift.violations,
        tuple(drift.ratios.tolist()),
        drift.exceeded,
    )


def restore_snapshot(snapshot: Snapshot, live: LiveMonitor, subject: str) -> None:
    """Put `live` in the state that the monitor of `snapshot` would reach without more samples.

    The count of runs is restored only if `subject` is the snapshot's.
    """
    if snapshot.subject == subject:
        live.drift.resume(snapshot.runs, snapshot.violations, snapshot.ratios, snapshot.exceeded)
        if snapshot.undecided:
            problem = live.problem
            live.drift.add(problem.on_end == "violation" or is_mission(problem))
    interruption = _with_restart_note(snapshot.interruption)
    if snapshot.in_run and not interruption:
        interruption = "the monitor ended during a run"
    if snapshot.alarm or interruption:
        live.latch(alarm=_with_restart_note(snapshot.alarm), interruption=interruption)


def _with_restart_note(cause: str) -> str:
    return cause.removesuffix(_RESTART_NOTE) + _RESTART_NOTE if cause else ""
