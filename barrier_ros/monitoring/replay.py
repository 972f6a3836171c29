"""Gives the monitor's verdicts on recorded runs."""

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
from barrier_ros.runs.missions import goal_event_index, has_goal_events
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_check import FAILED_GOALS, unusable_samples
from barrier_ros.runs.validation import validate_run
from barrier_ros.state.sources.frame_check import other_body, other_frame


def replay(
    certificate: Certificate, runs: Sequence[Run], *, progress: Progress = silent
) -> list[Replay]:
    """Check each run as a monitor would that was reset just before the run.

    Args:
        certificate: The certificate to monitor.
        runs: The recorded runs, as `read_runs` returns them.
        progress: Called before each run with a label, the number done and the total.

    Returns:
        For each run, B and the status at every sample, and the alerts.

    Raises:
        InputError: A run does not have the problem's variables, or lacks the `ending` that the
            problem's goal topic or action requires.
    """
    barrier = OnnxBarrier(certificate)
    replays = []
    for done, run in enumerate(runs):
        progress("replaying", done, len(runs))
        run = validate_run(certificate.problem.current, run)
        replays.append(_replay_run(certificate, run, barrier(np.asarray(run.states, np.float64))))
    return replays


def _replay_run(certificate: Certificate, run: Run, values: Floats) -> Replay:
    if not len(values):
        empty = Finding.of(Code.NO_SAMPLES).as_alert()
        return Replay(run, values, (), (Alert(0, "STALE", empty.text, code=empty.code),))
    problem, stamps_ns, states = certificate.problem, run.stamps_ns, run.states
    timeout_ns = stale_timeout_ns(problem)
    rejected = _rejected_samples(certificate, run, values)
    after_silence = set((np.flatnonzero(np.diff(stamps_ns) > timeout_ns) + 1).tolist())
    arrival = goal_event_index(problem, run)
    # The samples between two cuts are checked as one block.
    cuts = {0, len(values), *after_silence, *rejected, *(index + 1 for index in rejected)}
    if arrival is not None:
        cuts.add(arrival + 1)

    alerts: list[Alert] = []
    statuses: list[Status] = []
    monitor = Monitor(certificate, alerts.append)
    monitor.start_run()
    for start, end in pairwise(sorted(cuts)):
        flaw = rejected.get(start)
        if start in after_silence:
            silence = Finding.of(Code.STREAM_TIMEOUT, timeout_s=timeout_ns / NS_PER_S)
            if flaw:
                silence = silence.with_context("reason", reason=flaw.with_context("stream").text)
            monitor.report_stale(int(stamps_ns[start - 1]) + timeout_ns, silence)
        status, earlier_alerts = monitor.verdict[0], len(alerts)
        if start in rejected:
            monitor.reject(int(stamps_ns[start]), states[start], float(values[start]), flaw)
        else:
            monitor.observe(stamps_ns[start:end], states[start:end], values[start:end])
        for alert in alerts[earlier_alerts:]:
            index = start + int(stamps_ns[start:end].searchsorted(alert.stamp_ns))
            statuses += [status] * (index - len(statuses))
            status = alert.status
        statuses += [status] * (end - len(statuses))
        if end - 1 == arrival:
            monitor.end_run(int(stamps_ns[end - 1]), "arrived")

    failed = has_goal_events(problem) and run.ending in FAILED_GOALS
    if run.closed or failed or monitor.overdue:
        monitor.end_run(int(stamps_ns[-1]), run.ending if failed else None)
    else:
        monitor.end_recording(int(stamps_ns[-1]), timeout_ns)
    return Replay(run, values, tuple(statuses), tuple(alerts))


def _rejected_samples(
    certificate: Certificate, run: Run, values: Floats
) -> dict[int, Finding | None]:
    """Return the `flaw` argument of `Monitor.reject` for each sample that cannot be used."""
    for found, certified, mismatch in (
        (run.frames, certificate.frames, other_frame),
        (run.bodies, certificate.bodies, other_body),
    ):
        for key, name in found.items():
            if name != certified.get(key, name):
                return dict.fromkeys(range(len(values)), mismatch(key, name, certified[key]))
    rejected: dict[int, Finding | None] = dict.fromkeys(
        np.flatnonzero(~np.isfinite(values)).tolist()
    )
    flawed = {flaw.index for flaw in run.flaws}
    for finding in reversed(unusable_samples(certificate.problem, run)):
        only_not_finite = finding.code is Code.NOT_FINITE and finding.index not in flawed
        rejected[min(finding.index, len(values) - 1)] = None if only_not_finite else finding
    return rejected
