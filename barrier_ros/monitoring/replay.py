"""The monitor's verdicts on recorded runs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.freshness import stale_timeout_ns
from barrier_ros.monitoring.state_machine import Monitor
from barrier_ros.monitoring.verdict import Alert, Replay, Status
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.missions import arrival_index, failure, has_goal_events, is_mission
from barrier_ros.runs.run import Run
from barrier_ros.runs.validation import validate_run
from barrier_ros.state.sources.frame_check import other_body, other_frame


def replay(
    certificate: Certificate, runs: Sequence[Run], *, progress: Progress = silent
) -> list[Replay]:
    """Judge each run as a monitor would that was reset just before it."""
    barrier = OnnxBarrier(certificate)
    replays = []
    for done, run in enumerate(runs):
        progress("replaying", done, len(runs))
        run = validate_run(certificate.problem.current, run)
        replays.append(_replay(certificate, run, barrier(np.asarray(run.states, np.float64))))
    return replays


def _replay(certificate: Certificate, run: Run, values: Floats) -> Replay:
    if not len(values):
        return Replay(run, values, (), (Alert(0, "STALE", "the run holds no samples"),))
    problem, stamps_ns, states = certificate.problem, run.stamps_ns, run.states
    timeout_ns = stale_timeout_ns(problem)
    silence = f"no sample for {timeout_ns / NS_PER_S:.3g} s"
    flaws = _flaws(certificate, run, values)
    after_silence = set((np.flatnonzero(np.diff(stamps_ns) > timeout_ns) + 1).tolist())
    arrival = arrival_index(problem, run) if has_goal_events(problem) else None
    marked = [] if arrival is None else [arrival + 1]
    # The samples between these cuts are judged as one block.
    cuts = sorted(
        {0, len(values), *marked, *after_silence, *flaws, *(index + 1 for index in flaws)}
    )

    alerts: list[Alert] = []
    statuses: list[Status] = []
    monitor = Monitor(certificate, alerts.append)
    monitor.start_run()
    for start, end in pairwise(cuts):
        if start in after_silence:
            cause = f"{silence}: the stream {flaws[start]}" if flaws.get(start) else silence
            monitor.lose(int(stamps_ns[start - 1]) + timeout_ns, cause)
        status, told = monitor.verdict[0], len(alerts)
        if start in flaws:
            monitor.reject(int(stamps_ns[start]), states[start], float(values[start]), flaws[start])
        else:
            monitor.observe(stamps_ns[start:end], states[start:end], values[start:end])
        for alert in alerts[told:]:
            index = start + int(stamps_ns[start:end].searchsorted(alert.stamp_ns))
            statuses += [status] * (index - len(statuses))
            status = alert.status
        statuses += [status] * (end - len(statuses))
        if end in marked:
            monitor.end_run(int(stamps_ns[end - 1]), "arrived")

    failed = has_goal_events(problem) and run.ending in ("aborted", "cancelled", "lost")
    if run.closed or failed or monitor.overdue:
        monitor.end_run(int(stamps_ns[-1]), run.ending if failed else None)
    elif monitor.running and problem.on_end == "violation":
        ending = f"the recording ends early, after {run.times[-1]:.6g} s of {problem.horizon:.6g} s"
        if is_mission(problem):
            ending = f"the recording {failure(None, run.times[-1])}"
        monitor.lose(int(stamps_ns[-1]) + timeout_ns, ending)
    return Replay(run, values, tuple(statuses), tuple(alerts))


def _flaws(certificate: Certificate, run: Run, values: Floats) -> dict[int, str]:
    """The samples that cannot be used, and why: "" where a value is not finite."""
    for found, certified, flaw in (
        (run.frames, certificate.frames, other_frame),
        (run.bodies, certificate.bodies, other_body),
    ):
        for key, name in found.items():
            if name != certified.get(key, name):
                return dict.fromkeys(range(len(values)), flaw(key, name, certified[key]).text)
    finite = np.isfinite(run.states).all(axis=1) & np.isfinite(values)
    stuck = np.flatnonzero(np.diff(run.stamps_ns) <= 0) + 1
    return {
        **dict.fromkeys(np.flatnonzero(~finite).tolist(), ""),
        **dict.fromkeys(stuck.tolist(), Finding.of(Code.STUCK_STAMP).text),
        **{min(flaw.index, len(values) - 1): flaw.text for flaw in reversed(run.flaws)},
    }
