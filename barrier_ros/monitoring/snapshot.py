"""What a monitor hands on to the one that is started after it."""

import hashlib
import json
from typing import NamedTuple

from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.stopping import StopRule
from barrier_ros.runs.missions import is_mission

_EARLIER = " (from before the monitor restarted)"
_CUT_SHORT = "the monitor ended during a run"


class Memory(NamedTuple):
    # The latches, each by its cause or "". They are about the robot, so any certificate takes them.
    alarm: str = ""
    interruption: str = ""
    held: str = ""
    in_run: bool = False
    # The count, which means something only for the B and the problem of this `subject`.
    subject: str = ""
    undecided: bool = False  # the open run has yet to be counted
    runs: int = 0
    violations: int = 0
    ratios: tuple[float, ...] = ()
    exceeded: float | None = None


def subject_of(certificate: Certificate) -> str:
    """The same for certificates that judge every run alike, as an extended one does."""
    graph = to_model(certificate.barrier).graph.SerializeToString()
    return hashlib.sha256(graph + json.dumps(certificate.problem.document).encode()).hexdigest()


def remember(live: LiveMonitor, rule: StopRule, subject: str) -> Memory:
    monitor, drift, in_run = live.monitor, live.drift, live.in_run
    return Memory(
        monitor.alarm,
        monitor.interruption or live.failure,
        rule.held or (live.failure and "an internal error"),
        in_run,
        subject,
        in_run and monitor.undecided,
        drift.runs,
        drift.violations,
        tuple(drift.ratios.tolist()),
        drift.exceeded,
    )


def recall(memory: Memory, live: LiveMonitor, rule: StopRule, subject: str) -> None:
    """Put a new monitor where the old one would be, had its samples stopped."""
    if memory.subject == subject:
        live.drift.resume(memory.runs, memory.violations, memory.ratios, memory.exceeded)
        if memory.undecided:
            problem = live.certificate.problem
            live.drift.add(problem.on_end == "violation" or is_mission(problem))
    rule.held = memory.held
    interruption = _earlier(memory.interruption) or (_CUT_SHORT if memory.in_run else "")
    if memory.alarm or interruption:
        live.latch(alarm=_earlier(memory.alarm), interruption=interruption)


def _earlier(cause: str) -> str:
    return cause and cause.removesuffix(_EARLIER) + _EARLIER
