"""Gives the monitor's verdicts on recorded runs, and on the rest of their logs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.freshness import stale_timeout_ns
from barrier_ros.monitoring.state_machine import Monitor, certificate_and_problem
from barrier_ros.monitoring.verdict import VIOLATIONS, Alert, Replay, Status
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.clock_column import stretch_states
from barrier_ros.runs.filter_evidence import require_filter_checks
from barrier_ros.runs.mission_arrival import goal_event_index, has_goal_events, is_mission
from barrier_ros.runs.run import Run, Stretch
from barrier_ros.runs.run_check import FAILED_GOALS, RunCheck, check_start, unusable_samples
from barrier_ros.runs.tracking_options import FOR_MONITOR
from barrier_ros.runs.validation import validate_run
from barrier_ros.state.sources.frame_check import other_body, other_frame

# A few samples lack the values of other topics after a stop event and at the end of a log.
_INCOMPLETE = (Code.MISSING_VALUE, Code.STAMP_MISMATCH)


def replay(
    certificate: Certificate | Problem, runs: Sequence[Run], *, progress: Progress = silent
) -> list[Replay]:
    """Check each run, and the samples around it that are in no run, as a monitor would.

    The monitor is reset just before each run and each stretch between runs.

    Args:
        certificate: The certificate to monitor, or only a problem. There is then no B, and each
            of its values is NaN.
        runs: The recorded runs, as `read_runs` returns them.
        progress: Called before each run with a label, the number done and the total.

    Returns:
        For each run, B and the status at every sample, and the alerts. These include any ALARM or
        STALE in the stretches of `Run.outside`.

    Raises:
        InputError: A run does not have the problem's variables, or lacks the `ending` that the
            problem's goal topic or action requires. Or the problem has a safety filter, and a run
            was not checked against its assumptions, as `read_runs` does with a bag.
    """
    certified, problem = certificate_and_problem(certificate)
    barrier = OnnxBarrier(certified) if certified else _no_barrier
    replays = []
    for done, run in enumerate(runs):
        progress("replaying", done, len(runs))
        require_filter_checks(problem.current, run)
        run = validate_run(problem.current, run)
        values = barrier(np.asarray(run.states, np.float64))
        outside = [_replay_stretch(certificate, barrier, run, each) for each in run.outside]
        replays.append(_with_outside(_replay_run(certificate, run, values), outside))
    return replays


def not_judged_note(basis: Certificate | Problem, replays: Sequence[Replay]) -> str:
    """Return how much of `replays` the `basis` does not judge and what to do, or else ""."""
    certificate, problem = certificate_and_problem(basis)
    seconds = sum(each.not_judged_s for each in replays)
    if not certificate:
        outside = (
            f" Its ranges and rates are not judged for {seconds:.6g} s, which lie between the runs "
            "or past their horizon."
        )
        return (
            "Without a certificate there is no B, and so no bound on the risk and no warning for "
            "unusual behaviour. The verdicts rest on the problem file alone."
        ) + (outside if seconds else "")
    if not seconds:
        return ""
    watched = "unsafe sets, their margins and lost samples" if problem.unsafe else "lost samples"
    note = (
        f"Not judged against the certificate: {seconds:.6g} s. It covers a run from the initial "
        f"set to {'its goal or ' if is_mission(problem) else ''}the horizon of "
        f"{problem.horizon:.6g} s. At other times the monitor watches only for {watched}."
    )
    if names := [each.run.name for each in replays if each.leaves_domain_unjudged]:
        note += f" In that time the state leaves its ranges, first in {names[0]!r}."
    if problem.start == "first_sample":
        return (
            f"{note} To have that time judged, certify with a longer `horizon`, or give each task "
            "a log of its own, or set `start` so that each task is a run."
        )
    return (
        f"{note} To have that time judged, make it part of a run: record it after a start, or "
        "certify with another `start`, a wider `initial` set or a longer `horizon`."
    )


def _no_barrier(states: Floats) -> Floats:
    return np.full(len(states), np.nan)


def _replay_run(basis: Certificate | Problem, run: Run, values: Floats) -> Replay:
    if not len(values):
        status: Status = "UNCOVERED" if run.idle else "STALE"
        empty = Finding.of(Code.NO_RUN if run.idle else Code.NO_SAMPLES).as_alert()
        return Replay(run, values, (), (Alert(0, status, empty.text, code=empty.code),))
    (_, problem), last_ns = certificate_and_problem(basis), int(run.stamps_ns[-1])
    alerts: list[Alert] = []
    monitor = Monitor(basis, alerts.append)
    monitor.start_run()
    arrival = goal_event_index(problem, run)
    rejected = _rejected_samples(basis, run, values)
    statuses = _feed(problem, monitor, alerts, run, values, rejected, arrival)

    failed = has_goal_events(problem) and run.ending in FAILED_GOALS
    if run.closed or failed or monitor.overdue:
        monitor.end_run(last_ns, run.ending if failed else None)
    else:
        monitor.end_recording(last_ns, stale_timeout_ns(problem))
    judged = _judged_samples(problem.current, run, arrival)
    return Replay(
        run,
        values,
        statuses,
        tuple(alerts),
        not_judged_s=(last_ns - int(run.stamps_ns[max(judged - 1, 0)])) / NS_PER_S,
        leaves_domain_unjudged=_leaves_domain(problem, run.states[judged:]),
    )


def _replay_stretch(
    basis: Certificate | Problem, barrier: Callable[[Floats], Floats], run: Run, stretch: Stretch
) -> Replay:
    """Return the verdicts on a `stretch` that `run` carries."""
    (_, problem), logged = certificate_and_problem(basis), stretch.samples
    samples = replace(
        logged,
        name=run.name,
        states=stretch_states(problem, stretch),
        frames=logged.frames or run.frames,
        bodies=logged.bodies or run.bodies,
    )
    stamps_ns, values = samples.stamps_ns, barrier(samples.states)
    first_ns, last_ns, timeout_ns = int(stamps_ns[0]), int(stamps_ns[-1]), stale_timeout_ns(problem)
    alerts: list[Alert] = []
    monitor = Monitor(basis, alerts.append)
    if first_ns - stretch.start_ns > timeout_ns:
        monitor.report_stale(stretch.start_ns + timeout_ns, _silence(timeout_ns))
    rejected = _rejected_samples(basis, samples, values)
    statuses = _feed(problem, monitor, alerts, samples, values, rejected)
    if stretch.end_ns - last_ns > timeout_ns:
        monitor.report_stale(last_ns + timeout_ns, _silence(timeout_ns))

    ends_ns = np.setdiff1d([stretch.start_ns, stretch.end_ns], [first_ns, last_ns])
    usable_ns = np.union1d(np.delete(stamps_ns, list(rejected)), ends_ns)
    kept = [each for each in alerts if not _is_routine(each, usable_ns, last_ns, timeout_ns)]
    between = Finding.of(Code.BETWEEN_RUNS)
    return Replay(
        samples,
        values,
        statuses,
        tuple(kept) or (Alert(first_ns, "UNCOVERED", between.text, code=between.code),),
        stretch=stretch,
        not_judged_s=stretch.seconds,
        leaves_domain_unjudged=_leaves_domain(problem, samples.states),
    )


def _is_routine(alert: Alert, usable_ns: Ints, last_ns: int, timeout_ns: int) -> bool:
    """Return whether `alert` is a STALE between runs that every healthy log may have.

    `usable_ns` has the stamps of the usable samples, and `last_ns` is the last stamp of any sample.
    """
    if alert.status != "STALE" or alert.code is Code.UNSAFE_MESSAGE or not len(usable_ns):
        return False
    following = int(usable_ns.searchsorted(alert.stamp_ns))
    if following == 0:
        return True  # A monitor is always STALE until its first usable sample.
    until_ns = usable_ns[following] if following < len(usable_ns) else last_ns
    return alert.code in _INCOMPLETE and bool(until_ns - usable_ns[following - 1] <= timeout_ns)


def _with_outside(own: Replay, outside: Sequence[Replay]) -> Replay:
    """Return the result for a run, with the alerts and the times of the stretches `outside` it."""
    before: list[Alert] = []
    after: list[Alert] = []
    for part in outside:
        assert part.stretch
        place = "" if own.run.idle else f" ({part.stretch.place})"
        (before if part.stretch.position == "before" else after).extend(
            replace(alert, cause=alert.cause + place)
            for alert in part.alerts
            if alert.status in VIOLATIONS
        )
    return replace(
        own,
        alerts=(*before, *own.alerts, *after),
        outside=tuple(outside),
        not_judged_s=sum(part.not_judged_s for part in (own, *outside)),
        leaves_domain_unjudged=any(part.leaves_domain_unjudged for part in (own, *outside)),
    )


def _feed(
    problem: Problem,
    monitor: Monitor,
    alerts: list[Alert],
    run: Run,
    values: Floats,
    rejected: dict[int, Finding | None],
    arrival: int | None = None,
) -> tuple[Status, ...]:
    """Give the samples to `monitor`, which appends to `alerts`. Return the status at each."""
    stamps_ns, states, timeout_ns = run.stamps_ns, run.states, stale_timeout_ns(problem)
    after_silence = set((np.flatnonzero(np.diff(stamps_ns) > timeout_ns) + 1).tolist())
    # The samples between two cuts are checked as one block.
    cuts = {0, len(values), *after_silence, *rejected, *(index + 1 for index in rejected)}
    if arrival is not None:
        cuts.add(arrival + 1)

    statuses: list[Status] = []
    for start, end in pairwise(sorted(cuts)):
        flaw = rejected.get(start)
        if start in after_silence:
            silence = _silence(timeout_ns)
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
    return tuple(statuses)


def _silence(timeout_ns: int) -> Finding:
    return Finding.of(Code.STREAM_TIMEOUT, timeout_s=timeout_ns / NS_PER_S)


def _judged_samples(problem: Problem, run: Run, arrival: int | None) -> int:
    """Return how many samples of `run` the monitor judges against the certificate."""
    if np.isfinite(run.states[0]).all() and check_start(problem, run.states[0]):
        return 0
    rows = slice(None if arrival is None else arrival + 1)
    check = RunCheck(problem, int(run.stamps_ns[0]), FOR_MONITOR)
    return check.feed(run.stamps_ns[rows], run.states[rows], first_unusable=0).length


def _leaves_domain(problem: Problem, states: Floats) -> bool:
    return not problem.in_domain(states[np.isfinite(states).all(axis=1)]).all()


def _rejected_samples(
    basis: Certificate | Problem, run: Run, values: Floats
) -> dict[int, Finding | None]:
    """Return the `flaw` argument of `Monitor.reject` for each sample that cannot be used."""
    certificate, problem = certificate_and_problem(basis)
    rejected: dict[int, Finding | None] = {}
    if certificate:
        for found, certified, mismatch in (
            (run.frames, certificate.frames, other_frame),
            (run.bodies, certificate.bodies, other_body),
        ):
            for key, name in found.items():
                if name != certified.get(key, name):
                    return dict.fromkeys(range(len(values)), mismatch(key, name, certified[key]))
        rejected = dict.fromkeys(np.flatnonzero(~np.isfinite(values)).tolist())
    flawed = {flaw.index for flaw in run.flaws}
    for finding in reversed(unusable_samples(problem, run)):
        only_not_finite = finding.code is Code.NOT_FINITE and finding.index not in flawed
        rejected[min(finding.index, len(values) - 1)] = None if only_not_finite else finding
    return rejected
